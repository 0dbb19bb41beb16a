"""What it gains to swap one point for another, on a quadratic model hᵀδ − δᵀQδ.

δ is the change in the weights. The *slopes* h are the model's gradient at the present design, and
the *curvatures* are the diagonal of Q.
"""

from skaqua.core.numerics.arrays import Array


def entry_gains(slopes: Array, curvatures: Array) -> Array:
    """Return what the model gains from one more trial at each point."""
    return slopes - curvatures


def exit_costs(slopes: Array, curvatures: Array) -> Array:
    """Return what the model loses from one trial fewer at each point."""
    return slopes + curvatures


def swap_gains(slopes: Array, curvatures: Array, out: Array, into: Array, cross: Array) -> Array:
    """Return the model's gain from moving one trial from each point to each other.

    This is the formula of the paper's section 4.1.

    Parameters
    ----------
    slopes, curvatures : ndarray of shape (n_points,)
    out : ndarray of shape (n_out,)
        The points that may lose a trial.
    into : ndarray of shape (n_into,)
        The points that may gain one.
    cross : ndarray of shape (n_out, n_into)
        The block of Q between them.

    Returns
    -------
    gains : ndarray of shape (n_out, n_into)
    """
    gains = 2 * cross
    gains += entry_gains(slopes[into], curvatures[into])
    gains -= exit_costs(slopes[out], curvatures[out])[:, None]
    return gains
