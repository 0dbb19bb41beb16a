"""Finding the coordinates in which the rows' mean Gram matrix is the identity."""

import numpy as np

from skaqua.core.arrays import Array, cross_product
from skaqua.core.noise import is_rounding_noise
from skaqua.core.rows import Chunk, Rows, blocks
from skaqua.core.whitening import Centring, Whitening
from skaqua.solvers.presolve.tuning import GRAM_RESOLUTION, RANK_TOLERANCE


def gram(rows: Rows, basis: Array | None = None) -> Array:
    """Make one pass, and return the mean of FᵀF over the rows.

    Parameters
    ----------
    rows : Rows
        With m regressors.
    basis : ndarray of shape (m, q), optional
        If it is given as B, return the mean of FᵀFB stacked on that of (FB)ᵀFB.

    Returns
    -------
    mean : ndarray of shape (m, m), or (m + q, q) with a basis
    """
    held, row_format = rows.as_held()

    def product(F: Array) -> Array:
        if basis is None:
            return row_format.gram(F)
        matrix = row_format.matrix(F)
        image = matrix @ basis
        return np.vstack([matrix.T @ image, cross_product(image)])

    def scan(chunk: Chunk) -> Array:
        return np.asarray(sum(product(block.F) for block in blocks(chunk)))

    def combine(products: list[Array]) -> Array:
        return np.sum(products, axis=0)

    return held.reduce(scan, combine) / len(rows)


def find_whitening(
    rows: Rows, mean_gram: Array, centring: Centring, extra: Array | None = None
) -> Whitening:
    """Find the coordinates in which `mean_gram + extra.T @ extra` is the identity.

    Each column is first scaled to a unit norm, so that the rank does not depend on its unit. That
    would blow up a column of mere rounding errors, so such a column counts as 0: its row of
    `forward` is 0, and its unit vector is a column of `null`.

    Parameters
    ----------
    rows : Rows
        They are read only if the Gram matrix is too ill-conditioned to tell the rank.
    mean_gram : ndarray of shape (m, m)
        The mean of FᵀF over the rows.
    centring : Centring
        How the rows were centred.
    extra : ndarray of shape (n_extra, m), optional
        Further centred row vectors, such as a root of the prior information.

    Returns
    -------
    whitening : Whitening
    """
    if extra is None:
        extra = np.zeros((0, len(mean_gram)))
    total = mean_gram + extra.T @ extra
    if not np.isfinite(total).all():
        raise ValueError("The features are too large to square in floating point. Rescale them.")
    identity = np.eye(len(total))
    is_zero = _is_noise(np.diag(mean_gram), centring) & _is_noise(
        np.sum(extra**2, axis=0), centring
    )
    if is_zero.all():
        return Whitening(centring, forward=identity[:, :0], backward=identity[:0], null=identity)

    live = np.flatnonzero(~is_zero)
    scale = np.where(is_zero, 1.0, np.sqrt(np.diag(total)))
    scaled = total / np.outer(scale, scale)
    eigenvalues, live_vectors = np.linalg.eigh(scaled[np.ix_(live, live)])
    vectors = np.zeros((len(total), len(live)))
    vectors[live] = live_vectors
    singular_values = np.sqrt(np.abs(eigenvalues))
    is_weak = eigenvalues < GRAM_RESOLUTION * eigenvalues[-1]
    if is_weak.any():
        # Squaring lost the small singular values. In roughly white coordinates they show again.
        stretch = np.maximum(singular_values, RANK_TOLERANCE * singular_values[-1])
        basis = vectors / stretch / scale[:, None]
        root = _gram_root_in_basis(rows, extra, basis, is_weak)
        _, singular_values, rotation = np.linalg.svd(root * stretch)
        vectors = vectors @ rotation.T

    is_kept = singular_values > RANK_TOLERANCE * singular_values.max()
    return Whitening(
        centring,
        forward=vectors[:, is_kept] / singular_values[is_kept] / scale[:, None],
        backward=(vectors[:, is_kept] * singular_values[is_kept]).T * scale,
        null=np.hstack([vectors[:, ~is_kept] / scale[:, None], identity[:, is_zero]]),
    )


def _is_noise(squares: Array, centring: Centring) -> Array:
    """Tell from their mean squares which centred columns are 0 but for rounding errors."""
    spreads = np.sqrt(np.abs(squares))
    magnitudes = np.hypot(spreads, centring.offsets * spreads[centring.constant])
    return is_rounding_noise(spreads, magnitudes)


def _gram_root_in_basis(rows: Rows, extra: Array, basis: Array, is_weak: Array) -> Array:
    """Return K such that KᵀK is the Gram matrix in a roughly white basis.

    Between the strong directions that matrix is the identity already, so the pass measures only
    the products with the weak ones.
    """
    weak_basis = basis[:, is_weak]
    with_columns, among_weak = np.split(gram(rows, weak_basis), [len(basis)])
    extra_image = extra @ weak_basis

    matrix = np.eye(basis.shape[1])
    matrix[:, is_weak] = basis.T @ (with_columns + extra.T @ extra_image)
    matrix[is_weak] = matrix[:, is_weak].T
    matrix[np.ix_(is_weak, is_weak)] = among_weak + extra_image.T @ extra_image
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.abs(eigenvalues))).T
