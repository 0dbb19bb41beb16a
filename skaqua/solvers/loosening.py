"""Moving given limits as little as lets a design of full rank meet all the constraints."""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import Block, spans
from skaqua.core.problem.limits import LIMIT_TOLERANCE, Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.cheapest import GAP, design_of, find_cheapest_regular
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.tolerances import MAX_ROUNDS

# A limit is given with the fewest of these digits that give one that works.
SHOWN_DIGITS = range(7, 17)


@dataclass(frozen=True)
class Adjustment:
    """A new value, in the user's terms, for the upper or the lower limit of a block's line."""

    block: Block
    line: int
    is_upper: bool
    value: float
    share: float
    """How far it moves, as a share of the larger of the two values."""


@dataclass(frozen=True)
class Witness:
    """What a design of full rank uses of each linear constraint, and how many rows it has."""

    usage: Array
    n_rows: float


def lines_of(problem: PresolvedSet, blocks: list[Block]) -> Array:
    """Return a mask of the linear constraints that belong to these blocks."""
    linear = problem.original.linear
    is_among = np.array([block in blocks for block in linear], dtype=bool)
    return np.repeat(is_among, [len(block.limits) for block in linear])


def opened(limits: Limits, is_open: Array) -> Limits:
    """Lift the limits of a mask."""
    return Limits(np.where(is_open, -np.inf, limits.low), np.where(is_open, np.inf, limits.high))


def _rows_per_point(problem: PresolvedSet, points: Points) -> Array:
    groups = problem.original.groups
    if groups is None:
        return np.ones(len(points))
    return np.bincount(groups.terms_of(points.ids)[1], minlength=len(points)).astype(float)


def find_witness(
    problem: PresolvedSet, limits: Limits, cost: Array, monitor: Monitor, row_cost: float = 0.0
) -> Witness | None:
    """Minimise `cost @ usage`, plus a cost for each row, under other linear limits."""
    changed = clip_coefficients(replace(problem, linear=limits))
    if row_cost:
        changed = changed.with_count(
            lambda points: _rows_per_point(problem, points),
            Limits.single(-np.inf, np.inf),
            most=_rows_per_point(problem, problem.start).max(),
        )
        cost = np.append(row_cost, cost)
    found = find_cheapest_regular(changed, cost, monitor)
    if found.ids is None:
        return None
    points, weights = design_of(problem, found)
    return Witness(points.usage(weights), float(weights @ _rows_per_point(problem, points)))


@dataclass(frozen=True)
class _Loosening:
    """The search for a design that breaks the limits of some blocks least, and no others."""

    problem: PresolvedSet
    targets: list[Block]
    monitor: Monitor

    def run(self) -> Witness | None:
        limits = self.problem.linear
        is_target = lines_of(self.problem, self.targets)
        # A limit with two sides has no direction until a design has broken one.
        signs = is_target * (1.0 * np.isfinite(limits.high) - np.isfinite(limits.low))
        cost = signs / self.problem.units
        lifted = opened(limits, is_target)
        # Even a size that may fall needs a row.
        is_size = lines_of(self.problem, [each for each in self.targets if each.quantity == "size"])
        lifted = Limits(np.where(is_size, 1.0, lifted.low), lifted.high)
        best = find_witness(self.problem, lifted, cost, self.monitor)
        if best is None:
            return None
        # If all were pushed and none came within its limit, each gains only at another's expense.
        is_settled = np.all((signs * self._excess(best))[is_target] != 0)
        for line in np.flatnonzero(is_target):
            if not is_settled or self._is_ratio[line]:
                best = self._tighten(best, int(line))
        return best

    @property
    def _is_mean(self) -> Array:
        return lines_of(self.problem, [each for each in self.targets if each.quantity == "mean"])

    @property
    def _is_ratio(self) -> Array:
        """A mask of the means over a number of rows that may vary."""
        counts = self.problem.counts
        is_free = counts.low.sum() < counts.high.sum() or self.problem.original.groups is not None
        return self._is_mean & is_free

    def _excess(self, witness: Witness) -> Array:
        """Return by how much a design breaks each limit, in the user's terms."""
        excess = self.problem.linear.excess(witness.usage)
        return np.where(self._is_mean, excess / witness.n_rows, excess)

    def _tighten(self, best: Witness, line: int) -> Witness:
        """Push one line towards its limits from either side, and break no other any further."""
        limits = self.problem.linear
        for sign, limit in [(1, limits.high[line]), (-1, limits.low[line])]:
            # A ratio takes several steps, by Dinkelbach's method.
            for _ in range(MAX_ROUNDS if self._is_ratio[line] else 1):
                excess = self._excess(best)[line]
                if np.isinf(limit) or excess == 0:
                    break
                found = self._push(best, line, sign)
                if found is None or self._excess(found)[line] >= excess * (1 - GAP):
                    break
                best = found
        return best

    def _push(self, best: Witness, line: int, sign: int) -> Witness | None:
        """Lower a line's use (sign 1) or raise it, but not past its other limit."""
        limits = self.problem.linear
        low = np.minimum(limits.low, best.usage)
        high = np.maximum(limits.high, best.usage)
        low[line], high[line] = (
            (limits.low[line], np.inf) if sign > 0 else (-np.inf, limits.high[line])
        )
        cost = np.zeros(len(limits))
        cost[line] = sign / self.problem.units[line]
        row_cost = -float(cost @ best.usage) / best.n_rows if self._is_ratio[line] else 0.0
        return find_witness(self.problem, Limits(low, high), cost, self.monitor, row_cost)


def _round_outwards(amount: float, sign: float, slack: float) -> float:
    """Round an upper limit (sign 1) or a lower one that works, to be at most `slack` too loose."""
    # Falling short by this much is well within the tolerance of a constraint.
    shortfall = LIMIT_TOLERANCE / 100 * abs(amount)
    for digits in SHOWN_DIGITS:
        last_place = 10.0 ** (np.floor(np.log10(abs(amount) or 1.0)) + 1 - digits)
        for candidate in (amount, amount + sign * last_place):
            rounded = float(f"{candidate:.{digits}g}")
            if -shortfall <= sign * (rounded - amount) <= slack:
                return int(rounded) if repr(rounded).endswith(".0") else rounded
    return amount


def loosen(
    problem: PresolvedSet, targets: list[Block], monitor: Monitor
) -> list[Adjustment] | None:
    """Move these blocks' limits as little as was found to let all the other constraints hold."""
    witness = _Loosening(problem, targets, monitor).run()
    if witness is None:
        return None
    adjustments = []
    blocks = problem.original.linear
    for block, span in zip(blocks, spans(blocks), strict=True):
        if block not in targets:
            continue
        used = witness.usage[span]
        nearest = np.clip(used, block.limits.low, block.limits.high)
        for line in np.flatnonzero(block.limits.widened(LIMIT_TOLERANCE / 2).excess(used)):
            amount = float(block.in_user_terms(used[line], witness.n_rows))
            limit = float(block.in_user_terms(nearest[line], witness.n_rows))
            sign = np.sign(used[line] - nearest[line])
            value = _round_outwards(amount, sign, abs(amount - limit) / 10)
            share = abs(value - limit) / (max(abs(value), abs(limit)) or 1.0)
            adjustments.append(Adjustment(block, int(line), bool(sign > 0), value, share))
    return adjustments
