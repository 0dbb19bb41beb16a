"""A fine probe of one continuous factor, which is dense wherever the model's terms change.

As a factor runs over its range, the regressors trace a curve. Lengths along it are measured in the
metric of the D-optimal design on the curve, so they depend on no unit and no choice of basis. The
probe starts from even and geometric spacing, and cuts every step that is long in that metric.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from skaqua.core.numerics.arrays import Array, inverse_root
from skaqua.designs.factors import FactorSpace, Grid
from skaqua.designs.model import Model
from skaqua.designs.tolerances import CONSTANT_TOLERANCE, RANK_TOLERANCE
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.tolerances import MAX_ROUNDS

EVEN_CELLS = 64

# Geometric steps away from each landmark, as shares of the range. Later cuts can go finer still.
LADDER = np.geomspace(1e-12, 1, 73)[:-1]

# A formula with more numbers than this within a factor's range is no list of features.
MAX_LANDMARKS = 40

# The other factors are held at so many settings, and at two random ones.
MAX_CONTEXTS = 12

# The curve lies in the unit ball. A step this long leaves the variance function within 0.3%.
LONGEST_STEP = 0.1

# A long cell is cut at these shares. They are uneven, so that no period can hide between them.
CUTS = np.array([0.1127, 0.2459, 0.3652, 0.5, 0.6271, 0.7433, 0.8819])

# Enough cells for a few hundred periods.
MAX_CELLS = 8_000


# Steps of the multiplicative algorithm. The metric needs only a rough D-optimal design.
METRIC_STEPS = 8

# The share of a spread of values that is even, so that flat stretches get some too.
EVEN_SHARE = 0.25


@dataclass(frozen=True)
class Probe:
    """The curve of one factor, at the edges and the midpoints of some cells.

    Attributes
    ----------
    values : ndarray of shape (2 * n_cells + 1,)
        The factor's values, in rising order.
    curve : ndarray of shape (2 * n_cells + 1, n_shapes)
        A basis of the functions that the model has of the factor, the constant among them.
    """

    values: Array
    curve: Array

    @staticmethod
    def of_line(low: float, high: float) -> Probe:
        """Return the probe of a factor that enters every term linearly."""
        line = np.array([[1.0, -1.0], [1.0, 0.0], [1.0, 1.0]]) / np.sqrt(2)
        return Probe(np.array([low, (low + high) / 2, high]), line)

    @property
    def n_shapes(self) -> int:
        return self.curve.shape[1]

    @property
    def is_line(self) -> bool:
        return len(self.values) == 3

    @cached_property
    def step_lengths(self) -> Array:
        """The distance along the curve from each value to the next."""
        return np.linalg.norm(np.diff(self.curve, axis=0), axis=1)

    @cached_property
    def _shares(self) -> Array:
        """The share of a spread of values that falls below each value."""
        even = np.diff(self.values) / np.ptp(self.values)
        # A jump would otherwise draw in values that are all alike.
        lengths = np.minimum(self.step_lengths, LONGEST_STEP) + np.finfo(float).tiny
        steps = EVEN_SHARE * even + (1 - EVEN_SHARE) * lengths / lengths.sum()
        shares = np.cumsum(np.append(0.0, steps))
        return shares / shares[-1]

    def quantiles(self, shares: Array) -> Array:
        """Map shares from 0 to 1 to values that are spread along the curve."""
        return np.interp(shares, self._shares, self.values)

    def spread(self, count: int) -> Array:
        """Return values from end to end that are spread along the curve."""
        return self.quantiles(np.linspace(0, 1, count))

    def importance_weights(self, shares: Array) -> Array:
        """Return the weights that make the `quantiles` of uniform shares a uniform sample."""
        steps = np.searchsorted(self._shares[1:-1], shares, side="right")
        return np.diff(self.values)[steps] / np.diff(self._shares)[steps] / np.ptp(self.values)

    @cached_property
    def _scales(self) -> Array:
        values = self.values
        longest = np.ptp(values)
        widths = np.diff(values)
        scales = widths / np.maximum(self.step_lengths, widths / longest)
        scales = np.minimum(np.append(scales, longest), np.append(longest, scales))
        # A flat stretch is no wider than its distance from the next steep one.
        from_left = np.minimum.accumulate(scales - values) + values
        from_right = np.minimum.accumulate((scales + values)[::-1])[::-1] - values
        return np.maximum(np.minimum(from_left, from_right), np.spacing(np.abs(values)))

    def scale_at(self, values: Array) -> Array:
        """Return how far the factor can move from some values before the terms change much."""
        return np.interp(values, self.values, self._scales)

    @cached_property
    def support(self) -> Array:
        """As many values as there are shapes, of greatest determinant. A parabola gets three."""
        _, pivots = qr(self.curve.T, mode="r", pivoting=True)
        chosen = pivots[: self.n_shapes]
        for _ in range(10 * self.n_shapes):
            # Each entry is the factor by which one exchange changes the determinant.
            ratios = np.abs(self.curve @ np.linalg.inv(self.curve[chosen]))
            entering, leaving = np.unravel_index(ratios.argmax(), ratios.shape)
            if ratios[entering, leaving] <= 1 + 1e-14:
                break
            chosen[leaving] = entering
        values = np.sort(self.values[chosen])
        # Rounding errors cannot tell an end or the middle from the values that crowd around it.
        low, high = self.values[[0, -1]]
        for plain in (low, (low + high) / 2, high):
            values[np.abs(values - plain) < 1e-5 * self.scale_at(values)] = plain
        return np.unique(values)

    def quadrature(self) -> tuple[Array, Array]:
        """Return a few values, and weights under which any product of two shapes has its mean."""
        widths = np.diff(self.values[::2]) / np.ptp(self.values)
        simpson = np.zeros(len(self.values))
        simpson[:-1:2] += widths / 6
        simpson[1::2] += widths * 4 / 6
        simpson[2::2] += widths / 6
        # By Carathéodory's theorem, as many values as there are products can match all their means.
        basis, _ = np.linalg.qr(self.curve * np.sqrt(simpson)[:, None])
        left, right = np.triu_indices(self.n_shapes)
        products = basis[:, left] * basis[:, right]
        norms = np.linalg.norm(products, axis=1) + np.finfo(float).tiny
        solution, _ = nnls(products.T / norms, products.sum(axis=0), maxiter=50 * len(products))
        kept = np.flatnonzero(solution)
        weights = simpson[kept] * solution[kept] / norms[kept]
        return self.values[kept], weights / weights.sum()


def probe_factors(
    model: Model,
    space: FactorSpace,
    low: Array,
    high: Array,
    rng: np.random.Generator,
    monitor: Monitor,
) -> dict[int, Probe]:
    """Probe each continuous coordinate j from `low[j]` to `high[j]`."""
    names = list(space.factors)
    continuous = np.flatnonzero(space.is_continuous).tolist()
    landmarks = {
        j: _find_landmarks(model.numbers_beside(names[j]), low[j], high[j]) for j in continuous
    }
    probes = {}
    for j in continuous:
        if model.formula.is_linear_in(names[j]):
            probes[j] = Probe.of_line(low[j], high[j])
            continue
        contexts = _draw_contexts(space, landmarks, rng)
        edges = _first_edges(landmarks[j], low[j], high[j], rng)
        probes[j] = _refine(_curve_function(model, space, j, contexts), edges, monitor)
    return probes


def _find_landmarks(numbers: list[list[float]], low: float, high: float) -> Array:
    """Return the values at which a narrow feature may lie.

    No sample can find the peak of ``exp(-(x - 3e7)**2)`` in a range of 1e8, but the formula names
    its place. Quotients and products cover forms such as ``2 * x - 6e7`` and ``x / 10 - 3e6``.
    """
    written = [number for expression in numbers for number in expression]
    for expression in numbers:
        for first, second in permutations(set(expression) - {0.0}, 2):
            written += [first / second, first * second]
    signed = [sign * number for number in [0.0, *written] for sign in (1, -1)]
    inside = [value for value in dict.fromkeys(signed) if low < value < high]
    return np.array([low, high, *inside[:MAX_LANDMARKS]])


def _first_edges(landmarks: Array, low: float, high: float, rng: np.random.Generator) -> Array:
    # Even cells are shifted a little, since a period may divide the range exactly.
    shares = (np.arange(1, EVEN_CELLS) + rng.uniform(-0.3, 0.3, EVEN_CELLS - 1)) / EVEN_CELLS
    steps = (high - low) * np.concatenate([-LADDER, [0.0], LADDER])
    even = np.append(low + (high - low) * shares, (low + high) / 2)
    geometric = landmarks[:, None] + steps
    return np.unique(np.clip(np.append(even, geometric), low, high))


def _draw_contexts(
    space: FactorSpace, landmarks: dict[int, Array], rng: np.random.Generator
) -> Array:
    """Return points at which to hold the other factors: random ones, then landmarks and levels."""
    random = space.from_unit_cube(rng.random((2, len(space.low))))
    options = Grid.over(space, landmarks).values
    count = min(max(len(each) for each in options), MAX_CONTEXTS)
    in_turn = np.column_stack([np.resize(each, count) for each in options])
    return np.vstack([random, in_turn])


def _curve_function(
    model: Model, space: FactorSpace, coordinate: int, contexts: Array
) -> Callable[[Array], Array]:
    """Return the function from a factor's values to the regressors that read it, by context."""
    name = list(space.factors)[coordinate]
    if name in model.powers.bases:
        # The formula need not be called, which takes long if it has hundreds of terms.
        origin = model.origins.get(name, 0.0)
        return lambda values: (values[:, None] - origin) ** model.powers.exponents(name)

    terms = [term for term in model.formula.terms if name in term.columns]
    columns = [column for term in terms for column in term.regressors]
    if all(len(term.columns) == 1 for term in terms):
        contexts = contexts[:1]

    def evaluate(values: Array) -> Array:
        points = np.tile(contexts, (len(values), 1))
        points[:, coordinate] = np.repeat(values, len(contexts))
        return model.regressors_at(space, points)[:, columns].reshape(len(values), -1)

    return evaluate


