"""The model under a penalty: its scaling, its strength, and its reduction where it is wide.

Directions in which no row varies are known from the penalty alone, whichever rows are chosen. So a
wide model is solved in the row space, and its value is then widened again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from skaqua.core.arrays import Array, Index
from skaqua.core.errors import MAX_PARAMETERS, check_dense, check_parameter_count
from skaqua.core.rows import Chunk, all_ids, as_held, blocks, draw
from skaqua.core.streams import Stream
from skaqua.core.whitening import Centring
from skaqua.criteria import Criterion
from skaqua.criteria.inputs import Reduction
from skaqua.tables.dataset import Dataset
from skaqua.tables.features.encoding import Encoding

REDUCED_FROM = 100  # a narrower model is solved as it is, since that takes no time
COMPONENTS = (200, 500)  # kept where the row space is too large: twice the size, within these
POWER_STEPS = 2  # of the randomised SVD; directions of nearly equal variance serve equally well
FURTHEST = 6  # standard deviations; a rare dummy would otherwise outweigh the common columns
SPECTRUM_ROWS = 1_500  # show the spectrum well enough to choose alpha
SHARES = (0.04, 0.15, 3.0)  # the best on real tables of dummies, of numbers, and of embeddings
FLAT_DIRECTIONS = 25  # the share is 1 at so many; tables had under 20, and embeddings over 35


@dataclass(frozen=True)
class Projection(Encoding):
    """Regressors that were worked out for every row of a table in memory."""

    table: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def width(self) -> int:
        return self.table.shape[1]

    def packed_width(self, most_entries: int | None) -> int:
        return self.width

    def regressors(self, features: Any, matrix: Any) -> Callable[[Index, int], Array]:
        return lambda rows, k: self.table[rows].T.copy()


@dataclass(frozen=True)
class Model:
    """The regressors that the solvers see, and all that is stated in their terms."""

    data: Dataset
    centring: Centring
    criterion: Criterion
    coefficients: Array | None
    """A GLM's, for the centred regressors."""
    alpha: float = 0.0
    full: Centring | None = None
    """If the regressors are reduced: how those that they stand for relate to the user's."""
    n_components: int | None = None
    """How many directions were kept, if others were dropped in which the rows do vary."""

    def prior(self, m: int) -> Array | None:
        penalties = np.full(m, self.alpha)
        penalties[: self.data.encoding.fit_intercept] = 0.0
        return np.diag(penalties) if self.alpha else None

    @property
    def reduction(self) -> Reduction:
        if self.full is None:
            return Reduction()
        kept = self.data.encoding.width
        return RowSpace(self.criterion, kept, len(self.full.offsets), self.alpha)


@dataclass(frozen=True)
class RowSpace(Reduction):
    """A model of m parameters, of which all but `kept` are known from the penalty alone."""

    criterion: Criterion
    kept: int
    m: int
    alpha: float

    def full_value(self, value: float) -> float:
        return self.criterion.widened(value, self.kept, self.m, self.alpha)


def _moments(matrix: Any) -> Array:
    """Return each column's sum, sum of squares, greatest value, and least with its sign turned."""
    ends = [matrix.max(axis=0), -matrix.min(axis=0)]
    ends = [end.toarray().ravel() if sparse.issparse(end) else end for end in ends]
    return np.array([matrix.sum(axis=0), (matrix * matrix).sum(axis=0), *ends])


def _merged(found: list[Array]) -> Array:
    return np.vstack([np.sum(found, axis=0)[:2], np.max(found, axis=0)[2:]])


def _standardising(data: Dataset) -> Centring:
    """Return the centring under which the model is that of standardised columns."""
    held, form = as_held(data.rows())

    def scan(chunk: Chunk) -> Array:
        return reduce(
            lambda a, b: _merged([a, b]), (_moments(form.matrix(b.F)) for b in blocks(chunk))
        )

    sums, squares, highest, lowest = held.reduce(scan, _merged)
    means = sums / len(held)
    deviations = np.sqrt(np.maximum(squares / len(held) - means**2, 0.0))
    scales = np.maximum(deviations, np.maximum(highest - means, lowest + means) / FURTHEST)
    offsets = -means * (np.arange(len(means)) > 0) * data.encoding.fit_intercept
    return Centring(offsets, 0, np.where(highest + lowest > 0, scales, 1.0))


