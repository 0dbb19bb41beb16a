import itertools
import pickle
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from skaqua import (
    Continuous,
    Exclude,
    Include,
    InfeasibleError,
    IOptimal,
    Kiefer,
    Mean,
    SingularDesignError,
    Spacing,
    Strata,
    Total,
    design_experiment,
    exact_design,
    factorial_grid,
)
from skaqua.designs.planning import grid_search, multistart
from tests.reference import informations, named_phi, phi, quadratic_model, slow, with_intercept

UNIT = Continuous(-1, 1)
QUADRATIC = "~ (a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)"


def is_orthogonal(runs):
    tables = (pd.crosstab(runs[a], runs[b]) for a, b in itertools.combinations(runs, 2))
    return all(np.ptp(table.to_numpy()) == 0 for table in tables)


@pytest.mark.parametrize(
    ("levels", "size"),
    [
        ([2] * 15, 16),
        slow([2] * 20, 24),
        ([3] * 4, 9),
        ([3] * 7, 18),
        ([4] * 5, 16),
        ([2, *[3] * 7], 18),
        ([4, 2, 2, 2, 2], 8),
    ],
)
def test_main_effects_reach_the_orthogonal_array(levels, size):
    plan = design_experiment(
        {f"x{j}": list("pqrs")[:count] for j, count in enumerate(levels)}, size
    )
    assert (plan.runs.nunique().tolist(), len(plan.runs), plan.status) == (levels, size, "optimal")
    assert is_orthogonal(plan.runs)


def test_a_quadratic_in_continuous_factors_is_no_worse_than_on_the_grid_and_claims_no_bound():
    plan = design_experiment(dict.fromkeys("abc", UNIT), 14, model=QUADRATIC)
    F = quadratic_model(plan.runs)
    on_grid = exact_design(quadratic_model(factorial_grid(dict.fromkeys("abc", (-1, 0, 1)))), 14)
    assert plan.criterion_value == pytest.approx(phi(F.T @ F, 0))
    assert plan.criterion_value >= on_grid.criterion_value * (1 - 1e-12)
    assert (plan.runs.abs().max(axis=None), plan.status) == (1, "feasible")
    assert np.isnan(plan.efficiency_bound)


def test_a_continuous_factor_leaves_the_grid_for_the_known_optimum_while_a_label_stays():
    plan = design_experiment({"x": UNIT, "s": ["p", "q"]}, 8, model="~ s * (x + I(x**2) + I(x**3))")
    for _, runs in plan.runs.groupby("s", observed=True):
        np.testing.assert_allclose(np.sort(runs["x"]), [-1, -(0.2**0.5), 0.2**0.5, 1], atol=1e-3)


def test_i_averages_over_the_whole_range():
    plan = design_experiment({"x": UNIT}, 4, model="~ x + I(x**2)", criterion="I")
    F, L = (
        np.vander(plan.runs["x"], 3, increasing=True),
        [[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1 / 5]],
    )
    np.testing.assert_allclose(np.sort(plan.runs["x"]), [-1, 0, 0, 1], atol=1e-3)
    assert plan.criterion_value == pytest.approx(phi(F.T @ F, 1, np.array(L)), rel=1e-7)


@pytest.mark.parametrize(
    "factors",
    [
        {"heat": Continuous(20, 80), "stir": [False, True], "salt": ["Na", "K", "Li"]},
        {"a": list("pqr"), "b": list("pqr"), "c": [0, 1], "d": [0, 1], "e": [0, 1]},
        factorial_grid({"a": list("pqr"), "b": [0, 1]}),
    ],
)
def test_eight_blocks_of_six_are_balanced_within_every_block(factors):
    plan = design_experiment(factors, 48, blocks=8)
    assert plan.runs["block"].tolist() == np.repeat(np.arange(1, 9), 6).tolist()
    assert sum("block" in name for name in plan.regressor_names) == 7
    for name in factors:
        assert np.ptp(pd.crosstab(plan.runs["block"], plan.runs[name]).to_numpy()) == 0


@pytest.mark.parametrize("criterion", ["D", "A", "I", Kiefer(2)], ids=str)
@pytest.mark.parametrize("listed", [20_000, 0])
def test_the_value_and_the_bound_agree_with_brute_force(monkeypatch, criterion, listed):
    monkeypatch.setattr("skaqua.designs.planning.domain.LISTED_POINTS", listed)
    monkeypatch.setattr("skaqua.designs.planning.on_grid.coordinates.MAX_STARTS", 2)
    monkeypatch.setattr("skaqua.designs.planning.on_grid.coordinates.WORK", 2e7)
    factors = {"x": [0, 1, 3], "s": ["p", "q"]}

    def regressors(runs):
        x, s = runs["x"].to_numpy(float), runs["s"].to_numpy() == "q"
        return with_intercept(np.column_stack([x, x**2, s, x * s]))

    plan = design_experiment(factors, 7, model="~ x + I(x**2) + s + x:s", criterion=criterion)
    F, chosen = regressors(factorial_grid(factors)), regressors(plan.runs)
    every = [
        np.bincount(each, minlength=6)
        for each in itertools.combinations_with_replacement(range(6), 7)
    ]
    best = named_phi(informations(F, np.array(every)), criterion, F).max()
    np.testing.assert_allclose(plan.information_matrix, chosen.T @ chosen)
    assert plan.criterion_value == pytest.approx(named_phi(chosen.T @ chosen, criterion, F))
    assert plan.criterion_value == pytest.approx(best)
    assert 0 < plan.efficiency_bound <= 1
    assert plan.history[-1].bound >= best


