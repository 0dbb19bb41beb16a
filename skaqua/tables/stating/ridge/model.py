"""The regression model of a table, as the solvers see it."""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.errors import MAX_PARAMETERS, check_parameter_count
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.rows import Rows
from skaqua.criteria import Criterion
from skaqua.criteria.preparation.inputs import RegressionModel
from skaqua.criteria.preparation.reduction import Reduction, RidgeModel
from skaqua.solvers.verification.factorisation import triangular_factor
from skaqua.solvers.verification.ridge import has_ridge_formula
from skaqua.tables.constraints.system import ConstraintSystem
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.stating.ridge.conditioning import search_penalties
from skaqua.tables.stating.ridge.projection import Projection, project
from skaqua.tables.stating.ridge.standardising import standardise
from skaqua.tables.stating.ridge.strength import choose_alpha
from skaqua.tables.stating.ridge.widening import make_reduction

# The search's time grows with the rows and with the square or the cube of the directions kept. So
# many are kept of a table of so many rows or more, and more of a shorter one, in like time.
FEWEST_DIRECTIONS = 200
LONG_TABLE_ROWS = 8_000

# A design needs more directions than it has rows, or its choice among them would hardly matter.
DIRECTIONS_PER_SELECTED = 2
MOST_DIRECTIONS = 500

# A long table with fewer regressors, as most embeddings have, is solved whole. That is slower than
# a reduction, but its bound is far tighter.
WHOLE_PARAMETERS = 1_000


@dataclass(frozen=True)
class Model:
    """The regressors that the solvers see, and all that is stated in their terms.

    Attributes
    ----------
    data : Dataset
    centring : Centring
        How the table's centred regressors relate to the user's.
    criterion : Criterion
        With any region as the user's regressors.
    coefficients : ndarray of shape (m,), optional
        A GLM's, for the centred regressors.
    size : float
        About how many rows will be selected.
    alpha : float
    projection : Projection, optional
        The fewer regressors that stand for those of a wide table.
    """

    data: Dataset
    centring: Centring
    criterion: Criterion
    coefficients: Array | None
    size: float
    alpha: float = 0.0
    projection: Projection | None = None

    @property
    def n_components(self) -> int | None:
        """How many directions were kept, if others were dropped in which the rows do vary."""
        if self.projection is None or self.projection.basis is None:
            return None
        return self.projection.coordinates.shape[1]

    @property
    def ridge(self) -> RidgeModel:
        table = None if self.projection is None else self.projection.table
        has_intercept = self.data.encoding.fit_intercept
        return RidgeModel(self.alpha, has_intercept, self.centring, self.criterion, table)

    @property
    def solved_criterion(self) -> Criterion:
        """The criterion with any region as the solvers' regressors."""
        projection = self.projection
        if projection is None:
            return self.criterion
        return self.criterion.encoded(lambda _: projection.region_regressors)

    def rows(self, system: ConstraintSystem) -> Rows:
        """Return the weighted rows, with their constraints."""
        if self.projection is not None:
            return self.projection.rows(self.data, system)
        glm = None if self.coefficients is None else (self.data.settings.family, self.coefficients)
        return self.data.rows(system=system, glm=glm)

    def regression_model(self, feasible_set: FeasibleSet) -> RegressionModel:
        """Describe the model whose rows are those of the feasible set."""
        unpenalised = RegressionModel(
            centring=self.centring if self.projection is None else self.projection.centring,
            moments_root=self._moments_root(),
            reduce_rank=True,
            rank_advice="set alpha, or use fewer features",
        )
        if not self.alpha:
            return unpenalised

        ridge = self.ridge
        rows = feasible_set.observations
        penalties = search_penalties(rows, self.alpha, self.size, ridge.has_intercept)
        is_raised = bool(np.any(penalties > self.alpha))
        reduction = Reduction(ridge=ridge, is_optimistic=is_raised)
        if self.projection is not None:
            n_in_hand = len(self.data.summary.in_hand)
            reduction = make_reduction(ridge, self.projection, feasible_set, n_in_hand, is_raised)
        return replace(unpenalised, prior=np.diag(penalties), is_ridged=True, reduction=reduction)

    def _moments_root(self) -> Array | None:
        """Return a root of the population's mean of ffᵀ, unless the rows themselves give that."""
        settings = self.data.settings
        is_plain = self.coefficients is None and settings.noise_variance is None
        if is_plain and settings.weights is None:
            return None
        if self.projection is None:
            return self.data.moments_root()
        regressors = self.projection.regressors(self.projection.coordinates)
        return triangular_factor(regressors) / np.sqrt(len(regressors))


def penalise(model: Model, seed: int) -> Model:
    """Apply the settings' alpha to a model, and reduce it if it is wide."""
    alpha = model.data.settings.alpha
    if alpha == "auto":
        model = _standardise(model)
        alpha = choose_alpha(model.data, np.asarray(model.centring.scales), seed)
    model = replace(model, alpha=float(alpha))

    n_rows = model.data.summary.n_eligible
    n_parameters = model.data.encoding.width
    if model.data.settings.weights is not None and model.criterion.follows_weights:
        check_parameter_count(n_parameters, "With more, 'I' takes no sample_weight.")
        return model
    if not (model.criterion.can_be_reduced and has_ridge_formula(model.criterion)):
        advice = "With more, use 'D', 'A', 'I', Kiefer or IOptimal(region=...)."
        check_parameter_count(n_parameters, advice)
        return model
    if n_parameters > MAX_PARAMETERS:
        what = f"A model of over {MAX_PARAMETERS:,} parameters"
        model.data.source.require_memory(what, "Use fewer features.")
    elif not model.data.source.is_in_memory or _is_solved_whole(n_rows, n_parameters, model.size):
        return model

    count = directions_to_keep(n_rows, model.size)
    return replace(
        model, projection=project(model.data, model.ridge, model.coefficients, count, seed)
    )


def _standardise(model: Model) -> Model:
    """Make the standardised columns the user's, for the criterion's region too."""
    raw = model.centring
    centring = standardise(model.data)
    criterion = model.criterion.encoded(lambda region: centring.restore(raw.centre(region)))
    return replace(model, centring=centring, criterion=criterion)


def _is_solved_whole(n_rows: int, n_parameters: int, size: float) -> bool:
    if n_parameters > n_rows:
        return False
    return n_parameters < WHOLE_PARAMETERS or n_parameters <= DIRECTIONS_PER_SELECTED * size


def directions_to_keep(n_rows: int, size: float) -> int:
    """Return the most directions in which to solve a wide table. With `n_rows`, none is lost."""
    wanted = DIRECTIONS_PER_SELECTED * size
    if n_rows <= wanted and n_rows < MAX_PARAMETERS:
        return n_rows
    affordable = FEWEST_DIRECTIONS * max(LONG_TABLE_ROWS / n_rows, 1.0) ** (1 / 3)
    return round(min(max(affordable, wanted), MOST_DIRECTIONS))
