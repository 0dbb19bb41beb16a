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
        returning("presolve.presolved.merge", None),
    ),
    mechanism(
        "presolve: trying the merge on a sample first",
        "merging.py:merge",
        put("presolve.merging", MERGE_SHARE=np.inf),
    ),
    mechanism(
        "presolve: a limit on the distinct rows of a merge",
        "merging.py:_merge_batches",
        put("presolve.merging", MAX_HELD_ROWS=np.inf),
    ),
    mechanism(
        "presolve: a larger sample for many categories",
        "scanning.py:scan_rows",
        put("presolve.scanning", ROWS_PER_KIND=0),
    ),
    mechanism(
        "presolve: a plain sum for one stratum's capacity",
        "scanning.py:_capacity",
        never("presolve.scanning._capacity", "n_strata == 1"),
    ),
    mechanism("passes: spare rows", "pricing.py:amounts_to_fetch", put(PRICING, SPARE_ROWS=0)),
    mechanism(
        "passes: spare rows for each stratum",
        "pricing.py:amounts_to_fetch",
        put(PRICING, SPARE_PER_STRATUM=0),
    ),
    mechanism(
        "passes: culling within a chunk",
        "leaders.py:_cull",
        put("relaxation.leaders", CULL_FACTOR=np.inf),
    ),
    mechanism(
        "passes: floors from the pool",
        "pricing.py:grow_pool",
        edited(
            f"{PRICING}.grow_pool", "floors - SCORE_ROUNDING * np.abs(floors)", "floors - np.inf"
        ),
    ),
    mechanism(
        "passes: a partition before the sort",
        "leaders.py:_best_positions",
        never("relaxation.leaders._best_positions", "len(quota) == 1"),
    ),
    mechanism(
        "passes: screening in place of the last pass",
        "screening.py:is_screened",
        returning(f"{BOUND}._is_screened", False),
    ),
    mechanism(
        "passes: screening with the intercept as a constant",
        "screening.py:_split_off_constant",
        put("relaxation.screening", _split_off_constant=lambda form, *_: (0.0, form)),
    ),
    mechanism(
        "start: a scale model",
        "starts.py:_start_from_scale_model",
        returning(f"{STARTS}._has_scale_model", False),
    ),
    mechanism(
        "start: the scale model's own amount to fetch",
        "starts.py:_start_from_scale_model",
        edited(
            f"{STARTS}._start_from_scale_model",
            "np.array([SCALE_MODEL_MARGIN * size])",
            "amounts_to_fetch(np.array([size]))",
        ),
    ),
    mechanism(
        "start: random rows for each category",
        "starts.py:_draw_ordinary_rows",
        put(STARTS, SPARE_PER_STRATUM=0),
    ),
    mechanism(
        "start: selected rows work under linear constraints",
        "starts.py:_first_state",
        never(f"{STARTS}._first_state", "len(problem.linear) > 0"),
    ),
    mechanism(
        "working set: it shrinks once the duals are steady",
        "working_set.py:_rows_to_keep",
        always(f"{WORKING_SET}._rows_to_keep", "state.gap > ROUGH_GAP"),
    ),
    mechanism(
        "working set: a limit on misplaced rows",
        "working_set.py:_most_misplaced",
        never(f"{WORKING_SET}._next_working_set", "len(misplaced) > max_misplaced"),
    ),
    mechanism(
        "Newton: a batch that follows the constraints",
        "newton.py:batch_size",
        edited(f"{NEWTON}.Newton.batch_size", "2 * len", "0 * len"),
    ),
    mechanism(
        "Newton: the dense system",
        "newton_system.py:factorise",
        always(f"{SYSTEM}.factorise", "width < k"),
    ),
    mechanism("Newton: a floor under the barrier", "newton.py:maximise", put(NEWTON, CENTRING=0.0)),
    mechanism(
        "route: gradient steps for many parameters",
        "first_order.py:maximise",
        edited("search.route._relaxation", "MANY_PARAMETERS", "np.inf"),
    ),
    mechanism(
        "route: gradient steps for a nearly linear problem",
        "first_order.py:maximise",
        put("search.route", NEARLY_LINEAR_ROWS_PER_PARAMETER=(np.inf, 0)),
    ),
    mechanism(
        "gradient: a wider gap where rounding loses more",
        "first_order.py:tolerance",
        put(FIRST_ORDER, HARMLESS_GAP=0),
    ),
    mechanism(
        "gradient: a limit on that gap",
        "first_order.py:tolerance",
        edited(f"{FIRST_ORDER}.FirstOrder.tolerance", "size, 1)", "size, np.inf)"),
    ),
    mechanism(
        "gradient: stopping at a stall", "first_order.py:_ascend", put(FIRST_ORDER, STALL_SHARE=0)
    ),
    mechanism(
        "gradient: a middle term in the batch",
        "first_order.py:batch_size",
        edited(f"{FIRST_ORDER}.FirstOrder.batch_size", "WORKING_BATCHES", "0"),
    ),
    mechanism(
        "gradient: single precision",
        "first_order.py:maximise",
        never(f"{FIRST_ORDER}.FirstOrder.maximise", "gap > PRECISE_GAP"),
    ),
    mechanism(
        "gradient: multiplicative steps",
        "first_order.py:_rebalance",
        put(FIRST_ORDER, _rebalance=lambda merit, best, length: best),
    ),
    mechanism(
        "cuts: cliques", "cliques.py:_find_cliques", returning(f"{CLIQUES}._find_cliques", [])
    ),
    mechanism("cuts: cutting ahead", "cliques.py:_find_cliques", put(CLIQUES, CUTS_AHEAD=0)),
    mechanism(
        "ridge: a second search under the true penalty",
        "true_penalty.py:_true_value",
        put("methods.true_penalty", reconsider=lambda search, best, *_: (search, best)),
    ),
]
