"""Checking a user's matrices and stating them as a problem."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from skaqua.core.errors import InfeasibleError, check_linear_count, check_parameter_count
from skaqua.core.messages import clipped
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Centring, typical_value
from skaqua.core.options import is_number, require
from skaqua.core.problem.feasible import Block, FeasibleSet
from skaqua.core.problem.in_hand import no_rows
from skaqua.core.problem.limits import Limits, read_linear_constraint
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MemoryRows, fetch
from skaqua.criteria import as_criterion, as_information_matrix
from skaqua.criteria.preparation.inputs import Columns, Reference, Regression, RegressionModel
from skaqua.solvers.problem import Problem
from skaqua.solvers.tolerances import SOLVER_TOLERANCE, SUM_ROUNDING

# No design has so many trials, and the square of this is within the range of HiGHS.
_LARGEST_ENTRY = 1e7


# A float holds every whole number up to this one.
_LARGEST_COUNT = 2**53

# The status with which `milp` reports an infeasible problem.
_INFEASIBLE = 2


def as_regressors(F: Any) -> Array:
    """Return F with shape (n, r, m)."""
    try:
        array = np.asarray(F.toarray() if sparse.issparse(F) else F)
        require(array.dtype.kind != "c", "F", "real", array.dtype)
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"F must be an array of real numbers ({clipped(str(error), 200)}). For a table of "
            "factors, some of them categorical, use design_experiment."
        ) from error
    is_valid = array.ndim in (2, 3) and array.size > 0
    require(is_valid, "F's shape", "(n, m) or (n, r, m), and not empty", array.shape)
    n_bad = np.count_nonzero(~np.isfinite(array).reshape(len(array), -1).all(axis=1))
    if n_bad:
        raise ValueError(f"F holds NaN or inf at {n_bad:,} of its {len(array):,} points.")
    check_parameter_count(array.shape[-1])
    return array if array.ndim == 3 else array[:, None]


def as_constraint_list(constraints: Any) -> list[LinearConstraint]:
    """Accept one `LinearConstraint` or several."""
    if constraints is None:
        return []
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    for constraint in listed:
        if not isinstance(constraint, LinearConstraint):
            raise TypeError(
                f"constraints must be scipy.optimize.LinearConstraint objects, not {constraint!r}."
            )
    return listed


def _find_centring(F: Array) -> Centring:
    """Centre on the constant regressor, if there is one."""
    flat = F.reshape(-1, F.shape[2])
    for j in np.flatnonzero((flat[0] == flat[-1]) & (flat[0] != 0)):
        if np.all(flat[:, j] == flat[0, j]):
            offsets = np.array([typical_value(column) for column in flat.T]) / flat[0, j]
            offsets[j] = 0.0
            return Centring(offsets, int(j))
    return Centring(np.zeros(F.shape[2]))


class _WeightLimits:
    """The limits on n weights: bounds on each, and the linear constraints on several."""

    def __init__(self, n: int, max_replicates: Any, constraints: Any, is_exact: bool) -> None:
        self._is_exact = is_exact
        self.lower = np.zeros(n)
        self.upper = self._read_replicates(max_replicates, n)
        self.blocks: list[Block] = []
        matrices = [sparse.csr_array((0, n))]
        for number, constraint in enumerate(as_constraint_list(constraints)):
            name = f"constraints[{number}]"
            matrix, limits = self._absorb_bounds(*read_linear_constraint(constraint, n, name))
            matrices.append(matrix)
            if len(limits):
                self.blocks.append(Block(name, limits))
        self.A = sparse.csr_array(sparse.vstack(matrices))
        self.linear = Limits.join([block.limits for block in self.blocks])
        check_linear_count(len(self.linear))
        if np.any(self.lower > self.upper):
            point = np.argmax(self.lower > self.upper)
            raise InfeasibleError(f"The limits on single points leave no weight for point {point}.")

    def _read_replicates(self, max_replicates: Any, n: int) -> Array:
        upper = np.array(np.inf if max_replicates is None else max_replicates, dtype=float)
        require(upper.shape in ((), (n,)), "max_replicates' shape", f"() or ({n},)", upper.shape)
        require(np.all(upper >= 0), "max_replicates", "0 or more", float(upper.min()))
        return np.full(n, np.floor(upper) if self._is_exact else upper)

    def _absorb_bounds(
        self, A: sparse.csr_array, limits: Limits
    ) -> tuple[sparse.csr_array, Limits]:
        """Move the constraints that limit one point each into its bounds, and return the rest."""
        is_single = np.diff(A.indptr) == 1
        entries = A.indptr[:-1][is_single]
        ends = np.array([limits.low[is_single], limits.high[is_single]]) / A.data[entries]
        least = ends.min(axis=0)
        most = ends.max(axis=0)
        if self._is_exact:
            least = np.ceil(least - SUM_ROUNDING)
            most = np.floor(most + SUM_ROUNDING)
        np.maximum.at(self.lower, A.indices[entries], least)
        np.minimum.at(self.upper, A.indices[entries], most)
        return A[np.flatnonzero(~is_single)], limits.take(~is_single)

    def size_block(self, size: Any) -> Block:
        """Return the limit on the total weight: this size, or the most that can be had."""
        if size is None:
            most = self._greatest_size()
            if most == 0:
                raise InfeasibleError("max_replicates and the constraints allow no trial at all.")
            return Block("", Limits.single(1.0 if self._is_exact else 0.0, most))
        is_positive = is_number(size) and 0 < size < np.inf
        if self._is_exact:
            require(is_positive and size % 1 == 0, "size", "a positive integer", size)
            require(size <= _LARGEST_COUNT, "size", f"at most {_LARGEST_COUNT:,}", size)
        require(is_positive, "size", "a positive number", size)
        least = self.lower.sum()
        most = self.upper.sum()
        if least > size * (1 + SUM_ROUNDING) or size > most * (1 + SUM_ROUNDING):
            raise InfeasibleError(
                f"size={size} is out of reach: max_replicates and the limits on single points "
                f"allow from {least:g} to {most:g} trials."
            )
        return Block(f"size={size}", Limits.single(size, size))

    def _greatest_size(self) -> float:
        """Return a finite number that no feasible design's size exceeds."""
        if np.isfinite(self.upper).all():
            return float(self.upper.sum())
        if len(self.linear):
            gains = -np.ones(len(self.upper))
            result = milp(gains, constraints=self._scaled(), bounds=(self.lower, self.upper))
            if result.success:
                return float(np.ceil(-result.fun * (1 + SOLVER_TOLERANCE)))
            if result.status == _INFEASIBLE:
                raise InfeasibleError("No design of any size meets the constraints.")
        raise ValueError(
            "Nothing limits the number of trials. Give a size, max_replicates, or a constraint "
            "such as a budget."
        )

    def _scaled(self) -> LinearConstraint:
        """Make each constraint's least entry 1: HiGHS drops those under 1e-9, and refuses 1e15."""
        sizes = np.split(np.abs(self.A.data), self.A.indptr[1:-1])
        scale = np.array([row.min() if len(row) else 1.0 for row in sizes])
        scale = np.maximum(scale, self.linear.magnitude() / _LARGEST_ENTRY)
        scaled = sparse.csr_array(sparse.diags_array(1 / scale) @ self.A)
        scaled.data = np.clip(scaled.data, -(_LARGEST_ENTRY**2), _LARGEST_ENTRY**2)
        return LinearConstraint(scaled, self.linear.low / scale, self.linear.high / scale)


