"""What all criteria have in common: they say what they need, and prepare their own problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, fields, is_dataclass, replace
from enum import Enum
from typing import Any, Self

from sklearn.base import clone

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.in_hand import no_rows
from skaqua.criteria.preparation.inputs import Candidates, RegressionModel, Target
from skaqua.criteria.preparation.safeguards import Safeguard


class UseOfY(Enum):
    """What a criterion makes of y."""

    IGNORED = "ignored"
    OPTIONAL = "optional"
    REQUIRED = "required"
    """A row in which y is missing is then never selected."""
    LABELS_SO_FAR = "labels so far"
    """A row that has a y is in hand, and only the others are selected."""


@dataclass(frozen=True)
class Needs:
    """What must be known of a criterion before the table is read.

    Attributes
    ----------
    regressors : bool
        Whether the features are a linear model's regressors, with an intercept and baselines.
        Otherwise they are plain columns, with an indicator for every category.
    ridge : bool
        Whether that model may have a penalty.
    y : UseOfY
    """

    regressors: bool = False
    ridge: bool = False
    y: UseOfY = UseOfY.IGNORED

    @property
    def reads_y(self) -> bool:
        return self.y is not UseOfY.IGNORED

    @property
    def options(self) -> frozenset[str]:
        """The estimator's parameters about the model and about y that there is a use for."""
        options = set()
        if self.regressors:
            options |= {"fit_intercept", "family", "nominal_coef", "noise_variance"}
        if self.ridge:
            options |= {"alpha"}
        if self.reads_y:
            options |= {"target_type"}
        return frozenset(options)


class Goal:
    """A criterion on one table. It is an `InformationGoal` or a `LossGoal`."""


@dataclass(frozen=True)
class Preparation:
    """A criterion's problem on one table.

    Attributes
    ----------
    feasible_set : FeasibleSet
        Its rows carry the goal's regressors, if it has any.
    goal : Goal
    model : RegressionModel, optional
        The user's linear model, if the goal is stated in its terms.
    safeguards : tuple of Safeguard
        Further constraints, which yield to the user's own.
    fixed_rows : ndarray
        The ids of rows in hand that the goal is to see as a part of every design.
    remarks : callable
        Given the ids of the selected rows, it returns what a summary should say of them.
    """

    feasible_set: FeasibleSet
    goal: Goal
    model: RegressionModel | None = None
    safeguards: tuple[Safeguard, ...] = ()
    fixed_rows: Array = field(default_factory=no_rows)
    remarks: Callable[[Array], list[str]] = lambda ids: []


class BaseCriterion(ABC):
    """The base of information criteria and of losses."""

    @property
    @abstractmethod
    def needs(self) -> Needs:
        """How the table and y are to be read for it."""

    @abstractmethod
    def prepare(self, table: Candidates, target: Target | None) -> Preparation:
        """State its problem on a table. There is a target if y was given, and it reads y."""

    def check_y(self, is_given: bool) -> None:
        """Refuse to be fitted without y, or warn of that, if there is reason to."""
        if self.needs.y is UseOfY.REQUIRED and not is_given:
            raise ValueError(
                f"{type(self).__name__} needs y. Without one, use criterion='representative'."
            )

    def without_y(self) -> BaseCriterion:
        """Return the criterion by which rows are selected from a new table, which has no y."""
        return self

    @property
    def needs_weights(self) -> bool:
        """Whether a model must be given the selected rows' weights, or be biased."""
        return False

    @property
    def follows_weights(self) -> bool:
        """Whether it resembles, trains for or predicts over the population that X stands for."""
        return False

    @property
    def reference_table(self) -> Any:
        """Another table that the selection is to resemble, in the place of X."""
        return None

    @property
    def is_lower_better(self) -> bool:
        """Whether its value is a distance or an error."""
        return False

    @property
    def value_meaning(self) -> str:
        """What a summary says of its value, unless that is larger for a better selection."""
        return ""

    def encoded(self, encode: Callable[[Any], Array]) -> Self:
        """Return the criterion with any table that it holds turned into regressors."""
        return self

    def parameters(self) -> dict[str, Any]:
        """Return its parameters, and those of any estimator among them as `pilot__alpha`."""
        if is_dataclass(self):
            own = {each.name: getattr(self, each.name) for each in fields(self)}
        else:
            own = dict(vars(self))
        nested = {
            f"{name}__{inner}": value
            for name, estimator in own.items()
            if hasattr(estimator, "get_params") and not isinstance(estimator, type)
            for inner, value in estimator.get_params().items()
        }
        return own | nested

    def with_parameters(self, changes: dict[str, Any]) -> Self:
        """Return a copy with other parameters. An estimator among them is cloned to change it."""
        known = self.parameters()
        own: dict[str, Any] = {}
        # In this order, an estimator is replaced before its own parameters are set.
        for path in sorted(changes, key=len):
            name, _, inner = path.partition("__")
            current = own.get(name, known.get(name))
            if name.startswith("_") or name not in known or (inner and current is None):
                raise ValueError(f"The criterion {self!r} has no parameter {path!r}.")
            value = changes[path]
            own[name] = clone(current).set_params(**{inner: value}) if inner else value
        if is_dataclass(self):
            return replace(self, **own)
        changed = copy(self)
        vars(changed).update(own)
        return changed