def _refine(evaluate: Callable[[Array], Array], edges: Array, monitor: Monitor) -> Probe:
    """Cut cells until the curve takes only short steps, the cells are too many or time is up."""
    for _ in range(MAX_ROUNDS):
        edges = _without_hollow_cells(edges)
        values = np.repeat(edges, 2)[:-1]
        values[1::2] = (edges[:-1] + edges[1:]) / 2
        probe = Probe(values, _normalise_curve(evaluate(values)))

        widths = np.diff(edges)
        is_long = probe.step_lengths.reshape(-1, 2).max(axis=1) > LONGEST_STEP
        can_be_cut = widths > 100 * np.spacing(np.abs(edges[1:]))
        cells = np.flatnonzero(is_long & can_be_cut)
        # Of a wave with too many periods to follow, the narrow cells show some in full.
        room = max(MAX_CELLS - len(edges), 0) // len(CUTS)
        cells = cells[np.argsort(widths[cells])[:room]]
        if len(cells) == 0 or monitor.out_of_time():
            break
        edges = np.union1d(edges, edges[cells, None] + widths[cells, None] * CUTS)
    return probe


def _without_hollow_cells(edges: Array) -> Array:
    """Drop the inner edges that leave no float for a cell's midpoint."""
    gap = 4 * np.spacing(np.abs(edges))
    is_kept = (np.diff(edges, prepend=-np.inf) > gap) & (edges[-1] - edges > gap)
    is_kept[[0, -1]] = True
    return edges[is_kept]


def _normalise_curve(F: Array) -> Array:
    """Return a basis of the columns and the constant, in which the rows just fill the unit ball."""
    spans = np.ptp(F, axis=0)
    varies = spans > CONSTANT_TOLERANCE * np.abs(F).max(axis=0)
    scaled = (F[:, varies] - F[0, varies]) / spans[varies]
    basis, singular, _ = np.linalg.svd(
        np.column_stack([np.ones(len(F)), scaled]), full_matrices=False
    )
    basis = basis[:, singular > RANK_TOLERANCE * singular[0]]
    weights = np.ones(len(F))
    for _ in range(METRIC_STEPS):
        curve = basis @ inverse_root((basis.T * weights) @ basis)
        variances = np.einsum("ij,ij->i", curve, curve)
        weights = weights * variances
    return curve / np.sqrt(variances.max())
