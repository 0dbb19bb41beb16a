"""Finding points of the region that a rule allows, of which only a mask is known."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.stats import qmc

from skaqua.core.numerics.arrays import Array
from skaqua.designs.factors import FactorSpace
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.tolerances import MAX_ROUNDS

# Enough points to draw the distribution of the prediction variance, and to show a region's extent.
UNIFORM_POINTS = 4_096

# Where a rule allows less than about one point in so many, a random walk beats rejection.
MAX_REJECTION_RATIO = 64

# Points near the corners and on a round lattice, among which a small region is looked for.
SEED_POINTS = 50_000
LATTICE_STEPS = 20

# The walk's shortest step, and the nearest that a seed comes to an end, as powers of ten.
FINEST_DECADE = -9

# Enough steps for walkers from one corner to fill a simplex.
WALK_STEPS_PER_FACTOR = 40

# Cutting a segment six times into 16 places the boundary within 1e-7 of its length.
SECTIONS = 16
SECTION_ROUNDS = 6


# A sample only prepares the search, so it takes at most this share of the time that is left.
SAMPLING_SHARE = 0.2


def sampling_clock(monitor: Monitor) -> Callable[[], bool]:
    """Return a test of whether a sample that starts now has had its share of the time."""
    reserve = (1 - SAMPLING_SHARE) * monitor.seconds_left

    def is_late() -> bool:
        if np.isinf(reserve) or monitor.seconds_left > reserve:
            return False
        monitor.limit_reached = "time_limit"
        return True

    return is_late


def quasi_random_batches(n_dims: int, size: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield batches of a randomly shifted Sobol' sequence. `size` must be a power of 2."""
    engine = qmc.Sobol(n_dims, scramble=False)
    shift = rng.random(n_dims)
    drawn = 0
    while drawn < size * MAX_REJECTION_RATIO:
        # Doubling the total keeps the sequence balanced.
        count = max(size, drawn)
        shifted = engine.random(count) + shift
        yield shifted - np.floor(shifted)
        drawn += count


def sample_uniformly(space: FactorSpace, rng: np.random.Generator, monitor: Monitor) -> Array:
    """Return points that are spread uniformly over the allowed region, or none if none is found.

    Returns
    -------
    points : ndarray of shape (n_points, n_factors + 1)
    """
    is_late = sampling_clock(monitor)
    found = np.zeros((0, len(space.low)))
    for unit in quasi_random_batches(len(space.low), UNIFORM_POINTS, rng):
        found = np.vstack([found, unit[space.allows(space.from_unit_cube(unit))]])
        if len(found) >= UNIFORM_POINTS / 2:
            return space.from_unit_cube(found[:UNIFORM_POINTS])
        if len(found) and is_late():
            break
    if len(found) == 0:
        seeds = _draw_seeds(len(space.low), rng)
        found = seeds[space.allows(space.from_unit_cube(seeds))]
    if len(found) == 0:
        return found
    walkers = found[rng.integers(len(found), size=UNIFORM_POINTS)]
    return space.from_unit_cube(_walk(space, walkers, rng, is_late))


def _draw_seeds(n_dims: int, rng: np.random.Generator) -> Array:
    """Draw points of the unit cube where a small region is likely to lie."""
    shape = (SEED_POINTS, n_dims)
    distances = 10 ** rng.uniform(FINEST_DECADE, 0, (SEED_POINTS, 1)) * rng.random(shape)
    share_at_high_end = np.clip(rng.uniform(-0.2, 1.2, (SEED_POINTS, 1)), 0, 1)
    near_corners = np.where(rng.random(shape) < share_at_high_end, 1 - distances, distances)
    near_centre = 0.5 + (distances / 2) * rng.choice([-1, 1], shape)
    on_lattice = np.round(rng.random(shape) * LATTICE_STEPS) / LATTICE_STEPS
    return np.vstack([near_corners, np.round(near_corners), near_centre, on_lattice])


