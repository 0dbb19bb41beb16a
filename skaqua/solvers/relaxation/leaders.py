"""One pass over all the rows, which keeps the highest scores of each stratum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, group_ranks, uniform_hash
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, blocks
from skaqua.solvers.tolerances import TIE_BREAK

# A pass holds this multiple of its quota before it pays for a sort.
CULL_FACTOR = 4


def quota_scores(scores: Array, strata: Array, quota: Array) -> Array:
    """Return each stratum's `quota`-th best score, or −inf if it has fewer. Shape (n_strata,)."""
    result = np.full(len(quota), -np.inf)
    is_last = group_ranks(strata, -scores) == quota[strata] - 1
    result[strata[is_last]] = scores[is_last]
    return result


def _best_positions(scores: Array, strata: Array, ids: Array, quota: Array, seed: int) -> Array:
    """Return the positions of each stratum's `quota` best scores. Ties are drawn by lot."""
    positions = np.arange(len(scores))
    if len(quota) == 1 and quota[0] < len(scores):
        # With one stratum, a partition saves nearly all of the sort.
        cutoff = np.partition(scores, -quota[0])[-quota[0]]
        positions = np.flatnonzero(scores >= cutoff)
    strata = strata[positions]
    if np.all(np.bincount(strata, minlength=len(quota)) <= quota):
        return positions
    lots = 1 + TIE_BREAK * uniform_hash(ids[positions], seed)
    ranks = group_ranks(strata, -scores[positions] * lots)
    return positions[ranks < quota[strata]]


@dataclass(frozen=True)
class Leaders:
    """The best of the rows that have been seen."""

    points: Points
    scores: Array
    ceilings: Array
    """For each stratum, a score that no row that was passed over exceeds, or −inf if none was."""
    total_gain: float
    """The gain of all the rows that were seen, whether they were kept or not."""


@dataclass(frozen=True)
class _Shortlist:
    """Rows of a chunk that may be leaders. Their regressors are read only once that is settled."""

    positions: Array
    scores: Array
    strata: Array
    ids: Array


@dataclass(frozen=True)
class LeaderSearch:
    """The `scan` and the `combine` of the pass. Every array has the shape (n_strata,)."""

    score: Callable[[Points], Array]
    gain: Callable[[Points, Array], float]
    """Maps points and their scores to a number that is summed over all the rows."""
    floors: Array
    """Scores that a full quota of rows is known to reach. A row below is passed over at once."""
    quota: Array
    """How many rows are kept."""
    seed: int

    def scan(self, chunk: Chunk) -> Leaders:
        """Return the leaders of one chunk."""
        max_listed = CULL_FACTOR * int(self.quota.sum())
        shortlists: list[_Shortlist] = []
        floors = self.floors
        total_gain = 0.0
        offset = 0
        for block in blocks(chunk):
            scores = self.score(block)
            total_gain += self.gain(block, scores)
            shortlists.append(_reaching(floors, block, scores, offset))
            offset += len(block)
            if sum(len(each.ids) for each in shortlists) > max_listed:
                best, floors = self._cull(shortlists, floors)
                shortlists = [best]
        best, floors = self._cull(shortlists, floors)
        return Leaders(chunk.take(best.positions), best.scores, floors, total_gain)

    def combine(self, parts: list[Leaders]) -> Leaders:
        """Return the leaders of several chunks together."""
        points = Points.join([part.points for part in parts])
        scores = np.concatenate([part.scores for part in parts])
        best = _best_positions(scores, points.strata, points.ids, self.quota, self.seed)
        last_kept = quota_scores(scores[best], points.strata[best], self.quota)
        return Leaders(
            points=points.take(best),
            scores=scores[best],
            ceilings=np.max([last_kept, *(part.ceilings for part in parts)], axis=0),
            total_gain=sum(part.total_gain for part in parts),
        )

    def _cull(self, shortlists: list[_Shortlist], floors: Array) -> tuple[_Shortlist, Array]:
        """Keep one quota of the listed rows. Return them, and the floors raised to the last."""
        positions = np.concatenate([each.positions for each in shortlists])
        scores = np.concatenate([each.scores for each in shortlists])
        strata = np.concatenate([each.strata for each in shortlists])
        ids = np.concatenate([each.ids for each in shortlists])
        best = _best_positions(scores, strata, ids, self.quota, self.seed)
        kept = _Shortlist(positions[best], scores[best], strata[best], ids[best])
        return kept, np.maximum(floors, quota_scores(kept.scores, kept.strata, self.quota))


def _reaching(floors: Array, block: Points, scores: Array, offset: int) -> _Shortlist:
    """List the selectable rows that reach their floor, in a block at `offset` in its chunk."""
    # A single floor is broadcast, which saves a look-up for each row.
    row_floors = floors if len(floors) == 1 else floors[block.strata]
    found = np.flatnonzero(scores >= row_floors)
    found = found[block.upper[found] > 0]
    return _Shortlist(offset + found, scores[found], block.strata[found], block.ids[found])
