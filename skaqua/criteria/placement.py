"""Placing rows in a space in which distance means unlikeness, whatever the columns' units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.rows import fetch
from skaqua.criteria.inputs import Columns

Z_LIMIT = 4.0  # an outlier counts as far away, but does not outweigh the other columns
DUMMY_SCALE = 2**0.5  # two labels are then as far apart as two typical numbers
SQUARE_SCALE = 0.3  # more helped no learner, and costs the bulk its share of the distance
TARGET_SCALE = 1.5  # y is one column against many, and every learner depends on it
RIDGE_PER_COLUMN = 1 / 250  # a selection can match the small directions of few columns only
MAX_DECORRELATED = 500  # with more, the ridge leaves next to nothing to do


def doubled_ranks(ordered: Array, values: Array) -> Array:
    """Return twice the mean rank of each value among sorted ones, a row for each column."""
    ranks = np.empty(values.shape)
    for known, new, out in zip(ordered, values, ranks, strict=True):
        # A sorted search stays in the cache.
        order = np.argsort(new)
        out[order] = known.searchsorted(new[order]) + known.searchsorted(new[order], "right")
    return ranks


def _decorrelation(scores: Array) -> Array | None:
    """Return the matrix that whitens z-scores, with a ridge, and keeps their total variance."""
    d = scores.shape[1]
    if not 0 < d <= MAX_DECORRELATED:
        return None
    values, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    ridged = values + RIDGE_PER_COLUMN * d
    return axes * np.sqrt(d / np.sum(values / ridged) / ridged)


@dataclass(frozen=True)
class Coordinates:
    """Each number as a decorrelated z-score, a standardised rank and a square, then the dummies.

    Ranks resolve the bulk of a skewed column, squares its tails, and decorrelation the directions
    in which a regression's coefficients are least sure.
    """

    measured: Columns
    numbers: Array
    ordered: Array
    centre: Array
    spread: Array
    decorrelation: Array | None = None

    @staticmethod
    def fit(measured: Columns, ids: Array) -> tuple[Coordinates, Array]:
        """Standardise on the rows with these ids, and place them."""
        raw = fetch(measured.rows, ids).F[:, 0]
        numbers = np.flatnonzero(measured.is_number & (np.ptp(raw, axis=0) > 0))
        values = raw.T[numbers]
        ordered = np.sort(values, axis=1)
        both = np.vstack([values, doubled_ranks(ordered, values)])
        # Dividing by the range first keeps the squares of huge and tiny numbers finite.
        reach = np.ptp(both, axis=1)
        spread = reach * (both / reach[:, None]).std(axis=1)
        fitted = Coordinates(measured, numbers, ordered, both.mean(axis=1), spread)
        scores, ranks = fitted._standardised(both)
        fitted = replace(fitted, decorrelation=_decorrelation(scores))
        return fitted, fitted._placed(raw, scores, ranks)

    def _standardised(self, both: Array) -> tuple[Array, Array]:
        scores, ranks = np.hsplit((both.T - self.centre) / self.spread, 2)
        return scores.clip(-Z_LIMIT, Z_LIMIT), ranks

    def _placed(self, raw: Array, scores: Array, ranks: Array) -> Array:
        white = scores if self.decorrelation is None else scores @ self.decorrelation
        dummies = raw[:, ~self.measured.is_number] * DUMMY_SCALE
        return np.hstack([white, ranks, SQUARE_SCALE * scores**2, dummies])

    def __call__(self, ids: Array) -> Array:
        """Place the rows with these sorted ids."""
        raw = fetch(self.measured.rows, ids).F[:, 0]
        values = raw.T[self.numbers]
        both = np.vstack([values, doubled_ranks(self.ordered, values)])
        return self._placed(raw, *self._standardised(both))
