"""The size of a selection: what `n_samples` may be, and what it comes to on a table."""

from dataclasses import dataclass
from typing import Any

from skaqua.core.options import is_integer, is_number, is_whole
from skaqua.tables.constraints.base import Sizes

# The size when nothing else sets it: a usual minimum for a regression.
DEFAULT_SIZE = 100

# A wide model gets more, by the usual rule of thumb.
ROWS_PER_PARAMETER = 10


@dataclass(frozen=True)
class UpTo:
    """What n_samples="auto" becomes if no selection of the default size is feasible."""

    most: int


def _is_count(n_samples: Any) -> bool:
    """Tell a number of rows from a share of them. The float 1.0 is a share."""
    return is_integer(n_samples) or (is_whole(n_samples) and round(n_samples) > 1)


def is_size(n_samples: Any) -> bool:
    """Tell whether a value is valid as `n_samples`."""
    if _is_count(n_samples):
        return n_samples >= 1
    if is_number(n_samples):
        return 0 < n_samples <= 1
    return isinstance(n_samples, UpTo) or n_samples == "auto"


def choose_size(
    n_samples: Any, allowed: list[Sizes], n_units: int, n_required: int, n_params: int
) -> int | None:
    """Return how many rows or groups to select, or None if the search is to decide that."""
    if isinstance(n_samples, UpTo):
        return None
    if _is_count(n_samples):
        return round(float(n_samples))
    if n_samples != "auto":
        return max(round(n_samples * n_units), 1)
    for sizes in allowed:
        if sizes.is_exact:
            return int(sizes.least)
    if any(sizes.is_capped for sizes in allowed):
        return None
    least = max([n_required, *(sizes.least for sizes in allowed)])
    most = min([n_units, *(sizes.most for sizes in allowed)])
    wanted = max(DEFAULT_SIZE, ROWS_PER_PARAMETER * n_params, least)
    return int(min(wanted, most))
