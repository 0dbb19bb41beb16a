"""Moving a plan's runs off the grid, until it passes a test of optimality over a fine probe.

Two steps alternate. A climb moves all the runs together to a local optimum. The test then tries
each run at every value of each factor's probe, at points all over the region, and along the rule's
boundary. A plan passes when no such exchange gains anything.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from skaqua.core.numerics.arrays import CACHED_ENTRIES, Array
from skaqua.criteria.algebra.exchange_formulas import TraceFormula
from skaqua.designs.factors import FactorSpace
from skaqua.designs.model import Model
from skaqua.designs.planning.off_grid.gradient_ascent import Region, climb, value_of
from skaqua.designs.planning.off_grid.regressor_expansion import TaylorExpansion
from skaqua.designs.planning.outcome import Plan
from skaqua.designs.planning.region.probes import Probe
from skaqua.designs.planning.region.sampling import find_boundary
from skaqua.designs.tolerances import LEAST_GAIN, SAME_VALUE
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.newton import with_ridge
from skaqua.solvers.tolerances import MAX_ROUNDS

# Values of a factor in the test: so many for each shape of its curve.
VALUES_PER_SHAPE = 8


# The step of the differences, in units of a curve's local scale.
DIFFERENCE_STEP = 1e-3


# Moves of each run along the boundary: their number, and their range of lengths in octaves.
SLIDES = 24
SLIDE_OCTAVES = (-10, 2)

# The second coordinate of a slide looks for the boundary within so many times the first's step.
SLIDE_REACH = 4.0

# Settings are rounded to the first of these shares of the local scale that costs nothing.
ROUNDING_DECADES = (-2, -3, -4, -5, -6)


@dataclass(frozen=True)
class Polisher:
    """Improves plans, which are arrays of points of shape (n_runs, n_factors + 1).

    Attributes
    ----------
    model : Model
    space : FactorSpace
    probes : dict
        The probe of each continuous coordinate.
    presolved : Presolved
        Holds the whitening, the objective and the prior.
    movable : ndarray of bool, of shape (n_factors + 1,)
    pool : ndarray of shape (n_pool, n_factors + 1)
        Allowed points that may replace a whole run, within its block.
    rng : Generator
    monitor : Monitor
    """

    model: Model
    space: FactorSpace
    probes: Mapping[int, Probe]
    presolved: Presolved
    movable: Array
    pool: Array
    rng: np.random.Generator
    monitor: Monitor

    def finish(self, plan: Plan) -> Plan:
        """Test a plan that has climbed, and let it climb again, until it passes or time is up."""
        for _ in range(MAX_ROUNDS):
            if self.monitor.out_of_time():
                return plan
            tested = self._test(plan.points)
            if not _gains(tested.value, plan.value, SAME_VALUE):
                return self._round_settings(tested.points)
            plan = self.climb(tested.points)
        return self._round_settings(plan.points)

    def _round_settings(self, points: Array) -> Plan:
        """Drop the digits that do not matter, so that 0.49999997 reads 0.5."""
        moved = self._moved
        values = points[:, moved]
        low = self.space.low[moved]
        high = self.space.high[moved]
        decimals = -np.floor(np.log10(self._scales(points))).astype(int) - 1
        plans = np.repeat(points[None], len(ROUNDING_DECADES) + 1, axis=0)
        for plan, decade in zip(plans, ROUNDING_DECADES, strict=False):
            rounded = np.vectorize(_round_decimal)(values, decimals - decade)
            is_at_end = (values == low) | (values == high)
            plan[:, moved] = np.where(is_at_end, values, np.clip(rounded, low, high))
        plans = np.where(self.space.allows(plans)[..., None], plans, points)
        plan_values = [self._value_of(F) for F in self._whitened(plans)]
        least = plan_values[-1] - LEAST_GAIN * abs(plan_values[-1])
        roundest = int(np.argmax(np.array(plan_values) >= least))
        return Plan(plans[roundest], plan_values[roundest])

    @cached_property
    def _moved(self) -> Array:
        """The continuous coordinates that may move."""
        return np.flatnonzero(self.movable & self.space.is_continuous)

    def _whitened(self, points: Array) -> Array:
        """Map points along the last axis to whitened regressors along the last axis."""
        F = self.model.regressors_at(self.space, points.reshape(-1, points.shape[-1]))
        return self.presolved.whitening.whiten(F).reshape(*points.shape[:-1], F.shape[1])

    def _value_of(self, F: Array) -> float:
        return value_of(self.presolved, F[:, None])

    def _scales(self, points: Array) -> Array:
        """Return the local scale of each run's moved coordinates, of shape (n_runs, n_moved)."""
        return np.column_stack([self.probes[j].scale_at(points[:, j]) for j in self._moved])

    # The climb

    def climb(self, points: Array) -> Plan:
        """Climb on Taylor expansions of the regressors, each within a trust region."""
        if self.monitor.out_of_time():
            return Plan(points, self._value_of(self._whitened(points)))
        expansion = self._expand(points)
        value = self._value_of(expansion.regressors)
        # In units of each curve's local scale.
        radius = 1.0
        for _ in range(MAX_ROUNDS):
            if self.monitor.out_of_time():
                break
            top = climb(
                self.presolved,
                expansion,
                points[:, self._moved],
                self._trust_region(points, radius),
                tolerance=LEAST_GAIN,
                monitor=self.monitor,
            )
            promised = value_of(self.presolved, expansion(top[None]))
            if not _gains(promised, value, LEAST_GAIN):
                break
            proposal = self._move_within_rule(points, top)
            proposed_expansion = self._expand(proposal)
            reached = self._value_of(proposed_expansion.regressors)
            if reached < (value + promised) / 2:
                radius /= 2
            if reached > value:
                points = proposal
                expansion = proposed_expansion
                value = reached
        return Plan(points, value)

    @cached_property
    def _pairs(self) -> Array:
        """The pairs of moved coordinates in which some term has a second derivative."""
        position = {j: number for number, j in enumerate(self._moved)}
        pairs = {(number, number) for j, number in position.items() if not self.probes[j].is_line}
        for coordinates in self.model.term_coordinates(list(self.space.factors)):
            pairs.update(combinations([position[j] for j in coordinates if j in position], 2))
        return np.array(sorted(pairs), dtype=int).reshape(-1, 2).T

    def _expand(self, points: Array) -> TaylorExpansion:
        moved = self._moved
        values = points[:, moved]
        lengths = np.maximum(DIFFERENCE_STEP * self._scales(points), 2 * np.spacing(abs(values)))
        steps = np.where(values + 3 * lengths <= self.space.high[moved], lengths, -lengths)
        return TaylorExpansion.fit(self._whitened, points, moved, steps, self._pairs)

    def _trust_region(self, points: Array, radius: float) -> Region:
        moved = self._moved
        reach = radius * self._scales(points)
        if self.space.is_ruled[moved].any():
            # A mask has no gradient, so a run on the boundary is left to the slides.
            reach[np.ix_(self._touches_boundary(points), self.space.is_ruled[moved])] = 0.0
        low = np.maximum(points[:, moved] - reach, self.space.low[moved])
        high = np.minimum(points[:, moved] + reach, self.space.high[moved])
        return Region(low, high)

    def _touches_boundary(self, points: Array) -> Array:
        """Return a mask of the runs that a small step along some axis takes out of the region."""
        axes = np.eye(points.shape[1])[self._moved]
        steps = DIFFERENCE_STEP * self._scales(points)[:, :, None] * axes
        around = points[:, None] + np.concatenate([steps, -steps], axis=1)
        allowed = self.space.allows(np.clip(around, self.space.low, self.space.high))
        return np.count_nonzero(~allowed, axis=1) > 0

    def _move_within_rule(self, points: Array, values: Array) -> Array:
        """Give the moved coordinates new values, but stop any run at the rule's boundary."""
        proposal = points.copy()
        proposal[:, self._moved] = values
        outside = np.flatnonzero(~self.space.allows(proposal))
        if len(outside):
            crossing, stops = find_boundary(self.space, points[outside], proposal[outside])
            proposal[outside] = points[outside]
            proposal[outside[crossing]] = stops
        return proposal

    # The test

    def _test(self, points: Array) -> Plan:
        """Make the exchanges that gain."""
        F = self._whitened(points)
        points = points.copy()
        n_candidates = len(self._line_values[0]) + len(self.pool) + SLIDES
        batch_size = max(CACHED_ENTRIES // (n_candidates * F.shape[1]), 1)
        for start in range(0, len(points), batch_size):
            if self.monitor.out_of_time():
                break
            runs = np.arange(start, min(start + batch_size, len(points)))
            self._exchange(points, F, runs)
        return Plan(points, self._value_of(F))

    def _exchange(self, points: Array, F: Array, runs: Array) -> None:
        """Replace some runs by better candidates, in place in `points` and `F`."""
        own = np.concatenate([self._lines(points[runs]), self._slides(points[runs])], axis=1)
        blocks = points[runs, -1].astype(int)
        candidates = np.concatenate([own, self._pool_by_block[blocks]], axis=1)
        G = np.concatenate([self._whitened(own), self._pool_regressors[blocks]], axis=1)

        value = self._value_of(F)
        greatest_gains = self._estimate_gains(F, runs, G).max(axis=1)
        promising = np.flatnonzero(greatest_gains > LEAST_GAIN)
        for row in promising[np.argsort(-greatest_gains[promising])]:
            if self.monitor.out_of_time():
                break
            run = runs[row]
            best = self._estimate_gains(F, runs[[row]], G[[row]]).argmax()
            exchanged = F.copy()
            exchanged[run] = G[row, best]
            reached = self._value_of(exchanged)
            # A singular plan may need several exchanges before its value rises.
            if reached >= value:
                points[run] = candidates[row, best]
                F[run] = G[row, best]
                value = reached

    def _estimate_gains(self, F: Array, runs: Array, candidates: Array) -> Array:
        """Return the gain in log Φ of each exchange. It is exact for D, A and I.

        Any other criterion is approximated by the trace criterion that has the same gradient.
        """
        objective = self.presolved.objective
        expansion = objective.expand(with_ridge(self.presolved.prior + F.T @ F))
        formula = objective.exchange_formula or TraceFormula()
        return formula.neighbour_gains(expansion, F[runs], candidates)

    @cached_property
    def _pool_by_block(self) -> Array:
        """The pool in each block, of shape (n_blocks, n_pool, n_factors + 1)."""
        points = np.repeat(self.pool[None], self.space.n_blocks, axis=0)
        points[:, :, -1] = np.arange(self.space.n_blocks)[:, None]
        return points

    @cached_property
    def _pool_regressors(self) -> Array:
        return self._whitened(self._pool_by_block)

    @cached_property
    def _line_values(self) -> tuple[Array, Array]:
        """Every change of a single coordinate that the test tries: which one, and to what."""
        coordinates = []
        values = []
        for j in np.flatnonzero(self.movable).tolist():
            line = self._line(j)
            coordinates.append(np.full(len(line), j))
            values.append(line)
        return np.concatenate(coordinates), np.concatenate(values)

    def _line(self, coordinate: int) -> Array:
        if coordinate not in self.probes:
            return self.space.axes[coordinate].plain_coordinates()
        probe = self.probes[coordinate]
        count = VALUES_PER_SHAPE * probe.n_shapes + 1
        ends = [self.space.low[coordinate], self.space.high[coordinate]]
        return np.unique(np.concatenate([probe.spread(count), probe.support, ends]))

    def _lines(self, points: Array) -> Array:
        """Return each run with each such change. One that is forbidden leaves the run as it is."""
        coordinates, values = self._line_values
        changed = np.repeat(points[:, None], len(values), axis=1)
        changed[:, np.arange(len(values)), coordinates] = values
        return np.where(self.space.allows(changed)[..., None], changed, points[:, None])

    def _slides(self, points: Array) -> Array:
        """Step one coordinate of each run at random, and then move another to the boundary."""
        ruled = np.flatnonzero(self.space.is_ruled[self._moved])
        if len(ruled) == 0:
            return np.zeros((len(points), 0, points.shape[1]))
        slides = np.repeat(points, SLIDES, axis=0)
        rows = np.arange(len(slides))
        scales = np.repeat(self._scales(points), SLIDES, axis=0)
        lengths = 2 ** self.rng.uniform(*SLIDE_OCTAVES, len(slides))
        signs = self.rng.choice([-1, 1], len(slides))
        first = self.rng.integers(len(ruled), size=len(slides))
        second = (first + self.rng.integers(1, max(len(ruled), 2), len(slides))) % len(ruled)

        stepped = slides.copy()
        stepped[rows, self._moved[ruled[first]]] += signs * lengths * scales[rows, ruled[first]]
        reach = np.zeros(slides.shape)
        reach[rows, self._moved[ruled[second]]] = (
            SLIDE_REACH * lengths * scales[rows, ruled[second]]
        )
        starts = np.clip(stepped - reach, self.space.low, self.space.high)
        ends = np.clip(stepped + reach, self.space.low, self.space.high)
        # A segment may cross twice, so it is walked from either end.
        is_reversed = self.rng.random((len(slides), 1)) < 0.5
        crossing, on_boundary = find_boundary(
            self.space, np.where(is_reversed, ends, starts), np.where(is_reversed, starts, ends)
        )
        slides[crossing] = on_boundary
        return slides.reshape(len(points), SLIDES, -1)


def _gains(new: float, old: float, share: float) -> bool:
    """Tell whether a value beats another, which may be −inf, by more than a share of itself."""
    return new > old and new - old > share * abs(new)


def _round_decimal(value: float, decimals: int) -> float:
    # Python's own rounding gives the float that is written with so few digits, and 0 has no sign.
    return round(float(value), int(decimals)) + 0.0
