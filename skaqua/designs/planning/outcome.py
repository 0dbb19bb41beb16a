"""What the steps of a planner hand to each other, and to the final check."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array
from skaqua.criteria import Criterion
from skaqua.designs.checking import Choice
from skaqua.designs.factors import FactorSpace
from skaqua.designs.planning.region.probes import Probe
from skaqua.designs.rules import Rule


@dataclass(frozen=True)
class Plan:
    """Points of shape (n_runs, n_factors + 1), their value, and a bound on the grid's or NaN.

    `choice` tells where the runs came from, if that was a list.
    """

    points: Array
    value: float
    bound: float = np.nan
    choice: Choice | None = None


@dataclass(frozen=True)
class Outcome:
    """A plan that has not yet been checked, and the region that it was made for.

    Attributes
    ----------
    runs : DataFrame of n_runs rows
    blocks : ndarray of int, of shape (n_runs,)
        Numbered from 0.
    criterion : Criterion
        As the search maximised it.
    value : float
        The criterion value, as the search computed it.
    bound : float
        A bound on the value of every plan in the whole region, or NaN.
    region_root : ndarray with n_params columns
        A root of the mean of ffᵀ over the region.
    region_sample : ndarray with n_params columns
        The regressors of all the region's settings, or of a uniform sample of them.
    space : FactorSpace
        The factors' ranges and levels.
    probes : dict
        The probe of each continuous coordinate.
    rule : Rule or None
        What each run must meet. A table's runs must be among its allowed rows instead.
    choice : Choice or None
        The candidates that the runs were taken from, if the request limits them to those.
    """

    runs: pd.DataFrame
    blocks: Array
    criterion: Criterion
    value: float
    bound: float
    region_root: Array
    region_sample: Array
    space: FactorSpace
    probes: Mapping[int, Probe]
    rule: Rule | None
    choice: Choice | None
