"""A table that has been read, summarised and given an encoding."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skaqua.core.arrays import Array, smallest, squared_norms
from skaqua.core.errors import InfeasibleError, SingularDesignError, check_parameter_count
from skaqua.core.formats import DENSE, Packed, Uncentred
from skaqua.core.messages import shown
from skaqua.core.rows import Chunk, HeldRows, Rows, blocks
from skaqua.core.whitening import Whitening
from skaqua.criteria.inputs import Columns
from skaqua.solvers.presolve.gram import find_whitening, gram
from skaqua.tables.chunks import PartitionPoints
from skaqua.tables.features.encoding import Encoding
from skaqua.tables.io.sources import Source
from skaqua.tables.partition import Partition, whole_groups
from skaqua.tables.settings import Settings
from skaqua.tables.summary import Summary, summarise

PACKING_COST = 12  # a pass over packed regressors is the faster if under one in so many is not 0


@dataclass(frozen=True)
class Dataset:
    source: Source
    settings: Settings
    summary: Summary
    encoding: Encoding

    def rows(self, **weighting: Any) -> Rows:
        """Return the eligible rows as points. The arguments are those of `PartitionPoints`."""
        encoding, form, width = self.encoding, DENSE, self.encoding.width
        encode, w = encoding.dense, encoding.packed_width(self.summary.most_entries)
        is_weighted = weighting.get("glm") is not None or self.settings.noise_variance is not None
        if PACKING_COST * w < width:
            encode, form, width = partial(encoding.packed, w=w), Packed(width), 2 * w
        elif self.summary.is_plain and encoding.is_plain and not is_weighted:
            encode, form = encoding.uncentred, Uncentred(width, np.array(encoding.centres))
        as_chunk = partial(PartitionPoints, encode=encode, width=width, form=form, **weighting)
        rows = self.source.rows(as_chunk, self.summary.eligible)
        return rows if form is DENSE else HeldRows(rows, form)

    def columns(self) -> Columns:
        """Return the eligible rows' features, for a criterion that reads them as columns."""
        widths = np.diff(self.encoding._starts)
        origin = np.repeat(np.arange(len(widths)), widths)
        return Columns(self.rows(), self.encoding.is_number, origin)

    def whitening(self) -> Whitening:
        """Return the whitening of the unweighted rows."""
        check_parameter_count(self.encoding.width, "trim and a pilot fit need fewer features.")
        return find_whitening(self.rows(), gram(self.rows()), self.encoding.centring)

    def check_rows(self, strict: bool) -> None:
        """Fewer rows than parameters are an error if `strict`, and otherwise draw a warning."""
        if self.settings.needs_rank and (n := self.summary.n_eligible) < self.encoding.width:
            message = (
                f"X has {n} sample{'s' * (n != 1)} to choose from, which is fewer rows than the "
                f"model's {self.encoding.width} parameters, so any selection is singular."
            )
            if strict:
                raise SingularDesignError(
                    f"{message} Set alpha, or use fewer features than {shown(self.encoding.names)}."
                )
            warnings.warn(message, stacklevel=4)

    def trimmed(self) -> Dataset:
        """Make the share of rows with the highest leverage ineligible, unless they are required."""
        if not self.settings.trim:
            return self
        # Leverage is that of a model, even where the criterion fits none.
        centres = [feature.centre or 0.0 for feature in self.summary.features]
        modelled = replace(
            self, encoding=replace(self.encoding, fit_intercept=True, centres=centres)
        )
        modelled = self if "regressors" in self.settings.reads else modelled
        rows, basis = modelled.rows(), modelled.whitening().forward

        def scan(chunk: Chunk) -> Array:
            return np.hstack([[squared_norms(b.F, basis), b.ids] for b in blocks(chunk)])

        leverages, ids = rows.reduce(scan, np.hstack)
        highest = smallest(-leverages, int(round(self.settings.trim * len(rows), 9)))
        return self.without(
            np.isin(np.arange(self.summary.n_rows), ids[highest].astype(int)), keeps_required=True
        )

    def without(self, rows: Array, keeps_required: bool = False) -> Dataset:
        """Make some rows of a table in memory ineligible, with their groups."""

        def drop(partition: Partition) -> Partition:
            lost: Any = whole_groups(rows, partition.owner)
            if partition.required is not None and keeps_required:
                lost = lost & ~partition.required
            elif partition.required is not None and (count := np.sum(lost & partition.required)):
                raise InfeasibleError(f"Include names {count:,} rows that have missing values.")
            return replace(
                partition, trimmed=lost if partition.trimmed is None else lost | partition.trimmed
            )

        return replace(self, summary=summarise(self.settings, self.source.revise(drop)))
