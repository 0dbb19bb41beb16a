"""Arrays, whitening, rounding noise and random streams."""
