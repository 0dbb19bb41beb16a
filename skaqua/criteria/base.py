"""The optimality criteria that users choose from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from skaqua.core.arrays import Array, is_singular, square_root
from skaqua.core.messages import shown
from skaqua.core.options import METHODS, is_number, require
from skaqua.core.points import Points
from skaqua.core.whitening import Whitening
from skaqua.criteria.energy import EnergyLoss
from skaqua.criteria.losses import Loss, LossInputs
from skaqua.criteria.misfit import RobustLoss, noise_variances
from skaqua.criteria.objectives import KieferObjective, NumericObjective, Objective
from skaqua.criteria.placement import TARGET_SCALE

MAX_CUSTOM_PARAMETERS = 20
"""A numerical expansion takes about m⁴/4 calls of the user's function."""

REGULARISATION = 1e-6
"""Share of the candidates' own moment matrix that is added to a singular one."""


def as_information_matrix(matrix: Any, m: int, name: str) -> Array:
    """Check that a user's matrix is m×m, symmetric and positive semidefinite."""
    M = np.array(matrix, dtype=float)
    if M.shape != (m, m):
        raise ValueError(f"{name} must have shape ({m}, {m}), like the model, not {M.shape}.")
    if not np.isfinite(M).all():
        raise ValueError(f"{name} holds NaN or inf.")
    scale = np.sqrt(np.abs(np.diag(M)))
    scale[scale == 0] = 1.0
    scaled = M / np.outer(scale, scale)
    if not np.allclose(scaled, scaled.T, atol=1e-8) or np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise ValueError(f"{name} must be symmetric and positive semidefinite.")
    return (M + M.T) / 2


class Criterion:
    """The base of all criteria. A subclass that defines `value` is a concave criterion.

    One that is not concave in M sets `is_concave` to False and defines `loss`. Its `objective`,
    on the rows that `bounding` gives, must then be at least the value of every design.
    """

    is_concave: ClassVar[bool] = True
    merges_copies: ClassVar[bool] = True
    """Whether equal rows may become one integer variable."""
    fits_model: ClassVar[bool] = True
    """If not, its loss gets the columns themselves, no rank is needed and no bound is proved."""
    refuses_idle_options: ClassVar[bool] = False
    """Whether an option that its search has no use for is an error, and not a warning."""
    methods: ClassVar[tuple[str, ...]] = METHODS
    """The methods that it can be asked for."""

    def value(self, M: Array) -> float:
        """Return a smooth, concave, increasing function of M, which is to be maximised."""
        raise NotImplementedError(f"{type(self).__name__} must define value(M).")

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        """Carry the criterion into whitened coordinates, where the mean of ffᵀ is `moments`."""
        if whitening.rank > MAX_CUSTOM_PARAMETERS:
            raise ValueError(
                f"A custom criterion is limited to {MAX_CUSTOM_PARAMETERS} parameters, and this "
                f"model has {whitening.rank}. Use Kiefer(p) or IOptimal, or fewer features."
            )
        return NumericObjective(lambda M: self.value(whitening.restore_information(M)))

    @property
    def reads_target(self) -> bool:
        """Whether it uses y."""
        return False

    def encoded(self, encode: Callable[[Any], Array]) -> Criterion:
        """Return the criterion with any table that it holds turned into regressors."""
        return self

    @property
    def can_be_reduced(self) -> bool:
        """Whether it defines `widened`, and holds nothing in the model's terms but `points`."""
        return False

    @property
    def points(self) -> Array | None:
        """The regressors that it holds, once it is encoded."""
        return None

    def widened(self, value: float, kept: int, m: int, alpha: float) -> float:
        """Return the value over m parameters, of which all but `kept` have only the penalty."""
        raise NotImplementedError

    def bounding(self, points: Points, forward: Array) -> Points:
        """Return the points on which `objective` bounds the criterion. `forward` whitens them."""
        return points

    def loss(self, inputs: LossInputs) -> Loss:
        """Build the loss for one table."""
        raise NotImplementedError(f"{type(self).__name__} is not concave, so it must define loss.")

    def require_concave(self, function: str) -> None:
        """Refuse a function that moves weights or points by fractions."""
        if not self.is_concave:
            raise ValueError(
                f"{function} needs a concave criterion, but {self!r} is defined for whole trials "
                "at listed candidates only. Use exact_design."
            )

    def _changed(self: Any, changes: dict[str, Any]) -> Criterion:
        """Return a copy with other parameters."""
        if unknown := [name for name in changes if name not in vars(self)]:
            raise ValueError(f"The criterion {self!r} has no parameter {unknown[0]!r}.")
        return replace(self, **changes)


