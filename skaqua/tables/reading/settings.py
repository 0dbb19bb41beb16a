"""The parameters that say which selections are allowed and what the model is, checked once."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skaqua.core.errors import MAX_COLUMNS, MAX_PARAMETERS
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_number, require
from skaqua.tables.constraints.base import Constraint, check_column
from skaqua.tables.constraints.parameters import NamedConstraint
from skaqua.tables.constraints.size import is_size
from skaqua.tables.io.table import Table, as_keys
from skaqua.tables.reading.weights import Weights

MISSING = ("error", "exclude", "impute")
FAMILIES = ("gaussian", "binomial", "poisson")


@dataclass(frozen=True)
class Settings:
    """How a table is read and selected from. `OptimalSubsampler` documents most of the fields."""

    n_samples: Any = "auto"
    features: Any = None
    fit_intercept: bool = True
    constraints: tuple[NamedConstraint, ...] = ()
    missing: str = "error"
    trim: float = 0.0
    family: str = "gaussian"
    noise_variance: Hashable | None = None
    groups: Any = None
    existing: Hashable | None = None
    labelled: Callable[[Table], Array] | None = None
    """Gives a mask of a partition's rows that have a label, if those are in hand too."""
    weights: Weights | None = None
    alpha: Any = 0.0
    replicates: int = 1
    """How often a row may be selected."""
    target: tuple[Hashable, ...] = ()
    """The column of X that is y, if y is given by name."""
    set_aside: tuple[Hashable, ...] = ()
    """Columns that are no features by default, and that the caller reads as groups itself."""
    as_regressors: bool = True
    """If not, the features are plain columns, with no intercept and no baselines."""

    def __post_init__(self) -> None:
        expected = "'auto', an integer of 1 or more, or a fraction in (0, 1]"
        require(is_size(self.n_samples), "n_samples", expected, self.n_samples)

        is_bool = isinstance(self.fit_intercept, bool | np.bool_)
        require(is_bool, "fit_intercept", "True or False", self.fit_intercept)

        require(self.missing in MISSING, "missing", f"one of {MISSING}", self.missing)
        self._check_groups()
        if self.existing is not None:
            check_column(self.existing, "existing")
        require(is_number(self.trim) and 0 <= self.trim < 1, "trim", "in [0, 1)", self.trim)
        require(self.family in FAMILIES, "family", f"one of {FAMILIES}", self.family)

        is_penalty = 0 <= self.alpha < np.inf if is_number(self.alpha) else self.alpha == "auto"
        require(is_penalty, "alpha", "'auto' or a finite number, 0 or more", self.alpha)

    def _check_groups(self) -> None:
        if self.groups is None:
            return
        for key in self.group_keys:
            check_column(key, "groups")
        is_names = np.ndim(self.groups) <= 1 and isinstance(self.groups, Hashable | list)
        expected = "the name of a column of X, or a list of names"
        require(is_names and len(self.group_keys) > 0, "groups", expected, self.groups)

    @property
    def needs_rank(self) -> bool:
        """Whether the rows alone must determine every parameter, so that dummies need baselines."""
        return self.as_regressors and not self.alpha

    @property
    def parameter_limit(self) -> int:
        return MAX_PARAMETERS if self.needs_rank else MAX_COLUMNS

    @property
    def has_intercept(self) -> bool:
        return self.fit_intercept and self.as_regressors

    @property
    def group_keys(self) -> list[Hashable]:
        return [] if self.groups is None else as_keys(self.groups)

    def with_constraint(self, position: int, constraint: Constraint) -> Self:
        """Return the settings with one constraint replaced."""
        constraints = list(self.constraints)
        constraints[position] = constraints[position]._replace(constraint=constraint)
        return replace(self, constraints=tuple(constraints))

    def for_features_alone(self) -> Self:
        """Return the settings for another table, which has the features and no other columns."""
        return replace(
            self,
            constraints=(),
            noise_variance=None,
            trim=0.0,
            groups=None,
            existing=None,
            labelled=None,
            weights=None,
            target=(),
            set_aside=(),
        )

    def named_columns(self) -> list[tuple[Hashable, str]]:
        """Return the columns that are no features by default, and the parameter that names each."""
        columns: list[tuple[Hashable, str]] = []
        for named in self.constraints:
            columns += [(key, named.parameter) for key in named.constraint.reads()]
        if self.noise_variance is not None:
            columns.append((self.noise_variance, "noise_variance"))
        if self.existing is not None:
            columns.append((self.existing, "existing"))
        if self.weights is not None and self.weights.column is not None:
            columns.append((self.weights.column, "sample_weight"))
        columns += [(key, "groups") for key in (*self.group_keys, *self.set_aside)]
        columns += [(key, "y") for key in self.target]
        return columns

    def reserved(self, table: Table) -> frozenset[int]:
        """Return the positions of those columns."""
        return frozenset(table.locate_all(self.named_columns()))
