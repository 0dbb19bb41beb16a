import numpy as np
import pandas as pd
import pytest

from skaqua import probability_sample

pytestmark = pytest.mark.filterwarnings("error")

BOOKED = np.random.default_rng(0).normal(size=400)
AUDITED = 2 * BOOKED + np.random.default_rng(1).normal(scale=0.1, size=400)
LABELS = {
    "positions": pd.RangeIndex(400),
    "numbers": pd.Index(np.arange(400)[::-1] * 3),
    "names": pd.Index([f"row {row}" for row in range(400)]),
    "dates": pd.date_range("2020", periods=400),
    "pairs": pd.MultiIndex.from_product([range(20), range(20)]),
}


def draw(X, **options):
    sample = probability_sample(X, 60, random_state=0, **options)
    return sample, AUDITED[sample.indices]


@pytest.mark.parametrize("container", [pd.Series, pd.DataFrame])
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_measurements_are_matched_by_label_or_position_or_else_counted(container, labels):
    sample, values = draw(container(BOOKED, index=labels))
    by_label = pd.Series(values, index=sample.rows.index).sort_values()
    by_position = pd.Series(values, index=sample.indices).sort_values()
    counted = [pd.Series(values), pd.Series(values, index=range(1, 61))]
    for given in (by_label, by_label.to_frame(), by_position, *counted):
        assert sample.estimate(given) == sample.estimate(values)


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_measurements_of_other_rows_are_refused(labels):
    sample, _ = draw(pd.DataFrame({"booked": BOOKED}, index=labels))
    unsampled = np.setdiff1d(np.arange(400), sample.indices)
    for rows in (unsampled[-60:], [*sample.indices[1:], unsampled[0]]):
        with pytest.raises(ValueError, match="values is labelled with other rows"):
            sample.estimate(pd.Series(AUDITED, index=labels).iloc[rows])


def test_measurements_of_an_array_are_matched_by_position():
    sample, values = draw(BOOKED[:, None])
    given = pd.Series(AUDITED).iloc[sample.indices].sort_values()
    assert sample.estimate(given) == sample.estimate(values)


def test_measurements_are_matched_by_a_key_column():
    X = pd.DataFrame({"booked": BOOKED, "tags": [[]] * 400, "invoice": LABELS["names"]})
    sample, values = draw(X, features=["booked"])
    given = pd.Series(values, index=sample.rows["invoice"]).sort_values()
    assert sample.estimate(given) == sample.estimate(values)


def test_repeated_labels_in_the_samples_order_are_accepted():
    sample, values = draw(pd.Series(BOOKED, index=np.arange(400) % 7))
    assert sample.estimate(pd.Series(values, index=sample.rows.index)) == sample.estimate(values)


@pytest.mark.parametrize("labels", [LABELS["names"][:60], range(9_000, 9_060)])
def test_labels_of_something_else_leave_the_order_and_draw_a_warning(labels):
    sample, values = draw(pd.Series(BOOKED))
    with pytest.warns(UserWarning, match="labels of values"):
        assert sample.estimate(pd.Series(values, index=labels)) == sample.estimate(values)