@dataclass(frozen=True)
class Kiefer(Criterion):
    """Kiefer's criterion Φp⁺(M) = (tr(M⁻ᵖ) / m)^(−1/p), and det(M)^(1/m) for p = 0.

    Parameters
    ----------
    p : int, default=0
        0 is D-optimality and 1 is A-optimality. A larger p gives more weight to the direction
        that is estimated worst.
    """

    p: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.p, bool) or not isinstance(self.p, Integral) or self.p < 0:
            raise ValueError(f"Kiefer's p must be an integer, 0 or more, not {self.p!r}.")

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        return KieferObjective(int(self.p), whitening.coefficients(), whitening.log_volume())

    @property
    def can_be_reduced(self) -> bool:
        return True

    def widened(self, value: float, kept: int, m: int, alpha: float) -> float:
        if not 0 < value < np.inf:
            return value
        logs, shares = np.log([value, alpha]), np.array([kept, m - kept]) / m
        return float(
            np.exp(logsumexp(-self.p * logs, b=shares) / -self.p if self.p else shares @ logs)
        )


@dataclass(frozen=True, eq=False)
class IOptimal(Criterion):
    """Least mean prediction variance tr(M⁻¹L). The criterion value is m / tr(M⁻¹L).

    With no argument, L is the mean of ffᵀ over the candidates. If L is singular, as for the
    variance of one linear combination, a millionth of that default (scaled to L) is added to it.

    Parameters
    ----------
    region : table or array, optional
        Where to predict. For the estimators, a table with the same feature columns as X. For
        `exact_design`, regressors of shape (k, m) or (k, r, m), or one vector c of length m.
    moments : array of shape (m, m), optional
        L itself, intercept first.
    """

    region: Any = None
    moments: Any = None

    def __post_init__(self) -> None:
        if self.region is not None and self.moments is not None:
            raise ValueError("IOptimal takes region or moments, not both.")

    def encoded(self, encode: Callable[[Any], Array]) -> Criterion:
        try:
            return self if self.region is None else IOptimal(region=encode(self.region))
        except ValueError as error:
            raise ValueError(f"IOptimal's region cannot be read as X is: {error}") from error

    @property
    def can_be_reduced(self) -> bool:
        return self.moments is None

    @property
    def points(self) -> Array | None:
        return self.region

    def widened(self, value: float, kept: int, m: int, alpha: float) -> float:
        return value * m / kept

    def _root(self, m: int) -> Array:
        """Return K with KᵀK = L, in the user's units."""
        if self.moments is not None:
            return square_root(as_information_matrix(self.moments, m, "IOptimal's moments"))
        region = np.atleast_2d(np.asarray(self.region, dtype=float))
        if region.shape[-1] != m or region.ndim > 3 or not region.size:
            raise ValueError(
                f"IOptimal's region must hold rows of {m} regressors, not shape {region.shape}."
            )
        if not np.isfinite(region).all():
            raise ValueError("IOptimal's region holds NaN or inf.")
        return region.reshape(-1, m)

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        L = moments
        if self.region is not None or self.moments is not None:
            root = self._root(len(whitening.forward))
            K = whitening.whiten(root)
            if not root.any():
                raise ValueError("IOptimal's region or moment matrix is all zeros.")
            unseen = np.linalg.norm(whitening.centring.centre(root) @ whitening.null)
            if unseen > 1e-5 * np.linalg.norm(K):
                raise ValueError(
                    "IOptimal's region varies in a direction in which the candidate rows do not, "
                    "so no selection can predict there. Drop the constant or collinear feature."
                )
            L = K.T @ K / (1 if self.region is None else len(np.atleast_2d(self.region)))
        if not whitening.is_ridged and is_singular(L):
            L = L + REGULARISATION * np.trace(L) / len(L) * np.eye(len(L))
        return KieferObjective(1, square_root(L))


