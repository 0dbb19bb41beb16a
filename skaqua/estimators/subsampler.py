"""`OptimalSubsampler`: the transformer."""

from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skaqua.core.numerics.arrays import Array
from skaqua.core.options import require
from skaqua.core.warning import warn
from skaqua.criteria import as_criterion
from skaqua.criteria.base import UseOfY
from skaqua.estimators.base import BaseSubsampler
from skaqua.estimators.fitted import Fitted
from skaqua.estimators.presentation.docs import with_shared_docs
from skaqua.tables.io.containers import convert
from skaqua.tables.io.opening import target_columns

_CONTAINERS = ("default", "pandas", "polars")


# scikit-learn's own output wrapper assumes one output row for each input row, so it is off.
@with_shared_docs
class OptimalSubsampler(TransformerMixin, BaseSubsampler, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Select the most informative rows of a table under constraints, with a proved bound.

    Rows come back in the container they came in, with every column, dtype and index label. X may
    be a pandas, Polars, Arrow or Dask table, a NumPy or Dask array or a sparse matrix.

    {shared}

    See Also
    --------
    SubsampledEstimator : Fits a model to the selected rows and their targets.
    OptimalSampler : The same selection, for imbalanced-learn's Pipeline.

    Examples
    --------
    >>> import pandas as pd
    >>> plots = pd.DataFrame({"dose": [0, 1, 2, 3, 4, 5], "cost": [1, 1, 1, 1, 2, 9]})
    >>> OptimalSubsampler(2, cost="cost", budget=5).fit_transform(plots)
       dose  cost
    0     0     1
    4     4     2
    """

    _container: str | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._container)

    def transform(self, X: Any) -> Any:
        """Return the optimal rows of X.

        For the fitted table, these are the stored ones. Any other table is solved afresh, with the
        fitted encoding and, since there is no y, on its features alone.
        """
        return self._as_output(Fitted(self).optimal_rows(X))

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit to X and return its optimal rows. The arguments are those of `fit`."""
        is_labelling = as_criterion(self.criterion).needs.y is UseOfY.LABELS_SO_FAR
        if y is not None and not target_columns(y) and not is_labelling:
            warn(
                "OptimalSubsampler drops rows of X, but y is not subsampled. To fit a model to the "
                "selected rows, use SubsampledEstimator, or OptimalSampler in imbalanced-learn's "
                "Pipeline."
            )
        source = self._fit(X, y, sample_weight)
        return self._as_output(source.take(self.sample_indices_))

    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the container of the rows: "default" (that of X), "pandas" or "polars"."""
        if transform is not None:
            require(transform in _CONTAINERS, "transform", f"one of {_CONTAINERS}", transform)
            self._container = transform
        return self

    def _as_output(self, rows: Any) -> Any:
        container = self._container or get_config()["transform_output"]
        return convert(rows, container, self.get_feature_names_out())

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns, which are those that came in."""
        check_is_fitted(self)
        known = getattr(self, "feature_names_in_", None)
        if input_features is None and known is None:
            return np.array([f"x{j}" for j in range(self.n_features_in_)], dtype=object)
        if input_features is None:
            return np.array(known, dtype=object)
        if known is not None and not np.array_equal(input_features, known):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(input_features) != self.n_features_in_:
            raise ValueError(f"input_features should have length equal to {self.n_features_in_}.")
        return np.array(input_features, dtype=object)
