"""The constraint report: each limit, how much of it is used, and what more of it would buy."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import Usage, spans
from skaqua.tables.constraints.base import ColumnBlock
from skaqua.tables.constraints.system import ConstraintSystem

Report = dict[str, list[Any]]
"""A report by column, in built-in types only, since it is pickled with the estimator."""

# A summary shows this many lines of one constraint, so that many strata do not fill the screen.
_SUMMARY_LINES = 8

# An amount within this share of its limit differs from it only by rounding.
_AT_LIMIT = 1e-9

# What tells the lines of one constraint apart: " = north" for a stratum, "[3]" for a matrix row.
_LINE_SUFFIX = r"(?s)( = .*|\[\d+\])$"


@dataclass(frozen=True)
class _BlockUsage:
    """The left-hand side and the dual variable of each of a block's constraints."""

    block: ColumnBlock
    used: Array
    duals: Array


def build_report(system: ConstraintSystem, usage: Usage) -> Report:
    """List the size, then the totals and means, then the strata."""
    report: Report = {}
    for block_usage in _usage_by_block(system, usage):
        for column, cells in _report_block(block_usage, usage).items():
            report.setdefault(column, []).extend(cells)
    return _join_sides(report)


def _join_sides(report: Report) -> Report:
    """Give the floor and the cap of one mean a single line. Only their net price has a meaning."""
    names = report["constraint"]
    for cap in reversed(range(1, len(names))):
        floor = cap - 1
        are_sides = report["max"][floor] == np.inf and report["min"][cap] == -np.inf
        if are_sides and names[floor] == names[cap] and names[cap].startswith("mean "):
            removed = {column: cells.pop(cap) for column, cells in report.items()}
            report["max"][floor] = removed["max"]
            report["binding"][floor] |= removed["binding"]
            report["shadow_price"][floor] += removed["shadow_price"]
    return report


def _usage_by_block(system: ConstraintSystem, usage: Usage) -> list[_BlockUsage]:
    """Give each block its part of the usage, in the order of the report."""
    linear = [block for block, _ in system.linear]
    stated = [
        _BlockUsage(block, usage.linear[span], usage.linear_duals[span])
        for block, span in zip(linear, spans(linear), strict=True)
    ]
    stated.append(_BlockUsage(system.counts.block, usage.counts, usage.count_duals))

    # A size that the strata imply is no constraint of its own, and so has no dual variable.
    size_duals = np.array([np.nan])
    others = []
    for each in stated:
        if each.block is system.size:
            size_duals = each.duals
        else:
            others.append(each)
    size = _BlockUsage(system.size, np.array([usage.counts.sum()]), size_duals)
    return [size, *others]


def _report_block(block_usage: _BlockUsage, usage: Usage) -> Report:
    block = block_usage.block
    limits, used, duals = block.report(block_usage.used, block_usage.duals, usage)
    is_at_limit = np.isclose(used, [limits.low, limits.high], rtol=_AT_LIMIT, atol=0).any(axis=0)
    has_shadow_price = np.nan_to_num(duals) != 0
    return {
        "constraint": list(block.lines),
        "min": limits.low.tolist(),
        "max": limits.high.tolist(),
        "used": used.tolist(),
        "binding": (is_at_limit | has_shadow_price).tolist(),
        "shadow_price": (duals + 0.0).tolist(),  # adding 0 turns −0 into 0
    }


def as_frame(report: Report) -> pd.DataFrame:
    """Return a report as a DataFrame that is indexed by constraint."""
    return pd.DataFrame(report).set_index("constraint").astype({"min": float, "max": float})


def _format_number(value: float, digits: int = 7) -> str:
    return f"{value:,.{digits}g}" if np.isfinite(value) else "-"


def _gain_of_a_tenth(report: pd.DataFrame, value: float) -> pd.Series:
    """Estimate, from its shadow price, the share of the value that a tenth more of a limit adds."""
    prices = report["shadow_price"]
    limits = report["max"].where(prices > 0, report["min"])
    return prices.where(prices != 0) * limits.abs() / 10 / (abs(value) or np.nan)


def _format_share(share: float) -> str:
    # An estimate of more than the whole value says only that the limit is near its end.
    return f"{share:+.1%}" if abs(share) <= 1 else "-"


def _format_cells(report: pd.DataFrame, value: float) -> tuple[pd.DataFrame, str]:
    """Return a report as text cells, with long lists of strata cut short, and a note if any are."""
    constraint_of_line = report.index.str.replace(_LINE_SUFFIX, "", regex=True)
    line_numbers = report.groupby(constraint_of_line).cumcount().to_numpy()
    shown = report[line_numbers < _SUMMARY_LINES]
    cells = pd.DataFrame(
        {
            "min": shown["min"].map(_format_number),
            "max": shown["max"].map(_format_number),
            "used": shown["used"].map(_format_number),
            "binding": shown["binding"].map({True: "yes", False: "no"}),
            "shadow price": shown["shadow_price"].apply(_format_number, digits=3),
            "a tenth more adds": _gain_of_a_tenth(shown, value).map(_format_share),
        }
    )
    n_hidden = len(report) - len(shown)
    note = f"... and {n_hidden:,} more in constraint_report_" if n_hidden else ""
    return cells, note


def as_text(lines: list[str], report: pd.DataFrame, value: float) -> str:
    """Format some lines, and the report on a selection that has this criterion value."""
    cells, note = _format_cells(report, value)
    parts = [*lines, "", cells.to_string(index_names=False)]
    if note:
        parts.append(note)
    return "\n".join(parts)


def as_html(lines: list[str], report: pd.DataFrame, value: float) -> str:
    """Format the same for a page. No name is read as HTML, nor by a notebook as a formula."""
    cells, note = _format_cells(report, value)
    table = cells.to_html(index_names=False, escape=True, border=0)
    text = "<br>".join(map(escape, lines))
    return (
        '<div class="skaqua-summary tex2jax_ignore mathjax_ignore">'
        f"<p>{text}</p>{table}<p>{note}</p></div>"
    )