def _chosen_alpha(sample: Any) -> float:
    """Choose the penalty from standardised rows, as a share of their summed variances.

    A table that spreads evenly over many continuous directions, as embeddings do, hides a weak
    signal in each, and gets a large share. Spectra get little, and dummies the least.
    """
    if sparse.issparse(sample):
        return SHARES[0] * float(
            np.sum((sample * sample).mean(axis=0) - sample.mean(axis=0) ** 2) or 1.0
        )
    at_an_end = (sample == sample.min(axis=0)) | (sample == sample.max(axis=0))
    centred = sample - sample.mean(axis=0)
    variances = centred.var(axis=0)
    if not (total := variances.sum()):
        return 1.0
    kernel = centred @ centred.T if len(centred) < len(variances) else centred.T @ centred
    directions = np.trace(kernel) ** 2 / np.sum(kernel**2)
    continuous = variances[at_an_end.mean(axis=0) < 1 / 2].sum() / total
    least = SHARES[0] * (SHARES[1] / SHARES[0]) ** continuous
    return float(
        total * np.clip((directions * continuous / FLAT_DIRECTIONS) ** 3, least, SHARES[2])
    )


def _row_space(rows: Any, others: Array, size: float, seed: int) -> tuple[Array, Array, bool]:
    """Return coordinates of both that keep their inner products, and whether they do so exactly."""
    n = rows.shape[0]
    if n + len(others) < MAX_PARAMETERS:
        own, cross = rows @ rows.T, rows @ others.T
        own = own.toarray() if sparse.issparse(own) else own
        kernel = np.block([[own, cross], [cross.T, others @ others.T]])
        scale = np.sqrt(np.maximum(kernel.diagonal(), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(kernel / np.outer(scale, scale))
        kept = values >= len(values) * np.finfo(float).eps * values[-1]
        placed = vectors[:, kept] * np.sqrt(values[kept]) * scale[:, None]
        return placed[:n], placed[n:], True
    count = int(np.clip(2 * size, *COMPONENTS))
    check_dense(max(rows.shape), count, "Reducing so wide a table")
    single = rows.astype(np.float32)
    basis = randomized_svd(single, count, n_iter=POWER_STEPS, random_state=seed % 2**32)[2].T
    return rows @ basis, others @ basis, False


def _reduced(model: Model, size: float, seed: int) -> Model:
    """Restate a model in the row space, or in its leading directions."""
    data, full, first = model.data, model.centring, int(model.data.encoding.fit_intercept)
    data.source.require_memory(
        f"A model of over {MAX_PARAMETERS:,} parameters", "Use fewer features."
    )
    ids, scales = all_ids(data.rows()), np.broadcast_to(full.scales, full.offsets.shape)[first:]
    rows = data.source.scan(
        lambda p: data.encoding.matrix(p.features, p.matrix, ids), lambda found: found[0]
    )
    rows = (
        rows[:, first:] @ sparse.diags_array(1 / scales)
        if sparse.issparse(rows)
        else rows[:, first:] / scales
    )
    region = model.criterion.points
    # The origin, a GLM's coefficients and a region must lie in the space as well.
    slopes = (
        np.zeros(len(scales)) if model.coefficients is None else model.coefficients[first:] * scales
    )
    others = np.vstack(
        [full.offsets[first:] / scales, slopes, *([] if region is None else [region[:, first:]])]
    )
    placed, others, is_exact = _row_space(rows, others, size, seed)

    def with_constant(columns: Array) -> Array:
        return np.column_stack([np.ones((len(columns), first)), columns])

    table = np.zeros((data.summary.n_rows, first + placed.shape[1]))
    table[ids] = with_constant(placed)
    return replace(
        model,
        data=replace(data, encoding=Projection([], bool(first), [], table=table)),
        centring=Centring(np.append(np.zeros(first), others[0])),
        criterion=model.criterion.encoded(lambda _: with_constant(others[2:])),
        coefficients=None
        if model.coefficients is None
        else np.append(model.coefficients[:first], others[1]),
        full=full,
        n_components=None if is_exact else placed.shape[1],
    )


def penalised(model: Model, size: float, seed: int) -> Model:
    """Apply the settings' alpha to a model whose criterion has been encoded."""
    data, alpha, raw = model.data, model.data.settings.alpha, model.centring
    if alpha == "auto":
        centring = _standardising(data)
        model = replace(model, centring=centring)
        model = replace(
            model, criterion=model.criterion.encoded(lambda F: centring.restore(raw.centre(F)))
        )
        held, form = as_held(data.rows())
        sample = form.matrix(draw(held, SPECTRUM_ROWS, Stream.SPECTRUM.seed(seed)).F)
        alpha = _chosen_alpha(sample @ sparse.diags_array(1 / centring.scales))
    model, m = replace(model, alpha=float(alpha)), data.encoding.width
    if m <= MAX_PARAMETERS and (
        m <= max(data.summary.n_eligible, REDUCED_FROM)
        or not data.source.is_in_memory
        or not model.criterion.can_be_reduced
    ):
        return model
    if not model.criterion.can_be_reduced:
        check_parameter_count(m, "With more, use 'D', 'A', 'I', Kiefer or IOptimal(region=...).")
    return _reduced(model, size, seed)
