"""An experiment's factors and model: their levels, and their regressors as tables by term."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.errors import check_dense, check_parameter_count
from skaqua.core.messages import shown
from skaqua.core.options import is_number, require
from skaqua.solvers.search.coordinates import ProductSpace
from skaqua.tables.features import formulas

FINE_LEVELS = 21  # show how many functions of a continuous factor a model has, and its averages
LIMITED_LEVELS = 5  # at the least for one that a constraint reads, since that one is not refined


@dataclass(frozen=True)
class Continuous:
    """A factor that can take any value from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        valid = (
            is_number(self.low) and is_number(self.high) and -np.inf < self.low < self.high < np.inf
        )
        require(valid, "Continuous", "given finite numbers with low < high", (self.low, self.high))


def as_levels(name: Hashable, values: Any) -> Any:
    """Return a discrete factor's levels as an array of numbers or bools, or as a Categorical."""
    valid = not isinstance(values, str | Mapping | set) and np.ndim(values) == 1 and len(values)
    require(valid, f"Factor {shown(name)}", "a list of levels or a Continuous", values)
    levels = pd.Series(values if hasattr(values, "dtype") else list(values))
    valid = levels.is_unique and levels.notna().all() and not levels.isin([np.inf, -np.inf]).any()
    require(valid, f"The levels of {shown(name)}", "different and not missing", list(values))
    if levels.dtype.kind in "biuf":
        return levels.to_numpy()
    return pd.Categorical.from_codes(range(len(levels)), pd.Index(levels.tolist(), dtype=object))


def settings_at(levels: dict[Hashable, Any], codes: Array) -> pd.DataFrame:
    """Return the factors' settings for rows of level numbers."""
    columns = {name: own[codes[:, j]] for j, (name, own) in enumerate(levels.items())}
    return pd.DataFrame(columns, index=range(len(codes)))


@dataclass(frozen=True)
class Model:
    """A formula that has been fitted to some settings."""

    spec: Any
    aliases: dict[Hashable, str]
    """What the formula calls each factor that it uses."""
    labels: dict[Hashable, pd.Index]
    names: list[str]

    @staticmethod
    def fit(formula: str | None, settings: pd.DataFrame, free: list[Hashable]) -> Model:
        """With no formula, take the main effects of the `free` factors, under names of our own."""
        if formula is None:
            aliases = {name: f"factor_{j}_" for j, name in enumerate(free)}
            terms, _ = formulas.parse(
                f"~ {' + '.join(['1', *aliases.values()])}", [*aliases.values()], []
            )
        else:
            require(
                isinstance(formula, str), "model", "a formula such as '~ a + b', or None", formula
            )
            terms, used = formulas.parse(formula, list(settings), free)
            aliases = {name: name for name in used}
        labels = {
            name: settings[name].cat.categories
            for name in aliases
            if settings[name].dtype == "category"
        }
        spec = formulas.fit_spec(terms, Model(None, aliases, labels, [])._prepared(settings))
        names = ["intercept" if name == "Intercept" else name for name in spec.column_names]
        if formula is None:
            owners = [str(free[int(name.split("_")[1])]) for name in names[1:]]
            names[1:] = [
                own + name.split("_", 2)[2] for own, name in zip(owners, names[1:], strict=True)
            ]
        check_parameter_count(len(names), "Use a smaller model.")
        return Model(spec, aliases, labels, names)

    def _prepared(self, settings: pd.DataFrame) -> pd.DataFrame:
        columns = {}
        for name, alias in self.aliases.items():
            if name not in self.labels:
                columns[alias] = np.asarray(settings[name], dtype=float)
                continue
            codes = self.labels[name].get_indexer(settings[name].astype(object))
            if np.any(codes < 0):
                raise ValueError(
                    f"{shown(settings[name].iloc[codes.argmin()])} is no level of {shown(name)}."
                )
            columns[alias] = pd.Categorical.from_codes(codes, self.labels[name])
        return pd.DataFrame(columns, index=range(len(settings)))

    def __call__(self, settings: pd.DataFrame) -> Array:
        """Return the regressors of some settings."""
        check_dense(len(settings), len(self.names), "This experiment")
        F = formulas.evaluate(self.spec, self._prepared(settings))
        if len(bad := np.flatnonzero(~np.isfinite(F).all(axis=0))):
            raise ValueError(
                f"The model's term {shown(self.names[bad[0]])} is NaN or inf at some settings."
            )
        return F

    def terms(self, factors: list[Hashable]) -> list[tuple[list[int], list[int]]]:
        """Return each term's factors and regressors, by position."""
        found = []
        for term, columns in self.spec.term_indices.items():
            used = formulas.used_names([term], list(self.aliases.values()))
            found.append(
                ([j for j, name in enumerate(factors) if self.aliases.get(name) in used], columns)
            )
        return [each for each in found if len(each[1])]

    def is_linear_in(self, name: Hashable) -> bool:
        """Tell whether every term is the factor itself times something else, or lacks it."""
        computed = (
            f for term in self.spec.terms for f in term.factors if f.eval_method.value == "python"
        )
        return name not in self.aliases or not any(
            formulas.mentions(f.expr, self.aliases[name]) for f in computed
        )


