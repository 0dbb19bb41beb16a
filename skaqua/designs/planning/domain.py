"""The grid and the points that stand for a space of factors, in every search of it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from skaqua.core.errors import SingularDesignError, check_dense
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import CACHED_ENTRIES, Array, is_singular
from skaqua.designs.constraints import PlanConstraint
from skaqua.designs.factors import MAX_ENUMERATED_POINTS, FactorSpace, Grid
from skaqua.designs.model import BLOCK
from skaqua.designs.planning.on_grid.coordinates import CoordinateProblem
from skaqua.designs.planning.on_grid.levels import attainable_range, choose_grid
from skaqua.designs.planning.on_grid.listing import (
    presolve_points,
    with_regular_region,
)
from skaqua.designs.planning.region.probes import probe_factors
from skaqua.designs.planning.region.sampling import sample_uniformly
from skaqua.designs.planning.region.single_values import SINGLE_VALUE_ADVICE
from skaqua.designs.planning.region.survey import survey_space
from skaqua.designs.planning.region.tabulation import tabulate
from skaqua.designs.request import Request
from skaqua.solvers.methods.rank import nothing_found
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.tables.io.table import Table

# A larger grid is searched by coordinates, which is then the faster.
LISTED_POINTS = 20_000


# The random points for each parameter that stand for a grid that is not listed.
POINTS_PER_PARAMETER = 50

# A rule that must be called at every step makes a step about ten times as slow.
CALLED_RULE_EFFORT = 0.1

# With more runs than this, rounding the relaxation beats a walk from a random start.
MOST_WALKED_RUNS = 100


class Domain:
    """A request on its space of factors. Each costly part is made when it is first needed."""

    def __init__(
        self, request: Request, space: FactorSpace, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        self.model = request.model
        self.space = space
        self.rng = rng
        self.monitor = monitor
        self.survey = survey_space(request, space, rng, monitor)
        self.request = with_regular_region(request, self.survey.region_root)
        self._reads = self._locate_constraints()
        self.grid = self._choose_grid()

    def _locate_constraints(self) -> list[tuple[PlanConstraint, Array]]:
        """Pair each constraint with a mask of the coordinates that it reads."""
        names = list(self.space.factors)
        if self.model.block_sizes:
            names.append(BLOCK)
        located = []
        for each in self.request.constraints:
            positions = each.locate(Table(pd.DataFrame(columns=names)))
            located.append((each, np.isin(range(len(self.space.low)), positions)))
        return located

    def _choose_grid(self) -> Grid:
        """Choose the levels from the probes, which are taken again where a total cuts a range."""
        space = self.space
        probes = dict(self.survey.probes)
        low, high = attainable_range(space, self._reads, self.request.size)
        is_cut = (low > space.low) | (high < space.high)
        if is_cut.any():
            within_reach = probe_factors(self.model, space, low, high, self.rng, self.monitor)
            probes.update({j: probe for j, probe in within_reach.items() if is_cut[j]})
        return choose_grid(space, probes, self._reads, self.request, self.survey.uniform)

    @cached_property
    def movable(self) -> Array:
        """A mask of the coordinates that can change without breaking a constraint."""
        movable = np.arange(len(self.space.low)) < len(self.space.factors)
        for constraint, reads in self._reads:
            movable &= ~reads
            if constraint.pins_runs:
                movable[:] = False
        return movable

    @property
    def size(self) -> int:
        """The number of runs, or 0 if the constraints decide it."""
        return self.request.size or 0

    def goal(self, bound: float) -> float:
        """Return a value that is within the tolerance of a bound."""
        return bound - self.request.options.tol * abs(bound)

    def is_listed(self) -> bool:
        """Tell whether the grid is small enough to be searched as a list."""
        if self.request.constraints:
            return self.grid.n_points * len(self.model.names) <= CACHED_ENTRIES
        return self.grid.n_points <= LISTED_POINTS

    @cached_property
    def grid_sample(self) -> Array:
        """The codes of the grid's allowed points, or of enough of them to span the model."""
        grid = self.grid
        has_rule = self.space.rule is not None
        if grid.n_points <= (MAX_ENUMERATED_POINTS if has_rule else LISTED_POINTS):
            codes = grid.all_codes()
            return codes[grid.allows(codes)]
        if has_rule:
            return sample_uniformly(grid.as_space(), self.rng, self.monitor).astype(int)
        count = POINTS_PER_PARAMETER * len(self.model.names)
        return self.rng.integers(grid.n_levels, size=(count, len(grid.n_levels)))

    @cached_property
    def pool(self) -> Array:
        """Points off the grid. They would replace whole runs, so constraints leave none."""
        if self.request.constraints or not self.space.is_continuous.any():
            return np.zeros((0, len(self.space.low)))
        return self.survey.draw_pool(self.rng)

    @cached_property
    def _spanning_regressors(self) -> Array:
        """The regressors of the grid's sample, and then of the pool."""
        points = np.vstack([self.grid.points(self.grid_sample), self.pool])
        if len(points) == 0:
            points = self.survey.uniform
        return self.model.regressors_at(self.space, points)

    @cached_property
    def presolved(self) -> Presolved:
        """The whitening, the objective and the prior, for every step but a search of a list."""
        F = self._spanning_regressors
        try:
            return presolve_points(self.request, F, self.survey.region_root)
        except SingularDesignError as error:
            if self.monitor.limit_reached:
                raise nothing_found(self.monitor) from None
            raise SingularDesignError(" ".join([str(error), *self._causes_of_low_rank()])) from None

    def _causes_of_low_rank(self) -> Iterator[str]:
        space = self.space
        if space.rule is not None:
            yield f"The points are those that the rule {space.rule} allows."
        if np.any(space.is_continuous & space.is_ruled):
            yield SINGLE_VALUE_ADVICE
        for name, (low, high) in self.model.ranges.items():
            is_far = high - low < abs(low + high) / 2
            if (
                is_far
                and name not in self.model.origins
                and not self.model.formula.is_linear_in(name)
            ):
                yield (
                    f"Rounding may hide a curve in {shown(name)}, which is far from 0. If so, "
                    "measure it from a point of its range."
                )

    @cached_property
    def grid_spans_model(self) -> bool:
        """Whether the rule has left enough of the grid to estimate the model."""
        if len(self.grid_sample) == 0:
            return False
        F = self.presolved.whitening.whiten(self._spanning_regressors[: len(self.grid_sample)])
        return not is_singular(self.presolved.prior + F.T @ F)

    @cached_property
    def coordinate_problem(self) -> CoordinateProblem:
        """The grid as the search by coordinates takes it."""
        n_params = len(self.model.names)
        n_neighbours = int(self.grid.n_levels.sum())
        check_dense(self.size * n_neighbours, n_params, "The search by coordinates")
        return CoordinateProblem(
            space=tabulate(self.model, self.grid),
            whiten=self.presolved.whitening.whiten(np.eye(n_params)),
            prior=self.presolved.prior,
            objective=self.presolved.objective,
            movable=np.arange(len(self.space.low)) < len(self.space.factors),
            allows=None if self.space.rule is None else self.grid.allows,
            effort=1.0 if self.grid.has_rule_table else CALLED_RULE_EFFORT,
        )

    def draw_start(self) -> Array:
        """Return the codes of allowed runs at random, in blocks of the right sizes."""
        codes = self.grid_sample[self.rng.integers(len(self.grid_sample), size=self.size)]
        sizes = self.model.block_sizes or [self.size]
        codes[:, -1] = np.repeat(np.arange(len(sizes)), sizes)
        return codes

    @property
    def has_exchange_formula(self) -> bool:
        """Whether the gain of an exchange has a closed form, which walks on the grid need."""
        return self.presolved.objective.exchange_formula is not None
