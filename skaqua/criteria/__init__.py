"""The goals of a selection: information criteria, and losses."""

from skaqua.criteria.base import BaseCriterion
from skaqua.criteria.custom import CustomCriterion
from skaqua.criteria.i_optimal import IOptimal
from skaqua.criteria.information import Criterion, as_information_matrix
from skaqua.criteria.kiefer import Kiefer
from skaqua.criteria.learning import Learning
from skaqua.criteria.losses.on_a_table import Loss
from skaqua.criteria.names import as_criterion, as_information_criterion
from skaqua.criteria.representative import Representative
from skaqua.criteria.robust import Robust
from skaqua.criteria.training import Training

__all__ = [
    "BaseCriterion",
    "Criterion",
    "CustomCriterion",
    "IOptimal",
    "Kiefer",
    "Learning",
    "Loss",
    "Representative",
    "Robust",
    "Training",
    "as_criterion",
    "as_information_criterion",
    "as_information_matrix",
]
