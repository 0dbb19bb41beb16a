"""From a table to regressors and constraint rows, and from positions back to rows."""
