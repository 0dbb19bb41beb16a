"""A switch for each optional mechanism in the planning of experiments."""

from dataclasses import replace
from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np

from switches import Mechanism
from switches.patching import around, during, put, returning, together

DESIGNS = "skaqua.designs"
PLANNING = f"{DESIGNS}.planning"
PLANNER = f"{PLANNING}.factor_planner"
DOMAIN = f"{PLANNING}.domain"
GRID_SEARCH = f"{PLANNING}.grid_search"
MULTISTART = f"{PLANNING}.multistart"
SURVEY = f"{PLANNING}.region.survey"
SAMPLING = f"{PLANNING}.region.sampling"
PROBES = f"{PLANNING}.region.probes"
AVERAGING = f"{PLANNING}.region.averaging"
LEVELS = f"{PLANNING}.on_grid.levels"
COORDINATES = f"{PLANNING}.on_grid.coordinates"
OFF_GRID = f"{PLANNING}.off_grid.climb_and_exchange"
POLISHER = f"{OFF_GRID}.Polisher"


def mechanism(name, runs_in, *switches):
    return Mechanism(f"experiments: {name}", runs_in, together(*switches))


def never_proved(run, search):
    found = run(search)
    domain = search._domain
    can_polish = np.any(domain.movable & domain.space.is_continuous)
    return replace(found, value=-np.inf) if can_polish else found


def skipping_walks(kind):
    def search(original, walk, **options):
        return False if type(walk).__name__ == kind else original(walk, **options)

    return around(f"{COORDINATES}.tabu_search", search)


def unmoved(polisher, points):
    plan = resolve_name(f"{PLANNING}.outcome.Plan")
    return plan(points, polisher._value_of(polisher._whitened(points)))


class ExactRegressors:
    """Stands for an expansion, and calls the formula at every step."""

    def __init__(self, polisher, points):
        self._polisher = polisher
        self._points = points
        self.regressors = polisher._whitened(points)

    def __call__(self, designs):
        points = np.repeat(self._points[None], len(designs), axis=0)
        points[:, :, self._polisher._moved] = designs
        F = self._polisher._whitened(points)
        return F.reshape(-1, 1, F.shape[2])


def only_if_nudged(climb, presolved, whitened, start, *rest, **options):
    # The cases' grids have round levels.
    is_on_grid = np.array_equal(start, start.round(2))
    return start if is_on_grid else climb(presolved, whitened, start, *rest, **options)


as_if_determinant = put(f"{DESIGNS}.request.Request.is_determinant", True)
exact_regressors = put(f"{POLISHER}._expand", lambda *arguments: ExactRegressors(*arguments))


ROUTES = [
    mechanism(
        "many short walks in place of one grid search",
        "multistart.py:run",
        returning(f"{PLANNER}._suits_multistart", False),
    ),
    mechanism(
        "coordinates on a listable grid, for an orthogonal array",
        "grid_search.py:_seeks_orthogonal_array",
        returning(f"{GRID_SEARCH}.GridSearch._seeks_orthogonal_array", False),
    ),
    mechanism(
        "a list for very few points",
        "grid_search.py:_seeks_orthogonal_array",
        put(f"{GRID_SEARCH}.FEW_ROWS", 0),
    ),
    mechanism(
        "a list for many runs",
        "factor_planner.py:_suits_multistart",
        put(f"{GRID_SEARCH}.MOST_WALKED_RUNS", np.inf),
        put(f"{PLANNER}.MOST_WALKED_RUNS", np.inf),
    ),
    mechanism(
        "a list for a small grid without constraints",
        "grid_search.py:_search_list",
        around(
            f"{DOMAIN}.Domain.is_listed",
            lambda is_listed, domain: bool(domain.request.constraints) and is_listed(domain),
        ),
    ),
    mechanism(
        "a longer list under constraints",
        "constraints.py:locate",
        put(
            f"{DOMAIN}.Domain.is_listed",
            lambda domain: domain.grid.n_points <= resolve_name(DOMAIN).LISTED_POINTS,
        ),
    ),
    mechanism(
        "a list for a criterion with no exchange formula",
        "domain.py:has_exchange_formula",
        put(f"{DOMAIN}.Domain.has_exchange_formula", True),
    ),
    mechanism(
        "no polish of a proved plan",
        "grid_search.py:run",
        around(f"{GRID_SEARCH}.GridSearch.run", never_proved),
    ),
    mechanism(
        "a higher limit on enumerating under a rule",
        "rules.py:allows",
        *(
            put(f"{module}.MAX_ENUMERATED_POINTS", 20_000)
            for module in (SURVEY, DOMAIN, f"{DESIGNS}.factors")
        ),
    ),
    mechanism(
        "the rule's table",
        "factors.py:_rule_table",
        put(
            f"{DESIGNS}.factors.Grid.has_rule_table", property(lambda grid: grid.space.rule is None)
        ),
    ),
    mechanism(
        "less effort under a rule that is called",
        "rules.py:allows",
        put(f"{DOMAIN}.CALLED_RULE_EFFORT", 1.0),
    ),
]

