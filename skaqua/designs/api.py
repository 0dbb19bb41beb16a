"""`exact_design` and `approximate_design`: matrices in, design out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

from skaqua.core.design import Design
from skaqua.core.numerics.arrays import Array, information
from skaqua.core.options import DEFAULT_MAX_ITER, Options, draw_seed
from skaqua.criteria import as_information_criterion, as_information_matrix
from skaqua.designs.matrices import as_regressors, state_matrix_problem
from skaqua.solvers.solve import Solution, solve_approximate, solve_exact


def _build_design(F: Array, prior: Any, solution: Solution, dtype: type) -> Design:
    """Spread a solution's weights over all the candidates F, of shape (n, r, m)."""
    weights: Array = np.zeros(len(F), dtype=dtype)
    weights[solution.ids] = solution.weights
    information_matrix = information(F, weights)
    if prior is not None:
        information_matrix += as_information_matrix(prior, F.shape[2], "prior")
    return Design(
        weights=weights,
        information_matrix=information_matrix,
        criterion_value=solution.value,
        efficiency_bound=solution.efficiency,
        status=solution.status,
        history=solution.history,
    )


def exact_design(
    F: ArrayLike,
    size: int | None = None,
    *,
    criterion: Any = "D",
    constraints: LinearConstraint | Sequence[LinearConstraint] = (),
    max_replicates: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    method: str = "auto",
    solver: str | None = None,
    anchor: ArrayLike | None = None,
    gamma: float | str = 1.0,
    tol: float = 1e-4,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Design:
    """Find how many trials to run at each candidate point.

    Maximises Φ(prior + Σ ξᵢ FᵢᵀFᵢ) over integers ξ ≥ 0 that meet the constraints.

    Parameters
    ----------
    F : array-like of shape (n, m) or (n, r, m)
        The regressors of n candidate points, with r responses a trial. No intercept is added.
    size : int, optional
        The number of trials. Without it, the constraints or `max_replicates` must limit them.
    criterion : str, criterion object or callable, default="D"
        The names are "D", "A", "I", "robust" and "representative". A callable is taken as a
        `CustomCriterion`.
    constraints : LinearConstraint or sequence of them, default=()
        Limits on the n weights. The matrices may be dense or sparse.
    max_replicates : int or array-like of shape (n,), optional
        The most trials at a point. The default is no limit.
    prior : array-like of shape (m, m), optional
        The information matrix of trials already run.
    method : {"auto", "conic", "iqp", "exchange", "misocp", "rounding"}, default="auto"
        "auto" runs conic AQuA on a core of points, then exchange. "conic" and "iqp" are the
        paper's formulations on all points, unpolished. "exchange" searches the quadratic model,
        then the criterion. "misocp" tries to prove optimality for D, A and I. "rounding" is
        efficient rounding, for a size constraint alone.
    solver : {"SCIP", "GUROBI", "MOSEK"}, optional
        Sends the integer step through CVXPY to this solver. The default calls SCIP directly.
    anchor : array-like of shape (m, m), optional
        The information matrix at which the first quadratic model is taken. The default is that of
        the optimal approximate design.
    gamma : float in [-1, 1] or "logdet", default=1.0
        The version of the criterion that is modelled, from the negative (−1) to the positive (1).
        "logdet" models log Φ⁺.
    tol : float, default=1e-4
        Stop once the efficiency is proved to be at least 1 − tol.
    max_iter : int, default=20
        The most integer problems to solve, each anchored at the result of the one before.
    time_limit : float, optional
        Seconds after which the best design so far is returned, with a `ConvergenceWarning`.
    random_state : int, generator or None, default=0
        Seeds the search. The same input and seed give the same design, unless time runs out.
    n_jobs : int, optional
        Threads for the passes over all points.
    verbose : int, default=0
        1 shows a progress bar with the optimality gap.

    Returns
    -------
    Design

    Raises
    ------
    InfeasibleError
        If it is proved that no design meets the constraints.
    SingularDesignError
        If the candidates, or all the designs found, have a rank below m.
    RuntimeError
        If a limit ends the search before any feasible design is found.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 21)
    >>> design = exact_design(np.vander(x, 3), 6)
    >>> x[design.support], design.weights[design.support], design.status
    (array([-1.,  0.,  1.]), array([2, 2, 2]), 'optimal')
    """
    F = as_regressors(F)
    if anchor is not None:
        anchor = as_information_matrix(anchor, F.shape[2], "anchor")
    options = Options(
        method=method,
        solver=solver,
        anchor=anchor,
        gamma=gamma,
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        seed=draw_seed(random_state),
        n_jobs=n_jobs,
        verbose=verbose,
    )
    problem = state_matrix_problem(
        F,
        size,
        criterion,
        constraints=constraints,
        max_replicates=max_replicates,
        prior=prior,
        n_jobs=n_jobs,
    )
    solution = solve_exact(problem, options)
    return _build_design(F, prior, solution, dtype=np.int64)


def approximate_design(
    F: ArrayLike,
    size: float | None = None,
    *,
    criterion: Any = "D",
    constraints: LinearConstraint | Sequence[LinearConstraint] = (),
    max_replicates: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Design:
    """Find optimal fractional weights. The parameters are those of `exact_design`.

    With no size, constraints or `max_replicates`, the weights sum to 1.

    Examples
    --------
    >>> design = approximate_design(np.vander(np.linspace(-1, 1, 21), 3), criterion="A")
    >>> design.weights[design.support].round(6)
    array([0.25, 0.5 , 0.25])
    """
    F = as_regressors(F)
    seed = draw_seed(random_state)
    options = Options(tol=tol, time_limit=time_limit, seed=seed, n_jobs=n_jobs, verbose=verbose)
    criterion = as_information_criterion(criterion, "approximate_design")
    if size is None and not constraints and max_replicates is None:
        size = 1.0
    problem = state_matrix_problem(
        F,
        size,
        criterion,
        constraints=constraints,
        max_replicates=max_replicates,
        prior=prior,
        n_jobs=n_jobs,
        is_exact=False,
    )
    solution = solve_approximate(problem, options)
    return _build_design(F, prior, solution, dtype=float)
