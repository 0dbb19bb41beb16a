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
GAINS = "search.exchanges.gains"
RANK_ONE = "search.exchanges.rank_one"
PAIRS = "search.exchanges.pairs"
REPAIR = "search.feasibility.repair"

CASES = []

MECHANISMS = [
    mechanism(
        "rounding: a random try",
        "rounding.py:_round_to_counts",
        "speed.py: categorical",
        edited(f"{ROUNDING}._round_to_counts", "for each in rounded]", "for each in rounded[:1]]"),
    ),
    mechanism(
        "rounding: a try by the largest remainders",
        "rounding.py:_round_to_counts",
        "speed.py: million, D",
        edited(f"{ROUNDING}._round_to_counts", "for each in rounded]", "for each in rounded[1:]]"),
    ),
    mechanism(
        "rounding: a try by likeness",
        "rounding.py:_hash_directions",
        "speed.py: levels",
        never(
            f"{ROUNDING}._round_to_counts", "is_tied(search) or is_singular(tries[0].information)"
        ),
    ),
    mechanism(
        "rounding: around conflicts",
        "rounding.py:round_apart",
        "speed.py: spacing, on the sites",
        never(f"{ROUNDING}.round_relaxation", "search.problem.conflicts"),
    ),
    mechanism(
        "rounding: a second order around conflicts",
        "rounding.py:round_apart",
        "speed.py: spacing, on the sites",
        edited(f"{ROUNDING}._round_around_conflicts", "in priorities]", "in priorities[:1]]"),
    ),
    mechanism(
        "rounding: conflicts in batches",
        "rounding.py:round_apart",
        "speed.py: spacing, on the sites",
        put(ROUNDING, APART_BATCH=10**9),
    ),
    mechanism(
        "cores: screening by the gap",
        "cores.py:uncertain_core",
        "speed.py: cell",
        never(f"{CORES}.uncertain_core", "screen and best.feasible"),
    ),
    mechanism(
        "cores: following the incumbent among ties",
        "cores.py:promising_core",
        "speed.py: levels",
        returning(f"{IMPROVEMENT}.is_tied", False),
    ),
    mechanism(
        "cores: several in a row",
        "cores.py:promising_core",
        "speed.py: spacing, on the sites",
        put(IMPROVEMENT, CORES=1),
    ),
    mechanism(
        "cores: a patience of their own",
        "cores.py:promising_core",
        "speed.py: spacing, on the sites",
        put(IMPROVEMENT, CORE_PATIENCE=np.inf),
    ),
    mechanism(
        "cores: stopping at a small gain",
        "cores.py:promising_core",
        "speed.py: spacing, on the sites",
        put(IMPROVEMENT, CORE_GAIN=0),
    ),
    mechanism(
        "cores: a slight blend for a singular design",
        "cores.py:_net_slopes",
        "speed.py: levels",
        put(CORES, RANK_BLEND=0.5),
    ),
    mechanism(
        "cores: shuffled slopes for a singular design",
        "cores.py:_net_slopes",
        "speed.py: levels",
        put(CORES, SHUFFLE=0),
    ),
    mechanism(
        "cores: slopes that allow for conflicts",
        "cores.py:_net_slopes",
        "speed.py: spacing, on the sites",
        edited(f"{CORES}._net_slopes", "if search.problem.conflicts", "if False"),
    ),
    mechanism(
        "auto: the integer solver",
        "improvement.py:maximise_model",
        "wine.py: D",
        put(AUTO, _improve_by_solver=lambda search, best: best),
    ),
    mechanism(
        "auto: the integer solver under counts alone",
        "improvement.py:maximise_model",
        "spring_balance.py: D",
        put(ROUTE, SOLVER_PARAMETERS_UNDER_COUNTS=0),
    ),
    mechanism(
        "auto: a least gap for the solver",
        "auto.py:_improve_by_solver",
        "speed.py: flights, D",
        put(ROUTE, GAP_PER_ENTRY=0),
    ),
    mechanism(
        "auto: nodes that follow the gap",
        "improvement.py:maximise_model",
        "scheffe_mixture.py: D",
        put(ROUTE, NODES_PER_GAP=0),
    ),
    mechanism(
        "auto: fewer nodes for a wide model",
        "improvement.py:maximise_model",
        "scheffe_mixture.py: D",
        put(ROUTE, FULL_NODES_COLUMNS=np.inf),
    ),
    mechanism(
        "auto: the last exchange",
        "auto.py:_improve_by_exchange",
        "spring_balance.py: D",
        put(AUTO, _improve_by_exchange=lambda search, best: best),
    ),
    mechanism(
        "auto: patience that follows the gap",
        "auto.py:_improve_by_exchange",
        "speed.py: cell",
        put(ROUTE, PATIENCE_PER_GAP=1e12, REPLICATE_PATIENCE_PER_GAP=1e12),
    ),
    mechanism(
        "auto: more patience for replicates",
        "auto.py:_improve_by_exchange",
        "orthogonal.py: grid 3^7",
        never(f"{ROUTE}._effort", "shape.all_repeat"),
    ),
    mechanism(
        "auto: a rate of patience for replicates",
        "auto.py:_improve_by_exchange",
        "spring_balance.py: D",
        put(ROUTE, REPLICATE_PATIENCE_PER_GAP=1e5),
    ),
    mechanism(
        "auto: less patience for many parameters",
        "auto.py:_improve_by_exchange",
        "speed.py: m1000, at 300 columns",
        put(ROUTE, PATIENT_PARAMETERS=np.inf),
    ),
    mechanism(
        "auto: less patience for a tiny problem",
        "auto.py:_improve_by_exchange",
        "test_brute_force.py: 0 to 29",
        put(AUTO, VISITS=10**9),
    ),
    mechanism(
        "auto: a least patience above the first",
        "auto.py:_improve_by_exchange",
        "speed.py: cell",
        put(AUTO, LEAST_PATIENCE=10),
    ),
    mechanism(
        "SCIP: settings that favour branching",
        "scip.py:_favour_branching",
        "scheffe_mixture.py: D",
        returning("mip.scip._favour_branching", None),
    ),
    mechanism(
        "SCIP: short strong branching",
        "scip.py:_favour_branching",
        "scheffe_mixture.py: D",
        put("mip.scip", STRONG_BRANCHING_STEPS=0),
    ),
    mechanism(
        "SCIP: the runners-up",
        "scip.py:_optimise",
        "scheffe_mixture.py: D",
        put("mip.scip", KEPT_DESIGNS=1),
    ),
    mechanism(
        "SCIP: a limit on the runners-up",
        "scip.py:_optimise",
        "scheffe_mixture.py: D",
        put("mip.scip", KEPT_DESIGNS=None),
    ),
    mechanism(
        "SCIP: another attempt at a tightened limit",
        "integer.py:maximise",
        "wine.py: D",
        put("mip.integer", ATTEMPTS=1),
    ),
    mechanism(
        "exchange: kicks", "exchange.py:spend", "spring_balance.py: D", put(EXCHANGE, STALL=np.inf)
    ),
    mechanism(
        "exchange: a random number of kicks",
        "exchange.py:spend",
        "spring_balance.py: D",
        put(EXCHANGE, KICKS=(4, 5)),
    ),
    mechanism(
        "exchange: a limit on a kick's loss",
        "exchange.py:_choose_swap",
        "spring_balance.py: D",
        put(EXCHANGE, MAX_KICK_LOSS=np.inf),
    ),
    mechanism(
        "exchange: two tenures in place of one",
        "exchange.py:add",
        "spring_balance.py: D",
        put(EXCHANGE, EXIT_TENURE=4),
    ),
    mechanism(
        "exchange: two shares of taboo points in place of one",
        "exchange.py:add",
        "test_brute_force.py: 0 to 29",
        put(EXCHANGE, TENURE_SHARE=2),
    ),
    mechanism(
        "exchange: a cost model for the patience",
        "exchange.py:_step_cost",
        "scheffe_mixture.py: D",
        returning(f"{EXCHANGE}._step_cost", 1),
    ),
    mechanism(
        "exchange: penalties may fall below the duals",
        "exchange.py:adapt",
        "speed.py: flights, D",
        put(EXCHANGE, DUAL_SHARE=1, FIRST_PENALTY=2),
    ),
    mechanism(
        "exchange: a first penalty above the least",
        "exchange.py:adapt",
        "speed.py: flights, D",
        put(EXCHANGE, FIRST_PENALTY=1),
    ),
    mechanism(
        "exchange: penalties fall slower than they rise",
        "exchange.py:adapt",
        "speed.py: flights, D",
        put(EXCHANGE, PENALTY_FALL=1 / 1.5),
    ),
    mechanism(
        "exchange: more repair for more parameters",
        "improvement.py:_repair_patience",
        "speed.py: levels",
        put(IMPROVEMENT, REPAIR_STEPS_PER_PARAMETER=0),
    ),
    mechanism(
        "exchange: fewer pairs under many constraints",
        "neighbourhood.py:penalties_after",
        "scheffe_mixture.py: D",
        put(NEIGHBOURHOOD, PAIR_ENTRIES=10**12),
    ),
    mechanism(
        "exchange: fewer points listed to leave than to enter",
        "neighbourhood.py:_partner_slopes",
        "speed.py: m100, D",
        put(NEIGHBOURHOOD, LEAVING_SHARE=1),
    ),
    mechanism(
        "exchange: a shortlist that allows for conflicts",
        "neighbourhood.py:charge",
        "speed.py: spacing, on the sites",
        put(f"{NEIGHBOURHOOD}.ConflictGraph", charge=lambda self, slopes, *_: slopes),
    ),
    mechanism(
        "gains: rank-one corrections",
        "rank_one.py:_add_correction",
        "speed.py: m100, D",
        put(RANK_ONE, UPDATES=0),
    ),
    mechanism(
        "gains: no corrections for few parameters",
        "rank_one.py:move_to",
        "spring_balance.py: D",
        put(RANK_ONE, UPDATED_PARAMETERS=0),
        put(GAINS, UPDATED_PARAMETERS=0),
    ),
    mechanism(
        "gains: held kernels",
        "rank_one.py:_add_correction",
        "speed.py: m1000, at 300 columns",
        put(RANK_ONE, HELD_PARAMETERS=np.inf),
    ),
    mechanism(
        "gains: folding corrections into held kernels",
        "rank_one.py:_fold_pending",
        "speed.py: m1000, at 300 columns",
        put(RANK_ONE, FOLDS=0),
    ),
    mechanism(
        "gains: slopes corrected for curvature",
        "rank_one.py:correct_for_curvature",
        "speed.py: m1000, at 300 columns",
        put(f"{RANK_ONE}.UpdatedKernels", correct_for_curvature=lambda self, slopes: slopes),
    ),
    mechanism(
        "gains: mending the rank by corrections",
        "gains.py:_factorise_with_ridge",
        "speed.py: levels",
        edited(f"{GAINS}._FormulaGains.__call__", "elif self._is_wide", "elif False"),
    ),
    mechanism(
        "gains: a held Q for a short model",
        "gains.py:model_gains",
        "speed.py: groups, D",
        never(f"{GAINS}.model_gains", "len(S) <= 2 * S.shape[1]"),
    ),
    mechanism(
        "gains: several exchanges are checked",
        "exchange.py:_check_best",
        "speed.py: groups, D",
        put(EXCHANGE, CHECKED=1),
    ),
    mechanism(
        "gains: moving anchors for a wide model without a formula",
        "improvement.py:_exchange_on_models",
        "speed.py: groups, D",
        put(IMPROVEMENT, CHECKED_PARAMETERS=np.inf),
    ),
    mechanism(
        "ties: the tabu search",
        "ties.py:best_move",
        "orthogonal.py: grid 2^15",
        put(ROUTE, TIED_PARAMETERS=0),
    ),
    mechanism(
        "ties: not for many parameters",
        "route.py:_moves_for_information",
        "speed.py: levels",
        put(ROUTE, TIED_PARAMETERS=np.inf),
    ),
    mechanism(
        "ties: not among few",
        "ties.py:_is_mostly_tied",
        "spring_balance.py: D",
        put(TIES, FEW_TIES=0),
    ),
    mechanism(
        "ties: not for a small gap",
        "ties.py:search_across_ties",
        "speed.py: categorical",
        put(TIES, TIED_GAP_WORTH=0),
    ),
    mechanism(
        "ties: steps that follow the gap",
        "ties.py:_count_steps",
        "orthogonal.py: grid 2^15",
        put(TIES, WIDE_GAP=1e-12),
    ),
    mechanism(
        "ties: a cost model for the steps",
        "ties.py:_count_steps",
        "orthogonal.py: grid 2^15",
        put(TIES, TIED_WORK=np.inf),
    ),
    mechanism(
        "ties: overheads in that cost model",
        "ties.py:_count_steps",
        "orthogonal.py: grid 2^15",
        put(TIES, STEP_POINTS=0, POINT_WORK=0, TIED_WORK=4e9),
    ),
    mechanism(
        "ties: a larger pool",
        "ties.py:_extend_pool",
        "orthogonal.py: grid 2^15",
        put(TIES, _extend_pool=lambda search, best: (search, best)),
    ),
    mechanism(
        "ties: the cache of kernel rows",
        "ties.py:row",
        "orthogonal.py: grid 2^15",
        put(TIES, CACHED_ENTRIES=0),
    ),
    mechanism(
        "ties: recent points stay out",
        "ties.py:best_move",
        "orthogonal.py: grid 2^15",
        put(TIES, RECENT=0),
    ),
    mechanism(
        "ties: tenures that take turns",
        "ties.py:tenure",
        "orthogonal.py: grid 2^15",
        put(TIES, TENURES=(4,)),
    ),
    mechanism(
        "ties: noise", "ties.py:best_move", "orthogonal.py: grid 2^15", put(TIES, TIE_NOISE=0)
    ),
    mechanism(
        "pairs: for exact totals",
        "pairs.py:find_pairs",
        "planted.py: request 1",
        returning(f"{ROUTE}._needs_pairs", False),
    ),
    mechanism(
        "pairs: not on few rows",
        "route.py:_needs_pairs",
        "test_brute_force.py: 0 to 29",
        put(ROUTE, PAIRED_ROWS=0),
    ),
    mechanism(
        "pairs: improving by them",
        "pairs.py:improve_in_pairs",
        "planted.py: request 1",
        put(AUTO, swap_pairs=lambda search, best: best),
    ),
    mechanism(
        "pairs: a limit on the rounds",
        "pairs.py:improve_in_pairs",
        "planted.py: request 1",
        put(PAIRS, PAIR_ROUNDS=10**6),
    ),
    mechanism(
        "pairs: two limits on the lists in place of one",
        "pairs.py:_match_keys",
        "planted.py: request 1",
        put(PAIRS, LISTED_PAIRS=50_000, LISTED_EXCHANGES=50_000),
    ),
    mechanism(
        "pairs: a random step among the nearest",
        "pairs.py:meet_totals",
        "planted.py: request 0",
        put(PAIRS, NEAR_PAIRS=10**9),
    ),
    mechanism(
        "repair: a proof by duals before SCIP",
        "repair.py:_is_out_of_reach",
        "test_brute_force.py: 0 to 29",
        returning(f"{REPAIR}._is_out_of_reach", False),
    ),
    mechanism(
        "repair: a second proof, by the worst constraint",
        "repair.py:_is_out_of_reach",
        "test_brute_force.py: 0 to 29",
        edited(f"{REPAIR}._is_out_of_reach", "in tries", "in tries[:1]"),
    ),
    mechanism(
        "repair: geometric proofs for Spacing",
        "packing.py:_lacks_room",
        "constraints.md: quakes",
        returning("search.feasibility.packing._lacks_room", False),
    ),
    mechanism(
        "repair: growing cores",
        "repair.py:_find_any_design",
        "scheffe_mixture.py: D",
        put(REPAIR, FIRST_CORE=10**9),
    ),
    mechanism(
        "repair: fewer nodes on a core that can grow",
        "repair.py:_find_any_design",
        "scheffe_mixture.py: D",
        put(REPAIR, CORE_NODES=20_000),
    ),
    mechanism(
        "repair: the plain statement before the exact one",
        "exactly.py:find_design",
        "scheffe_mixture.py: D",
        returning("search.feasibility.exactly._is_within_range", False),
    ),
    mechanism(
        "cheapest: spare rows for each stratum",
        "cheapest.py:_generate_columns",
        "constraints.py: too small a budget",
        put("cheapest", SPARE_PER_STRATUM=0),
    ),
    mechanism(
        "cheapest: nodes other than a repair's",
        "cheapest.py:_make_integer",
        "constraints.py: too small a budget",
        put("cheapest", MAX_NODES=500),
    ),
]
