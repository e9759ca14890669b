"""From a file to a header and rows of text, however it was saved."""

import csv
import datetime
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ensemble_inv.core.errors import InputError, import_extra, suggest
from ensemble_inv.io.annotations import BRACKETS, is_annotation
from ensemble_inv.io.values import EMPTY, is_number

BLANKS = " "
HEADER_WITHIN = 200
MAX_ROWS = 5_000_000
Numbered = tuple[int, list[str]]
"""A row's line in the file, and its cells."""
HeadingScore = Callable[[str], float]
"""1 for a usual heading, less for a rare one, and 0 for any other text."""
_PROCESSING = re.compile(r"Smp|Avg|Min|Max|Tot|Std|\d+[sdn]|")
"""What Campbell's TOA5 files and the USGS's RDB files have between headings and data."""
_LAST_LINE = "END OF DATA FILE"  # of a Diver


class Cells(NamedTuple):
    """A table as text, with its data set apart from what describes them."""

    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """The line of the file that each row comes from."""
    delimiter: str = ","
    is_gslib: bool = False
    title: tuple[str, ...] = ()
    """The lines above the headings, and comments between them and the data."""
    units: tuple[list[str], ...] = ()
    """The rows of units above or beneath the headings."""
    commented: tuple[int, ...] = ()
    """The lines that open with '#', and have the look of data."""
    epoch: datetime.datetime = datetime.datetime(1899, 12, 30)
    """Day 0 of serial dates. A workbook may count from 1904 instead."""


def split_text(text: str, label: str, score_of: HeadingScore) -> Cells:
    """Choose the delimiter and header line that give the most known headings."""
    lines = text.split("\n")
    if len(lines) > MAX_ROWS:
        raise InputError(f"{label} has over {MAX_ROWS:,} rows. Thin it out.")
    if gslib := _gslib_points(lines, label):
        return gslib
    scores = {
        (number, delimiter): _score(lines, number, delimiter, score_of)
        for number in range(min(len(lines), HEADER_WITHIN))
        for delimiter in ("\t", ";", ",", "|", BLANKS)
        if _may_head(lines, number, delimiter)
    }
    start, delimiter = max(scores, key=scores.__getitem__, default=(0, ","))
    if not scores.get((start, delimiter)):
        raise _no_header(label, text.strip().partition("\n")[0])
    header = _fields(lines[start], delimiter)
    body = _records(lines[start + 1 :], start + 2, delimiter, label)
    above = _units_above(_fields(lines[start - 1], delimiter) if start else [], header, score_of)
    title = [
        re.sub(r"[\t,][\t, ]*", ", ", line.replace('"', "")).strip(";| ")
        for line in lines[: start - len(above)]
    ]
    return _tidy(header, body, delimiter, label, title, above)


def _units_above(row: list[str], header: list[str], score_of: HeadingScore) -> list[list[str]]:
    """The row before the headings, if it gives units column by column, as ',(min),(cm)' does."""
    row = [cell.strip("- ") for cell in row]
    is_units = all(_is_unit(cell) and is_annotation(cell) for cell in row if cell)
    if len(row) != len(header) or not any(row[1:]) or not is_units:
        return []
    for at in range(1, len(row)):  # a merged cell may span the columns of several wells
        if not (row[at] or score_of(header[at]) or score_of(header[at - 1])):
            row[at] = row[at - 1]
    return [row]


def _score(lines: list[str], number: int, delimiter: str, score_of: HeadingScore) -> float:
    """How much a line looks like the header, if it is split at `delimiter`."""
    following = filter(str.strip, lines[number + 1 : number + 20])
    below = (_fields(line, delimiter) for line in following)
    return _score_row(_fields(lines[number], delimiter), below, score_of)


def _score_row(fields: list[str], below: Iterable[list[str]], score_of: HeadingScore) -> float:
    """The known headings in a row. A title has some too, but no row of numbers as wide beneath."""
    if not (known := sum(map(score_of, fields))) or fields[0] == "TOA5":
        return 0
    if all(map(_describes, fields)):  # the 'h' of 'h, m' is no head
        return 0.25 * known

    def has_units(row: list[str]) -> bool:
        others = [cell for cell in row if not _describes(cell)]
        is_mostly = 2 * len(others) <= len(row)
        return is_mostly and not any(score_of(cell) or re.search(r"\d", cell) for cell in others)

    data = next((row for row in below if not has_units(row)), [])
    heads_numbers = len(data) == len(fields) and any(map(is_number, data))
    return known + 0.5 if heads_numbers else known


