"""Checking a user's matrices and stating them as a problem."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError, check_linear_count, check_parameter_count
from skaqua.core.feasible import Block, FeasibleSet
from skaqua.core.limits import Limits, read_linear_constraint
from skaqua.core.messages import clipped
from skaqua.core.options import is_number, require
from skaqua.core.points import Points
from skaqua.core.rows import MemoryRows
from skaqua.core.whitening import Centring, typical_value
from skaqua.criteria import as_criterion, as_information_matrix
from skaqua.criteria.inputs import Columns, RegressionModel, TableInputs
from skaqua.solvers.problem import Problem

_LARGEST_ENTRY = 1e7  # no design has so many trials, and its square is within the range of HiGHS


def as_regressors(F: Any) -> Array:
    """Return F with shape (n, r, m)."""
    try:
        array = np.asarray(F.toarray() if sparse.issparse(F) else F)
        require(array.dtype.kind != "c", "F", "real", array.dtype)
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"F must be an array of real numbers ({clipped(str(error), 200)}). For a table of "
            "factors, some of them labels, use design_experiment."
        ) from error
    valid = array.ndim in (2, 3) and array.size
    require(valid, "F's shape", "(n, m) or (n, r, m), and not empty", array.shape)
    if bad := np.count_nonzero(~np.isfinite(array).reshape(len(array), -1).all(axis=1)):
        raise ValueError(f"F holds NaN or inf at {bad:,} of its {len(array):,} points.")
    check_parameter_count(array.shape[-1])
    return array if array.ndim == 3 else array[:, None]


def _centring(F: Array) -> Centring:
    """Centre on the constant regressor, if there is one."""
    flat = F.reshape(-1, F.shape[2])
    for j in np.flatnonzero((flat[0] == flat[-1]) & (flat[0] != 0)):
        if np.all(flat[:, j] == flat[0, j]):
            offsets = np.array([typical_value(column) for column in flat.T]) / flat[0, j]
            offsets[j] = 0.0
            return Centring(offsets, int(j))
    return Centring(np.zeros(F.shape[2]))


def _replicate_limits(max_replicates: Any, n: int, exact: bool) -> Array:
    upper = np.array(np.inf if max_replicates is None else max_replicates, dtype=float)
    require(upper.shape in ((), (n,)), "max_replicates' shape", f"() or ({n},)", upper.shape)
    require(np.all(upper >= 0), "max_replicates", "0 or more", float(upper.min()))
    return np.full(n, np.floor(upper) if exact else upper)


def as_constraint_list(constraints: Any) -> list[LinearConstraint]:
    """Accept one `LinearConstraint` or several."""
    several = isinstance(constraints, list | tuple)
    listed = list(constraints) if several else [] if constraints is None else [constraints]
    for constraint in listed:
        if not isinstance(constraint, LinearConstraint):
            raise TypeError(
                f"constraints must be scipy.optimize.LinearConstraint objects, not {constraint!r}."
            )
    return listed


def _greatest_size(A: sparse.csr_array, linear: Limits, lower: Array, upper: Array) -> float:
    """Return a finite number that no feasible design's size exceeds."""
    if np.isfinite(upper).all():
        return float(upper.sum())
    status = 3
    if len(linear):
        # HiGHS drops entries under 1e-9 and refuses those over 1e15, so the least is made 1.
        sizes = np.split(np.abs(A.data), A.indptr[1:-1])
        scale = np.array([row.min() if len(row) else 1.0 for row in sizes])
        scale = np.maximum(scale, linear.magnitude() / _LARGEST_ENTRY)
        scaled = sparse.csr_array(sparse.diags_array(1 / scale) @ A)
        scaled.data = np.clip(scaled.data, -(_LARGEST_ENTRY**2), _LARGEST_ENTRY**2)
        rows = LinearConstraint(scaled, linear.low / scale, linear.high / scale)
        result = milp(-np.ones(len(upper)), constraints=rows, bounds=(lower, upper))
        if result.success:
            return float(np.ceil(-result.fun * (1 + 1e-6)))
        status = result.status
    if status == 2:
        raise InfeasibleError("No design of any size meets the constraints.")
    raise ValueError(
        "Nothing limits the number of trials. Give a size, max_replicates, or a constraint such as "
        "a budget."
    )


