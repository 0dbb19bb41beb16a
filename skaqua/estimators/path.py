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
_FAILURES = {
    InfeasibleError: "infeasible",
    SingularDesignError: "singular",
    RuntimeError: "not found",
}


def _row(subsampler: Any, X: Any, y: Any, size: Any) -> dict[str, Any]:
    try:
        fitted = clone(subsampler).set_params(n_samples=size).fit(X, y)
    except SolverError:
        raise
    except (InfeasibleError, SingularDesignError, RuntimeError) as error:
        status = next(name for kind, name in _FAILURES.items() if isinstance(error, kind))
        figures = dict.fromkeys(_FIGURES, np.nan)
        return {"n_samples": size, **figures, "status": status, "message": str(error)}
    figures = {name: getattr(fitted, f"{name}_") for name in _FIGURES}
    return {
        "n_samples": fitted.n_groups_ or fitted.n_samples_,
        **figures,
        "status": fitted.status_,
        "message": "",
    }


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
    y : array-like, optional
        For criterion="representative", or a GLM's pilot fit.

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
    listed = list(sizes) if isinstance(sizes, Iterable) else []
    require(listed, "sizes", "a list of at least one size", sizes)
    return pd.DataFrame(Parallel(n_jobs)(delayed(_row)(subsampler, X, y, size) for size in listed))
