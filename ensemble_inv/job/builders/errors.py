"""The error model of each table of readings, checked against its rows."""

from collections.abc import Sequence

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.likelihood import Errors, Likelihood
from ensemble_inv.core.observations import Observations, group_rows
from ensemble_inv.core.priors import Prior, typical
from ensemble_inv.job.tables.observations import ObservationTable

LOGGER_ROWS = 100
"""A well with more readings than this is taken to have a logger."""


def build_likelihood(tables: Sequence[ObservationTable], readings: Observations) -> Likelihood:
    terms = [[getattr(table, name) for name in Errors._fields] for table in tables]
    errors = [Errors(*(typical(term) or 0.0 for term in own)) for own in terms]
    has_unknowns = any(isinstance(term, Prior) for own in terms for term in own)
    return Likelihood(readings, errors, has_unknowns)


def check_errors(
    given: ObservationTable, key: str, readings: Observations, notes: list[str]
) -> None:
    if isinstance(given.sigma, Prior) and readings.knows_sigma.all():
        raise InputError(
            f"{key}.sigma: every row has its own sigma, so this prior would have no effect. "
            "Remove it, or the column."
        )
    if (given.shared_sigma or given.correlation_time) and not readings.has_sigma.all():
        raise InputError(f"{key}.sigma is missing, and the other errors build on it. Add it.")
    if given.shared_sigma or given.correlation_time:
        _require_one_weight(key, readings.take(readings.fitted))
    longest = np.flatnonzero(readings.series == np.bincount(readings.series).argmax())
    if given.correlation_time is not None:
        _require_distinct_times(given, key, readings)
        if given.jitter is None and len(longest) > LOGGER_ROWS:
            _note_jitter(given, key, readings.take(longest), notes)
    elif len(longest) > LOGGER_ROWS:
        notes.append(
            f"{key}: {readings.name[longest[0]]} has {len(longest):,} readings, and each counts as "
            "an independent fact. A logger's errors last: set correlation_time."
        )


def _require_one_weight(key: str, fitted: Observations) -> None:
    """Errors that are tied together are weighted as a whole."""
    series, firsts = group_rows(fitted.series)
    faulty = np.flatnonzero(fitted.weight != fitted.weight[firsts][series])
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{fitted.place[row]}: {fitted.name[row]} has several weights, and with shared_sigma "
            f"or correlation_time in {key} a well has one, apart from 0. Vary sigma instead."
        )


def _require_distinct_times(given: ObservationTable, key: str, readings: Observations) -> None:
    faulty = np.flatnonzero(np.isnan(readings.time))
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{readings.place[row]}: this reading has no time, which {key}.correlation_time needs. "
            "Give it one, or use shared_sigma."
        )
    order = np.lexsort([readings.time, readings.series])
    is_repeat = (np.diff(readings.series[order]) == 0) & (np.diff(readings.time[order]) == 0)
    if given.jitter is None and is_repeat.any():
        row = order[1:][is_repeat][0]
        raise InputError(
            f"{readings.place[row]}: {readings.name[row]} has two readings at time "
            f"{readings.time[row]:g}, and with correlation_time they must be equal. Keep one, or "
            f"set {key}.jitter."
        )


def _note_jitter(given: ObservationTable, key: str, series: Observations, notes: list[str]) -> None:
    """Suggest a jitter if a series is rougher than errors that fade slowly can make it.

    Over an interval dt, such errors give second differences a variance of about
    ``2 sigma**2 (1 - exp(-2 dt / correlation_time))``. A jitter adds ``6 jitter**2``.
    """
    order = np.argsort(series.time)
    bends = np.abs(np.diff(series.value[order], 2))
    bends = bends[bends <= np.quantile(bends, 0.98)]  # without the pump's starts and stops
    interval = np.median(np.diff(series.time[order]))
    fading = 1 - np.exp(-2 * interval / typical(given.correlation_time))
    allowed = 2 * fading * np.median(series.sigma) ** 2
    found = np.mean(bends**2)
    if found > 2 * allowed:
        jitter = np.sqrt((found - allowed) / 6)
        notes.append(
            f"{key}: {series.name[0]} jumps more from row to row than sigma and correlation_time "
            "allow, so no aquifer will fit it, and the result will be too sure. Set jitter = "
            f"{{ log_uniform = [{jitter / 3:.2g}, {jitter * 3:.2g}] }}."
        )
