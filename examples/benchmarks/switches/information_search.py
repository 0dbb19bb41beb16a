"""A switch for each optional mechanism in the integer steps for an information criterion."""

import numpy as np

from switches.information_patches import edited, mechanism, never, put, returning

AUTO = "methods.auto"
ROUTE = "search.route"
ROUNDING = "search.information.rounding"
CORES = "search.information.cores"
IMPROVEMENT = "search.information.improvement"
TIES = "search.information.ties"
EXCHANGE = "search.exchanges.exchange"
NEIGHBOURHOOD = "search.exchanges.neighbourhood"
RANK_ONE = "search.exchanges.rank_one"
REPAIR = "search.feasibility.repair"

CASES = []

MECHANISMS = [
    mechanism(
        "rounding: a random try",
        "rounding.py:_round_to_counts",
        edited(f"{ROUNDING}._round_to_counts", "for each in rounded]", "for each in rounded[:1]]"),
    ),
    mechanism(
        "rounding: a try by the largest remainders",
        "rounding.py:_round_to_counts",
        edited(f"{ROUNDING}._round_to_counts", "for each in rounded]", "for each in rounded[1:]]"),
    ),
    mechanism(
        "rounding: a try by likeness",
        "rounding.py:_hash_directions",
        never(
            f"{ROUNDING}._round_to_counts", "is_tied(search) or is_singular(tries[0].information)"
        ),
    ),
    mechanism(
        "rounding: around conflicts",
        "rounding.py:round_apart",
        never(f"{ROUNDING}.round_relaxation", "search.problem.conflicts"),
    ),
    mechanism(
        "rounding: a second order around conflicts",
        "rounding.py:round_apart",
        edited(f"{ROUNDING}._round_around_conflicts", "in priorities]", "in priorities[:1]]"),
    ),
    mechanism(
        "rounding: conflicts in batches",
        "rounding.py:round_apart",
        put(ROUNDING, APART_BATCH=10**9),
    ),
    mechanism(
        "cores: screening by the gap",
        "cores.py:uncertain_core",
        never(f"{CORES}.uncertain_core", "best.feasible"),
    ),
    mechanism(
        "cores: following the incumbent among ties",
        "cores.py:promising_core",
        returning(f"{IMPROVEMENT}.is_tied", False),
    ),
    mechanism(
        "cores: several in a row",
        "cores.py:promising_core",
        edited(f"{IMPROVEMENT}.run_exchange", "MAX_ROUNDS", "1"),
    ),
    mechanism(
        "cores: a patience of their own",
        "cores.py:promising_core",
        edited(f"{IMPROVEMENT}.run_exchange", "min(patience, PATIENCE)", "patience"),
    ),
    mechanism(
        "cores: stopping at a small gain", "cores.py:promising_core", put(IMPROVEMENT, CORE_GAIN=0)
    ),
    mechanism(
        "cores: slopes that allow for conflicts",
        "cores.py:_net_slopes",
        edited(f"{CORES}._net_slopes", "if search.problem.conflicts", "if False"),
    ),
    mechanism(
        "auto: the integer solver",
        "improvement.py:maximise_model",
        put(AUTO, _improve_by_solver=lambda search, best: best),
    ),
    mechanism(
        "auto: a least gap for the solver",
        "auto.py:_improve_by_solver",
        put(ROUTE, GAP_PER_ENTRY=0),
    ),
    mechanism(
        "auto: the last exchange",
        "auto.py:_improve_by_exchange",
        put(AUTO, _improve_by_exchange=lambda search, best: best),
    ),
    mechanism(
        "auto: patience that follows the gap",
        "auto.py:_improve_by_exchange",
        put(AUTO, PATIENCE_PER_GAP=1e12),
    ),
    mechanism(
        "auto: more patience for replicates",
        "auto.py:_improve_by_exchange",
        never(f"{ROUTE}._effort", "shape.all_repeat"),
    ),
    mechanism(
        "auto: less patience for many parameters",
        "auto.py:_improve_by_exchange",
        put(ROUTE, PATIENT_PARAMETERS=np.inf),
    ),
    mechanism(
        "auto: less patience for a tiny problem",
        "auto.py:_improve_by_exchange",
        put(AUTO, VISITS=10**9),
    ),
    mechanism(
        "auto: a least patience above the first",
        "auto.py:_improve_by_exchange",
        put(AUTO, LEAST_PATIENCE=10),
    ),
    mechanism(
        "SCIP: settings that favour branching",
        "scip.py:_favour_branching",
        returning("mip.scip._favour_branching", None),
    ),
    mechanism(
        "SCIP: short strong branching",
        "scip.py:_favour_branching",
        put("mip.scip", STRONG_BRANCHING_STEPS=0),
    ),
    mechanism(
        "SCIP: another attempt at a tightened limit",
        "integer.py:maximise",
        put("mip.integer", MAX_ROUNDS=1),
    ),
    mechanism("exchange: kicks", "exchange.py:spend", put(EXCHANGE, STALL=np.inf)),
    mechanism(
        "exchange: a random number of kicks", "exchange.py:spend", put(EXCHANGE, KICKS=(4, 5))
    ),
    mechanism(
        "exchange: a limit on a kick's loss",
        "exchange.py:_choose_swap",
        put(EXCHANGE, MAX_KICK_LOSS=np.inf),
    ),
    mechanism(
        "exchange: two tenures in place of one", "exchange.py:add", put(EXCHANGE, EXIT_TENURE=4)
    ),
    mechanism(
        "exchange: a cost model for the patience",
        "exchange.py:_step_cost",
        returning(f"{EXCHANGE}._step_cost", 1),
    ),
    mechanism(
        "exchange: penalties may fall below the duals",
        "exchange.py:adapt",
        put(EXCHANGE, DUAL_SHARE=1, FIRST_PENALTY_FACTOR=2),
    ),
    mechanism(
        "exchange: a first penalty above the least",
        "exchange.py:adapt",
        put(EXCHANGE, FIRST_PENALTY_FACTOR=1),
    ),
    mechanism(
        "exchange: more repair for more parameters",
        "improvement.py:_repair_patience",
        returning(f"{IMPROVEMENT}._repair_patience", 60),
    ),
    mechanism(
        "exchange: fewer pairs under many constraints",
        "neighbourhood.py:penalties_after",
        put(NEIGHBOURHOOD, PAIR_ENTRIES=10**12),
    ),
    mechanism(
        "exchange: fewer points listed to leave than to enter",
        "neighbourhood.py:_partner_slopes",
        put(NEIGHBOURHOOD, LEAVING_SHARE=1),
    ),
    mechanism(
        "exchange: a shortlist that allows for conflicts",
        "neighbourhood.py:charge",
        put(f"{NEIGHBOURHOOD}.ConflictGraph", charge=lambda self, slopes, *_: slopes),
    ),
    mechanism(
        "gains: rank-one corrections", "rank_one.py:_add_correction", put(RANK_ONE, UPDATES=0)
    ),
    mechanism(
        "gains: no corrections for few parameters",
        "rank_one.py:move_to",
        put(RANK_ONE, MANY_PARAMETERS=0),
    ),
    mechanism(
        "gains: slopes corrected for curvature",
        "rank_one.py:correct_for_curvature",
        put(f"{RANK_ONE}.UpdatedKernels", correct_for_curvature=lambda self, slopes: slopes),
    ),
    mechanism(
        "gains: several exchanges are checked", "exchange.py:_check_best", put(EXCHANGE, CHECKED=1)
    ),
    mechanism(
        "gains: moving anchors for a wide model without a formula",
        "improvement.py:_exchange_on_models",
        put(IMPROVEMENT, MANY_PARAMETERS=np.inf),
    ),
    mechanism("ties: the tabu search", "ties.py:best_move", put(ROUTE, TIED_PARAMETERS=0)),
    mechanism(
        "ties: not for many parameters",
        "route.py:_moves_for_information",
        put(ROUTE, TIED_PARAMETERS=np.inf),
    ),
    mechanism("ties: not among few", "ties.py:_is_mostly_tied", put(TIES, FEW_ROWS=0)),
    mechanism(
        "ties: steps that follow the gap", "ties.py:_count_steps", put(TIES, ROUGH_GAP=1e-12)
    ),
    mechanism(
        "ties: a cost model for the steps", "ties.py:_count_steps", put(TIES, TIED_WORK=np.inf)
    ),
    mechanism(
        "ties: a larger pool",
        "ties.py:_extend_pool",
        put(TIES, _extend_pool=lambda search, best: (search, best)),
    ),
    mechanism("ties: the cache of kernel rows", "ties.py:row", put(TIES, CACHED_ENTRIES=0)),
    mechanism("ties: recent points stay out", "ties.py:best_move", put(TIES, RECENT=0)),
    mechanism("ties: noise", "ties.py:best_move", put(TIES, TIED=0)),
    mechanism(
        "pairs: for exact totals", "pairs.py:find_pairs", returning(f"{ROUTE}._needs_pairs", False)
    ),
    mechanism("pairs: not on few rows", "route.py:_needs_pairs", put(ROUTE, FEW_ROWS=0)),
    mechanism(
        "pairs: improving by them",
        "pairs.py:improve_in_pairs",
        put(AUTO, swap_pairs=lambda search, best: best),
    ),
    mechanism(
        "repair: a proof by duals before SCIP",
        "repair.py:_is_out_of_reach",
        returning(f"{REPAIR}._is_out_of_reach", False),
    ),
    mechanism(
        "repair: a second proof, by the worst constraint",
        "repair.py:_is_out_of_reach",
        edited(f"{REPAIR}._is_out_of_reach", "in tries", "in tries[:1]"),
    ),
    mechanism(
        "repair: geometric proofs for Spacing",
        "packing.py:_lacks_room",
        returning("search.feasibility.packing._lacks_room", False),
    ),
    mechanism("repair: growing cores", "repair.py:_find_any_design", put(REPAIR, FIRST_CORE=10**9)),
    mechanism(
        "repair: fewer nodes on a core that can grow",
        "repair.py:_find_any_design",
        put(REPAIR, CORE_NODES=20_000),
    ),
    mechanism(
        "repair: the plain statement before the exact one",
        "exactly.py:find_design",
        returning("search.feasibility.exactly._is_within_range", False),
    ),
]
