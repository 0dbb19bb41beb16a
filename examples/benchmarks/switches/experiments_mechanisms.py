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


def mechanism(name, runs_in, needed_by, *switches):
    return Mechanism(f"experiments: {name}", runs_in, together(*switches), needed_by)


def never_proved(run, search):
    found = run(search)
    domain = search._domain
    can_polish = np.any(domain.movable & domain.space.is_continuous)
    return replace(found, value=-np.inf) if can_polish else found


def skipping_walks(kind):
    def search(original, walk, **options):
        return False if type(walk).__name__ == kind else original(walk, **options)

    return around(f"{COORDINATES}.tabu_search", search)


def steps_from_the_models_budget(problem, n_runs):
    """A step on the criterion counts as one on the model for each parameter."""
    coordinates = resolve_name(COORDINATES)
    n_params = len(problem.prior)
    entries = n_runs * int(problem.moves_per_factor.sum()) * n_params
    step_work = (entries + coordinates.MODEL_STEP_OVERHEAD) * n_params
    return problem.effort * coordinates.MODEL_WORK / step_work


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


def skipping_refinement(nudged):
    def climb(original, presolved, whitened, start, region, **options):
        if (options["nudge_rng"] is not None) == nudged:
            return start
        return original(presolved, whitened, start, region, **options)

    return around(f"{DESIGNS}.refinement.climb", climb)


as_if_determinant = put(f"{DESIGNS}.request.Request.is_determinant", True)
exact_regressors = put(f"{POLISHER}._expand", lambda *arguments: ExactRegressors(*arguments))

FOUR_D = "experiments.py: 4 factors, D"
FOUR_I = "experiments.py: 4 factors, I"
FIVE_D = "experiments.py: 5 factors, D"
MIXED_I = "experiments.py: mixed, I"
RULED_D = "experiments.py: a + b <= 0.5, D"
RULED_I = "experiments.py: a + b <= 0.5, I"
SMALL_ARRAY = "orthogonal.py: 3^4 in 9, from factors"
LISTABLE_ARRAY = "orthogonal.py: 3^7 in 18, from factors"
HARD_ARRAY = "orthogonal.py: 2^25 in 28, from factors"
ARRAY = "orthogonal.py: 2^20 in 24, from factors"
DECAY = "experiments.md: a decay"
OVEN = "experiments.md: the oven's rule"
LOG_DOSE = "requests: a cubic in log dose"
SPACED = "requests: samples an hour apart"
LISTED = "requests: a listed 3^5 grid, I"
REFINED = "requests: refining 15 trials in 4 factors"

ROUTES = [
    mechanism(
        "many short walks in place of one grid search",
        "multistart.py:run",
        FOUR_D,
        returning(f"{PLANNER}._suits_multistart", False),
    ),
    mechanism(
        "coordinates on a listable grid, for an orthogonal array",
        "grid_search.py:_seeks_orthogonal_array",
        LISTABLE_ARRAY,
        returning(f"{GRID_SEARCH}.GridSearch._seeks_orthogonal_array", False),
    ),
    mechanism(
        "a list for very few points",
        "grid_search.py:_seeks_orthogonal_array",
        SMALL_ARRAY,
        put(f"{GRID_SEARCH}.FEW_POINTS", 0),
    ),
    mechanism(
        "a list for many runs",
        "factor_planner.py:_suits_multistart",
        "",
        put(f"{GRID_SEARCH}.MOST_WALKED_RUNS", np.inf),
        put(f"{PLANNER}.MOST_WALKED_RUNS", np.inf),
    ),
    mechanism(
        "a list for a small grid without constraints",
        "grid_search.py:_search_list",
        LISTED,
        around(
            f"{DOMAIN}.Domain.is_listed",
            lambda is_listed, domain: bool(domain.request.constraints) and is_listed(domain),
        ),
    ),
    mechanism(
        "a longer list under constraints",
        "constraints.py:locate",
        SPACED,
        put(
            f"{DOMAIN}.Domain.is_listed",
            lambda domain: domain.grid.n_points <= resolve_name(DOMAIN).LISTED_POINTS,
        ),
    ),
    mechanism(
        "a list for a criterion with no exchange formula",
        "domain.py:has_exchange_formula",
        "",
        put(f"{DOMAIN}.Domain.has_exchange_formula", True),
    ),
    mechanism(
        "no polish of a proved plan",
        "grid_search.py:run",
        "",
        around(f"{GRID_SEARCH}.GridSearch.run", never_proved),
    ),
    mechanism(
        "a higher limit on enumerating under a rule",
        "rules.py:allows",
        RULED_D,
        *(
            put(f"{module}.MAX_ENUMERATED_POINTS", 20_000)
            for module in (SURVEY, DOMAIN, f"{DESIGNS}.factors")
        ),
    ),
    mechanism(
        "the rule's table",
        "factors.py:_rule_table",
        RULED_D,
        put(
            f"{DESIGNS}.factors.Grid.has_rule_table", property(lambda grid: grid.space.rule is None)
        ),
    ),
    mechanism(
        "less effort under a rule that is called",
        "rules.py:allows",
        RULED_D,
        put(f"{DOMAIN}.CALLED_RULE_EFFORT", 1.0),
    ),
    mechanism(
        "a grid's sample grows with the model",
        "domain.py:grid_sample",
        ARRAY,
        put(f"{DOMAIN}.POINTS_PER_PARAMETER", 0),
    ),
]

