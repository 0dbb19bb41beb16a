"""Constraints that name columns, so that they survive cross-validation splits and pipelines."""

from skaqua.tables.constraints.flags import Exclude, Include
from skaqua.tables.constraints.ranges import Mean, Total
from skaqua.tables.constraints.strata import Strata

# Released pickles look for these classes here.
__all__ = ["Exclude", "Include", "Mean", "Strata", "Total"]
