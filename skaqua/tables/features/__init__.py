"""From columns to regressors."""
