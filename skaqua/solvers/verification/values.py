"""The value of each information criterion, from a triangular factor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from skaqua.core.numerics.arrays import SINGULAR_RATIO, Array, square_root
from skaqua.core.numerics.whitening import Centring, Whitening
from skaqua.criteria import Criterion, IOptimal, Kiefer
from skaqua.criteria.i_optimal import REGULARISATION
from skaqua.solvers.verification.factorisation import Factor, triangular_factor
from skaqua.solvers.verification.verdict import Recomputed


@dataclass(frozen=True)
class Candidates:
    """What a criterion may know of the rows to choose from, in centred coordinates.

    Attributes
    ----------
    root : callable
        Returns a matrix K with m columns, such that KᵀK is their mean of ffᵀ. It is called only
        for a criterion that needs it.
    reference_root : callable
        The same for the mean information of a run, with its weight and its share of the prior.
    """

    root: Callable[[], Array]
    reference_root: Callable[[], Array]


def power_mean(variances: Array, p: int, counts: Array | None = None) -> float:
    """Return Φp⁺ for p > 0, from the eigenvalues of M⁻¹ and how often each occurs."""
    counts = np.ones(len(variances)) if counts is None else counts
    kept = (variances > 0) & (counts > 0)
    log_mean = logsumexp(p * np.log(variances[kept]), b=counts[kept] / counts.sum())
    return float(np.exp(-log_mean / p))


def own_region(criterion: IOptimal, centring: Centring) -> Array | None:
    """Return a centred root of the criterion's own moment matrix, if it has one."""
    if criterion.moments is not None:
        return centring.centre(square_root(np.asarray(criterion.moments, dtype=float)))
    if criterion.region is None:
        return None
    points = np.atleast_2d(np.asarray(criterion.region, dtype=float))
    return centring.centre(points.reshape(-1, points.shape[-1])) / np.sqrt(len(points))


def _in_user_units(directions: Array, centring: Centring) -> Array:
    """Turn columns of coefficients for the centred regressors into ones for the user's."""
    converted = directions * np.reshape(centring.scales, (-1, 1))
    converted[centring.constant] -= centring.offsets @ directions
    return converted


def _kiefer(criterion: Kiefer, factor: Factor, candidates: Candidates) -> Recomputed:
    """Compute Φp⁺ over the eigenvalues of the user's M that are not 0."""
    rank = len(factor.root)
    null, null_triangle = np.linalg.qr(_in_user_units(factor.null, factor.centring))
    if criterion.p == 0:
        log_determinant = factor.log_determinant
        log_determinant += 2 * np.log(np.abs(null_triangle.diagonal())).sum()
        log_determinant -= 2 * np.sum(np.log(factor.centring.scales))
        return Recomputed(float(np.exp(log_determinant / rank)))
    deviations = _in_user_units(factor.inverse_root, factor.centring)
    deviations -= null @ (null.T @ deviations)
    if criterion.p == 1:
        return Recomputed(rank / float(np.sum(deviations**2)))
    return Recomputed(power_mean(np.linalg.svd(deviations, compute_uv=False) ** 2, criterion.p))


def _i_optimal(criterion: IOptimal, factor: Factor, candidates: Candidates) -> Recomputed:
    """Compute m / tr(M⁻¹L). A user's singular L gets a share of the candidates' moments."""
    rank = len(factor.root)
    region = own_region(criterion, factor.centring)
    if region is None:
        return Recomputed(rank / float(np.sum((candidates.root() @ factor.inverse_root) ** 2)))

    # In these coordinates M is the identity.
    target = region @ factor.inverse_root
    variance = float(np.sum(target**2))
    reference = candidates.reference_root() @ factor.inverse_root
    relative = np.linalg.solve(triangular_factor(reference).T, target.T)
    eigenvalues = np.linalg.svd(relative, compute_uv=False) ** 2
    if len(eigenvalues) < rank or eigenvalues[-1] <= SINGULAR_RATIO * eigenvalues[0]:
        variance += REGULARISATION * eigenvalues.sum() / rank * float(np.sum(reference**2))
    return Recomputed(rank / variance)


def _by_own_objective(criterion: Criterion, factor: Factor, candidates: Candidates) -> Recomputed:
    """Ask a user's criterion for its value, in the coordinates in which M is the identity."""
    coordinates = Whitening(factor.centring, factor.inverse_root, factor.root, factor.null)
    root = candidates.root() @ factor.inverse_root
    objective = criterion.objective(coordinates, root.T @ root)
    identity = np.eye(len(factor.root))
    return Recomputed(objective.value(identity), partial(objective.efficiency, identity))


# These formulas repeat the objectives' on purpose, so that each checks the other. They are listed
# by the method that they check, because a subclass that overrides it is another criterion.
_FORMULAS: dict[Any, Callable[[Any, Factor, Candidates], Recomputed]] = {
    Kiefer.objective: _kiefer,
    IOptimal.objective: _i_optimal,
}


def criterion_value(criterion: Criterion, factor: Factor, candidates: Candidates) -> Recomputed:
    """Return a concave criterion's value for a factorised design."""
    formula = _FORMULAS.get(type(criterion).objective, _by_own_objective)
    return formula(criterion, factor, candidates)
