"""Dates, hours and time zones as people write them. What could be read in two ways is refused."""

import contextlib
import datetime
import re
import warnings
import zoneinfo
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.annotations import SIGN
from ensemble_inv.io.values import EMPTY, Where

SERIAL_DAYS = (10_000, 80_000)
"""Numbers that are taken for Excel's dates: the years 1927 to 2119."""
UNIX_SECONDS = (5e8, 4e9)
"""Numbers that are taken for Unix timestamps: the years 1985 to 2096."""
_HOURS_EAST = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "SAST": 2, "JST": 9, "KST": 9, "NZST": 12, "NZDT": 13, "AWST": 8},
    **{"ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "HST": -10, "AKST": -9, "AKDT": -8},
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4},
}
"""Without CST, BST, IST and AST, which each name several zones."""
_OFFSET = re.compile(  # 'UTC+5.30' is left out, as it may mean 5:30
    rf"(?:UTC|GMT)? ?(?P<sign>{SIGN}) ?(?P<hours>\d\d?)"
    r"(?:[:H]?(?P<minutes>[0-5]\d)|[.,](?P<part>00?|25|50?|75))?(?: ?H(?:OU)?R?S?)?"
)
_WITH_CLOCK = re.compile(
    r"(?P<day>.+?)(?:,? +|[Tt])(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    rf" ?(?:(?P<half>[AaPp])\.?[Mm]\.?)? *\(?(?P<zone>(?:[A-Za-z]|{SIGN})[^()]*)?\)?"
)
_DURATION = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_NAT = np.datetime64("NaT", "us")


class Dates(NamedTuple):
    clock: np.ndarray
    """The dates and hours as they are written, to the microsecond; NaT for an empty cell."""
    offset: np.ndarray
    """Seconds ahead of UTC; NaN where no zone is known."""

    @property
    def lacks_zone(self) -> np.ndarray:
        return np.asarray(np.isnan(self.offset) & ~np.isnat(self.clock))


def parse_zone(text: str) -> datetime.tzinfo | None:
    """An offset, an abbreviation or a name such as 'Europe/Berlin'. 'UTC+10' is east."""
    text = text.strip()
    if text.upper() in _HOURS_EAST:
        return datetime.timezone(datetime.timedelta(hours=_HOURS_EAST[text.upper()]))
    if (found := _OFFSET.fullmatch(text.upper())) and int(found["hours"]) <= 14:
        hours = float(f"{found['hours']}.{found['part'] or 0}")
        offset = datetime.timedelta(hours=hours, minutes=int(found["minutes"] or 0))
        return datetime.timezone(offset if found["sign"] == "+" else -offset)
    if "/" in text:
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            return zoneinfo.ZoneInfo(text)
    return None


def with_zones(dates: Dates, zones: Sequence[str], where: Where) -> Dates:
    """Give the dates that have no zone their row's entry of `zones`, unless that is empty."""
    offset, names = dates.offset.copy(), np.array(zones, object)
    for name in filter(None, dict.fromkeys(zones)):
        rows = np.flatnonzero((names == name) & dates.lacks_zone)
        if not len(rows):
            continue
        if (zone := parse_zone(name)) is None:
            raise InputError(
                f"{where(rows[0])}: '{name}' does not name one time zone. Write its offset, as in "
                'UTC+10:00, or add time_zone = "+10:00" or time_zone = "Europe/London".'
            )
        clock = pd.DatetimeIndex(dates.clock[rows])
        placed = clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if placed.hasnans:
            with contextlib.suppress(Exception):  # a logger's order tells the repeated hour apart
                placed = clock.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
        faulty = np.flatnonzero(placed.isna())
        if len(faulty):
            at = faulty[0]
            raise InputError(
                f"{where(rows[at])}: in {name}, the clocks change at {clock[at]}. If the logger "
                'kept one time all year, give its offset, as in time_zone = "+01:00".'
            )
        offset[rows] = (clock - placed.tz_convert(None)).total_seconds()
    return Dates(dates.clock, offset)


