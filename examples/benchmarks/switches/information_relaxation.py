"""A switch for each optional mechanism in the presolve and the relaxation."""

import numpy as np

from switches.information_patches import always, edited, mechanism, never, put, returning

BOUND = "relaxation.bound"
PRICING = "relaxation.pricing"
STARTS = "relaxation.starts"
WORKING_SET = "relaxation.working_set"
NEWTON = "relaxation.newton"
SYSTEM = "relaxation.newton_system"
FIRST_ORDER = "relaxation.first_order"
CLIQUES = "relaxation.cliques"

CASES = []

MECHANISMS = [
    mechanism(
        "presolve: merging copies",
        "merging.py:unmerge",
        "speed.py: categorical",
        returning("presolve.presolved.merge", None),
    ),
    mechanism(
        "presolve: trying the merge on a sample first",
        "merging.py:merge",
        "speed.py: million, D",
        put("presolve.merging", MERGE_SHARE=np.inf),
    ),
    mechanism(
        "presolve: a limit on the distinct rows of a merge",
        "merging.py:_merge_batches",
        "speed.py: categorical",
        put("presolve.merging", MAX_DISTINCT=np.inf),
    ),
    mechanism(
        "presolve: a larger sample for many categories",
        "scanning.py:scan_rows",
        "speed.py: levels",
        put("presolve.scanning", ROWS_PER_KIND=0),
    ),
    mechanism(
        "presolve: a plain sum for one stratum's capacity",
        "scanning.py:_capacity",
        "speed.py: million, D",
        never("presolve.scanning._capacity", "n_strata == 1"),
    ),
    mechanism(
        "passes: a small table is priced in memory",
        "bound.py:_relax_in_memory",
        "speed.py: cell",
        put(BOUND, WHOLE_POOL=0),
    ),
    mechanism(
        "passes: spare rows",
        "pricing.py:amounts_to_fetch",
        "speed.py: million, D",
        put(PRICING, SPARE_ROWS=0),
    ),
    mechanism(
        "passes: spare rows for each stratum",
        "pricing.py:amounts_to_fetch",
        "speed.py: strata",
        put(PRICING, SPARE_PER_STRATUM=0),
    ),
    mechanism(
        "passes: more quotas from a large table",
        "pricing.py:_quota_to_keep",
        "speed.py: fifty",
        put(PRICING, MAX_QUOTAS=1),
    ),
    mechanism(
        "passes: culling within a chunk",
        "leaders.py:_cull",
        "speed.py: million, D",
        put("relaxation.leaders", CULL_FACTOR=np.inf),
    ),
    mechanism(
        "passes: floors from the pool",
        "pricing.py:grow_pool",
        "speed.py: strata",
        edited(
            f"{PRICING}.grow_pool", "floors - SCORE_ROUNDING * np.abs(floors)", "floors - np.inf"
        ),
    ),
    mechanism(
        "passes: a partition before the sort",
        "leaders.py:_best_positions",
        "speed.py: million, D",
        never("relaxation.leaders._best_positions", "len(quota) == 1"),
    ),
    mechanism(
        "passes: screening in place of the last pass",
        "screening.py:is_screened",
        "speed.py: million, D",
        returning(f"{BOUND}._is_screened", False),
    ),
    mechanism(
        "passes: screening with the intercept as a constant",
        "screening.py:_split_off_constants",
        "speed.py: million, D",
        put("relaxation.screening", INTERCEPT_SHARES=(0.0,)),
    ),
    mechanism(
        "passes: screening without that constant too",
        "screening.py:_split_off_constants",
        "speed.py: million, D",
        put("relaxation.screening", INTERCEPT_SHARES=(1.0,)),
    ),
    mechanism(
        "passes: a pass counts as several rounds",
        "bound.py:_price_all_rows",
        "speed.py: m100, D",
        put(BOUND, ROUNDS_PER_PASS=1),
    ),
    mechanism(
        "passes: no round for a gap that was abandoned",
        "first_order.py:abandoned_gap",
        "speed.py: m100, D",
        returning(f"{FIRST_ORDER}.FirstOrder.abandoned_gap", 0.0),
    ),
    mechanism(
        "start: a scale model",
        "starts.py:_start_from_scale_model",
        "speed.py: free-size",
        returning(f"{STARTS}._has_scale_model", False),
    ),
    mechanism(
        "start: the scale model's own amount to fetch",
        "starts.py:_start_from_scale_model",
        "speed.py: free-size",
        edited(
            f"{STARTS}._start_from_scale_model",
            "np.array([SCALE_MODEL_MARGIN * size])",
            "amounts_to_fetch(np.array([size]))",
        ),
    ),
    mechanism(
        "start: the scale model's estimate of its error",
        "starts.py:_start_from_scale_model",
        "speed.py: free-size",
        edited(
            f"{STARTS}._start_from_scale_model",
            "int(size * SCALE_MODEL_ERROR / small.size ** 0.5)",
            "int(size)",
        ),
    ),
    mechanism(
        "start: random rows for each category",
        "starts.py:_draw_ordinary_rows",
        "speed.py: levels",
        put(STARTS, RANDOM_ROWS_PER_CATEGORY=0),
    ),
    mechanism(
        "start: selected rows work under linear constraints",
        "starts.py:_first_state",
        "speed.py: flights, D",
        never(f"{STARTS}._first_state", "len(problem.linear) > 0"),
    ),
    mechanism(
        "working set: it shrinks once the duals are steady",
        "working_set.py:_rows_to_keep",
        "speed.py: strata",
        always(f"{WORKING_SET}._rows_to_keep", "state.gap > STEADY_GAP"),
    ),
    mechanism(
        "working set: a limit on misplaced rows",
        "working_set.py:_most_misplaced",
        "speed.py: million, I",
        never(f"{WORKING_SET}._next_working_set", "len(misplaced) > max_misplaced"),
    ),
    mechanism(
        "Newton: a batch that follows the parameters",
        "newton.py:batch_size",
        "speed.py: categorical",
        edited(f"{NEWTON}.Newton.batch_size", "MAX_BATCH", "MIN_BATCH"),
    ),
    mechanism(
        "Newton: a cost model for the working rows",
        "newton.py:max_working_rows",
        "speed.py: large-size",
        put(NEWTON, STEP_FLOPS=0),
    ),
    mechanism(
        "Newton: the dense system",
        "newton_system.py:factorise",
        "speed.py: categorical",
        always(f"{SYSTEM}.factorise", "low_rank_flops < dense_flops"),
    ),
    mechanism(
        "Newton: a cost model for the choice of system",
        "newton_system.py:factorise",
        "scheffe_mixture.py: D",
        edited(f"{SYSTEM}.factorise", "low_rank_flops < dense_flops", "width < k"),
    ),
    mechanism(
        "Newton: a plain mean for one stratum",
        "newton_system.py:_centre_rows",
        "speed.py: large-size",
        never(f"{SYSTEM}._LowRankSystem._centre_rows", "len(self._totals) == 1"),
    ),
    mechanism(
        "Newton: three margins for the start in place of one",
        "newton.py:maximise",
        "speed.py: flights, D",
        put("relaxation.standard_form", START_SLACK=0.05),
        put(NEWTON, START_DUAL=0.05),
    ),
    mechanism(
        "Newton: a floor under the barrier",
        "newton.py:maximise",
        "speed.py: flights, D",
        put(NEWTON, CENTRING=0.0),
    ),
    mechanism(
        "route: gradient steps for many parameters",
        "first_order.py:maximise",
        "speed.py: fifty",
        put("search.route", NEWTON_PARAMETERS=np.inf),
    ),
    mechanism(
        "route: gradient steps for a nearly linear problem",
        "first_order.py:maximise",
        "speed.py: million, D",
        put("search.route", NEARLY_LINEAR_ROWS_PER_PARAMETER=(np.inf, 0)),
    ),
    mechanism(
        "gradient: a wider gap where rounding loses more",
        "first_order.py:tolerance",
        "speed.py: m100, D",
        put(FIRST_ORDER, GAP_PER_RATIO=0),
    ),
    mechanism(
        "gradient: a limit on that gap",
        "first_order.py:tolerance",
        "speed.py: embeddings",
        put(FIRST_ORDER, ROUGHEST_GAP=np.inf),
    ),
    mechanism(
        "gradient: stopping at a stall",
        "first_order.py:_ascend",
        "speed.py: m1000, at 300 columns",
        put(FIRST_ORDER, STALL_SHARE=0),
    ),
    mechanism(
        "gradient: a middle term in the batch",
        "first_order.py:batch_size",
        "speed.py: fifty",
        put(FIRST_ORDER, MAX_BATCH=0),
    ),
    mechanism(
        "gradient: single precision",
        "first_order.py:maximise",
        "speed.py: m1000, at 300 columns",
        put(FIRST_ORDER, SINGLE_PRECISION_GAP=np.inf),
    ),
    mechanism(
        "gradient: blending a start that is regular but poor",
        "first_order.py:_starting_weights",
        "speed.py: levels",
        put(FIRST_ORDER, POOR_START=np.inf),
    ),
    mechanism(
        "gradient: multiplicative steps",
        "first_order.py:_rebalance",
        "speed.py: levels",
        put(FIRST_ORDER, _rebalance=lambda merit, best, length: best),
    ),
    mechanism(
        "gradient: more than one multiplicative step",
        "first_order.py:_rebalance",
        "speed.py: levels",
        put(FIRST_ORDER, MULTIPLICATIVE_STEPS=1),
    ),
    mechanism(
        "gradient: a step limit other than Newton's",
        "first_order.py:_ascend",
        "speed.py: m1000, at 300 columns",
        put(FIRST_ORDER, MAX_GRADIENT_STEPS=80),
    ),
    mechanism(
        "gradient: backtracking faster than by halves",
        "first_order.py:_search_line",
        "speed.py: m1000, at 300 columns",
        put(FIRST_ORDER, BACKTRACK=2),
    ),
    mechanism(
        "cuts: cliques",
        "cliques.py:_find_cliques",
        "speed.py: spacing, on the sites",
        returning(f"{CLIQUES}._find_cliques", []),
    ),
    mechanism(
        "cuts: a second round",
        "cliques.py:_find_cliques",
        "speed.py: spacing, on the sites",
        edited(f"{CLIQUES}.relax_with_cuts", "range(rounds)", "range(min(rounds, 1))"),
    ),
    mechanism(
        "cuts: cutting ahead",
        "cliques.py:_find_cliques",
        "speed.py: spacing, on the sites",
        put(CLIQUES, CUTS_AHEAD=0),
    ),
    mechanism(
        "cuts: a wider gap",
        "cliques.py:_find_cliques",
        "speed.py: spacing, on the sites",
        put(CLIQUES, CUT_GAP=0),
    ),
    mechanism(
        "cuts: none for a ball that is barely overfull",
        "cliques.py:_find_cliques",
        "speed.py: spacing, on the sites",
        put(CLIQUES, CUT_SLACK=1e-3),
    ),
    mechanism(
        "cuts: spare spread-out rows",
        "cliques.py:_spread_out",
        "speed.py: spacing, on the sites",
        put(CLIQUES, SPREAD_ROWS=0),
    ),
    mechanism(
        "cuts: a second, finer spread",
        "cliques.py:_spread_out",
        "speed.py: spacing, on the sites",
        put(CLIQUES, SPREAD_SHARES=(1,)),
    ),
    mechanism(
        "ridge: a second search under the true penalty",
        "true_penalty.py:_true_value",
        "requests: one row informs a huge column",
        put("methods.true_penalty", reconsider=lambda search, best, *_: (search, best)),
    ),
]
