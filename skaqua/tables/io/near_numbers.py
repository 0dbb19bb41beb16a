"""Noticing text that is nearly a column of numbers or dates. It is diagnosed, and never parsed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from skaqua.core.messages import shown
from skaqua.tables.io.faults import Fault
from skaqua.tables.io.labels import Labels
from skaqua.tables.io.parsing import DATE_LIKE, MISSING_MARKERS, MONTH, NUMBER_LIKE

# Above this share of the cells, the rest are more likely slips than categories of their own.
NEARLY_ALL = 0.9
# So many different numbers are measurements, whatever share of the cells they fill.
MANY_NUMBERS = 20
# One or two values with a unit, such as "10 mg" and "20 mg", give the same model as numbers do.
_FEW_QUANTITIES = 2
# Free text shows itself within so many distinct values, and the rest need not be matched.
_FIRST_LOOK = 200

_NUMBER = re.compile(rf"{NUMBER_LIKE}|[-+−]?[0-9]*[.,]?[0-9]+[eE][-+]?[0-9]+")
_DATE = re.compile(DATE_LIKE)
# Dates with a named month or a quarter, and at least one more number.
_WORDED_DATE = re.compile(
    rf"(?=.*[0-9])(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?[-/., 0-9]*(?:st |nd |rd |th )?"
    rf"{MONTH}[-/.,:+' 0-9]*(?:st|nd|rd|th|[ap]m|utc|gmt)?[, 0-9]*"
    r"|[0-9]{4}[-/ ]?q[1-4]|q[1-4][-/ ][0-9]{4}",
    re.IGNORECASE,
)
_DURATION = re.compile(
    r"(?:-?[0-9]+(?:\.[0-9]+)? ?(?:week|day|hour|hr|minute|min|second|sec)s?,? ?)+"
    r"(?:\+?[0-9]+:[0-9:.]+)?",
    re.IGNORECASE,
)
# What a message calls the cells of these kinds, and the function of pandas that parses them.
_UNPARSED = {"worded date": ("dates", "to_datetime"), "duration": ("durations", "to_timedelta")}
_CODE = re.compile("0[0-9]+")
_DIGITS = r"[-+−]?(?:[0-9]+(?:[,.'’\s][0-9]+)*|\.[0-9]+)"
_QUANTITY = re.compile(
    rf"{_DIGITS}\s*(?P<after>[^0-9\s.,][^0-9]{{0,14}}[23]?)"
    rf"|(?P<symbol>[^0-9]{{0,3}}[<>≤≥~≈$€£¥₹])\s*{_DIGITS}"
    rf"|(?P<word>[^0-9]{{1,8}}?)\s*[0-9]+[.,][0-9]+"
    rf"|(?P<currency>[A-Z]{{3}}|Rs\.?|kr\.?)\s{_DIGITS}"
)


@dataclass
class CellCensus:
    """How many cells of a text column look like a number, a date, a duration or a quantity.

    A quantity is a number with a unit or another mark. Markers of a missing value are not counted.
    """

    n_cells: Counter[str] = field(default_factory=Counter)
    n_distinct: Counter[str] = field(default_factory=Counter)
    """Over several partitions, it is the most that any one has."""
    examples: dict[str, str] = field(default_factory=dict)
    units: set[str] = field(default_factory=set)
    """The first two different units, to tell whether there is only one."""

    @staticmethod
    def of(labels: Labels) -> CellCensus:
        """Count the cells of one partition."""
        census = CellCensus()
        counts = labels.counts(None)
        for n_seen, code in enumerate(np.flatnonzero(counts)):
            if n_seen == _FIRST_LOOK and census.n_distinct["text"] > NEARLY_ALL * n_seen:
                census.n_cells["text"] += int(counts[code:].sum())
                break
            census._count(str(labels.levels[code]).strip(), int(counts[code]))
        return census

    def _count(self, text: str, n_cells: int) -> None:
        if text.casefold() in MISSING_MARKERS:
            return
        if _NUMBER.fullmatch(text):
            kind = "number"
        elif _DATE.fullmatch(text):
            kind = "date"
        elif _WORDED_DATE.fullmatch(text):
            kind = "worded date"
        elif _DURATION.fullmatch(text):
            kind = "duration"
        elif _CODE.fullmatch(text):
            kind = "code"
        else:
            quantity = _QUANTITY.fullmatch(text)
            kind = "text" if quantity is None else "quantity"
            if quantity is not None and len(self.units) < 2:
                unit = "".join(filter(None, quantity.groups()))
                self.units.add(unit.removesuffix("s"))  # as in "1 year" and "2 years"
        self.n_cells[kind] += n_cells
        self.n_distinct[kind] += 1
        self.examples.setdefault(kind, text)

    def merge(self, other: CellCensus) -> CellCensus:
        """Combine two partitions."""
        return CellCensus(
            n_cells=self.n_cells + other.n_cells,
            n_distinct=self.n_distinct | other.n_distinct,
            examples=other.examples | self.examples,
            units=self.units | other.units,
        )

    def odd_cell(self, usual: str) -> str | None:
        """Return a cell that is not of the usual kind, if there is one."""
        for kind in ("text", "quantity", "duration", "worded date", "date", "number", "code"):
            if kind != usual and kind in self.examples:
                return self.examples[kind]
        return None

    @property
    def is_surely_spoilt(self) -> bool:
        """Whether a few cells, which are no codes, stand among many different numbers or dates."""
        return "code" not in self.examples and any(
            self.n_distinct[kind] > MANY_NUMBERS and self._fills_nearly_all(kind)
            for kind in ("number", "date")
        )

    def diagnose(self, key: Hashable) -> Fault | None:
        """Say what keeps the column from being numbers or dates, if it nearly is."""
        for kind in ("number", "date"):
            cell = self.odd_cell(kind)
            is_usual = self._fills_nearly_all(kind) or self._has_many(kind)
            if cell is not None and is_usual:
                return self._odd_cell_fault(key, kind, cell)
        for kind, (what, convert) in _UNPARSED.items():
            if self._fills_nearly_all(kind) and self.n_distinct[kind] > _FEW_QUANTITIES:
                detail = (
                    f"Column {shown(key)} holds {what} stored as text, such as "
                    f"{shown(self.examples[kind])}."
                )
                fix = f"Use pandas.{convert}, or use astype('category') for categories."
                return Fault(key, detail, fix)
        if self._holds_quantities():
            detail = (
                f"Column {shown(key)} holds numbers with a unit or a mark, such as "
                f"{shown(self.examples['quantity'])}."
            )
            fix = "Strip it and use pandas.to_numeric, or use astype('category') for categories."
            return Fault(key, detail, fix)
        return None

    def _odd_cell_fault(self, key: Hashable, kind: str, cell: str) -> Fault:
        n_cells = self.n_cells.total()
        detail = (
            f"Column {shown(key)} holds {kind}s in {self.n_cells[kind]:,} of {n_cells:,} cells, "
            f"but also {shown(cell)}."
        )
        convert = "to_numeric" if kind == "number" else "to_datetime"
        fix = (
            f"Mend such cells, or make them missing with pandas.{convert}(errors='coerce'), or use "
            "astype('category') for categories."
        )
        return Fault(key, detail, fix, brief=f"{shown(key)} with {shown(cell)}")

    def _fills_nearly_all(self, *kinds: str) -> bool:
        n_cells = sum(self.n_cells[kind] for kind in kinds)
        return n_cells > 0 and n_cells >= NEARLY_ALL * self.n_cells.total()

    def _has_many(self, kind: str) -> bool:
        n_distinct = self.n_distinct[kind]
        return n_distinct > MANY_NUMBERS and n_distinct >= NEARLY_ALL * self.n_distinct.total()

    def _holds_quantities(self) -> bool:
        if not self.n_cells["quantity"] or not self._fills_nearly_all("quantity", "number"):
            return False
        if self.n_distinct["quantity"] + self.n_distinct["number"] > MANY_NUMBERS:
            return True
        return len(self.units) == 1 and self.n_distinct["quantity"] > _FEW_QUANTITIES
