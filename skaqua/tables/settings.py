"""The parameters that say which selections are allowed and what the model is, checked once."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.errors import MAX_COLUMNS, MAX_PARAMETERS
from skaqua.core.options import is_integer, is_number, require
from skaqua.tables.constraints.base import check_column
from skaqua.tables.constraints.parameters import NamedConstraint
from skaqua.tables.io.table import Table, as_keys

MISSING = ("error", "exclude", "impute")
FAMILIES = ("gaussian", "binomial", "poisson")


@dataclass(frozen=True)
class Settings:
    n_samples: Any = "auto"
    features: Any = None
    fit_intercept: bool = True
    constraints: tuple[NamedConstraint, ...] = ()
    missing: str = "error"
    trim: float = 0.0
    family: str = "gaussian"
    noise_variance: Hashable | None = None
    groups: Any = None
    alpha: Any = 0.0
    replicates: int = 1
    """How often a row may be selected."""
    target: tuple[Hashable, ...] = ()
    """The column of X that is y, if y is given by name."""
    reads: frozenset[str] = frozenset({"regressors"})
    """What the criterion reads. As "columns", the features have no intercept and no baselines."""

    def __post_init__(self) -> None:
        size = self.n_samples
        valid = (
            size >= 1 if is_integer(size) else 0 < size <= 1 if is_number(size) else size == "auto"
        )
        require(
            valid, "n_samples", "'auto', an integer of 1 or more, or a fraction in (0, 1]", size
        )
        valid = isinstance(self.fit_intercept, bool | np.bool_)
        require(valid, "fit_intercept", "True or False", self.fit_intercept)
        require(self.missing in MISSING, "missing", f"one of {MISSING}", self.missing)
        for key in self.group_keys:
            check_column(key, "groups")
        valid = self.groups is None or (
            self.group_keys
            and np.ndim(self.groups) <= 1
            and isinstance(self.groups, Hashable | list)
        )
        require(valid, "groups", "the name of a column of X, or a list of names", self.groups)
        require(is_number(self.trim) and 0 <= self.trim < 1, "trim", "in [0, 1)", self.trim)
        require(self.family in FAMILIES, "family", f"one of {FAMILIES}", self.family)

        valid = 0 <= self.alpha < np.inf if is_number(self.alpha) else self.alpha == "auto"
        require(valid, "alpha", "'auto' or a finite number, 0 or more", self.alpha)

    @property
    def needs_rank(self) -> bool:
        """Whether the rows alone must determine every parameter, beside a baseline for labels."""
        return "regressors" in self.reads and not self.alpha

    @property
    def parameter_limit(self) -> int:
        return MAX_PARAMETERS if self.needs_rank else MAX_COLUMNS

    @property
    def has_intercept(self) -> bool:
        return self.fit_intercept and "regressors" in self.reads

    @property
    def group_keys(self) -> list[Hashable]:
        return [] if self.groups is None else as_keys(self.groups)

    def named_columns(self) -> list[tuple[Hashable, str]]:
        """Return the columns that are no features by default, and the parameter that names each."""
        keys = [(k, each.parameter) for each in self.constraints for k in each.constraint.reads()]
        keys += [] if self.noise_variance is None else [(self.noise_variance, "noise_variance")]
        return (
            keys
            + [(key, "groups") for key in self.group_keys]
            + [(key, "y") for key in self.target]
        )

    def reserved(self, table: Table) -> frozenset[int]:
        """Return the positions of those columns."""
        return frozenset(table.locate_all(self.named_columns()))