def grid_levels(model: Model, fine: dict[Hashable, Any], name: Hashable, is_limited: bool) -> Array:
    """Return as few levels of a continuous factor as its terms need. Refinement does the rest."""
    count, rng = 2, np.random.default_rng(0)
    if not model.is_linear_in(name):
        codes = np.repeat(
            rng.integers([*map(len, fine.values())], size=(3, len(fine))), FINE_LEVELS, axis=0
        )
        codes[:, list(fine).index(name)] = np.tile(np.arange(FINE_LEVELS), 3)
        curves = np.hstack(np.split(model(settings_at(fine, codes)), 3))
        curves = (curves - curves[0]) / np.maximum(np.ptp(curves, axis=0), np.finfo(float).tiny)
        degree = int(np.linalg.matrix_rank(curves, rtol=1e-9))
        count = 3 if degree <= 2 else 2 * degree + 1
    return np.linspace(fine[name][0], fine[name][-1], max(count, LIMITED_LEVELS * is_limited))


def product_space(model: Model, levels: dict[Hashable, Any]) -> ProductSpace:
    """Evaluate each term once at every combination of its own factors' levels."""
    n_levels, terms = np.array([*map(len, levels.values())]), model.terms(list(levels))
    sizes = [prod(n_levels[factors].tolist()) for factors, _ in terms]
    check_dense(sum(sizes), len(model.names), "Tabulating the model's terms")
    codes, starts = np.zeros((sum(sizes), len(levels)), dtype=int), np.cumsum([0, *sizes])
    strides, offsets = (
        np.zeros((len(levels), len(model.names)), dtype=int),
        np.zeros(len(model.names), dtype=int),
    )
    for (factors, columns), start, size in zip(terms, starts, sizes, strict=False):
        steps = np.cumprod([1, *n_levels[factors]])[:-1]
        codes[start : start + size, factors] = np.arange(size)[:, None] // steps % n_levels[factors]
        strides[np.ix_(factors, columns)], offsets[columns] = (
            steps[:, None],
            start + len(codes) * np.array(columns),
        )
    return ProductSpace(n_levels, model(settings_at(levels, codes)).T.ravel(), offsets, strides)


def _terms(space: ProductSpace) -> list[tuple[Array, Array]]:
    """Group the regressors by the factors that they depend on."""
    patterns, owners = np.unique(space.strides.T > 0, axis=0, return_inverse=True)
    return [(each, np.flatnonzero(owners == j)) for j, each in enumerate(patterns)]


def _over(space: ProductSpace, factors: Array, columns: Array) -> Array:
    """Return some regressors at every combination of the levels of some factors."""
    counts = space.n_levels[factors]
    check_dense(prod(counts.tolist()), len(columns), "Averaging the model's terms")
    codes = np.indices(counts.tolist()).reshape(len(counts), prod(counts.tolist())).T
    return space.values[space.offsets[columns] + codes @ space.strides[np.ix_(factors, columns)]]


def mean_moments(space: ProductSpace) -> Array:
    """Return the mean of ffᵀ over the whole space. Terms with no common factor are independent."""
    terms, means = _terms(space), np.zeros(len(space.offsets))
    for factors, columns in terms:
        means[columns] = _over(space, factors, columns).mean(axis=0)
    L = np.outer(means, means)
    for (ours, left), (theirs, right) in combinations_with_replacement(terms, 2):
        if np.any(ours & theirs):
            A, B = (_over(space, ours | theirs, columns) for columns in (left, right))
            L[np.ix_(left, right)] = A.T @ B / len(A)
            L[np.ix_(right, left)] = B.T @ A / len(A)
    return L


def greatest_score(space: ProductSpace, matrix: Array) -> float:
    """Return a number that ‖f matrix‖² exceeds nowhere in the space.

    With f matrix split into its mean and the terms' deviations, each product of two parts is
    bounded by itself. That is exact for main effects at an anchor under which they are orthogonal.
    """
    images = [
        _over(space, factors, columns) @ matrix[columns] for factors, columns in _terms(space)
    ]
    mean = np.sum([image.mean(axis=0) for image in images], axis=0)
    parts = [image - image.mean(axis=0) for image in images]
    own = sum(np.max(np.sum(part * (part + 2 * mean), axis=1)) for part in parts)
    stacked, starts = np.vstack(parts), np.cumsum([0, *map(len, parts)])[:-1]
    products = np.array(
        [np.maximum.reduceat((part @ stacked.T).max(axis=0), starts) for part in parts]
    )
    return float(mean @ mean + own + products.sum() - np.trace(products))
