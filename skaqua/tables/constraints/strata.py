"""`Strata`: so many rows from each stratum."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.errors import MAX_FREE_SHARES, InfeasibleError
from skaqua.core.feasible import Usage
from skaqua.core.limits import Limits
from skaqua.core.messages import shown
from skaqua.core.options import is_integer, require
from skaqua.tables.constraints import base
from skaqua.tables.constraints.base import ColumnBlock, Context, RowFunction
from skaqua.tables.io.faults import ColumnError, Fault
from skaqua.tables.io.labels import Labels, crossed, in_order, spelling, warn_of_near_twins
from skaqua.tables.io.table import Table, as_keys, nearest

_COUNT = "an integer, 0 or more, or a pair (low, high) with None for an open side"


def count_limits(count: Any) -> tuple[float, float]:
    """Turn one count, or a pair of them, into a lower and an upper limit."""
    pair = count if isinstance(count, tuple | list) else (count, count)
    valid = count is not None and len(pair) == 2
    valid = valid and all(end is None or (is_integer(end) and end >= 0) for end in pair)
    require(valid, "A count per_stratum", f"{_COUNT}, a dict of those, or 'proportional'", count)
    low, high = pair[0] or 0, np.inf if pair[1] is None else pair[1]
    require(low <= high, "A count per_stratum", "a pair with low <= high", count)
    return low, high


@dataclass(frozen=True, eq=False, kw_only=True)
class _CountBlock(ColumnBlock):
    labels: list[Any]
    sizes: Array
    """Each stratum's selectable rows."""
    required: Array

    is_sparse = counts_rows = True

    def strata(self, values: Labels) -> RowFunction:
        lookup = values.lookup(self.labels)
        return lambda rows, k: lookup[values.codes[rows]]

    def coefficients(self, values: Labels) -> RowFunction:
        strata, width = self.strata(values), len(self.labels)
        return lambda rows, k: sparse.csr_array(
            (np.ones(k), strata(rows, k), np.arange(k + 1)), shape=(k, width)
        )

    def check(self, column: str, size: int | None, size_title: str) -> base.Sizes:
        """Refuse counts that cannot be met, and return the sizes that they allow."""
        low, high, title = self.limits.low, self.limits.high, self.name
        if len(short := np.flatnonzero(self.sizes < low)):
            j = short[np.argmin(self.sizes[short])]
            raise InfeasibleError(
                f"Stratum {shown(self.labels[j])} of {shown(column)} has {self.sizes[j]:,} usable "
                f"rows, but per_stratum asks for {low[j]:,.0f} ({len(short):,} of the {len(low):,} "
                f"strata are too small). Lower the count, or give a range such as "
                f"({self.sizes[j]}, {low[j]:.0f})."
            )
        if len(full := np.flatnonzero(self.required > high)):
            j = full[0]
            raise InfeasibleError(
                f"Include names {self.required[j]:,} rows of stratum {shown(self.labels[j])}, but "
                f"{title} allows {high[j]:,.0f}."
            )
        least, most = np.maximum(low, self.required).sum(), np.minimum(high, self.sizes).sum()
        if not most:
            raise InfeasibleError(f"{title} allows no row at all.")
        if size is not None and not least <= size <= most:
            allowed = f"exactly {least:,.0f}" if least == most else f"{least:,.0f} to {most:,.0f}"
            raise InfeasibleError(
                f"{size_title} conflicts with {title}, which allows {allowed} rows in all. "
                "Change one of them, or use n_samples='auto'."
            )
        return base.Sizes(least, most, np.array_equal(low, high), bool(np.isfinite(high).all()))


class _ShareBlock(_CountBlock):
    """Proportional counts at a free size. Each differs from its share by less than 1."""

    is_sparse = False

    def coefficients(self, values: Labels) -> RowFunction:
        strata, shares = self.strata(values), self.sizes / self.sizes.sum()
        return lambda rows, k: (strata(rows, k)[:, None] == np.arange(len(shares))) - shares

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        shares = self.sizes * usage.counts.sum() / self.sizes.sum()
        return Limits(np.floor(shares), np.ceil(shares)), np.round(used + shares), duals


