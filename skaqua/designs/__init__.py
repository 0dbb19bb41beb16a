"""Designs from matrices and candidate sets, and experiments from factors and a formula."""
