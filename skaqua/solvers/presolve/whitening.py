"""Step 1: finding the coordinates in which the rows are white."""

import numpy as np

from skaqua.core.arrays import Array, cross_product
from skaqua.core.rows import Chunk, Rows, blocks
from skaqua.core.whitening import Centring, Whitening
from skaqua.solvers.presolve.tuning import GRAM_RESOLUTION, RANK_TOLERANCE


def gram(rows: Rows, basis: Array | None = None) -> Array:
    """Return the mean of FᵀF over the rows, with F multiplied by `basis` first. One pass."""

    def scan(chunk: Chunk) -> Array:
        flats = (block.F.reshape(-1, block.F.shape[2]) for block in blocks(chunk))
        images = (flat if basis is None else flat @ basis for flat in flats)
        return np.asarray(sum(map(cross_product, images)))

    return rows.reduce(scan, lambda grams: np.sum(grams, axis=0)) / len(rows)


def find_whitening(
    rows: Rows, mean_gram: Array, centring: Centring, extra: Array | None = None
) -> Whitening:
    """Whiten rows with this mean Gram matrix, together with the centred row vectors `extra`."""
    extra = np.zeros((0, len(mean_gram))) if extra is None else extra
    total = mean_gram + extra.T @ extra
    if not np.isfinite(total).all():
        raise ValueError("The features are too large to square in floating point. Rescale them.")
    scale = np.sqrt(np.diag(total))
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(total / np.outer(scale, scale))
    singular = np.sqrt(np.abs(eigenvalues))
    if eigenvalues[-1] > 0 and eigenvalues[0] < GRAM_RESOLUTION * eigenvalues[-1]:
        # Squaring lost the small singular values. In roughly white coordinates they show again.
        stretch = np.maximum(singular, RANK_TOLERANCE * singular[-1])
        basis = vectors / stretch / scale[:, None]
        again = gram(rows, basis) + (extra @ basis).T @ (extra @ basis)
        values, axes = np.linalg.eigh(again)
        _, singular, right = np.linalg.svd((axes * np.sqrt(np.abs(values))).T * stretch)
        vectors = vectors @ right.T
    kept = singular > RANK_TOLERANCE * singular.max()
    return Whitening(
        centring,
        forward=vectors[:, kept] / singular[kept] / scale[:, None],
        backward=(vectors[:, kept] * singular[kept]).T * scale,
        null=vectors[:, ~kept] / scale[:, None],
    )
