"""The sentences that head a fitted subsampler's summary."""

from typing import Any

import numpy as np

from skaqua.criteria import as_criterion


def describe_value(criterion: Any, value: float, uniform_equivalent: float) -> str:
    """Name the criterion and give its value, in terms of uniform rows too if that is known."""
    name = criterion if isinstance(criterion, str) else type(criterion).__name__
    meaning = as_criterion(criterion).value_meaning
    if meaning:
        name += f" ({meaning})"
    text = f"Criterion {name}: {value:.6g}"
    if not np.isnan(uniform_equivalent):
        text += f", worth about {uniform_equivalent:,.0f} uniform rows"
        if not as_criterion(criterion).is_lower_better:
            text += " if the model holds"
    return f"{text}."


def _proved(share: float) -> str:
    # Rounding up would claim more than is proved.
    return f"{np.floor(share * 1e5) / 1e5:.3%}"


def describe_size(n_selected: int, n_rows: int, n_groups: int | None, n_in_hand: int) -> str:
    """Say how many rows were selected, and how many were there already."""
    groups = "" if n_groups is None else f", in {n_groups:,} groups"
    in_hand = f", to add to {n_in_hand:,} in hand" if n_in_hand else ""
    return f"Selected {n_selected:,} of {n_rows:,} rows{groups}{in_hand}."


def describe_gain(share: float) -> list[str]:
    """Say what is proved of the new rows alone, if there were rows in hand."""
    if np.isnan(share):
        return []
    return [f"The new rows add at least {_proved(share)} of the most that any could add (proved)."]


def describe_efficiency(efficiency: float, n_components: int | None) -> str:
    """Say what is proved."""
    if np.isnan(efficiency):
        return "Efficiency: no bound is proved."
    text = f"Efficiency: at least {_proved(efficiency)} of the best feasible selection (proved)"
    if n_components is not None:
        text += f", from a search in the {n_components} leading directions"
    return f"{text}."
