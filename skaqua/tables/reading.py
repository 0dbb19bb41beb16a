"""Reading a table: deciding how each column is meant, and naming all that is wrong with it."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from skaqua.core.errors import MAX_COLUMNS, InfeasibleError, check_parameter_count
from skaqua.core.messages import listed, shown
from skaqua.tables.dataset import Dataset
from skaqua.tables.features.columns import NO_FEATURES, Coding, FeatureReader
from skaqua.tables.features.encoding import Encoding, fit_coding
from skaqua.tables.features.profiles import plan_reading
from skaqua.tables.io.faults import Fault, refuse
from skaqua.tables.io.sources import Source
from skaqua.tables.medians import medians
from skaqua.tables.partition import PartitionReader
from skaqua.tables.settings import Settings
from skaqua.tables.summary import Summary, merge_summaries, summarise

AS_COLUMNS = "Express it through columns of X."


def _check_source(source: Source, settings: Settings) -> None:
    if callable(settings.features):
        source.require_memory("A transformer or function as features", AS_COLUMNS)
    if settings.trim:
        source.require_memory("trim", AS_COLUMNS)
    if settings.groups is not None:
        source.require_memory("groups", "Compute the columns that are used, and fit to those.")
    for each in settings.constraints:
        if each.constraint.needs_memory:
            source.require_memory(repr(each.constraint), "Compute the columns that are used.")


def _gap_faults(summary: Summary, missing: str, faults: list[Fault]) -> list[Fault]:
    """Name the gaps that `missing` does not allow, with the settings that would."""
    left = summary.n_eligible
    exclude = f", or pass missing='exclude', which leaves {left:,} rows." if left else "."
    impute = "Fill them, or pass missing='impute' to choose as if they were typical"
    features = {summary.features[j].key: count for j, count in sorted(summary.feature_gaps.items())}
    features = {key: count for key, count in features.items() if key not in summary.other_gaps}
    known, found = {fault.key for fault in faults}, []
    for gaps, is_allowed, fix in (
        (features, missing == "impute", impute + exclude),
        (summary.other_gaps, False, "A constraint's gaps are never imputed: fill them" + exclude),
    ):
        if not is_allowed and not (missing == "exclude" and left):
            briefs = {
                key: f"{shown(key)} in {n:,} rows" for key, n in gaps.items() if key not in known
            }
            detail = "X has missing values (NaN, inf, a blank or a marker) in the column {}."
            found += [Fault(key, detail.format(brief), fix, brief) for key, brief in briefs.items()]
    return found


def _check_rows(summary: Summary) -> None:
    if count := summary.n_barred_required:
        raise InfeasibleError(f"Include and Exclude both name the same {count:,} rows.")
    if count := summary.n_incomplete_required:
        raise InfeasibleError(f"Include names {count:,} rows that have missing values.")
    if not summary.n_eligible:
        raise ValueError("X is empty.")


def _planned(
    source: Source, settings: Settings, reader: FeatureReader
) -> tuple[Summary, Coding, list[Fault]]:
    """Read a table until its text has been read as it is meant, and its IDs are left out."""
    left_out: list[Hashable] = []
    faults: list[Fault] = []
    while True:
        summary = _open(source, settings, reader)
        features = summary.features
        positions = (
            list(range(len(features))) if reader.function else reader.positions(source.header)
        )
        plan, found, ids = plan_reading(
            features, positions, settings.features is not None, settings.missing
        )
        if not plan and any(each.serials is not None for each in features):
            plan, found, ids = plan_reading(features, positions, True, settings.missing)
        if not plan:
            raise ValueError(NO_FEATURES)
        faults, left_out = faults + found, left_out + ids
        earlier = {column["position"]: column["reading"] for column in reader.fitted or []}
        is_new = any(column["reading"] for column in plan)
        # In a partition with no label at all, labels look like numbers until they are asked for.
        is_unsure = reader.fitted is None and any(
            features[j].levels is not None for j in summary.feature_gaps
        )
        plan = [{**c, "reading": c["reading"] or earlier.get(c["position"])} for c in plan]
        if not (ids or is_new or is_unsure):
            break
        reader = replace(reader, fitted=plan)
    if left_out and not faults:
        names, one = listed(map(shown, left_out)), len(left_out) == 1
        subject = f"Column {names} looks like an ID" if one else f"Columns {names} look like IDs"
        warnings.warn(
            f"{subject} or free text, and {'is' if one else 'are'} left out of the features. Name "
            "the features with features=[...] to choose them yourself.",
            stacklevel=5,
        )
    return summary, plan, faults


def _open(source: Source, settings: Settings, reader: FeatureReader) -> Summary:
    read = PartitionReader(settings, reader)
    return source.open(read, partial(summarise, settings), merge_summaries)


def read_dataset(source: Source, settings: Settings, fitted: Coding | None = None) -> Dataset:
    """Read a table, and fit a coding to it or apply a fitted one."""
    _check_source(source, settings)
    reader = FeatureReader(settings.features, settings.reserved(source.header), fitted)
    if reader.function is None and settings.features is None:
        check_parameter_count(source.header.n_columns - len(reader.reserved), limit=MAX_COLUMNS)
    if fitted is None:
        summary, plan, faults = _planned(source, settings, reader)
    else:
        summary, plan, faults = _open(source, settings, reader), fitted, []
    faults = [*faults, *summary.faults]
    refuse([*_gap_faults(summary, settings.missing, faults), *faults])
    _check_rows(summary)
    fitted = fitted or fit_coding(
        plan,
        summary.features,
        settings.has_intercept,
        settings.needs_rank,
        settings.parameter_limit,
    )
    encoding = Encoding.of(fitted, settings.has_intercept, summary.features)
    if settings.missing == "impute":
        numeric = [j for j in sorted(summary.feature_gaps) if fitted[j]["levels"] is None]
        encoding = replace(encoding, fills=medians(source, numeric))
    return Dataset(source, settings, summary, encoding)
