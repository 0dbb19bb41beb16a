"""Planning an experiment from factors: a search on a grid, then a polish of continuous factors."""

from dataclasses import replace

import numpy as np

from skaqua.designs.factors import FactorSpace
from skaqua.designs.planning.domain import MOST_WALKED_RUNS, Domain
from skaqua.designs.planning.grid_search import GridSearch
from skaqua.designs.planning.multistart import Multistart
from skaqua.designs.planning.off_grid.climb_and_exchange import Polisher
from skaqua.designs.planning.outcome import Outcome, Plan
from skaqua.designs.planning.region.single_values import warn_of_single_values
from skaqua.designs.planning.unmodelled import spread_unmodelled_factors
from skaqua.designs.request import Request
from skaqua.solvers.methods.rank import check_enough_trials
from skaqua.solvers.monitor import Monitor


def plan_from_factors(
    request: Request, space: FactorSpace, rng: np.random.Generator, monitor: Monitor
) -> Outcome:
    """Search the space once, in the way that suits it."""
    domain = Domain(request, space, rng, monitor)
    _check_size(domain)
    found = _search(domain)
    points = spread_unmodelled_factors(domain, found.points)
    warn_of_single_values(space, domain.survey.uniform, points)
    return Outcome(
        runs=space.settings(points),
        blocks=points[:, -1].astype(int),
        criterion=domain.request.criterion,
        value=found.value,
        bound=found.bound,
        region_root=domain.survey.region_root,
        region_sample=domain.survey.uniform_regressors,
        space=space,
        probes=domain.survey.probes,
        rule=space.rule,
        choice=found.choice if request.constraints else None,
    )


def _check_size(domain: Domain) -> None:
    if domain.size:
        check_enough_trials(domain.size, 1, domain.presolved.prior, advice="use a smaller model")
    elif not domain.request.constraints:
        raise ValueError(
            f"Give a size, of at least {len(domain.model.names)} runs for this model, or a "
            "constraint that limits it."
        )


def _search(domain: Domain) -> Plan:
    if _suits_multistart(domain):
        return Multistart(domain, _make_polisher(domain)).run()
    found = GridSearch(domain).run()
    bound = found.bound if _grid_bounds_region(domain) else np.nan
    is_proved = found.value >= domain.goal(bound)
    can_polish = np.any(domain.movable & domain.space.is_continuous)
    if can_polish and not is_proved:
        polisher = _make_polisher(domain)
        polished = polisher.finish(polisher.climb(found.points))
        found = replace(polished, choice=found.choice)
    return replace(found, bound=bound)


def _grid_bounds_region(domain: Domain) -> bool:
    """Tell whether a bound on the grid's plans holds for all plans.

    A score is convex in a factor that enters linearly, so it peaks at an end of the range.
    But a rule or a constraint that reads the factor may forbid that end.
    """
    is_free = domain.movable & ~domain.space.is_ruled
    return all(probe.is_line and is_free[j] for j, probe in domain.survey.probes.items())


def _suits_multistart(domain: Domain) -> bool:
    """Tell whether the best plan lies off the grid, and starts for a polish are cheap."""
    if domain.request.constraints or _grid_bounds_region(domain):
        return False
    is_small = domain.size <= MOST_WALKED_RUNS or not domain.is_listed()
    return domain.has_exchange_formula and is_small and domain.grid_spans_model


def _make_polisher(domain: Domain) -> Polisher:
    return Polisher(
        model=domain.model,
        space=domain.space,
        probes=domain.survey.probes,
        presolved=domain.presolved,
        movable=domain.movable,
        pool=domain.pool,
        rng=domain.rng,
        monitor=domain.monitor,
    )
