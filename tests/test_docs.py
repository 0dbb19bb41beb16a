"""The manual's code runs, and its links lead somewhere."""

import re

import pytest
from matplotlib import pyplot

import skaqua
from tests.reference import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"


def code_blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def words(line):
    return re.sub(NUMBER, "#", line).split()


def numbers(line):
    return [float(number.replace(",", "")) for number in re.findall(NUMBER, line)]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if code_blocks(p, "python")], ids=lambda p: p.name
)
def test_the_code_on_each_page_runs_and_shows_what_the_page_says(
    page, tmp_path, monkeypatch, capsys
):
    code = "\n".join(code_blocks(page, "python"))
    outputs = code_blocks(page, "text")
    assert outputs
    assert "assert " not in code
    monkeypatch.chdir(tmp_path)
    exec(compile(code, page.name, "exec"), {})
    pyplot.close("all")
    printed = capsys.readouterr().out
    for line in "".join(outputs).splitlines():
        # Another machine may break a tie differently, so figures need only be near.
        said = numbers(line)
        alike = [numbers(own) for own in printed.splitlines() if words(own) == words(line)]
        assert any(own == pytest.approx(said, rel=0.03) for own in alike), line


def test_ci_runs_the_readmes_test_command():
    commands = "".join(code_blocks(PAGES[0], "sh")).splitlines()
    (command,) = (line for line in commands if "pytest" in line)
    assert command in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for name, anchor in re.findall(r"\]\(([\w/]+\.md)?(?:#([\w-]+))?\)", page.read_text("utf-8")):
        text = (page.parent / name if name else page).read_text("utf-8")
        headings = [
            re.sub(r"[^\w -]", "", line).strip().lower() for line in re.findall("^#.*", text, re.M)
        ]
        assert not anchor or anchor in [heading.replace(" ", "-") for heading in headings]


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*skaqua.__all__, *(f"plot.{name}" for name in skaqua.plot.__all__)]
    assert [name for name in names if f"`{name}`" not in text] == []
