"""A table's times in the model's time: from numbers, dates, or both."""

import datetime
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import dates, values
from ensemble_inv.io.annotations import BRACKETS, SIGN
from ensemble_inv.io.columns import plain
from ensemble_inv.io.dates import Dates
from ensemble_inv.io.quantities import described, measured, unit_of
from ensemble_inv.io.tables import Table
from ensemble_inv.io.units import in_words, seconds_in

_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")
_CLOCK = re.compile(r"\d:\d\d")
_SERIAL = re.compile(r"\d{5}(?:[.,]\d*)?")


class Calendar(NamedTuple):
    """What ties dates to the model's time."""

    start: datetime.datetime | None = None
    """The date of time 0."""
    is_the_models: bool = False
    """Whether `start` is MODFLOW's, which says nothing of how a table gives its times."""
    zone: str | None = None
    """The time zone of dates that give none, and of a `start` that gives none."""
    unread_start: str | None = None
    """MODFLOW's START_DATE_TIME, if it could not be read."""

    @property
    def asks_for_dates(self) -> bool:
        return self.start is not None and not self.is_the_models


def model_times(table: Table, calendar: Calendar) -> np.ndarray:
    """Each row's time in the model's unit, or in days if it has none. NaN for no time."""
    if (column := elapsed_column(table, calendar)) is not None:
        return _from_elapsed(table, column, calendar)
    if not table.has("time") and not table.has("date"):
        return table.numbers(None)
    return _since_start(table, _read_dates(table, calendar), calendar)


def elapsed_column(table: Table, calendar: Calendar) -> int | None:
    """The column that counts time; None if the table's dates are to be used, or it has neither."""
    time, date, elapsed = (table.find(role) for role in ("time", "date", "elapsed"))
    if "elapsed" in table.format.columns:
        return elapsed
    if elapsed is not None and "time" not in table.format.columns:
        if time is not None and _holds_numbers(table, time):
            return table.find("time", "elapsed")
        is_count = _holds_numbers(table, elapsed) or _first(table, elapsed).count(":") == 2
        if is_count and not _prefers_dates(table, elapsed, calendar):
            return elapsed
    if time is None or not _holds_numbers(table, time):
        return None
    has_unit = described(table, time, "time").unit is not None
    if date is not None and _first(table, date):  # the number may be an hour, or a part of a day
        if calendar.asks_for_dates:
            return None
        return time if has_unit or not _is_time_of_day(table, time, calendar) else None
    if _holds_timestamps(table, time, calendar):
        return None
    return time if has_unit or not _holds_serial_dates(table, time, calendar) else None


def _prefers_dates(table: Table, elapsed: int, calendar: Calendar) -> bool:
    """Days with no hours would lose what a column of elapsed time tells."""
    firsts = [_first(table, table.find(role)) for role in ("time", "date")]
    if calendar.start is None or not any(firsts):
        return False
    is_named = "elapsed" in plain(table.cells.header[elapsed])
    if calendar.is_the_models and is_named and not table.has("time"):
        return False
    return (calendar.asks_for_dates and not is_named) or any(map(_CLOCK.search, firsts))


def _dated_times(table: Table, calendar: Calendar) -> np.ndarray:
    """Seconds from MODFLOW's start to the column 'date' alone; NaN where that is not known."""
    if calendar.start is None or not calendar.is_the_models or not table.has("date"):
        return table.numbers(None)
    aside, column = replace(table, used=set(), notes=[]), table.column("date")
    try:
        cells = _with_serial_dates(aside, column)
        clock = dates.parse_dates(cells, table.format.date_format, str)[0].clock
    except InputError:  # the dates are only a check here
        return table.numbers(None)
    return np.asarray((clock - dates.dates_of(calendar.start).clock) / np.timedelta64(1, "s"))


