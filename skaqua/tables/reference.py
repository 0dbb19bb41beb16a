"""Reading the table that a selection is to resemble."""

from dataclasses import replace
from typing import Any

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.core.warning import warn
from skaqua.criteria.inputs import Columns, Reference
from skaqua.tables.balance import describe_balance, standardised_differences
from skaqua.tables.dataset import Dataset
from skaqua.tables.io.opening import as_source
from skaqua.tables.reading import read_dataset


def read_reference(data: Dataset, table: Any, seed: int) -> Reference:
    """Read the table that a selection from `data` is to resemble."""
    try:
        columns = read_like(data, table)
    except ValueError as error:
        raise ValueError(f"The reference table cannot be read as X is: {error}") from error

    def describe(ids: Array) -> str:
        differences = standardised_differences(data.columns(), ids, columns, seed)
        return describe_balance(differences, data.encoding.names)

    return Reference(columns, describe)


def read_like(data: Dataset, table: Any) -> Columns:
    """Read another table's features so that they line up with `data.columns()`.

    A category that `data` lacks sets none of the dummies. Missing values follow `missing`.
    """
    settings = data.settings.for_features_alone()
    other = read_dataset(as_source(table), settings, data.encoding.columns, data.featurizer)
    if other.encoding.width > data.encoding.width:
        known = set(data.encoding.names)
        new = [name for name in other.encoding.names if name not in known]
        warn(f"The reference has categories that X lacks, and that no row can match: {shown(new)}.")
    aligned = replace(data.encoding, fills=other.encoding.fills)
    return replace(other, encoding=aligned).columns()