def test_the_bound_without_a_list_holds_where_earlier_runs_tie_the_factors(monkeypatch):
    monkeypatch.setattr("skaqua.designs.planning.domain.LISTED_POINTS", 0)
    factors = {name: [-1, 1] for name in "abc"}
    existing = pd.DataFrame([[1, 1, 1], [-1, -1, -1]] * 6, columns=list(factors))
    monkeypatch.setattr("skaqua.designs.planning.on_grid.coordinates.WORK", 2e7)
    plan = design_experiment(factors, 6, existing=existing)
    F = with_intercept(factorial_grid(factors).to_numpy(float))
    every = itertools.combinations_with_replacement(range(8), 6)
    counts = np.array([np.bincount(each, minlength=8) for each in every])
    counts[:, [0, 7]] += 6
    best = named_phi(informations(F, counts), "D", F).max()
    assert plan.criterion_value == pytest.approx(best)
    assert plan.history[-1].bound >= best


def test_a_space_that_can_be_listed_is_searched_once(monkeypatch):
    searches = []
    for module, name in [
        (grid_search, "select_runs"),
        (grid_search, "search_coordinates"),
        (multistart, "walk_from"),
    ]:
        spy = Mock(wraps=getattr(module, name))
        monkeypatch.setattr(module, name, spy)
        searches.append(spy)
    design_experiment({"a": [-1, 0, 1], "b": [-1, 0, 1]}, 8, model="~ a * b + I(a**2) + I(b**2)")
    assert sum(spy.call_count for spy in searches) == 1


@pytest.mark.parametrize("as_table", [False, True])
def test_a_factor_named_intercept_is_a_factor_like_any_other(as_table):
    levels = {"intercept": [1.0, 2, 9], "slope": [1.0, 2]}
    grid = factorial_grid(levels)
    plan = design_experiment(grid if as_table else levels, 4, model="~ 0 + intercept + slope")
    renamed = design_experiment(grid.set_axis(["a", "b"], axis=1), 4, model="~ 0 + a + b")
    assert plan.criterion_value == pytest.approx(renamed.criterion_value)
    assert plan.efficiency_bound == pytest.approx(renamed.efficiency_bound)
    assert plan.diagnostics().index.tolist() == ["intercept", "slope"]


def test_a_setting_that_must_be_run_is_run_in_some_block_and_not_in_each():
    allowed = pd.DataFrame({"x": [0.0, 1, 2, 3], "must": [True, True, True, False]})
    plan = design_experiment(allowed, 4, constraints=[Include("must")], blocks=2)
    assert sorted(plan.runs["x"]) == [0, 1, 2, 3]


@pytest.mark.parametrize("model", ["~ C(dose)", "~ C(dose, contr.sum) * x", "~ x + x:C(dose)"])
@pytest.mark.parametrize("level", [7, 1.5, np.nan])
@pytest.mark.filterwarnings("ignore:Data has categories", "ignore:Constructing a Categorical")
def test_a_number_that_is_no_level_is_refused_among_earlier_runs_and_in_a_region(model, level):
    factors = {"dose": [1, 2, 3], "x": [0, 1]}
    strange = pd.DataFrame({"dose": [1, level], "x": 1})
    with pytest.raises(ValueError, match="dose"):
        design_experiment(factors, 6, model=model, existing=strange)
    with pytest.raises(ValueError, match="dose"):
        design_experiment(factors, 6, model=model, criterion=IOptimal(region=strange))


def test_runs_already_made_are_complemented():
    factors = {name: [-1, 1] for name in "abc"}
    half = factorial_grid(factors).query("a * b * c == 1")
    plan = design_experiment(factors, 4, model="~ (a + b + c)**2", existing=half)
    assert (plan.runs.prod(axis=1).tolist(), plan.criterion_value) == ([-1] * 4, pytest.approx(8))
    later = design_experiment(factors, 4, existing=half, blocks=1)
    assert later.regressor_names == ("intercept", "a", "b", "c", "earlier block=1")


