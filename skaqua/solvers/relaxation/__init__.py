"""The best fractional weights, and the bound that they prove."""
