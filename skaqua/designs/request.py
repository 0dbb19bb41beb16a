"""What `design_experiment` was asked for, checked and with its model fitted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.errors import InfeasibleError, check_dense
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import Options, is_whole, require
from skaqua.criteria import Criterion, IOptimal, Kiefer
from skaqua.designs.constraints import PlanConstraint
from skaqua.designs.factors import REFERENCE_VALUES, Axis, FactorSpace, as_axis
from skaqua.designs.model import BLOCK, Model, check_block_count
from skaqua.designs.rules import Rule, as_rule
from skaqua.tables.features.formulas.terms import ParsedFormula, parse_formula
from skaqua.tables.io.table import Table

# Each reference value of a continuous factor occurs equally often among so many rows.
REFERENCE_ROWS = 20 * REFERENCE_VALUES


@dataclass(frozen=True)
class Request:
    """All of a request but its factors.

    Attributes
    ----------
    model : Model
    size : int or None
        None leaves it to the constraints.
    criterion : Criterion
        Any table that it holds has been turned into regressors.
    constraints : tuple of PlanConstraint
    options : Options
    """

    model: Model
    size: int | None
    criterion: Criterion
    constraints: tuple[PlanConstraint, ...]
    options: Options

    @property
    def is_determinant(self) -> bool:
        """Whether the criterion is D, which needs no average and keeps to the curves' supports."""
        return self.criterion == Kiefer(0)

    @property
    def has_own_region(self) -> bool:
        """Whether the criterion is "I" over a region or a moment matrix that the user gave."""
        return type(self.criterion) is IOptimal and not _is_plain_i(self.criterion)


def _is_plain_i(criterion: Criterion) -> bool:
    return type(criterion) is IOptimal and criterion.region is None and criterion.moments is None


def ignores_origin(criterion: Criterion) -> bool:
    """Tell whether a criterion keeps its value under a change of basis with determinant 1."""
    # An experiment's region is a table of settings, whose regressors change with the others.
    return criterion == Kiefer(0) or (type(criterion) is IOptimal and criterion.moments is None)


def check_run_count(size: int, n_factors: int, model: Model) -> None:
    """Refuse a plan whose runs and their regressors could not be held."""
    check_dense(int(size), n_factors + len(model.names), "A plan with a row for each run")


@dataclass(frozen=True)
class SettingsTable:
    """A user's table of settings, with a mask of those that the rule allows."""

    settings: pd.DataFrame
    rule: Rule | None
    allowed: Array


def block_sizes(blocks: Any, size: int | None) -> list[int]:
    """Return each block's number of runs. There are none without blocks."""
    if blocks is None:
        return []
    if is_whole(blocks):
        blocks = round(blocks)
        valid = size is not None and 1 <= blocks <= size
        require(valid, "blocks", "from 1 to a given size", blocks)
        check_block_count(blocks)
        least, n_larger = divmod(size or 0, blocks)
        return [least + 1] * n_larger + [least] * (blocks - n_larger)
    is_list = np.ndim(blocks) == 1 and len(blocks) > 0
    valid = is_list and all(is_whole(each) and each > 0 for each in blocks)
    require(valid, "blocks", "a number of blocks, or a list of their sizes", blocks)
    sizes = [round(each) for each in blocks]
    require(size in (None, sum(sizes)), "size", f"the sum of the blocks, {sum(sizes)}", size)
    return sizes


def read_factors(
    factors: Mapping[Hashable, Any],
    formula: str | None,
    where: Any,
    blocks: list[int],
    existing: pd.DataFrame | None,
) -> tuple[FactorSpace, Model]:
    """Check a dict of factors, and fit the model to their ranges and levels."""
    require(len(factors) > 0, "factors", "a dict of at least one factor", factors)
    names = list(factors)
    _check_block_name(names, blocks)
    checked = {name: as_axis(name, given) for name, given in factors.items()}
    space = FactorSpace(checked, as_rule(where, names), n_blocks=max(len(blocks), 1))
    parsed = _parse(formula, names, default_factors=names)
    _check_existing(existing, parsed)
    settings = _reference_settings(checked)
    if space.rule is not None:
        space.rule.warn_of_unknown_levels(settings)
    return space, Model.fit(parsed, settings, blocks, existing)