def test_a_table_of_allowed_settings_takes_every_kind_of_constraint_and_replicates():
    allowed = factorial_grid({"x": [0.0, 1, 2, 3], "s": list("pq")})
    allowed = allowed.assign(cost=1 + allowed["x"], yes=allowed.index == 2, no=allowed.index == 7)
    limits = [Total("cost", max=30), Strata("s", {"p": 9}), Include("yes"), Exclude("no")]
    plan = design_experiment(allowed, constraints=limits)
    assert plan.regressor_names == ("intercept", "x", "s[T.q]")
    assert (plan.runs["cost"].sum(), plan.runs["s"].eq("p").sum()) == (30, 9)
    assert (plan.runs["yes"].any(), plan.runs["no"].any(), len(plan.runs) > len(allowed)) == (
        True,
        False,
        True,
    )
    apart = design_experiment(allowed[["x"]], 3, constraints=[Spacing("x", 1)])
    assert apart.runs["x"].is_unique
    with pytest.raises(InfeasibleError, match="lowest total"):
        design_experiment(allowed[["x", "cost"]], 9, constraints=[Total("cost", max=5)])


def test_constraints_hold_on_continuous_factors_and_on_a_space_that_is_not_listed():
    plan = design_experiment(
        {"a": UNIT, "b": UNIT},
        8,
        model="~ a + I(a**2) + b + I(b**2)",
        constraints=[Mean("a", min=0.4)],
    )
    assert plan.runs["a"].mean() >= 0.4
    factors = {f"x{j}": [0, 1] for j in range(23)}
    plan = design_experiment(
        factors, 60, constraints=[Total("x0", max=10)], tol=0.05, time_limit=600
    )
    assert (plan.runs["x0"].sum(), 0.9 < plan.efficiency_bound < 1) == (10, True)


def test_names_and_labels_are_never_evaluated(tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    factors = {code: [0, 1], "`} + {" + code: [code, "{1/0}"], 7: UNIT}
    assert list(design_experiment(factors, 4).runs) == list(factors)
    assert (
        len(
            design_experiment(factorial_grid({code: [0, 1], "s": [code, "b"]}), 4, model="~ .").runs
        )
        == 4
    )
    assert not list(tmp_path.iterdir())


def test_a_plan_repeats_pickles_and_takes_a_region_and_a_time_limit():
    factors, region = {"x": UNIT, "s": ["p", "q"]}, pd.DataFrame({"x": [0.9, 1], "s": "q"})
    plan = design_experiment(factors, 6, criterion=IOptimal(region=region))
    assert plan.runs["s"].eq("q").sum() == 5
    assert pickle.loads(pickle.dumps(plan)).runs.equals(
        design_experiment(factors, 6, criterion=IOptimal(region=region)).runs
    )
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        assert (
            design_experiment({j: [0, 1] for j in range(30)}, 33, time_limit=1e-6).status
            == "time_limit"
        )


@pytest.mark.parametrize(
    ("factors", "options", "error", "message"),
    [
        ({"a": [0, 1]}, {"size": 1}, SingularDesignError, "at least 2,"),
        ({"a": [0, 1]}, {"size": None}, ValueError, "Give a size"),
        ({"a": [0, 1]}, {"model": "~ a + I(a**2)"}, SingularDesignError, "rank 2"),
        ({"heat": [0, 1]}, {"model": "~ haet"}, ValueError, "Did you mean 'heat'"),
        ({"a": [0, 1]}, {"model": "y ~ a"}, ValueError, "one side only"),
        ({"a": [0, 1]}, {"model": "~ (a"}, ValueError, "cannot be used"),
        ({"a": [0, 1]}, {"model": "~ np.log(a)"}, ValueError, "NaN or inf"),
        ({"a": [0, 0]}, {}, ValueError, "different"),
        ({"a": "pq"}, {}, ValueError, "a list of levels"),
        ({"block": [0, 1]}, {"blocks": 2}, ValueError, "Rename"),
        ({"a": [0, 1]}, {"blocks": [2, 3]}, ValueError, "sum of the blocks"),
        ({"a": [0, 1]}, {"criterion": "robust"}, ValueError, "concave"),
        (
            {"a": list("pq")},
            {"existing": pd.DataFrame({"a": ["z"]})},
            ValueError,
            "'z' is no level",
        ),
        ({"a": [0, 1]}, {"constraints": [Total("b", 1)]}, ValueError, "names the column 'b'"),
        ([[0, 1]], {}, ValueError, "factors must be"),
    ],
)
def test_a_bad_request_is_named(factors, options, error, message):
    with pytest.raises(error, match=message):
        design_experiment(factors, **{"size": 4, **options})


def test_a_table_of_labels_is_sent_here_by_exact_design():
    with pytest.raises(ValueError, match="design_experiment"):
        exact_design(factorial_grid({"heat": [20, 80], "salt": ["Na", "K"]}), 4)