@dataclass(frozen=True)
class CustomCriterion(Criterion):
    """A criterion of your own. Its quadratic model is found by finite differences.

    Parameters
    ----------
    function : callable
        Maps an information matrix to a number that is to be maximised. It must be smooth, concave
        and increasing on positive definite matrices. The bound rests on that; it is checked at
        each anchor, but cannot be checked everywhere.
    """

    function: Callable[[Array], float]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"CustomCriterion takes a function of M, not {self.function!r}.")

    def value(self, M: Array) -> float:
        return self.function(M)


@dataclass(frozen=True)
class Robust(Criterion):
    """Least prediction error, variance plus bias, when the linear model is only roughly true.

    The criterion value is m / J, where J is Box and Draper's expected excess error. It never looks
    at a target. The efficiency bound is proved but loose, since it credits the best selection
    with no bias at all.

    Parameters
    ----------
    lack_of_fit : float, default=5.0
        The variance of the smooth signal that the model lacks, relative to that of the noise.
    """

    lack_of_fit: float = 5.0

    is_concave = False
    merges_copies = False  # in a random start, each copy needs its own chance
    methods = ("auto", "exchange")

    def __post_init__(self) -> None:
        weight: Any = self.lack_of_fit
        if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
            raise ValueError(f"lack_of_fit must be a finite number, 0 or more, not {weight!r}.")

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        """J is at least its variance term, and so at least that of weighted least squares."""
        return IOptimal().objective(whitening, moments)

    def bounding(self, points: Points, forward: Array) -> Points:
        if points.F.shape[1] > 1:
            raise ValueError("criterion='robust' takes one response a trial.")
        deviations = np.sqrt(noise_variances(points.F[:, 0] @ forward))
        return replace(points, F=points.F / deviations[:, None, None])

    def loss(self, inputs: LossInputs) -> Loss:
        return RobustLoss(inputs, self.lack_of_fit)


@dataclass(frozen=True)
class Representative(Criterion):
    """Least energy distance between the selection and the table, for any model.

    The criterion value is that distance, so for this criterion alone lower is better. No bound is
    proved. Columns are standardised, so their units do not matter.

    Parameters
    ----------
    target_weight : float, default=1.0
        Multiplies the coordinates of y, when `fit` is given one. 0 leaves it out.
    """

    target_weight: float = 1.0

    is_concave = fits_model = merges_copies = False
    refuses_idle_options = True
    methods = ("auto",)

    def __post_init__(self) -> None:
        valid = is_number(self.target_weight) and 0 <= self.target_weight < np.inf
        require(valid, "target_weight", "a finite number, 0 or more", self.target_weight)

    @property
    def reads_target(self) -> bool:
        return self.target_weight > 0

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        """With the constant as the only regressor, this counts rows, and so settles the size."""
        return Kiefer().objective(whitening, moments)

    def loss(self, inputs: LossInputs) -> Loss:
        parts = list(zip(inputs.measured, (1.0, TARGET_SCALE * self.target_weight), strict=False))
        return EnergyLoss(parts, inputs.size, inputs.seed)


_NAMED: dict[str, Criterion] = {
    "D": Kiefer(0),
    "A": Kiefer(1),
    "I": IOptimal(),
    "robust": Robust(),
    "representative": Representative(),
}


def as_criterion(criterion: Any) -> Criterion:
    """Resolve a name, a criterion object or a function of M."""
    if isinstance(criterion, Criterion):
        return criterion
    if isinstance(criterion, str) and criterion in _NAMED:
        return _NAMED[criterion]
    if callable(criterion) and not isinstance(criterion, type):
        return CustomCriterion(criterion)
    raise ValueError(
        "criterion must be 'D', 'A', 'I', 'robust', 'representative', a criterion object such as "
        f"Kiefer(2), or a concave function of the information matrix, not {shown(criterion)}."
    )
