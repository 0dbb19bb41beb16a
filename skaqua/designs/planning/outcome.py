"""What the steps of a planner hand to each other, and to the final check."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.criteria import Criterion
from skaqua.designs.factors import FactorSpace
from skaqua.designs.planning.probes import Probe


@dataclass(frozen=True)
class Plan:
    """Points of shape (n_runs, n_factors + 1), their value, and a bound on the grid's or NaN."""

    points: Array
    value: float
    bound: float = np.nan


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