def _describes(cell: str) -> bool:
    """Whether a cell could stand in a row of units, or in a logger's row of field types."""
    return cell in ("-", "TS", "RN") or bool(_PROCESSING.fullmatch(cell)) or _is_unit(cell)


def _is_unit(cell: str) -> bool:
    may_be_heading = re.match(r"(?i)[xyz]$|elev|depth|dtw|dip|rl$|(second|minute|hour|day)s$", cell)
    return _is_bracketed(cell) or (not may_be_heading and len(cell) < 60 and is_annotation(cell))


def _is_bracketed(cell: str) -> bool:
    return bool(BRACKETS.fullmatch(cell))


def _may_head(lines: list[str], number: int, delimiter: str) -> bool:
    """Words between blanks are a title, unless the next row has as many."""
    if delimiter != BLANKS:
        return True
    below = next((line for line in lines[number + 1 : number + 20] if re.search(r"\d", line)), "")
    width = len(_fields(lines[number], BLANKS))
    unmarked = not re.search("[\t;|]|, ", lines[number])
    return len(_fields(below, BLANKS)) == width and (unmarked or "  " in below or "\t\t" in below)


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ") if line.startswith(("#", "%")) else line
    if delimiter == BLANKS:
        return _words(re.sub(r"\s+(?=[(\[])", "", line))
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]


def _records(lines: list[str], first: int, delimiter: str, label: str) -> Iterable[Numbered]:
    if delimiter == BLANKS:
        yield from enumerate(map(_words, lines), first)
        return
    ended = (f"{line}\n" for line in lines)
    reader, read = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for record in reader:
            # Text may span lines, but text that swallows whole rows has lost its closing quote.
            if any(cell.count(delimiter) >= 2 and "\n" in cell for cell in record):
                raise csv.Error("a quotation mark is not closed")
            yield first + read, record
            read = reader.line_num
    except csv.Error as error:
        raise InputError(f"{label}, line {first + read}: {error}. Mend the line.") from None


def _gslib_points(lines: list[str], label: str) -> Cells | None:
    """The table, if the lines are a title, a number of columns, and a name for each."""
    count = int(lines[1]) if lines[1:] and re.fullmatch(r"\s*\d{1,3}\s*", lines[1]) else 0
    names = [line.strip() for line in lines[2 : 2 + count]]
    if count < 2 or len(names) < count or not all(re.match(r"[^\W\d]", name) for name in names):
        return None
    if all(re.match(r"col\d+\b", name) for name in names):  # MPSlib's files: x, y, z, values
        names = ["x", "y", "z", *(name.partition(",")[0] for name in names[3:])][:count]
    body = enumerate(map(_words, lines[2 + count :]), 3 + count)
    return _tidy(names, body, BLANKS, label, lines[:1])._replace(is_gslib=True)


def split_workbook(path: Path, sheet: str | None, score_of: HeadingScore) -> Cells:
    """The sheet asked for, or the only one with a table."""
    openpyxl = import_extra("openpyxl", "formats", "Reading xlsx")
    try:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs record a wrong size
                sheets[page.title] = [list(map(_as_text, row)) for row in page.values]
    except Exception as error:
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it again.") from error
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, sheets)}")
    scores = {
        name: [sum(map(score_of, row)) for row in rows[:HEADER_WITHIN]] or [0]
        for name, rows in sheets.items()
        if sheet in (None, name)
    }
    tables = [name for name in scores if max(scores[name]) >= 2]
    tables = tables or [name for name in scores if max(scores[name])]
    if not tables:
        raise _no_header(str(path), "")
    if len(tables) > 1:
        raise InputError(f'{path} has tables on the sheets {tables}. Add sheet = "{tables[0]}".')
    width = max(map(len, sheets[tables[0]]))
    rows = [row + [""] * (width - len(row)) for row in sheets[tables[0]]]
    start = max(
        range(min(len(rows), HEADER_WITHIN)),
        key=lambda at: _score_row(rows[at], filter(any, rows[at + 1 : at + 20]), score_of),
    )
    above = _units_above(rows[start - 1] if start else [], rows[start], score_of)
    title = [", ".join(filter(None, row)) for row in rows[: start - len(above)]]
    body = enumerate(rows[start + 1 :], start + 2)
    return _tidy(rows[start], body, ",", str(path), title, above)._replace(epoch=book.epoch)


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", str(cell)):
        return f"{cell}0"  # a true number, which must not pass for one with thousands
    return "" if cell is None else str(cell)


