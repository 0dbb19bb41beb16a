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


def agrees(printed, said):
    """Tell whether a printed line bears out the page's.

    Another machine may break a tie differently, so a figure need only be near. But a small
    count must be the same, and a proved share must be reached to within a twentieth of a percent.
    """
    if words(printed) != words(said):
        return False
    for own, claim in zip(re.findall(NUMBER, printed), re.finditer(NUMBER, said), strict=True):
        found, expected = (float(each.replace(",", "")) for each in (own, claim[0]))
        before = said[: claim.start()]
        is_count = claim[0].isdigit() and expected < 1_000 and not before.endswith("about ")
        if before.endswith("at least "):
            holds = 0.9995 * expected <= found <= 1.01 * expected
        else:
            holds = found == pytest.approx(expected, rel=0 if is_count else 0.03)
        if not holds:
            return False
    return True


@pytest.mark.parametrize(
    ("printed", "said", "expected"),
    [
        ("at least 0.971", "at least 0.9999", False),
        ("Selected 41 rows", "Selected 40 rows", False),
        ("Selected 40 rows, worth about 231", "Selected 40 rows, worth about 229", True),
        ("R² = 0.45", "R² = 0.50", False),
    ],
)
def test_an_output_is_held_to_the_pages_counts_and_bounds(printed, said, expected):
    assert agrees(printed, said) is expected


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
        assert any(agrees(own, line) for own in printed.splitlines()), line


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
