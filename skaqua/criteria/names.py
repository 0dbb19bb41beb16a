"""From what a user passes as `criterion` to a criterion object."""

from typing import Any

from skaqua.core.messages import shown
from skaqua.criteria.base import BaseCriterion
from skaqua.criteria.custom import CustomCriterion
from skaqua.criteria.i_optimal import IOptimal
from skaqua.criteria.information import Criterion
from skaqua.criteria.kiefer import Kiefer
from skaqua.criteria.learning import Learning
from skaqua.criteria.losses.on_a_table import Loss
from skaqua.criteria.released import upgrade
from skaqua.criteria.representative import Representative
from skaqua.criteria.robust import Robust
from skaqua.criteria.training import Training

NAMED_CRITERIA: dict[str, BaseCriterion] = {
    "D": Kiefer(0),
    "A": Kiefer(1),
    "I": IOptimal(),
    "robust": Robust(),
    "representative": Representative(),
    "training": Training(),
    "learning": Learning(),
}


def as_criterion(criterion: Any) -> BaseCriterion:
    """Resolve a name, a criterion object or a function of M."""
    if isinstance(criterion, BaseCriterion):
        return upgrade(criterion)
    if isinstance(criterion, str) and criterion in NAMED_CRITERIA:
        return NAMED_CRITERIA[criterion]
    if callable(criterion) and not isinstance(criterion, type):
        return CustomCriterion(criterion)
    names = ", ".join(map(repr, NAMED_CRITERIA))
    raise ValueError(
        f"criterion must be {names}, a criterion object such as Kiefer(2), or a concave function "
        f"of the information matrix, not {shown(criterion)}."
    )


def as_information_criterion(criterion: Any, function: str) -> Criterion:
    """Resolve a criterion for a function that moves weights or points by fractions."""
    resolved = as_criterion(criterion)
    # For released programs' sake, a loss also passes for a Criterion.
    if isinstance(resolved, Loss | Learning) or not isinstance(resolved, Criterion):
        raise ValueError(
            f"{function} needs a concave criterion, but {resolved!r} is defined for whole trials "
            "at listed candidates only. Use exact_design."
        )
    return resolved
