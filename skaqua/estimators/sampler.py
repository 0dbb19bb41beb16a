"""`OptimalSampler`: the same selection, with the interface that imbalanced-learn expects."""

from typing import Any, ClassVar

from skaqua.criteria import as_criterion
from skaqua.estimators.base import BaseSubsampler
from skaqua.estimators.presentation.docs import with_shared_docs
from skaqua.tables.io.opening import as_source, check_lazy_length, check_target, take_targets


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

    __metadata_request__fit_resample: ClassVar[dict[str, bool]] = {"sample_weight": False}

    def get_metadata_routing(self) -> Any:
        """Request for `fit_resample` the weights that `set_fit_request` asks for."""
        routing = super().get_metadata_routing()
        alias = routing.fit.requests.get("sample_weight")
        # scikit-learn knows that method only once imbalanced-learn has been imported.
        if alias and hasattr(routing, "fit_resample"):
            routing.fit_resample.add_request(param="sample_weight", alias=alias)
        return routing

    def fit_resample(self, X: Any, y: Any = None, sample_weight: Any = None) -> tuple[Any, Any]:
        """Return the optimal rows of X, and the same rows of y, which may be a column's name."""
        if as_criterion(self.criterion).needs_weights:
            raise ValueError(
                f"With criterion={self.criterion!r}, a model needs the selected rows' weights, "
                "which fit_resample cannot pass on. Use SubsampledEstimator."
            )
        check_target(X, y)
        self._fit_for_training(X, y, sample_weight)
        check_lazy_length(y, "y", self._state["n_rows"])
        rows = as_source(X).take(self.sample_indices_)
        return rows, take_targets(rows, y, self.sample_indices_)
