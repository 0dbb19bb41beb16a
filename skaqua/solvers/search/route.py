"""Which steps a problem gets. `choose_route` alone decides that, from the problem's shape.

A move on the route is still skipped when it has nothing to do, as within `tol` of the bound.
docs/method.md states these rules as a table.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from skaqua.criteria.losses.on_a_table import TableLoss
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.working_set import MANY_PARAMETERS, PRECISE_PARAMETERS, Steps
from skaqua.solvers.search.exchanges.neighbourhood import FEW_ROWS
from skaqua.solvers.search.losses.sizes import affordable_size, size_limits
from skaqua.solvers.tolerances import PRECISE_GAP

# ---- The relaxation ----

# With so many selected rows per parameter and counts alone, the problem is all but linear, and
# gradient steps are enough. With more, rounding loses so little that it needs Newton's precision.
NEARLY_LINEAR_ROWS_PER_PARAMETER = (50, 1_000)

# ---- The moves ----

# With more parameters, the steps across ties would be too few to find a pattern.
TIED_PARAMETERS = 100

# SCIP's time grows as m⁴ for m parameters. Beyond these it never repays it.
SOLVER_PARAMETERS = 21

# With so few rows per parameter a loss's model is a poor judge, so the loss itself is asked.
FEW_ROWS_PER_PARAMETER = 6

# On so few points, exchange on the loss itself is cheap, and finds the optimum as a rule.
FEW_POINTS = 60

# ---- The effort ----

# Fruitless exchanges to try for each unit of the optimality gap, and at most.
PATIENCE_PER_GAP = 1e5
MAX_PATIENCE = 500

# Points that may repeat are as a rule a symmetric grid, where the optimum is a rare pattern.
MAX_REPLICATE_PATIENCE = 3_000

# Beyond so many parameters, steps cost more, and detours gain a hundredth of the optimality gap.
PATIENT_PARAMETERS = 50

# Under linear constraints, SCIP repays its time from an optimality gap of this times t², where
# t = m(m + 1)/2 is the number of columns in the quadratic model.
GAP_PER_ENTRY = 5e-7

# The free points in a model for SCIP: about what it solves in a second.
MIP_CORE = 100

# SCIP's nodes for each model. With fewer the root is most of the cost, and more seldom find much.
CORE_MODEL_NODES = 200

# Fruitless exchanges on one model of a loss. Only linear constraints make long detours worthwhile.
LOSS_PATIENCE = 3
CONSTRAINED_PATIENCE = 20


class Move(Enum):
    """A way to improve a feasible design. The values are what `verbose` prints."""

    TIES = "ties"
    SOLVER = "solver"
    PAIRS = "pairs"
    EXCHANGE = "exchange"
    SIZES = "sizes"
    CELLS = "cells"
    STEEPEST = "steepest"
    ESCAPE = "escape"
    ALL_SWAPS = "all swaps"
    POLISH = "polish"


@dataclass(frozen=True)
class Effort:
    """How long the moves go on.

    Attributes
    ----------
    max_patience : float
        The most fruitless steps in EXCHANGE. A narrow optimality gap gets fewer.
    least_gap_for_solver : float
        SOLVER runs while the optimality gap is wider than this.
    loss_patience : int
        The fruitless steps on one model of a loss.
    """

    max_patience: float
    least_gap_for_solver: float
    loss_patience: int


@dataclass(frozen=True)
class Route:
    """How one problem is solved. A loss without a bound has no relaxation."""

    relaxation: Steps | None
    moves: tuple[Move, ...]
    effort: Effort

    def __str__(self) -> str:
        relaxation = "none" if self.relaxation is None else self.relaxation.value
        moves = ", ".join(move.value for move in self.moves)
        return f"relaxation: {relaxation}; moves: {moves}" if moves else f"relaxation: {relaxation}"


@dataclass(frozen=True)
class ModelShape:
    """What the route depends on in an information criterion, or in the one that bounds a loss."""

    n_parameters: int
    has_tangent: bool
    """Whether gradient steps can be taken."""
    has_exchange_formula: bool
    """True of D, A and I."""
    gap: float
    """The optimality gap to which the relaxation is solved."""

    @staticmethod
    def of(problem: Presolved, gap: float) -> ModelShape:
        return ModelShape(
            n_parameters=problem.whitening.rank,
            has_tangent=problem.objective.tangent_function is not None,
            has_exchange_formula=problem.objective.exchange_formula is not None,
            gap=gap,
        )


@dataclass(frozen=True)
class LossShape:
    """What the route depends on in a loss."""

    size: int
    """That of its first design."""
    is_quadratic: bool
    has_cells: bool

    @staticmethod
    def of(loss: TableLoss, size: int) -> LossShape:
        return LossShape(size, loss.is_quadratic, loss.has_cells)


@dataclass(frozen=True, kw_only=True)
class Shape:
    """All that the route depends on. Rows are the units that are selected, and may be groups."""

    n_rows: int
    n_required: int
    least_size: float
    is_size_free: bool
    is_pressed: bool
    """Whether a total cannot afford the least size in random rows."""
    has_linear: bool
    """Whether there are constraints beyond the counts of one stratification."""
    has_exact_totals: bool
    has_conflicts: bool
    has_groups: bool
    some_repeat: bool
    """Whether some rows may be taken more than once, as merged copies may."""
    all_repeat: bool
    is_solver_named: bool
    model: ModelShape | None
    loss: LossShape | None


def route_for(
    feasible: PresolvedSet,
    model: ModelShape | None,
    loss: LossShape | None = None,
    solver: str | None = None,
) -> Route:
    """Measure a problem's shape, and return its route."""
    sample = feasible.start
    upper = np.minimum(sample.upper, feasible.counts.high[sample.strata])
    least_size, greatest_size = size_limits(feasible)
    shape = Shape(
        n_rows=len(feasible.rows),
        n_required=int(np.count_nonzero(sample.lower)),
        least_size=least_size,
        is_size_free=least_size < greatest_size,
        is_pressed=least_size >= affordable_size(feasible) + 1,
        has_linear=len(feasible.linear) > 0,
        has_exact_totals=bool(feasible.exact_totals.any()),
        has_conflicts=bool(feasible.conflicts),
        has_groups=feasible.original.groups is not None,
        some_repeat=feasible.merged or bool(np.any(sample.upper > 1)),
        all_repeat=bool(np.all(upper[upper > 0] > 1)),
        is_solver_named=solver is not None,
        model=model,
        loss=loss,
    )
    return choose_route(shape)


