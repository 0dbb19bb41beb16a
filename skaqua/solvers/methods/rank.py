"""Whether a design can estimate its model, and how precisely."""

import numpy as np

from skaqua.core.errors import SingularDesignError
from skaqua.core.numerics.arrays import Array, is_singular, stack_responses
from skaqua.core.options import Options
from skaqua.core.problem.points import Points
from skaqua.criteria.preparation.inputs import RegressionModel
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.search.feasibility.random_start import draw_feasible

# The rank in a message ignores eigenvalues below this share of the largest.
_SHOWN_RANK_TOLERANCE = 1e-10

# A singular value is real if it is so many times what whitening can leave of a zero.
_CLEAR_OF_ROUNDING = 100


def nothing_found(monitor: Monitor) -> RuntimeError:
    """Return the error for a search that ended with no usable design and no proof."""
    if monitor.out_of_time():
        limit = "time_limit"
        advice = "Allow more time, or loosen the constraints."
    else:
        limit = "search's node limit"
        advice = "Loosen the constraints. A limit may be missed by a rounding error alone."
    return RuntimeError(
        f"The {limit} was reached before any feasible design of full rank was found. That does "
        f"not prove that there is none. {advice}"
    )


def check_enough_trials(size: float, responses: int, prior: Array, advice: str) -> None:
    """Refuse a size that is too small for a model with this whitened prior, of shape (m, m)."""
    m = len(prior)
    if size * responses >= m:
        return
    prior_rank = int(np.linalg.matrix_rank(prior, hermitian=True))
    least = int(np.ceil((m - prior_rank) / responses))
    if size >= least:
        return
    known = f" less the {prior_rank} that the information in hand settles" if prior_rank else ""
    raise SingularDesignError(
        f"The size is at most {size:,.0f}, which is fewer than the model's {m} parameters{known}. "
        f"Ask for at least {least}, or {advice}."
    )


def check_size(
    problem: Presolved, model: RegressionModel, options: Options, monitor: Monitor
) -> None:
    """Refuse a size that no design of full rank can have, unless no design is feasible at all."""
    if model.is_ridged:
        return
    responses = problem.start.F.shape[1]
    try:
        check_enough_trials(problem.counts.high.sum(), responses, problem.prior, model.rank_advice)
    except SingularDesignError:
        if problem.original.linear:
            draw_feasible(problem, options, monitor)
        raise


def check_regular(
    problem: Presolved, points: Points, weights: Array, model: RegressionModel, monitor: Monitor
) -> None:
    """Refuse a design on prepared points if its whitened information matrix is singular."""
    M = problem.information(points, weights)
    if not is_singular(M):
        return
    if monitor.out_of_time():
        raise nothing_found(monitor)
    runs = stack_responses(points.F[weights > 0])
    if np.linalg.matrix_rank(runs, rtol=_CLEAR_OF_ROUNDING * problem.whitening.error) == len(M):
        raise SingularDesignError(
            "The best selection found has full rank, but is too near to singular to be scored. In "
            "some direction, rows that it does not hold lie over a million times as far out as its "
            "own. If they hold a code for a missing value, such as 999999999, drop them from X."
        )
    size = weights.sum()
    rank = np.linalg.matrix_rank(M, rtol=_SHOWN_RANK_TOLERANCE, hermitian=True)
    raise SingularDesignError(
        f"The best selection found is singular: its size is {size:,.0f} and its rank {rank}, but "
        f"the model has {len(M)} parameters. The constraints allow too few rows, or too little "
        f"variety among them. Loosen them, or {model.rank_advice}."
    )


def prediction_variance(M: Array, moments: Array) -> float:
    """Return tr(M⁻¹L), where L is `moments`."""
    return np.inf if is_singular(M) else float(np.trace(np.linalg.solve(M, moments)))
