"""Where the rows lie, and the features whose sums the parts are to share evenly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import BATCH_ROWS, Array

# Random cosines of the position. Even sums of them mean alike joint distributions.
N_WAVES = 64

# The standard deviation of a wave's phase over the table, in radians: a wave or so across it.
WAVE_FREQUENCY = 1.5


@dataclass(frozen=True)
class Space:
    """A table's rows as points."""

    positions: Array
    """Of shape (n, d), centred. Distance means unlikeness."""
    scores: Array
    """Of shape (n, e). More standardised columns to balance, which say nothing of neighbours."""


@dataclass(frozen=True)
class BalancingFeatures:
    """The positions, the scores and random waves, computed for a few rows at a time."""

    space: Space
    frequencies: Array
    phases: Array
    amplitude: float

    @staticmethod
    def draw(space: Space, rng: np.random.Generator) -> BalancingFeatures:
        """Draw waves that together vary about as much as the positions do."""
        n, d = space.positions.shape
        variance = float(np.einsum("nd,nd->", space.positions, space.positions, dtype=float)) / n
        scale = WAVE_FREQUENCY / np.sqrt(variance) if variance else 0.0
        return BalancingFeatures(
            space,
            frequencies=rng.normal(scale=scale, size=(d, N_WAVES)).astype(np.float32),
            phases=rng.uniform(0, 2 * np.pi, N_WAVES).astype(np.float32),
            amplitude=(2 * variance / N_WAVES) ** 0.5,
        )

    def __call__(self, rows: Array) -> Array:
        """Return the features of these rows, of shape (len(rows), n_features)."""
        positions = self.space.positions.take(rows, axis=0)
        waves = positions @ self.frequencies
        waves += self.phases
        np.cos(waves, out=waves)
        waves *= self.amplitude
        return np.hstack([positions, self.space.scores.take(rows, axis=0), waves])

    def table_means(self) -> Array:
        """Return the features' means over all the rows."""
        n = len(self.space.positions)
        batches = np.array_split(np.arange(n), 1 + n // BATCH_ROWS)
        return np.sum([self(rows).sum(axis=0, dtype=float) for rows in batches], axis=0) / n
