"""Features that are fitted to a pool in memory, and then computed for each partition."""

from dataclasses import replace
from functools import partial

import numpy as np

from skaqua.tables.features.columns import Coding, ColumnCoding, Computation, FeatureColumns
from skaqua.tables.features.featurizer import Featurizer
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.table import Table


def for_each_partition(
    on_pool: FeatureColumns, featurizer: Featurizer, header: Table, missing: str
) -> FeatureColumns:
    """Turn the features of a pool into those of any partition of the table that it came from."""
    if on_pool.computed is None:
        return on_pool
    coding = [ColumnCoding(position, position, levels=None) for position in on_pool.positions]
    keys = featurizer.input_columns(coding)
    inputs = list(range(header.n_columns))
    if keys is not None:
        inputs = header.locate_all([(key, "features") for key in keys])
    no_rows = Table(take_rows(on_pool.computed.data, np.zeros(0, dtype=np.intp)))
    computation = Computation(partial(_compute, featurizer, coding, missing), inputs)
    return replace(on_pool, computed=no_rows, recomputed=None, lazy=computation)


def _compute(featurizer: Featurizer, coding: Coding, missing: str, partition: Table) -> Table:
    # A partition holds only the columns that are used, so they are found by their names.
    computed = featurizer.transform(Table(partition.native), coding, missing).computed
    assert computed is not None
    return computed
