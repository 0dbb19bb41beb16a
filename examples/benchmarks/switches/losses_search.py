"""A switch for each optional mechanism of the search for a loss. None changes the loss itself."""

from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np

from switches import Mechanism
from switches.patching import around, put, returning, together

SEARCH = "skaqua.solvers.search"
LOCAL = "skaqua.solvers.methods.local"
ROUTE = f"{SEARCH}.route"
DESCENT = f"{SEARCH}.losses.descent"
DUALS = f"{SEARCH}.losses.duals"
SIZES = f"{SEARCH}.losses.sizes"
CELL_SWAPS = f"{SEARCH}.losses.cell_swaps"
REANCHORING = f"{SEARCH}.exchanges.reanchoring"
RANDOM_START = f"{SEARCH}.feasibility.random_start"
DISCREPANCIES = "skaqua.criteria.discrepancies"
MATCHING = f"{DISCREPANCIES}.matching"

NO_LIMIT = 10**9
NO_ROWS = np.zeros(0, dtype=np.intp)


def without_move(name, where=None):
    """Return a switch that takes a move off every route, or off those that have another."""

    def moves(original, *args):
        taken = original(*args)
        names = {move.name for move, is_taken in taken.items() if is_taken}
        if where is not None and where not in names:
            return taken
        return {move: is_taken and move.name != name for move, is_taken in taken.items()}

    return around(f"{ROUTE}._moves_for_loss", moves)


def all_moves_in_a_sketch():
    return put(f"{DESCENT}._MAIN_MOVES", tuple(resolve_name(f"{ROUTE}.Move")))()


def any_size(optimiser):
    least, most = resolve_name(f"{SIZES}.size_limits")(optimiser.problem)
    return int(least), int(min(most, len(optimiser.problem.rows)))


def only_outwards(next_size, best, tried, least, most):
    size = next_size(best, tried, least, most)
    return None if size is None or min(tried) < size < max(tried) else size


def uniform_candidates(optimiser, drawn):
    rows = optimiser.problem.rows
    n_wanted = min(optimiser._pool_size(drawn), len(rows))
    return resolve_name(f"{LOCAL}.draw_ids")(rows, n_wanted, optimiser.problem.seed)


def plain_candidates(optimiser, drawn):
    return resolve_name(f"{LOCAL}.LocalOptimiser")._candidates(optimiser, drawn)


def never_idle(initialise, ledger, *args):
    initialise(ledger, *args)
    ledger.is_idle = False


def with_no_known_sites(sites_of, loss, ids):
    loss._known_ids = NO_ROWS
    loss._known = loss._known.take(NO_ROWS)
    return sites_of(loss, ids)


def fresh_sums(pool, weights):
    return pool._compute_sums(pool._sites, weights)


# Each line has a name, the function that it runs in, and the switch.
MOVES = [
    ("sizes compared", "local.py:_compare_sizes", without_move("SIZES")),
    ("pairs", "descent.py:_swap_pairs", without_move("PAIRS")),
    (
        "swaps within cells",
        "descent.py:_swap_within_cells",
        put("skaqua.criteria.losses.on_a_table.TableLoss.has_cells", False),
    ),
    ("steepest before cells", "descent.py:_swap_within_cells", without_move("STEEPEST", "CELLS")),
    (
        "steepest before all swaps",
        "descent.py:_try_all_swaps",
        without_move("STEEPEST", "ALL_SWAPS"),
    ),
    ("escape by the solver", "descent.py:_escape", without_move("ESCAPE")),
    ("all swaps", "descent.py:_try_all_swaps", without_move("ALL_SWAPS")),
    ("polish", "descent.py:_polish", without_move("POLISH")),
    ("polish on few points", "descent.py:_polish", put(f"{ROUTE}.FEW_POINTS", -1)),
    (
        "polish for few rows a parameter",
        "descent.py:_polish",
        put(f"{ROUTE}.FEW_ROWS_PER_PARAMETER", 0),
    ),
    ("exact gains in the polish", "descent.py:_polish", put(f"{DESCENT}.FEW_POINTS", -1)),
]

