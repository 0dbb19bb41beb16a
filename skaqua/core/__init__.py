"""Rows, feasible sets, results and errors. Imports nothing else of skaqua."""
