"""Many short walks on the grid, of which the best are polished."""

import numpy as np

from skaqua.designs.planning.domain import Domain
from skaqua.designs.planning.off_grid.climb_and_exchange import Polisher
from skaqua.designs.planning.on_grid.coordinates import walk_from
from skaqua.designs.planning.outcome import Plan
from skaqua.designs.planning.region.survey import FEW_FACTORS

# Where a polish follows, short walks from many starts are best. Steps are for each design entry.
WALK_STEPS_PER_ENTRY = 1.0
LEAST_WALK_STEPS = 20
WALKS = 6

# With few factors, one run in another basin can be worth this share, and climbs are cheap. So
# some more walks stop at their first local optimum, to give the climbs varied starts.
FEW_FACTORS_GAIN = 0.03
SHORT_WALKS = 10

# The walks stop early once so many have found the best value.
CONFIRMATIONS = 3

# For D the grid is a good guide: a climb gains at most so many times as much as any before it.
OPTIMISM = 1.5

# Values that differ by less than this share are one local optimum.
SAME_VALUE = 1e-5

# The same after climbs, which end less exactly on the ridge of optima that a wave has.
SAME_TOP = 1e-3


class Multistart:
    """The search for a plan whose best runs lie off the grid."""

    def __init__(self, domain: Domain, polisher: Polisher) -> None:
        self._domain = domain
        self._polisher = polisher

    def run(self) -> Plan:
        """Climb from the walks' plans, best first, while one may still overtake the leader."""
        first, *others = self._find_starts()
        tops = [self._polisher.climb(first.points)]
        hoped_gain = OPTIMISM * _gain(first, tops[0])
        if self._has_few_factors:
            hoped_gain = max(hoped_gain, FEW_FACTORS_GAIN)
        for start in others:
            is_hopeless = start.value * (1 + hoped_gain) <= _best(tops).value
            is_settled = is_hopeless or _is_confirmed(tops, SAME_TOP)
            if is_settled and self._domain.request.is_determinant:
                break
            if self._domain.monitor.out_of_time():
                break
            tops.append(self._polisher.climb(start.points))
            hoped_gain = max(hoped_gain, OPTIMISM * _gain(start, tops[-1]))
        return self._polisher.finish(_best(tops))

    @property
    def _has_few_factors(self) -> bool:
        return len(self._domain.space.factors) <= FEW_FACTORS

    def _find_starts(self) -> list[Plan]:
        """Return plans of different values on the grid, the best first."""
        domain = self._domain
        n_entries = domain.size * len(domain.space.factors)
        max_steps = LEAST_WALK_STEPS + int(WALK_STEPS_PER_ENTRY * n_entries)
        affordable_walks = domain.coordinate_problem.affordable_steps(domain.size) // max_steps
        plans = []
        for _ in range(int(np.clip(affordable_walks, 1, WALKS))):
            plans.append(self._walk(max_steps))
            if _is_confirmed(plans, SAME_VALUE) or domain.monitor.out_of_time():
                break
        if self._has_few_factors and not domain.monitor.out_of_time():
            plans += [self._walk(max_steps=n_entries) for _ in range(SHORT_WALKS)]

        plans.sort(key=lambda plan: plan.value, reverse=True)
        distinct = plans[:1]
        for plan in plans[1:]:
            if plan.value < distinct[-1].value * (1 - SAME_VALUE):
                distinct.append(plan)
        return distinct

    def _walk(self, max_steps: int) -> Plan:
        domain = self._domain
        problem = domain.coordinate_problem
        start = domain.draw_start()
        codes = walk_from(
            problem, start, max_steps=max_steps, rng=domain.rng, monitor=domain.monitor
        )
        return Plan(domain.grid.points(codes), problem.value(codes))


def _gain(start: Plan, end: Plan) -> float:
    """Return a climb's relative gain. That from a singular plan says nothing of the others."""
    return end.value / start.value - 1 if start.value > 0 else 0.0


def _best(plans: list[Plan]) -> Plan:
    return max(plans, key=lambda plan: plan.value)


def _is_confirmed(plans: list[Plan], tolerance: float) -> bool:
    """Tell whether the best value has been found so often that more starts would be wasted."""
    least = _best(plans).value * (1 - tolerance)
    return sum(plan.value > least for plan in plans) >= CONFIRMATIONS
