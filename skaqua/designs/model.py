"""An experiment's model: its formula, its blocks and the runs that were made before."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.errors import check_dense, check_parameter_count
from skaqua.core.messages import shown
from skaqua.designs.factors import FactorSpace
from skaqua.tables.features.fitted_formula import FittedFormula
from skaqua.tables.features.terms import Factor, ParsedFormula

BLOCK = "block"

_NUMBER = re.compile(r"(?<![\w.])(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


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
    """

    formula: FittedFormula
    block_sizes: list[int]
    existing: pd.DataFrame | None

    @staticmethod
    def fit(
        formula: ParsedFormula,
        settings: pd.DataFrame,
        block_sizes: list[int],
        existing: pd.DataFrame | None,
    ) -> Model:
        """Let the formula learn its categories and transforms from some settings."""
        fitted = FittedFormula.fit(formula, settings)
        check_parameter_count(len(fitted.names), "Use a smaller model.")
        return Model(fitted, block_sizes, existing)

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

    @cached_property
    def block_dummies(self) -> Array:
        """The regressors of each new block, and then of each earlier one."""
        count = max(self.n_blocks, self._blocks_of_existing.max(initial=0) + 1)
        return np.eye(count)[:, 1:]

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
        from formulaic.errors import DataMismatchWarning

        check_dense(len(settings), len(self.formula.names), "This experiment")
        try:
            with warnings.catch_warnings():
                # formulaic only warns of a level that C() lacks, and takes it for the first.
                warnings.simplefilter("error", DataMismatchWarning)
                return self.formula.regressors(settings)
        except DataMismatchWarning:
            terms = [code for code in self.formula.factor_categories if "(" in code]
            raise ValueError(
                f"Some settings are no level of the model's terms {shown(terms)}. A factor in C() "
                "needs a list of levels, and that list must hold the level of every earlier run."
            ) from None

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
        return [
            [float(text) for text in _NUMBER.findall(factor.code)]
            for factor in self._computed_factors(name)
        ]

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
