"""SCIP is given no work that it could not break off at the deadline."""

import time

import pytest
from sklearn.exceptions import ConvergenceWarning

from skaqua import OptimalSubsampler
from skaqua.solvers.mip import scip
from tests.reference import normal_rows


def test_iqp_rounds_the_relaxation_if_scip_could_not_start_in_time(monkeypatch):
    dot = scip._dot
    rows_written = []

    def slow_dot(*arguments):
        rows_written.append(1)
        return dot(*arguments)

    # On this clock the 40 rows of Q take 40 seconds of the 100, which leaves SCIP too few.
    now = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now + len(rows_written))
    monkeypatch.setattr(scip, "_dot", slow_dot)
    monkeypatch.setattr(scip, "_run", lambda model: pytest.fail("SCIP was started"))
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        picker = OptimalSubsampler(5, method="iqp", time_limit=100).fit(normal_rows(40, 2))
    assert picker.n_samples_ == 5
    assert picker.efficiency_bound_ > 0.8
