"""Numbers as people write them. What could be read in two ways is refused."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ensemble_inv.core.errors import InputError

EMPTY = frozenset(
    ["", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "nat"]
)
_PATTERNS = {
    point: re.compile(
        rf"[-+]?(?=\{point}?\d)(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)"
        rf"(\{point}\d*)?([eEdD][-+]?\d+)?"
    )
    for point, group in ((".", ","), (",", "."))
}
"""By decimal mark, a number with any sign, groups of thousands and exponent."""
_PLAIN = {point: re.compile(rf"-?[0-9]{{1,15}}(\{point}[0-9]+)?") for point in ".,"}
Where = Callable[[int], str]
"""Given a row, the words that open a message about it."""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    marks: set[str] = set()
    for cell in set(cells):
        if "." in cell or "," in cell:
            fits = [mark for mark in ".," if _PATTERNS[mark].fullmatch(_signed(cell))]
            if len(fits) == 1:
                marks.add(fits[0])
    return marks


def _signed(cell: str) -> str:
    """A cell with a plain minus and plain digits, and without a spreadsheet's apostrophe."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    return cell.replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_signed(cell)) for pattern in _PATTERNS.values())


def parse_numbers(cells: Sequence[str], decimal: str | None, where: Where) -> np.ndarray:
    """NaN for an empty cell. With no `decimal` known, a cell that has a mark is ambiguous."""
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if decimal and _PLAIN[decimal].fullmatch(cell):  # a logger has many, so take no detour
            values[row] = float(cell.replace(",", "."))
            continue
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
