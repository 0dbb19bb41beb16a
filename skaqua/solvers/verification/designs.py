"""The check of a design that is given as arrays."""

from dataclasses import replace

import numpy as np

from skaqua.core.numerics.arrays import Array, square_root
from skaqua.core.numerics.whitening import Centring
from skaqua.criteria import Criterion
from skaqua.solvers.verification.factorisation import centre_on_constant, factorise
from skaqua.solvers.verification.values import Candidates, criterion_value
from skaqua.solvers.verification.verdict import Claim, Recomputed, Verdict, judge


def verify_design(
    runs: Array,
    criterion: Criterion,
    claim: Claim,
    *,
    prior: Array | None = None,
    earlier_runs: Array | None = None,
    region: Array | None = None,
    moments: Array | None = None,
) -> Verdict:
    """Recompute a design's rank and value, and hold the search's claim against them.

    All arrays are in the user's units.

    Parameters
    ----------
    runs : ndarray of shape (k, m) or (k, r, m)
        The regressors of each run. A replicate is a row of its own.
    criterion : Criterion
        A concave criterion.
    claim : Claim
        The search's value and bound.
    prior : ndarray of shape (m, m), optional
        Information in hand.
    earlier_runs : ndarray of shape (q, m), optional
        More information in hand, as regressors. They keep digits that their cross product loses.
    region : ndarray of shape (n, m) or (n, r, m), optional
        The candidates, over which "I" averages. "I" needs either this or `moments`.
    moments : ndarray of shape (m, m), optional
        The candidates' mean of ffᵀ.

    Returns
    -------
    Verdict

    Raises
    ------
    SingularDesignError
        If the runs and the prior do not estimate all m parameters.

    Warns
    -----
    RuntimeWarning
        If the value exceeds the bound, or is not the search's. The verdict then has no bound.
    """
    m = runs.shape[-1]
    rows = runs.reshape(-1, m)
    centring = centre_on_constant(rows)
    prior_root = np.zeros((0, m)) if prior is None else square_root(prior)
    if earlier_runs is not None:
        prior_root = np.vstack([prior_root, earlier_runs])

    def candidates_root() -> Array:
        if region is not None:
            return centring.centre(region.reshape(-1, m)) / np.sqrt(len(region))
        if moments is not None:
            return centring.centre(square_root(moments))
        return centring.centre(rows) / np.sqrt(len(runs))

    prior_root = centring.centre(prior_root)

    def reference_root() -> Array:
        return np.vstack([candidates_root(), prior_root / np.sqrt(len(runs))])

    recomputed = recompute(
        centring.centre(rows),
        criterion,
        centring=centring,
        prior_root=prior_root,
        candidates=Candidates(candidates_root, reference_root),
        rank=m,
    )
    return judge(recomputed, claim)


def recompute(
    rows: Array,
    criterion: Criterion,
    *,
    centring: Centring,
    prior_root: Array,
    candidates: Candidates,
    rank: int,
) -> Recomputed:
    """Compute a criterion's value from centred regressors.

    Parameters
    ----------
    rows : ndarray of shape (k, m)
        The design's regressors, each times the root of its weight.
    criterion : Criterion
    centring : Centring
        How all these arrays relate to the user's units.
    prior_root : ndarray of shape (q, m)
    candidates : Candidates
    rank : int
        The rank that the search gave the model. It is below m if features are collinear.
    """
    factor = factorise(np.vstack([rows, prior_root]), centring, rank)
    recomputed = criterion_value(criterion, factor, candidates)
    if not factor.n_ignored:
        return recomputed
    objection = (
        f"the search took {factor.n_ignored} of the regressors for combinations of the others, "
        "which they are only nearly"
    )
    return replace(recomputed, objection=objection)
