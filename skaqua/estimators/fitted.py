"""Applying what a subsampler has fitted to a table: the fitted one again, or any other."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn
from skaqua.estimators.selecting import Request, select
from skaqua.tables.features.columns import coding_from_state
from skaqua.tables.features.factory import restore_featurizer
from skaqua.tables.io.opening import as_source, labelled_rows, marked_rows, target_columns
from skaqua.tables.io.table import Table
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.reader import read_dataset
from skaqua.tables.reading.settings import Settings
from skaqua.tables.reading.sketch import is_alike


class Fitted:
    """A subsampler's stored state, brought back to life for one call. It changes no attribute.

    Attributes
    ----------
    request : Request
        The one that `fit` had. Only `n_jobs` and `verbose`, which change no result, are today's.
    """

    def __init__(self, subsampler: Any, sample_weight: Any = None) -> None:
        check_is_fitted(subsampler)
        self._subsampler = subsampler
        self._state = subsampler._state
        params = self._state["params"]
        how_to_run = {"n_jobs": subsampler.n_jobs, "verbose": subsampler.verbose}
        weights = self._state["weights_name"] if sample_weight is None else sample_weight
        self.request = Request.of(params | how_to_run, self._state["seed"], sample_weight=weights)
        self._coding = coding_from_state(self._state["columns"])
        self._featurizer = restore_featurizer(
            params["features"], self._state["featurizer"], subsampler.feature_transformer_
        )

    def feature_columns(self) -> list[Hashable] | None:
        """Return the keys of the columns that the features are made from, or None for all of X."""
        return self._featurizer.input_columns(self._coding)

    def read(self, X: Any, y: Any = None) -> Dataset:
        """Read a table with the fitted featurizer and coding."""
        subsampler = self._subsampler
        source = as_source(X, subsampler.n_jobs)
        by_name = source.header.names is not None and hasattr(subsampler, "feature_names_in_")
        if not by_name and source.header.n_columns != subsampler.n_features_in_:
            raise ValueError(
                f"X has {source.header.n_columns} features, but {type(subsampler).__name__} is "
                f"expecting {subsampler.n_features_in_} features as input."
            )
        settings = self.request.settings
        if settings.labelled is not None:
            settings = self._with_labels(settings, source.header, y)
        return read_dataset(source, settings, self._coding, self._featurizer)

    def is_fitted_table(self, data: Dataset) -> bool:
        """Tell whether a table that has been read is the one that `fit` was given."""
        if data.summary.fingerprint == self._state["fingerprint"]:
            return True
        is_as_long = data.summary.n_rows == self._state["n_rows"]
        return is_as_long and is_alike(self._state["sketch"], data)

    def selection(self, data: Dataset) -> Array:
        """Return the positions of a table's optimal rows, which are stored for the fitted one."""
        if self.is_fitted_table(data):
            return self._subsampler.sample_indices_
        y = self._column_of_labels(data)
        return select(data, y, self.request_on(data, y)).solution.ids

    def optimal_rows(self, X: Any) -> Any:
        """Return the optimal rows of any table."""
        data = self.read(X)
        return data.source.take(self.selection(data))

    def read_with_selection(self, X: Any) -> tuple[Dataset, Array]:
        """Return a table as it was to choose from, and the positions of its optimal rows."""
        data = self.read(X)
        selected = self.selection(data)
        if not self.is_fitted_table(data):
            # Selecting has trimmed the table that it was given, which must not be trimmed twice.
            return self.read(X), selected
        if len(self._state["unusable"]):
            data = data.without(self._mask_of(self._state["unusable"]))
        return data, selected

    def request_on(self, data: Dataset, y: Any) -> Request:
        """Check that the fitted request applies to a table, and return it as it does there."""
        for named in data.settings.constraints:
            if named.constraint.is_positional and not self.is_fitted_table(data):
                raise ValueError(
                    f"{named.parameter} is a LinearConstraint on the rows of the fitted table, "
                    "and this is another table. Fit again, or state it with Total on a column."
                )
        shortage = data.describe_row_shortage()
        if shortage is not None:
            warn(shortage)
        request = self.request
        lacks_weights = self._state["used_weights"] and request.settings.weights is None
        if lacks_weights and request.follows_weights:
            warn(
                "fit used sample_weight, but this call has none, so all rows count alike. Pass it "
                "where you can, or keep it as a column of X and give its name to fit."
            )
        if self._subsampler.nominal_coef_ is not None:
            # A new category is taken to act as the baseline does.
            coefficients = np.zeros(data.encoding.width)
            coefficients[data.encoding.places(self._coding)] = self._subsampler.nominal_coef_
            request = replace(request, nominal_coef=coefficients)
        if y is None:
            request = replace(request, criterion=request.criterion.without_y())
        return request

    def y_to_score_with(self, header: Table, y: Any, method: str) -> Any:
        """Return the given y, or else the column that `fit` was given by name."""
        for name in target_columns(y):
            header.locate(name, "y")
            if name in (self.feature_columns() or ()):
                raise ValueError(
                    f"y is {shown(name)}, which was a feature in fit. Fit again with that y."
                )
        if y is not None or not self._state["used_y"]:
            return y
        name = self._column_of_y(header)
        if name is None:
            warn(
                f"fit used y, but {method} has none, so it scores the features alone. Pass y to "
                "get a value that can be compared with criterion_value_."
            )
        return name

    def _column_of_y(self, header: Table) -> Hashable | None:
        name = self._state["y_name"]
        return name if name in (header.names or ()) else None

    def _mask_of(self, positions: Array) -> Array:
        return np.isin(np.arange(self._state["n_rows"]), positions)

    def _with_labels(self, settings: Settings, header: Table, y: Any) -> Settings:
        """Mark the labelled rows by y, by the column that was y, or else as they were in `fit`."""
        y = self._column_of_y(header) if y is None else y
        if y is None and header.n_rows == self._state["n_rows"]:
            return replace(settings, labelled=marked_rows(self._mask_of(self._state["labelled"])))
        return replace(settings, labelled=labelled_rows(y), target=tuple(target_columns(y)))

    def _column_of_labels(self, data: Dataset) -> Hashable | None:
        """Name another table's column of the labels so far, for a criterion that reads those."""
        if data.settings.labelled is None:
            return None
        name = self._column_of_y(data.source.header)
        if name is None and len(self._state["labelled"]):
            raise ValueError(
                "This is not the fitted table, so its labelled rows are not known. Call "
                "fit_transform with its y, or keep y as a column of X and give its name to fit."
            )
        return name
