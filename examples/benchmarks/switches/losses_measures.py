"""A switch for each optional mechanism that changes a loss itself, or how it is estimated.

The criterion's own value cannot judge these. Run them on the scored cases alone:

    python ablation.py --mechanisms "measure of a loss" --cases scored
"""

from pkgutil import resolve_name

import numpy as np

from switches import Mechanism
from switches.patching import around, put, returning, together

DISCREPANCIES = "skaqua.criteria.discrepancies"
ENERGY = f"{DISCREPANCIES}.energy"
MATCHING = f"{DISCREPANCIES}.matching"
PLACEMENT = f"{DISCREPANCIES}.placement"
PILOTING = "skaqua.criteria.piloting"
TRAINING = f"{PILOTING}.training_loss"
DESCRIPTION = f"{PILOTING}.description"
OUTPUTS = f"{PILOTING}.outputs"
PILOTS = f"{PILOTING}.pilots"
ROBUSTNESS = "skaqua.criteria.robustness"

NO_LIMIT = 10**12

FLIGHTS = "large_selections.py: representative, 1,000, scored"
MANY_FLIGHTS = "large_selections.py: representative, 10,000, scored"
NORMAL_ROWS = "representative_speed.py: 1,000 of 300,000, scored"
WAGES = "training.py: CPS1988, scored"
HOTELS = "training.py: hotel_rates, weighted, scored"
HOUSES = "prediction.py: ames, representative with y, scored"


def in_every_discrepancy(name, value):
    return together(*(put(f"{module}.{name}", value) for module in (ENERGY, MATCHING, TRAINING)))


def usual_precision(n_points):
    return np.float64 if n_points <= 5_000 else np.float32


def own_axes(matrix, *_):
    return np.eye(matrix.shape[1])


def without_squares(place, placement, rows):
    return place(placement, rows)[:2]


def with_no_terms(output, features):
    return np.zeros((features.shape[0], 1))


def in_folds(output, maker, fold):
    return resolve_name(f"{OUTPUTS}.Output")._training_rows(output, maker, fold)


# Each line has a name, the function that it runs in, the switch, and perhaps the case to try first.
SUMS = [
    ("sums by cells", "cell_sums.py:cut", in_every_discrepancy("MAX_EXACT_SIZE", NO_LIMIT), WAGES),
    (
        "exact sums beside those by cells",
        "discrepancy.py:_potential",
        together(
            in_every_discrepancy("MAX_EXACT_SIZE", 0),
            in_every_discrepancy("precision", usual_precision),
            put(f"{ENERGY}.EXACT_POINTS", 0),
            put(f"{TRAINING}.EXACT_POINTS", 0),
        ),
    ),
    (
        "two thresholds for cells in place of one",
        "discrepancy.py:_potential",
        in_every_discrepancy("MAX_EXACT_SIZE", 300),
        FLIGHTS,
    ),
    (
        "a close search for training",
        "training_loss.py:effort",
        put(f"{TRAINING}.MAX_CLOSE_SIZE", 0),
        WAGES,
    ),
    (
        "cells cut along principal axes",
        "cell_sums.py:cut",
        put(f"{DISCREPANCIES}.cell_sums.leading_directions", own_axes),
        MANY_FLIGHTS,
    ),
    (
        "more probes for more rows",
        "discrepancy.py:_draw_probes",
        put(f"{DISCREPANCIES}.discrepancy.ROWS_PER_PROBE", NO_LIMIT),
    ),
    (
        "single precision",
        "energy.py:precision",
        in_every_discrepancy("precision", lambda _: np.float64),
        NORMAL_ROWS,
    ),
]