REGION = [
    mechanism(
        "a random walk in a small region",
        "sampling.py:_draw_seeds",
        put(f"{SAMPLING}._draw_seeds", lambda n_dims, rng: np.zeros((0, n_dims))),
        put(f"{SAMPLING}._walk", lambda space, walkers, *_: walkers),
    ),
    mechanism(
        "a narrower probe in a small region",
        "survey.py:_extent",
        put(f"{SURVEY}._extent", lambda space, _: (space.low, space.high)),
    ),
    mechanism(
        "a factor that enters linearly is not probed",
        "probes.py:of_line",
        during(
            f"{SURVEY}.probe_factors",
            returning(
                "skaqua.tables.features.formulas.fitted_formula.FittedFormula.is_linear_in", False
            ),
        ),
    ),
    mechanism(
        "powers are probed without the formula",
        "probes.py:_curve_function",
        during(
            f"{PROBES}._curve_function",
            put(f"{DESIGNS}.model.Model.powers", property(lambda _: SimpleNamespace(bases={}))),
        ),
    ),
    mechanism(
        "landmarks from the formula's numbers",
        "probes.py:_first_edges",
        put(f"{PROBES}.MAX_LANDMARKS", 0),
    ),
    mechanism(
        "geometric cells around landmarks",
        "probes.py:_first_edges",
        put(f"{PROBES}.LADDER", np.zeros(0)),
    ),
    mechanism("even cells in a probe", "probes.py:_first_edges", put(f"{PROBES}.EVEN_CELLS", 1)),
    mechanism("cutting a probe's long cells", "probes.py:_refine", put(f"{PROBES}.MAX_ROUNDS", 1)),
    mechanism(
        "probing at the other factors' landmarks",
        "probes.py:_draw_contexts",
        put(f"{PROBES}.MAX_CONTEXTS", 0),
    ),
    mechanism(
        "the D-optimal metric on a curve",
        "probes.py:_normalise_curve",
        put(f"{PROBES}.METRIC_STEPS", 1),
    ),
    mechanism(
        "an even share in a spread of values", "probes.py:_shares", put(f"{PROBES}.EVEN_SHARE", 0.0)
    ),
    mechanism(
        "quadrature for I", "probes.py:quadrature", returning(f"{AVERAGING}._by_quadrature", None)
    ),
    mechanism(
        "a limit on a quadrature's shapes",
        "probes.py:quadrature",
        put(f"{AVERAGING}.MAX_QUADRATURE_SHAPES", np.inf),
    ),
    mechanism(
        "a second sample for I, which follows the curves",
        "averaging.py:_importance_sample",
        returning(f"{AVERAGING}._importance_sample", ([], [])),
    ),
]

GRID_LEVELS = [
    mechanism(
        "more levels for one or two curves", "probes.py:_refine", put(f"{LEVELS}.FINE_LEVELS", {})
    ),
    mechanism(
        "levels between the support, for A and I",
        "averaging.py:average_over_region",
        during(f"{DOMAIN}.choose_grid", as_if_determinant),
    ),
    mechanism("more levels under a rule", "rules.py:allows", put(f"{LEVELS}.LEAST_LEVELS", 0)),
    mechanism(
        "more levels for one or two constrained factors",
        "constraints.py:levels",
        put(f"{LEVELS}.FINE_LEVELS", {}),
    ),
    mechanism(
        "levels at which a constraint is just met",
        "constraints.py:levels",
        *(
            returning(f"{DESIGNS}.constraints.{kind}.levels", np.zeros(0))
            for kind in ("_PlanTotal", "_PlanMean", "_PlanSpacing")
        ),
    ),
    mechanism(
        "fewer such levels for several factors",
        "constraints.py:levels",
        around(f"{LEVELS}.Need", lambda need, *arguments: replace(need(*arguments), is_alone=True)),
    ),
    mechanism(
        "levels at the rule's own ends",
        "sampling.py:find_extremes",
        put(f"{LEVELS}.find_extremes", lambda space, _, j: np.array(space.axes[j].bounds)),
    ),
    mechanism(
        "a second probe where a total cuts a range",
        "constraints.py:total_limits",
        put(f"{DOMAIN}.attainable_range", lambda space, *_: (space.low, space.high)),
    ),
]