def _tidy(
    header: list[str],
    records: Iterable[Numbered],
    delimiter: str,
    label: str,
    title: Sequence[str],
    units_above: Sequence[list[str]] = (),
) -> Cells:
    """Set apart what is no data: empty rows, comments, rules, units, and the header again."""
    cells = Cells([heading.strip() for heading in header], [], [], delimiter)
    filled = _filled_rows(records, cells.header)
    opening = list(itertools.islice(filled, 20))
    numeric = {at for _, row in opening for at, cell in enumerate(row) if re.match(r"-?\d", cell)}
    title, units, commented = list(title), list(units_above), []
    for line, row in itertools.chain(opening, filled):
        joined = "".join(row)
        is_comment = joined.startswith("#") and (
            len(row) != len(header) or not row[0][1:2].isdigit()
        )
        if not cells.rows:
            own = [row[0].lstrip("# "), *row[1:]] if is_comment else row
            if is_comment and delimiter == BLANKS and not own[0]:  # the '#' stood alone
                own = own[1:]
            if (not is_comment or len(own) == len(header)) and _are_units(own, numeric):
                units.append(_with_width(own, len(header)))
                continue
            if is_comment:
                title.append((" " if delimiter == BLANKS else ", ").join(own))
        if is_comment and len(row) == len(header) and any(map(is_number, row)):
            commented.append(line)
        if is_comment or joined.startswith(_LAST_LINE):
            continue
        if any(row[len(header) :]) or (delimiter == BLANKS and len(row) != len(header)):
            fix = "Use semicolons between decimal commas" if delimiter == "," else "Mend the row"
            raise InputError(
                f"{label}, line {line}: {len(row)} fields under {len(header)} headings. {fix}, and "
                "put text with a separator in quotes."
            )
        cells.rows.append(_with_width(row, len(header)))
        cells.lines.append(line)
    above = tuple(line.strip("#%, ") for line in title)
    return cells._replace(title=above, units=tuple(units), commented=tuple(commented))


def _filled_rows(records: Iterable[Numbered], header: list[str]) -> Iterator[Numbered]:
    """The rows that are not empty, a rule, or the header again."""
    for line, record in records:
        row = [cell.strip() for cell in record]
        if "".join(row).strip("-=_:+") and row != header:
            yield line, row


def _with_width(row: list[str], width: int) -> list[str]:
    """A row cut to this many cells, or filled up with empty ones."""
    return row[:width] + [""] * (width - len(row))


def _are_units(row: list[str], numeric: set[int]) -> bool:
    """Whether a row before the data describes the columns. `numeric` ones have numbers or dates."""
    if all(map(_PROCESSING.fullmatch, row)):
        return True
    if any(re.match(r"[-+]?[.,]?\d(?!/[a-z])", cell) and "m3" not in cell for cell in row):
        return False
    words = [cell for at, cell in enumerate(row) if at in numeric and cell.lower() not in EMPTY]
    if any(map(_is_bracketed, row)) or any(map(is_annotation, words)):
        return True
    is_date_form = any(re.search("(?i)yy|hh:mm", word) for word in words)
    is_brief = all(re.fullmatch(r"[-a-z/. 23]{0,9}|TS|RN", cell) for cell in row)
    return is_date_form or (bool(words) and is_brief)


def _no_header(label: str, first: str) -> InputError:
    seen = f" It opens with: {first[:60]!r}." if first else ""
    return InputError(
        f"{label} has no row of known headings, such as name, x, y and value.{seen} Add one, or "
        'say what yours mean, as in columns = { x = "Rechtswert" }.'
    )
