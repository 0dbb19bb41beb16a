"""What `design_experiment` was asked for, checked and with its model fitted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError
from skaqua.core.messages import shown
from skaqua.core.options import Options, is_integer, require
from skaqua.criteria import Criterion, Kiefer
from skaqua.designs.factors import Continuous, FactorSpace, Levels, as_factor
from skaqua.designs.model import BLOCK, Model
from skaqua.designs.rules import Rule, as_rule
from skaqua.tables.constraints.parameters import NamedConstraint
from skaqua.tables.features.terms import ParsedFormula, parse_formula
from skaqua.tables.io.table import Table

# Transforms such as poly() are fitted to so many even values of a continuous factor, each of which
# occurs equally often among the rows.
REFERENCE_VALUES = 21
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
    constraints : tuple of NamedConstraint
    options : Options
    """

    model: Model
    size: int | None
    criterion: Criterion
    constraints: tuple[NamedConstraint, ...]
    options: Options

    @property
    def is_determinant(self) -> bool:
        """Whether the criterion is D, which needs no average and keeps to the curves' supports."""
        return self.criterion == Kiefer(0)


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
    if is_integer(blocks):
        valid = size is not None and 1 <= blocks <= size
        require(valid, "blocks", "from 1 to a given size", blocks)
        return [len(each) for each in np.array_split(range(size or 0), blocks)]
    is_list = np.ndim(blocks) == 1 and len(blocks) > 0
    valid = is_list and all(is_integer(each) and each > 0 for each in blocks)
    require(valid, "blocks", "a number of blocks, or a list of their sizes", blocks)
    require(size in (None, sum(blocks)), "size", f"the sum of the blocks, {sum(blocks)}", size)
    return [int(each) for each in blocks]


def read_factors(
    factors: Mapping[Hashable, Any],
    formula: str | None,
    where: Any,
    blocks: list[int],
    existing: Any,
) -> tuple[FactorSpace, Model]:
    """Check a dict of factors, and fit the model to their ranges and levels."""
    require(len(factors) > 0, "factors", "a dict of at least one factor", factors)
    names = list(factors)
    _check_block_name(names, blocks)
    checked = {name: as_factor(name, given) for name, given in factors.items()}
    space = FactorSpace(checked, as_rule(where, names), n_blocks=max(len(blocks), 1))
    parsed = _parse(formula, names, default_factors=names)
    earlier = _read_existing(existing, parsed)
    settings = _reference_settings(checked)
    if space.rule is not None:
        space.rule.warn_of_unknown_levels(settings)
    return space, Model.fit(parsed, settings, blocks, earlier)


def _reference_settings(factors: Mapping[Hashable, Continuous | Levels]) -> pd.DataFrame:
    """Return settings in which every factor takes all its levels, or covers its range."""
    levels: dict[Hashable, Levels] = {}
    for name, factor in factors.items():
        if isinstance(factor, Continuous):
            levels[name] = np.linspace(factor.low, factor.high, REFERENCE_VALUES)
        else:
            levels[name] = factor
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
    existing: Any,
    constraints: Sequence[NamedConstraint],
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
    reserved = locate_columns(table, amounts)
    parsed = _parse(formula, names, [name for j, name in enumerate(names) if j not in reserved])
    typed = type_columns(settings[allowed], list(parsed.variables))
    model = Model.fit(parsed, typed, blocks, _read_existing(existing, parsed))
    return SettingsTable(settings, rule, allowed), model


def locate_columns(table: Table, constraints: Sequence[NamedConstraint]) -> list[int]:
    """Return the positions of the columns that some constraints read."""
    keys = [(key, each.parameter) for each in constraints for key in each.constraint.reads()]
    return list(table.locate_all(keys))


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


def _read_existing(existing: Any, formula: ParsedFormula) -> pd.DataFrame | None:
    if existing is None:
        return None
    expected = "a table of runs, such as plan.runs"
    require(not hasattr(existing, "criterion_value"), "existing", expected, type(existing))
    table = Table(existing)
    table.locate_all([(name, "The model, for existing,") for name in formula.variables])
    if table.n_rows == 0:
        return None
    return table.container.to_pandas().reset_index(drop=True)
