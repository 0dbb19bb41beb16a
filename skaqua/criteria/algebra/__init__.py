"""Information criteria as the solvers see them: values, quadratic models and exchange gains."""
