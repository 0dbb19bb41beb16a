"""Record what a release stores and accepts, for `test_releases.py` to hold later versions to.

With that release installed, run `python -m tests.compatibility.record NAME`.
"""

import contextlib
import inspect
import io
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import skaqua

FOLDER = Path(__file__).parent
ROOT = FOLDER.parent.parent
FEATURES = ["a", "b"]


def synthetic_columns():
    rng, n = np.random.default_rng(0), 120
    columns = {name: rng.normal(size=n) for name in ("a", "b", "y")}
    columns |= {"cost": rng.uniform(1, 9, n), "site": rng.choice(list("pqr"), n)}
    columns |= {"yes": np.arange(n) < 2, "no": np.arange(n) > 110}
    return {name: values.tolist() for name, values in columns.items()}


def public_members():
    """Map each class in the manual's list of public members to their names."""
    section = (ROOT / "docs" / "api.md").read_text("utf-8").split("## What is public")[1]
    rows = [re.findall(r"`(\w+)`", line) for line in section.splitlines() if line.startswith("| `")]
    return {owner: members for owner, *members in rows}


def is_public(cls, member):
    """Tell whether the manual lists a member for this class or for one that it inherits from."""
    listed = public_members()
    return any(member in listed.get(base.__name__, ()) for base in cls.__mro__)


def signatures():
    """Map each public function, class and method to its parameters' names, kinds and defaults."""
    public = {name: getattr(skaqua, name) for name in skaqua.__all__ if name != "plot"}
    public |= {f"plot.{name}": getattr(skaqua.plot, name) for name in skaqua.plot.__all__}
    for owner, cls in list(public.items()):
        for name, method in inspect.getmembers(cls, inspect.isfunction):
            if isinstance(cls, type) and is_public(cls, name):
                public[f"{owner}.{name}"] = method
    return {
        name: [(p.name, p.kind.name, repr(p.default)) for p in parameters(item)]
        for name, item in public.items()
    }


def members():
    """Map each class to all that it has without an underscore, public or not."""
    classes = {name: getattr(skaqua, name) for name in skaqua.__all__}
    return {
        name: sorted(
            member
            for base in cls.__mro__
            if base.__module__.startswith("skaqua")
            for member in vars(base)
            if not member.startswith("_")
        )
        for name, cls in classes.items()
        if isinstance(cls, type)
    }


def parameters(item):
    is_error = isinstance(item, type) and issubclass(item, Exception)
    return [] if is_error else inspect.signature(item).parameters.values()


def plain(value):
    if isinstance(value, pd.DataFrame):
        return value.reset_index().to_dict("list")
    return value.tolist() if isinstance(value, np.ndarray) else value


def observe(item, X):
    """Return all that a user can see of a fitted object, in built-in types."""
    if isinstance(item, skaqua.SubsampledEstimator):
        return observe(item.subsampler_, X) | {"predictions": item.predict(X).round(9).tolist()}
    if isinstance(item, skaqua.RepresentativeKFold):
        return {"n_splits": item.get_n_splits(), "sizes": [len(test) for _, test in item.split(X)]}
    if isinstance(item, skaqua.ProbabilitySample):
        mean = item.estimate(X["cost"].to_numpy()[item.indices]).mean
        return {"indices": plain(item.indices), "rows": plain(item.rows), "mean": round(mean, 9)}
    if not hasattr(item, "summary"):
        return {name: plain(value) for name, value in vars(item).items()}
    names = [name for name in dir(item) if name.endswith("_") and not name.startswith("_")]
    seen = {name: plain(getattr(item, name)) for name in names if name != "feature_transformer_"}
    with contextlib.redirect_stdout(io.StringIO()) as text:
        item.summary()
    seen |= {"summary": text.getvalue(), "support": item.get_support().tolist()}
    if hasattr(item, "transform"):
        seen["rows"] = plain(pd.DataFrame(item.transform(X)))
    return seen


