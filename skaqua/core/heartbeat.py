"""Showing someone who is watching that a long fit is still alive."""

import multiprocessing
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# A fit that is over within so many seconds shows nothing.
QUIET_SECONDS = 3.0

# The seconds between two updates.
_BEAT_SECONDS = 0.5


def _is_watched() -> bool:
    """Tell whether this is the main thread of a terminal or a notebook, and no search's worker."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or multiprocessing.parent_process() is not None or sys.stderr is None:
        return False
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or getattr(sys.stderr, "isatty", bool)()


def _beat(description: str, is_over: threading.Event) -> None:
    if is_over.wait(QUIET_SECONDS):
        return
    # Imported here, so that a short fit does not pay for the import.
    from tqdm import tqdm

    layout = "{desc}: {n:.0f} s"
    with tqdm(desc=description, initial=QUIET_SECONDS, bar_format=layout, leave=False) as line:
        while not is_over.wait(_BEAT_SECONDS):
            line.update(_BEAT_SECONDS)


@contextmanager
def heartbeat(description: str, is_wanted: bool = True) -> Iterator[None]:
    """Count the seconds of a long step on one line, which is erased at its end."""
    if not (is_wanted and _is_watched()):
        yield
        return
    is_over = threading.Event()
    thread = threading.Thread(target=_beat, args=(description, is_over), daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
