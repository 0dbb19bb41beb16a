"""A switch for each optional mechanism that changes a loss itself, or how it is estimated.

The criterion's own value cannot judge these. Run them on the scored cases alone:

    python ablation.py --mechanisms "measure of a loss" --cases scored
"""

from pkgutil import resolve_name

import numpy as np

from switches import Mechanism
from switches.patching import around, during, put, returning, together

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


# Each line has a name, the function that it runs in, and the switch.
SUMS = [
    ("sums by cells", "cell_sums.py:cut", in_every_discrepancy("MAX_EXACT_SIZE", NO_LIMIT)),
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
    ),
    (
        "a close search for training",
        "training_loss.py:effort",
        put(f"{TRAINING}.MAX_CLOSE_SIZE", 0),
    ),
    (
        "cells cut along principal axes",
        "cell_sums.py:cut",
        put(f"{DISCREPANCIES}.cell_sums.leading_directions", own_axes),
    ),
    (
        "single precision",
        "energy.py:precision",
        in_every_discrepancy("precision", lambda _: np.float64),
    ),
]

SAMPLES = [
    (
        "a sample stands for the table",
        "samples.py:sample_size",
        returning(f"{ENERGY}.sample_size", NO_LIMIT),
    ),
    (
        "a larger sample for a large representative selection",
        "energy.py:resemble_table",
        put(f"{ENERGY}.CLOSE_SAMPLE_FACTOR", 0),
    ),
    (
        "a smaller sample of a wide table",
        "energy.py:fit_placement",
        put(f"{DISCREPANCIES}.samples.SAMPLE_ENTRIES", NO_LIMIT),
    ),
    (
        "many coordinates projected",
        "energy.py:fit_placement",
        put(f"{ENERGY}.MAX_COORDINATES", NO_LIMIT),
    ),
    (
        "placement fitted to part of the sample",
        "energy.py:fit_placement",
        during(f"{ENERGY}.fit_placement", returning(f"{ENERGY}.sample_size", 10**6)),
    ),
    ("few power steps", "placement.py:leading_directions", put(f"{PLACEMENT}.POWER_STEPS", "auto")),
    (
        "a pilot fitted to part of the sample",
        "description.py:_fit_outputs",
        put(f"{DESCRIPTION}.SAMPLE_ROWS", NO_LIMIT),
    ),
    (
        "trees' components from few rows",
        "description.py:_fit_tree_components",
        put(f"{DESCRIPTION}.EXACT_POINTS", NO_LIMIT),
    ),
    (
        "the noise from few rows",
        "description.py:_fit_outputs",
        put(f"{OUTPUTS}.EXACT_POINTS", NO_LIMIT),
    ),
]

PILOT_SETTINGS = [
    (
        "one fit of the default regressor",
        "pilots.py:regressor",
        put(f"{OUTPUTS}.NumberOutput._training_rows", in_folds),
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
    ),
    ("small trees for classes", "pilots.py:classifier", put(f"{PILOTS}.CLASS_LEAVES", 31)),
]

WEIGHTS = [
    (
        "decorrelated scores",
        "placement.py:_decorrelation",
        returning(f"{PLACEMENT}._decorrelation", None),
    ),
    (
        "squares as coordinates",
        "placement.py:_decorrelation",
        around(f"{PLACEMENT}.NumberPlacement.__call__", without_squares),
    ),
    (
        "the pilot's trees as coordinates",
        "outputs.py:terms",
        together(
            put(f"{OUTPUTS}.NumberOutput.terms", with_no_terms),
            put(f"{OUTPUTS}.ClassOutput.terms", with_no_terms),
            put(f"{DESCRIPTION}.TREE_SHARE", 0.0),
        ),
    ),
    ("a tilt to the tails", "pilots.py:regressor", put(f"{OUTPUTS}.TAIL_POWER", 0.0)),
    ("quiet rows as candidates", "pilots.py:regressor", put(f"{OUTPUTS}.QUIET_RESIDUAL", np.inf)),
    ("the class in a signature", "pilots.py:classifier", put(f"{OUTPUTS}.CLASS_WEIGHT", 0.0)),
    (
        "the expected residual in a chance",
        "reweighting.py:restoring_weights",
        put(f"{OUTPUTS}.VARIANCE_SHARE", 0.0),
    ),
    (
        "bands of weights",
        "reweighting.py:restoring_weights",
        put(f"{PILOTING}.reweighting.BAND_ROWS", NO_LIMIT),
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