def _disagreements(table: Table, times: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The rows whose model time is over a day from their date."""
    if np.isnan(dated := _dated_times(table, calendar)).all():
        return np.array([], int)
    return np.flatnonzero(np.abs(times * seconds_in(table.units.time or "day") - dated) > 86400)


def _is_time_of_day(table: Table, time: int, calendar: Calendar) -> bool:
    """Whether numbers beside dates are times of day: they read like 0930, or restart each day."""
    if calendar.start is None or _CLOCK.search(_first(table, table.find("date"))):
        return False
    numbers, cells = table.numbers(time), list(filter(None, table.text(time)))
    if plain(table.cells.header[time]) == "timeofday":
        return True
    if not len(_disagreements(table, numbers, calendar)):
        return False
    are_clocks = all(re.fullmatch(r"[0-2]\d(?:[0-5]\d){1,2}", cell) for cell in cells)
    if are_clocks and any(cell.startswith("0") for cell in cells):
        return True
    if table.has("test") or not (are_clocks or np.nanmax(numbers) <= 24):  # each test has its clock
        return False
    dated = _dated_times(table, calendar)
    order = np.lexsort((numbers, dated))
    order = order[~np.isnan(dated + numbers)[order]]
    return bool((np.diff(numbers[order]) < 0).any())


def _holds_timestamps(table: Table, time: int, calendar: Calendar) -> bool:
    """A model may well run for 1e9 seconds, so the job or the heading must ask for dates."""
    is_stamp = re.search("(?i)stamp|unix|epoch|posix", table.cells.header[time])
    if not (calendar.asks_for_dates or (calendar.start and is_stamp)):
        return False
    return "since" not in table.cells.header[time] and _unix_dates(table, time) is not None


def _unix_dates(table: Table, column: int) -> np.ndarray | None:
    is_long_number = re.fullmatch(r"\d{9,13}(?:[.,]\d*)?", _first(table, column))
    return dates.from_unix(table.numbers(column)) if is_long_number else None


def _holds_serial_dates(table: Table, time: int, calendar: Calendar) -> bool:
    if not calendar.asks_for_dates:
        is_stamp = plain(table.cells.header[time]) not in ("time", "t")
        # Counts of seconds and minutes run as high as Excel's days.
        if calendar.start is None or not is_stamp or table.units.time in ("second", "minute"):
            return False
    return dates.are_serial(table.numbers(time))


def _first(table: Table, column: int | None) -> str:
    """A column's first cell that is not empty."""
    cells = () if column is None else (row[column] for row in table.cells.rows)
    return next((cell for cell in cells if cell.lower() not in values.EMPTY), "")


def _holds_numbers(table: Table, column: int) -> bool:
    first = _first(table, column)
    if _SERIAL.fullmatch(first):  # a workbook may have true dates further down
        return not any(re.match(r"\d{4}-\d\d-", row[column]) for row in table.cells.rows)
    return not first or values.is_number(first)


def _from_elapsed(table: Table, column: int, calendar: Calendar) -> np.ndarray:
    """The model's times from a column that counts time, from 0 or from a date in its heading."""
    heading = table.cells.header[column]
    phrases = [*BRACKETS.findall(heading), *(row[column] for row in table.cells.units)]
    origin = re.search(r"since (\d{4}-\d\d?-\d\d?[^|]*)", "|".join(phrases))
    if origin and calendar.start is not None:
        unit = unit_of(table, column, described(table, column, "time"), "time") or "day"
        first, zones = dates.parse_dates([origin[1]], None, lambda _: f"{table.label}, '{heading}'")
        steps = np.round(table.numbers(column) * seconds_in(unit) * 1e6).astype("timedelta64[us]")
        found = Dates(first.clock + steps, first.offset.repeat(len(table)))
        return _since_start(
            table, _zoned(table, column, found, zones * len(table), calendar), calendar
        )
    if calendar.asks_for_dates and (example := _first(table, column)):
        raise InputError(
            f"{table.label} has times such as {example}, and start is for dates. Remove start, or "
            "save the column as dates."
        )
    if calendar.zone:
        raise InputError(f"{table.label} has no dates, and time_zone is for dates. Remove it.")
    if _holds_numbers(table, column):
        times = measured(table, column, "time").values
        _note_doubts(table, column, times, calendar)
        return times
    unit = table.units.time or "day"
    table.notes.append(f"{table.title}: '{heading}' is converted from h:mm:ss to {in_words(unit)}.")
    return dates.parse_durations(table.text(column), table.placer(column)) / seconds_in(unit)


def _note_doubts(table: Table, column: int, times: np.ndarray, calendar: Calendar) -> None:
    """Say so if numbers that are taken for the model's time may be something else."""
    taken = f"{table.title}: '{table.cells.header[column]}' is taken for the model's time"
    if len(rows := _disagreements(table, times, calendar)):
        table.notes.append(
            f"{taken}, though on line {table.cells.lines[rows[0]]} it disagrees with "
            f"'{table.heading('date')}', counted from START_DATE_TIME ({calendar.start}). To use "
            "the dates, set start."
        )
    elif _unix_dates(table, column) is not None:
        table.notes.append(f"{taken}. If it holds Unix timestamps, set start.")


def _read_dates(table: Table, calendar: Calendar) -> Dates:
    time, date = table.find("time"), table.find("date")
    time_has_dates = re.search(r"\d.*[ T]\d+:", _first(table, time))
    if time is not None and (not _first(table, date) or time_has_dates):
        date, time = time, None  # that one column gives both the day and the hour
    assert date is not None
    form, where = table.format.date_format, table.placer(date)
    if form is None and (clock := _unix_dates(table, date)) is not None:
        table.notes.append(
            f"{table.title}: '{table.cells.header[date]}' is read as Unix timestamps, in UTC."
        )
        return Dates(clock, np.zeros(len(table)))
    cells = _with_serial_dates(table, date)
    if time is not None:
        days = [_MIDNIGHT.sub("", day) for day in cells]
        if not any(map(_CLOCK.search, set(days))):  # else the date has its own hour
            hours = _hours(table, time)
            cells = [f"{day} {hour}".strip() for day, hour in zip(days, hours, strict=True)]
    found, zones = dates.parse_dates(cells, form, where)
    return _zoned(table, date, found, zones, calendar)


def _with_serial_dates(table: Table, column: int) -> list[str]:
    """A column's cells, with any of Excel's serial dates written out."""
    cells = np.array(table.text(column), object)
    is_serial = np.array([bool(_SERIAL.fullmatch(cell)) for cell in cells], bool)
    if table.format.date_format is not None or not is_serial.any():
        return list(cells)
    clock = dates.from_serial(table.keep(is_serial).numbers(column), table.cells.epoch)
    cells[is_serial] = np.datetime_as_string(clock, "ms")
    table.notes.append(
        f"{table.title}: '{table.cells.header[column]}' is read as Excel's serial dates, from "
        f"{np.nanmin(clock).astype('datetime64[D]')} to {np.nanmax(clock).astype('datetime64[D]')}."
    )
    return list(cells)


def _hours(table: Table, column: int) -> list[str]:
    """The time of day as text. Excel saves one as a part of a day."""
    cells = table.text(column)
    if table.format.date_format or not _holds_numbers(table, column):
        return cells
    numbers, unit = table.numbers(column), described(table, column, "time").unit
    if unit is None and all(re.fullmatch(r"\d{4}|\d{6}|", cell) for cell in cells):  # as in 0930
        return [":".join(re.findall("..", cell)) for cell in cells]
    is_part = unit is None and not (numbers >= 1).any()
    seconds = numbers * (86400 if is_part else 3600)
    is_wrong = (seconds < 0) | (seconds > 86400) | (unit not in (None, "hour"))
    faulty = np.flatnonzero(is_wrong)
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{table.placer(column)(row)}: {cells[row]} stands beside a date, and is no time of "
            f'day. If it counts from the start, add ignore = ["{table.heading("date")}"] and '
            "remove start."
        )
    table.notes.append(
        f"{table.title}: '{table.cells.header[column]}' is read as the time of day, in "
        f"{'parts of a day' if is_part else 'hours'}."
    )
    return ["" if np.isnan(one) else _as_clock(one) for one in seconds.tolist()]


