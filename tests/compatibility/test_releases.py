"""What each release stored still opens, and programs written against it still bind."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skaqua
from tests.compatibility.record import FOLDER, observe, public_members, signatures

RELEASES = {path.stem: pickle.loads(path.read_bytes()) for path in sorted(FOLDER.glob("*.pickle"))}
STORED = [(release, name) for release, record in RELEASES.items() for name in record["objects"]]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def without_later_words(summary, stored):
    """Drop the caveat and the report's last column, which a summary has gained."""
    head, table = summary.replace(" if the model holds", "").split("\n\n")
    width = len(stored.split("\n\n")[1].splitlines()[0])
    return f"{head}\n\n" + "".join(f"{line[:width]}\n" for line in table.splitlines())


@pytest.mark.parametrize(("release", "name"), STORED)
def test_a_stored_object_gives_the_same_rows_values_and_summary(release, name):
    stored, expected = RELEASES[release]["objects"][name]
    seen = observe(pickle.loads(stored), pd.DataFrame(RELEASES[release]["columns"]))
    if "summary" in seen:
        seen["summary"] = without_later_words(seen["summary"], expected["summary"])
    np.testing.assert_equal({key: seen[key] for key in expected}, expected)


@pytest.mark.parametrize(
    ("release", "name"), [(r, n) for r, n in STORED if "summary" in RELEASES[r]["objects"][n][1]]
)
def test_a_stored_estimator_can_be_used_cloned_and_fitted_again(release, name):
    X = pd.DataFrame(RELEASES[release]["columns"])
    estimator = pickle.loads(RELEASES[release]["objects"][name][0])
    old = getattr(estimator, "subsampler_", estimator)
    y = X["y"] > 0 if "training" in name else None
    scored = old.evaluate(X, old.sample_indices_, y)
    assert scored.feasible
    assert scored.criterion_value == pytest.approx(old.criterion_value_)
    assert len(old.explain(X, y)) == (old.n_groups_ or old.n_samples_)
    refitted = clone(old).fit(X, X["y"] > 0)
    assert (refitted.n_groups_ or refitted.n_samples_) == (old.n_groups_ or old.n_samples_)


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_call_still_binds_with_the_same_defaults(release):
    today = signatures()
    for name, released in RELEASES[release]["signatures"].items():
        positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        assert set(released) <= set(today[name]), name
        added = set(today[name]) - set(released)
        assert not [each for each in added if "_empty" in each[2] and "VAR" not in each[1]], name


def test_every_member_that_the_manual_calls_public_exists():
    listed = public_members()
    assert {"OptimalSubsampler", "Criterion", "Constraint"} <= listed.keys()
    for owner, names in listed.items():
        assert [name for name in names if name not in dir(getattr(skaqua, owner))] == [], owner


@pytest.mark.parametrize("release", RELEASES)
def test_no_class_has_lost_a_member_that_it_had_in_a_release(release):
    for owner, names in RELEASES[release]["members"].items():
        assert [name for name in names if name not in dir(getattr(skaqua, owner))] == [], owner
