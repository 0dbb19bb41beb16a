"""The interface behind which lists of columns, formulas and transformers all stand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from skaqua.tables.features.columns import Coding, FeatureColumns
from skaqua.tables.features.decisions import Role
from skaqua.tables.io.table import Table

NO_FEATURES = (
    "No column of X is left to be a feature: by default, IDs, free text, y and the columns that a "
    "constraint names are not. Name the features with features=[...]."
)


class NoFeaturesError(ValueError):
    """No column of the table can serve as a feature."""


@dataclass(frozen=True)
class FitContext:
    """What a featurizer needs to know of the other parameters, as it is fitted."""

    reserved: frozenset[int]
    """The positions of the columns that other parameters name, y's among them."""
    target: frozenset[int]
    """The position of y, if it is a column. It is never a feature."""
    missing: str
    fit_intercept: bool
    has_baselines: bool
    """Whether one category of each column goes without a dummy."""
    parameter_limit: int
    y: Any = None
    """The values of y, for a supervised transformer."""
    seed: int = 0


class Featurizer(ABC):
    """Says which columns are the features of a table, and computes them if need be.

    The reader then types, checks and imputes those columns, whichever featurizer gave them.
    """

    role = Role.NAMED
    needs_rows = False
    """Whether it must see rows in memory, and not the names of the columns alone."""

    @abstractmethod
    def fit_transform(self, table: Table, context: FitContext) -> FeatureColumns:
        """Learn from a table, and return its features."""

    @abstractmethod
    def transform(self, table: Table, coding: Coding, missing: str) -> FeatureColumns:
        """Return the features of another table, given the coding of the fitted table's."""

    @abstractmethod
    def input_columns(self, coding: Coding) -> list[Hashable] | None:
        """Return the keys of the columns of X that it reads, or None if it is given them all."""

    @property
    def allows_intercept(self) -> bool:
        """Whether the model may have an intercept. A formula can forbid one."""
        return True

    @property
    def transformer(self) -> Any:
        """The fitted scikit-learn transformer, if there is one. It is not part of `to_state`."""
        return None

    def to_state(self) -> dict[str, Any]:
        """Return what it has learnt, as built-in types and arrays."""
        return {}
