"""A switch for each optional mechanism of splits, folds and probability samples."""

import numpy as np

from switches import Mechanism
from switches.patching import around, put, together

PARTITIONS = "skaqua.partitions"
SLICES = f"{PARTITIONS}.slices"
EMBEDDING = f"{PARTITIONS}.reading.embedding"
SPACE = f"{PARTITIONS}.reading.space"
ROW_PARTS = f"{PARTITIONS}.of_rows.row_parts"
DEALING = f"{PARTITIONS}.of_rows.dealing"
GROUP_PARTS = f"{PARTITIONS}.of_groups.group_parts"
SWAPPING = f"{PARTITIONS}.of_groups.swapping"

NO_LIMIT = 10**12


def without_waves(features, rows):
    return np.hstack([features.space.positions[rows], features.space.scores[rows]])


def an_axis_for_each_category(indicators, _):
    return np.sqrt(2, dtype=np.float32) * indicators.toarray().astype(np.float32)


def plan_by_fractions(sizes):
    from skaqua.partitions.slices import SlicePlan

    return SlicePlan.for_fractions(sizes / sizes.sum())


def with_a_random_partner(choose_pair, errors, costs, is_stuck, rng):
    return choose_pair(errors, costs, True, rng)


# Each line has a name, the function that it runs in, and the switch.
SWITCHES = [
    (
        "placement fitted to a sample",
        "embedding.py:_sample_rows",
        put(f"{EMBEDDING}.FITTED_ROWS", NO_LIMIT),
    ),
    (
        "fewer directions for sparse columns",
        "embedding.py:_embed_sparse",
        put(f"{EMBEDDING}.SPARSE_DIRECTIONS", 128),
    ),
    (
        "categories on random directions",
        "embedding.py:_place_categories",
        put(f"{EMBEDDING}._place_categories", an_axis_for_each_category),
    ),
    (
        "unclipped z-scores balanced too",
        "embedding.py:_z_scores",
        put(f"{EMBEDDING}._z_scores", lambda rows, _: np.zeros((len(rows), 0), dtype=np.float32)),
    ),
    (
        "random waves",
        "space.py:__call__",
        together(
            put(f"{SPACE}.BalancingFeatures.__call__", without_waves),
            put(f"{PARTITIONS}.sampling.N_WAVES", 0),
        ),
    ),
    (
        "cells of neighbours",
        "dealing.py:deal_cells",
        put(f"{ROW_PARTS}.order_by_cells", lambda points, *_: np.arange(len(points))),
    ),
    (
        "cells merged into bundles",
        "dealing.py:assign_many",
        put(f"{DEALING}.MAX_BUNDLES", NO_LIMIT),
    ),
    ("sweeps over bundles", "dealing.py:_sweep", put(f"{DEALING}.MAX_BUNDLES", 1)),
    ("sweeps after the first", "dealing.py:_sweep", put(f"{DEALING}.N_SWEEPS", 1)),
    (
        "enumerated assignments",
        "dealing.py:_all_permutations",
        put(f"{DEALING}.MAX_ENUMERATED_SLICES", 0),
    ),
    (
        "two stages for many parts",
        "row_parts.py:_fill_parts",
        put(f"{ROW_PARTS}.MAX_PARTS_AT_ONCE", NO_LIMIT),
    ),
    ("thinning for a small part", "slices.py:_most_slices", put(f"{SLICES}.MAX_SLICES", NO_LIMIT)),
    (
        "slices planned in whole rows",
        "slices.py:for_sizes",
        put(f"{SLICES}.SlicePlan.for_sizes", plan_by_fractions),
    ),
    (
        "groups packed by size at first",
        "group_parts.py:_pack_by_size",
        put(f"{GROUP_PARTS}._pack_by_size", lambda sizes, n, rng: rng.permutation(len(sizes)) % n),
    ),
    ("blurred sizes", "group_parts.py:_pack_by_size", put(f"{GROUP_PARTS}.SIZE_JITTER", 0.0)),
    (
        "rising weights on the counts",
        "group_parts.py:_cut_slices",
        put(f"{GROUP_PARTS}.COUNT_WEIGHTS", (100.0,)),
    ),
    (
        "a lower weight on sizes than on classes",
        "group_parts.py:assign_groups",
        put(f"{GROUP_PARTS}.SIZE_WEIGHT", 1.0),
    ),
    (
        "repair by sizes alone",
        "group_parts.py:_repair_sizes",
        put(f"{GROUP_PARTS}._repair_sizes", lambda _, parts, *__: parts),
    ),
    (
        "only scarce classes shared out",
        "scarce_classes.py:share_out_scarce_classes",
        put(f"{PARTITIONS}.of_groups.scarce_classes.SCARCE_GROUPS_PER_PART", NO_LIMIT),
    ),
    (
        "a part paired with its opposite",
        "swapping.py:_choose_pair",
        around(f"{SWAPPING}._choose_pair", with_a_random_partner),
    ),
    (
        "a sample of the groups in each swap",
        "swapping.py:_draw_candidates",
        put(f"{SWAPPING}.N_CANDIDATES", NO_LIMIT),
    ),
    ("a limit on the swaps", "swapping.py:even_out", put(f"{SWAPPING}.MAX_STEPS", NO_LIMIT)),
]

CASES = []
MECHANISMS = [Mechanism(f"partitions: {name}", *rest) for name, *rest in SWITCHES]
