"""Every route to a bound, against brute force, with columns of any offset and scale.

Each column gets its own offset and its own scale, from twelve decades. The tests run a few problems
of each route. For many more, and the counts of false and withheld bounds, run

    python -m tests.test_proofs --problems 2000
"""

import argparse
import itertools
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

from skaqua import (
    Continuous,
    IOptimal,
    Kiefer,
    OptimalSubsampler,
    SingularDesignError,
    Spacing,
    design_experiment,
    exact_design,
)
from tests.precise import Oracle
from tests.reference import with_intercept

CRITERIA = ["D", "A", "I", Kiefer(2)]
VALUE_TOLERANCE = 1e-6
BOUND_TOLERANCE = 1e-8
PROBLEMS_IN_TESTS = 2


@dataclass
class Outcome:
    """What was reported, and the true values of the result and of the best feasible design."""

    value: float
    efficiency: float
    reached: float
    best: float
    is_feasible: bool = True

    def verdict(self):
        if not self.is_feasible:
            return "infeasible"
        if abs(self.value - self.reached) > VALUE_TOLERANCE * self.reached:
            return "wrong value"
        if np.isnan(self.efficiency):
            return "withheld"
        is_true = self.efficiency <= min(self.reached / self.best * (1 + BOUND_TOLERANCE), 1)
        return "proved" if is_true else "false"


def decades(rng, size=None):
    return 10 ** rng.uniform(-3, 9, size)


def rescaled(rng, Z):
    """Give each column an offset and a scale of its own."""
    p = Z.shape[1]
    return Z * decades(rng, p) + decades(rng, p) * rng.choice([-1, 1], p)


def wide_table(rng, n, p):
    """A few odd columns among ordinary ones, or nothing but odd ones."""
    X = rng.normal(size=(n, p)) * rng.uniform(0.3, 3, (n, 1)) / np.arange(1, p + 1) ** rng.random()
    odd = rng.permutation(p)[: rng.choice([1, 2, 5, p])]
    X[:, odd] = rescaled(rng, X[:, odd])
    return X


def any_criterion(rng):
    return CRITERIA[rng.integers(len(CRITERIA))]


def any_alpha(rng):
    return "auto" if rng.random() < 0.25 else 10 ** rng.uniform(-2, 2)


def subsets(n, size):
    return list(itertools.combinations(range(n), size))


def compare(picker, oracle, criterion, feasible):
    rows = tuple(picker.sample_indices_)
    values = {design: oracle.value(design, criterion) for design in {rows, *feasible}}
    best = max(values[design] for design in feasible)
    reported = (picker.criterion_value_, picker.efficiency_bound_)
    return Outcome(*reported, values[rows], best, rows in feasible)


def select(rng, X, size, alpha=0.0, container=np.asarray):
    """Select from a matrix. A third of the penalised problems have no intercept or a region."""
    criterion = any_criterion(rng)
    options = {"criterion": criterion, "alpha": alpha}
    intercept = True
    region = None
    if alpha not in (0.0, "auto"):
        intercept = bool(rng.random() > 1 / 6)
        if rng.random() < 1 / 6:
            region = X[:3] + X.std(axis=0) * rng.normal(size=(3, X.shape[1]))
            criterion = "I"
            options["criterion"] = IOptimal(region=container(region))
    picker = OptimalSubsampler(size, fit_intercept=intercept, **options).fit(container(X))
    oracle = Oracle.of_table(X, picker.alpha_, intercept, alpha == "auto", region=region)
    return compare(picker, oracle, criterion, subsets(len(X), size))


def narrow(rng):
    p = rng.integers(1, 5)
    return select(rng, rescaled(rng, rng.normal(size=(9, p))), p + rng.integers(1, 4))


def narrow_ridge(rng):
    X = rescaled(rng, rng.normal(size=(9, rng.integers(2, 7))))
    return select(rng, X, rng.integers(2, 6), any_alpha(rng))


def matrix_with_prior(rng):
    criterion = any_criterion(rng)
    F = with_intercept(rescaled(rng, rng.normal(size=(7, 2))))
    prior = np.diag(decades(rng, 3) * rng.integers(2, size=3))
    design = exact_design(F, 4, criterion=criterion, prior=prior, max_replicates=2)
    oracle = Oracle.of_matrix(F, prior)
    feasible = set(itertools.combinations(sorted(2 * [*range(7)]), 4))
    rows = tuple(np.repeat(np.arange(7), design.weights))
    best = max(oracle.value(each, criterion) for each in feasible)
    reported = (design.criterion_value, design.efficiency_bound)
    return Outcome(*reported, oracle.value(rows, criterion), best, rows in feasible)


def wide_exact(rng):
    X = wide_table(rng, 8, rng.choice([12, 120]))
    return select(rng, X, rng.integers(2, 6), any_alpha(rng))


