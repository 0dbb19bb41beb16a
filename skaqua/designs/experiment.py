"""`design_experiment`: factors, a model and a number of runs in, an `Experiment` out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.design import Step
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import Options, draw_seed, is_number, is_whole, require
from skaqua.criteria import as_information_criterion
from skaqua.designs.checking import check_runs
from skaqua.designs.coding import code_terms
from skaqua.designs.constraints import read_constraints
from skaqua.designs.diagnostics import (
    TermSummary,
    correlate,
    diagnose,
    predict_variances,
    summarise_terms,
)
from skaqua.designs.factors import Continuous
from skaqua.designs.model import BLOCK, Model
from skaqua.designs.planning.factor_planner import plan_from_factors
from skaqua.designs.planning.outcome import Outcome
from skaqua.designs.planning.region.sampling import UNIFORM_POINTS
from skaqua.designs.planning.table_planner import plan_from_table
from skaqua.designs.request import (
    Request,
    block_sizes,
    check_run_count,
    ignores_origin,
    read_existing,
    read_factors,
    read_table,
)
from skaqua.solvers.monitor import Monitor, monitored
from skaqua.solvers.solve import warn_of_limit
from skaqua.solvers.verification import Claim, verify_design

__all__ = ["Continuous", "Experiment", "design_experiment"]

# A notebook shows the first and the last runs of a longer plan.
MAX_SHOWN_RUNS = 200


@dataclass(frozen=True, eq=False)
class Experiment:
    """A plan of runs.

    Attributes
    ----------
    runs : DataFrame
        A row for each new run, in random order within blocks. With blocks, a column "block"
        numbers them from 1.
    information_matrix : ndarray of shape (m, m)
        With the earlier runs, if any.
    regressor_names : tuple of str
        The names of the rows of `information_matrix`.
    criterion_value : float
    efficiency_bound : float
        A proved lower bound on the efficiency against every plan in the whole allowed region, or
        NaN where none is proved.
    status : str
        As in `Design`.
    history : tuple of Step
    """

    runs: pd.DataFrame = field(repr=False)
    information_matrix: Array = field(repr=False)
    regressor_names: tuple[str, ...] = field(repr=False)
    criterion_value: float
    efficiency_bound: float
    status: str
    history: tuple[Step, ...] = field(repr=False)
    # A plan that was pickled before these existed has their defaults.
    _terms: TermSummary | None = field(default=None, repr=False)
    _coded_regressors: Array | None = field(default=None, repr=False)
    _variances: Array | None = field(default=None, repr=False)

    def diagnostics(self, effect: float = 2.0, alpha: float = 0.05) -> pd.DataFrame:
        """Tell how well the plan, with any earlier runs, estimates each term of the model.

        Factors are coded from −1 to 1, and the noise has a standard deviation of 1. A label with
        several levels is one term, and so are the blocks.

        Parameters
        ----------
        effect : float, default=2.0
            The change in the response from a term's low end to its high end, in standard
            deviations of the noise.
        alpha : float, default=0.05
            The level of each term's F test.

        Returns
        -------
        DataFrame
            A row for each term but the intercept, with these columns.

            - ``standard_error``: that of the coded coefficient. For a term with several, it is the
              greatest of half the difference between two of its levels.
            - ``vif``: the variance inflation factor, generalised for a term with several columns.
            - ``power``: the chance that the test finds the effect, in the pattern that is hardest
              to detect. It is NaN if no runs are left over to estimate the noise.

        Examples
        --------
        >>> plan = design_experiment({"heat": Continuous(20, 80), "salt": ["Na", "K"]}, 8)
        >>> plan.diagnostics().round(2).loc["heat"].to_dict()
        {'standard_error': 0.35, 'vif': 1.0, 'power': 0.62}
        """
        require(is_number(effect) and 0 < effect < np.inf, "effect", "a positive number", effect)
        require(is_number(alpha) and 0 < alpha < 1, "alpha", "between 0 and 1", alpha)
        if self._terms is None or self._coded_regressors is None:
            raise _not_stored("diagnostics")
        residual_df = len(self._coded_regressors) - len(self.regressor_names)
        return diagnose(self._terms, residual_df, effect, alpha)

    def regressor_correlations(self) -> pd.DataFrame:
        """Return the correlations between the coded regressors, over the new and earlier runs.

        Returns
        -------
        DataFrame
            A row and a column for each regressor but the intercept.
        """
        if self._coded_regressors is None:
            raise _not_stored("correlations")
        n_intercepts = len(self.regressor_names) - self._coded_regressors.shape[1]
        names = list(self.regressor_names[n_intercepts:])
        return pd.DataFrame(correlate(self._coded_regressors), index=names, columns=names)

    def prediction_variances(self) -> Array:
        """Return the variance of the prediction at a uniform sample of the allowed region.

        Returns
        -------
        ndarray of shape (n_points,)
            In units of the noise's variance. A region of few settings has each of them once.
        """
        if self._variances is None:
            raise _not_stored("prediction variances")
        return self._variances.copy()

    def _repr_html_(self) -> str:
        summary = f"{len(self.runs):,} runs, criterion value {self.criterion_value:.6g}"
        if not np.isnan(self.efficiency_bound):
            summary += f", efficiency at least {np.floor(self.efficiency_bound * 1e4) / 1e4:g}"
        table = self.runs.to_html(escape=True, border=0, max_rows=MAX_SHOWN_RUNS)
        # The classes keep a notebook from reading a label with dollar signs as a formula.
        return (
            '<div class="skaqua-summary tex2jax_ignore mathjax_ignore">'
            f"<p>{escape(summary)} ({escape(self.status)})</p>{table}</div>"
        )


def _not_stored(what: str) -> ValueError:
    return ValueError(
        f"This plan has no {what}, since it was saved by an older release, which kept neither its "
        "model nor its factors' ranges. Call design_experiment again."
    )


def design_experiment(
    factors: Any,
    size: int | None = None,
    *,
    model: str | None = None,
    criterion: Any = "D",
    where: str | Callable[[pd.DataFrame], Any] | None = None,
    constraints: Sequence[Any] = (),
    blocks: int | Sequence[int] | None = None,
    existing: Any = None,
    tol: float = 1e-4,
    time_limit: float | None = None,
    random_state: Any = 0,
) -> Experiment:
    """Plan the runs of an experiment. A setting may be run more than once.

    Parameters
    ----------
    factors : dict or DataFrame
        For each factor's name, a `Continuous` range or a list of its levels. Numbers and bools are
        quantities, and anything else is a label. Or a table of the allowed settings.
    size : int, optional
        The number of new runs. Without it, the blocks or the constraints must limit them.
    model : str, optional
        A formula, such as "~ a + I(a**2) + a:b". It is run as code. The default is main effects.
    criterion : {"D", "A", "I"}, concave criterion object or callable, default="D"
        "I" averages over the allowed region. `IOptimal(region=...)` takes a table of settings.
    where : str or callable, optional
        A rule that every run must meet, such as "heat + 2 * time <= 120". Text is run as code, as
        by `DataFrame.query`. A function maps a DataFrame of settings to a mask, row by row.
    constraints : sequence, default=()
        Constraints on the plan as a whole, as in `OptimalSubsampler`. They count the new runs
        only, but `Spacing` also keeps those away from the existing ones.
    blocks : int or list of int, optional
        The number of blocks, of sizes as equal as can be, or their sizes. They enter the model.
    existing : DataFrame, optional
        Runs already made, which the new ones complement. With `blocks`, they are a block of their
        own, or as many as their column "block" says.
    tol, time_limit, random_state
        As in `exact_design`.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> plan = design_experiment({"heat": Continuous(20, 80), "salt": ["Na", "K"]}, 4)
    >>> plan.runs.sort_values(["heat", "salt"]).to_numpy().tolist(), plan.status
    ([[20.0, 'Na'], [20.0, 'K'], [80.0, 'Na'], [80.0, 'K']], 'optimal')
    """
    options = Options(tol=tol, time_limit=time_limit, seed=draw_seed(random_state))
    require(size is None or (is_whole(size) and size > 0), "size", "a positive integer", size)
    size = None if size is None else round(size)
    criterion = as_information_criterion(criterion, "design_experiment")
    earlier = read_existing(existing)
    named = read_constraints(constraints, earlier)
    sizes = block_sizes(blocks, size)
    rng = np.random.default_rng(options.seed)

    def state_request(fitted: Model, n_factors: int) -> Request:
        check_run_count(sum(sizes) or size or 0, n_factors, fitted)
        if ignores_origin(criterion):
            fitted = fitted.measured_from_ranges()
        encoded = criterion.encoded(partial(_region_regressors, fitted))
        return Request(fitted, sum(sizes) or size, encoded, named, options)

    with monitored(options) as monitor:
        if isinstance(factors, Mapping):
            space, fitted = read_factors(factors, model, where, sizes, earlier)
            request = state_request(fitted, len(space.factors))
            outcome = plan_from_factors(request, space, rng, monitor)
        else:
            table, fitted = read_table(factors, model, where, sizes, earlier, named)
            request = state_request(fitted, table.settings.shape[1])
            outcome = plan_from_table(request, table, monitor)
        return _conclude(request, outcome, rng, monitor)


def _region_regressors(model: Model, region: Any) -> Array:
    """Return the regressors of the settings at which to predict, in the first block."""
    settings = pd.DataFrame(region)
    return model.regressors(settings, np.zeros(len(settings)))


def _conclude(
    request: Request, outcome: Outcome, rng: np.random.Generator, monitor: Monitor
) -> Experiment:
    """Put the runs in random order within blocks, check the search's claim, and describe them."""
    model = request.model
    order = np.lexsort([rng.random(len(outcome.runs)), outcome.blocks])
    runs = outcome.runs.take(order)
    blocks = outcome.blocks[order]
    F = model.regressors(runs, blocks)
    if model.block_sizes:
        runs[BLOCK] = blocks + 1

    check_runs(runs, request, outcome.rule, outcome.choice)
    verdict = verify_design(
        F,
        outcome.criterion,
        Claim(outcome.value, outcome.bound, request.options.tol, monitor.limit_reached),
        earlier_runs=model.earlier_regressors,
        region=outcome.region_root * np.sqrt(len(outcome.region_root)),
    )
    warn_of_limit(verdict.status, verdict.efficiency)

    all_runs = np.vstack([F, model.earlier_regressors])
    written = model.as_written()
    as_written = np.vstack([written.regressors(runs, blocks), written.earlier_regressors])
    has_intercept = model.formula.has_intercept
    terms = code_terms(model, outcome.space, outcome.probes, all_runs)
    sample = outcome.region_sample
    if len(sample) > UNIFORM_POINTS:
        sample = sample[rng.choice(len(sample), UNIFORM_POINTS, replace=False)]
    return Experiment(
        runs=runs.reset_index(drop=True),
        information_matrix=as_written.T @ as_written,
        regressor_names=tuple(model.names),
        criterion_value=verdict.value,
        efficiency_bound=verdict.efficiency,
        status=verdict.status,
        history=(Step("exchange", verdict.value, float(verdict.bound)),),
        _terms=summarise_terms(terms, has_intercept),
        _coded_regressors=np.hstack([all_runs[:, :0], *(term.runs for term in terms)]),
        _variances=predict_variances(all_runs, sample, has_intercept),
    )
