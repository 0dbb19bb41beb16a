"""Balanced parts of a table, and the splits and probability samples that are made of them."""
