"""What the estimators print and show, and the docstring that they share."""
