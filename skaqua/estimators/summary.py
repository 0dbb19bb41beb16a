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
        if as_criterion(criterion).needs.regressors:
            text += " if the model holds"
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