def _reference_settings(factors: Mapping[Hashable, Axis]) -> pd.DataFrame:
    """Return settings in which every factor takes all its levels, or covers its range."""
    levels = {name: axis.settings(axis.reference_coordinates()) for name, axis in factors.items()}
    n_rows = max(REFERENCE_ROWS, *map(len, levels.values()))
    # The model must not depend on the user's random_state.
    rng = np.random.default_rng(0)
    columns = {name: own[rng.permutation(n_rows) % len(own)] for name, own in levels.items()}
    return pd.DataFrame(columns)


def read_table(
    factors: Any,
    formula: str | None,
    where: Any,
    blocks: list[int],
    existing: pd.DataFrame | None,
    constraints: Sequence[PlanConstraint],
) -> tuple[SettingsTable, Model]:
    """Check a table of settings, and fit the model to those that the rule allows."""
    expected = "a dict of factors, or a DataFrame of allowed settings"
    require(hasattr(factors, "columns"), "factors", expected, type(factors))
    table = Table(factors)
    require(table.n_rows > 0, "factors", expected, "a table with no rows")
    settings = table.container.to_pandas().reset_index(drop=True)
    names = list(settings.columns)
    _check_block_name(names, blocks)

    rule = as_rule(where, names)
    allowed = np.ones(len(settings), dtype=bool)
    if rule is not None:
        rule.warn_of_unknown_levels(settings)
        allowed = rule.allows(settings)
    if not allowed.any():
        raise InfeasibleError(f"The rule {rule} allows none of the {len(settings):,} settings.")

    # A cost or a flag is no factor, unless the formula names it.
    amounts = [each for each in constraints if not each.constraint.reads_labels]
    reserved = {j for each in amounts for j in each.locate(table)}
    parsed = _parse(formula, names, [name for j, name in enumerate(names) if j not in reserved])
    typed = type_columns(settings[allowed], list(parsed.variables))
    _check_existing(existing, parsed)
    model = Model.fit(parsed, typed, blocks, existing)
    return SettingsTable(settings, rule, allowed), model


def type_columns(settings: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    """Return some columns as numbers, bools or categoricals with no unused category."""
    incomplete = [name for name in names if settings[name].isna().any()]
    if incomplete:
        raise ValueError(f"The allowed settings have missing values in {shown(incomplete)}.")
    columns = {}
    for name in names:
        if settings[name].dtype.kind in "biuf":
            columns[name] = settings[name].to_numpy()
        else:
            columns[name] = pd.Categorical(settings[name]).remove_unused_categories()
    return pd.DataFrame(columns, index=pd.RangeIndex(len(settings)))


def _parse(formula: Any, names: list[Hashable], default_factors: list[Hashable]) -> ParsedFormula:
    if formula is None:
        formula = "~ ." if default_factors else "~ 1"
    require(isinstance(formula, str), "model", "a formula such as '~ a + b', or None", formula)
    return parse_formula(formula, names, default_factors)


def _check_block_name(names: list[Hashable], blocks: list[int]) -> None:
    if blocks and BLOCK in names:
        raise ValueError(f"With blocks, no factor can be named {BLOCK!r}. Rename it.")


def read_existing(existing: Any) -> pd.DataFrame | None:
    """Check the earlier runs. Return None if there are none."""
    if existing is None:
        return None
    expected = "a table of runs, such as plan.runs"
    require(not hasattr(existing, "criterion_value"), "existing", expected, type(existing))
    table = Table(existing)
    if table.n_rows == 0:
        return None
    return table.container.to_pandas().reset_index(drop=True)


def _check_existing(existing: pd.DataFrame | None, formula: ParsedFormula) -> None:
    if existing is not None:
        keys = [(name, "The model, for existing,") for name in formula.variables]
        Table(existing).locate_all(keys)
