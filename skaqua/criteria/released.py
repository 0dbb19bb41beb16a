"""All that keeps programs working which used or overrode the criteria's earlier members.

Nothing else in the package knows those members. This module puts them back on the public classes,
and `upgrade` translates a subclass that overrides one into today's.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Whitening
from skaqua.core.options import METHODS
from skaqua.core.problem.points import Points
from skaqua.criteria.algebra.objectives import Objective
from skaqua.criteria.base import BaseCriterion, Needs, UseOfY
from skaqua.criteria.i_optimal import IOptimal
from skaqua.criteria.information import Criterion
from skaqua.criteria.kiefer import Kiefer
from skaqua.criteria.losses.on_a_pool import PoolLoss
from skaqua.criteria.losses.on_a_table import BoundedLoss, Loss, LossInputs, TableLoss
from skaqua.criteria.representative import Representative
from skaqua.criteria.robust import Robust

# Programs may test any criterion with isinstance(criterion, Criterion).
Criterion.register(Loss)  # type: ignore[type-abstract]


# Subclasses that override an earlier member.


def _overrides(cls: type, *names: str) -> bool:
    """Tell whether a user's class, and not one of ours, defines any of these members."""
    users = [each for each in cls.__mro__ if not each.__module__.startswith("skaqua.")]
    return any(name in vars(each) for each in users for name in names)


class _SaysWhatItReads:
    """Translates the members by which a criterion used to state its needs."""

    members = ("reads", "reads_target", "requires_y", "model_options")

    @property
    def needs(self: Any) -> Needs:
        reads_y = self.reads_target if _overrides(type(self), "reads_target") else "y" in self.reads
        use = UseOfY.REQUIRED if self.requires_y else UseOfY.OPTIONAL
        return Needs(
            regressors="regressors" in self.reads,
            ridge="alpha" in self.model_options,
            y=use if reads_y else UseOfY.IGNORED,
        )


class _Widens:
    """Translates the earlier name of `full_value`."""

    members = ("widened",)

    def full_value(self: Any, value: float, kept: int, m: int, alpha: float) -> float:
        return self.widened(value, kept, m, alpha)


class _BuildsALoss:
    """Lets `loss` return any object with the five members that a loss used to have."""

    members = ("loss",)

    def loss(self, inputs: LossInputs) -> TableLoss:
        built = super().loss(inputs)  # type: ignore[misc]
        return built if isinstance(built, TableLoss) else _FiveMembers(built)


class _FiveMembers(TableLoss):
    """Gives a user's object the defaults of `TableLoss`."""

    def __init__(self, built: Any) -> None:
        self._built = built
        self.pool_size = built.pool_size
        self.is_quadratic = built.is_quadratic

    def on(self, points: Points) -> PoolLoss:
        return self._built.on(points)

    def value(self, loss: float) -> float:
        return self._built.value(loss)

    def uniform_size(self, loss: float) -> float:
        return self._built.uniform_size(loss)


@cache
def _translated(cls: type) -> type:
    """Return the class with a translator before it for each kind of member that it overrides."""
    kinds: list[Any] = [_SaysWhatItReads, _Widens, _BuildsALoss]
    translators = [kind for kind in kinds if _overrides(cls, *kind.members)]
    if not translators or issubclass(cls, tuple(translators)):
        return cls
    names = {"__qualname__": cls.__qualname__, "__module__": __name__}
    return type(cls.__name__, (*translators, cls), names)


def _as_instance_of(cls: type, criterion: Any) -> Any:
    """Copy a criterion's attributes into a new instance of a subclass, even if it is frozen."""
    instance: Any = object.__new__(cls)
    for name in [*vars(criterion), *getattr(criterion, "__dataclass_fields__", ())]:
        object.__setattr__(instance, name, getattr(criterion, name))
    return instance


@dataclass(frozen=True, repr=False)
class _NotConcave(Loss):
    """A `Criterion` with `is_concave = False`, `fits_model = False` and a `loss`."""

    criterion: Any

    def __repr__(self) -> str:
        return repr(self.criterion)

    @property
    def needs(self) -> Needs:
        use = UseOfY.OPTIONAL if self.criterion.reads_target else UseOfY.IGNORED
        return Needs(regressors=self.criterion.fits_model, y=use)

    def loss(self, inputs: LossInputs) -> TableLoss:
        return self.criterion.loss(inputs)


