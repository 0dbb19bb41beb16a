"""The constraint report: each limit, how much of it is used, and what more of it would buy."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.problem import Limits, Usage
from skaqua.tables.request import Request
from skaqua.tables.restrictions import Restrictions, Side

Report = dict[str, list[Any]]
"""A report by column, in built-in types only, since it is pickled with the estimator."""

_COLUMNS = ("constraint", "min", "max", "used", "binding", "shadow_price")
_SUMMARY_STRATA = 8


def _lines(names: list[str], limits: Limits, used: Array, prices: Array) -> list[tuple[Any, ...]]:
    at_limit = np.isclose(used, limits.high, rtol=1e-9, atol=0)
    at_limit |= np.isclose(used, limits.low, rtol=1e-9, atol=0)
    binding = at_limit | (np.nan_to_num(prices) != 0)
    columns = (limits.low, limits.high, used, binding, prices + 0.0)
    return list(zip(names, *(column.tolist() for column in columns), strict=True))


def _side_lines(
    side: Side, request: Request, used: Array, prices: Array, size: float
) -> list[tuple[Any, ...]]:
    limits = side.limits
    if side.strata is not None:
        if side.kind == "shares":
            shares = side.strata.sizes * size / side.strata.sizes.sum()
            limits, used = Limits(np.floor(shares), np.ceil(shares)), np.round(used + shares)
        return _lines(side.strata.names(), limits, used, prices)
    if side.kind == "matrix":
        return _lines([f"{side.title}[{j}]" for j in range(len(limits))], limits, used, prices)
    if side.kind == "mean":
        # Raising q₀ in Σ(qᵢ − q₀)ξᵢ by 1 is raising the limit on that sum by the size.
        limits = Limits(limits.low + side.offset, limits.high + side.offset)
        used, prices = side.offset + used / size, prices * size
    return _lines([f"{side.kind} {request.rules[side.number].keys[0]}"], limits, used, prices)


def build_report(request: Request, restrictions: Restrictions, usage: Usage) -> Report:
    """List the size, then the totals and means, then the strata."""
    size, priced = usage.counts.sum(), restrictions.priced
    size_price = usage.count_prices if priced is None else np.array([np.nan])
    lines = []
    for side, rows in restrictions.runs():
        if side.kind == "size":
            size_price = usage.side_prices[rows]
        else:
            lines += _side_lines(side, request, usage.sides[rows], usage.side_prices[rows], size)
    if priced is not None:
        lines += _lines(priced.names(), restrictions.counts, usage.counts, usage.count_prices)
    limits = Limits(np.array([restrictions.size or 1.0]), np.array([restrictions.size or np.inf]))
    lines = _lines(["n_samples"], limits, np.array([size]), size_price) + lines
    return dict(zip(_COLUMNS, map(list, zip(*lines, strict=True)), strict=True))


def as_frame(report: Report) -> pd.DataFrame:
    """Return a report as a DataFrame that is indexed by constraint."""
    return pd.DataFrame(report).set_index("constraint").astype({"min": float, "max": float})


def as_text(report: pd.DataFrame) -> str:
    """Format a report, with long lists of strata cut short."""
    groups = report.index.str.replace(r"( = .*|\[\d+\])$", "", regex=True)
    shown = report[report.groupby(groups).cumcount().to_numpy() < _SUMMARY_STRATA]

    def number(value: float, digits: int = 7) -> str:
        return f"{value:,.{digits}g}" if np.isfinite(value) else "-"

    text = pd.DataFrame(
        {
            **{name: shown[name].map(number) for name in ("min", "max", "used")},
            "binding": shown["binding"].map({True: "yes", False: "no"}),
            "shadow price": shown["shadow_price"].map(lambda price: number(price, 3)),
        }
    ).to_string(index_names=False)
    hidden = len(report) - len(shown)
    return text + (f"\n... and {hidden:,} more in constraint_report_" if hidden else "")
