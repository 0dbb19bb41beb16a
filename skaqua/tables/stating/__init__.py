"""From a `Dataset` and a criterion to the problem that the solvers get."""
