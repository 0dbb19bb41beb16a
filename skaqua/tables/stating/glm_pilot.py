"""A GLM's nominal coefficients: the user's own, or those of a pilot fit to y."""

from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.rows import draw, fetch
from skaqua.tables.features import glm
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.targets import read_target

# Where the table is not in memory, the pilot is drawn from so many random rows.
POOL_ROWS = 1_000_000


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
    if y is None:
        raise ValueError(
            f"With family={family!r}, the best rows depend on the coefficients. Give nominal_coef, "
            "or pass y for a pilot fit."
        )
    rows = data.rows()
    ids, outcomes = _read_outcomes(data, y, seed)
    is_eligible = np.isin(ids, data.columns().present(ids))
    drawn = glm.draw_pilot(outcomes, np.flatnonzero(is_eligible), family, encoding.width, seed)
    pilot = ids[drawn]
    F = fetch(rows, pilot).F[:, 0]
    centred = glm.fit_pilot(F, outcomes[drawn], family, data.whitening(), encoding.fit_intercept)
    return encoding.centring.centring_matrix() @ centred, pilot


def _read_outcomes(data: Dataset, y: Any, seed: int) -> tuple[Array, Array]:
    """Return the ids of rows that have a y, and each one's count, or 1 for the second class."""
    is_binomial = data.settings.family == "binomial"
    target, _ = read_target(data.source, y, "classes" if is_binomial else "numbers")
    if len(target.classes) != 1:
        raise ValueError(f"y must hold one value for each row, not {len(target.classes)}.")
    if is_binomial and target.width != 2:
        raise ValueError(
            f"family='binomial' needs two classes in y for its pilot fit, but y has "
            f"{target.width}. Give nominal_coef instead."
        )
    known = fetch(target.rows) if data.source.is_in_memory else draw(target.rows, POOL_ROWS, seed)
    values = known.F[:, 0, -1]
    if np.any(values < 0) or not np.any(values > 0):
        raise ValueError("family='poisson' needs a y that is finite, never negative and not all 0.")
    return known.ids, values
