"""The errors that skaqua raises, and the sizes past which it refuses a problem."""

MAX_PARAMETERS = 2_500
"""Model parameters m, counting dummies and the intercept, that the solvers hold."""

MAX_COLUMNS = 2_000_000
"""Parameters under a penalty, which are first reduced to no more than those."""

MAX_LINEAR_CONSTRAINTS = 3_000
"""Constraint rows other than those of the largest stratification."""

MAX_FREE_SHARES = 200
"""Proportional strata of a free size, which each need a dense constraint row."""

MAX_CONFLICTS = 30_000
"""Pairs of rows too near each other that are stated to an integer solver."""

MAX_DENSE_ENTRIES = 150_000_000
"""Entries in any one dense matrix of a solver step (1.2 GB)."""

MAX_COPIED_ENTRIES = 500_000_000
"""Entries in a dense copy of a whole wide table, such as a transformer's output (4 GB)."""


class InfeasibleError(ValueError):
    """No selection meets the constraints. Raised only when that is proved."""


class SingularDesignError(ValueError):
    """No selection was found from which all the model's parameters can be estimated."""


class SolverError(RuntimeError):
    """An outside solver failed, which says nothing of the problem."""


def check_parameter_count(
    m: int, advice: str = "Use fewer features.", limit: int = MAX_PARAMETERS
) -> None:
    """Refuse a model that is too wide."""
    if m > limit:
        raise ValueError(f"The model has {m:,} parameters, and the limit is {limit:,}. {advice}")


def check_linear_count(count: int) -> None:
    """Refuse more linear constraints than the dense Newton step can take."""
    if count > MAX_LINEAR_CONSTRAINTS:
        raise ValueError(
            f"The constraints have {count:,} rows beside those of the largest stratification, and "
            f"the limit is {MAX_LINEAR_CONSTRAINTS:,}. Use fewer or coarser constraints."
        )


def check_dense(rows: int, columns: int, what: str, limit: int = MAX_DENSE_ENTRIES) -> None:
    """Refuse a dense matrix before its allocation can fail."""
    if rows * columns > limit:
        raise ValueError(
            f"{what} needs a dense {rows:,} x {columns:,} matrix, and the limit is "
            f"{limit:,} entries. Use fewer parameters, constraints or rows."
        )
