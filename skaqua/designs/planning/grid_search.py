"""One search of a grid of factors: as a list where it is small, and otherwise by coordinates."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skaqua.core.errors import InfeasibleError
from skaqua.core.numerics.arrays import Array
from skaqua.designs.constraints import Listing
from skaqua.designs.planning.domain import LISTED_POINTS, MOST_WALKED_RUNS, Domain
from skaqua.designs.planning.on_grid.coordinates import search_coordinates
from skaqua.designs.planning.on_grid.listing import select_runs
from skaqua.designs.planning.on_grid.uniform_bound import UniformDesign, assess_uniform_design
from skaqua.designs.planning.outcome import Plan
from skaqua.solvers.search.exchanges.neighbourhood import FEW_ROWS


class GridSearch:
    """Chooses the runs among the points of a domain's grid."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    def run(self) -> Plan:
        """Return the best plan found, with a bound on the grid's plans if one is proved."""
        domain = self._domain
        grid = domain.grid
        if domain.space.is_continuous.any() and not domain.grid_spans_model:
            extra = domain.pool if len(domain.pool) else domain.survey.uniform
            return self._search_sample(np.vstack([grid.points(domain.grid_sample), extra]))
        if domain.is_listed() and not self._seeks_orthogonal_array():
            return self._search_list(grid.points(grid.all_codes()))
        if not domain.size:
            return self._search_sample(self._sample_for_constraints())

        found = self._search_coordinates()
        if not domain.request.constraints and domain.has_exchange_formula:
            return found
        # Coordinates know no constraints, and follow D in place of a criterion with no formula.
        listed = self._search_sample(np.vstack([found.points, self._sample_for_constraints()]))
        if not domain.request.constraints and found.value > listed.value:
            return found
        return replace(listed, bound=found.bound)

    def _seeks_orthogonal_array(self) -> bool:
        """Tell whether the best plan is the one most like the whole grid, of which many points tie.

        The search by coordinates is made for that, and then proves as good a bound as a list does.
        """
        domain = self._domain
        if domain.request.constraints or domain.space.rule is not None:
            return False
        if domain.grid.n_points <= FEW_ROWS or domain.size > MOST_WALKED_RUNS:
            return False
        if not domain.has_exchange_formula:
            return False
        return self._uniform_design.value >= domain.goal(self._uniform_design.bound)

    def _sample_for_constraints(self) -> Array:
        """Return as many of the grid's allowed points as make a list."""
        domain = self._domain
        grid = domain.grid
        codes = domain.rng.integers(grid.n_levels, size=(LISTED_POINTS, len(grid.n_levels)))
        points = grid.points(np.vstack([domain.grid_sample, codes]))
        return points[domain.space.allows(points)]

    def _search_sample(self, points: Array) -> Plan:
        """Search some of the space's settings, in every block. That proves no bound."""
        settings = np.unique(points[:, :-1], axis=0)
        n_blocks = self._domain.space.n_blocks
        blocks = np.tile(np.arange(n_blocks), len(settings))
        listed = np.column_stack([np.repeat(settings, n_blocks, axis=0), blocks])
        found = self._search_list(listed, is_whole_grid=False)
        return replace(found, bound=np.nan)

    def _search_list(self, points: Array, is_whole_grid: bool = True) -> Plan:
        """Search a list of points in which each setting runs through all the blocks in turn."""
        domain = self._domain
        space = domain.space
        settings = space.settings(points[:: space.n_blocks])
        origins, blocks = np.divmod(np.arange(len(points)), space.n_blocks)
        kept = np.flatnonzero(space.allows(points))
        listing = Listing(settings, space.rule, origins, blocks, kept)
        F = domain.model.regressors_at(space, points[kept])
        try:
            selection = select_runs(
                domain.request, listing, F, domain.survey.region_root, domain.monitor
            )
        except InfeasibleError as error:
            is_hemmed_in = space.is_continuous & (space.is_ruled | ~domain.movable)
            if is_whole_grid and not is_hemmed_in.any():
                raise
            message = f"No plan was found among the settings that were tried. {error}"
            raise RuntimeError(message) from None
        return Plan(points[selection.pairs], selection.value, selection.bound, selection.choice)

    @cached_property
    def _uniform_design(self) -> UniformDesign:
        """It covers the whole grid, so its bound also holds under a rule or constraints."""
        domain = self._domain
        return assess_uniform_design(
            domain.coordinate_problem, domain.presolved.whitening, domain.size
        )

    def _search_coordinates(self) -> Plan:
        """Search the grid without listing it."""
        domain = self._domain
        problem = domain.coordinate_problem
        bound = self._uniform_design.bound
        codes = search_coordinates(
            problem,
            domain.draw_start,
            moments=self._uniform_design.moments,
            goal=domain.goal(bound),
            rng=domain.rng,
            monitor=domain.monitor,
        )
        return Plan(domain.grid.points(codes), problem.value(codes), bound)