@dataclass(frozen=True)
class _MatrixCandidates:
    """The `Candidates` of a user's matrix F, whose points carry their centred regressors."""

    points: FeasibleSet
    centring: Centring
    prior: Any
    shape: tuple[int, ...]
    seed: int = 0

    @property
    def likely_size(self) -> float:
        return float(self.points.counts.limits.high.sum())

    @property
    def fixed_size(self) -> int | None:
        limits = self.points.counts.limits
        return int(limits.high[0]) if limits.low[0] == limits.high[0] else None

    @property
    def is_restricted(self) -> bool:
        return bool(self.points.linear)

    @property
    def is_weighted(self) -> bool:
        return False

    @property
    def in_hand(self) -> Array:
        return no_rows()

    def regression(self, criterion: Any) -> Regression:
        m = self.shape[-1]
        prior = None if self.prior is None else as_information_matrix(self.prior, m, "prior")
        return Regression(self.points, RegressionModel(self.centring, prior), criterion)

    def feasible_set(self) -> FeasibleSet:
        bare = replace(fetch(self.points.rows), F=np.zeros((self.shape[0], 1, 0)))
        return replace(self.points, rows=MemoryRows(bare))

    def pool(self, size: int, seed: int) -> FeasibleSet:
        raise ValueError(
            "criterion='learning' is for OptimalSubsampler, which takes a table and y."
        )

    def columns(self) -> Columns:
        _, n_responses, m = self.shape
        is_table = n_responses == 1 and self.prior is None
        require(is_table, "With this criterion, F", "of shape (n, m), with no prior", self.shape)
        return Columns.of_numbers(self.points.rows, m)

    def reference(self, table: Any) -> Reference:
        raise ValueError("A reference table is for the estimators, which read it as they read X.")


def state_matrix_problem(
    F: Array,
    size: Any,
    criterion: Any,
    *,
    constraints: Any = (),
    max_replicates: Any = None,
    prior: Any = None,
    n_jobs: int | None = None,
    is_exact: bool = True,
) -> Problem:
    """Check the arguments of `exact_design` or `approximate_design`. F has shape (n, r, m)."""
    n = len(F)
    limits = _WeightLimits(n, max_replicates, constraints, is_exact)
    size_block = limits.size_block(size)
    centring = _find_centring(F)
    points = Points(
        ids=np.arange(n),
        F=centring.centre(F),
        lower=limits.lower,
        upper=limits.upper,
        strata=np.zeros(n, dtype=np.intp),
        dense=np.zeros((n, 0)),
        sparse=sparse.csr_array(limits.A.T) if limits.blocks else None,
    )
    criterion = as_criterion(criterion)
    criterion.check_y(is_given=False)
    feasible_set = FeasibleSet(MemoryRows(points, n_jobs), size_block, tuple(limits.blocks))
    prepared = criterion.prepare(_MatrixCandidates(feasible_set, centring, prior, F.shape), None)
    return Problem(prepared.feasible_set, prepared.goal)