SAMPLES = [
    (
        "a sample stands for the table",
        "energy.py:sample_size",
        returning(f"{ENERGY}.sample_size", NO_LIMIT),
        NORMAL_ROWS,
    ),
    (
        "three rules for that sample in place of one",
        "rows.py:fetch",
        together(
            put(f"{ENERGY}.SAMPLE_FACTOR", 10),
            put(f"{TRAINING}.SAMPLE_ROWS", 50_000),
            put("skaqua.criteria.robust.SAMPLE_RANGE", (50_000, NO_LIMIT)),
        ),
        MANY_FLIGHTS,
    ),
    (
        "a smaller sample of a wide table",
        "energy.py:fit_placement",
        together(
            put(f"{ENERGY}.SAMPLE_ENTRIES", NO_LIMIT), put(f"{TRAINING}.SAMPLE_ENTRIES", NO_LIMIT)
        ),
    ),
    (
        "many coordinates projected",
        "energy.py:fit_placement",
        put(f"{ENERGY}.MAX_COORDINATES", NO_LIMIT),
    ),
    (
        "placement fitted to part of the sample",
        "energy.py:fit_placement",
        put(f"{ENERGY}.FITTED_ROWS", NO_LIMIT),
        MANY_FLIGHTS,
    ),
    ("few power steps", "placement.py:leading_directions", put(f"{PLACEMENT}.POWER_STEPS", "auto")),
    (
        "a pilot fitted to part of the sample",
        "description.py:_fit_outputs",
        put(f"{DESCRIPTION}.PILOT_ROWS", NO_LIMIT),
    ),
    (
        "trees' components from few rows",
        "description.py:_fit_tree_components",
        put(f"{DESCRIPTION}.COMPONENT_ROWS", NO_LIMIT),
        WAGES,
    ),
    (
        "the noise from few rows",
        "description.py:_fit_outputs",
        put(f"{OUTPUTS}._NOISE_ROWS", NO_LIMIT),
    ),
]

PILOT_SETTINGS = [
    (
        "one fit of the default regressor",
        "pilots.py:regressor",
        put(f"{OUTPUTS}.NumberOutput._training_rows", in_folds),
        WAGES,
    ),
    (
        "leaves that follow the table's size",
        "pilots.py:_boosting_parameters",
        put(f"{PILOTS}.LEAF_ROWS", (20, 20)),
    ),
    (
        "fewer rounds for more classes",
        "pilots.py:classifier",
        put(f"{PILOTS}.CLASS_ROUNDS", (100, 100)),
        HOTELS,
    ),
    ("small trees for classes", "pilots.py:classifier", put(f"{PILOTS}.CLASS_LEAVES", 31), HOTELS),
]

WEIGHTS = [
    (
        "decorrelated scores",
        "placement.py:_decorrelation",
        returning(f"{PLACEMENT}._decorrelation", None),
        HOUSES,
    ),
    (
        "squares as coordinates",
        "placement.py:_decorrelation",
        around(f"{PLACEMENT}.NumberPlacement.__call__", without_squares),
        HOUSES,
    ),
    (
        "the pilot's trees as coordinates",
        "outputs.py:terms",
        together(
            put(f"{OUTPUTS}.NumberOutput.terms", with_no_terms),
            put(f"{OUTPUTS}.ClassOutput.terms", with_no_terms),
            put(f"{DESCRIPTION}.TREE_SHARE", 0.0),
        ),
        WAGES,
    ),
    ("a tilt to the tails", "pilots.py:regressor", put(f"{OUTPUTS}.TAIL_POWER", 0.0), WAGES),
    (
        "quiet rows as candidates",
        "pilots.py:regressor",
        put(f"{OUTPUTS}.QUIET_RESIDUAL", np.inf),
        WAGES,
    ),
    ("the class in a signature", "pilots.py:classifier", put(f"{OUTPUTS}.CLASS_WEIGHT", 0.0)),
    (
        "the expected residual in a chance",
        "reweighting.py:restoring_weights",
        put(f"{OUTPUTS}.VARIANCE_SHARE", 0.0),
        HOTELS,
    ),
    (
        "bands of weights",
        "reweighting.py:restoring_weights",
        put(f"{PILOTING}.reweighting.BAND_ROWS", NO_LIMIT),
        HOTELS,
    ),
    (
        "two bandwidths of the misfit",
        "misfit.py:_kernel",
        put(f"{ROBUSTNESS}.misfit.BANDWIDTHS", (1.0, 1.0)),
    ),
    (
        "the misfit's leading components",
        "misfit.py:fit",
        put(f"{ROBUSTNESS}.misfit.COMPONENTS", NO_LIMIT),
    ),
]

CASES = []
MECHANISMS = [
    Mechanism(f"measure of a loss: {name}", *rest)
    for name, *rest in SUMS + SAMPLES + PILOT_SETTINGS + WEIGHTS
]
