"""Small random problems at any scale, with every subset judged in exact fractions.

A subset is *feasible* if it meets the limits exactly, and *allowed* if it does so within the
tolerance that the manual states.
"""

import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd

from skaqua import Exclude, Include, Mean, Spacing, Strata, Total
from tests.reference import all_weights

LIMIT_TOLERANCE = Fraction(1, 10**11)
VALUE_TOLERANCE = Fraction(4, 10**16)

# The shares by which a limit is moved from what some subset uses.
HAIRS = [0, 0, 0, 1e-15, 1e-12, 1e-10, 1e-9, 1e-7, 1e-5, -1e-9, -0.1]


@dataclass
class ScaledProblem:
    X: pd.DataFrame
    params: dict
    subsets: np.ndarray
    is_feasible: np.ndarray
    is_allowed: np.ndarray


def random_column(rng, n):
    scale = 10.0 ** rng.integers(-12, 13)
    signs = rng.choice([-1, 1], n)
    kinds = [
        scale * rng.uniform(1, 10, n),
        scale * rng.integers(0, 10, n),
        scale * rng.integers(-5, 6, n) / 10,
        scale * rng.normal(size=n),
        scale * (1 + rng.integers(-3, 4, n) * 10.0 ** rng.integers(-9, -2)),
        10.0 ** rng.uniform(-12, 12, n),
        signs * 10.0 ** rng.uniform(-12, 12, n),
        np.where(rng.random(n) < 0.5, signs * scale, rng.integers(1, 9, n) / 100),
    ]
    return kinds[rng.integers(len(kinds))]


def exact_sums(subsets, values):
    fractions = [Fraction(value) for value in values]
    denominator = max(each.denominator for each in fractions)
    numerators = np.array([int(each * denominator) for each in fractions], dtype=object)
    return np.array([Fraction(total, denominator) for total in subsets.astype(object) @ numerators])


def random_range(rng, kind, values, subsets, sides):
    """Return limits at what some subset uses or a hair from it, and the subsets within them."""
    divisors = subsets.sum(axis=1).astype(object) if kind is Mean else 1
    amounts = exact_sums(subsets, values) / divisors
    rounding = VALUE_TOLERANCE * exact_sums(subsets, np.abs(values)) / divisors
    ranked = sorted(amounts)
    # Half of the one-sided limits are the tightest that any subset meets.
    rank = 0 if len(sides) == 1 and rng.random() < 0.5 else rng.integers(len(ranked))
    width = min(rng.choice([0, 1, 5, 50]), rank) if len(sides) == 2 else 0
    edges = {"max": float(ranked[rank]), "min": float(ranked[rank - width])}
    if sides == ["min"]:
        edges["min"] = float(ranked[-1 - rank])

    signs = {"max": 1, "min": -1}
    limits = {
        side: edges[side] - signs[side] * rng.choice(HAIRS) * abs(edges[side]) for side in sides
    }
    if limits.get("min", -np.inf) > limits.get("max", np.inf):
        limits["min"] = limits["max"]
    is_feasible = np.ones(len(subsets), dtype=bool)
    is_allowed = is_feasible.copy()
    for side, limit in limits.items():
        excess = signs[side] * (amounts - Fraction(limit))
        is_feasible &= excess <= 0
        is_allowed &= (
            excess <= abs(Fraction(limit)) * (LIMIT_TOLERANCE + VALUE_TOLERANCE) + rounding
        )
    return limits, is_feasible, is_allowed


def random_counts(rng, X, units):
    """Return constraints that count units, and which subsets of the units meet them."""
    firsts = X.drop_duplicates("unit")
    sizes = units.sum(axis=1)
    options = [
        (Include("needed"), units @ firsts["needed"].to_numpy() == firsts["needed"].sum()),
        (Exclude("barred"), units @ firsts["barred"].to_numpy() == 0),
    ]
    members = np.eye(3, dtype=int)[firsts["stratum"]]
    counts = units @ members
    usable = members[~firsts["barred"].to_numpy()].sum(axis=0)
    is_proportional = np.abs(counts * usable.sum() - np.outer(sizes, usable)) < usable.sum()
    strata = [
        (Strata("stratum"), is_proportional.all(axis=1)),
        (Strata("stratum", (1, 3)), ((counts >= 1) & (counts <= 3)).all(axis=1)),
        (Strata("stratum", {0: 2}), counts[:, 0] == 2),
    ]
    if rng.random() < 0.4:
        options.append(strata[rng.integers(3)])
    if rng.random() < 0.2:
        sites = firsts["site"].to_numpy()
        pairs = itertools.combinations(range(len(sites)), 2)
        clashes = sum(units[:, i] * units[:, j] for i, j in pairs if abs(sites[i] - sites[j]) < 2)
        options.append((Spacing("site", 2), np.broadcast_to(clashes == 0, len(units))))
    return [rule for rule, _ in options], np.all([met for _, met in options], axis=0)


def scaled_problem(seed):
    rng = np.random.default_rng([1, seed])
    n_units = int(rng.integers(8, 11))
    is_grouped = rng.random() < 0.2
    unit = np.repeat(np.arange(n_units), rng.integers(1, 4, n_units) if is_grouped else 1)
    features = ["u", "v"][: rng.integers(1, 3)]
    X = pd.DataFrame(rng.normal(size=(len(unit), len(features))), columns=features).assign(
        unit=unit,
        stratum=unit % 3,
        site=rng.choice(30, n_units, replace=False)[unit],
        needed=unit < (rng.random() < 0.2),
        barred=unit >= n_units - (rng.random() < 0.2),
        cost=random_column(rng, len(unit)),
        score=random_column(rng, len(unit)),
    )
    units = all_weights(n_units).astype(int)
    constraints, meets_counts = random_counts(rng, X, units)
    params = {"criterion": "DAI"[seed % 3], "features": features, "constraints": constraints}
    if is_grouped:
        params["groups"] = "unit"
    is_free = rng.random() < 0.3
    if not is_free:
        params["n_samples"] = int(rng.integers(len(features) + 1, 7))
        meets_counts &= units.sum(axis=1) == params["n_samples"]
    if not meets_counts.any():
        return scaled_problem(seed + 3_000_000)

    subsets = units[meets_counts][:, unit]
    is_feasible = np.ones(len(subsets), dtype=bool)
    is_allowed = is_feasible.copy()
    any_sides = [["max"], ["min"], ["min", "max"]]
    ranges = [(Total, "cost"), (Mean, "score")]
    for kind, column in [ranges[:1], ranges[1:], ranges][2 if is_free else rng.integers(3)]:
        is_budget = is_free and kind is Total
        if is_free and kind is Mean and rng.random() < 0.5:
            continue
        sides = ["max"] if is_budget else any_sides[rng.integers(3)]
        limits, feasible, allowed = random_range(rng, kind, X[column].to_numpy(), subsets, sides)
        if is_budget:
            params.update(cost=column, budget=limits["max"])
        else:
            constraints.append(kind(column, **limits))
        is_feasible &= feasible
        is_allowed &= allowed
    return ScaledProblem(X, params, subsets, is_feasible, is_allowed)
