"""The final check of an experiment's size, blocks, rule and constraints, on the returned runs."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.rows import fetch
from skaqua.designs.model import BLOCK
from skaqua.designs.request import Request
from skaqua.designs.rules import Rule
from skaqua.solvers.presolve.feasible_set import presolve_set
from skaqua.solvers.presolve.scanning import scan_rows
from skaqua.solvers.verification.selections import Selection, meets_constraints


@dataclass(frozen=True)
class Choice:
    """The candidates from which a plan's runs were taken, and the constraints as stated on them.

    Attributes
    ----------
    candidates : DataFrame
    feasible_set : FeasibleSet
        Its ids are positions among the candidates.
    ids : ndarray of int, of shape (n_runs,)
        The candidate that each run was taken from.
    fixed : list
        The columns in which a run must still equal its candidate. No constraint reads another.
    """

    candidates: pd.DataFrame
    feasible_set: FeasibleSet
    ids: Array
    fixed: list[Hashable]

    def is_kept_by(self, runs: pd.DataFrame) -> bool:
        """Tell whether the runs, whose index is their position in `ids`, meet the constraints."""
        taken = self.candidates.iloc[self.ids[runs.index]].set_axis(runs.index)
        if not runs[self.fixed].equals(taken[self.fixed]):
            return False
        ids, counts = np.unique(self.ids[runs.index], return_counts=True)
        points = fetch(self.feasible_set.rows, ids)
        if not np.array_equal(points.ids, ids):
            return False
        problem = presolve_set(self.feasible_set, scan_rows(self.feasible_set, 0, 0), 0)
        selection = Selection.of_units(self.feasible_set, points, counts.astype(float))
        return meets_constraints(problem, selection)


def check_runs(
    runs: pd.DataFrame, request: Request, rule: Rule | None, choice: Choice | None
) -> None:
    """Raise an error in place of a plan that breaks anything that was asked for."""
    if request.size not in (None, len(runs)):
        raise _broken(f"size={request.size}")
    settings = runs
    if request.model.block_sizes:
        settings = runs.drop(columns=BLOCK)
        if np.bincount(runs[BLOCK] - 1).tolist() != request.model.block_sizes:
            raise _broken("the sizes of the blocks")
    if rule is not None and not rule.allows(settings.reset_index(drop=True)).all():
        raise _broken(f"the rule {rule}, which must judge each setting by itself")
    if choice is None and not request.constraints:
        return
    if choice is None or not choice.is_kept_by(runs):
        raise _broken("the constraints, or has a setting that is not allowed")


def _broken(what: str) -> RuntimeError:
    return RuntimeError(f"The plan that was found is withheld, since it breaks {what}.")
