"""`OptimalSampler`: the same selection, with the interface that imbalanced-learn expects."""

from typing import Any

from skaqua.estimators.base import BaseSubsampler
from skaqua.estimators.docs import with_shared_docs
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.opening import check_target


@with_shared_docs
class OptimalSampler(BaseSubsampler):
    """Select the most informative rows and their targets, in imbalanced-learn's Pipeline.

    That Pipeline resamples while it fits and passes every row on while it predicts. It rejects a
    step that also has `transform`, which is why this is a class of its own.

    {shared}

    Examples
    --------
    >>> OptimalSampler(2).fit_resample([[0], [1], [2], [3]], ["a", "b", "c", "d"])
    (array([[0],
           [3]]), ['a', 'd'])
    """

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """Return the optimal rows of X, and the same rows of y."""
        check_target(X, y, type(self).__name__)
        rows = self._fit(X, y).take(self.sample_indices_)
        return rows, None if y is None else take_rows(y, self.sample_indices_)
