"""The estimators' constraints, as an experiment needs them.

A selection finds its rows in a table. An experiment has to propose its own, so it asks more of a
constraint: at which levels it is just met, and what it means for a list of candidate runs.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.spatial import KDTree

from skaqua.core.errors import InfeasibleError
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_number
from skaqua.core.warning import warn
from skaqua.designs.rules import Rule
from skaqua.tables.constraints import Include, Mean, Strata, Total
from skaqua.tables.constraints.base import checked_limits
from skaqua.tables.constraints.linear import Linear
from skaqua.tables.constraints.parameters import NamedConstraint, name_constraints
from skaqua.tables.constraints.spacing import Spacing
from skaqua.tables.io.table import Table

# Stands for the size where a budget decides it.
LIKELY_SIZE = 50

# The most levels of one kind that a constraint adds to each of several factors.
MOST_SHARED_LEVELS = 8


@dataclass(frozen=True)
class Listing:
    """The runs that may be chosen: each allowed setting in each block.

    Attributes
    ----------
    settings : DataFrame of n_settings rows
        Each setting once, with those that the rule forbids.
    rule : Rule or None
    origins, blocks : ndarray of int, of shape (n_pairs,)
        The position of the setting and the number of the block, for every pair of the two.
    kept : ndarray of int, of shape (n_candidates,)
        The pairs that the rule allows.
    """

    settings: pd.DataFrame
    rule: Rule | None
    origins: Array
    blocks: Array
    kept: Array

    def runs(self, pairs: Array) -> pd.DataFrame:
        """Return the settings of some pairs."""
        return self.settings.iloc[self.origins[pairs]].reset_index(drop=True)


@dataclass(frozen=True)
class Need:
    """What a constraint knows of a continuous factor when it is asked for levels."""

    name: Hashable
    low: float
    high: float
    support: Array
    size: int | None
    is_alone: bool
    """Whether constraints read no other continuous factor."""


@dataclass(frozen=True)
class PlanConstraint:
    """A constraint on an experiment's new runs. This base serves for a user's own kind.

    Attributes
    ----------
    named : NamedConstraint
    existing : DataFrame or None
        The earlier runs.
    """

    named: NamedConstraint
    existing: pd.DataFrame | None

    names_settings: ClassVar[bool] = False
    """Whether it names whole settings, from which a run must then not stray."""

    @property
    def constraint(self) -> Any:
        return self.named.constraint

    @property
    def pins_runs(self) -> bool:
        """Whether no factor of a chosen run may change."""
        return self.names_settings or self.named.constraint.is_positional

    def locate(self, table: Table) -> list[int]:
        """Return the positions of the columns that it reads."""
        keys = [(key, self.named.parameter) for key in self.constraint.reads()]
        return list(table.locate_all(keys))

    def total_limits(self, size: int | None) -> tuple[float, float]:
        """Return the limits that it sets on the total of its column."""
        return -np.inf, np.inf

    def levels(self, need: Need) -> Array:
        """Return the levels at which it is just met."""
        return np.zeros(0)

    def on_candidates(self, listing: Listing) -> NamedConstraint:
        """Return it as a constraint on the pairs that the rule allows."""
        return self.named

    def _finite_limits(self) -> list[float]:
        return [limit for limit in checked_limits(self.constraint) if np.isfinite(limit)]


class _PlanTotal(PlanConstraint):
    def total_limits(self, size: int | None) -> tuple[float, float]:
        return checked_limits(self.named.constraint)

    def levels(self, need: Need) -> Array:
        totals = self._finite_limits()
        if need.size is None:
            count = LIKELY_SIZE if need.is_alone else MOST_SHARED_LEVELS
            return np.outer(totals, 1 / np.arange(1, count + 1)).ravel()
        return np.ravel([_levels_with_mean(total / need.size, need) for total in totals])


class _PlanMean(PlanConstraint):
    def total_limits(self, size: int | None) -> tuple[float, float]:
        if size is None:
            return -np.inf, np.inf
        least, greatest = checked_limits(self.constraint)
        return least * size, greatest * size

    def levels(self, need: Need) -> Array:
        return np.ravel([_levels_with_mean(mean, need) for mean in self._finite_limits()])


def _levels_with_mean(mean: float, need: Need) -> Array:
    """Return the levels of plans that have exactly this mean, with most runs at the ends."""
    size = need.size or LIKELY_SIZE
    most = LIKELY_SIZE if need.is_alone else MOST_SHARED_LEVELS // 2
    n_inside = np.unique(np.geomspace(1, size, min(size, most)).round())
    rest_at_low = need.low + (mean - need.low) * size / n_inside
    rest_at_high = need.high - (need.high - mean) * size / n_inside
    one_inside = need.low + (mean - need.low) * size % (need.high - need.low)
    return np.concatenate([[mean, one_inside], rest_at_low, rest_at_high, 2 * mean - need.support])


class _PlanStrata(PlanConstraint):
    def levels(self, need: Need) -> Array:
        """Counts by label name the levels that they count."""
        strata = self.constraint
        if not isinstance(strata.count, Mapping):
            return np.zeros(0)
        labels = list(strata.count)
        if len(strata.reads()) > 1 and need.name in strata.reads():
            position = strata.reads().index(need.name)
            labels = [label[position] for label in labels if isinstance(label, tuple)]
        return np.array([label for label in labels if is_number(label)], dtype=float)


class _PlanSpacing(PlanConstraint):
    def levels(self, need: Need) -> Array:
        """Runs that would be replicates pack tightly from an end, or around a point of the support.

        The earlier runs cut the range into gaps, and each gap has two ends.
        """
        step = self.constraint.min
        rounding = 2 * np.spacing(max(abs(need.low), abs(need.high)))
        if rounding > 1e-10 * step:
            step += rounding
        count = need.size or LIKELY_SIZE
        if not need.is_alone:
            count = min(count, MOST_SHARED_LEVELS)
        distances = step * np.arange(count)

        taken = self._taken_values(need.name)
        starts = np.maximum(np.append(need.low, taken + step), need.low)
        ends = np.minimum(np.append(taken - step, need.high), need.high)
        levels = []
        for start, end in zip(starts, ends, strict=True):
            within_gap = distances[distances <= end - start + rounding]
            levels += [start + within_gap, end - within_gap]
        if need.is_alone:
            inner = need.support[(need.low < need.support) & (need.support < need.high), None]
            levels += [(inner + distances / 2).ravel(), (inner - distances / 2).ravel()]
        return np.concatenate(levels)

    def _taken_values(self, name: Hashable) -> Array:
        """Return the earlier runs' values of a factor, in order, if the distance is in it alone."""
        if self.existing is None or name not in self.existing or len(self.constraint.reads()) > 1:
            return np.zeros(0)
        return np.unique(self.existing[name].dropna().to_numpy(dtype=float))

    def on_candidates(self, listing: Listing) -> NamedConstraint:
        if self.existing is None:
            return self.named
        spacing = self.constraint
        names = list(listing.settings.columns[self.locate(Table(listing.settings))])
        earlier = self.existing.reindex(columns=names).dropna()
        if len(earlier) < len(self.existing):
            warn(
                f"{spacing!r} cannot keep away from {len(self.existing) - len(earlier):,} of the "
                f"existing runs, which do not have all of {shown(names)}."
            )
        if len(earlier) == 0:
            return self.named
        table = Table(earlier)
        sites = np.column_stack([table.numbers(j, "existing") for j in range(len(names))])
        return self.named._replace(constraint=_SpacingAround(spacing.columns, spacing.min, sites))


