"""An experiment as it was asked for: its space, its model, its blocks and its earlier runs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.core.options import is_integer, require
from skaqua.designs.factors import (
    FINE_LEVELS,
    Continuous,
    Model,
    as_levels,
    grid_levels,
    product_space,
    settings_at,
)
from skaqua.solvers.search.coordinates import ProductSpace
from skaqua.tables.constraints.parameters import NamedConstraint
from skaqua.tables.features.formulas import parse
from skaqua.tables.io.table import Table

BLOCK = "block"
_REFERENCE_ROWS = 420  # on which transforms such as poly() are fitted: each fine level 20 times


def block_sizes(blocks: Any, size: int | None) -> list[int]:
    """Return each block's number of runs. There are none without blocks."""
    if blocks is None:
        return []
    if is_integer(blocks):
        require(
            size is not None and 1 <= blocks <= size, "blocks", "from 1 to a given size", blocks
        )
        return [len(each) for each in np.array_split(range(size or 0), blocks)]
    valid = np.ndim(blocks) == 1 and len(blocks) and all(is_integer(n) and n > 0 for n in blocks)
    require(valid, "blocks", "a number of blocks, or a list of their sizes", blocks)
    require(size in (None, sum(blocks)), "size", f"the sum of the blocks, {sum(blocks)}", size)
    return [int(n) for n in blocks]


@dataclass(frozen=True)
class Layout:
    """The space is every combination of `levels`, or else the rows of `allowed`."""

    model: Model
    levels: dict[Hashable, Any]
    allowed: pd.DataFrame | None
    continuous: dict[Hashable, Continuous]
    limited: set[Hashable]
    """The factors that a constraint reads."""
    blocks: list[int]
    existing: pd.DataFrame | None

    @cached_property
    def _earlier_blocks(self) -> Array:
        """Number the earlier runs' blocks. They are one of their own unless a column says more."""
        if self.existing is None or not self.blocks:
            return np.zeros(0, dtype=int)
        return pd.factorize(
            self.existing.get(BLOCK, pd.Series(0, self.existing.index)), use_na_sentinel=False
        )[0]

    @cached_property
    def _dummies(self) -> Array:
        """The regressors of each new block and then each earlier one. The first is the baseline."""
        return np.eye(max(len(self.blocks), 1) + self._earlier_blocks.max(initial=-1) + 1)[:, 1:]

    @property
    def names(self) -> list[str]:
        new = [f"{BLOCK}={j + 1}" for j in range(1, len(self.blocks))]
        n_earlier = self._dummies.shape[1] - len(new)
        return [*self.model.names, *new, *(f"earlier {BLOCK}={j + 1}" for j in range(n_earlier))]

    def regressors(self, runs: pd.DataFrame) -> Array:
        """Return the regressors of new runs, whose blocks are numbered from 1."""
        blocks = runs[BLOCK].to_numpy() - 1 if self.blocks else np.zeros(len(runs), dtype=int)
        return np.hstack([self.model(runs), self._dummies[blocks]])

    @cached_property
    def prior(self) -> Array | None:
        if self.existing is None:
            return None
        blocks = (
            len(self.blocks) + self._earlier_blocks
            if self.blocks
            else np.zeros(len(self.existing), dtype=int)
        )
        F = np.hstack([self.model(self.existing), self._dummies[blocks]])
        return F.T @ F

    def settings(self, codes: Array) -> pd.DataFrame:
        """Return the runs with these level numbers, of which the last is the block's."""
        runs = settings_at(self.levels, codes)
        return runs.assign(**{BLOCK: codes[:, -1] + 1}) if self.blocks else runs

    def space(self, averaging: bool = False) -> ProductSpace:
        """Return the combinations of levels and blocks, or else midpoints to average over."""
        levels = dict(self.levels)
        for name, factor in self.continuous.items() if averaging else ():
            edges = np.linspace(factor.low, factor.high, FINE_LEVELS + 1)
            levels[name] = (edges[1:] + edges[:-1]) / 2
        own, count = product_space(self.model, levels), max(len(self.blocks), 1)
        dummies = self._dummies[:count]
        strides = np.zeros((len(levels) + 1, len(self.names)), dtype=int)
        strides[:-1, : len(own.offsets)], strides[-1, len(own.offsets) :] = own.strides, 1
        offsets = np.append(own.offsets, len(own.values) + count * np.arange(dummies.shape[1]))
        return ProductSpace(
            np.append(own.n_levels, count), np.append(own.values, dummies.T), offsets, strides
        )


def _from_factors(
    factors: Mapping[Hashable, Any], formula: str | None, limited: set[Hashable]
) -> Layout:
    continuous = {name: each for name, each in factors.items() if isinstance(each, Continuous)}
    fine = {
        name: np.linspace(each.low, each.high, FINE_LEVELS)
        if name in continuous
        else as_levels(name, each)
        for name, each in factors.items()
    }
    rng, rows = np.random.default_rng(0), max(_REFERENCE_ROWS, *map(len, fine.values()))
    codes = np.column_stack([rng.permutation(rows) % len(each) for each in fine.values()])
    model = Model.fit(formula, settings_at(fine, codes), list(fine))
    coarse = {name: grid_levels(model, fine, name, name in limited) for name in continuous}
    return Layout(model, fine | coarse, None, continuous, limited, [], None)


def _from_table(
    table: Table, formula: str | None, constraints: tuple[NamedConstraint, ...]
) -> Layout:
    allowed = table.container.to_pandas().reset_index(drop=True)
    amounts = (each for each in constraints if not each.constraint.reads_labels)
    reserved = table.locate_all(
        [(key, each.parameter) for each in amounts for key in each.constraint.reads()]
    )
    free = [name for j, name in enumerate(allowed) if j not in reserved]
    used = free if formula is None else parse(formula, list(allowed), free)[1]
    if gaps := [name for name in used if allowed[name].isna().any()]:
        raise ValueError(f"The allowed settings have missing values in {shown(gaps)}.")
    typed = allowed.copy()
    for name in used:
        if allowed[name].dtype.kind not in "biuf":
            typed[name] = pd.Categorical(allowed[name]).remove_unused_categories()
    return Layout(Model.fit(formula, typed, free), {}, allowed, {}, set(), [], None)


def lay_out(
    factors: Any,
    formula: str | None,
    constraints: tuple[NamedConstraint, ...],
    blocks: list[int],
    existing: Any,
) -> Layout:
    """Check the description of an experiment."""
    if isinstance(factors, Mapping):
        require(len(factors), "factors", "a dict of at least one factor", factors)
        header = Table(pd.DataFrame(columns=[*factors, *([BLOCK] if blocks else [])]))
        limited = header.locate_all(
            [(key, each.parameter) for each in constraints for key in each.constraint.reads()]
        )
        layout = _from_factors(factors, formula, set(map(header.key, limited)))
    else:
        table = Table(factors) if hasattr(factors, "columns") else None
        require(
            table and table.n_rows,
            "factors",
            "a dict of factors, or a DataFrame of allowed settings",
            type(factors),
        )
        assert table is not None
        layout = _from_table(table, formula, constraints)
    if blocks and BLOCK in (layout.levels if layout.allowed is None else layout.allowed):
        raise ValueError(f"With blocks, no factor can be named {BLOCK!r}. Rename it.")
    if existing is not None:
        earlier = Table(existing)
        earlier.locate_all([(name, "The model, for existing,") for name in layout.model.aliases])
        existing = earlier.container.to_pandas().reset_index(drop=True) if earlier.n_rows else None
    return replace(layout, blocks=blocks, existing=existing)
