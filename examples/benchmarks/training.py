"""How many random rows one selected row is worth, on tables that took no part in tuning.

A learner is trained on the selected rows with the best of a few settings, as it is on random rows,
and is scored on a held-out quarter of the table. So `df.sample` has the worth 1.
"""

import argparse
import warnings

import learning
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skaqua import OptimalSubsampler, Representative, Training

CRITERIA = {
    "training": Training(),
    "training, weighted": Training(weighted=True),
    "representative": Representative(),
    "representative, no y": Representative(target_weight=0),
}


def score_table(name, args):
    warnings.simplefilter("ignore")
    task = learning.load(name)
    n_rows = len(task.y)
    sizes = [args.size * 2**k // 2 for k in range(6) if args.size * 2**k // 2 < n_rows / 1.4]
    sizes.append(n_rows)
    curves = {learner: learning.random_curve(task, learner, sizes) for learner in args.learners}
    target = "classes" if task.has_classes else "numbers"
    records = []
    for label, criterion in CRITERIA.items():
        if criterion.needs_weights and not task.has_classes:
            continue
        picker = OptimalSubsampler(args.size, criterion=criterion, missing="impute")
        losses = {learner: [] for learner in args.learners}
        for seed in range(args.seeds):
            picker.set_params(random_state=seed).fit(task.X, task.y)
            for learner, own in losses.items():
                rows = picker.sample_indices_
                own.append(learning.held_out_loss(task, learner, rows, picker.sample_weight_))
        record = {"target": target, "criterion": label, "table": name}
        for learner, own in losses.items():
            equivalent = learning.equivalent_size(np.mean(own), sizes, curves[learner])
            record[learner] = equivalent / args.size
        records.append(record)
    return pd.DataFrame(records)


def main():
    tables = [*learning.NUMBERS, *learning.CLASSES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument(
        "--learners", nargs="+", choices=learning.LEARNERS, default=list(learning.LEARNERS)
    )
    parser.add_argument("--size", type=int, default=1_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    scored = Parallel(args.jobs)(delayed(score_table)(name, args) for name in args.tables)
    worth = pd.concat(scored).set_index(["target", "criterion", "table"]).sort_index()
    print(worth.round(1).to_string())
    print("\nGeometric means")
    print(np.exp(np.log(worth).groupby(["target", "criterion"]).mean()).round(1).to_string())


if __name__ == "__main__":
    main()
