"""The robust criterion's misfit, and the error that it causes."""
