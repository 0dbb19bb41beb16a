"""Designs from matrices: candidate sets, exact and approximate designs, and refinement."""