def few_directions(count):
    """Make small tables take the route of those that are both long and wide."""
    return mock.patch("skaqua.tables.stating.ridge.model.directions_to_keep", return_value=count)


def wide_randomised(rng):
    container = [np.asarray, sparse.csr_array][rng.integers(2)]
    with few_directions(rng.integers(2, 8)):
        return select(rng, wide_table(rng, 10, 40), rng.integers(2, 4), any_alpha(rng), container)


def sparse_table(rng):
    """Some columns are stored in every row, and the others in about half of them."""
    p = rng.choice([3, 60])
    X = rescaled(rng, rng.normal(size=(9, p))) if p == 3 else wide_table(rng, 9, p)
    is_stored = (rng.random(X.shape) < 0.5) | (rng.random(p) < 0.4)
    is_stored[:p, :p] |= np.eye(min(9, p), p, dtype=bool)
    X = np.where(is_stored, X, 0.0)
    if p == 3 and rng.random() < 0.6:
        return select(rng, X, 6, container=sparse.csr_array)
    return select(rng, X, 3, any_alpha(rng), sparse.csr_array)


def groups(rng):
    criterion = any_criterion(rng)
    group = np.repeat(np.arange(7), rng.integers(2, 5, 7))
    alpha = rng.choice([0.0, 1.0])
    X = rescaled(rng, rng.normal(size=(len(group), 3)))
    table = pd.DataFrame(X, columns=list("abc")).assign(group=group)
    picker = OptimalSubsampler(3, criterion=criterion, groups="group", alpha=alpha).fit(table)
    feasible = [tuple(np.flatnonzero(np.isin(group, chosen))) for chosen in subsets(7, 3)]
    return compare(picker, Oracle.of_table(X, alpha), criterion, feasible)


def spacing(rng):
    criterion = any_criterion(rng)
    X = rescaled(rng, rng.normal(size=(10, 2)))
    sites = rng.random((10, 2))
    gaps = {rows: pdist(sites[list(rows)]).min() for rows in subsets(10, 4)}
    distance = 0.999 * np.quantile(list(gaps.values()), 0.8)
    table = pd.DataFrame(np.hstack([X, sites]), columns=["a", "b", "east", "north"])
    apart = [Spacing(["east", "north"], distance)]
    picker = OptimalSubsampler(4, criterion=criterion, features=["a", "b"], constraints=apart)
    feasible = [rows for rows, gap in gaps.items() if gap >= distance]
    return compare(picker.fit(table), Oracle.of_table(X), criterion, feasible)


def formulas(rng):
    """A product's factor is centred in the formula, or rounding would leave nothing of its own."""
    criterion = any_criterion(rng)
    a, b = rescaled(rng, rng.normal(size=(9, 2))).T
    kind = rng.permutation(np.arange(9) % 2)
    cost = rng.uniform(1, 3, 9)
    table = pd.DataFrame({"a": a, "b": b, "kind": np.array(["p", "q"])[kind], "cost": cost})
    middle = float(np.median(a))
    models = {
        "~ a + b + kind": [a, b, kind],
        "~ np.abs(a) + I(b / 3)": [np.abs(a), b / 3],
        f"~ a + I((a - {middle!r})**2) + b": [a, (a - middle) ** 2, b],
    }
    formula = list(models)[rng.integers(len(models))]
    budget = float(np.quantile([cost[list(rows)].sum() for rows in subsets(9, 5)], 0.55)) + 1e-6
    picker = OptimalSubsampler(5, criterion=criterion, features=formula, cost="cost", budget=budget)
    feasible = [rows for rows in subsets(9, 5) if cost[list(rows)].sum() <= budget]
    oracle = Oracle.of_table(np.column_stack(models[formula]))
    return compare(picker.fit(table), oracle, criterion, feasible)


def experiments(rng):
    """A range and a list of levels. A plan is compared with all those at the range's ends."""
    criterion = any_criterion(rng)
    (low, _, high), levels = np.sort(rescaled(rng, rng.normal(size=(3, 2))), axis=0).T
    factors = {"a": Continuous(low, high), "b": list(levels)}
    grid = np.array(list(itertools.product([low, high], levels)))
    if criterion == "I":
        factors["a"] = [low, high]
    existing = None
    earlier = None
    if rng.random() < 0.5:
        existing = pd.DataFrame(grid[rng.integers(6, size=3)], columns=["a", "b"])
        earlier = with_intercept(existing)
    size = rng.integers(3, 6)
    plan = design_experiment(factors, size, criterion=criterion, existing=existing)

    oracle = Oracle.of_matrix(with_intercept(grid), earlier=earlier)
    plans = itertools.combinations_with_replacement(range(6), size)
    best = max(oracle.value(rows, criterion) for rows in plans)
    runs = plan.runs
    is_feasible = len(runs) == size and all(runs["a"].between(low, high) & runs["b"].isin(levels))
    own = Oracle.of_matrix(with_intercept(runs[["a", "b"]]))
    reached = replace(oracle, F=own.F, weights=own.weights).value(range(size), criterion)
    return Outcome(plan.criterion_value, plan.efficiency_bound, reached, best, is_feasible)


