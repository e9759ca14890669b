"""Numbers and dates as people write them. What could be read in two ways is refused."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from ensemble_inv.core.errors import InputError

EMPTY = frozenset(
    ["", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "nat"]
)
_PATTERNS = {
    point: re.compile(
        rf"[-+]?(?=\{point}?\d)(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)"
        rf"(\{point}\d*)?([eEdD][-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}
Where = Callable[[int], str]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    marks: set[str] = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in ".," if _PATTERNS[mark].fullmatch(_signed(cell))]
            marks.update(fits if len(fits) == 1 else ())
    return marks


def _signed(cell: str) -> str:
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    return cell.replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_signed(cell)) for pattern in _PATTERNS.values())


def parse_numbers(cells: Sequence[str], decimal: str | None, where: Where) -> np.ndarray:
    """NaN for an empty cell. With no `decimal` known, a cell that has a mark is ambiguous."""
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if cell.lower() in EMPTY:
            continue
        if not is_number(cell):
            raise InputError(f"{where(row)}: '{cell[:40]}' is not a number. Mend or empty it.")
        if decimal is None and re.search("[.,]", cell):
            raise InputError(
                f"{where(row)}: '{cell}' may have decimals or thousands. Say which mark is the "
                'decimal one, with decimal = "." or decimal = ",".'
            )
        mark = decimal or "."
        if not _PATTERNS[mark].fullmatch(_signed(cell)):
            raise InputError(
                f"{where(row)}: '{cell}' does not use the decimal mark '{mark}' of the other "
                "numbers. Write them all alike."
            )
        digits = re.sub(rf"[^-+\deEdD\{mark}]", "", _signed(cell))
        values[row] = float(re.sub("[dD]", "e", digits.replace(mark, ".")))
        if np.isinf(values[row]):
            raise InputError(f"{where(row)}: '{cell}' is too large. Mend or empty it.")
    return values


def parse_dates(cells: Sequence[str], date_format: str | None, where: Where) -> list[pd.Timestamp]:
    """NaT for an empty cell."""
    day_first = date_format is None and _day_comes_first(cells, where)
    dates: dict[str, pd.Timestamp] = {}
    for row, cell in enumerate(cells):
        if cell in dates:
            continue
        try:
            dates[cell] = pd.NaT if cell.lower() in EMPTY else _date(cell, date_format, day_first)
        except (ValueError, OverflowError, re.error):
            raise InputError(
                f"{where(row)}: '{cell[:40]}' is not a date. Write it as 2024-03-31 14:00, or "
                'give its form, as in date_format = "%d/%m/%y %H:%M".'
            ) from None
    return [dates[cell] for cell in cells]


def _date(cell: str, date_format: str | None, day_first: bool) -> pd.Timestamp:
    if date_format is not None:
        return pd.to_datetime(cell, format=date_format)
    if not re.search(r"\d{4}|[A-Za-z]{3}.*\d", cell):  # the year could be any of the numbers
        raise ValueError(cell)
    if re.match(r"\d{4}", cell):
        return pd.Timestamp(cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(cell, dayfirst=day_first)


def _day_comes_first(cells: Sequence[str], where: Where) -> bool:
    matches = (re.match(r"(\d\d?)([-/.])(\d\d?)\2\d{4}", cell) for cell in cells)
    parts = {row: (int(m[1]), m[2], int(m[3])) for row, m in enumerate(matches) if m}
    day_first = any(first > 12 or mark == "." for first, mark, _ in parts.values())
    month_first = any(second > 12 for _, _, second in parts.values())
    doubtful = [row for row, (first, _, second) in parts.items() if first != second]
    if doubtful and day_first == month_first:
        raise InputError(
            f"{where(doubtful[0])}: in '{cells[doubtful[0]]}' the day may come first or second. "
            'Say which, as in date_format = "%d/%m/%Y %H:%M".'
        )
    return day_first
