"""Experiments: the benchmarks' plans from factors, the manual's requests, and hard requests."""

from functools import partial

import numpy as np
import orthogonal
import pandas as pd
import response_surfaces
from scipy.stats import qmc
from sklearn.preprocessing import PolynomialFeatures

from skaqua import (
    Continuous,
    Include,
    Kiefer,
    Spacing,
    Total,
    design_experiment,
    exact_design,
    factorial_grid,
    mixture_simplex,
    refine_design,
)
from switches import Case, Result

SCORING_POINTS = 2**17


def result_of(plan):
    return Result(plan.criterion_value, plan.efficiency_bound)


def region_moments(case):
    """Return the mean of ffᵀ over a case's region, from a Sobol' sequence."""
    names = [*case.numbers, *case.labels, "block"]
    unit = pd.DataFrame(qmc.Sobol(len(names), seed=0).random(SCORING_POINTS), columns=names)
    settings = 2 * unit - 1
    labels = np.array(response_surfaces.LABELS)
    for name in case.labels:
        settings[name] = labels[(unit[name] * len(labels)).astype(int)]
    settings["block"] = 1 + (unit["block"] * case.n_blocks).astype(int)
    F = response_surfaces.regressors(case, settings[response_surfaces.is_allowed(case, settings)])
    return F.T @ F / len(F)


def surface(case):
    """A plan for I is scored here, since a switch may change the package's own average."""
    if case.criterion == "D":
        return lambda seed: result_of(response_surfaces.plan_case(case, seed))
    moments = region_moments(case)

    def solve(seed):
        F = response_surfaces.regressors(case, response_surfaces.plan_case(case, seed).runs)
        return Result(1 / np.trace(np.linalg.solve(F.T @ F, moments)))

    return solve


def request(name, factors, size=None, **options):
    def solve(seed):
        return result_of(design_experiment(factors, size, random_state=seed, **options))

    return Case(name, lambda: solve)


def array(levels, count, size):
    factors = {f"x{j}": [str(level) for level in range(levels)] for j in range(count)}
    return request(f"orthogonal.py: {levels}^{count} in {size}, from factors", factors, size)


def refinement(n_factors, n_levels, size):
    """Refine a grid design for a full quadratic model. Only the refinement is timed."""
    grid = factorial_grid(dict.fromkeys(range(n_factors), np.linspace(-1, 1, n_levels)))
    quadratic = PolynomialFeatures(2).fit(grid).transform
    design = exact_design(quadratic(grid), size)
    return lambda seed: Result(refine_design(design, grid, quadratic).criterion_value)


DECAY = "~ 0 + np.exp(-0.5 * t) + I(t * np.exp(-0.5 * t))"
DAY = {"t": Continuous(0, 24)}
OVEN = {"heat": Continuous(20, 100), "time": Continuous(10, 50)}

MANUAL = [
    request(
        "experiments.md: three blocks",
        {"heat": Continuous(20, 80), "stir": [False, True], "salt": ["Na", "K", "Li"]},
        18,
        model="~ heat + I(heat**2) + stir + salt",
        blocks=3,
    ),
    request("experiments.md: a decay", {"t": Continuous(0, 1e6)}, 4, model=DECAY),
    request("experiments.md: the oven's rule", OVEN, 3, where="heat + 2 * time <= 120"),
    request(
        "experiments.md: a cubic far from 0",
        {"x": Continuous(1549.9, 1550.1)},
        8,
        model="~ x + I(x**2) + I(x**3)",
    ),
    request(
        "experiments.md: bounded mixtures",
        mixture_simplex(3, 20, bounds=[(0.3, 0.8), (0.1, 0.6), (0, 0.04)]),
        6,
        model="~ 0 + x1 + x2 + x3",
    ),
    Case("experiments.md: refining 6 trials", partial(refinement, 2, 5, 6)),
]

CUBE = dict.fromkeys("abc", Continuous(-1, 1))
SQUARE = dict.fromkeys("ab", Continuous(-1, 1))
QUADRATIC = "~ a * b + I(a**2) + I(b**2)"
BUMPS = (
    "~ np.tanh(3 * (a - 0.3)) + np.exp(-13 * a) + np.exp(-(4 * (a - 0.9))**2) "
    "+ np.sin(19 * a + 0.9) + np.log(1 + 64 * a)"
)
LONG = {"x": Continuous(0, 1e8)}