def with_noise_variances(rng, X):
    """Select from a matrix, half the time with rows of unequal precision."""
    size = X.shape[1] + rng.integers(1, 3)
    if rng.random() < 0.5:
        return select(rng, X, size)
    criterion = any_criterion(rng)
    variances = 10 ** rng.uniform(-1, 1, len(X))
    picker = OptimalSubsampler(size, criterion=criterion, noise_variance=X.shape[1])
    picker.fit(np.column_stack([X, variances]))
    oracle = Oracle.of_table(X, weights=1 / variances)
    return compare(picker, oracle, criterion, subsets(len(X), size))


def outlier(rng):
    """One row is far out in several columns, which makes them nearly collinear."""
    Z = rng.normal(size=(9, 3))
    Z[0, : rng.integers(2, 4)] *= 10 ** rng.uniform(6, 9)
    return with_noise_variances(rng, Z * decades(rng, 3))


def nearly_collinear(rng):
    Z = rng.normal(size=(9, 3))
    Z[:, 2] = Z[:, 0] + rng.normal() * Z[:, 1] + Z[:, 2] * 10 ** -rng.uniform(6, 8.5)
    return with_noise_variances(rng, Z * decades(rng, 3))


def powers_of_a_year(rng):
    year = rng.uniform(500, 2_000) + 4 * rng.normal(size=9)
    return with_noise_variances(rng, np.column_stack([year, year**2, year**3]))


ROUTES = [
    narrow,
    narrow_ridge,
    matrix_with_prior,
    wide_exact,
    wide_randomised,
    sparse_table,
    groups,
    spacing,
    formulas,
    experiments,
    outlier,
    nearly_collinear,
    powers_of_a_year,
]


def attempt(route, seed):
    """Solve one problem, all of which have a regular design, and say how it went."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The result has no efficiency bound")
        try:
            return route(np.random.default_rng([ROUTES.index(route), seed])).verdict()
        except SingularDesignError:
            return "refused"


@pytest.mark.parametrize("seed", range(PROBLEMS_IN_TESTS))
@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.__name__)
def test_the_value_is_true_and_the_bound_holds(route, seed):
    assert attempt(route, seed) == "proved"


@pytest.mark.slow
@pytest.mark.parametrize("route", [matrix_with_prior, outlier, nearly_collinear, powers_of_a_year])
def test_the_routes_nearest_to_singular_hold_on_more_problems(route):
    assert Counter(attempt(route, seed) for seed in range(40)) == {"proved": 40}


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_a_prior_beside_a_column_that_varies_in_its_tenth_digit_is_not_singular(criterion):
    F = with_intercept(np.random.default_rng(0).normal(size=(7, 2)) * 0.1 + [1e8, -3e8])
    prior = np.diag([1.0, 0, 0])
    design = exact_design(F, 4, criterion=criterion, prior=prior, max_replicates=1)
    oracle = Oracle.of_matrix(F, prior)
    reached = oracle.value(np.flatnonzero(design.weights), criterion)
    best = max(oracle.value(rows, criterion) for rows in subsets(7, 4))
    outcome = Outcome(design.criterion_value, design.efficiency_bound, reached, best)
    assert outcome.verdict() == "proved"


def test_an_outlier_that_is_out_of_reach_is_named_as_the_cause():
    X = np.column_stack([np.random.default_rng(0).normal(size=(50, 2)), np.ones(50)])
    X[0] = [999_999_999, 0, 100]
    with pytest.raises(SingularDesignError, match=r"full rank.*missing value"):
        OptimalSubsampler(5, cost=2, budget=10).fit(X)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=2_000, help="in all, over the routes")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--routes", nargs="+", choices=[route.__name__ for route in ROUTES])
    args = parser.parse_args()
    routes = [route for route in ROUTES if not args.routes or route.__name__ in args.routes]
    seeds = range(args.first_seed, args.first_seed + args.problems // len(routes))

    kinds = ["proved", "withheld", "refused", "false", "wrong value", "infeasible"]
    print(f"{'':18}" + "".join(f"{kind:>12}" for kind in kinds))
    total = Counter()
    for route in routes:
        verdicts = {seed: attempt(route, seed) for seed in seeds}
        counts = Counter(verdicts.values())
        total += counts
        others = {seed: verdict for seed, verdict in verdicts.items() if verdict != "proved"}
        line = f"{route.__name__:18}" + "".join(f"{counts[kind]:12}" for kind in kinds)
        print(line, f"  seeds: {others}" if others else "", flush=True)
    print(f"{'all':18}" + "".join(f"{total[kind]:12}" for kind in kinds))
    raise SystemExit(any(total[kind] for kind in kinds[3:]))


if __name__ == "__main__":
    main()
