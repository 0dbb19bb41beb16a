"""What all criteria have in common: they say what they read, and become a goal on a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

from skaqua.core.arrays import Array
from skaqua.criteria.inputs import TableInputs


class Goal:
    """A criterion on one table. It is an `InformationGoal` or a `LossGoal`."""


class BaseCriterion(ABC):
    """The base of information criteria and of losses."""

    @property
    @abstractmethod
    def reads(self) -> frozenset[str]:
        """What it is given: "regressors" or "columns", and "y" if it has a use for that."""

    @abstractmethod
    def goal(self, inputs: TableInputs) -> Goal:
        """Return the goal on a table."""

    @property
    def model_options(self) -> frozenset[str]:
        """The estimator's parameters about the model and about y that it has a use for."""
        options = set()
        if "regressors" in self.reads:
            options |= {"fit_intercept", "family", "nominal_coef", "noise_variance"}
        if "y" in self.reads:
            options |= {"target_type"}
        return frozenset(options)

    def check_y(self, is_given: bool) -> None:
        """Refuse to be fitted without y, or warn of that, if there is reason to."""
        if self.requires_y and not is_given:
            raise ValueError(
                f"{type(self).__name__} needs y. Without one, use criterion='representative'."
            )

    @property
    def requires_y(self) -> bool:
        """Whether it cannot do without y. A row in which y is missing is then never selected."""
        return False

    def without_y(self) -> BaseCriterion:
        """Return the criterion by which rows are selected from a new table, which has no y."""
        return self

    @property
    def needs_weights(self) -> bool:
        """Whether a model must be given the selected rows' weights, or be biased."""
        return False

    @property
    def reference_table(self) -> Any:
        """Another table that it is given, read as the columns of X are."""
        return None

    @property
    def value_meaning(self) -> str:
        """What a summary says of its value, unless that is larger for a better selection."""
        return ""

    def encoded(self, encode: Callable[[Any], Array]) -> Self:
        """Return the criterion with any table that it holds turned into regressors."""
        return self

    def parameters(self) -> dict[str, Any]:
        """Return the parameters that it was built with."""
        if is_dataclass(self):
            return {field.name: getattr(self, field.name) for field in fields(self)}
        return dict(vars(self))

    def with_parameters(self, changes: dict[str, Any]) -> Self:
        """Return a copy with other parameters."""
        for name in changes:
            if name.startswith("_") or name not in self.parameters():
                raise ValueError(f"The criterion {self!r} has no parameter {name!r}.")
        if is_dataclass(self):
            return replace(self, **changes)
        changed = copy(self)
        vars(changed).update(changes)
        return changed