def _walk(
    space: FactorSpace, walkers: Array, rng: np.random.Generator, is_late: Callable[[], bool]
) -> Array:
    """Spread allowed points of the unit cube over the region by Metropolis steps.

    Most steps are differences between other walkers, which have the region's own size and slant
    (ter Braak, 2006). The rest have any size, so that walkers from a single seed can part.
    Lack of time ends the walk only once most of them have.
    """
    n_walkers, n_dims = walkers.shape
    rows = np.arange(n_walkers)
    for step in range(WALK_STEPS_PER_FACTOR * n_dims):
        moves = walkers[rng.permutation(n_walkers)] - walkers[rng.permutation(n_walkers)]
        if step % 4 == 0:
            lengths = 10 ** rng.uniform(FINEST_DECADE, 0, (n_walkers, 1))
            moves = lengths * rng.standard_normal(walkers.shape)
        if step % 4 == 1:
            moves *= rng.random((n_walkers, 1))
        else:
            is_moved = np.zeros(walkers.shape, dtype=bool)
            is_moved[rows, rng.integers(n_dims, size=n_walkers)] = True
            moves[~is_moved] = 0.0
        proposed = np.clip(walkers + moves, 0, 1)
        is_in_cube = np.all(proposed == walkers + moves, axis=1)
        is_accepted = is_in_cube & space.allows(space.from_unit_cube(proposed))
        walkers = np.where(is_accepted[:, None], proposed, walkers)
        if is_late() and _have_parted(walkers):
            break
    return walkers


def _have_parted(walkers: Array) -> bool:
    return all(2 * len(np.unique(column)) > len(column) for column in walkers.T)


def find_extremes(space: FactorSpace, allowed: Array, coordinate: int) -> Array:
    """Return how far down and up the outermost of some allowed points can take a coordinate."""
    points = allowed[[allowed[:, coordinate].argmin(), allowed[:, coordinate].argmax()]]
    ends = points.copy()
    ends[:, coordinate] = space.axes[coordinate].bounds
    crossing, on_boundary = find_boundary(space, points, ends, MAX_ROUNDS)
    ends[crossing] = on_boundary

    # Cuts come ever nearer to a boundary at 0, but do not reach it.
    at_zero = ends.copy()
    at_zero[:, coordinate] = 0.0
    is_tiny = np.abs(ends[:, coordinate]) < np.spacing(np.abs(points[:, coordinate]))
    return np.where(is_tiny & space.allows(at_zero), 0.0, ends[:, coordinate])


def find_boundary(
    space: FactorSpace, starts: Array, ends: Array, n_rounds: int = SECTION_ROUNDS
) -> tuple[Array, Array]:
    """Find where segments first cross the rule's boundary.

    Parameters
    ----------
    space : FactorSpace
    starts, ends : ndarray of shape (n_segments, n_factors + 1)
        The two ends of each segment, which differ in continuous coordinates only.
    n_rounds : int
        How often each segment is cut.

    Returns
    -------
    crossing : ndarray of shape (n_crossing,)
        The positions of the segments that cross it.
    points : ndarray of shape (n_crossing, n_factors + 1)
        For each of those, an allowed point next to the boundary.
    """
    crossing = np.arange(len(starts))
    fractions = np.linspace(0, 1, SECTIONS + 1)[:, None]
    for _ in range(n_rounds):
        cuts = starts[:, None] + fractions * (ends - starts)[:, None]
        cuts[:, -1] = ends
        allowed = space.allows(cuts)
        changes = allowed[:, 1:] != allowed[:, :-1]
        kept = np.flatnonzero(changes.any(axis=1))
        before = changes[kept].argmax(axis=1)
        leaves = allowed[kept, before]
        starts = cuts[kept, np.where(leaves, before, before + 1)]
        ends = cuts[kept, np.where(leaves, before + 1, before)]
        crossing = crossing[kept]
    return crossing, starts
