"""Kernel discrepancies: how unlike a selection is to a distribution, and their quick sums."""
