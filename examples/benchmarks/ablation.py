"""Switch each optional mechanism off in turn, and find a case that clearly loses without it.

A case loses if it fails or loses its proof, if its information value or proved efficiency falls by
0.1%, if its loss rises by more than the seeds' spread, or if it takes 15% more processor time. A
loss at the first seed must be borne out by the mean of three. With --against, the same margins
are applied between this version of the package and that in another folder, in alternating runs.
"""

import argparse
import cProfile
import multiprocessing
import pkgutil
import re
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np
import switches
from threadpoolctl import threadpool_limits

SEEDS = (0, 1, 2)
VALUE_MARGIN = 0.001
TIME_MARGIN = 0.15

# A smaller difference in seconds is within the clock's noise.
LEAST_SECONDS = 0.02

# A run is given up once it has taken so many times as long as it should, and a second more.
HOPELESS_FACTOR = 3

AREAS = [import_module(f"switches.{each.name}") for each in pkgutil.iter_modules(switches.__path__)]
CASES = {case.name: case for area in AREAS for case in area.CASES}
MECHANISMS = {mechanism.name: mechanism for area in AREAS for mechanism in area.MECHANISMS}

# The case that the manual gives for a mechanism is tried first.
PAGE = Path(__file__).parents[2] / "docs" / "mechanisms.md"
NEEDED_BY = dict(re.findall(r"^\| (.+?) \| (.+?) \|", PAGE.read_text("utf-8"), re.MULTILINE))


class Run(NamedTuple):
    value: float
    efficiency: float
    seconds: float
    error: str = ""


@cache
def prepared(case):
    return CASES[case].prepare()


class TooSlow(BaseException):
    """Stops a run, whatever errors the package catches."""


def give_up(*_):
    raise TooSlow


def run(case, seed, without=None, most_seconds=0):
    """Run a case on one thread, with a mechanism switched off or with none."""
    solve = prepared(case)
    switch = nullcontext() if without is None else MECHANISMS[without].switched_off()
    signal.signal(signal.SIGPROF, give_up)
    with switch, threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, most_seconds)
        try:
            return Run(*solve(seed), time.process_time() - start)
        except (Exception, TooSlow) as error:
            return Run(np.nan, np.nan, time.process_time() - start, type(error).__name__)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)


def survey(case):
    """Return the functions that a case calls, and its run with nothing switched off."""
    prepared(case)
    with cProfile.Profile() as profile:
        run(case, SEEDS[0])
    codes = [entry.code for entry in profile.getstats() if not isinstance(entry.code, str)]
    own = [code for code in codes if "skaqua" in code.co_filename]
    return {f"{Path(code.co_filename).name}:{code.co_name}" for code in own}, run(case, SEEDS[0])


def loss_of_result(case, kept, changed):
    """Say how the changed runs' results are clearly worse, if they are."""
    errors = [own.error for own, other in zip(changed, kept, strict=True) if not other.error]
    if any(errors):
        return f"fails with {max(errors)}"
    values, new_values = ([each.value for each in runs] for runs in (kept, changed))
    change = np.mean(new_values) / (np.mean(values) or np.nan) - 1
    if CASES[case].is_loss:
        spread = max(np.ptp(values) / (np.mean(values) or np.nan), VALUE_MARGIN)
        return f"loss {change:+.1%}, with a spread of {spread:.1%}" if change > spread else ""
    if change < -VALUE_MARGIN:
        return f"value {change:+.2%}, with a spread of {np.ptp(values) / np.mean(values):.2%}"
    proof, new_proof = (np.mean([each.efficiency for each in runs]) for runs in (kept, changed))
    if np.isfinite(proof) and not new_proof >= proof * (1 - VALUE_MARGIN):
        return f"proves {new_proof:.4f} in place of {proof:.4f}"
    return ""


def loss_of_time(kept, changed):
    """Say how much longer the changed runs take, if that is clearly so."""
    before, after = (sum(each.seconds for each in runs) / len(runs) for runs in (kept, changed))
    is_slower = after > before * (1 + TIME_MARGIN) and after > before + LEAST_SECONDS
    return f"time {after / before - 1:+.0%}" if is_slower else ""


def compare(case, run_kept, run_changed, first_kept=None):
    """Say how a case clearly loses by a change, or return nothing if it does not."""
    kept = [first_kept or run_kept(SEEDS[0])]
    changed = [run_changed(SEEDS[0])]
    if changed[0].error and not kept[0].error:
        return loss_of_result(case, kept, changed)
    if not (loss_of_result(case, kept, changed) or loss_of_time(kept, changed)):
        return ""
    for seed in SEEDS[1:]:
        kept.append(run_kept(seed))
        changed.append(run_changed(seed))
    # The first seed's time raised the suspicion, so it is no evidence.
    return loss_of_result(case, kept, changed) or loss_of_time(kept[1:], changed[1:])


def ablate(name, cases, baselines, seconds):
    """Return a mechanism's line of the table. Cases are tried until one loses or the time is up."""
    for number, case in enumerate(cases):
        seconds -= baselines[case].seconds
        if number and seconds < 0:
            return f"| {name} | NONE of {number} tried, of the {len(cases)} that use it | |"
        most_seconds = HOPELESS_FACTOR * baselines[case].seconds + 1
        run_without = partial(run, case, without=name, most_seconds=most_seconds)
        try:
            loss = compare(case, partial(run, case), run_without, baselines[case])
        except (AttributeError, ImportError, LookupError) as error:
            return f"| {name} | BROKEN switch | {error} |"
        if loss:
            return f"| {name} | {case} | {loss} |"
    return f"| {name} | NONE of the {len(cases)} that use it | |"


def ablate_all(names, cases, seconds, n_jobs):
    with ProcessPoolExecutor(n_jobs) as pool:
        surveyed = dict(zip(cases, pool.map(survey, cases), strict=True))
        baselines = {case: first for case, (_, first) in surveyed.items()}
        print(f"{len(cases)} cases take {sum(each.seconds for each in baselines.values()):.0f} s.")
        print("| Mechanism | The case that needs it | Without it |\n|---|---|---|")
        lines = []
        for name in names:
            mechanism = MECHANISMS[name]
            users = [case for case in cases if mechanism.runs_in in surveyed[case][0]]
            users.sort(key=lambda case: (case != NEEDED_BY.get(name), baselines[case].seconds))
            lines.append(pool.submit(ablate, name, users, baselines, seconds))
        for line in lines:
            print(line.result(), flush=True)


def compare_versions(folder, cases):
    """Print each case's result under the other version and under this one."""
    # The package is imported here already, and a new process starts with this search path.
    import_module("skaqua")
    sys.path.insert(0, folder)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other:
        for case in cases:
            before = []
            after = []

            def run_before(seed, case=case, before=before):
                before.append(other.submit(run, case, seed).result())
                return before[-1]

            def run_after(seed, case=case, after=after):
                after.append(run(case, seed))
                return after[-1]

            loss = compare(case, run_before, run_after)
            figures = [
                f"{runs[0].value:.6g} in {runs[0].seconds:.2f} s" for runs in (before, after)
            ]
            print(f"| {case} | {figures[0]} | {figures[1]} | {loss} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mechanisms", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--against", help="a folder with another version of the package")
    parser.add_argument("--seconds", type=float, default=np.inf, help="of cases for a mechanism")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    cases = [name for name in CASES if any(part in name for part in args.cases)]
    names = [name for name in MECHANISMS if any(part in name for part in args.mechanisms)]
    if args.against:
        compare_versions(args.against, cases)
    else:
        ablate_all(names, cases, args.seconds, args.jobs)


if __name__ == "__main__":
    main()
