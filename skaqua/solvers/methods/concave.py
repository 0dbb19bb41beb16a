"""Optimising an information criterion: relax, then go integer by the method that was asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from skaqua.core.design import Step
from skaqua.core.errors import SingularDesignError
from skaqua.core.numerics.arrays import Array, inverse_factor, is_singular
from skaqua.core.numerics.noise import EPSILON
from skaqua.core.options import Options
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import fetch
from skaqua.core.warning import warn
from skaqua.criteria.information import InformationGoal
from skaqua.solvers.methods import paper, rank, true_penalty
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.methods.optimiser import Assessment, Optimiser
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.presolved import Presolved, design_size, presolve
from skaqua.solvers.relaxation.bound import settle
from skaqua.solvers.relaxation.certificate import FIRST_PENALTY
from skaqua.solvers.relaxation.cliques import relax_with_cuts
from skaqua.solvers.search.feasibility.random_start import RandomStart, draw_feasible
from skaqua.solvers.search.information.improvement import FIRST_PATIENCE, restore_rank, run_exchange
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.search.route import SOLVER_PARAMETERS, ModelShape, Move, Route, route_for
from skaqua.solvers.substitutes.information import substitutes_by_information
from skaqua.solvers.substitutes.vacancies import Substitutes
from skaqua.solvers.tolerances import GAP_SHARE, LEAST_TOLERANCE, TRACE_WEIGHT
from skaqua.solvers.verification.selections import Selection, recompute_selection
from skaqua.solvers.verification.verdict import VALUE_TOLERANCE, Recomputed

# The equivalent size beside a prior is sought down to this many e-folds below 1/n.
_LOG_RANGE = 10.0

# It is an estimate, and each try is O(m³), so its logarithm is found to this precision only.
_LOG_PRECISION = 1e-2


# The relative step of the difference quotient that takes a dual variable into the full model.
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class Method:
    """A way from the relaxation to an integer design, and the options that it has a use for."""

    run: Callable[[Search], tuple[Search, Incumbent]]
    options: tuple[str, ...] = ("solver", "anchor", "gamma", "max_iter")


METHODS = {
    "auto": Method(auto),
    "conic": Method(paper.conic),
    "iqp": Method(paper.iqp),
    "misocp": Method(paper.misocp),
    "exchange": Method(paper.model_exchange, ("anchor", "gamma")),
    "rounding": Method(paper.rounding, ()),
}


def _uniform_size_beside_prior(problem: Presolved, value: float) -> float:
    """Return the number of random rows that would be expected to lift the prior to a value.

    In large samples, k rows with the moments L act as κL does, where k = κ(1 + tr L(prior + κL)⁻¹).
    """
    # The whitening made the identity of a random row's information and its share of the prior.
    moments = np.eye(len(problem.prior)) - problem.prior / design_size(problem)

    def information(log_scale: float) -> Array:
        return problem.prior + np.exp(log_scale) * moments

    def shortfall(log_scale: float) -> float:
        return value - problem.objective.value(information(log_scale))

    n_rows = len(problem.original.observations)
    highest = np.log(n_rows)
    lowest = -highest - _LOG_RANGE
    if shortfall(highest) >= 0:
        return float(n_rows)
    if shortfall(lowest) <= 0:
        return 0.0
    log_scale = brentq(shortfall, lowest, highest, xtol=_LOG_PRECISION)
    inflation = 1 + np.trace(np.linalg.solve(information(log_scale), moments))
    return float(min(np.exp(log_scale) * inflation, n_rows))


def explicable_error(M: Array) -> float:
    """Return the relative error that rounding can cause in a value found from a whitened M."""
    root = inverse_factor(M)
    if root is None:
        return VALUE_TOLERANCE
    # The two traces bound the condition number.
    return VALUE_TOLERANCE + EPSILON * float(np.trace(M) * np.sum(root**2))


def _relaxation_gap(options: Options) -> float:
    return max(options.tol * GAP_SHARE, LEAST_TOLERANCE)


def _keep_better(
    search: Search, best: Incumbent, fallback: RandomStart
) -> tuple[Search, Incumbent]:
    """Move the search to the fallback if the method, cut short, found nothing as good."""
    points = search.problem.prepare(fetch(search.problem.rows, fallback.ids))
    weights = fallback.weights[np.searchsorted(fallback.ids, points.ids)]
    extended, drawn = search.with_design(points, weights)
    if not drawn.beats(best) and not is_singular(best.information):
        return search, best
    return extended, run_exchange(extended, restore_rank(extended, drawn), FIRST_PATIENCE)


class ConcaveOptimiser(Optimiser):
    """The AQuA search. Its relaxation proves the bound against which any design is assessed."""

    presolved: Presolved
    problem: Presolved

    def __init__(
        self, feasible_set: FeasibleSet, goal: InformationGoal, options: Options, monitor: Monitor
    ) -> None:
        self.goal = goal
        self.options = options
        self.monitor = monitor
        self.presolved = presolve(feasible_set, goal, options)
        self.problem = clip_coefficients(self.presolved)

    @cached_property
    def route(self) -> Route:
        model = ModelShape.of(self.problem, _relaxation_gap(self.options))
        return route_for(self.problem, model, solver=self.options.solver)

    @cached_property
    def search(self) -> Search:
        """The start of the search, whose relaxation is solved on demand."""
        search = self._relax(self.options)
        if not np.isfinite(self._value_in_hand):
            return search
        # Many rows in hand make any design efficient, so the tolerance is one on the gain.
        gain = (self.monitor.bound - self._value_in_hand) / search.relaxation.expansion.slope
        options = replace(self.options, tol=self.options.tol * float(np.clip(gain, 0, 1)))
        expansion = search.relaxation.expansion
        if self.monitor.bound - expansion.value <= _relaxation_gap(options) * expansion.slope:
            return replace(search, options=options)
        return self._relax(options)

    def _relax(self, options: Options) -> Search:
        steps = self.route.relaxation
        assert steps is not None
        relaxation = relax_with_cuts(self.problem, _relaxation_gap(options), self.monitor, steps)
        rng = np.random.default_rng(options.seed)
        return Search(self.problem, self.route, relaxation, options, self.monitor, rng)

    @cached_property
    def _value_in_hand(self) -> float:
        """The value of the rows in hand alone: NaN if there are none, and −∞ if it is singular."""
        if not len(self.goal.model.in_hand):
            return np.nan
        prior = self.problem.prior
        return -np.inf if is_singular(prior) else self.problem.objective.value(prior)

    def run(self) -> tuple[Points, Array]:
        rank.check_size(self.problem, self.goal.model, self.options, self.monitor)
        self._report_route()
        fallback = None
        if self.options.time_limit is not None and self.problem.original.linear:
            # Feasibility comes first, so that the deadline finds a design in hand.
            fallback = draw_feasible(self.problem, self.options, self.monitor)
        method = METHODS[self.options.method].run
        search, best = method(self.search)
        if fallback is not None and fallback.is_feasible:
            search, best = _keep_better(search, best, fallback)
        search, best = true_penalty.reconsider(search, best, self.goal, method)
        if self.monitor.limit_reached == "time_limit":
            best = restore_rank(search, best)
        return search.relaxation.pool, best.weights

    def _report_route(self) -> None:
        if self.options.method != "auto":
            self.announce(replace(self.route, moves=()))
            return
        self.announce(self.route)
        if self.options.solver is not None and Move.SOLVER not in self.route.moves:
            warn(
                f"solver={self.options.solver!r} has no effect: method='auto' asks a solver for up "
                f"to {SOLVER_PARAMETERS} parameters, and the model has "
                f"{self.problem.whitening.rank}. Use method='conic' to insist on it."
            )

    def fractional(self) -> "FractionalOptimiser":
        """Return the optimiser of fractional weights for the same problem."""
        return FractionalOptimiser(self)

    def check_rank(self, points: Points, weights: Array) -> None:
        if self.goal.model.is_ridged:
            return
        rank.check_regular(self.problem, points, weights, self.goal.model, self.monitor)

    def assess(self, points: Points, weights: Array, observed: tuple[Array, Array]) -> Assessment:
        problem = self.problem
        relaxation = self.search.relaxation
        full_value = self.goal.model.reduction.full_value
        M = problem.information(points, weights)
        value = problem.objective.value(M)
        in_hand = self._value_in_hand
        history = [
            Step(step.stage, full_value(step.value), full_value(step.bound))
            for step in self.monitor.history
        ]
        # A limit that cannot be tightened at all has no price, and its dual variable is a penalty.
        is_penalty = np.abs(relaxation.duals) * self.presolved.units > FIRST_PENALTY
        linear_duals = np.where(is_penalty, np.nan, relaxation.duals)
        return Assessment(
            value=full_value(value),
            bound=full_value(self.monitor.bound),
            in_hand=full_value(in_hand) if np.isfinite(in_hand) else in_hand,
            tol=self.search.options.tol,
            rounding=explicable_error(M) + problem.whitening.error,
            is_optimistic=self.goal.model.reduction.is_optimistic,
            uniform_size=self._uniform_size(M, value),
            history=tuple(history),
            count_duals=self._in_user_units(relaxation.pricing.thresholds, 1.0),
            linear_duals=self._in_user_units(linear_duals, problem.units),
            sample_weights=np.ones(len(observed[0])),
            information=problem.whitening.restore_information(M),
            prediction_variance=rank.prediction_variance(M, problem.moments),
        )

    def recompute(self, selection: Selection, assessment: Assessment) -> Recomputed:
        if assessment.prediction_variance == np.inf and not self.goal.model.is_ridged:
            raise SingularDesignError("The rows are singular to working precision.")
        return recompute_selection(self.goal, self.presolved, selection, assessment.value)

    def substitutes(self, selected: Points, fixed: Array) -> Substitutes:
        assert not len(fixed), "rows in hand are a part of the prior"
        full_value = self.goal.model.reduction.full_value
        return substitutes_by_information(self.presolved, selected, full_value)

    def _uniform_size(self, M: Array, value: float) -> float:
        model = self.goal.model
        if model.is_ridged or len(model.in_hand):
            return _uniform_size_beside_prior(self.problem, value)
        # One uniform row has, on average, the identity as its whitened information.
        objective = self.problem.objective
        return objective.efficiency(M, objective.value(np.eye(len(M))), value)

    def _in_user_units(self, duals: Array, units: Array | float) -> Array:
        """Turn dual variables, which are shares of the criterion, into rates of its full value."""
        relaxation = self.search.relaxation
        full_value = self.goal.model.reduction.full_value
        value = relaxation.expansion.value
        nudged = value + _DIFFERENCE_STEP * relaxation.expansion.slope
        stretch = (full_value(nudged) - full_value(value)) / (nudged - value)
        is_noise = np.abs(duals) * units * relaxation.size < TRACE_WEIGHT
        return np.where(is_noise, 0.0, duals * relaxation.expansion.slope * stretch)


class FractionalOptimiser(ConcaveOptimiser):
    """The relaxation alone, of the problem that an optimiser has presolved."""

    def __init__(self, integer: ConcaveOptimiser) -> None:
        self.goal = integer.goal
        self.options = integer.options
        self.monitor = integer.monitor
        self.presolved = integer.presolved
        # Clipping keeps the integer designs, but not the fractional ones.
        self.problem = integer.presolved

    def run(self) -> tuple[Points, Array]:
        """Return a prepared pool, and the best fractional weights on it."""
        self.announce(replace(self.route, moves=()))
        relaxation = settle(self.problem, self.search.relaxation, self.monitor)
        return relaxation.pool, relaxation.weights
