"""Scoring rows that the user picked."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How given rows compare with the best selection that meets the constraints.

    Attributes
    ----------
    criterion_value : float
        0 if the rows are singular.
    efficiency_bound : float
        A proved lower bound on their efficiency against every feasible selection. Rows that break
        the constraints can exceed 1.
    feasible : bool
        Whether they meet every constraint.
    constraint_report : DataFrame
        As `constraint_report_`, for these rows.
    broken : tuple of str
        The lines of that report whose limits they break. Rules that have no line are named as
        "include <column>", "exclude <column>" and, for a split group, "groups".
    """

    criterion_value: float
    efficiency_bound: float
    feasible: bool
    constraint_report: pd.DataFrame = field(repr=False)
    broken: tuple[str, ...] = ()
