import pickle

import numpy as np
import pandas as pd
import pytest

from skaqua import Exclude, Include, OptimalSubsampler, Spacing, Strata

X = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 2)), columns=["a", "b"]).assign(
    fee=np.arange(24) + 10.0,
    region=np.resize(["north", "south"], 24),
    soil=np.resize(["clay", "loam", "sand"], 24),
    plot=np.arange(24) // 2,
    first=np.arange(24) == 0,
)


@pytest.mark.parametrize(
    ("params", "rows", "expected"),
    [
        ({"cost": "fee", "budget": 46}, [0, 1, 2, 3], []),
        ({"cost": "fee", "budget": 46}, [0, 1, 2, 4], ["total fee"]),
        ({"quality": "fee", "min_quality": 20}, [0, 1, 2], ["n_samples", "mean fee"]),
        (
            {"strata": "region", "per_stratum": (1, None), "constraints": Strata("soil", (0, 2))},
            [0, 6, 12, 2],
            ["region = south", "soil = clay"],
        ),
        ({"constraints": Include("first")}, [1, 2, 3, 4], ["include first"]),
        ({"constraints": Exclude("first")}, [0, 2, 3, 4], ["exclude first"]),
        ({"constraints": Spacing("plot", 1)}, [0, 1, 4, 6], ["spacing plot"]),
        ({"constraints": Spacing("plot", 1), "existing": "first"}, [1, 2, 4, 6], ["spacing plot"]),
        ({"criterion": "representative", "existing": "first"}, [0, 1, 2, 4, 6], []),
        ({"groups": "plot"}, [0, 1, 2, 3, 4, 5, 6], ["groups"]),
    ],
)
def test_exactly_the_broken_limits_are_named(params, rows, expected):
    evaluation = OptimalSubsampler(4, features=["a", "b"], **params).fit(X).evaluate(X, rows)
    assert list(evaluation.broken) == expected
    assert evaluation.feasible == (not expected)


def test_an_evaluation_that_was_pickled_without_them_opens():
    evaluation = OptimalSubsampler(4, features=["a", "b"]).fit(X).evaluate(X, [0, 1, 2, 3])
    del vars(evaluation)["broken"]
    assert pickle.loads(pickle.dumps(evaluation)).broken == ()