def _as_clock(since_midnight: float) -> str:
    """Seconds as h:mm:ss.sss."""
    minutes, seconds = divmod(round(since_midnight, 3), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"


def _zoned(table: Table, column: int, found: Dates, own: list[str], calendar: Calendar) -> Dates:
    """Each date takes the zone in its cell, or else its row's, its column's or the job's."""
    columns = [at for at in (column, table.find("time")) if at is not None]
    headed = next(filter(None, (described(table, at, "time").zone for at in columns)), "")
    listed = [zone or headed for zone in table.text(table.find("zone"))]
    start_has_zone = calendar.zone or (calendar.start and calendar.start.tzinfo)
    is_shared = listed[0] and not any(own) and len(set(listed)) == 1
    is_bad_offset = re.search(f"{SIGN}|±", listed[0]) and not dates.parse_zone(listed[0])
    if is_shared and not start_has_zone and not is_bad_offset:
        table.notes.append(
            f"{table.title}: the start is taken to be in {listed[0]}, as the dates are."
        )
        return found
    zones = [first or second for first, second in zip(own, listed, strict=True)]
    if calendar.zone:
        known = {zone: zone if dates.parse_zone(zone) else calendar.zone for zone in set(zones)}
        zones = [known[zone] for zone in zones]
    return dates.with_zones(found, zones, table.placer(column))


def _since_start(table: Table, found: Dates, calendar: Calendar) -> np.ndarray:
    """Dates as the model's times."""
    is_dated = ~np.isnat(found.clock)
    if not is_dated.any():
        return table.numbers(None)
    if calendar.unread_start:
        raise InputError(
            f"{table.label} gives dates, and the model's START_DATE_TIME, "
            f"'{calendar.unread_start}', is not a date in ISO form. Write it as YYYY-MM-DD there, "
            "or give that date as start."
        )
    if calendar.start is None:
        raise InputError(
            f"{table.label} gives dates. Say when the model starts, as in "
            f"start = {found.clock[is_dated].min().astype('datetime64[D]')}."
        )
    start = dates.with_zones(
        dates.dates_of(calendar.start), [calendar.zone or ""], lambda _: "start"
    )
    if (found.lacks_zone != start.lacks_zone)[is_dated].any():
        raise InputError(
            f"{table.label}: give a time zone with all the dates and the start, or with none of "
            'them. time_zone = "+01:00" gives one to those that lack it.'
        )
    seconds = (found.clock - start.clock) / np.timedelta64(1, "s")
    seconds -= np.nan_to_num(found.offset - start.offset)
    unit = table.units.time or "day"
    origin = ", the model's START_DATE_TIME" if calendar.is_the_models else ""
    table.notes.append(
        f"{table.title}: times count {in_words(unit)} from {calendar.start}{origin}."
    )
    return np.asarray(seconds / seconds_in(unit))
