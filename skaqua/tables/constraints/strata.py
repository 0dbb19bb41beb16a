"""`Strata`: so many rows from each stratum."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.errors import MAX_FREE_SHARES
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_whole, require
from skaqua.core.problem.limits import LIMIT_TOLERANCE, Limits
from skaqua.core.warning import warn
from skaqua.tables.constraints.base import (
    ColumnBlock,
    Constraint,
    Context,
    Masks,
    Sizes,
    Tally,
    check_column,
)
from skaqua.tables.constraints.counts import CountBlock, ShareBlock, Stratification
from skaqua.tables.io.faults import ColumnError, Fault
from skaqua.tables.io.labels import Labels, crossed, in_order, spelling, warn_of_near_twins
from skaqua.tables.io.table import Table, as_keys, nearest

_VALID_COUNTS = (
    "an integer, 0 or more, or a pair (low, high) with None for an open side, a dict of those, "
    "or 'proportional'"
)
_ANY_COUNT = (0, None)


def is_proportional(count: object) -> bool:
    """Tell whether a count per stratum, which may be of any type, is "proportional"."""
    return isinstance(count, str) and count == "proportional"


def _is_count_or_none(limit: Any) -> bool:
    return limit is None or (is_whole(limit) and limit >= 0)


def count_limits(count: Any) -> tuple[float, float]:
    """Turn one count, or a pair of them, into a lower and an upper limit."""
    pair = count if isinstance(count, tuple | list) else (count, count)
    is_valid = count is not None and len(pair) == 2 and all(map(_is_count_or_none, pair))
    require(is_valid, "A count per_stratum", _VALID_COUNTS, count)
    low = 0 if pair[0] is None else round(pair[0])
    high = np.inf if pair[1] is None else round(pair[1])
    require(low <= high, "A count per_stratum", "a pair with low <= high", count)
    return low, high


@dataclass(frozen=True)
class Strata(Constraint):
    """Limit the number of rows from each stratum.

    Parameters
    ----------
    by : column or list of columns
        Each combination of their values that occurs is a stratum.
    count : int, (low, high), dict or "proportional", default="proportional"
        An exact count, or a range with None for no limit. A dict gives either by category (a
        tuple, for several columns) and leaves other strata free. "proportional" gives each
        stratum the floor or the ceiling of its share.
    """

    by: Any
    count: Any = "proportional"

    reads_labels = True

    def __post_init__(self) -> None:
        keys = self.reads()
        require(len(keys) > 0, "strata", "a column or a list of columns", self.by)
        for key in keys:
            check_column(key, "strata")
        if isinstance(self.count, pd.Series):
            object.__setattr__(self, "count", self.count.to_dict())
        if isinstance(self.count, Mapping):
            for count in self.count.values():
                count_limits(count)
        elif not self.is_proportional:
            count_limits(self.count)

    @property
    def is_proportional(self) -> bool:
        return is_proportional(self.count)

    @property
    def follows_weights(self) -> bool:
        return self.is_proportional

    @property
    def _column(self) -> str:
        return ", ".join(map(str, self.reads()))

    @property
    def _title(self) -> str:
        count = "counts" if isinstance(self.count, Mapping) else repr(self.count)
        return f"{count} per stratum of {shown(self._column)}"

    def reads(self) -> list[Hashable]:
        return as_keys(self.by)

    def read(self, table: Table, position: int, parameter: str) -> Labels:
        return table.labels(position)

    def combine(self, columns: list[Labels], owner: Array | None) -> Labels:
        strata = crossed(columns)
        if owner is not None:
            _check_groups_are_whole(strata, owner, self._column)
        return strata

    def tally(self, values: Labels, masks: Masks) -> Tally:
        """Count the selectable and the required rows of each category that a complete row has.

        The third figure is the weight of the selectable ones.
        """
        masks = masks.firsts()
        counts = np.zeros((len(values.levels), 3))
        counts[:, 0] = values.counts(masks.selectable)
        if masks.required is not None:
            counts[:, 1] = values.counts(masks.required)
        counts[:, 2] = values.counts(masks.selectable, masks.weights)
        present = np.flatnonzero(values.counts(masks.complete))
        return {values.levels[code]: counts[code] for code in present}

    def population(self, reference: Table) -> Tally | None:
        """Count the reference's rows in each category, if it has the columns and they matter."""
        if not self.is_proportional:
            return None
        try:
            positions = [reference.locate(key, "strata") for key in self.reads()]
        except ValueError:
            return None
        strata = crossed([reference.labels(position) for position in positions])
        return dict(zip(strata.levels, strata.counts(None), strict=True))

    def sizes(self, context: Context) -> Sizes:
        strata = self._stratification(context)
        warn_of_near_twins(self._column, strata.categories)
        if self.is_proportional:
            _check_population(context.population, strata)
            return Sizes()
        return self._count_block(strata, _given_limits(self.count, strata)).allowed_sizes()

    def blocks(self, context: Context) -> list[ColumnBlock]:
        strata = self._stratification(context)
        if not self.is_proportional:
            limits = _given_limits(self.count, strata)
        elif context.size is not None:
            limits = _proportional_limits(context.size, strata)
        else:
            return [self._share_block(strata)]
        block = self._count_block(strata, limits)
        block.check_size(context.size, context.size_title)
        return [block]

    def _stratification(self, context: Context) -> Stratification:
        categories = in_order(context.tally)
        tallies = np.array([context.tally[category] for category in categories])
        counts = tallies[:, :2].astype(int)
        n_population = tallies[:, 2]
        if context.population is not None:
            by_spelling = {spelling(key): count for key, count in context.population.items()}
            n_population = np.array([by_spelling.get(spelling(each), 0) for each in categories])
        return Stratification(
            column=self._column,
            categories=categories,
            n_selectable=counts[:, 0],
            n_required=counts[:, 1],
            n_population=n_population,
            replicates=context.replicates,
        )

    def _count_block(self, strata: Stratification, limits: Limits) -> CountBlock:
        return CountBlock(
            self._title,
            limits,
            lines=strata.lines(),
            n_strata=len(strata),
            stratification=strata,
            follows_size=self.is_proportional,
        )

    def _share_block(self, strata: Stratification) -> ShareBlock:
        if len(strata) > MAX_FREE_SHARES:
            raise ValueError(
                f"Proportional counts for more than {MAX_FREE_SHARES} strata need a fixed size, "
                f"and {shown(self._column)} has {len(strata):,}. Give n_samples."
            )
        # A count must differ from its share by less than 1. Of n rows, that difference is a
        # multiple of 1 / n, so a limit half such a step below 1 says the same.
        reach = np.full(
            len(strata), 1 - 0.5 / max(strata.n_population.sum(), strata.n_selectable.sum())
        )
        limits = Limits(-reach, reach)
        return ShareBlock(self._title, limits, lines=strata.lines(), stratification=strata)


