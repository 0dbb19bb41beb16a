"""The few regressors that stand for those of a wide table."""

from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter

import numpy as np
from scipy import sparse

from skaqua.core.errors import MAX_PARAMETERS
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, row_squares, scale_columns
from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MappedRows, Rows, all_ids
from skaqua.criteria import IOptimal
from skaqua.criteria.preparation.reduction import RidgeModel, WideTable
from skaqua.tables.constraints.system import ConstraintSystem
from skaqua.tables.features.encoding import NO_REGRESSORS
from skaqua.tables.features.glm import information_weights
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.stating.ridge.directions import Basis, leading_directions, row_space, summarise


@dataclass(frozen=True)
class Projection:
    """A wide table in d coordinates of an orthonormal basis.

    Attributes
    ----------
    table : WideTable
    has_intercept : bool
    coordinates : ndarray of shape (n, d)
        Those of the table's rows.
    origin : ndarray of shape (d,)
        Those of the point at which the user's features are all 0. The intercept is the prediction
        there.
    region : ndarray of shape (k, d)
        Those of the criterion's region, which may be empty.
    basis : Basis, optional
        Given only if the rows or the region reach outside it.
    """

    table: WideTable
    has_intercept: bool
    coordinates: Array
    origin: Array
    region: Array
    basis: Basis | None = None

    @property
    def centring(self) -> Centring:
        return Centring(np.append(np.zeros(int(self.has_intercept)), -self.origin))

    @property
    def region_regressors(self) -> Array:
        """The region's regressors, uncentred, as a criterion holds them."""
        return self.regressors(self.region - self.origin)

    def regressors(self, coordinates: Array) -> Array:
        """Return the centred regressors at some coordinates."""
        return np.hstack([np.ones((len(coordinates), int(self.has_intercept))), coordinates])

    def rows(self, data: Dataset, system: ConstraintSystem) -> Rows:
        """Return the table's rows, with these regressors, weighted, in place of their own."""
        regressors = np.zeros((data.summary.n_rows, 1, len(self.centring.offsets)))
        weighted = self.regressors(self.coordinates) * self.table.root_weights[:, None]
        regressors[self.table.ids, 0] = weighted

        def attach(points: Points) -> Points:
            return replace(points, F=regressors[points.ids])

        bare = replace(data, encoding=NO_REGRESSORS).rows(system=system)
        return MappedRows(bare, attach, regressors.shape[2])


def _read_table(data: Dataset, ridge: RidgeModel, coefficients: Array | None) -> WideTable:
    """Read the eligible rows of a table in memory, with a GLM's and the noise's weights."""
    ids = all_ids(data.rows())
    regressors = data.source.scan(
        lambda part: data.encoding.matrix(part.features, part.matrix, ids), itemgetter(0)
    )
    weights = np.ones(len(ids))
    if coefficients is not None:
        weights = information_weights(data.settings.family, regressors @ coefficients)
    variances = data.source.scan(attrgetter("variances"), itemgetter(0))
    if variances is not None:
        weights = weights / variances[ids]

    features = scale_columns(regressors[:, ridge.penalised], 1 / ridge.scales)
    return WideTable(ids, features, np.sqrt(weights))


def _weighted_by_worth(table: WideTable, ridge: RidgeModel) -> Matrix:
    """Return the rows, scaled so that their leading directions are those most worth learning."""
    weights = table.root_weights**2
    if np.all(weights == 1):
        return table.features
    if isinstance(ridge.criterion, IOptimal) and ridge.criterion.region is None:
        # A row x of weight w removes the share w‖x‖² / (α + w‖x‖²) of the variance at x. So beyond
        # some weight, more precision gains nothing.
        squares = row_squares(table.features)
        weights = weights * (ridge.alpha + weights.mean() * squares)
        weights /= ridge.alpha + table.root_weights**2 * squares
    return sparse.diags_array(np.sqrt(weights)) @ table.features


def project(
    data: Dataset, ridge: RidgeModel, coefficients: Array | None, count: int, seed: int
) -> Projection:
    """Restate a table in the span of its rows or, if it has over `count`, in so many directions."""
    table = _read_table(data, ridge, coefficients)
    n_rows, n_features = table.features.shape
    origin = ridge.origin[None]
    region = np.zeros((0, n_features))
    if ridge.criterion.points is not None:
        region = ridge.features_of(ridge.criterion.points)

    if n_rows <= count and n_rows + len(region) < MAX_PARAMETERS:
        # A heavier row dwarfs the penalty sooner.
        alpha = ridge.alpha / max(table.root_weights.max() ** 2, 1.0)
        anchors = np.vstack([origin, region])
        rows, anchors = row_space(table.features, anchors, alpha, ridge.has_intercept)
        return Projection(table, ridge.has_intercept, rows, anchors[0], anchors[1:])

    # The bound can do without the rest of a long region, as it does without the rest of the rows.
    # Where every row is kept, no design learns anything outside their span.
    is_region_needed = n_rows > count or len(region) <= count
    anchors = np.vstack([origin, summarise(region, count, seed)]) if is_region_needed else origin
    weighted = _weighted_by_worth(table, ridge)
    basis = leading_directions(weighted, anchors, ridge.alpha, min(count, n_rows), seed)
    return Projection(
        table=table,
        has_intercept=ridge.has_intercept,
        coordinates=basis.coordinates(table.features),
        origin=basis.coordinates(origin)[0],
        region=basis.coordinates(region),
        basis=basis,
    )
