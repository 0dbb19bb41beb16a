"""Containers, their columns, and the sources that hold them."""