def _check_groups_are_whole(strata: Labels, owner: Array, column: str) -> None:
    """Refuse a group whose rows lie in more than one stratum."""
    codes = strata.codes
    owner_codes = codes[owner]
    strays = np.flatnonzero((codes != owner_codes) & (codes >= 0) & (owner_codes >= 0))
    if len(strays) == 0:
        return
    row = strays[0]
    first = shown(strata.levels[owner_codes[row]])
    second = shown(strata.levels[codes[row]])
    detail = f"The group of row {row} has both {first} and {second} in {shown(column)}."
    raise ColumnError(Fault(column, detail, "Strata count groups, so give each group one stratum."))


def _check_population(population: Tally | None, strata: Stratification) -> None:
    """Warn of a reference's rows in strata that X lacks, and refuse it if it has no others."""
    if population is None:
        return
    n_matched = strata.n_population.sum()
    if n_matched == 0:
        raise ValueError(
            f"The reference and X have no category of {shown(strata.column)} in common, so the "
            "strata cannot follow the reference's shares."
        )
    n_unmatched = sum(population.values()) - n_matched
    if n_unmatched > 0:
        warn(
            f"{n_unmatched:,} rows of the reference are in categories of {shown(strata.column)} "
            "that X lacks. The strata follow the shares of its other rows."
        )


def _proportional_limits(size: int, strata: Stratification) -> Limits:
    """Return the floor and the ceiling of each stratum's share."""
    shares = strata.n_population * size / strata.n_population.sum()
    # Fractional weights leave a whole share a rounding error away from itself.
    is_whole_share = np.isclose(shares, np.round(shares), rtol=LIMIT_TOLERANCE, atol=0)
    shares = np.where(is_whole_share, np.round(shares), shares)
    return Limits(np.floor(shares), np.ceil(shares))


def _given_limits(count: Any, strata: Stratification) -> Limits:
    """Return each stratum's limits, from one count for all or from a count for each category."""
    if isinstance(count, Mapping):
        counts = _match_categories(count, strata)
        pairs = [count_limits(counts.get(category, _ANY_COUNT)) for category in strata.categories]
    else:
        pairs = [count_limits(count)] * len(strata)
    low, high = np.array(pairs, dtype=float).T.copy()
    return Limits(low, high)


def _match_categories(counts: Mapping[Any, Any], strata: Stratification) -> Mapping[Any, Any]:
    """Key the user's counts by the table's own categories, which may be of another type.

    A category that the table lacks is dropped if no row of it is needed. It may be misspelt, so a
    warning names it if some stratum is left with no count.
    """
    categories = set(strata.categories)
    if categories.issuperset(counts):
        return counts
    by_spelling = {spelling(category): category for category in strata.categories}
    matched = {}
    absent = []
    for key, count in counts.items():
        if key in categories:
            matched[key] = count
        elif spelling(key) in by_spelling:
            matched[by_spelling[spelling(key)]] = count
        else:
            absent.append(key)

    has_free_strata = len(matched) < len(strata)
    for key in absent:
        message = (
            f"The counts per_stratum name the stratum {shown(key)}, which no usable row has in "
            f"{shown(strata.column)}. {nearest(key, strata.categories)}"
        )
        least, _ = count_limits(counts[key])
        if least > 0:
            raise ValueError(message)
        if has_free_strata:
            warn(message)
    return matched
