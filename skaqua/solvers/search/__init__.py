"""Integer steps: exchange and its gains, rounding, and random starts."""
