import _thread
import itertools
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info

from skaqua import Mean, OptimalSubsampler, Strata, Total, exact_design
from skaqua.core.options import Options
from skaqua.core.problem import rows
from skaqua.solvers import monitor
from skaqua.solvers.mip import scip
from tests.reference import normal_rows

LIMITS = {
    "features": ["a", "b"],
    "strata": "region",
    "per_stratum": 3,
    "cost": "cost",
    "budget": 30,
}


def expire_after(monkeypatch, readings, tick=1.0):
    """Replace the clock by one that is past any deadline after so many readings."""
    clock = itertools.chain(itertools.repeat(-1e6, readings), itertools.count(1e12, tick))
    monkeypatch.setattr(monitor, "time", SimpleNamespace(monotonic=lambda: next(clock)))


@pytest.mark.parametrize("readings", [0, 3, 12])
def test_a_time_limit_gives_a_feasible_selection_with_a_true_bound(monkeypatch, readings):
    X = normal_rows(30_000, 3)
    unhurried = OptimalSubsampler(12).fit(X)
    expire_after(monkeypatch, readings)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        hurried = OptimalSubsampler(12, time_limit=1).fit(X)
    assert (hurried.n_samples_, hurried.status_) == (12, "time_limit")
    assert 0 < hurried.efficiency_bound_ <= hurried.criterion_value_ / unhurried.criterion_value_


@pytest.mark.parametrize("criterion", ["D", "robust"])
def test_the_shortest_time_limit_gives_rows_under_tight_side_constraints(table, criterion):
    limits = [Total("cost", min=33, max=33), Mean("quality", min=8), Strata("region", 3)]
    picker = OptimalSubsampler(criterion=criterion, constraints=limits, time_limit=1e-9)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        rows = picker.fit_transform(table)
    assert (len(rows), rows["cost"].sum(), rows["quality"].mean() >= 8) == (9, 33, True)
    assert picker.efficiency_bound_ > 0


@pytest.mark.parametrize("criterion", ["D", "robust"])
def test_a_time_limit_does_not_leave_a_selection_short_of_rank(monkeypatch, criterion):
    levels = np.random.default_rng(0).choice(list("abcdefgh"), (3_000, 2))
    X, picker = pd.DataFrame(levels), OptimalSubsampler(15, criterion=criterion, time_limit=1)
    expire_after(monkeypatch, 0)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        assert np.linalg.matrix_rank(picker.fit(X).information_matrix_) == 15


def test_a_search_with_no_time_at_all_is_about_as_good_as_uniform_rows(monkeypatch):
    X = pd.DataFrame(np.random.default_rng(0).choice(list("abcd"), (20_000, 3)))
    expire_after(monkeypatch, 0)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        assert OptimalSubsampler(200, time_limit=1).fit(X).uniform_equivalent_ > 180


def test_nothing_is_printed_by_default_and_verbose_shows_the_gap(table, capfd):
    picker = OptimalSubsampler(**LIMITS).fit(table)
    assert "conic" in set(picker.history_["stage"])
    assert tuple(capfd.readouterr()) == ("", "")
    picker.set_params(verbose=1).fit(table)
    assert "gap" in capfd.readouterr().err


def test_a_long_step_shows_its_progress_only_in_a_verbose_search(capfd):
    def run_step(watcher):
        with watcher.progress(5, "sorting") as advance:
            advance()
            advance(2)

    with monitor.monitored(Options()) as quiet:
        run_step(quiet)
    assert tuple(capfd.readouterr()) == ("", "")

    with monitor.monitored(Options(verbose=1)) as verbose:
        run_step(verbose.silent_copy())
        assert "sorting" not in capfd.readouterr().err
        run_step(verbose)
    shown = capfd.readouterr().err
    assert "sorting" in shown
    assert "3/5" in shown


def test_ctrl_c_stops_scip_and_raises_keyboard_interrupt(monkeypatch, capfd):
    models, run = [], scip._run

    def interrupted(model):
        models.append(model)
        threading.Timer(0.2, _thread.interrupt_main).start()
        run(model)

    monkeypatch.setattr(scip, "_run", interrupted)
    monkeypatch.setattr("skaqua.solvers.methods.paper.NODES", 10**9)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt):
        exact_design(np.array(list(itertools.product([0, 1], repeat=7))), 11, method="conic")
    assert models[0].getStatus() == "userinterrupt"
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize("criterion", ["D", "robust"])
def test_selection_is_the_same_for_any_n_jobs_and_blas_threads_are_restored(monkeypatch, criterion):
    monkeypatch.setattr(rows, "CHUNK_ROWS", 7_000)
    X = np.column_stack([normal_rows(30_000, 3), np.random.default_rng(1).lognormal(size=30_000)])
    before = [pool["num_threads"] for pool in threadpool_info()]
    picker = OptimalSubsampler(50, criterion=criterion, cost=3, budget=30)
    found = [picker.set_params(n_jobs=jobs).fit(X).sample_indices_ for jobs in (1, 2, 1)]
    np.testing.assert_array_equal(found[0], found[1])
    np.testing.assert_array_equal(found[0], found[2])
    assert [pool["num_threads"] for pool in threadpool_info()][: len(before)] == before
