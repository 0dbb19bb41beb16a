"""A model's regressors as they are with every factor coded from −1 to 1.

The formula is not evaluated at coded values, since log(dose) has no meaning there. Each term's
table is recoded instead, one factor at a time, and only if that leaves the model as it is.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.designs.factors import FactorSpace, Grid
from skaqua.designs.model import BLOCK, Model
from skaqua.designs.planning.region.probes import Probe
from skaqua.designs.planning.region.tabulation import table_over, tabulate
from skaqua.designs.tolerances import CODING_TOLERANCE

# About so many rows in a term's table show its low end and its high end well enough.
TABLE_ROWS = 400

# A factor that a rule keeps within a smaller share of its range is coded over the part that was
# probed. Over the whole range, its powers would be collinear to working precision.
LEAST_CODED_SHARE = 0.01

# The highest power of a factor that is recognised as one.
MAX_POWER = 10


@dataclass(frozen=True)
class CodedTerm:
    """One term, which is not the intercept.

    Attributes
    ----------
    name : str
    runs : ndarray of shape (n_runs, n_columns)
        Its coded regressors at the runs.
    table : ndarray of shape (n_settings, n_columns)
        The same at settings that cover its factors' ranges.
    """

    name: str
    runs: Array
    table: Array


def code_terms(
    model: Model, space: FactorSpace, probes: Mapping[int, Probe], F: Array
) -> list[CodedTerm]:
    """Code each term of a model, and the blocks as one more.

    Parameters
    ----------
    model : Model
    space : FactorSpace
    probes : dict
        The probe of each continuous coordinate.
    F : ndarray of shape (n_runs, n_params)
        The regressors of the runs.
    """
    names = list(space.factors)
    coordinates = model.term_coordinates(names)
    grid = _covering_grid(model, space, probes)
    tables = tabulate(model, grid)
    axes = [_axis_values(model, grid, j) for j in range(len(names))]
    terms = list(zip(model.formula.terms, coordinates, strict=True))

    coded = []
    for term, own in terms:
        if model.formula.has_intercept and not own and term.regressors == [0]:
            continue
        # Coding adds to a term only those that read none but its own factors.
        lower = [c for other, reads in terms if set(reads) <= set(own) for c in other.regressors]
        table = table_over(tables, space.mask_of(term.columns), np.array(lower))
        raw = table[:, [lower.index(column) for column in term.regressors]]
        codings = _codings(raw, grid.n_levels[own], [axes[j] for j in own])
        runs, coded_table = _first_within_span(codings, table, F[:, lower], model)
        if runs is None:
            runs = F[:, term.regressors]
            coded_table = raw
        sizes = np.abs(coded_table).max(axis=0)
        sizes[sizes == 0] = 1.0
        coded.append(CodedTerm(term.name, runs / sizes, coded_table / sizes))
    if len(model.block_dummies) > 1:
        coded.append(CodedTerm(BLOCK, F[:, len(model.formula.names) :], model.block_dummies))
    return coded


def _covering_grid(model: Model, space: FactorSpace, probes: Mapping[int, Probe]) -> Grid:
    """Return a grid on which every term reaches its ends, and whose tables are small."""
    names = list(space.factors)
    values = []
    for j, name in enumerate(names):
        orders = [len(term.columns) for term in model.formula.terms if name in term.columns]
        count = max(round(TABLE_ROWS ** (1 / max(orders, default=1))), 2)
        if j in probes:
            values.append(_covering_values(probes[j], space.low[j], space.high[j], count))
        else:
            values.append(_covering_levels(model, space, j, count))
    return Grid(space, [*values, np.arange(space.n_blocks, dtype=float)])


def _covering_values(probe: Probe, low: float, high: float, count: int) -> Array:
    """Return values of a continuous factor that follow its curve, from end to end."""
    values = probe.support
    if not probe.is_line:
        values = np.union1d(values, probe.spread(count))
    if np.ptp(probe.values) < LEAST_CODED_SHARE * (high - low):
        return values
    return np.union1d(values, [low, high])


def _covering_levels(model: Model, space: FactorSpace, coordinate: int, count: int) -> Array:
    """Return the numbers of all of a factor's labels, or of about `count` of its quantities."""
    name = list(space.factors)[coordinate]
    axis = space.axes[coordinate]
    if name not in model.formula.columns:
        return np.zeros(1)
    if model.is_categorical_in(name):
        return axis.plain_coordinates()
    order = np.argsort(np.asarray(axis.settings(axis.plain_coordinates()), dtype=float))
    if model.formula.is_linear_in(name):
        count = 2
    return np.unique(order[np.linspace(0, len(order) - 1, count).round().astype(int)]).astype(float)


def _axis_values(model: Model, grid: Grid, coordinate: int) -> Array | None:
    """Return the quantities along one axis of the grid, or None if it holds labels."""
    name = list(grid.space.factors)[coordinate]
    if name not in model.formula.columns or model.is_categorical_in(name):
        return None
    settings = grid.space.axes[coordinate].settings(grid.values[coordinate])
    return np.asarray(settings, dtype=float) - model.origins.get(name, 0.0)


def _codings(raw: Array, shape: Array, axes: list[Array | None]) -> Iterator[Array]:
    """Yield a term's table coded factor by factor, and then only shifted as a whole."""
    columns = []
    for column in raw.T:
        table = column.reshape(shape)
        for axis, values in enumerate(axes):
            table = np.moveaxis(_code_last_axis(np.moveaxis(table, axis, -1), values), -1, axis)
        columns.append(table.ravel())
    yield np.column_stack(columns)
    yield raw - (raw.max(axis=0) + raw.min(axis=0)) / 2


def _code_last_axis(table: Array, values: Array | None) -> Array:
    """Centre labels on their mean, put the coded factor into a power, or centre another curve."""
    if values is None:
        return table - table.mean(axis=-1, keepdims=True)
    if np.ptp(values) == 0:
        return table
    coded = (2 * values - values.max() - values.min()) / np.ptp(values)
    largest = np.abs(values).argmax()
    at_largest = table[..., [largest]]
    for power in range(1, MAX_POWER + 1):
        misfit = table - at_largest * (values / values[largest]) ** power
        if np.abs(misfit).max() <= CODING_TOLERANCE * np.ptp(table):
            return at_largest * np.sign(values[largest]) ** power * coded**power
    return table - (table.max(axis=-1, keepdims=True) + table.min(axis=-1, keepdims=True)) / 2


def _first_within_span(
    codings: Iterator[Array], table: Array, runs: Array, model: Model
) -> tuple[Array | None, Array]:
    """Return the first coding that is a change of basis, at the runs and on the table.

    `table` and `runs` hold the regressors that a coding may combine, with any intercept first.
    If no coding is, the first result is None.
    """
    origin = np.zeros(table.shape[1])
    if model.formula.has_intercept:
        origin[1:] = table[0, 1:]
    sizes = np.abs(table - origin).max(axis=0)
    sizes[sizes == 0] = 1.0
    basis = (table - origin) / sizes
    for coded in codings:
        coefficients, _, rank, _ = np.linalg.lstsq(basis, coded)
        spans = np.abs(coded).max(axis=0)
        if rank < basis.shape[1] or not spans.all():
            continue
        is_in_span = np.all(
            np.abs(basis @ coefficients - coded) <= np.sqrt(CODING_TOLERANCE) * spans
        )
        if (
            is_in_span
            and np.linalg.matrix_rank(coded / spans, rtol=CODING_TOLERANCE) == coded.shape[1]
        ):
            return (runs - origin) / sizes @ coefficients, coded
    return None, table
