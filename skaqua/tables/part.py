"""A sheet's eligible rows as points, encoded a block at a time so that X is never copied whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array, Index
from skaqua.core.points import Points
from skaqua.tables.encoding import Encoding, recode
from skaqua.tables.glm import information_weights
from skaqua.tables.restrictions import Restrictions, Side, Stratification
from skaqua.tables.sheet import Sheet


@dataclass(frozen=True)
class Layout:
    """How rows become points. With the encoding alone, they are unweighted and unconstrained."""

    encoding: Encoding
    restrictions: Restrictions | None = None
    family: str = "gaussian"
    coefficients: Array | None = None
    """The GLM's nominal coefficients, for the centred regressors."""


class SheetPart:
    """The `Part` of a sheet whose first row is row `offset` of the table."""

    def __init__(self, sheet: Sheet, layout: Layout, offset: int = 0) -> None:
        self._sheet, self._layout, self._offset = sheet, layout, offset
        eligible = sheet.mask("eligible")
        self._rows = None if eligible is None else np.flatnonzero(eligible)
        self._feature_lookups = layout.encoding.lookups(sheet)
        restrictions = layout.restrictions
        self._priced = None if restrictions is None else restrictions.priced
        self._sides = [] if restrictions is None else restrictions.sides
        self._strata_lookups = {
            strata.number: recode(sheet.columns[strata.number], strata.labels)
            for strata in (self._priced, *(side.strata for side in self._sides))
            if strata is not None
        }

    def __len__(self) -> int:
        return self._sheet.n_rows if self._rows is None else len(self._rows)

    @property
    def width(self) -> int:
        dense = sum(len(side.limits) for side in self._sides if not side.is_sparse)
        return self._layout.encoding.width + dense

    def _strata(self, strata: Stratification | None, rows: Index, k: int) -> Array:
        if strata is None:
            return np.zeros(k, dtype=np.intp)
        return self._strata_lookups[strata.number][self._sheet.columns[strata.number].codes[rows]]

    def _coefficients(self, side: Side, rows: Index, k: int) -> Any:
        """Return the (k, len(side.limits)) coefficients of one run of side constraints."""
        if side.matrix is not None:
            return side.matrix[rows]
        if side.kind == "size":
            return np.ones((k, 1))
        if side.strata is None:
            values = self._sheet.columns[side.number][rows]
            return np.subtract(values, side.offset, dtype=float)[:, None]
        codes, sizes = self._strata(side.strata, rows, k), side.strata.sizes
        if side.kind == "shares":
            return (codes[:, None] == np.arange(len(sizes))) - sizes / sizes.sum()
        return sparse.csr_array((np.ones(k), codes, np.arange(k + 1)), shape=(k, len(sizes)))

    def take(self, index: Index) -> Points:
        sheet, layout = self._sheet, self._layout
        rows = index if self._rows is None else self._rows[index]
        ids = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        k = len(ids)
        F = layout.encoding.regressors(sheet, self._feature_lookups, rows, k)
        if layout.coefficients is not None:
            F *= np.sqrt(information_weights(layout.family, layout.coefficients @ F))
        if sheet.variances is not None and layout.restrictions is not None:
            F /= np.sqrt(sheet.variances[rows], dtype=float)
        dense = [self._coefficients(side, rows, k) for side in self._sides if not side.is_sparse]
        others = [self._coefficients(side, rows, k) for side in self._sides if side.is_sparse]
        return Points(
            ids=ids + self._offset,
            F=F.T[:, None],
            lower=np.zeros(k) if sheet.required is None else 1.0 * sheet.required[rows],
            upper=np.ones(k) if sheet.barred is None else 1.0 - sheet.barred[rows],
            strata=self._strata(self._priced, rows, k),
            dense=np.vstack([np.zeros((0, k)), *(block.T for block in dense)]).T,
            sparse=sparse.csr_array(sparse.hstack(others)) if others else None,
        )
