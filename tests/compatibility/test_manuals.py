"""The code in each release's README and manual runs unchanged."""

import re
import subprocess

import pytest
from matplotlib import pyplot

from tests.compatibility.record import FOLDER, ROOT


def git(*arguments):
    """Return what git prints, or nothing where this copy has no history."""
    try:
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, encoding="utf-8")
    except FileNotFoundError:
        return ""
    return done.stdout


def released_pages():
    for release in sorted(path.stem for path in FOLDER.glob("*.pickle")):
        yield from git("grep", "-l", "^```python", release, "--", "README.md", "docs/*.md").split()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", list(released_pages()))
def test_the_code_on_a_released_page_runs(page, tmp_path, monkeypatch):
    blocks = re.findall(r"^```python\n(.*?)^```", git("show", page), re.DOTALL | re.MULTILINE)
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks), page, "exec"), {})
    pyplot.close("all")
