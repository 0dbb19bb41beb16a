"""The sentences that head a fitted subsampler's summary."""

from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.criteria import as_criterion
from skaqua.tables.dataset import Dataset


def describe_value(criterion: Any, value: float, uniform_equivalent: float) -> str:
    """Name the criterion and give its value, in terms of uniform rows too if that is known."""
    name = criterion if isinstance(criterion, str) else type(criterion).__name__
    meaning = as_criterion(criterion).value_meaning
    if meaning:
        name += f" ({meaning})"
    text = f"Criterion {name}: {value:.6g}"
    if not np.isnan(uniform_equivalent):
        text += f", worth about {uniform_equivalent:,.0f} uniform rows"
    return f"{text}."


def describe_efficiency(efficiency: float, n_components: int | None) -> str:
    """Say what is proved."""
    if np.isnan(efficiency):
        return "Efficiency: no bound is proved."
    # Rounding up would claim more than is proved.
    bound = np.floor(efficiency * 1e5) / 1e5
    text = f"Efficiency: at least {bound:.3%} of the best feasible selection (proved)"
    if n_components is not None:
        text += f", from a search in the {n_components} leading directions"
    return f"{text}."


def describe_target(target: Dataset) -> str:
    """Say how each column of y was read, since a count can pass for classes."""
    readings = [
        "numbers" if column.levels is None else f"{len(column.levels):,} classes"
        for column in target.encoding.columns
    ]
    return f"y was read as {' and '.join(dict.fromkeys(readings))}; target_type can change that."


def describe_balance(differences: Array, names: list[str]) -> str:
    """Name the regressor whose mean lies furthest from the reference's."""
    worst = np.abs(differences).argmax()
    return (
        f"Largest standardised difference from the reference: {differences[worst]:+.3f}, in "
        f"{shown(names[worst])}."
    )
