"""An experiment's model: its formula, its blocks and the runs that were made before."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from skaqua.core.errors import SingularDesignError, check_dense, check_parameter_count
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.designs.factors import FactorSpace
from skaqua.designs.polynomials import Powers
from skaqua.designs.rules import written_numbers
from skaqua.tables.features.formulas.fitted_formula import FittedFormula
from skaqua.tables.features.formulas.terms import Factor, ParsedFormula

BLOCK = "block"


def check_block_count(n_blocks: int, n_regressors: int = 1) -> None:
    """Refuse too many blocks. Each but the first is one more parameter."""
    check_parameter_count(n_regressors + n_blocks - 1, "Use fewer blocks.")


def _least_width(formula: ParsedFormula, settings: pd.DataFrame) -> int:
    """Return a number of regressors that the formula has at least, without building its dummies."""
    n_dummies = {}
    for name, variable in formula.variables.items():
        n_dummies[f"C({variable})"] = settings[name].nunique() - 1
        if isinstance(settings[name].dtype, pd.CategoricalDtype):
            n_dummies[variable] = n_dummies[f"C({variable})"]
    return sum(prod(n_dummies.get(each.code, 1) for each in term) for term in formula.terms)


def _has_levels(dummies: FittedFormula, code: str, settings: pd.DataFrame) -> bool:
    """Tell whether each setting has a level. formulaic only warns of one that has none."""
    from formulaic.errors import DataMismatchWarning

    try:
        F = dummies.regressors(settings)
    except DataMismatchWarning:
        # The user has turned warnings into errors.
        return False
    # Contrasts that the user wrote out take the place of the dummies, and may be all 0.
    are_dummies = F.shape[1] == len(dummies.factor_categories[code])
    return not are_dummies or bool(F.any(axis=1).all())


@dataclass(frozen=True)
class Model:
    """The regressors of a run: those of a formula, then a dummy for each block but the first.

    Attributes
    ----------
    formula : FittedFormula
    block_sizes : list of int
        Empty without blocks.
    existing : DataFrame or None
        The earlier runs.
    ranges : dict
        The least and the greatest setting of each numeric factor in the formula.
    origins : dict
        What is subtracted from some factors before the formula is evaluated.
    """

    formula: FittedFormula
    block_sizes: list[int]
    existing: pd.DataFrame | None
    ranges: dict[Hashable, tuple[float, float]]
    origins: dict[Hashable, float] = field(default_factory=dict)

    @staticmethod
    def fit(
        formula: ParsedFormula,
        settings: pd.DataFrame,
        block_sizes: list[int],
        existing: pd.DataFrame | None,
    ) -> Model:
        """Let the formula learn its categories and transforms from some settings."""
        check_parameter_count(_least_width(formula, settings), "Use a smaller model.")
        fitted = FittedFormula.fit(formula, settings)
        check_parameter_count(len(fitted.names), "Use a smaller model.")
        ranges = {
            name: (float(settings[name].min()), float(settings[name].max()))
            for name in fitted.columns
            if name not in fitted.categories
        }
        model = Model(fitted, block_sizes, existing, ranges)
        check_block_count(model._n_all_blocks, len(fitted.names))
        model._check_factors_vary()
        return model

    def _check_factors_vary(self) -> None:
        """Refuse a term of a number that is held fixed, since that term repeats the intercept."""
        if not self.formula.has_intercept:
            return
        alone = {term.columns[0] for term in self.formula.terms if len(term.columns) == 1}
        for name, (low, high) in self.ranges.items():
            varied_before = self.existing is not None and self.existing[name].ne(low).any()
            if name in alone and low == high and not varied_before:
                raise SingularDesignError(
                    f"The factor {shown(name)} is held at {low:g}, so its effect cannot be "
                    "estimated. Give it a second level, or give a model that leaves it out."
                )

    @cached_property
    def powers(self) -> Powers:
        return Powers.of(self.formula)

    def measured_from_ranges(self) -> Model:
        """Return the same model in a basis that keeps the digits of factors far from 0.

        Each origin is the point of a range that is nearest to 0, so that no setting grows.
        """
        nearest = {name: float(np.clip(0, *ends)) for name, ends in self.ranges.items()}
        origins = {name: at for name, at in nearest.items() if at and self.powers.can_shift(name)}
        return replace(self, origins=origins)

    def as_written(self) -> Model:
        """Undo `measured_from_ranges`."""
        return replace(self, origins={})

    @property
    def n_blocks(self) -> int:
        """The number of blocks of new runs, which is 1 if none were asked for."""
        return max(len(self.block_sizes), 1)

    @cached_property
    def _blocks_of_existing(self) -> Array:
        """Earlier runs' blocks follow the new ones. They are one unless a column says more."""
        if self.existing is None:
            return np.zeros(0, dtype=int)
        if not self.block_sizes:
            return np.zeros(len(self.existing), dtype=int)
        if BLOCK not in self.existing:
            return np.full(len(self.existing), self.n_blocks)
        return self.n_blocks + pd.factorize(self.existing[BLOCK], use_na_sentinel=False)[0]

    @property
    def _n_all_blocks(self) -> int:
        return int(max(self.n_blocks, self._blocks_of_existing.max(initial=0) + 1))

    @cached_property
    def block_dummies(self) -> Array:
        """The regressors of each new block, and then of each earlier one."""
        return np.eye(self._n_all_blocks)[:, 1:]

    @property
    def names(self) -> list[str]:
        """The name of each regressor."""
        n_earlier = len(self.block_dummies) - self.n_blocks
        new = [f"{BLOCK}={number}" for number in range(2, self.n_blocks + 1)]
        earlier = [f"earlier {BLOCK}={number}" for number in range(1, n_earlier + 1)]
        return [*self.formula.names, *new, *earlier]

    @cached_property
    def earlier_regressors(self) -> Array:
        """The regressors of the earlier runs, of shape (n_earlier, n_params)."""
        if self.existing is None:
            return np.zeros((0, len(self.names)))
        return self.regressors(self.existing, self._blocks_of_existing)

    def _evaluate(self, settings: pd.DataFrame) -> Array:
        """Return the formula's regressors, which are NaN or inf where a term is not defined."""
        check_dense(len(settings), len(self.formula.names), "This experiment")
        settings = settings.copy(deep=False)
        for name, origin in self.origins.items():
            settings[name] = np.asarray(settings[name], dtype=float) - origin
        for code, dummies in self._computed_dummies.items():
            if not _has_levels(dummies, code, settings):
                raise ValueError(
                    f"Some settings are no level of the model's term {shown(code)}. A factor in "
                    "C() needs a list of levels, and that list must hold the level of every "
                    "earlier run."
                )
        return self.formula.regressors(settings)

    @cached_property
    def _computed_dummies(self) -> dict[str, FittedFormula]:
        """For each expression such as C(a), a formula that has a dummy for each of its levels."""
        formula = self.formula
        return {
            factor.code: replace(formula, factors=[[factor]], has_baselines=False)
            for term in formula.factors
            for factor in term
            if factor.method == "python" and factor.code in formula.factor_categories
        }

    def regressors(self, settings: pd.DataFrame, blocks: Array) -> Array:
        """Return the regressors of some runs, whose blocks are numbered from 0."""
        F = self._evaluate(settings)
        undefined = np.argwhere(~np.isfinite(F))
        if len(undefined):
            row, column = undefined[0]
            setting = settings[self.formula.columns].iloc[[row]].to_dict("records")[0]
            raise ValueError(
                f"The model's term {shown(self.formula.names[column])} is NaN or inf at some "
                f"settings, such as {shown(setting)}."
            )
        return self._with_blocks(F, blocks)

    def regressors_at(self, space: FactorSpace, points: Array) -> Array:
        """Return the regressors of points. Where the rule forbids a run, undefined terms are 0."""
        F = self._evaluate(space.settings(points))
        is_defined = np.isfinite(F)
        if not is_defined.all():
            undefined = points[~is_defined.all(axis=1)]
            needed = undefined[space.allows(undefined)]
            # This raises the error that names the term, if there are any such points.
            self.regressors(space.settings(needed), needed[:, -1])
            F = np.where(is_defined, F, 0.0)
        return self._with_blocks(F, points[:, -1])

    def _with_blocks(self, F: Array, blocks: Array) -> Array:
        if len(self.block_dummies) == 1:
            return F
        return np.hstack([F, self.block_dummies[blocks.astype(int)]])

    def _computed_factors(self, name: Hashable) -> list[Factor]:
        """Return the Python expressions in the formula that read a factor."""
        variable = self.formula.variables.get(name)
        distinct = dict.fromkeys(each for term in self.formula.factors for each in term)
        return [f for f in distinct if f.method == "python" and variable in f.variables()]

    def numbers_beside(self, name: Hashable) -> list[list[float]]:
        """Return the numbers that are written in each expression that reads a factor."""
        return [written_numbers(factor.code) for factor in self._computed_factors(name)]

    def is_separable_in(self, name: Hashable) -> bool:
        """Tell whether a factor's curves have the same shapes wherever the others are set."""
        variable = self.formula.variables.get(name, "")
        return all(
            len(factor.variables()) == 1 or factor.degree_in(variable) <= 1
            for factor in self._computed_factors(name)
        )

    def is_categorical_in(self, name: Hashable) -> bool:
        """Tell whether a factor holds labels, or the formula makes labels of its values."""
        if name in self.formula.categories:
            return True
        codes = self.formula.factor_categories
        return any(factor.code in codes for factor in self._computed_factors(name))

    def term_coordinates(self, names: Sequence[Hashable]) -> list[list[int]]:
        """Return the positions among `names` of the factors that each term reads."""
        position = {name: j for j, name in enumerate(names)}
        return [sorted(position[name] for name in term.columns) for term in self.formula.terms]