REGION = [
    mechanism(
        "a random walk in a small region",
        "sampling.py:_draw_seeds",
        "",
        put(f"{SAMPLING}._draw_seeds", lambda n_dims, rng: np.zeros((0, n_dims))),
        put(f"{SAMPLING}._walk", lambda space, walkers, *_: walkers),
    ),
    mechanism(
        "the random walk's length follows the factors",
        "sampling.py:_walk",
        "",
        put(f"{SAMPLING}.LEAST_WALK_STEPS", 300),
        put(f"{SAMPLING}.MOST_WALK_STEPS", 300),
    ),
    mechanism(
        "a narrower probe in a small region",
        "survey.py:_extent",
        OVEN,
        put(f"{SURVEY}.NARROW_SHARE", 0.0),
    ),
    mechanism(
        "a factor that enters linearly is not probed",
        "probes.py:of_line",
        OVEN,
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
        FOUR_D,
        during(
            f"{PROBES}._curve_function",
            put(f"{DESIGNS}.model.Model.powers", property(lambda _: SimpleNamespace(bases={}))),
        ),
    ),
    mechanism(
        "landmarks from the formula's numbers",
        "probes.py:_first_edges",
        DECAY,
        put(f"{PROBES}.MAX_LANDMARKS", 0),
    ),
    mechanism(
        "geometric cells around landmarks",
        "probes.py:_first_edges",
        DECAY,
        put(f"{PROBES}.LADDER", np.zeros(0)),
    ),
    mechanism(
        "even cells in a probe", "probes.py:_first_edges", LOG_DOSE, put(f"{PROBES}.EVEN_CELLS", 1)
    ),
    mechanism(
        "cutting a probe's long cells", "probes.py:_refine", DECAY, put(f"{PROBES}.MAX_ROUNDS", 1)
    ),
    mechanism(
        "probing at the other factors' landmarks",
        "probes.py:_draw_contexts",
        "",
        put(f"{PROBES}.MAX_CONTEXTS", 0),
    ),
    mechanism(
        "the D-optimal metric on a curve",
        "probes.py:_normalise_curve",
        DECAY,
        put(f"{PROBES}.METRIC_STEPS", 1),
    ),
    mechanism(
        "an even share in a spread of values",
        "probes.py:_shares",
        DECAY,
        put(f"{PROBES}.EVEN_SHARE", 0.0),
    ),
    mechanism(
        "quadrature for I",
        "probes.py:quadrature",
        FOUR_I,
        returning(f"{AVERAGING}._by_quadrature", None),
    ),
    mechanism(
        "a limit on a quadrature's shapes",
        "probes.py:quadrature",
        "",
        put(f"{AVERAGING}.MAX_QUADRATURE_SHAPES", np.inf),
    ),
    mechanism(
        "a second sample for I, which follows the curves",
        "averaging.py:_importance_sample",
        RULED_I,
        returning(f"{AVERAGING}._importance_sample", ([], [])),
    ),
]

GRID_LEVELS = [
    mechanism(
        "more levels for one or two curves",
        "probes.py:_refine",
        LOG_DOSE,
        put(f"{LEVELS}.CURVE_LEVELS", {}),
    ),
    mechanism(
        "levels between the support, for A and I",
        "averaging.py:average_over_region",
        FOUR_I,
        during(f"{DOMAIN}.choose_grid", as_if_determinant),
    ),
    mechanism(
        "more levels under a rule", "rules.py:allows", RULED_D, put(f"{LEVELS}.RULED_LEVELS", 0)
    ),
    mechanism(
        "more levels for one or two constrained factors",
        "constraints.py:levels",
        SPACED,
        put(f"{LEVELS}.CONSTRAINED_LEVELS", {}),
    ),
    mechanism(
        "levels at which a constraint is just met",
        "constraints.py:levels",
        SPACED,
        *(
            returning(f"{DESIGNS}.constraints.{kind}.levels", np.zeros(0))
            for kind in ("_PlanTotal", "_PlanMean", "_PlanSpacing")
        ),
    ),
    mechanism(
        "fewer such levels for several factors",
        "constraints.py:levels",
        SPACED,
        around(f"{LEVELS}.Need", lambda need, *arguments: replace(need(*arguments), is_alone=True)),
    ),
    mechanism(
        "levels at the rule's own ends",
        "sampling.py:find_extremes",
        "",
        put(f"{LEVELS}.find_extremes", lambda space, _, j: np.array(space.axes[j].bounds)),
    ),
    mechanism(
        "a second probe where a total cuts a range",
        "constraints.py:total_limits",
        "",
        put(f"{DOMAIN}.attainable_range", lambda space, *_: (space.low, space.high)),
    ),
]

