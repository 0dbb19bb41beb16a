"""Finding the coordinates in which the rows' mean Gram matrix is the identity."""

import numpy as np

from skaqua.core.numerics.arrays import Array, cross_product, stack_responses
from skaqua.core.numerics.noise import EPSILON, is_rounding_noise, relative_precisions
from skaqua.core.numerics.whitening import Centring, Whitening
from skaqua.core.problem.rows import Chunk, Rows, blocks, draw
from skaqua.solvers.tolerances import GRAM_RESOLUTION, RANK_TOLERANCE

# Below this share of the largest singular value, a direction keeps too few digits to be searched,
# even if it is real.
LEAST_SINGULAR_VALUE = 1e-12

# Whitening loses so many rounding errors, over the least singular value's share of the largest.
WHITENING_ERRORS = 4

# So many rows show whether a column is in single precision.
PRECISION_ROWS = 200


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

    shares = singular_values / singular_values.max()
    is_kept = shares > LEAST_SINGULAR_VALUE
    is_doubtful = is_kept & (shares <= RANK_TOLERANCE)
    if is_doubtful.any():
        errors = _rounding_errors(rows, mean_gram, extra, centring) / scale
        is_kept[is_doubtful] = (singular_values > errors @ np.abs(vectors))[is_doubtful]
    return Whitening(
        centring,
        forward=vectors[:, is_kept] / singular_values[is_kept] / scale[:, None],
        backward=(vectors[:, is_kept] * singular_values[is_kept]).T * scale,
        null=np.hstack([vectors[:, ~is_kept] / scale[:, None], identity[:, is_zero]]),
        error=WHITENING_ERRORS * EPSILON / shares[is_kept].min(),
    )


def _rounding_errors(rows: Rows, mean_gram: Array, extra: Array, centring: Centring) -> Array:
    """Return the root mean square of the rounding errors that each column may hold."""
    sample = stack_responses(draw(rows, PRECISION_ROWS, seed=0).F)
    _, magnitudes = _sizes(np.diag(mean_gram) + np.sum(extra**2, axis=0), centring)
    return relative_precisions(sample, centring) * magnitudes


def _sizes(squares: Array, centring: Centring) -> tuple[Array, Array]:
    """Return how far columns lie from their centres and from 0, given centred mean squares."""
    spreads = np.sqrt(np.abs(squares))
    return spreads, np.hypot(spreads, centring.offsets * spreads[centring.constant])


def _is_noise(squares: Array, centring: Centring) -> Array:
    """Tell from their mean squares which centred columns are 0 but for rounding errors."""
    return is_rounding_noise(*_sizes(squares, centring))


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
