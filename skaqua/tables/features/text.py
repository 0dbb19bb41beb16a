"""Catching text that would be misread as categories."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.errors import MAX_PARAMETERS

_CURRENCY = r"(?:[$€£¥₹]|USD|EUR|GBP|CHF)?\s*"
_DIGITS = r"(?:\d[\d,.'’_\s]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+−(]?\s*{_CURRENCY}[-+−]?{_DIGITS}\s*%?{_CURRENCY}[-)]?")
_DATE = re.compile(r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-\d\d)(?:[T ]\d.*)?")
_ROW_NUMBER = re.compile(r"(?:.*[_ ])?(?:id|index|idx)|rownames|unnamed: \d+", re.IGNORECASE)


def check_text_feature(name: Hashable, levels: list[Any], n_rows: int, declared: bool) -> None:
    """Refuse to dummy-code numbers, dates, IDs or free text.

    A column whose dtype is categorical is `declared`, and is not searched for numbers or dates.
    """
    texts = [] if declared else [str(level).strip() for level in levels[:1000]]
    for pattern, what, cure in (
        (_DATE, "dates", "to_datetime"),
        (_NUMBER, "numbers", "to_numeric"),
    ):
        matches = [text for text in texts if pattern.fullmatch(text)]
        if 2 * len(matches) > len(texts):
            raise ValueError(
                f"Column {name!r} holds {what} stored as text, such as {matches[0]!r}. Convert it "
                f"with pandas.{cure}, or with astype('category') if these are labels."
            )
    if len(levels) > MAX_PARAMETERS or (len(levels) > 20 and 2 * len(levels) > n_rows):
        raise ValueError(
            f"Column {name!r} has {len(levels):,} distinct values in {n_rows:,} rows, like an ID "
            "or free text, and each would become a parameter. Leave it out with features=[...]."
        )


def looks_like_row_numbers(name: Hashable, values: Array) -> bool:
    """Tell whether a column of integers is named like an ID and has no value twice."""
    named = isinstance(name, str) and _ROW_NUMBER.fullmatch(name) and values.dtype.kind in "iu"
    return bool(named) and len(np.unique(values)) == len(values) > 20