def _absorb_single_points(
    A: sparse.csr_array, limits: Limits, lower: Array, upper: Array, exact: bool
) -> tuple[sparse.csr_array, Limits]:
    """Move the rows that limit one point each into `lower` and `upper`, and return the rest."""
    single = np.diff(A.indptr) == 1
    entries = A.indptr[:-1][single]
    ends = np.array([limits.low[single], limits.high[single]]) / A.data[entries]
    least, most = ends.min(axis=0), ends.max(axis=0)
    if exact:
        least, most = np.ceil(least - 1e-12), np.floor(most + 1e-12)
    np.maximum.at(lower, A.indices[entries], least)
    np.minimum.at(upper, A.indices[entries], most)
    return A[np.flatnonzero(~single)], limits.take(~single)


def _counts(size: Any, lower: Array, upper: Array, exact: bool) -> Limits:
    whole = is_number(size) and np.isfinite(size) and size > 0 and not (exact and size % 1)
    require(whole, "size", "a positive integer" if exact else "a positive number", size)
    if not lower.sum() <= size * (1 + 1e-12) or not size <= upper.sum() * (1 + 1e-12):
        raise InfeasibleError(
            f"size={size} is out of reach: max_replicates and the limits on single points allow "
            f"from {lower.sum():g} to {upper.sum():g} trials."
        )
    return Limits.single(size, size)


def state_problem(
    F: Array,
    size: Any,
    criterion: Any,
    constraints: Any,
    max_replicates: Any,
    prior: Any,
    n_jobs: int | None,
    exact: bool,
) -> Problem:
    """Check the arguments that `exact_design` and `approximate_design` share."""
    n, _, m = F.shape
    lower, upper = np.zeros(n), _replicate_limits(max_replicates, n, exact)
    matrices, blocks = [sparse.csr_array((0, n))], []
    for number, constraint in enumerate(as_constraint_list(constraints)):
        name = f"constraints[{number}]"
        read = read_linear_constraint(constraint, n, name)
        matrix, limits = _absorb_single_points(*read, lower, upper, exact)
        matrices.append(matrix)
        blocks += [Block(name, limits)] if len(limits) else []
    A, linear = sparse.csr_array(sparse.vstack(matrices)), Limits.join([b.limits for b in blocks])
    check_linear_count(len(linear))
    if np.any(lower > upper):
        raise InfeasibleError(
            f"The limits on single points leave no weight for point {np.argmax(lower > upper)}."
        )

    if size is None:
        most = _greatest_size(A, linear, lower, upper)
        if not most:
            raise InfeasibleError("max_replicates and the constraints allow no trial at all.")
        counts = Limits.single(1.0 if exact else 0.0, most)
    else:
        counts = _counts(size, lower, upper, exact)
    centring = _centring(F)
    points = Points(
        ids=np.arange(n),
        F=centring.centre(F),
        lower=lower,
        upper=upper,
        strata=np.zeros(n, dtype=np.intp),
        dense=np.zeros((n, 0)),
        sparse=sparse.csr_array(A.T) if len(linear) else None,
    )
    criterion = as_criterion(criterion)
    if "regressors" in criterion.reads:
        checked_prior = None if prior is None else as_information_matrix(prior, m, "prior")
        inputs = TableInputs(model=RegressionModel(centring, checked_prior))
    else:
        is_table = F.shape[1] == 1 and prior is None
        require(is_table, f"With {criterion!r}, F", "of shape (n, m), with no prior", F.shape)
        inputs = TableInputs(columns=Columns.of_numbers(MemoryRows(points), m))
        points = replace(points, F=np.zeros((n, 1, 0)))
    size_block = Block("" if size is None else f"size={size}", counts)
    feasible_set = FeasibleSet(MemoryRows(points, n_jobs), size_block, tuple(blocks))
    return Problem(feasible_set, criterion.goal(inputs))
