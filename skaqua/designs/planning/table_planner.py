"""Planning an experiment whose settings are the rows of a table."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from skaqua.designs.constraints import Listing
from skaqua.designs.factors import Axis, FactorSpace, Levels
from skaqua.designs.planning.on_grid.listing import select_runs, with_regular_region
from skaqua.designs.planning.outcome import Outcome
from skaqua.designs.planning.region.averaging import root_of_sample
from skaqua.designs.request import Request, SettingsTable, type_columns
from skaqua.designs.rules import Rule
from skaqua.solvers.monitor import Monitor

NOTHING_ALLOWED = Rule(lambda settings: np.zeros(len(settings), dtype=bool), frozenset())


def plan_from_table(request: Request, table: SettingsTable, monitor: Monitor) -> Outcome:
    """Select the runs. The table's allowed rows are the whole region, so the bound holds."""
    model = request.model
    origins = np.tile(np.arange(len(table.settings)), model.n_blocks)
    blocks = np.repeat(np.arange(model.n_blocks), len(table.settings))
    kept = np.flatnonzero(table.allowed[origins])
    listing = Listing(table.settings, table.rule, origins, blocks, kept)

    F = model.regressors(listing.runs(kept), blocks[kept])
    region_root = root_of_sample(F, np.ones(len(F)))
    request = with_regular_region(request, region_root)
    selection = select_runs(request, listing, F, region_root, monitor)
    return Outcome(
        runs=listing.runs(selection.pairs),
        blocks=blocks[selection.pairs],
        criterion=request.criterion,
        value=selection.value,
        bound=selection.bound,
        region_root=region_root,
        region_sample=F,
        space=_space_around(table.settings[table.allowed], model.formula.columns, model.n_blocks),
        probes={},
        rule=None,
        choice=replace(selection.choice, fixed=list(selection.choice.candidates.columns)),
    )


def _space_around(settings: pd.DataFrame, names: list[Hashable], n_blocks: int) -> FactorSpace:
    """Return all combinations of the values that some columns hold.

    A table need not hold them all, and the model need not be defined at the others. So the space
    has a rule that allows none, under which an undefined term is no error.
    """
    typed = type_columns(settings, names)
    factors: dict[Hashable, Axis] = {name: Levels(typed[name].unique()) for name in names}
    return FactorSpace(factors, NOTHING_ALLOWED, n_blocks)
