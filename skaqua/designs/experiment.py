"""`design_experiment`: factors, a model and a number of runs in, a plan out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array, is_singular
from skaqua.core.design import Step
from skaqua.core.errors import InfeasibleError, SingularDesignError, check_dense
from skaqua.core.options import Options, draw_seed, is_integer, require
from skaqua.criteria import Criterion, Kiefer, as_information_criterion
from skaqua.criteria.information import InformationGoal
from skaqua.criteria.inputs import RegressionModel
from skaqua.designs import matrices
from skaqua.designs.climbing import Region, climb, value_of
from skaqua.designs.factors import Continuous, greatest_score, mean_moments
from skaqua.designs.layout import BLOCK, Layout, block_sizes, lay_out
from skaqua.solvers.monitor import Monitor, monitored
from skaqua.solvers.presolve.presolved import Presolved, presolve
from skaqua.solvers.problem import Problem
from skaqua.solvers.search.coordinates import ProductSpace, search_coordinates
from skaqua.solvers.solve import solve_exact, warn_of_limit
from skaqua.tables.constraints import Strata
from skaqua.tables.constraints.parameters import NamedConstraint, name_constraints
from skaqua.tables.io.opening import as_source
from skaqua.tables.reading import read_dataset
from skaqua.tables.settings import Settings
from skaqua.tables.statement import state_problem

__all__ = ["Continuous", "Experiment", "design_experiment"]

LISTED_POINTS = 20_000  # a larger space is searched by coordinates alone, which is then the faster
LIMITED_ENTRIES = 20_000_000  # but constraints need a list, so with those it is listed up to this
LISTED_EFFORT = 0.25  # the search by coordinates gets this share where a list is searched as well
SAMPLED_POINTS = 20_000  # stand for a space that is not listed
MAX_REPLICATES = 1_000_000  # stands for no limit, where a budget decides the size


@dataclass(frozen=True, eq=False)
class Experiment:
    """A plan of runs.

    Attributes
    ----------
    runs : DataFrame
        A row for each new run, in random order within blocks. With blocks, a column "block"
        numbers them from 1.
    information_matrix : ndarray of shape (m, m)
        With the earlier runs, if any.
    regressor_names : tuple of str
        The names of its rows.
    criterion_value : float
    efficiency_bound : float
        A proved lower bound on the efficiency against every plan in the whole space, or NaN where
        none is proved.
    status : str
        As in `Design`.
    history : tuple of Step
    """

    runs: pd.DataFrame = field(repr=False)
    information_matrix: Array = field(repr=False)
    regressor_names: tuple[str, ...] = field(repr=False)
    criterion_value: float
    efficiency_bound: float
    status: str
    history: tuple[Step, ...] = field(repr=False)


class _Found(NamedTuple):
    runs: pd.DataFrame
    value: float


@dataclass(frozen=True)
class _Planner:
    """The steps of one plan. Each reports to the monitor, which keeps the least bound."""

    layout: Layout
    size: int | None
    criterion: Criterion
    moments: Array | None
    """The mean of ffᵀ over the space, unless it is a table."""
    constraints: tuple[NamedConstraint, ...]
    options: Options
    monitor: Monitor
    rng: np.random.Generator

    @cached_property
    def space(self) -> ProductSpace:
        return self.layout.space()

    @property
    def goal(self) -> float:
        """A value that is within the tolerance of the bound."""
        return self.monitor.bound - self.options.tol * abs(self.monitor.bound)

    def with_moments(self, problem: Problem) -> Problem:
        """Let the problem average over the whole space, and not over its own rows."""
        if self.moments is None:
            return problem
        goal: Any = problem.goal
        centre = goal.model.centring.matrix(-1)
        model = replace(goal.model, moments=centre.T @ self.moments @ centre)
        return replace(problem, goal=replace(goal, model=model))

    def presolved(self, F: Array) -> Presolved:
        """Return the whitening and the objective, from some regressors that span the space."""
        stated = matrices.state_problem(
            F[:, None], self.size or 1, self.criterion, (), None, self.layout.prior, None, True
        )
        problem: Any = self.with_moments(stated)
        return presolve(problem.feasible_set, problem.goal, self.options)

    def by_coordinates(self, frame: Presolved, effort: float) -> Array:
        """Search the space without the constraints, and bound it as a whole."""
        space, size, blocks = self.space, self.size or 0, self.layout.blocks
        whiten = frame.whitening.whiten(np.eye(len(space.offsets)))
        uniform = whiten.T @ mean_moments(space) @ whiten
        anchor = frame.objective.expand(frame.prior + size * uniform)
        score = anchor.score_of(frame.prior) + size * greatest_score(
            space, whiten @ anchor.score_matrix
        )
        self.monitor.prove(anchor.ceiling(score * (1 + frame.objective.margin)))
        start = space.sample(size, self.rng)
        start[:, -1] = np.repeat(np.arange(len(blocks)), blocks) if blocks else 0
        check_dense(size * int(space.n_levels.sum()), len(whiten), "The search by coordinates")
        movable = np.arange(start.shape[1]) < start.shape[1] - 1
        model = (space, whiten, uniform, frame.prior, frame.objective)
        return search_coordinates(*model, start, movable, self.goal, effort, self.rng, self.monitor)

    def from_list(self, candidates: pd.DataFrame, is_whole: bool) -> _Found:
        """Select runs from a table of them, with replicates, under the constraints."""
        layout, constraints = self.layout, self.constraints
        if layout.blocks:
            counts = dict(enumerate(layout.blocks, start=1))
            constraints = (NamedConstraint(Strata(BLOCK, counts), "blocks"), *constraints)
        F = layout.regressors(candidates)
        first = int(layout.names[0] == "intercept" and F.shape[1] > 1)
        settings = Settings(self.size or "auto", lambda _: F[:, first:], bool(first), constraints)
        data = read_dataset(
            as_source(candidates), replace(settings, replicates=self.size or MAX_REPLICATES)
        )
        statement = state_problem(data, Kiefer(), None, self.options.seed)
        if self.size is None and not statement.system.limits_size:
            raise ValueError(
                f"Give a size, of at least {F.shape[1]} runs for this model, or a constraint "
                "that limits it."
            )
        model = RegressionModel(
            data.encoding.centring, layout.prior, rank_advice="use a smaller model"
        )
        problem = Problem(statement.problem.feasible_set, InformationGoal(self.criterion, model))
        try:
            solution = solve_exact(self.with_moments(problem), self.options, warns=False)
        except InfeasibleError as error:
            if is_whole and not layout.limited & layout.continuous.keys():
                raise
            raise RuntimeError(
                f"No plan was found among the settings that were tried. {error}"
            ) from None
        if is_whole:
            self.monitor.prove(solution.history[-1].bound)
        if solution.status.endswith("_limit"):
            self.monitor.limit_reached = solution.status
        return _Found(
            candidates.iloc[np.repeat(solution.ids, solution.weights.astype(int))], solution.value
        )

    def refined(self, frame: Presolved, runs: pd.DataFrame) -> pd.DataFrame:
        """Move the curved continuous factors off the grid. The others stay put."""
        layout = self.layout
        names = [
            n
            for n in layout.continuous
            if n not in layout.limited and not layout.model.is_linear_in(n)
        ]
        if not names or self.monitor.out_of_time():
            return runs
        low, high = np.array(
            [(layout.continuous[n].low, layout.continuous[n].high) for n in names]
        ).T

        def placed(points: Array) -> pd.DataFrame:
            stacked = runs.iloc[np.arange(len(points)) % len(runs)].reset_index(drop=True)
            stacked[names] = np.clip(points, low, high)
            return stacked

        def white(points: Array) -> Array:
            return frame.whitening.whiten(layout.regressors(placed(points)))[:, None]

        return placed(climb(frame, white, runs[names].to_numpy(float), Region(low, high - low, [])))

    def on_grid(self, frame: Presolved, sample: Array) -> pd.DataFrame:
        """Search the combinations of levels: by coordinates, from a list, or both."""
        layout, counts = (
            self.layout,
            [*map(len, self.layout.levels.values()), len(self.layout.blocks) or 1],
        )
        most = LIMITED_ENTRIES // len(layout.names) if self.constraints else LISTED_POINTS
        is_listed, found = prod(counts) <= most, []
        if self.size is not None and not (is_listed and self.constraints):
            codes = self.by_coordinates(frame, LISTED_EFFORT if is_listed else 1.0)
            runs = layout.settings(codes)
            found.append(
                _Found(
                    runs, value_of(frame, frame.whitening.whiten(layout.regressors(runs))[:, None])
                )
            )
            sample = np.vstack([codes, sample])
            is_done = found[0].value >= self.goal
            # Coordinates follow D in place of a criterion that has no update formula.
            is_final = not is_listed and frame.objective.p in (0, 1)
            if not self.constraints and (is_done or is_final):
                return runs
        codes = (
            np.indices(counts).reshape(len(counts), -1).T
            if is_listed
            else np.unique(sample, axis=0)
        )
        listed = self.from_list(layout.settings(codes), is_listed)
        return max([listed, *([] if self.constraints else found)], key=lambda each: each.value).runs

    def plan(self) -> Experiment:
        layout, monitor = self.layout, self.monitor
        if layout.allowed is None:
            sample = self.space.sample(SAMPLED_POINTS, self.rng)
            frame = self.presolved(self.space.regressors(sample))
            self._check_size(frame)
            runs = self.refined(frame, self.on_grid(frame, sample))
        else:
            candidates = layout.allowed
            if layout.blocks:
                candidates = pd.concat(
                    [candidates.assign(**{BLOCK: j + 1}) for j in range(len(layout.blocks))]
                )
            frame = self.presolved(layout.regressors(candidates))
            runs = self.from_list(candidates.reset_index(drop=True), True).runs

        F = layout.regressors(runs)
        white = frame.whitening.whiten(F)
        M = frame.prior + white.T @ white
        if is_singular(M):
            raise SingularDesignError(
                f"No plan of {len(runs)} runs was found that estimates the model. Ask for more."
            )
        # A score is convex in a factor that enters linearly, so the ends of its range bound it.
        if any(
            name in layout.limited or not layout.model.is_linear_in(name)
            for name in layout.continuous
        ):
            monitor.bound = np.nan
        value = frame.objective.value(M)
        efficiency = (
            np.nan
            if np.isnan(monitor.bound)
            else min(frame.objective.efficiency(M, monitor.bound), 1.0)
        )
        status = (
            "optimal" if efficiency >= 1 - self.options.tol else monitor.limit_reached or "feasible"
        )
        monitor.record("exchange", value)
        warn_of_limit(status, efficiency)
        runs = runs.iloc[self.rng.permutation(len(runs))]
        runs = runs.sort_values(BLOCK, kind="stable") if layout.blocks else runs
        information = F.T @ F + (0.0 if layout.prior is None else layout.prior)
        return Experiment(
            runs.reset_index(drop=True),
            information,
            tuple(layout.names),
            value,
            efficiency,
            status,
            tuple(monitor.history),
        )

    def _check_size(self, frame: Presolved) -> None:
        least = len(frame.prior) - np.linalg.matrix_rank(frame.prior, hermitian=True)
        if self.size is not None and self.size < least:
            raise SingularDesignError(
                f"The model has {len(frame.prior)} parameters, so size must be at least {least}, "
                f"not {self.size}. Ask for more runs, or use a smaller model."
            )


def design_experiment(
    factors: Any,
    size: int | None = None,
    *,
    model: str | None = None,
    criterion: Any = "D",
    constraints: Sequence[Any] = (),
    blocks: int | Sequence[int] | None = None,
    existing: Any = None,
    tol: float = 1e-4,
    time_limit: float | None = None,
    random_state: Any = 0,
) -> Experiment:
    """Plan the runs of an experiment. A setting may be run more than once.

    Parameters
    ----------
    factors : dict or DataFrame
        For each factor's name, a `Continuous` range or a list of its levels. Numbers and bools are
        quantities, and anything else is a label. Or a table of the allowed settings.
    size : int, optional
        The number of new runs. Without it, the blocks or the constraints must limit them.
    model : str, optional
        A formula, such as "~ a + I(a**2) + a:b". It is run as code. The default is main effects.
    criterion : {"D", "A", "I"}, concave criterion object or callable, default="D"
        "I" averages over the whole space. `IOptimal(region=...)` takes a table of settings.
    constraints : sequence, default=()
        Constraints on columns, as in `OptimalSubsampler`.
    blocks : int or list of int, optional
        The number of blocks, of sizes as equal as can be, or their sizes. They enter the model.
    existing : DataFrame, optional
        Runs already made, which the new ones complement. With `blocks`, they are a block of their
        own, or as many as their column "block" says.
    tol, time_limit, random_state
        As in `exact_design`.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> plan = design_experiment({"heat": Continuous(20, 80), "salt": ["Na", "K"]}, 4)
    >>> plan.runs.sort_values(["heat", "salt"]).to_numpy().tolist(), plan.status
    ([[20.0, 'Na'], [20.0, 'K'], [80.0, 'Na'], [80.0, 'K']], 'optimal')
    """
    options = Options(tol=tol, time_limit=time_limit, seed=draw_seed(random_state))
    require(size is None or (is_integer(size) and size > 0), "size", "a positive integer", size)
    chosen, named, sizes = (
        as_information_criterion(criterion, "design_experiment"),
        name_constraints(constraints),
        block_sizes(blocks, size),
    )
    layout = lay_out(factors, model, named, sizes, existing)
    chosen = chosen.encoded(
        lambda region: layout.regressors(
            pd.DataFrame(region).assign(**({BLOCK: 1} if sizes else {}))
        )
    )
    with monitored(options) as monitor:
        moments = None if layout.allowed is not None else mean_moments(layout.space(averaging=True))
        rng = np.random.default_rng(options.seed)
        return _Planner(
            layout, sum(sizes) or size, chosen, moments, named, options, monitor, rng
        ).plan()