EFFORT = [
    ("anchors after a failure", "descent.py:_descend_steepest", put(f"{DESCENT}.MAX_FAILURES", 0)),
    ("a least gain", "descent.py:_descend_steepest", put(f"{DESCENT}.LEAST_GAIN", 1e-12)),
    (
        "more patience under constraints",
        "duals.py:_affordable_factor",
        put(f"{ROUTE}.CONSTRAINED_PATIENCE", 3),
    ),
    ("a limit on passes", "descent.py:_take", put(f"{DESCENT}.MAX_PASSES", NO_LIMIT)),
    ("a limit on batches", "descent.py:_try_all_swaps", put(f"{DESCENT}.MAX_BATCHES", NO_LIMIT)),
    ("batches of swaps", "descent.py:_try_all_swaps", put(f"{DESCENT}.BATCH_POINTS", NO_LIMIT)),
    (
        "a limit on the steps on one model",
        "descent.py:_descend_steepest",
        returning(f"{DESCENT}.trusted_steps", np.inf),
    ),
    (
        "fewer steps after a failure",
        "reanchoring.py:_shrink",
        put(f"{REANCHORING}._shrink", lambda stop, _: stop),
    ),
    (
        "shortlists in cells",
        "cell_swaps.py:_shortlist",
        put(f"{CELL_SWAPS}._CANDIDATES_EACH", NO_LIMIT),
    ),
    (
        "no ledger without constraints",
        "cell_swaps.py:swap_within_cells",
        around(f"{CELL_SWAPS}._Ledger.__init__", never_idle),
    ),
]

PRICES = [
    (
        "estimated duals",
        "duals.py:_affordable_factor",
        put(f"{DESCENT}.estimate_duals", lambda sub, *_: np.zeros(len(sub.linear))),
    ),
    (
        "duals raised until swaps are affordable",
        "duals.py:_affordable_factor",
        returning(f"{DUALS}._affordable_factor", 1.0),
    ),
    (
        "duals for tight constraints alone",
        "duals.py:_affordable_factor",
        put(f"{DUALS}.TIGHT_SLACK", np.inf),
    ),
    ("prices in cells", "cell_swaps.py:charge", put(f"{CELL_SWAPS}._PRICE_AT_LIMIT", 0.0)),
]

FREE_SIZES = [
    (
        "closing in on the best size",
        "sizes.py:best_size",
        around(f"{SIZES}._next_size", only_outwards),
    ),
    ("sizes compared by sketches", "descent.py:sketch", all_moves_in_a_sketch),
    (
        "a draw for the greatest size",
        "local.py:_compare_sizes",
        put(f"{LOCAL}.LocalOptimiser._size_range", property(any_size)),
    ),
]

STARTS = [
    (
        "a draw by counts alone",
        "random_start.py:_draw_by_counts",
        returning(f"{RANDOM_START}._draw_by_counts", SimpleNamespace(is_feasible=False)),
    ),
    (
        "a start by masses",
        "discrepancy.py:race",
        returning(f"{DISCREPANCIES}.discrepancy.Discrepancy.preferred_rows", NO_ROWS),
    ),
    (
        "a start with each cell's share",
        "cell_discrepancy.py:preferred_rows",
        put(
            f"{DISCREPANCIES}.cell_discrepancy.CellDiscrepancy.preferred_rows",
            lambda loss: resolve_name(f"{DISCREPANCIES}.discrepancy.Discrepancy").preferred_rows(
                loss
            ),
        ),
    ),
]

POOLS = [
    (
        "a least pool for each selected row",
        "local.py:_pool_size",
        put(f"{LOCAL}.LEAST_POOL_FACTOR", 0),
    ),
    (
        "candidates that were nearly drawn",
        "local.py:_candidates",
        put(f"{LOCAL}.LocalOptimiser._candidates", uniform_candidates),
    ),
    (
        "the relaxation's rows as candidates",
        "robust.py:on",
        put(f"{LOCAL}.BoundedLocalOptimiser._candidates", plain_candidates),
    ),
    (
        "a smaller pool for the robust criterion",
        "robust.py:on",
        put("skaqua.criteria.robust.POOL_ROWS", 10_000),
    ),
    (
        "a reference's neighbours as candidates",
        "matching.py:_nearest_rows",
        returning(f"{MATCHING}._nearest_rows", NO_ROWS),
    ),
    (
        "limits on the search for neighbours",
        "matching.py:_nearest_rows",
        together(put(f"{MATCHING}.SEARCHED_ROWS", 10**7), put(f"{MATCHING}.PROBES", NO_LIMIT)),
    ),
]

SUMS = [
    (
        "cached factors of cells",
        "cell_discrepancy.py:_compute_factor",
        put(f"{DISCREPANCIES}.cell_discrepancy.CACHED_ENTRIES", 0),
    ),
    (
        "potentials kept between pools",
        "discrepancy.py:_sites_of",
        around(f"{DISCREPANCIES}.discrepancy.Discrepancy._sites_of", with_no_known_sites),
    ),
    (
        "kernel sums updated",
        "pool_discrepancy.py:_sums",
        put(f"{DISCREPANCIES}.pool_discrepancy.PoolDiscrepancy._sums", fresh_sums),
    ),
]

CASES = []
MECHANISMS = [
    Mechanism(f"search for a loss: {name}", *rest)
    for name, *rest in MOVES + EFFORT + PRICES + FREE_SIZES + STARTS + POOLS + SUMS
]