def from_serial(days: np.ndarray, epoch: datetime.datetime) -> np.ndarray:
    """Excel's dates, to the millisecond."""
    steps = np.round(days * 86_400_000).astype("timedelta64[ms]")
    return np.asarray(np.datetime64(epoch, "us") + steps)


def from_unix(numbers: np.ndarray) -> np.ndarray | None:
    """The dates in UTC, if the numbers could be seconds or milliseconds since 1970."""
    filled = numbers[~np.isnan(numbers)]
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d", f"{one:.0f}") for one in filled):
        return None  # 2024033114 is a day and an hour
    for per_second in (1, 1000):
        seconds = filled / per_second
        if UNIX_SECONDS[0] < seconds.min() and seconds.max() < UNIX_SECONDS[1]:
            return from_serial(numbers / per_second / 86400, datetime.datetime(1970, 1, 1))
    return None


def are_serial(numbers: np.ndarray) -> bool:
    filled = numbers[~np.isnan(numbers)]
    return bool(len(filled) and SERIAL_DAYS[0] < filled.min() and filled.max() < SERIAL_DAYS[1])


def parse_durations(cells: Sequence[str], where: Where) -> np.ndarray:
    """Seconds, from h:mm:ss."""
    seconds = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if found := _DURATION.fullmatch(cell):
            hour, minute, second = (float(part.replace(",", ".")) for part in found.groups())
            seconds[row] = 3600 * hour + 60 * minute + second
        elif cell.lower() not in EMPTY:
            raise InputError(
                f"{where(row)}: '{cell[:40]}' is neither a number nor h:mm:ss. Mend it."
            )
    return seconds


def parse_dates(
    cells: Sequence[str], date_format: str | None, where: Where
) -> tuple[Dates, list[str]]:
    """The dates, and the zone that each cell ends with, if it is not yet among their offsets."""
    if date_format is not None:
        return _in_format(cells, date_format, where), [""] * len(cells)
    # A logger has few days and many hours, so only the days go through the slow, lenient parser.
    split = {cell: _split(cell) for cell in set(cells)}
    days, seconds, zones = zip(*(split[cell] for cell in cells), strict=True)
    firsts: dict[str, int] = {}
    for row, day in enumerate(days):
        if day.lower() not in EMPTY:
            firsts.setdefault(day, row)
    spelt_out = _with_centuries(list(firsts))
    day_first = _day_comes_first(dict(zip(firsts.values(), spelt_out, strict=True)), where)
    clocks, offsets = {}, {}
    for (day, row), text in zip(firsts.items(), spelt_out, strict=True):
        try:
            clocks[day], offsets[day] = _parts(_date(text, day_first))
        except (ValueError, OverflowError):
            raise _not_a_date(cells[row], where(row)) from None
    clock = np.array([clocks.get(day, _NAT) for day in days], "datetime64[us]")
    clock += np.round(np.array(seconds) * 1e6).astype("timedelta64[us]")
    return Dates(clock, np.array([offsets.get(day, np.nan) for day in days])), list(zones)


def _split(cell: str) -> tuple[str, float, str]:
    """A cell's day, the seconds since midnight, and its zone."""
    if not (found := _WITH_CLOCK.fullmatch(cell)):
        # The lenient parser takes UTC+10 to be west of Greenwich, as POSIX does.
        zone = re.search(rf"(?i) ?\(?((?:UTC|GMT) ?{SIGN}[ \d:.h]+)\)?(?:\(.*\))?", cell)
        return (cell.replace(zone[0], " ").strip(), 0.0, zone[1]) if zone else (cell, 0.0, "")
    hour, half = int(found["hour"]), (found["half"] or "").lower()
    if hour > 24 or (half == "a" and hour > 12):
        return cell, 0.0, ""
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    second = float((found["second"] or "0").replace(",", "."))
    return found["day"], 3600 * hour + 60 * int(found["minute"]) + second, found["zone"] or ""


