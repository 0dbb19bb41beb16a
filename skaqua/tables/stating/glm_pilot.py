"""A GLM's nominal coefficients: the user's own, or those of a pilot fit to y."""

from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.rows import all_ids, fetch
from skaqua.tables.features import glm
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.targets import read_target


def nominal_coefficients(
    data: Dataset, nominal_coef: Any, y: Any, seed: int
) -> tuple[Array | None, Array | None]:
    """Return a GLM's coefficients in the user's units, and the pilot's rows if there is one."""
    if data.settings.family == "gaussian":
        if nominal_coef is not None:
            raise ValueError("nominal_coef is set, but family is 'gaussian', which needs none.")
        return None, None
    if nominal_coef is not None:
        return glm.check_coefficients(nominal_coef, data.encoding.names), None
    return _fit_pilot(data, y, seed)


def _fit_pilot(data: Dataset, y: Any, seed: int) -> tuple[Array, Array]:
    """Return the coefficients of a GLM on a sample of the rows, and that sample."""
    family = data.settings.family
    encoding = data.encoding
    data.source.require_memory("A pilot fit", "Give nominal_coef.")
    if y is None:
        raise ValueError(
            f"With family={family!r}, the best rows depend on the coefficients. Give nominal_coef, "
            "or pass y for a pilot fit."
        )
    outcomes = _read_outcomes(data, y)
    rows = data.rows()
    ids = all_ids(rows)
    pilot = glm.draw_pilot(outcomes, ids[np.isfinite(outcomes[ids])], family, encoding.width, seed)
    F = fetch(rows, pilot).F[:, 0]
    centred = glm.fit_pilot(F, outcomes[pilot], family, data.whitening(), encoding.fit_intercept)
    return encoding.centring.centring_matrix() @ centred, pilot


def _read_outcomes(data: Dataset, y: Any) -> Array:
    """Return each row's count, or 1 for the second of two classes. It is NaN where not known."""
    is_binomial = data.settings.family == "binomial"
    target, _ = read_target(data.source, y, "classes" if is_binomial else "numbers")
    if len(target.classes) != 1:
        raise ValueError(f"y must hold one value for each row, not {len(target.classes)}.")
    if is_binomial and target.width != 2:
        raise ValueError(
            f"family='binomial' needs two classes in y for its pilot fit, but y has "
            f"{target.width}. Give nominal_coef instead."
        )
    known = fetch(target.rows)
    values = known.F[:, 0, -1]
    if np.any(values < 0) or not np.any(values > 0):
        raise ValueError("family='poisson' needs a y that is finite, never negative and not all 0.")
    outcomes = np.full(data.summary.n_rows, np.nan)
    outcomes[known.ids] = values
    return outcomes
