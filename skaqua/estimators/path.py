"""`subsample_path`: precision as a function of the subsample's size."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from skaqua.core.errors import InfeasibleError, SingularDesignError, SolverError
from skaqua.core.options import require

_FIGURES = ("criterion_value", "efficiency_bound", "prediction_variance", "uniform_equivalent")


def _fit_one_size(subsampler: Any, X: Any, y: Any, size: Any) -> dict[str, Any]:
    """Return the path's row for one size."""
    try:
        fitted = clone(subsampler).set_params(n_samples=size).fit(X, y)
    except SolverError:  # It says nothing of this size, so it is no row of the path.
        raise
    except InfeasibleError as error:
        return _failure(size, "infeasible", error)
    except SingularDesignError as error:
        return _failure(size, "singular", error)
    except RuntimeError as error:
        return _failure(size, "not found", error)
    n_selected = fitted.n_samples_ if fitted.n_groups_ is None else fitted.n_groups_
    figures = {name: getattr(fitted, f"{name}_") for name in _FIGURES}
    return {"n_samples": n_selected, **figures, "status": fitted.status_, "message": ""}


def _failure(size: Any, status: str, error: Exception) -> dict[str, Any]:
    figures = dict.fromkeys(_FIGURES, np.nan)
    return {"n_samples": size, **figures, "status": status, "message": str(error)}


def subsample_path(
    subsampler: Any, X: Any, sizes: Iterable[Any], n_jobs: int | None = None, *, y: Any = None
) -> pd.DataFrame:
    """Fit a subsampler at several sizes, to answer "how many rows must I label?".

    Parameters
    ----------
    subsampler : OptimalSubsampler or OptimalSampler
        Is cloned for each size.
    X : table
    sizes : iterable of int or float
        Values for `n_samples`.
    n_jobs : int, optional
        Sizes to fit at once, through joblib.
    y : array-like or column name, optional
        As in `fit`.

    Returns
    -------
    DataFrame
        A row for each size, with n_samples, criterion_value, efficiency_bound,
        prediction_variance, uniform_equivalent, status and message. A size that fails has NaN
        figures, the status "infeasible", "singular" or "not found", and the reason as its message.

    Examples
    --------
    >>> from skaqua import OptimalSubsampler
    >>> X = np.linspace(-1, 1, 101)[:, None]
    >>> subsample_path(OptimalSubsampler(), X, [2, 200])[["uniform_equivalent", "status"]].round(1)
       uniform_equivalent      status
    0                 3.4     optimal
    1                 NaN  infeasible
    """
    size_list = list(sizes) if isinstance(sizes, Iterable) else []
    require(len(size_list) > 0, "sizes", "a list of at least one size", sizes)
    fits = (delayed(_fit_one_size)(subsampler, X, y, size) for size in size_list)
    return pd.DataFrame(Parallel(n_jobs)(fits))