BY_COORDINATES = [
    mechanism(
        "the walk on the quadratic model",
        "coordinates.py:search_coordinates",
        ARRAY,
        skipping_walks("_ModelWalk"),
    ),
    mechanism(
        "the walk on the criterion after the model's",
        "coordinates.py:search_coordinates",
        HARD_ARRAY,
        during(f"{GRID_SEARCH}.search_coordinates", skipping_walks("_CriterionWalk")),
    ),
    mechanism(
        "the search by coordinates stops at the bound",
        "coordinates.py:search_coordinates",
        LISTABLE_ARRAY,
        around(
            f"{GRID_SEARCH}.search_coordinates",
            lambda search, *args, **options: search(*args, **options | {"goal": np.inf}),
        ),
    ),
    mechanism(
        "restarts of the search by coordinates",
        "coordinates.py:search_coordinates",
        HARD_ARRAY,
        put(f"{COORDINATES}.MAX_STARTS", 1),
    ),
    mechanism(
        "fewer restarts for a large design",
        "coordinates.py:search_coordinates",
        HARD_ARRAY,
        put(f"{COORDINATES}.STEPS_PER_ENTRY", 1e-9),
    ),
    mechanism(
        "restarts end once the best is confirmed",
        "coordinates.py:is_confirmed",
        "",
        returning(f"{COORDINATES}._Records.is_confirmed", False),
    ),
    mechanism(
        "a second cost model, for steps on the criterion",
        "coordinates.py:affordable_steps",
        HARD_ARRAY,
        put(f"{COORDINATES}.CoordinateProblem.affordable_steps", steps_from_the_models_budget),
    ),
    mechanism(
        "a random tenure for coordinates",
        "coordinates.py:tenure",
        ARRAY,
        put(f"{COORDINATES}.TENURE_RANGE", (7, 8)),
    ),
    mechanism(
        "a shorter tenure in a small design",
        "coordinates.py:tenure",
        "",
        put(f"{COORDINATES}.TABOO_SHARE", 1e-9),
    ),
    mechanism(
        "noise that breaks ties between coordinates",
        "coordinates.py:best_move",
        ARRAY,
        put(f"{COORDINATES}.NOISE_SIZE", 0.0),
    ),
    mechanism(
        "several tables of that noise",
        "coordinates.py:best_move",
        ARRAY,
        put(f"{COORDINATES}.NOISE_TABLES", 1),
    ),
    mechanism(
        "a taboo coordinate moves if it sets a record",
        "coordinates.py:best_move",
        ARRAY,
        around(
            f"{COORDINATES}._CoordinateWalk.best_move",
            lambda best_move, walk, taboo, record: best_move(walk, taboo, np.inf),
        ),
    ),
]

STARTS = [
    mechanism(
        "several walks before the climbs",
        "multistart.py:run",
        FIVE_D,
        put(f"{MULTISTART}.WALKS", 1),
    ),
    mechanism(
        "fewer walks where they are costly",
        "multistart.py:run",
        "experiments.py: 6 factors, I",
        during(
            f"{MULTISTART}.Multistart._find_starts",
            returning(f"{COORDINATES}.CoordinateProblem.affordable_steps", 1e18),
        ),
    ),
    mechanism(
        "a least length of those walks",
        "multistart.py:run",
        "",
        put(f"{MULTISTART}.LEAST_WALK_STEPS", 0),
    ),
    mechanism(
        "more starts and hope for few factors",
        "multistart.py:run",
        LOG_DOSE,
        put(f"{MULTISTART}.Multistart._has_few_factors", False),
    ),
    mechanism(
        "walks end once the best is confirmed",
        "multistart.py:run",
        FOUR_D,
        during(
            f"{MULTISTART}.Multistart._find_starts", returning(f"{MULTISTART}._is_confirmed", False)
        ),
    ),
    mechanism(
        "one climb for starts of equal value",
        "multistart.py:run",
        FOUR_I,
        put(f"{MULTISTART}.SAME_VALUE", -1.0),
        around(
            f"{MULTISTART}._is_confirmed",
            lambda is_confirmed, plans, tolerance: is_confirmed(plans, max(tolerance, 1e-5)),
        ),
    ),
    mechanism(
        "climbs from more than the best start",
        "multistart.py:run",
        MIXED_I,
        around(f"{MULTISTART}.Multistart._find_starts", lambda find, search: find(search)[:1]),
    ),
    mechanism(
        "no climb from a hopeless start",
        "multistart.py:run",
        FIVE_D,
        returning(f"{MULTISTART}._gain", 1e9),
    ),
    mechanism(
        "climbs end once the best is confirmed",
        "multistart.py:run",
        LOG_DOSE,
        put(f"{MULTISTART}.SAME_TOP", -1.0),
    ),
    mechanism(
        "A and I climb from every start",
        "averaging.py:average_over_region",
        MIXED_I,
        during(f"{MULTISTART}.Multistart.run", as_if_determinant),
    ),
]