def fitted_objects(X):
    def picker(size=14, **params):
        return skaqua.OptimalSubsampler(size, **{"features": FEATURES, **params})

    rules = [skaqua.Strata("site", (2, None)), skaqua.Total("cost", max=60)]
    rules += [skaqua.Mean("y", min=0), skaqua.Include("yes"), skaqua.Exclude("no")]
    columns = make_column_transformer(("passthrough", FEATURES))
    estimators = {
        "constrained": picker(constraints=rules),
        "shorthand": picker(features=None, strata="site", cost="cost", budget=60),
        "matrix": picker(constraints=LinearConstraint(X["cost"].to_numpy(), ub=50)),
        "labels": picker(features=["a", "site", "yes"]).set_output(transform="pandas"),
        "kiefer": picker(criterion=skaqua.Kiefer(2), trim=0.1),
        "region": picker(criterion=skaqua.IOptimal(region=X[FEATURES].head(9))),
        "robust": picker(criterion=skaqua.Robust(2.0), max_iter=3, method="exchange"),
        "custom": picker(criterion=skaqua.CustomCriterion(np.trace)),
        "logistic": picker(family="binomial", noise_variance="cost"),
        "transformer": picker(
            features=make_column_transformer((PolynomialFeatures(include_bias=False), FEATURES))
        ),
        "formula": picker(features="~ a + I(a**2) + b:site"),
        "stateful formula": picker(features="~ poly(a, 2) + bs(b, df=4) + center(cost) + C(site)"),
        "formula without intercept": picker(features="~ 0 + a + site", missing="impute"),
        "formula under a penalty": picker(features="~ a + site", criterion="I", alpha=1.0),
        "ridge": picker(features=["a", "b", "site"], criterion="I", alpha="auto"),
        "groups": picker(1, groups="site"),
        "spacing": picker(constraints=[skaqua.Spacing(["cost"], 0.1)]),
        "representative": picker(criterion=skaqua.Representative(target_weight=0.0)),
        "training": picker(criterion="training"),
        "weighted training": picker(criterion=skaqua.Training(LogisticRegression(), weighted=True)),
        "reference": picker(criterion=skaqua.Representative(reference=X[FEATURES].head(30))),
        "sampler": skaqua.OptimalSampler(14, features=FEATURES, strata="site"),
        "meta": skaqua.SubsampledEstimator(picker(), make_pipeline(columns, Ridge())),
    }
    objects = {name: each.fit(X, X["y"] > 0) for name, each in estimators.items()}
    grid = np.linspace(-1, 1, 5)[:, None]
    F = np.vander(grid[:, 0], 4)
    objects["exact"] = skaqua.exact_design(F, 6)
    objects["approximate"] = skaqua.approximate_design(F, criterion="A")
    objects["refined"] = skaqua.refine_design(
        objects["exact"], grid, lambda x: np.vander(x[:, 0], 4)
    )
    objects["evaluation"] = objects["constrained"].evaluate(X, np.arange(14))
    factors = {"heat": skaqua.Continuous(20, 80), "salt": ["Na", "K"]}
    objects["experiment"] = skaqua.design_experiment(factors, 6, blocks=2)
    objects["factor"] = factors["heat"]
    objects["splitter"] = skaqua.RepresentativeKFold(4, random_state=3)
    objects["sample"] = skaqua.probability_sample(X[FEATURES].to_numpy(), 30, random_state=0)
    measured = X["cost"].to_numpy()[objects["sample"].indices]
    objects["estimate"] = objects["sample"].estimate(measured)
    return objects


def main(name):
    columns = synthetic_columns()
    X = pd.DataFrame(columns)
    stored = {
        key: (pickle.dumps(each), observe(each, X)) for key, each in fitted_objects(X).items()
    }
    record = {"columns": columns, "objects": stored, "signatures": signatures()}
    record["members"] = members()
    (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(record))


if __name__ == "__main__":
    main(sys.argv[1])
