"""The errors that skaqua raises, and the sizes past which it refuses a problem."""

MAX_PARAMETERS = 500
"""Model parameters m, counting dummies and the intercept."""

MAX_SIDE_CONSTRAINTS = 3_000
"""Constraint rows other than those of the largest stratification."""

MAX_FREE_SHARES = 200
"""Proportional strata of a free size, which each need a dense constraint row."""

MAX_CONFLICTS = 200_000
"""Pairs of rows too near each other that are stated to an integer solver."""

MAX_DENSE_ENTRIES = 150_000_000
"""Entries in any one dense matrix of a solver step (1.2 GB)."""


class InfeasibleError(ValueError):
    """No selection meets the constraints. Raised only when that is proved."""


class SingularDesignError(ValueError):
    """No selection was found from which all the model's parameters can be estimated."""


class SolverError(RuntimeError):
    """An outside solver failed, which says nothing of the problem."""


def check_parameter_count(m: int, advice: str = "Use fewer features.") -> None:
    """Refuse a model that is too wide."""
    if m > MAX_PARAMETERS:
        raise ValueError(
            f"The model has {m:,} parameters, and the limit is {MAX_PARAMETERS}. {advice}"
        )


def check_side_count(count: int) -> None:
    """Refuse more side constraints than the dense Newton step can take."""
    if count > MAX_SIDE_CONSTRAINTS:
        raise ValueError(
            f"The constraints have {count:,} rows beside those of the largest stratification, and "
            f"the limit is {MAX_SIDE_CONSTRAINTS:,}. Use fewer or coarser constraints."
        )


def check_dense(rows: int, columns: int, what: str) -> None:
    """Refuse a dense matrix before its allocation can fail."""
    if rows * columns > MAX_DENSE_ENTRIES:
        raise ValueError(
            f"{what} needs a dense {rows:,} x {columns:,} matrix, and the limit is "
            f"{MAX_DENSE_ENTRIES:,} entries. Use fewer parameters, constraints or rows."
        )
