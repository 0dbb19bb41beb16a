"""What labels bought in five rounds are worth, beside random ones and scikit-activeml's choices.

Each round's budget buys 200 random rows. The worth is the number of random rows that train a
learner as well, over 1,000. "Priced" fees are synthetic: they have the mean 1, and rise
with the first principal component, so the cheap rows are not typical ones.
"""

import argparse
import warnings

import learning
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.tree import DecisionTreeRegressor

from skaqua import OptimalSubsampler

N_ROUNDS = 5
BUDGET = 200
CURVE_SIZES = [500, 1_000, 2_000, 4_000]

# The rivals choose from as many random rows as we do, and get the same forest.
POOL_ROWS = 2_500
FOREST = {"n_estimators": 60, "min_samples_leaf": 3, "max_features": 0.5, "bootstrap": True}


def synthetic_fees(task):
    component = pd.Series(PCA(1, random_state=0).fit_transform(task.Z)[:, 0])
    scores = stats.norm.ppf(component.rank().to_numpy() / (len(component) + 1))
    fees = np.exp(0.6 * scores + np.random.default_rng(0).normal(0, 0.3, len(scores)))
    return fees / fees.mean()


def within_budget(rows, fees):
    return rows[np.cumsum(fees[rows]) <= BUDGET]


def random_rule(task, is_known, fees, seed):
    return within_budget(np.random.default_rng(seed).permutation(np.flatnonzero(~is_known)), fees)


def our_rule(task, is_known, fees, seed):
    picker = OptimalSubsampler(
        criterion="learning",
        cost="fee",
        budget=BUDGET,
        missing="impute",
        target_type="classes" if task.has_classes else "numbers",
        random_state=seed,
    )
    return picker.fit(task.X.assign(fee=fees), pd.Series(task.y).where(is_known)).sample_indices_


def query_for_classes(name, Z, y, fees, seed):
    from skactiveml import pool
    from skactiveml.classifier import SklearnClassifier

    model = SklearnClassifier(ExtraTreesClassifier(**FOREST, random_state=seed), random_state=seed)
    if name == "uncertainty":
        strategy = pool.UncertaintySampling("margin_sampling", random_state=seed)
        return strategy.query(Z, y, model, utility_weight=1 / fees, batch_size=4 * BUDGET)
    return pool.Falcun(random_state=seed).query(Z, y, model, batch_size=2 * BUDGET)


def query_for_numbers(name, Z, y, fees, seed):
    from skactiveml import pool
    from skactiveml.regressor import SklearnRegressor

    if name == "uncertainty":
        model = SklearnRegressor(ExtraTreesRegressor(**FOREST, random_state=seed))
        strategy = pool.QueryByCommittee(random_state=seed)
        _, (doubt,) = strategy.query(Z, y, model, return_utilities=True)
        return np.argsort(-doubt / fees)[: np.isnan(y).sum()]
    tree = SklearnRegressor(DecisionTreeRegressor(min_samples_leaf=10, random_state=seed))
    strategy = pool.RegressionTreeBasedAL("representativity", random_state=seed)
    return np.random.default_rng(seed).permutation(strategy.query(Z, y, tree, batch_size=BUDGET))


def rival_rule(name):
    """Return "uncertainty" for its cost (margins, a committee) or "diversity" (Falcun, RT-AL)."""

    def rule(task, is_known, fees, seed):
        if not is_known.any():
            return random_rule(task, is_known, fees, seed)
        pool = np.random.default_rng(seed).permutation(np.flatnonzero(~is_known))[:POOL_ROWS]
        rows = np.concatenate([np.flatnonzero(is_known), pool])
        y = pd.factorize(task.y)[0] if task.has_classes else task.y
        query = query_for_classes if task.has_classes else query_for_numbers
        picked = query(name, task.Z[rows], np.where(is_known, y, np.nan)[rows], fees[rows], seed)
        return within_budget(rows[picked], fees)

    return rule


RULES = {
    "random": random_rule,
    "learning": our_rule,
    "uncertainty": rival_rule("uncertainty"),
    "diversity": rival_rule("diversity"),
}


def buy(rule, task, fees, seed):
    is_known = np.zeros(len(fees), dtype=bool)
    for number in range(N_ROUNDS):
        is_known[rule(task, is_known, fees, N_ROUNDS * seed + number)] = True
    return np.flatnonzero(is_known)


def score_table(name, args):
    warnings.simplefilter("ignore")
    task = learning.load(name)
    curves = {each: learning.random_curve(task, each, CURVE_SIZES) for each in args.learners}
    records = []
    for costs in args.costs:
        fees = synthetic_fees(task) if costs == "priced" else np.ones(len(task.y))
        for rule in args.rules:
            bought = [buy(RULES[rule], task, fees, seed) for seed in range(args.seeds)]
            record = {"costs": costs, "rule": rule, "table": name}
            for learner, curve in curves.items():
                loss = np.mean([learning.held_out_loss(task, learner, rows) for rows in bought])
                size = learning.equivalent_size(loss, CURVE_SIZES, curve)
                record[learner] = size / (N_ROUNDS * BUDGET)
            records.append(record)
    return pd.DataFrame(records)


def main():
    tables = [*learning.NUMBERS, *learning.CLASSES]
    costs = ["equal", "priced"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--costs", nargs="+", choices=costs, default=costs)
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument(
        "--learners", nargs="+", choices=learning.LEARNERS, default=["kernel", "boosting", "forest"]
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    scored = Parallel(args.jobs)(delayed(score_table)(name, args) for name in args.tables)
    worth = pd.concat(scored).set_index(["costs", "rule", "table"]).sort_index()
    print(worth.round(2).to_string())
    print("\nGeometric means")
    print(np.exp(np.log(worth).groupby(["costs", "rule"]).mean()).round(2).to_string())


if __name__ == "__main__":
    main()
