"""Planning an experiment from factors: a search on a grid, then a polish of continuous factors."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array, is_singular
from skaqua.core.errors import InfeasibleError, SingularDesignError, check_dense
from skaqua.designs.factors import MAX_ENUMERATED_POINTS, FactorSpace, Grid
from skaqua.designs.levels import attainable_range, choose_grid
from skaqua.designs.listing import Listing, presolve_points, select_runs, with_regular_region
from skaqua.designs.model import BLOCK
from skaqua.designs.outcome import Outcome, Plan
from skaqua.designs.polishing import Polisher
from skaqua.designs.probes import probe_factors
from skaqua.designs.request import Request, locate_columns
from skaqua.designs.sampling import sample_uniformly
from skaqua.designs.survey import FEW_FACTORS, survey_space
from skaqua.designs.tabulation import UniformDesign, assess_uniform_design, tabulate
from skaqua.solvers.methods.rank import check_enough_trials
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.search.coordinates import CoordinateProblem, search_coordinates, walk_from
from skaqua.tables.constraints import Include
from skaqua.tables.constraints.base import Constraint
from skaqua.tables.io.table import Table

# A larger grid is searched by coordinates, which is then the faster.
LISTED_POINTS = 20_000

# On so few points, the search of a list weighs every exchange and is always the better.
FEW_POINTS = 200

# Constraints need a list, so with those a grid is listed up to so many entries of regressors.
CONSTRAINED_ENTRIES = 20_000_000

# Random points that stand for a grid that is not listed: so many, and more for each parameter.
SAMPLED_POINTS = 1_000
POINTS_PER_PARAMETER = 20

# A rule that must be called at every step makes a step about ten times as slow.
CALLED_RULE_EFFORT = 0.1

# With more runs than this, rounding the relaxation beats a walk from a random start.
MOST_WALKED_RUNS = 100

# Where a polish follows, short walks from many starts are best. Steps are for each design entry.
WALK_STEPS_PER_ENTRY = 1.0
LEAST_WALK_STEPS = 20
WALKS = 6

# With few factors, one run in another basin can be worth this share, and climbs are cheap. So
# some more walks stop at their first local optimum, to give the climbs varied starts.
FEW_FACTORS_GAIN = 0.03
SHORT_WALKS = 10

# The walks stop early once so many have found the best value.
CONFIRMATIONS = 3

# For D the grid is a good guide: a climb gains at most so many times as much as any before it.
OPTIMISM = 1.5

# Values that differ by less than this share are one local optimum.
SAME_VALUE = 1e-5

# The same after climbs, which end less exactly on the ridge of optima that a wave has.
SAME_TOP = 1e-3


class FactorPlanner:
    """The steps of one plan, with what they share."""

    def __init__(
        self, request: Request, space: FactorSpace, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        self._model = request.model
        self._space = space
        self._rng = rng
        self._monitor = monitor
        self._survey = survey_space(request, space, rng)
        self._request = with_regular_region(request, self._survey.region_root)
        self._reads = self._locate_constraints()
        self._grid = self._choose_grid()

    def plan(self) -> Outcome:
        """Search the space once, in the way that suits it."""
        self._check_size()
        found = self._search()
        return Outcome(
            runs=self._space.settings(found.points),
            blocks=found.points[:, -1].astype(int),
            criterion=self._request.criterion,
            value=found.value,
            bound=found.bound,
            region_root=self._survey.region_root,
            region_sample=self._survey.uniform_regressors,
            space=self._space,
            probes=self._survey.probes,
        )

    def _search(self) -> Plan:
        if self._suits_many_walks():
            return self._polish_many_walks()
        found = self._search_grid()
        bound = found.bound if self._grid_bounds_region() else np.nan
        is_proved = found.value >= self._goal(bound)
        if self._can_polish() and not is_proved:
            found = self._polisher.finish(self._polisher.climb(found.points))
        return replace(found, bound=bound)

    # What the request allows

    def _locate_constraints(self) -> list[tuple[Constraint, Array]]:
        """Pair each constraint with a mask of the coordinates that it reads."""
        names = list(self._space.factors)
        if self._model.block_sizes:
            names.append(BLOCK)
        located = []
        for each in self._request.constraints:
            positions = locate_columns(Table(pd.DataFrame(columns=names)), [each])
            located.append((each.constraint, np.isin(range(len(self._space.low)), positions)))
        return located

    def _choose_grid(self) -> Grid:
        """Choose the levels from the probes, which are taken again where a total cuts a range."""
        space = self._space
        probes = dict(self._survey.probes)
        low, high = attainable_range(space, self._reads, self._request.size)
        is_cut = (low > space.low) | (high < space.high)
        if is_cut.any():
            within_reach = probe_factors(self._model, space, low, high, self._rng)
            probes.update({j: probe for j, probe in within_reach.items() if is_cut[j]})
        return choose_grid(space, probes, self._reads, self._request)

    @cached_property
    def _movable(self) -> Array:
        """A mask of the coordinates that can change without breaking a constraint."""
        movable = np.arange(len(self._space.low)) < len(self._space.factors)
        for constraint, reads in self._reads:
            movable &= ~reads
            # These name points of the grid, from which a run must then not stray.
            if constraint.is_positional or isinstance(constraint, Include):
                movable[:] = False
        return movable

    def _can_polish(self) -> bool:
        return bool(np.any(self._movable & self._space.is_continuous))

    def _grid_bounds_region(self) -> bool:
        """Tell whether a bound on the grid's plans holds for all plans.

        A score is convex in a factor that enters linearly, so it peaks at an end of the range.
        But a rule or a constraint that reads the factor may forbid that end.
        """
        is_free = self._movable & ~self._space.is_ruled
        return all(probe.is_line and is_free[j] for j, probe in self._survey.probes.items())

    def _is_listed(self) -> bool:
        if self._request.constraints:
            return self._grid.n_points * len(self._model.names) <= CONSTRAINED_ENTRIES
        return self._grid.n_points <= LISTED_POINTS

    def _seeks_orthogonal_array(self) -> bool:
        """Tell whether the best plan is the one most like the whole grid, of which many points tie.

        The search by coordinates is made for that, and then proves as good a bound as a list does.
        """
        if self._request.constraints or self._space.rule is not None:
            return False
        if self._grid.n_points <= FEW_POINTS or self._size > MOST_WALKED_RUNS:
            return False
        if self._presolved.objective.exchange_formula is None:
            return False
        return self._uniform_design.value >= self._goal(self._uniform_design.bound)

    def _suits_many_walks(self) -> bool:
        """Tell whether the best plan lies off the grid, and starts for a polish are cheap."""
        if self._request.constraints or self._grid_bounds_region():
            return False
        has_formula = self._presolved.objective.exchange_formula is not None
        is_small = self._size <= MOST_WALKED_RUNS or not self._is_listed()
        return has_formula and is_small and self._grid_spans_model

    @property
    def _size(self) -> int:
        """The number of runs, or 0 if the constraints decide it."""
        return self._request.size or 0

    def _check_size(self) -> None:
        n_params = len(self._model.names)
        if not self._size:
            if not self._request.constraints:
                raise ValueError(
                    f"Give a size, of at least {n_params} runs for this model, or a constraint "
                    "that limits it."
                )
            return
        check_enough_trials(self._size, 1, self._presolved.prior, advice="use a smaller model")

    def _goal(self, bound: float) -> float:
        """Return a value that is within the tolerance of a bound."""
        return bound - self._request.options.tol * abs(bound)

    # The points that stand for the space

    @cached_property
    def _grid_sample(self) -> Array:
        """The codes of the grid's allowed points, or of enough of them to span the model."""
        grid = self._grid
        has_rule = self._space.rule is not None
        if grid.n_points <= (MAX_ENUMERATED_POINTS if has_rule else LISTED_POINTS):
            codes = grid.all_codes()
            return codes[grid.allows(codes)]
        if has_rule:
            return sample_uniformly(grid.as_space(), self._rng).astype(int)
        count = SAMPLED_POINTS + POINTS_PER_PARAMETER * len(self._model.names)
        return self._rng.integers(grid.n_levels, size=(count, len(grid.n_levels)))

    @cached_property
    def _pool(self) -> Array:
        """Points off the grid. They would replace whole runs, so constraints leave none."""
        if self._request.constraints or not self._space.is_continuous.any():
            return np.zeros((0, len(self._space.low)))
        return self._survey.draw_pool(self._rng)

    @cached_property
    def _spanning_regressors(self) -> Array:
        """The regressors of the grid's sample, and then of the pool."""
        points = np.vstack([self._grid.points(self._grid_sample), self._pool])
        if len(points) == 0:
            points = self._survey.uniform
        return self._model.regressors_at(self._space, points)

    @cached_property
    def _presolved(self) -> Presolved:
        """The whitening, the objective and the prior, for every step but a search of a list."""
        F = self._spanning_regressors
        try:
            return presolve_points(self._request, F, self._survey.region_root)
        except SingularDesignError as error:
            if self._space.rule is None:
                raise
            message = f"{error} The points are those that the rule {self._space.rule} allows."
            raise SingularDesignError(message) from None

    @cached_property
    def _grid_spans_model(self) -> bool:
        """Whether the rule has left enough of the grid to estimate the model."""
        if len(self._grid_sample) == 0:
            return False
        F = self._presolved.whitening.whiten(self._spanning_regressors[: len(self._grid_sample)])
        return not is_singular(self._presolved.prior + F.T @ F)

    # One search of the grid

    def _search_grid(self) -> Plan:
        grid = self._grid
        if self._space.is_continuous.any() and not self._grid_spans_model:
            extra = self._pool if len(self._pool) else self._survey.uniform
            return self._search_sample(np.vstack([grid.points(self._grid_sample), extra]))
        if self._is_listed() and not self._seeks_orthogonal_array():
            return self._search_list(grid.points(grid.all_codes()))
        if not self._size:
            return self._search_sample(self._sample_for_constraints())

        found = self._search_coordinates()
        if not self._request.constraints and self._presolved.objective.exchange_formula is not None:
            return found
        # Coordinates know no constraints, and follow D in place of a criterion with no formula.
        listed = self._search_sample(np.vstack([found.points, self._sample_for_constraints()]))
        if not self._request.constraints and found.value > listed.value:
            return found
        return Plan(listed.points, listed.value, found.bound)

    def _sample_for_constraints(self) -> Array:
        """Return as many of the grid's allowed points as make a list."""
        grid = self._grid
        codes = self._rng.integers(grid.n_levels, size=(LISTED_POINTS, len(grid.n_levels)))
        points = grid.points(np.vstack([self._grid_sample, codes]))
        return points[self._space.allows(points)]

    def _search_sample(self, points: Array) -> Plan:
        """Search some of the space's settings, in every block. That proves no bound."""
        settings = np.unique(points[:, :-1], axis=0)
        n_blocks = self._space.n_blocks
        blocks = np.tile(np.arange(n_blocks), len(settings))
        listed = np.column_stack([np.repeat(settings, n_blocks, axis=0), blocks])
        found = self._search_list(listed, is_whole_grid=False)
        return Plan(found.points, found.value)

    def _search_list(self, points: Array, is_whole_grid: bool = True) -> Plan:
        """Search a list of points in which each setting runs through all the blocks in turn."""
        space = self._space
        settings = space.settings(points[:: space.n_blocks])
        origins, blocks = np.divmod(np.arange(len(points)), space.n_blocks)
        kept = np.flatnonzero(space.allows(points))
        listing = Listing(settings, space.rule, origins, blocks, kept)
        F = self._model.regressors_at(space, points[kept])
        try:
            selection = select_runs(
                self._request, listing, F, self._survey.region_root, self._monitor
            )
        except InfeasibleError as error:
            is_hemmed_in = space.is_continuous & (space.is_ruled | ~self._movable)
            if is_whole_grid and not is_hemmed_in.any():
                raise
            message = f"No plan was found among the settings that were tried. {error}"
            raise RuntimeError(message) from None
        return Plan(points[selection.pairs], selection.value, selection.bound)

    @cached_property
    def _coordinate_problem(self) -> CoordinateProblem:
        n_params = len(self._model.names)
        n_neighbours = int(self._grid.n_levels.sum())
        check_dense(self._size * n_neighbours, n_params, "The search by coordinates")
        return CoordinateProblem(
            space=tabulate(self._model, self._grid),
            whiten=self._presolved.whitening.whiten(np.eye(n_params)),
            prior=self._presolved.prior,
            objective=self._presolved.objective,
            movable=np.arange(len(self._space.low)) < len(self._space.factors),
            allows=None if self._space.rule is None else self._grid.allows,
            effort=1.0 if self._grid.has_rule_table else CALLED_RULE_EFFORT,
        )

    def _draw_start(self) -> Array:
        """Return the codes of allowed runs at random, in blocks of the right sizes."""
        codes = self._grid_sample[self._rng.integers(len(self._grid_sample), size=self._size)]
        sizes = self._model.block_sizes or [self._size]
        codes[:, -1] = np.repeat(np.arange(len(sizes)), sizes)
        return codes

    @cached_property
    def _uniform_design(self) -> UniformDesign:
        """It covers the whole grid, so its bound also holds under a rule or constraints."""
        return assess_uniform_design(
            self._coordinate_problem, self._presolved.whitening, self._size
        )

    def _search_coordinates(self) -> Plan:
        """Search the grid without listing it."""
        problem = self._coordinate_problem
        bound = self._uniform_design.bound
        codes = search_coordinates(
            problem,
            self._draw_start,
            moments=self._uniform_design.moments,
            goal=self._goal(bound),
            rng=self._rng,
            monitor=self._monitor,
        )
        return Plan(self._grid.points(codes), problem.value(codes), bound)

    # Many walks, each polished

    @cached_property
    def _polisher(self) -> Polisher:
        return Polisher(
            model=self._model,
            space=self._space,
            probes=self._survey.probes,
            presolved=self._presolved,
            movable=self._movable,
            pool=self._pool,
            rng=self._rng,
            monitor=self._monitor,
        )

    def _polish_many_walks(self) -> Plan:
        """Climb from the walks' plans, best first, while one may still overtake the leader."""
        first, *others = self._find_starts()
        tops = [self._polisher.climb(first.points)]
        hoped_gain = OPTIMISM * _gain(first, tops[0])
        if self._has_few_factors:
            hoped_gain = max(hoped_gain, FEW_FACTORS_GAIN)
        for start in others:
            is_hopeless = start.value * (1 + hoped_gain) <= _best(tops).value
            is_settled = is_hopeless or _is_confirmed(tops, SAME_TOP)
            if (is_settled and self._request.is_determinant) or self._monitor.out_of_time():
                break
            tops.append(self._polisher.climb(start.points))
            hoped_gain = max(hoped_gain, OPTIMISM * _gain(start, tops[-1]))
        return self._polisher.finish(_best(tops))

    @property
    def _has_few_factors(self) -> bool:
        return len(self._space.factors) <= FEW_FACTORS

    def _find_starts(self) -> list[Plan]:
        """Return plans of different values on the grid, the best first."""
        n_entries = self._size * len(self._space.factors)
        max_steps = LEAST_WALK_STEPS + int(WALK_STEPS_PER_ENTRY * n_entries)
        affordable_walks = self._coordinate_problem.affordable_steps(self._size) // max_steps
        plans = []
        for _ in range(int(np.clip(affordable_walks, 1, WALKS))):
            plans.append(self._walk(max_steps))
            if _is_confirmed(plans, SAME_VALUE) or self._monitor.out_of_time():
                break
        if self._has_few_factors and not self._monitor.out_of_time():
            plans += [self._walk(max_steps=n_entries) for _ in range(SHORT_WALKS)]

        plans.sort(key=lambda plan: plan.value, reverse=True)
        distinct = plans[:1]
        for plan in plans[1:]:
            if plan.value < distinct[-1].value * (1 - SAME_VALUE):
                distinct.append(plan)
        return distinct

    def _walk(self, max_steps: int) -> Plan:
        problem = self._coordinate_problem
        start = self._draw_start()
        codes = walk_from(problem, start, max_steps=max_steps, rng=self._rng, monitor=self._monitor)
        return Plan(self._grid.points(codes), problem.value(codes))


def _gain(start: Plan, end: Plan) -> float:
    """Return a climb's relative gain. That from a singular plan says nothing of the others."""
    return end.value / start.value - 1 if start.value > 0 else 0.0


def _best(plans: list[Plan]) -> Plan:
    return max(plans, key=lambda plan: plan.value)


def _is_confirmed(plans: list[Plan], tolerance: float) -> bool:
    """Tell whether the best value has been found so often that more starts would be wasted."""
    least = _best(plans).value * (1 - tolerance)
    return sum(plan.value > least for plan in plans) >= CONFIRMATIONS