class _NotConcaveOnAModel(_NotConcave, BoundedLoss):
    """The same with `fits_model = True`, whose `objective` bounds it."""

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        return self.criterion.objective(whitening, moments)

    def bounding(self, points: Points, forward: Array) -> Points:
        return self.criterion.bounding(points, forward)


def upgrade(criterion: Any) -> BaseCriterion:
    """Return a criterion that has today's members. One that has them is returned as it is."""
    cls: Any = type(criterion)
    if _translated(cls) is not cls:
        criterion = _as_instance_of(_translated(cls), criterion)
    if isinstance(criterion, Loss) or criterion.is_concave:
        return criterion
    if not _overrides(cls, "loss"):
        raise TypeError(f"{cls.__name__} is not concave, so it must define loss.")
    return _NotConcaveOnAModel(criterion) if criterion.fits_model else _NotConcave(criterion)


class _PlainObjective:
    """A user's objective that offers none of the short cuts which the searches now ask for."""

    exchange_formula = None
    cone_program = None
    tangent_function = None
    kernel_cost = 1

    def __init__(self, objective: Any) -> None:
        self.margin = objective.margin
        self.value = objective.value
        self.expand = objective.expand
        self.efficiency = objective.efficiency


def upgrade_objective(objective: Any) -> Objective:
    """Return an objective with every member that the searches use."""
    return objective if hasattr(objective, "exchange_formula") else _PlainObjective(objective)


# The earlier members themselves.


def _add_to(cls: type) -> Callable[[type], None]:
    """Move the members of the decorated class to one of the public classes."""

    def add(members: type) -> None:
        for name, member in vars(members).items():
            if not name.startswith("__") or name == "__init_subclass__":
                setattr(cls, name, member)

    return add


def _own_needs(criterion: Any) -> Needs:
    """Return a criterion's needs as they were before any translation."""
    if isinstance(criterion, _SaysWhatItReads):
        return super(_SaysWhatItReads, criterion).needs  # type: ignore[misc]
    return criterion.needs


@_add_to(BaseCriterion)
class _OfEveryCriterion:
    is_concave = True
    refuses_idle_options = False
    methods = METHODS

    @property
    def fits_model(self) -> bool:
        return _own_needs(self).regressors

    @property
    def reads(self) -> frozenset[str]:
        needs = _own_needs(self)
        features = {"regressors" if needs.regressors else "columns"}
        return frozenset(features | {"y"} if needs.reads_y else features)

    @property
    def reads_target(self) -> bool:
        return "y" in self.reads

    @property
    def requires_y(self) -> bool:
        return _own_needs(self).y is UseOfY.REQUIRED

    @property
    def model_options(self) -> frozenset[str]:
        return _own_needs(self).options

    def widened(self, value: float, kept: int, m: int, alpha: float) -> float:
        raise NotImplementedError

    def bounding(self, points: Points, forward: Array) -> Points:
        return points

    def loss(self, inputs: LossInputs) -> TableLoss:
        raise NotImplementedError(f"{type(self).__name__} is not concave, so it must define loss.")

    def require_concave(self, function: str) -> None:
        if not self.is_concave:
            raise ValueError(f"{function} needs a concave criterion, and {self!r} is not one.")


@_add_to(Kiefer)
class _OfKiefer:
    widened = Kiefer.full_value


@_add_to(IOptimal)
class _OfIOptimal:
    widened = IOptimal.full_value


@_add_to(Loss)
class _OfLosses:
    is_concave = False
    merges_copies = False
    can_be_reduced = False
    points = None
    value = Criterion.value


@_add_to(Robust)
class _OfRobust:
    methods = ("auto", "exchange")


@_add_to(Representative)
class _OfRepresentative:
    refuses_idle_options = True
    methods = ("auto",)

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        return Kiefer().objective(whitening, moments)

    def __init_subclass__(cls) -> None:
        """Let a subclass's own fields come second, as they did before there was a `reference`."""
        annotations = vars(cls).get("__annotations__", {})
        if annotations and "reference" not in annotations:
            annotations["reference"] = Any
            cls.reference = field(default=None, repr=False, hash=False, kw_only=True)  # type: ignore[attr-defined]
