"""A long fit shows that it is alive to someone who watches, and to nobody else."""

import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from skaqua import OptimalSubsampler
from skaqua.core import heartbeat


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_text = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        self.has_text.set()
        return super().write(text)


class Log(Terminal):
    def isatty(self):
        return False


class Notebook(Log):
    __module__ = "ipykernel.iostream"


def long_fit(table, stream, seconds):
    """Fit with features that take until something is shown, or else so many seconds."""

    def features(X):
        stream.has_text.wait(seconds)
        return X[["a"]]

    OptimalSubsampler(2, features=features).fit(table)
    return stream.getvalue()


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_long_fit_is_shown_in_a_terminal_or_a_notebook(table, monkeypatch, kind):
    monkeypatch.setattr(heartbeat, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", kind())
    assert "skaqua is selecting" in long_fit(table, sys.stderr, seconds=30)


def test_a_log_a_worker_and_a_short_fit_show_nothing(table, monkeypatch):
    monkeypatch.setattr(heartbeat, "QUIET_SECONDS", 600)
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert long_fit(table, sys.stderr, seconds=0) == ""
    monkeypatch.setattr(heartbeat, "QUIET_SECONDS", 0)
    with ThreadPoolExecutor(1) as worker:
        assert worker.submit(long_fit, table, sys.stderr, 0.1).result() == ""
    monkeypatch.setattr(sys, "stderr", Log())
    assert long_fit(table, sys.stderr, seconds=0.1) == ""