HARD_REQUESTS = [
    request("requests: a disc", SQUARE, 7, model=QUADRATIC, where="a**2 + b**2 <= 1"),
    request(
        "requests: a ball",
        dict.fromkeys("abcd", Continuous(-1, 1)),
        16,
        model="~ (a + b + c + d)**2 + I(a**2) + I(b**2) + I(c**2) + I(d**2)",
        where="a**2 + b**2 + c**2 + d**2 <= 1",
    ),
    request(
        "requests: a tiny corner",
        dict.fromkeys("ab", Continuous(0, 1e3)),
        6,
        model=QUADRATIC,
        where="a + b <= 1",
    ),
    request(
        "requests: a narrow peak",
        LONG,
        2,
        model="~ 0 + np.exp(-(2 * x - 6e7)**2) + I((x - 3e7) * np.exp(-(2 * x - 6e7)**2))",
    ),
    request(
        "requests: a narrow step",
        LONG,
        3,
        model="~ np.tanh(x - np.pi * 1e7) + I(np.tanh(x - np.pi * 1e7)**2)",
    ),
    request(
        "requests: a decay in two factors",
        dict.fromkeys("ab", Continuous(0, 1e6)),
        3,
        model="~ 0 + np.exp(-a - b) + I(a * np.exp(-a - b)) + I(b * np.exp(-a - b))",
    ),
    request("requests: five bumps", {"a": Continuous(0, 1)}, 7, model=BUMPS, criterion="A"),
    request(
        "requests: a total far below the range",
        {"t": Continuous(0, 1e6)},
        3,
        model="~ t + I(t**2)",
        constraints=[Total("t", max=10)],
    ),
    request(
        "requests: spacing within a rule",
        DAY,
        5,
        model="~ t + I(t**2)",
        where="t <= 7.3",
        constraints=[Spacing("t", 1)],
    ),
    request("requests: 400 runs", CUBE, 400, model=f"{QUADRATIC} + c + I(c**2)"),
    request("requests: Kiefer's criterion", SQUARE, 7, model=QUADRATIC, criterion=Kiefer(3)),
    request(
        "requests: a rule on 20 switches",
        {f"x{j}": (0, 1) for j in range(20)},
        26,
        where=" + ".join(f"x{j}" for j in range(20)) + " <= 8",
    ),
    request(
        "requests: a daily rhythm",
        DAY,
        6,
        model="~ np.sin(2 * np.pi * t / 24) + np.cos(2 * np.pi * t / 24)",
    ),
    request("requests: odd powers", {"x": Continuous(-1, 1)}, 4, model="~ x + I(x**3)"),
    request(
        "requests: required settings in blocks",
        pd.DataFrame({"x": [0.0, 1, 2, 3], "must": [True, True, True, False]}),
        4,
        model="~ x",
        constraints=[Include("must")],
        blocks=2,
    ),
    request(
        "requests: a run inside a line's range",
        {"x": Continuous(1, 3), "y": ["p", "q"]},
        3,
        criterion="I",
    ),
    request(
        "requests: a cubic in log dose",
        {"dose": Continuous(0.01, 100)},
        8,
        model="~ np.log10(dose) + I(np.log10(dose)**2) + I(np.log10(dose)**3)",
    ),
    request(
        "requests: samples an hour apart",
        DAY,
        8,
        model="~ t + I(t**2)",
        constraints=[Spacing("t", 1)],
    ),
    request("requests: a fast decay", {"t": Continuous(0, 100)}, 4, model=DECAY),
    request(
        "requests: a listed 3^5 grid, I",
        dict.fromkeys("abcde", (-1, 0, 1)),
        28,
        model="~ (a + b + c + d + e)**2 + " + " + ".join(f"I({name}**2)" for name in "abcde"),
        criterion="I",
    ),
    Case("requests: refining 15 trials in 4 factors", partial(refinement, 4, 3, 15)),
]

CASES = [
    *(
        Case(f"experiments.py: {case.name}, {case.criterion}", partial(surface, case))
        for case in response_surfaces.CASES
    ),
    *(array(*shape) for shape in orthogonal.FROM_FACTORS),
    *MANUAL,
    *HARD_REQUESTS,
]
MECHANISMS = []
