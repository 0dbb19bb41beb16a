"""Reading a table: deciding how each feature is meant, and naming all that is wrong with it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from skaqua.core.errors import InfeasibleError
from skaqua.core.messages import clipped, listed, shown
from skaqua.core.warning import warn
from skaqua.tables.features.columns import Coding, FeatureColumns
from skaqua.tables.features.decisions import (
    IMPUTE_ADVICE,
    Decision,
    Role,
    decide_column,
    doubts_of,
    faults_of,
    warn_of_doubts,
)
from skaqua.tables.features.encoding import Encoding, fit_coding
from skaqua.tables.features.factory import make_featurizer
from skaqua.tables.features.featurizer import NO_FEATURES, Featurizer, FitContext, NoFeaturesError
from skaqua.tables.io.faults import MESSAGE_LENGTH, Fault, describe, missing_value_faults, refuse
from skaqua.tables.io.misreading import diagnose_misreading, diagnose_unnoticed
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.sources import Source
from skaqua.tables.io.table import Table
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.medians import medians
from skaqua.tables.reading.out_of_core import for_each_partition
from skaqua.tables.reading.partition import PartitionReader
from skaqua.tables.reading.settings import Settings
from skaqua.tables.reading.summary import Summary, merge_summaries, summarise

_AS_COLUMNS = "Express it through columns of X."


def read_table(
    X: Any, settings: Settings, y: Any = None, seed: int = 0, n_jobs: int | None = None
) -> Dataset:
    """Read a user's table, and fit `settings.features` to it.

    Parameters
    ----------
    X : table
    settings : Settings
        Its `features` may be None, columns, a formula, a transformer or a function.
    y : array-like, optional
        For a supervised transformer. It is not needed if `settings.target` names a column.
    seed : int
        For a transformer that has none.
    n_jobs : int, optional
        Threads for the passes over a table in memory.

    Returns
    -------
    Dataset
    """
    source = as_source(X, n_jobs)
    if settings.features is None:
        suspicion = diagnose_misreading(source.header)
        if suspicion is not None and suspicion.is_certain:
            raise ValueError(suspicion.message)
    else:
        # A header is doubted only to explain an error, since the user has found the columns.
        suspicion = diagnose_unnoticed(source.header)
    try:
        data = read_dataset(source, settings, y=y, seed=seed)
    except InfeasibleError:
        raise
    except ValueError as error:
        cause = diagnose_misreading(source.header)
        if cause is None:
            raise
        raise ValueError(clipped(f"{cause.message}\n{error}", MESSAGE_LENGTH)) from error
    if suspicion is not None:
        warn(suspicion.message)
    return data


def read_dataset(
    source: Source,
    settings: Settings,
    fitted: Coding | None = None,
    featurizer: Featurizer | None = None,
    *,
    y: Any = None,
    seed: int = 0,
) -> Dataset:
    """Read a table, and fit a coding to it or apply a fitted one.

    A fitted coding comes with its fitted featurizer, unless `settings.features` are columns.
    """
    header = source.header
    featurizer = featurizer or make_featurizer(settings.features, header)
    _check_source(source, settings)
    is_pooled = featurizer.needs_rows and not source.is_in_memory
    table = source.pool(seed) if is_pooled else header

    if fitted is None:
        # A y that is not a column of X has no rows in the pool.
        context = _fit_context(table, settings, None if is_pooled else y, seed)
        columns = featurizer.fit_transform(table, context)
    else:
        columns = replace(featurizer.transform(table, fitted, settings.missing), coding=fitted)
    if is_pooled:
        columns = for_each_partition(columns, featurizer, header, settings.missing)
    if fitted is None:
        reading = _read_as_meant(source, settings, columns, featurizer.role)
    else:
        reading = _Reading(_summarise(source, settings, columns), fitted, decisions=[])
    _report(reading, settings.missing)

    summary = reading.summary
    has_intercept = settings.has_intercept and featurizer.allows_intercept
    if fitted is None:
        fitted = fit_coding(
            reading.coding,
            summary.features,
            has_intercept=has_intercept,
            has_baselines=settings.needs_rank,
            limit=settings.parameter_limit,
        )
    encoding = Encoding.of(fitted, has_intercept, summary.features)
    if settings.missing == "impute":
        numeric = [j for j in sorted(summary.missing_features) if fitted[j].levels is None]
        encoding = replace(encoding, fills=medians(source, numeric))
    return Dataset(source, settings, summary, encoding, featurizer)


@dataclass(frozen=True)
class _Reading:
    """The last pass over a table, how it read the features, and what was decided of each."""

    summary: Summary
    coding: Coding
    decisions: list[Decision]


def _check_source(source: Source, settings: Settings) -> None:
    if settings.trim:
        source.require_memory("trim", _AS_COLUMNS)
    if settings.weights is not None and settings.weights.column is None:
        source.require_memory("An array as sample_weight", "Give the name of a column of X.")
    if settings.groups is not None:
        source.require_memory("groups", "Compute the columns that are used, and fit to those.")
    for named in settings.constraints:
        if named.constraint.needs_memory:
            source.require_memory(repr(named.constraint), "Compute the columns that are used.")


def _fit_context(header: Table, settings: Settings, y: Any, seed: int) -> FitContext:
    target = header.locate_all([(key, "y") for key in settings.target])
    return FitContext(
        reserved=settings.reserved(header),
        target=frozenset(target),
        missing=settings.missing,
        fit_intercept=settings.fit_intercept,
        has_baselines=settings.needs_rank,
        parameter_limit=settings.parameter_limit,
        y=header.series(target[0]) if target else y,
        seed=seed,
    )


def _summarise(source: Source, settings: Settings, columns: FeatureColumns) -> Summary:
    read = PartitionReader(settings, columns, settings.reserved(source.header))
    return source.open(read, partial(summarise, settings), merge_summaries)


def _read_as_meant(
    source: Source, settings: Settings, columns: FeatureColumns, role: Role
) -> _Reading:
    """Read the features by their dtypes, and decide from that how each one is meant.

    A second pass is made only to parse text or to leave IDs out.
    """
    summary = _summarise(source, settings, columns)
    decisions = _decide_columns(summary, columns, role, settings.missing)
    coding = [
        replace(decision.coding, dummy_of=columns.dummies.get(decision.coding.position))
        for decision in decisions
        if not decision.is_left_out
    ]
    if not coding:
        raise NoFeaturesError(f"{describe(doubts_of(decisions), 600)} {NO_FEATURES}".strip())

    has_ids = len(coding) < len(decisions)
    has_text_to_parse = any(column.reading for column in coding)
    if has_ids or has_text_to_parse or _may_hide_categories(summary):
        positions = [column.position for column in coding]
        summary = _summarise(source, settings, replace(columns, positions=positions, coding=coding))
    return _Reading(summary, coding, decisions)


def _decide_columns(
    summary: Summary, columns: FeatureColumns, role: Role, missing: str
) -> list[Decision]:
    profiles = list(zip(summary.features, columns.positions, strict=True))
    decisions = [decide_column(profile, position, role, missing) for profile, position in profiles]
    has_serials = any(profile.serials is not None for profile in summary.features)
    if has_serials and all(decision.is_left_out for decision in decisions):
        # Serial numbers are all there is, so they must be meant.
        return _decide_columns(summary, columns, Role.NAMED, missing)
    return decisions


def _may_hide_categories(summary: Summary) -> bool:
    """A partition with no category at all reads as numbers, until categories are asked for."""
    return any(summary.features[number].levels is not None for number in summary.missing_features)


def _report(reading: _Reading, missing: str) -> None:
    """Raise one error for all that is wrong, or else warn of what is doubtful."""
    summary = reading.summary
    if not summary.has_weight:
        raise ValueError("sample_weight is zero in every row. Some weights must be above 0.")
    faults = [*faults_of(reading.decisions), *summary.faults]
    faulty = {fault.key for fault in faults}
    unallowed = [fault for fault in _missing_faults(summary, missing) if fault.key not in faulty]
    refuse([*unallowed, *faults])
    warn_of_doubts(reading.decisions)
    _warn_of_ids(reading.decisions)
    if summary.n_barred_required:
        raise InfeasibleError(
            f"Include and Exclude both name the same {summary.n_barred_required:,} rows, or "
            "Spacing rules them out."
        )
    if summary.n_incomplete_required:
        raise InfeasibleError(
            f"Include names {summary.n_incomplete_required:,} rows that have missing values, or "
            "a weight of 0."
        )
    if not summary.n_eligible:
        raise ValueError("X is empty.")


def _missing_faults(summary: Summary, missing: str) -> list[Fault]:
    """Name the missing values that `missing` does not allow, with the settings that would."""
    if missing == "exclude" and summary.n_eligible:
        return []
    faults = []
    if missing != "impute":
        counts = {
            summary.features[number].key: count
            for number, count in sorted(summary.missing_features.items())
            if summary.features[number].key not in summary.missing_others
        }
        faults += missing_value_faults(counts, IMPUTE_ADVICE, summary.n_eligible)
    advice = "A constraint's missing values are never imputed: fill them"
    return faults + missing_value_faults(summary.missing_others, advice, summary.n_eligible)


def _warn_of_ids(decisions: list[Decision]) -> None:
    keys = [decision.coding.key for decision in decisions if decision.is_left_out]
    if not keys:
        return
    names = listed(map(shown, keys))
    if len(keys) == 1:
        finding = f"Column {names} looks like an ID or free text, and is"
    else:
        finding = f"Columns {names} look like IDs or free text, and are"
    warn(
        f"{finding} left out of the features. Name the features with features=[...] to choose "
        "them yourself."
    )
