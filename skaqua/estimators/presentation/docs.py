"""The parameters and attributes that `OptimalSubsampler` and `OptimalSampler` share."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)

_SHARED = """Parameters
    ----------
    n_samples : int, float or "auto", default="auto"
        An exact size, or a fraction in (0, 1] of the usable rows. "auto" is whatever the
        constraints allow when they cap the size (counts per stratum, any budget), and otherwise
        min(n, max(100, 10m)) for n rows and m parameters, or min(n, 100) with `alpha`,
        "representative", "training" or "learning". If that is infeasible, it is up to so many.
    criterion : str, criterion object or callable, default="D"
        "learning" picks the next rows to label, given a y that is missing where there is no label.
        "training" picks rows to train a flexible model on, and needs y. "representative" matches
        the table's distribution, with y if one is given. The others are for a linear model, and
        come with a proved bound: "D" minimises the volume of its coefficients' confidence region,
        "A" their mean variance, and "I" the mean variance of its predictions. "robust" is "I" for
        a model that is only roughly true. See also `Learning`, `Training`, `Representative`,
        `Kiefer`, `IOptimal`, `Robust` and `CustomCriterion`.
    features : list of columns, formula, transformer or callable, optional
        The model's features. The default is every column that no other parameter names, less IDs
        and free text. A transformer is cloned and fitted on the columns that no other parameter
        names, unless it picks its own. A callable maps X to a table of features, or is a
        `make_column_selector`. A formula is formulaic's, as in "~ a + I(a**2) + b:c", and is run
        as code. Categories and bools are dummy-coded; dates count days.
    fit_intercept : bool, default=True
        Whether to add the constant regressor.
    alpha : float or "auto", default=0.0
        The penalty of the `Ridge` model that the rows are for, with the intercept free. It allows
        fewer rows than parameters. "auto" standardises the regressors and chooses it; values are
        then in those units. With a penalty, every category has a dummy. Use it with
        `criterion="I"`.
    strata : column or list of columns, optional
        With `per_stratum`, shorthand for `Strata(strata, per_stratum)`.
    per_stratum : int, (low, high), dict or "proportional", default="proportional"
        The rows to take from each stratum.
    cost : column, optional
        With `budget`, shorthand for `Total(cost, max=budget)`.
    budget : float, optional
        The most that the selected rows may cost in all. With None, their cost is only reported.
    quality : column, optional
        With `min_quality`, shorthand for `Mean(quality, min=min_quality)`.
    min_quality : float, optional
        The least mean quality of the selected rows. With None, it is only reported.
    constraints : sequence, default=()
        Any number of `Strata`, `Total`, `Mean`, `Include`, `Exclude`, `Spacing` and
        `scipy.optimize.LinearConstraint`.
    groups : column or list of columns, optional
        Rows with the same value are taken or left together. `n_samples` and `per_stratum` then
        count groups, while `Total` and `Mean` run over rows.
    existing : column, optional
        A bool column that marks the rows in hand. They inform the choice, and the value and the
        bound are of them and the new rows together. They are not returned, and count in no size,
        quota, total or mean, so those columns may be missing there. `Spacing` keeps new rows from
        them, and with `groups` what is left of a group is taken together.
    missing : {"error", "exclude", "impute"}, default="error"
        What to do about NaN, inf or a blank in a used column. "exclude" leaves the row out.
        "impute" chooses as if a numeric feature had its median, and takes a blank as a category;
        the rows that are returned are unchanged, and a constraint's column is never imputed.
    target_type : {"auto", "classes", "numbers"}, default="auto"
        How the criteria that use y read it. "auto" takes text, bools, categories and up to
        20 whole numbers that repeat for classes. `SubsampledEstimator` goes by its estimator.
    trim : float, default=0.0
        This share of the rows, those of highest leverage, is ineligible.
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
        The last two give a locally optimal selection for logistic and Poisson regression.
    nominal_coef : array-like of shape (m,), optional
        The GLM's assumed coefficients, intercept first. Without them, they come from a pilot fit
        to y on a small uniform sample.
    noise_variance : column, optional
        Each row's known noise variance. The selection is then optimal for weighted least squares.
    method : str, default="auto"
        The algorithm. This and the parameters below are as in `exact_design`.
    solver : str, optional
        A solver to call through CVXPY, in place of SCIP.
    tol : float, default=1e-4
        Stop once the efficiency is proved to be at least 1 − tol. With rows in hand, that applies
        to the share of the attainable gain, (value − in hand) / (bound − in hand).
    max_iter : int, default=20
        The most integer problems to solve.
    time_limit : float, optional
        Seconds after which the best selection so far is returned, with a `ConvergenceWarning`.
    random_state : int, generator or None, default=0
        The same input and seed give the same rows, whatever `n_jobs` is.
    n_jobs : int, optional
        Threads for the passes over all rows.
    verbose : int, default=0
        1 shows the route, and a progress bar with the current optimality gap. With 0, a long fit
        in a terminal or a notebook only counts its seconds, unless TQDM_DISABLE is set.

    Attributes
    ----------
    sample_indices_ : ndarray
        Sorted positions of the selected rows.
    n_samples_ : int
        Their number.
    existing_indices_ : ndarray
        Sorted positions of the rows in hand that were used, labelled ones under "learning" too.
    sample_weight_ : ndarray
        A weight for each selected row, under which they stand for the weighted table. All are 1,
        except under `Training(weighted=True)`, or where `sample_weight` had no say in the choice.
    n_groups_ : int or None
        The number of selected groups, with `groups`.
    efficiency_bound_ : float
        A proved lower bound on their efficiency, against every feasible selection. It is NaN for
        "representative" and "training", and, with a `RuntimeWarning`, if the final check fails.
    criterion_value_ : float
        Their criterion value. Larger is better, except for "representative" and "training", whose
        values are distances.
    information_matrix_ : ndarray of shape (m, m)
        Σ ffᵀ over the selection, in the units of X, with GLM and noise weights and any penalty.
        With collinear or constant columns it keeps all m rows and is singular, and the criterion
        is taken over its nonzero eigenvalues. It is None for "representative", "training" and
        "learning", and beyond 2,500 parameters.
    regressor_names_ : ndarray of str
        The names of that matrix's rows, intercept first.
    alpha_ : float
        The penalty that was used.
    n_components_ : int or None
        If a wide table was searched in its leading directions only, their number. The value and
        the bound still hold for the full model, but the bound is looser.
    prediction_variance_ : float
        The fitted values' mean variance over the eligible rows, for noise of variance 1. It is
        NaN for "representative" and "training".
    uniform_equivalent_ : float
        How many random rows would be expected to reach the same criterion value. That need not
        be how many would train a model as well. It is NaN for "training", and with a reference.
        With rows in hand it counts new rows, and is NaN for "robust" and "representative" too.
    constraint_report_ : DataFrame
        For each constraint: min, max, used, binding, and shadow_price, the rate at which the
        relaxation's criterion value changes as the limit rises.
    status_ : str
        "optimal", "feasible", "time_limit" or "iteration_limit", as in `Design`.
    history_ : DataFrame
        The stage, value and bound after each step.
    n_iter_ : int
        The number of integer programs that were solved, or 1 if none was needed.
    nominal_coef_, pilot_indices_ : ndarray or None
        A GLM's coefficients, and the positions of the pilot's rows.
    feature_transformer_ : transformer or None
        The fitted clone of `features`.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if they are all strings."""


def with_shared_docs(cls: Class) -> Class:
    """Fill the `{shared}` slot in a class's docstring."""
    if cls.__doc__:
        # Python 3.13 and later strip a docstring's indentation.
        shared = _SHARED if "\n    {shared}" in cls.__doc__ else _SHARED.replace("\n    ", "\n")
        cls.__doc__ = cls.__doc__.replace("{shared}", shared)
    return cls
