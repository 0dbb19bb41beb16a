"""A table that has been read, summarised and given an encoding."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skaqua.core.arrays import Array, smallest, squared_norms
from skaqua.core.errors import SingularDesignError
from skaqua.core.rows import Chunk, Rows, blocks
from skaqua.core.whitening import Whitening
from skaqua.solvers.presolve.whitening import find_whitening, gram
from skaqua.tables.features.encoding import Encoding, fit_coding
from skaqua.tables.features.reading import Coding, FeatureReader
from skaqua.tables.io.sources import Source
from skaqua.tables.partition import Partition, PartitionReader
from skaqua.tables.points import PartitionPoints
from skaqua.tables.settings import Settings
from skaqua.tables.summary import Summary, merge_summaries, summarise

AS_COLUMNS = "Express it through columns of X."


@dataclass(frozen=True)
class Dataset:
    source: Source
    settings: Settings
    summary: Summary
    encoding: Encoding

    def rows(self, **weighting: Any) -> Rows:
        """Return the eligible rows as points. The arguments are those of `PartitionPoints`."""
        as_chunk = partial(PartitionPoints, encoding=self.encoding, **weighting)
        return self.source.rows(as_chunk, self.summary.eligible)

    def whitening(self) -> Whitening:
        """Return the whitening of the unweighted rows."""
        return find_whitening(self.rows(), gram(self.rows()), self.encoding.centring)

    def check_rows(self, strict: bool) -> None:
        """Fewer rows than parameters are an error if `strict`, and otherwise draw a warning."""
        if (n := self.summary.n_eligible) < self.encoding.width:
            message = (
                f"X has {n} sample{'s' * (n != 1)} to choose from, which is fewer rows than the "
                f"model's {self.encoding.width} parameters, so any selection is singular."
            )
            if strict:
                raise SingularDesignError(
                    f"{message} Use fewer features than {self.encoding.names}."
                )
            warnings.warn(message, stacklevel=4)

    def trimmed(self) -> Dataset:
        """Make the share of rows with the highest leverage ineligible, unless they are required."""
        rows, basis = self.rows(), self.whitening().forward

        def scan(chunk: Chunk) -> Array:
            return np.hstack([[squared_norms(b.F, basis), b.ids] for b in blocks(chunk)])

        def trim(partition: Partition) -> Partition:
            trimmed, required = np.zeros(partition.n_rows, dtype=bool), partition.required
            trimmed[ids[highest].astype(int)] = True
            return replace(partition, trimmed=trimmed if required is None else trimmed & ~required)

        leverages, ids = rows.reduce(scan, np.hstack)
        highest = smallest(-leverages, int(round(self.settings.trim * len(rows), 9)))
        return replace(self, summary=summarise(self.settings, self.source.revise(trim)))


def read_dataset(source: Source, settings: Settings, fitted: Coding | None = None) -> Dataset:
    """Read a table, and fit a coding to it or apply a fitted one."""
    features = FeatureReader(settings.features, settings.reserved(source.header), fitted)
    if callable(settings.features):
        source.require_memory("A transformer or function as features", AS_COLUMNS)
    if settings.trim:
        source.require_memory("trim", AS_COLUMNS)
    for each in settings.constraints:
        if each.constraint.is_positional:
            source.require_memory(f"{each.parameter}, a LinearConstraint,", AS_COLUMNS)
    read = PartitionReader(settings, features)
    summary = source.open(read, partial(summarise, settings), merge_summaries)

    gaps = ", ".join(f"{key!r} in {count:,} rows" for key, count in summary.missing.items())
    if summary.missing and settings.missing == "error":
        raise ValueError(
            f"X has missing values (NaN, inf or a blank label) in the column {gaps}. Fill them, or "
            "pass missing='exclude' to leave those rows out."
        )
    if not summary.n_eligible:
        raise ValueError(f"X has no complete row. It lacks {gaps}." if gaps else "X is empty.")
    if fitted is None:
        header = source.header if features.function is None else None
        fitted = fit_coding(summary.features, summary.n_eligible, header, settings.fit_intercept)
        for feature in summary.features:
            if settings.features is None and feature.numbers_rows:
                warnings.warn(
                    f"Column {feature.key!r} looks like an ID, but it is used as a numeric "
                    "feature. Name the features with features=[...].",
                    stacklevel=4,
                )
    encoding = Encoding.of(fitted, settings.fit_intercept, summary.features)
    return Dataset(source, settings, summary, encoding)
