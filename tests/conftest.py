import gc

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector from walking every imported module again and again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """Keep parallel workers from crowding each other's cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def table():
    """600 rows with two features, two stratifications, a cost and a quality."""
    rng = np.random.default_rng(0)
    n = 600
    return pd.DataFrame(
        {
            "a": rng.normal(size=n),
            "b": rng.normal(size=n),
            "region": rng.choice(["north", "south", "east"], n, p=[0.5, 0.3, 0.2]),
            "tier": rng.choice(["x", "y"], n),
            "cost": rng.integers(1, 20, n).astype(float),
            "quality": rng.uniform(0, 10, n),
        }
    )


@pytest.fixture
def target(table):
    return 1 + 2 * table["a"] - table["b"] + np.random.default_rng(1).normal(0, 0.1, len(table))