@dataclass(frozen=True)
class Strata(base.Constraint):
    """Limit the number of rows from each stratum.

    Parameters
    ----------
    by : column or list of columns
        Each combination of their values that occurs is a stratum.
    count : int, (low, high), dict or "proportional", default="proportional"
        An exact count, or a range with None for an open side. A dict gives either by label (a
        tuple, for several columns) and leaves other strata free. "proportional" gives each
        stratum the floor or the ceiling of its share.
    """

    by: Any
    count: Any = "proportional"

    reads_labels = True

    def __post_init__(self) -> None:
        require(len(as_keys(self.by)), "strata", "a column or a list of columns", self.by)
        for key in as_keys(self.by):
            base.check_column(key, "strata")
        if isinstance(self.count, pd.Series):
            object.__setattr__(self, "count", self.count.to_dict())
        if not self.is_proportional:
            for count in self.count.values() if isinstance(self.count, Mapping) else [self.count]:
                count_limits(count)

    @property
    def is_proportional(self) -> bool:
        return isinstance(self.count, str) and self.count == "proportional"

    @property
    def _column(self) -> str:
        return ", ".join(map(str, self.reads()))

    def reads(self) -> list[Hashable]:
        return as_keys(self.by)

    def read(self, table: Table, position: int, parameter: str) -> Labels:
        return table.labels(position)

    def combine(self, columns: list[Labels], owner: Array | None) -> Labels:
        labels = crossed(columns)
        if owner is not None:
            own, first = labels.codes, labels.codes[owner]
            if len(split := np.flatnonzero((own != first) & (own >= 0) & (first >= 0))):
                both = " and ".join(shown(labels.levels[each[split[0]]]) for each in (first, own))
                detail = f"The group of row {split[0]} has both {both} in {shown(self._column)}."
                fix = "Strata count groups, so give each group one label."
                raise ColumnError(Fault(self._column, detail, fix))
        return labels

    def tally(self, values: Labels, masks: base.Masks) -> base.Tally:
        """Count the selectable and the required rows of each label that a complete row has."""
        counts, masks = np.zeros((len(values.levels), 2), dtype=int), masks.firsts()
        counts[:, 0] = values.counts(masks.selectable)
        if masks.required is not None:
            counts[:, 1] = values.counts(masks.required)
        return {values.levels[j]: counts[j] for j in np.flatnonzero(values.counts(masks.complete))}

    def sizes(self, context: Context) -> base.Sizes:
        warn_of_near_twins(self._column, in_order(context.tally))
        if self.is_proportional:
            return base.Sizes()
        return self._block(context).check(self._column, None, "")

    def blocks(self, context: Context) -> list[ColumnBlock]:
        block = self._block(context)
        if block.n_strata:
            block.check(self._column, context.size, context.size_title)
        elif len(block.labels) > MAX_FREE_SHARES:
            raise ValueError(
                f"Proportional counts for more than {MAX_FREE_SHARES} strata need a fixed size, "
                f"and {shown(self._column)} has {len(block.labels):,}. Give n_samples."
            )
        return [block]

    def _block(self, context: Context) -> _CountBlock:
        count, column, labels = self.count, self._column, in_order(context.tally)
        sizes, required = np.array([context.tally[label] for label in labels]).T
        texts = (", ".join(map(str, v)) if isinstance(v, tuple) else v for v in labels)
        fields: dict[str, Any] = {
            "labels": labels,
            "sizes": sizes * context.replicates,
            "required": required,
        }
        fields["lines"] = [f"{column} = {text}" for text in texts]
        name = (
            f"{'counts' if isinstance(count, Mapping) else repr(count)} per stratum of "
            f"{shown(column)}"
        )
        if isinstance(count, Mapping):
            if any(label not in context.tally for label in count):
                spelt = {spelling(label): label for label in labels}
                count = {
                    k if k in context.tally else spelt.get(spelling(k), k): v
                    for k, v in count.items()
                }
            if unknown := [label for label in count if label not in context.tally]:
                raise ValueError(
                    f"The counts per_stratum name the label {shown(unknown[0])}, which no "
                    "usable row "
                    f"has in {shown(column)}. {nearest(unknown[0], labels)}"
                )
            pairs = [count_limits(count.get(label, (0, None))) for label in labels]
            limits = Limits(*np.array(pairs, dtype=float).T)
        elif not self.is_proportional:
            limits = Limits(*(np.full(len(labels), float(end)) for end in count_limits(count)))
        elif context.size is not None:
            shares, total = sizes * context.size, sizes.sum()
            limits = Limits(1.0 * (shares // total), 1.0 * -(-shares // total))
        else:
            reach = np.full(len(labels), 1 - 0.5 / sizes.sum())
            return _ShareBlock(name, Limits(-reach, reach), **fields)
        return _CountBlock(name, limits, n_strata=len(labels), **fields)
