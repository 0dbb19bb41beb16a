"""`design_experiment` beside pyoptex's coordinate exchange with 10 starts.

Both plans are scored here, by code that neither library uses. A ratio of values above 1, and a
ratio of times below 1, favour skaqua. Each figure is the median over the seeds.
"""

import argparse
import contextlib
import io

import numpy as np
import pandas as pd
from pyoptex.doe import fixed_structure
from pyoptex.doe.constraints import parse_constraints_script
from pyoptex.doe.fixed_structure.metric import Dopt, Iopt
from pyoptex.utils.model import model2Y2X, partial_rsm_names
from response_surfaces import CASES, LABELS, is_allowed, plan_case, regressors
from timing import timed

STARTS = 10
SCORING_POINTS = 200_000

# pyoptex's blocks are random effects. With this ratio of variances they act as fixed ones.
BLOCK_VARIANCE = 1e4


def uniform_settings(case):
    rng = np.random.default_rng(0)
    settings = pd.DataFrame({name: rng.uniform(-1, 1, SCORING_POINTS) for name in case.numbers})
    for name in case.labels:
        settings[name] = rng.choice(LABELS, SCORING_POINTS)
    settings["block"] = rng.integers(1, case.n_blocks + 1, SCORING_POINTS)
    return settings[is_allowed(case, settings)]


def score(case, runs):
    """Return det(M)^(1/m) for D, and one over the mean prediction variance for I."""
    if len(runs) != case.size or not is_allowed(case, runs).all():
        raise RuntimeError(f"A plan for {case.name} has the wrong size, or breaks the rule.")
    F = regressors(case, runs)
    if case.criterion == "D":
        return np.linalg.det(F.T @ F) ** (1 / F.shape[1])
    region = regressors(case, uniform_settings(case))
    return len(region) / np.trace(np.linalg.solve(F.T @ F, region.T @ region))


def time_skaqua(case, seed):
    seconds, plan = timed(plan_case, case, seed)
    return seconds, plan.runs


def time_pyoptex(case, seed, n_levels):
    """Time a search whose compiled functions are warm, from the statement of its parameters on."""
    levels = np.linspace(-1, 1, n_levels)
    factors = [fixed_structure.Factor(name, levels=levels) for name in case.numbers]
    for name in case.labels:
        factors.append(fixed_structure.Factor(name, type="categorical", levels=LABELS))
    orders = dict.fromkeys(case.numbers, "quad") | dict.fromkeys(case.labels, "lin")
    model = model2Y2X(partial_rsm_names(orders), factors)
    rule = None
    if case.most_a_plus_b is not None:
        with contextlib.redirect_stdout(io.StringIO()):
            rule = parse_constraints_script(f"(`a` + `b` > {case.most_a_plus_b})", factors)
    blocks = np.arange(case.size) * case.n_blocks // case.size
    effects = []
    if case.n_blocks > 1:
        effects.append(fixed_structure.RandomEffect(blocks, ratio=BLOCK_VARIANCE))
    metric = Dopt() if case.criterion == "D" else Iopt()
    functions = fixed_structure.default_fn(factors, metric, model, constraints=rule)

    def search(n_starts):
        parameters = fixed_structure.create_parameters(factors, functions, case.size, effects)
        with contextlib.redirect_stderr(io.StringIO()):
            return fixed_structure.create_fixed_structure_design(parameters, n_tries=n_starts)[0]

    search(1)
    np.random.seed(seed)  # noqa: NPY002, as pyoptex draws from the global stream
    seconds, runs = timed(search, STARTS)
    return seconds, runs.assign(block=blocks + 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--most-runs", type=int, default=36)
    parser.add_argument("--levels", type=int, default=3, help="of pyoptex, whose default is 3")
    args = parser.parse_args()
    time_skaqua(CASES[0], seed=0)
    print(f"{'problem':24}{'value ratio':>12}{'least':>8}{'skaqua s':>10}{'pyoptex s':>11}")
    for case in CASES:
        if case.size > args.most_runs:
            continue
        ratios = []
        times = []
        for seed in range(args.seeds):
            our_time, ours = time_skaqua(case, seed)
            their_time, theirs = time_pyoptex(case, seed, args.levels)
            ratios.append(score(case, ours) / score(case, theirs))
            times.append((our_time, their_time))
        our_time, their_time = np.median(times, axis=0)
        title = f"{case.name}, {case.size} runs, {case.criterion}"
        print(
            f"{title:26}{np.median(ratios):10.4f}{min(ratios):8.4f}"
            f"{our_time:10.2f}{their_time:11.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
