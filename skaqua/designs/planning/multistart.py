"""Many short walks on the grid, of which the best are polished."""

import numpy as np

from skaqua.designs.planning.domain import Domain
from skaqua.designs.planning.off_grid.climb_and_exchange import Polisher
from skaqua.designs.planning.on_grid.coordinates import is_confirmed, walk_from
from skaqua.designs.planning.outcome import Plan
from skaqua.designs.tolerances import SAME_VALUE

# Where a polish follows, short walks from many starts are best. Each has a step for each entry of
# the design, and some more.
LEAST_WALK_STEPS = 20
WALKS = 6


# For D the grid is a good guide: a climb gains at most so many times as much as any before it.
OPTIMISM = 1.5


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
        for start in others:
            is_hopeless = start.value * (1 + hoped_gain) <= _best(tops).value
            if is_hopeless and self._domain.request.is_determinant:
                break
            if self._domain.monitor.out_of_time():
                break
            tops.append(self._polisher.climb(start.points))
            hoped_gain = max(hoped_gain, OPTIMISM * _gain(start, tops[-1]))
        return self._polisher.finish(_best(tops))

    def _find_starts(self) -> list[Plan]:
        """Return plans of different values on the grid, the best first."""
        domain = self._domain
        n_entries = domain.size * len(domain.space.factors)
        max_steps = LEAST_WALK_STEPS + n_entries
        affordable_walks = domain.coordinate_problem.affordable_steps(domain.size) // max_steps
        plans = []
        for _ in range(int(np.clip(affordable_walks, 1, WALKS))):
            plans.append(self._walk(max_steps))
            if is_confirmed([plan.value for plan in plans]) or domain.monitor.out_of_time():
                break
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