def choose_route(shape: Shape) -> Route:
    """Return the route for a problem of this shape."""
    relaxation = None if shape.model is None else _relaxation(shape, shape.model)
    n_parameters = 1 if shape.model is None else shape.model.n_parameters
    if shape.loss is None:
        moves = _moves_for_information(shape, n_parameters)
    else:
        moves = _moves_for_loss(shape, shape.loss, n_parameters)
    taken = tuple(move for move, is_taken in moves.items() if is_taken)
    return Route(relaxation, taken, _effort(shape, n_parameters))


def _relaxation(shape: Shape, model: ModelShape) -> Steps:
    if not model.has_tangent:
        return Steps.NEWTON
    if model.gap < PRECISE_GAP:
        return Steps.GRADIENT if model.n_parameters > PRECISE_PARAMETERS else Steps.NEWTON
    fewest, most = NEARLY_LINEAR_ROWS_PER_PARAMETER
    is_nearly_linear = (
        model.has_exchange_formula
        and model.n_parameters > 1
        and fewest <= shape.least_size / model.n_parameters <= most
        and not (shape.has_linear or shape.has_conflicts or shape.some_repeat)
    )
    is_wide = model.n_parameters > MANY_PARAMETERS
    return Steps.GRADIENT if is_wide or is_nearly_linear else Steps.NEWTON


def _needs_pairs(shape: Shape) -> bool:
    return shape.has_exact_totals and not shape.has_conflicts and shape.n_rows > FEW_ROWS


def _moves_for_information(shape: Shape, n_parameters: int) -> dict[Move, bool]:
    in_pairs = _needs_pairs(shape)
    # Under counts alone exchange does as well. Under exact totals it seldom finds a second design.
    wants_solver = shape.is_solver_named or (shape.has_linear and not in_pairs)
    return {
        Move.TIES: n_parameters <= TIED_PARAMETERS and not shape.has_conflicts,
        Move.SOLVER: wants_solver and n_parameters <= SOLVER_PARAMETERS,
        Move.PAIRS: in_pairs,
        Move.EXCHANGE: True,
    }


def _moves_for_loss(shape: Shape, loss: LossShape, n_parameters: int) -> dict[Move, bool]:
    first = {Move.SIZES: shape.is_size_free, Move.PAIRS: _needs_pairs(shape)}
    # Groups and conflicts reach across cells.
    if loss.has_cells and not shape.has_groups and not shape.has_conflicts:
        # From a biased start, the first cells would overshoot to make up for all the others.
        return {**first, Move.STEEPEST: shape.is_pressed, Move.CELLS: True}
    has_few_points = shape.n_rows - shape.n_required <= FEW_POINTS
    return {
        **first,
        Move.STEEPEST: True,
        Move.ESCAPE: (shape.has_linear or shape.has_conflicts) and not _needs_pairs(shape),
        Move.ALL_SWAPS: loss.is_quadratic and not shape.has_groups,
        Move.POLISH: has_few_points or loss.size <= FEW_ROWS_PER_PARAMETER * n_parameters,
    }


def _effort(shape: Shape, n_parameters: int) -> Effort:
    narrowness = min(1, PATIENT_PARAMETERS / n_parameters) ** 2
    patience = MAX_REPLICATE_PATIENCE if shape.all_repeat else MAX_PATIENCE
    n_columns = n_parameters * (n_parameters + 1) // 2
    is_constrained = shape.has_linear or shape.has_conflicts
    return Effort(
        max_patience=patience * narrowness,
        least_gap_for_solver=0.0 if shape.is_solver_named else GAP_PER_ENTRY * n_columns**2,
        loss_patience=CONSTRAINED_PATIENCE if is_constrained else LOSS_PATIENCE,
    )
