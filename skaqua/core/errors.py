"""The errors that skaqua raises, and the sizes past which it refuses a problem."""

from typing import Any

# Model parameters m, with the dummies and the intercept. The solvers factorise (m, m) matrices.
MAX_PARAMETERS = 2_500

# Parameters under a penalty. There may be more of these, since they are reduced first.
MAX_COLUMNS = 2_000_000

# Linear constraints beside those of the largest stratification. Newton's step holds them dense.
MAX_LINEAR_CONSTRAINTS = 3_000

# Proportional strata at a free size, since each needs a dense linear constraint.
MAX_FREE_SHARES = 200

# Pairs of rows too near each other that are stated to an integer solver, one constraint a pair.
MAX_CONFLICTS = 30_000

# Entries in any one dense matrix of a solver step, which take 1.2 GB.
MAX_DENSE_ENTRIES = 150_000_000

# Entries in a dense copy of a whole wide table, such as a transformer's output, which take 4 GB.
MAX_COPIED_ENTRIES = 500_000_000


class InfeasibleError(ValueError):
    """No selection meets the constraints. Raised only when that is proved.

    Attributes
    ----------
    remedy : dict or None
        Looser limits for the estimator's `set_params`, under which a fit succeeds. It is None if
        none were found, or if no estimator raised the error.
    """

    remedy: dict[str, Any] | None = None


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