BY_COORDINATES = [
    mechanism(
        "the walk on the quadratic model",
        "coordinates.py:search_coordinates",
        skipping_walks("_ModelWalk"),
    ),
    mechanism(
        "the walk on the criterion after the model's",
        "coordinates.py:search_coordinates",
        during(f"{GRID_SEARCH}.search_coordinates", skipping_walks("_CriterionWalk")),
    ),
    mechanism(
        "the search by coordinates stops at the bound",
        "coordinates.py:search_coordinates",
        around(
            f"{GRID_SEARCH}.search_coordinates",
            lambda search, *args, **options: search(*args, **options | {"goal": np.inf}),
        ),
    ),
    mechanism(
        "restarts of the search by coordinates",
        "coordinates.py:search_coordinates",
        put(f"{COORDINATES}.MAX_STARTS", 1),
    ),
    mechanism(
        "fewer restarts for a large design",
        "coordinates.py:search_coordinates",
        put(f"{COORDINATES}.STEPS_PER_ENTRY", 1e-9),
    ),
    mechanism(
        "restarts end once the best is confirmed",
        "coordinates.py:is_confirmed",
        returning(f"{COORDINATES}.is_confirmed", False),
    ),
    mechanism(
        "a random tenure for coordinates",
        "coordinates.py:tenure",
        put(f"{COORDINATES}.TENURE_RANGE", (7, 8)),
    ),
    mechanism(
        "noise that breaks ties between coordinates",
        "coordinates.py:best_move",
        put(f"{COORDINATES}.NOISE_SIZE", 0.0),
    ),
    mechanism(
        "several tables of that noise",
        "coordinates.py:best_move",
        put(f"{COORDINATES}.NOISE_TABLES", 1),
    ),
    mechanism(
        "a taboo coordinate moves if it sets a record",
        "coordinates.py:best_move",
        around(
            f"{COORDINATES}._CoordinateWalk.best_move",
            lambda best_move, walk, taboo, record: best_move(walk, taboo, np.inf),
        ),
    ),
]

STARTS = [
    mechanism(
        "several walks before the climbs", "multistart.py:run", put(f"{MULTISTART}.WALKS", 1)
    ),
    mechanism(
        "fewer walks where they are costly",
        "multistart.py:run",
        during(
            f"{MULTISTART}.Multistart._find_starts",
            returning(f"{COORDINATES}.CoordinateProblem.affordable_steps", 1e18),
        ),
    ),
    mechanism(
        "a least length of those walks",
        "multistart.py:run",
        put(f"{MULTISTART}.LEAST_WALK_STEPS", 0),
    ),
    mechanism(
        "walks end once the best is confirmed",
        "multistart.py:run",
        returning(f"{MULTISTART}.is_confirmed", False),
    ),
    mechanism(
        "one climb for starts of equal value",
        "multistart.py:run",
        put(f"{MULTISTART}.SAME_VALUE", -1.0),
    ),
    mechanism(
        "climbs from more than the best start",
        "multistart.py:run",
        around(f"{MULTISTART}.Multistart._find_starts", lambda find, search: find(search)[:1]),
    ),
    mechanism(
        "no climb from a hopeless start", "multistart.py:run", returning(f"{MULTISTART}._gain", 1e9)
    ),
    mechanism(
        "A and I climb from every start",
        "averaging.py:average_over_region",
        during(f"{MULTISTART}.Multistart.run", as_if_determinant),
    ),
]

OFF_THE_GRID = [
    mechanism(
        "the climb off the grid", "climb_and_exchange.py:climb", put(f"{POLISHER}.climb", unmoved)
    ),
    mechanism("the Taylor expansion", "climb_and_exchange.py:_expand", exact_regressors),
    mechanism(
        "the expansion's second order",
        "climb_and_exchange.py:_expand",
        put(f"{POLISHER}._pairs", np.zeros((2, 0), dtype=int)),
    ),
    mechanism(
        "runs on the boundary are held in a climb",
        "climb_and_exchange.py:_touches_boundary",
        put(f"{POLISHER}._touches_boundary", lambda _, points: np.zeros(len(points), dtype=bool)),
    ),
    mechanism(
        "exchanges after the climb",
        "climb_and_exchange.py:_test",
        put(f"{POLISHER}._test", unmoved),
    ),
    mechanism(
        "more than one round of exchanges",
        "climb_and_exchange.py:_test",
        put(f"{OFF_GRID}.MAX_ROUNDS", 1),
    ),
    mechanism(
        "exchanges along each factor",
        "climb_and_exchange.py:_lines",
        put(f"{POLISHER}._lines", lambda _, points: points[:, None]),
    ),
    mechanism(
        "slides along the boundary",
        "climb_and_exchange.py:_touches_boundary",
        put(f"{POLISHER}._slides", lambda _, points: points[:, None][:, :0]),
    ),
    mechanism(
        "a pool of points off the grid",
        "survey.py:draw_pool",
        put(f"{SURVEY}.Survey.draw_pool", lambda survey, rng: survey.uniform[:0]),
    ),
    mechanism(
        "boundary points in the pool",
        "sampling.py:find_boundary",
        put(f"{SURVEY}.find_boundary", lambda space, starts, ends: (None, starts[:0])),
    ),
    mechanism(
        "refine_design's climb as it stands",
        "refinement.py:_climb_twice",
        around(f"{DESIGNS}.refinement.climb", only_if_nudged),
    ),
    mechanism(
        "refine_design's climb after a nudge",
        "refinement.py:_climb_twice",
        put(f"{DESIGNS}.refinement.NUDGE", 0.0),
    ),
]

CASES = []
MECHANISMS = [*ROUTES, *REGION, *GRID_LEVELS, *BY_COORDINATES, *STARTS, *OFF_THE_GRID]
