"""The goals of a selection: information criteria, and losses."""

from skaqua.criteria.base import (
    Criterion,
    CustomCriterion,
    IOptimal,
    Kiefer,
    Representative,
    Robust,
    as_criterion,
    as_information_matrix,
)

__all__ = [
    "Criterion",
    "CustomCriterion",
    "IOptimal",
    "Kiefer",
    "Representative",
    "Robust",
    "as_criterion",
    "as_information_matrix",
]
