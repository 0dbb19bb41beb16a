"""Step 1: finding the coordinates in which the rows are white."""

import numpy as np

from skaqua.core.arrays import Array, cross_product
from skaqua.core.rows import Chunk, Rows, as_held, blocks
from skaqua.core.whitening import Centring, Whitening
from skaqua.solvers.presolve.tuning import GRAM_RESOLUTION, RANK_TOLERANCE


def gram(rows: Rows, basis: Array | None = None) -> Array:
    """Return the mean of FᵀF over the rows or, with a basis B, that of [F, FB]ᵀFB."""
    held, form = as_held(rows)

    def product(F: Array) -> Array:
        if basis is None:
            return form.gram(F)
        matrix = form.matrix(F)
        image = matrix @ basis
        return np.vstack([matrix.T @ image, cross_product(image)])

    def scan(chunk: Chunk) -> Array:
        return np.asarray(sum(product(block.F) for block in blocks(chunk)))

    return held.reduce(scan, lambda grams: np.sum(grams, axis=0)) / len(rows)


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
        weak, again = eigenvalues < GRAM_RESOLUTION * eigenvalues[-1], np.eye(len(basis))
        cross, own = np.split(gram(rows, basis[:, weak]), [len(basis)])
        image = extra @ basis[:, weak]
        again[:, weak] = basis.T @ (cross + extra.T @ image)
        again[weak] = again[:, weak].T
        again[np.ix_(weak, weak)] = own + image.T @ image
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
