"""What must give when a request is infeasible: its totals and means, or else its counts first."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.messages import clipped
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import Options
from skaqua.core.problem.feasible import Block
from skaqua.core.problem.limits import Limits
from skaqua.core.warning import silenced
from skaqua.criteria import BaseCriterion, as_criterion
from skaqua.criteria.information import InformationGoal
from skaqua.estimators.questions.remedies_for_counts import CountSearch
from skaqua.solvers.cheapest import find_cheapest_regular
from skaqua.solvers.diagnosis import (
    Diagnosis,
    describe_diagnosis,
    diagnose,
    loosen_fewest,
    moves_only,
)
from skaqua.solvers.loosening import lines_of, opened
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import PresolvedSet, presolve_set
from skaqua.solvers.presolve.presolved import presolve
from skaqua.solvers.presolve.scanning import scan_rows
from skaqua.tables.constraints.linear import Linear
from skaqua.tables.constraints.parameters import changed_parameters
from skaqua.tables.constraints.size import UpTo
from skaqua.tables.constraints.system import NO_CONSTRAINT
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.settings import Settings
from skaqua.tables.stating.statement import TableCandidates, state_system


@dataclass(frozen=True)
class _Limited:
    """The selections that some settings allow, without the rows in hand."""

    settings: Settings
    problem: PresolvedSet
    movable: dict[Block, int]
    """The totals and means, each with the position of its constraint."""

    def remedied(self, diagnosis: Diagnosis) -> Settings | None:
        """Return the settings under the least of the remedies that move only totals and means."""
        remedies = [each for each in diagnosis.remedies if moves_only(each, list(self.movable))]
        if not remedies:
            return None
        settings = self.settings
        for each in min(remedies, key=lambda remedy: sum(each.share for each in remedy)):
            position = self.movable[each.block]
            constraint = settings.constraints[position].constraint
            moved = constraint.moved(each.line, each.is_upper, each.value)
            settings = settings.with_constraint(position, moved)
        return settings


@dataclass(frozen=True)
class RemedySearch:
    """The search for looser limits on one table.

    Attributes
    ----------
    data : Dataset
    criterion : BaseCriterion
    coefficients : ndarray, optional
        A GLM's nominal coefficients.
    options : Options
    fit : callable
        Selects from a dataset as the user's next fit will. A remedy is offered only if that works.
    """

    data: Dataset
    criterion: BaseCriterion
    coefficients: Array | None
    options: Options
    fit: Callable[[Dataset], object]

    def explained(self, error: InfeasibleError) -> InfeasibleError:
        """Return the error with a remedy. A solver's bare proof gets its reasons too."""
        asked = self.data.settings
        reason = str(error)
        settings = None
        with silenced():
            limited = None if reason else self._limited(asked)
            if limited is not None:
                diagnosis = diagnose(limited.problem, list(limited.movable), self._monitor())
                reason = describe_diagnosis(limited.problem, diagnosis)
                settings = self._with_larger_default() or limited.remedied(diagnosis)
            settings = settings or self._with_other_counts()
            if settings is None or not self._fits(settings):
                return InfeasibleError(reason or "No selection meets the constraints.")

        remedy = changed_parameters(asked.constraints, settings.constraints)
        if settings.n_samples != asked.n_samples:
            remedy["n_samples"] = settings.n_samples
        changes = clipped(_describe(remedy, asked, settings), 200)
        explained = InfeasibleError(f"{reason} A fit succeeds with this error's remedy: {changes}.")
        explained.remedy = remedy
        return explained

    def _monitor(self) -> Monitor:
        return Monitor(replace(self.options, verbose=0))

    def _with_larger_default(self) -> Settings | None:
        """Find the least size that works, if a default is all that caps it. No limit then moves."""
        if state_system(self.data, self.criterion).smaller_size is None:
            return None
        asked = self.data.settings
        limited = self._limited(replace(asked, n_samples=UpTo(self.data.summary.n_units)))
        if limited is None:
            return None
        problem = clip_coefficients(limited.problem)
        counted = problem.with_count(lambda points: np.ones(len(points)), Limits.single(1, np.inf))
        cost = np.append(1.0, np.zeros(len(problem.linear)))
        found = find_cheapest_regular(counted, cost, self._monitor())
        if found.weights is None:
            return None
        return replace(asked, n_samples=round(found.weights.sum()))

    def _with_other_counts(self) -> Settings | None:
        """Loosen the size and the quotas, and then the totals and means that still conflict."""
        n_units = self.data.summary.n_units
        if not n_units:
            return None
        settings = CountSearch(self.data.settings, n_units, self._can_state, self._find_size).run()
        limited = None if settings is None else self._limited(settings)
        if limited is None:
            return None
        movable = list(limited.movable)
        return limited.remedied(loosen_fewest(limited.problem, movable, [], self._monitor()))

    def _can_state(self, settings: Settings) -> bool:
        try:
            state_system(replace(self.data, settings=settings), self.criterion)
        except ValueError:  # Besides conflicts, there are limits on what can be stated.
            return False
        return True

    def _limited(self, settings: Settings) -> _Limited | None:
        """Presolve under some settings, unless they are refused before any search."""
        if not self._can_state(settings):
            return None
        data = replace(self.data, settings=settings)
        system = state_system(data, self.criterion)
        if system.smaller_size is not None:
            data = replace(data, settings=replace(settings, n_samples=system.smaller_size))
            if self._can_state(data.settings):
                system = state_system(data, self.criterion)

        seed = self.options.seed
        candidates = TableCandidates(data, system, self.coefficients, seed)
        try:
            if settings.needs_rank:
                # The rank of a selection is the same under every criterion.
                prepared = as_criterion("D").prepare(candidates, None)
                assert isinstance(prepared.goal, InformationGoal)
                problem: PresolvedSet = presolve(prepared.feasible_set, prepared.goal, self.options)
            else:
                feasible_set = candidates.feasible_set()
                problem = presolve_set(feasible_set, scan_rows(feasible_set, seed), seed)
        except (InfeasibleError, SingularDesignError):
            return None
        movable: dict[Block, int] = {
            block: position
            for block, position in system.linear
            if position != NO_CONSTRAINT and settings.constraints[position].constraint.is_movable
        }
        return _Limited(settings, problem, movable)

    def _find_size(self, settings: Settings) -> int | None:
        """Return the size of some selection of full rank that meets all but totals and means."""
        monitor = self._monitor()
        limited = None if monitor.out_of_time() else self._limited(settings)
        if limited is None:
            return None
        problem = limited.problem
        linear = opened(problem.linear, lines_of(problem, list(limited.movable)))
        lifted = clip_coefficients(replace(problem, linear=linear))
        found = find_cheapest_regular(lifted, np.zeros(len(linear)), monitor)
        return None if found.weights is None else round(found.weights.sum())

    def _fits(self, settings: Settings) -> bool:
        try:
            self.fit(replace(self.data, settings=settings))
        except (ValueError, RuntimeError):
            return False
        return True


def _describe(remedy: dict[str, Any], before: Settings, after: Settings) -> str:
    """List the new values. Of `constraints`, only those that changed are shown."""
    parts = [f"{name}={value!r}" for name, value in remedy.items() if name != "constraints"]
    for old, new in zip(before.constraints, after.constraints, strict=True):
        constraint = new.constraint
        if constraint is old.constraint or not new.parameter.startswith("constraints"):
            continue
        if isinstance(constraint, Linear):
            limits = constraint.constraint
            parts.append(f"{new.parameter} with lb={limits.lb.tolist()}, ub={limits.ub.tolist()}")
        else:
            parts.append(f"{new.parameter}={constraint!r}")
    return ", ".join(parts)
