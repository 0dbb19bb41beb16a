"""From constraints on columns to limits on weights, and the size that they imply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError, check_side_count
from skaqua.core.options import is_integer
from skaqua.core.problem import Limits, Requirement, read_linear_constraint
from skaqua.tables.census import Census, in_order
from skaqua.tables.constraints import Mean, Strata, Total, count_limits
from skaqua.tables.frame import nearest
from skaqua.tables.hygiene import warn_of_near_twins
from skaqua.tables.request import Request, Rule

MAX_FREE_SHARES = 200
"""Proportional strata of a free size each need a dense constraint row."""


@dataclass(frozen=True)
class Stratification:
    """The strata of one rule, in order, and how many rows each may give."""

    number: int
    column: str
    title: str
    labels: list[Any]
    sizes: Array
    required: Array
    limits: Limits | None
    """None for proportional strata while the size is not fixed."""

    def names(self) -> list[str]:
        texts = (", ".join(map(str, v)) if isinstance(v, tuple) else v for v in self.labels)
        return [f"{self.column} = {text}" for text in texts]


@dataclass(frozen=True)
class Side:
    """A run of side constraints, and how to build their coefficients from a sheet.

    The kinds are "size", "total", "mean" and "shares", which are dense, and "strata" and "matrix",
    which are sparse.
    """

    kind: str
    title: str
    limits: Limits
    number: int = -1
    """The rule that it comes from."""
    offset: float = 0.0
    strata: Stratification | None = None
    matrix: sparse.csr_array | None = field(default=None, repr=False)

    @property
    def is_sparse(self) -> bool:
        return self.kind in ("strata", "matrix")


@dataclass(frozen=True)
class Restrictions:
    """All the limits of a request on one table."""

    size: int | None
    size_title: str
    priced: Stratification | None
    counts: Limits
    sides: list[Side]

    def runs(self) -> list[tuple[Side, slice]]:
        """Return each side with the positions of its constraints among all of them."""
        stops = np.cumsum([len(side.limits) for side in self.sides]).tolist()
        return [(s, slice(t - len(s.limits), t)) for s, t in zip(self.sides, stops, strict=True)]

    def requirements(self) -> tuple[Requirement, ...]:
        counted = Requirement(self.size_title if self.priced is None else self.priced.title, None)
        sides = [
            Requirement(
                side.title,
                rows,
                side.kind if side.kind in ("size", "mean") else "total",
                side.offset,
            )
            for side, rows in self.runs()
        ]
        return (*([counted] if self.priced or self.size else []), *sides)


def _single(low: float, high: float) -> Limits:
    return Limits(np.array([low], dtype=float), np.array([high], dtype=float))


def _stratify(number: int, rule: Rule, census: Census, size: int | None) -> Stratification:
    column, count = ", ".join(map(str, rule.keys)), rule.constraint.count
    labels = in_order(census.strata[number])
    sizes, required = np.array([census.strata[number][label] for label in labels]).T
    limits = None
    if isinstance(count, Mapping):
        if unknown := [label for label in count if label not in census.strata[number]]:
            raise ValueError(
                f"The counts per_stratum name the label {unknown[0]!r}, which no usable row has in "
                f"{column!r}. {nearest(unknown[0], labels)}"
            )
        pairs = [count_limits(count.get(label, (0, None))) for label in labels]
        limits = Limits(*np.array(pairs, dtype=float).T)
    elif not rule.constraint.is_proportional:
        limits = Limits(*(np.full(len(labels), float(end)) for end in count_limits(count)))
    elif size is not None:
        shares, total = sizes * size, sizes.sum()
        limits = Limits(1.0 * (shares // total), 1.0 * -(-shares // total))
    shown = "counts" if isinstance(count, Mapping) else repr(count)
    title = f"{shown} per stratum of {column!r}"
    return Stratification(number, column, title, labels, sizes, required, limits)


def _check_strata(strata: Stratification, size: int | None, size_title: str) -> None:
    if strata.limits is None:
        return
    low, high, title = strata.limits.low, strata.limits.high, strata.title
    if len(short := np.flatnonzero(strata.sizes < low)):
        j = short[np.argmin(strata.sizes[short])]
        raise InfeasibleError(
            f"Stratum {strata.labels[j]!r} of {strata.column!r} has {strata.sizes[j]:,} usable "
            f"rows, but per_stratum asks for {low[j]:,.0f} ({len(short):,} of the {len(low):,} "
            f"strata are too small). Lower the count, or give a range such as "
            f"({strata.sizes[j]}, {low[j]:.0f})."
        )
    if len(full := np.flatnonzero(strata.required > high)):
        j = full[0]
        raise InfeasibleError(
            f"Include names {strata.required[j]:,} rows of stratum {strata.labels[j]!r}, but "
            f"{title} allows {high[j]:,.0f}."
        )
    least, most = np.maximum(low, strata.required).sum(), np.minimum(high, strata.sizes).sum()
    if not most:
        raise InfeasibleError(f"{title} allows no row at all.")
    if size is not None and not least <= size <= most:
        allowed = f"exactly {least:,.0f}" if least == most else f"{least:,.0f} to {most:,.0f}"
        raise InfeasibleError(
            f"{size_title} conflicts with {title}, which allows {allowed} rows in all. Change one "
            "of them, or use n_samples='auto'."
        )


def _range_sides(number: int, rule: Rule) -> list[Side]:
    constraint, (low, high) = rule.constraint, rule.constraint.limits
    if isinstance(constraint, Total):
        return [Side("total", rule.title or repr(constraint), _single(low, high), number)]
    ends = (("min", low, _single(0, np.inf)), ("max", high, _single(-np.inf, 0)))
    return [
        Side(
            "mean", rule.title or f"Mean({constraint.column!r}, {end}={q:.12g})", limits, number, q
        )
        for end, q, limits in ends
        if np.isfinite(q)
    ]


def _strata_side(strata: Stratification) -> Side:
    if strata.limits is not None:
        return Side("strata", strata.title, strata.limits, strata.number, strata=strata)
    if len(strata.labels) > MAX_FREE_SHARES:
        raise ValueError(
            f"Proportional counts for more than {MAX_FREE_SHARES} strata need a fixed size, and "
            f"{strata.column!r} has {len(strata.labels):,}. Give n_samples."
        )
    # A count is the floor or the ceiling of its share if they differ by less than 1.
    reach = np.full(len(strata.labels), 1 - 0.5 / strata.sizes.sum())
    return Side("shares", strata.title, Limits(-reach, reach), strata.number, strata=strata)


def _caps_size(side: Side, census: Census) -> bool:
    """Tell whether a limit is a budget: nothing earns any of it back, and most rows spend some."""
    capped = np.isfinite(side.limits.high)
    if side.matrix is not None:
        negative, positive = (side.matrix < 0).sum(axis=0), (side.matrix > 0).sum(axis=0)
    elif side.kind == "total":
        negative, positive = census.signs[side.number]
    else:
        return False
    return bool(np.any(capped & (negative == 0) & (2 * positive > census.n_selectable)))


def _size(
    n_samples: Any, strata: list[Stratification], sides: list[Side], census: Census, m: int
) -> int | None:
    """Return the number of rows to select, or None if the constraints are to decide it."""
    n = census.n_selectable
    if is_integer(n_samples):
        return int(n_samples)
    if n_samples != "auto":
        return max(round(n_samples * n), 1)
    counted = [(s.limits, s.required) for s in strata if s.limits is not None]
    for limits, _ in counted:
        if np.array_equal(limits.low, limits.high):
            return int(limits.low.sum())
    if any(np.isfinite(limits.high).all() for limits, _ in counted):
        return None
    if any(_caps_size(side, census) for side in sides):
        return None
    least = max([census.n_required, *(np.maximum(c.low, held).sum() for c, held in counted)])
    most = [np.minimum(s.limits.high, s.sizes).sum() for s in strata if s.limits is not None]
    return int(min([n, *most, max(100, 10 * m, least)]))


def restrict(request: Request, census: Census, m: int) -> Restrictions:
    """Work out a request's limits on a table, and refuse those that counting shows to fail."""
    rules = list(enumerate(request.rules))
    sides = []
    for number, rule in rules:
        if isinstance(rule.constraint, Total | Mean):
            sides += _range_sides(number, rule)
        elif isinstance(rule.constraint, LinearConstraint):
            A, limits = read_linear_constraint(rule.constraint, sum(census.lengths), rule.parameter)
            sides.append(
                Side("matrix", rule.parameter, limits, number, matrix=sparse.csr_array(A.T))
            )

    grouped = [(number, rule) for number, rule in rules if isinstance(rule.constraint, Strata)]
    strata = [_stratify(number, rule, census, None) for number, rule in grouped]
    for each in strata:
        warn_of_near_twins(each.column, each.labels)
        _check_strata(each, None, "")
    size = _size(request.n_samples, strata, sides, census, m)
    title = f"n_samples={request.n_samples!r}"
    if size != request.n_samples:
        title += f" ({size} rows)"
    if size is not None and not census.n_required <= size <= census.n_selectable:
        raise InfeasibleError(
            f"{title} is more than the {census.n_selectable:,} usable rows of X."
            if size > census.n_selectable
            else f"{title} is fewer than the {census.n_required:,} rows that Include names."
        )
    strata = [_stratify(number, rule, census, size) for number, rule in grouped]
    for each in strata:
        _check_strata(each, size, title)

    limited = [each for each in strata if each.limits is not None]
    priced = max(limited, key=lambda each: len(each.labels), default=None)
    sides += [_strata_side(each) for each in strata if each is not priced]
    total = _single(size or 1, size or np.inf)
    counts = total if priced is None or priced.limits is None else priced.limits
    is_implied = counts.low.sum() >= total.low[0] and counts.high.sum() <= total.high[0]
    if not is_implied:
        sides.append(Side("size", title if size else "at least one row", total))
    sides.sort(key=lambda side: side.is_sparse)
    check_side_count(sum(len(side.limits) for side in sides))
    return Restrictions(size, title, priced, counts, sides)