OFF_THE_GRID = [
    mechanism(
        "the climb off the grid",
        "climb_and_exchange.py:climb",
        FOUR_I,
        put(f"{POLISHER}.climb", unmoved),
    ),
    mechanism("the Taylor expansion", "climb_and_exchange.py:_expand", FOUR_I, exact_regressors),
    mechanism(
        "the Taylor expansion and its trust region",
        "climb_and_exchange.py:_expand",
        FOUR_I,
        exact_regressors,
        put(f"{OFF_GRID}.FIRST_RADIUS", 1e30),
        put(f"{OFF_GRID}.MAX_CLIMBS", 1),
    ),
    mechanism(
        "the expansion's second order",
        "climb_and_exchange.py:_expand",
        FOUR_I,
        put(f"{POLISHER}._pairs", np.zeros((2, 0), dtype=int)),
    ),
    mechanism(
        "the trust region grows",
        "climb_and_exchange.py:_trust_region",
        FOUR_I,
        put(f"{OFF_GRID}.TRUSTED_SHARE", np.inf),
    ),
    mechanism(
        "a nudge before the climb",
        "climb_and_exchange.py:climb",
        FOUR_I,
        during(f"{POLISHER}.climb", put(f"{PLANNING}.off_grid.gradient_ascent.NUDGE", 0.0)),
    ),
    mechanism(
        "runs on the boundary are held in a climb",
        "climb_and_exchange.py:_touches_boundary",
        RULED_I,
        put(f"{POLISHER}._touches_boundary", lambda _, points: np.zeros(len(points), dtype=bool)),
    ),
    mechanism(
        "exchanges after the climb",
        "climb_and_exchange.py:_test",
        RULED_D,
        put(f"{POLISHER}._test", unmoved),
    ),
    mechanism(
        "more than one round of exchanges",
        "climb_and_exchange.py:_test",
        RULED_I,
        put(f"{OFF_GRID}.MAX_ROUNDS", 1),
    ),
    mechanism(
        "exchanges along each factor",
        "climb_and_exchange.py:_lines",
        RULED_I,
        put(f"{POLISHER}._lines", lambda _, points: points[:, None]),
    ),
    mechanism(
        "fewer such exchanges on a line",
        "probes.py:of_line",
        "",
        put(f"{OFF_GRID}.VALUES_ON_A_LINE", 17),
    ),
    mechanism(
        "slides along the boundary",
        "climb_and_exchange.py:_touches_boundary",
        RULED_I,
        put(f"{POLISHER}._slides", lambda _, points: points[:, None][:, :0]),
    ),
    mechanism(
        "a pool of points off the grid",
        "survey.py:draw_pool",
        RULED_D,
        put(f"{SURVEY}.Survey.draw_pool", lambda survey, rng: survey.uniform[:0]),
    ),
    mechanism(
        "a larger pool for few factors",
        "survey.py:draw_pool",
        OVEN,
        put(f"{SURVEY}.FEW_FACTORS", 0),
    ),
    mechanism(
        "boundary points in the pool",
        "sampling.py:find_boundary",
        RULED_D,
        put(f"{SURVEY}.find_boundary", lambda space, starts, ends: (None, starts[:0])),
    ),
    mechanism(
        "refine_design's climb as it stands",
        "refinement.py:_climb_twice",
        REFINED,
        skipping_refinement(nudged=False),
    ),
    mechanism(
        "refine_design's climb after a nudge",
        "refinement.py:_climb_twice",
        REFINED,
        skipping_refinement(nudged=True),
    ),
]

CASES = []
MECHANISMS = [*ROUTES, *REGION, *GRID_LEVELS, *BY_COORDINATES, *STARTS, *OFF_THE_GRID]
