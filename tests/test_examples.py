"""Each example runs as a user would run it, at a small size."""

import re
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from tests.reference import ROOT, slow


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a script as the main program, and return what it prints."""

    def run_script(name, *arguments):
        script = ROOT / "examples" / name
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", [str(script), *map(str, arguments)])
        runpy.run_path(str(script), run_name="__main__")
        pyplot.close("all")
        return capsys.readouterr().out

    return run_script


def test_both_limits_bind_in_the_quickstart(run):
    output = run("quickstart.py")
    assert "Selected 70 of 53,940 rows" in output
    assert re.search(r"total price .* yes", output)
    assert re.search(r"mean carat .* yes", output)


@pytest.fixture
def reviews():
    rng = np.random.default_rng(0)
    countries = rng.choice(["Chile", "Perú", "South Africa", "US", "Italy", "Spain"], 90)
    columns = {"country": countries, "description": [f"wine, {i}" for i in range(90)]}
    return pd.DataFrame(
        {**columns, "points": rng.integers(85, 99, 90), "price": rng.integers(5, 400, 90)}
    )


def test_wine_reads_the_kaggle_layout_and_a_spreadsheets_alike(run, reviews, tmp_path):
    pd.concat([reviews, reviews.head(9)]).to_csv(tmp_path / "kaggle.csv")
    reviews.rename(columns=str.title).to_csv(
        tmp_path / "sheet.csv", sep=";", encoding="utf-16", index=False
    )
    output = run("wine.py", tmp_path / "kaggle.csv", "--figure", tmp_path / "wine.png")
    assert output.count("Selected 6 of 90 rows") == 2
    assert (tmp_path / "wine.png").exists()
    assert run("wine.py", tmp_path / "sheet.csv") == output


def test_wine_names_a_price_that_it_cannot_read(run, reviews, tmp_path):
    reviews.assign(price="$15").to_csv(tmp_path / "wine.csv")
    with pytest.raises(SystemExit, match=r"price must be a plain positive number, not '\$15'"):
        run("wine.py", tmp_path / "wine.csv")


def figures(output, label):
    """Return the numbers that follow a label on its line."""
    (line,) = re.findall(rf"^\s*{label}\s(.*)$", output, re.MULTILINE)
    return [float(number) for number in re.findall(r"\d+\.?\d*", line.replace(",", ""))]


@pytest.mark.slow
def test_the_constraints_example_finds_the_cheapest_total(run):
    output = run("constraints.py")
    assert re.search(r"40 random houses: efficiency [1-4]\d%, feasible: False", output)
    assert "the lowest total found that meets the others is 11419.2." in output


def test_the_prediction_benchmark_finds_the_gain_that_theory_gives_for_a_true_model(run):
    options = [
        "--tables",
        "linear",
        "--splits",
        2,
        "--jobs",
        1,
        "--methods",
        "IBOSS",
        "D",
        "robust",
    ]
    means = run("benchmarks/prediction.py", *options).split("worst")[0]
    (d,), (iboss,), (robust,) = (figures(means, name) for name in ("D", "IBOSS", "robust"))
    assert 0.35 < d < 0.5 < iboss < 0.7 < robust < 1.0


def test_the_readmes_picture_is_drawn(run, tmp_path):
    run("readme_picture.py", "--figure", tmp_path / "picture.png")
    drawn, kept = (
        pyplot.imread(path) for path in (tmp_path / "picture.png", ROOT / "docs" / "selections.png")
    )
    assert drawn.shape == kept.shape
    assert np.abs(drawn - kept).mean() < 0.03


@pytest.mark.slow
def test_the_glm_benchmark_beats_uniform_rows(run):
    output = run("benchmarks/glm.py", "--repeats", 6, "--jobs", 1)
    for model in ("binomial, slopes 0.2", "poisson, slopes 0.1"):
        with_pilot, at_truth, osmac = figures(output, model)
        assert 0.2 < min(with_pilot, at_truth) <= max(with_pilot, at_truth) < 0.55 < osmac


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        slow("pipelines.py", r"representative +200 +0\.8[45]"),
        slow(
            "spring_balance.py --sizes 7 --time-limit 600",
            r"exact +negative +1 +1\.0.*\n +positive +1 +1\.0",
        ),
        slow("benchmarks/orthogonal.py --most-runs 9", r"from_factors 3\^4 in 9: 1\.000"),
        ("benchmarks/messy_tables.py --tables 4 --jobs 1", "selected from 4 of 4 tables"),
        slow(
            "benchmarks/wide_tables.py --tables permeability_qsar --splits 3 --jobs 1",
            r"qsar .* 0\.[2-8]\d\n",
        ),
        slow("benchmarks/splits.py --trials 4 --tables 1 --jobs 1", r"split, with y +-?0\.[0-2]"),
        slow(
            "benchmarks/training.py --tables BudgetFood --size 200 --seeds 1 --jobs 1",
            r"\n +training +([2-9]|\d\d)\.\d",
        ),
        ("svm_search.py --rows 1500 --size 100", r"100 selected rows: test error 1\.[3-6]"),
        slow(
            "label_in_rounds.py --rounds 2 --seeds 1",
            r"learning\n(.*\n){3}2 +(399\d|4000)\.\d+ +\d{3}",
        ),
        slow("scheffe_mixture.py --methods auto", r"D +auto +0\.98375"),
        slow("benchmarks/speed.py --cases cell --repeats 1 --cap 0.5", r"bound 0\.999"),
    ],
)
def test_the_example_prints_its_result(run, command, expected):
    assert re.search(expected, run(*command.split()))


@pytest.mark.slow
def test_the_cluster_benchmark_proves_its_bound():
    """Its workers import the main program, so it needs a process of its own."""
    script = ROOT / "examples" / "benchmarks" / "cluster.py"
    output = subprocess.check_output(
        [sys.executable, script, "--rows", "500000", "--sizes", "200"], text=True
    )
    assert re.search(
        r"1,000 of 500,000 rows[\s\S]*bound 0\.999[\s\S]*R² = 0\.[3-6][\s\S]*0 lost", output
    )
