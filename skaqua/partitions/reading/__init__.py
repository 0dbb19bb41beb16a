"""From X, y and groups to the features whose sums the parts share evenly."""
