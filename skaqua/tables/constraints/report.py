"""The constraint report: each limit, how much of it is used, and what more of it would buy."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.feasible import Usage, spans
from skaqua.tables.constraints.base import ColumnBlock
from skaqua.tables.constraints.system import ConstraintSystem

Report = dict[str, list[Any]]
"""A report by column, in built-in types only, since it is pickled with the estimator."""

_COLUMNS = ("constraint", "min", "max", "used", "binding", "shadow_price")
_SUMMARY_STRATA = 8  # lines of one constraint that a summary shows
_AT_LIMIT = 1e-9  # nearer than this, relatively, is rounding


def _lines(block: ColumnBlock, used: Array, duals: Array, usage: Usage) -> list[tuple[Any, ...]]:
    limits, used, duals = block.report(used, duals, usage)
    at_limit = np.isclose(used, [limits.low, limits.high], rtol=_AT_LIMIT, atol=0).any(axis=0)
    binding = at_limit | (np.nan_to_num(duals) != 0)
    columns = (limits.low, limits.high, used, binding, duals + 0.0)
    return list(zip(block.lines, *(column.tolist() for column in columns), strict=True))


def build_report(system: ConstraintSystem, usage: Usage) -> Report:
    """List the size, then the totals and means, then the strata."""
    linear, size = [block for block, _ in system.linear], usage.counts.sum()
    used = [
        (b, usage.linear[s], usage.linear_duals[s])
        for b, s in zip(linear, spans(linear), strict=True)
    ]
    used.append((system.counts[0], usage.counts, usage.count_duals))
    price = next((p for block, _, p in used if block is system.size), np.array([np.nan]))
    used = [(system.size, np.array([size]), price), *(u for u in used if u[0] is not system.size)]
    lines = [line for each in used for line in _lines(*each, usage)]
    return dict(zip(_COLUMNS, map(list, zip(*lines, strict=True)), strict=True))


def as_frame(report: Report) -> pd.DataFrame:
    """Return a report as a DataFrame that is indexed by constraint."""
    return pd.DataFrame(report).set_index("constraint").astype({"min": float, "max": float})


def _formatted(report: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return a report as text cells, with long lists of strata cut short, and a note if any are."""
    groups = report.index.str.replace(r"(?s)( = .*|\[\d+\])$", "", regex=True)
    shown = report[report.groupby(groups).cumcount().to_numpy() < _SUMMARY_STRATA]

    def number(value: float, digits: int = 7) -> str:
        return f"{value:,.{digits}g}" if np.isfinite(value) else "-"

    cells = pd.DataFrame(
        {
            **{name: shown[name].map(number) for name in ("min", "max", "used")},
            "binding": shown["binding"].map({True: "yes", False: "no"}),
            "shadow price": shown["shadow_price"].map(lambda price: number(price, 3)),
        }
    )
    hidden = len(report) - len(shown)
    return cells, f"... and {hidden:,} more in constraint_report_" if hidden else ""


def as_text(lines: list[str], report: pd.DataFrame) -> str:
    """Format some lines and a report."""
    cells, note = _formatted(report)
    return "\n".join([*lines, "", cells.to_string(index_names=False), *filter(None, [note])])


def as_html(lines: list[str], report: pd.DataFrame) -> str:
    """Format some lines and a report. No label is read as HTML, nor by a notebook as a formula."""
    cells, note = _formatted(report)
    table = cells.to_html(index_names=False, escape=True, border=0)
    text = "<br>".join(map(escape, lines))
    return (
        '<div class="skaqua-summary tex2jax_ignore '
        f'mathjax_ignore"><p>{text}</p>{table}<p>{note}</p></div>'
    )