def _in_format(cells: Sequence[str], date_format: str, where: Where) -> Dates:
    texts = pd.Series([None if cell.lower() in EMPTY else cell for cell in cells], dtype=object)
    has_zones = "%z" in date_format.lower()
    try:
        parsed = pd.to_datetime(texts, format=date_format, errors="coerce", utc=has_zones)
    except (ValueError, re.error) as error:
        raise InputError(f"{where(0)}: date_format cannot be used ({error}). Mend it.") from None
    faulty = np.flatnonzero(parsed.isna() & texts.notna())
    if len(faulty):
        row = faulty[0]
        raise _not_a_date(cells[row], where(row))
    clock = parsed.dt.tz_localize(None).to_numpy("datetime64[us]")
    return Dates(clock, np.full(len(cells), 0.0 if has_zones else np.nan))


def parse_start(text: str) -> datetime.datetime | None:
    """MODFLOW's START_DATE_TIME; None if it is no date, or one that could be read in two ways."""
    try:
        found, zones = parse_dates([text.strip("'\"").upper()], None, str)
        found = with_zones(found, zones, str)
    except InputError:
        return None
    start = found.clock[0].item()
    if not isinstance(start, datetime.datetime):
        return None
    if np.isnan(found.offset[0]):
        return start
    return start.replace(tzinfo=datetime.timezone(datetime.timedelta(seconds=found.offset[0])))


def dates_of(date: datetime.datetime) -> Dates:
    clock, offset = _parts(pd.Timestamp(date))
    return Dates(np.array([clock]), np.array([offset]))


def _parts(date: pd.Timestamp) -> tuple[np.datetime64, float]:
    offset = np.nan if date.tz is None else date.utcoffset().total_seconds()
    return date.tz_localize(None).to_datetime64().astype("datetime64[us]"), offset


def _not_a_date(cell: str, place: str) -> InputError:
    return InputError(
        f"{place}: '{cell[:40]}' is not a date. Write it as 2024-03-31 14:00, or give its form, as "
        'in date_format = "%d/%m/%y %H:%M".'
    )


def _date(cell: str, day_first: bool) -> pd.Timestamp:
    if not re.search(r"\d{4}|[A-Za-z]{3}.*\d", cell):  # the year could be any of the numbers
        raise ValueError(cell)
    if re.match(r"\d{4}", cell):
        return pd.Timestamp(cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(cell, dayfirst=day_first)


def _with_centuries(days: list[str]) -> list[str]:
    """Days such as 03/14/24 in full, if only one order of their numbers gives dates."""
    if not all(re.fullmatch(r"\d\d?([-/.])\d\d?\1\d\d", day) for day in days):
        return days
    texts, fitting = [re.sub(r"\D", " ", day) for day in days], []
    for order in ("%d %m %y", "%m %d %y", "%y %m %d"):
        with contextlib.suppress(ValueError):
            fitting.append([f"{datetime.datetime.strptime(t, order):%Y-%m-%d}" for t in texts])
    return fitting[0] if len(fitting) == 1 else days


def _day_comes_first(days: dict[int, str], where: Where) -> bool:
    """Whether 03/04/2024 is in April, to judge by all the `days`, which are keyed by row."""
    matches = {row: re.match(r"(\d\d?)([-/.])(\d\d?)\2\d{4}", day) for row, day in days.items()}
    parts = {row: (int(m[1]), m[2], int(m[3])) for row, m in matches.items() if m}
    day_first = any(first > 12 or mark == "." for first, mark, _ in parts.values())
    month_first = any(second > 12 for _, _, second in parts.values())
    doubtful = [row for row, (first, _, second) in parts.items() if first != second]
    if doubtful and day_first == month_first:
        raise InputError(
            f"{where(min(doubtful))}: in '{days[min(doubtful)]}' the day may come first or second. "
            'Say which, as in date_format = "%d/%m/%Y %H:%M".'
        )
    return day_first
