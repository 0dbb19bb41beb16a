"""The paper's section 6.3: a wine from each country, for $1,000, with a mean of 90 points.

PATH is a CSV file of WineEnthusiast reviews (Kaggle, zynicide/wine-reviews), which may be
compressed. It needs the columns country, points and price.
"""

import argparse
import codecs
import sys

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

from skaqua import OptimalSubsampler, plot

COLUMNS = ["country", "points", "price"]


def read_reviews(path):
    with open(path, "rb") as file:
        is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    options = {"encoding": "utf-16" if is_wide else "utf-8-sig", "skipinitialspace": True}
    header = "".join(pd.read_csv(path, nrows=0, sep="\a", quoting=3, **options).columns)
    wines = pd.read_csv(path, sep=max(",;\t|", key=header.count), index_col=False, **options)
    wines.columns = wines.columns.str.strip().str.lower()
    if lacking := [name for name in COLUMNS if name not in wines]:
        raise ValueError(f"its first line must name the columns, and it lacks {lacking}")
    if "description" in wines:
        wines = wines.drop_duplicates(["description", *COLUMNS])
    for name in ("points", "price"):
        numbers = pd.to_numeric(wines[name], errors="coerce")
        if len(bad := wines[name][wines[name].notna() & ~(numbers > 0)]):
            raise ValueError(f"{name} must be a plain positive number, not {bad.iloc[0]!r}")
    return wines.assign(country=wines["country"].str.strip(), log_price=np.log(wines["price"]))


def pick(wines, criterion, args):
    return OptimalSubsampler(
        criterion=criterion,
        features=["points", "log_price"],
        strata="country",
        per_stratum=1,
        cost="price",
        budget=1000,
        quality="points",
        min_quality=90,
        missing="exclude",
        method=args.method,
        time_limit=args.time_limit,
    ).fit(wines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", metavar="PATH")
    parser.add_argument("--method", default="auto", help="misocp tries to prove the optimum")
    parser.add_argument("--time-limit", type=float, help="seconds for each criterion")
    parser.add_argument("--figure", help="save the paper's figures to this image file")
    args = parser.parse_args()
    try:
        wines = read_reviews(args.path)
        pickers = {criterion: pick(wines, criterion, args) for criterion in "DI"}
    except UnicodeError as error:
        sys.exit(f"{args.path}: save the file as UTF-8 ({error})")
    except (OSError, ValueError) as error:
        sys.exit(f"{args.path}: {error}")

    for picker in pickers.values():
        print(picker.transform(wines)[COLUMNS].sort_values("country").to_string(index=False), "\n")
        picker.summary()
        print(f"\ndet(M)^(1/3) = {np.cbrt(np.linalg.det(picker.information_matrix_)):.4f}")
        print(f"tr(M^-1 L) = {picker.prediction_variance_:.6f}\n")
    if args.figure:
        figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
        for (criterion, picker), (top, bottom) in zip(pickers.items(), axes.T, strict=True):
            plot.plot_selection(picker, wines, "points", "log_price", ax=top)
            plot.plot_convergence(picker, ax=bottom)
            top.set_title(f"{criterion}-optimal wines")
        figure.savefig(args.figure)


if __name__ == "__main__":
    main()