@dataclass(frozen=True)
class _SpacingAround(Spacing):
    """A spacing that also keeps away from some sites, of shape (n_sites, n_coordinates)."""

    sites: Array = field(compare=False)

    def __repr__(self) -> str:
        return f"{Spacing(self.columns, self.min)!r}, also from the existing runs"

    def barred(self, values: Any) -> Array:
        # A missing coordinate is reported by the reader.
        distances, _ = KDTree(self.sites).query(np.nan_to_num(values.coordinates))
        is_near = distances <= self._radius(values.coordinates)
        if is_near.all():
            raise InfeasibleError(f"No setting meets {self!r}.")
        return is_near


class _PlanLinear(PlanConstraint):
    def on_candidates(self, listing: Listing) -> NamedConstraint:
        return self.named._replace(constraint=_restate_counts(self.constraint, listing))


class _PlanInclude(PlanConstraint):
    names_settings = True

    def on_candidates(self, listing: Listing) -> NamedConstraint:
        include = self.constraint
        table = Table(listing.settings)
        (position,) = self.locate(table)
        required = np.flatnonzero(include.required([include.read(table, position, "")]))
        forbidden = np.setdiff1d(required, listing.origins[listing.kept])
        if len(forbidden):
            raise InfeasibleError(
                f"{include!r} requires the setting at position {forbidden[0]}, which the rule "
                f"{listing.rule} forbids."
            )
        if not listing.blocks.any() or len(required) == 0:
            return self.named
        # A setting must be run in some block, and not in every one.
        each_setting = sparse.eye_array(len(listing.settings), format="csr")[required]
        at_least_once = Linear(LinearConstraint(each_setting, lb=1), repr(include))
        return self.named._replace(constraint=_restate_counts(at_least_once, listing))


def _restate_counts(linear: Linear, listing: Listing) -> Linear:
    """Restate a constraint on the counts of the settings, or of their pairs with the blocks."""
    constraint = linear.constraint
    matrix = sparse.csc_array(constraint.A)
    if matrix.shape[1] == len(listing.settings):
        columns = listing.origins[listing.kept]
    elif matrix.shape[1] == len(listing.origins):
        columns = listing.kept
    else:
        raise ValueError(
            f"{linear.parameter} needs a column for each of the {len(listing.settings):,} "
            f"settings, but it has {matrix.shape[1]:,}. Pass a table of the settings as factors."
        )
    restated = LinearConstraint(matrix[:, columns], constraint.lb, constraint.ub)
    return Linear(restated, linear.parameter)


_KINDS: dict[type, type[PlanConstraint]] = {
    Total: _PlanTotal,
    Mean: _PlanMean,
    Strata: _PlanStrata,
    Spacing: _PlanSpacing,
    Linear: _PlanLinear,
    Include: _PlanInclude,
    object: PlanConstraint,
}


def read_constraints(given: Any, existing: pd.DataFrame | None) -> tuple[PlanConstraint, ...]:
    """Check the argument `constraints`, and give each the class that plans for its kind."""
    constraints = []
    for named in name_constraints(given):
        kind = next(base for base in type(named.constraint).__mro__ if base in _KINDS)
        constraints.append(_KINDS[kind](named._replace(may_be_scaled=False), existing))
    return tuple(constraints)
