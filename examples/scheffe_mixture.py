"""The paper's section 6.2: a symmetric, non-collapsing design for a three-component mixture."""

import argparse
import time
import warnings

import numpy as np
from matplotlib import pyplot as plt
from sklearn.exceptions import ConvergenceWarning

from skaqua import (
    approximate_design,
    exact_design,
    marginal_constraint,
    mixture_simplex,
    plot,
    symmetry_constraint,
)

METHODS = ["misocp", "iqp", "conic", "auto"]
MIXTURES = mixture_simplex(3, 40)
CONSTRAINTS = [marginal_constraint(MIXTURES), symmetry_constraint(MIXTURES)]


def scheffe(mixtures):
    """The three shares and their three products."""
    x = np.asarray(mixtures)
    return np.column_stack([x, x * np.roll(x, 1, axis=1)])


def solve(method, criterion, args):
    F, options = scheffe(MIXTURES), {"criterion": criterion, "constraints": CONSTRAINTS}
    if method == "approximate":
        return approximate_design(F, args.size, **options)
    return exact_design(F, args.size, method=method, time_limit=args.time_limit, **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=18)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each design")
    parser.add_argument("--figure", help="save the paper's figures to this image file")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # the table shows each status
    methods = ["approximate", *args.methods]
    figure, axes = plt.subplots(
        2, len(methods), figsize=(3.2 * len(methods), 6.4), layout="constrained"
    )
    print("criterion  method       efficiency  seconds  status")
    for criterion, panels in zip("DI", axes, strict=True):
        optimum = solve("approximate", criterion, args).criterion_value
        for method, ax in zip(methods, panels, strict=True):
            start = time.perf_counter()
            try:
                design = solve(method, criterion, args)
            except RuntimeError:
                print(f"{criterion:<11}{method:<13}no design within the time limit", flush=True)
                ax.set_axis_off()
                continue
            seconds, efficiency = time.perf_counter() - start, design.criterion_value / optimum
            print(
                f"{criterion:<11}{method:<13}{efficiency:<12.5f}{seconds:<9.2f}{design.status}",
                flush=True,
            )
            plot.plot_ternary(design, MIXTURES, ax=ax).set_title(f"{criterion}, {method}")
    if args.figure:
        figure.savefig(args.figure)


if __name__ == "__main__":
    main()
