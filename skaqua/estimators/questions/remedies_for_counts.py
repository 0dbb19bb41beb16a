"""The least change of the size and the quotas that lets rows be selected, whatever they cost."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from skaqua.tables.constraints.size import UpTo, choose_size
from skaqua.tables.constraints.strata import Strata, count_limits
from skaqua.tables.reading.settings import Settings


class _Dial(NamedTuple):
    """One side of one count of the `Strata` at a position among the constraints."""

    position: int
    category: Hashable
    is_upper: bool


_Values = dict[_Dial, int]
"""The dials that are not as the user set them."""


def _counts(strata: Any) -> dict[Hashable, Any]:
    """Return the counts by category. One count for all has the category None."""
    return dict(strata.count) if isinstance(strata.count, Mapping) else {None: strata.count}


def _nearest(works: Callable[[int], bool], good: int, wanted: int) -> int:
    """Bisect for the number nearest to the wanted one that works, from one that does."""
    if works(wanted):
        return wanted
    while abs(wanted - good) > 1:
        middle = (wanted + good) // 2
        good, wanted = (middle, wanted) if works(middle) else (good, middle)
    return good


@dataclass(frozen=True)
class CountSearch:
    """Lifts as few of the size and the quotas as it must, and restores them as far as it can.

    Attributes
    ----------
    settings : Settings
    n_units : int
        How many rows or groups can be selected.
    can_state : callable
        Whether some settings pass the checks that need no search.
    find_size : callable
        The size of some selection that the counts of some settings allow, or None.
    """

    settings: Settings
    n_units: int
    can_state: Callable[[Settings], bool]
    find_size: Callable[[Settings], int | None]

    def run(self) -> Settings | None:
        """Return the settings with looser counts, or None if no counts help."""
        constraints = self.settings.constraints
        quotas = [k for k, each in enumerate(constraints) if isinstance(each.constraint, Strata)]
        # None stands for the size.
        choices = quotas if self.settings.n_samples == "auto" else [None, *quotas]
        for n_lifted in range(len(choices) + 1):
            for lifted in combinations(choices, n_lifted):
                found = self._try([k for k in lifted if k is not None], None in lifted)
                if found is not None:
                    return found
        return None

    def _try(self, positions: list[int], lifts_size: bool) -> Settings | None:
        base = self.settings
        if lifts_size:
            base = replace(base, n_samples=UpTo(self.n_units))
        values: _Values = {}
        for position in positions:
            strata: Any = base.constraints[position].constraint
            if strata.is_proportional:
                base = base.with_constraint(position, replace(strata, count=(0, None)))
                continue
            for category, count in _counts(strata).items():
                values[_Dial(position, category, False)] = 0
                if count_limits(count)[1] < self.n_units:
                    values[_Dial(position, category, True)] = self.n_units
        if not self._works(_turned(base, values)):
            return None
        settings = _turned(base, self._restore(base, values, list(values)))
        return self._restore_size(settings) if lifts_size else settings

    def _works(self, settings: Settings) -> bool:
        return self.find_size(settings) is not None

    def _approach(self, at: Callable[[int], Settings], good: int, wanted: int) -> int:
        """Go as near as works. The checks that need no search are quick, and often decide."""
        wanted = _nearest(lambda number: self.can_state(at(number)), good, wanted)
        return _nearest(lambda number: self._works(at(number)), good, wanted)

    def _restore(self, base: Settings, values: _Values, dials: list[_Dial]) -> _Values:
        """Turn some dials back: all at once, or else half of them at a time."""
        others = {dial: value for dial, value in values.items() if dial not in dials}
        if not dials or self._works(_turned(base, others)):
            return others
        if len(dials) > 1:
            half = len(dials) // 2
            return self._restore(base, self._restore(base, values, dials[:half]), dials[half:])
        (dial,) = dials
        count = _counts(base.constraints[dial.position].constraint)[dial.category]
        wanted = int(count_limits(count)[dial.is_upper])
        value = self._approach(lambda k: _turned(base, others | {dial: k}), values[dial], wanted)
        return others | {dial: value}

    def _restore_size(self, settings: Settings) -> Settings | None:
        good = self.find_size(settings)
        wanted = choose_size(self.settings.n_samples, [], self.n_units, 0, 0)
        if good is None or wanted is None:
            return None
        size = self._approach(lambda k: replace(settings, n_samples=k), good, wanted)
        return replace(settings, n_samples=size)


def _turned(settings: Settings, values: _Values) -> Settings:
    """Return the settings with some dials at other values."""
    for dial, value in values.items():
        strata: Any = settings.constraints[dial.position].constraint
        counts = _counts(strata)
        low, high = count_limits(counts[dial.category])
        low, high = (low, value) if dial.is_upper else (value, high)
        counts[dial.category] = (int(low), None if np.isinf(high) else int(high))
        count = counts if isinstance(strata.count, Mapping) else counts[None]
        settings = settings.with_constraint(dial.position, replace(strata, count=count))
    return settings
