"""Tables of points and readings, by what their columns mean."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.io import values
from ensemble_inv.io.annotations import of_phrase
from ensemble_inv.io.cells import Cells, split_text, split_workbook
from ensemble_inv.io.columns import VERTICAL, Meaning, exact, meaning, namesakes
from ensemble_inv.io.raw import HUGE, USUAL_MISSING
from ensemble_inv.io.table_format import TableFormat
from ensemble_inv.io.text import decode_text, require_file
from ensemble_inv.io.titles import Statement, read_title
from ensemble_inv.io.units import ModelUnits

RARE_HEADING = 0.4
"""What a rarer heading counts for in finding the header, since titles use such words too."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text. A column is found and converted when it is asked for."""

    label: str
    cells: Cells
    format: TableFormat
    notes: list[str] = field(default_factory=list)
    units: ModelUnits = field(default_factory=ModelUnits)
    """What `io.quantities` converts its numbers to."""
    used: set[int] = field(default_factory=set)
    """The columns that have been read, here or in a table made from this one."""
    applied: set[Statement] = field(default_factory=set)
    """The statements of the title that have been found to hold for some column."""

    def __len__(self) -> int:
        return len(self.cells.rows)

    @property
    def title(self) -> str:
        """The file's bare name. Notes use it, as they must not depend on where a run lies."""
        return Path(self.label).name

    def where(self, row: int) -> str:
        """The file and line of a row, to open a message."""
        return f"{self.label}, line {self.cells.lines[row]}"

    def keep(self, rows: np.ndarray) -> "Table":
        """The rows where a mask is true."""
        if rows.all():
            return self
        kept = np.flatnonzero(rows).tolist()
        cells = self.cells._replace(
            rows=[self.cells.rows[at] for at in kept], lines=[self.cells.lines[at] for at in kept]
        )
        return replace(self, cells=cells, format=self._with_decimal())

    def role(self, column: int) -> str | None:
        """What a column means, if that is known."""
        return found.role if (found := self._meanings[column]) else None

    def find(self, *roles: str) -> int | None:
        """The one column with any of these meanings."""
        header, mapping = self.cells.header, self.format.columns
        mapped = [exact(mapping[role]) for role in roles if role in mapping]
        found = [at for at, heading in enumerate(header) if exact(heading) in mapped]
        if not mapped:
            # 'Well' beside 'Site' or 'ID' is no puzzle; 'x' beside 'Easting' is.
            ranks = {
                at: (not one.is_usual, one.rank if roles == ("name",) else 0)
                for at, one in enumerate(self._meanings)
                if one and one.role in roles
            }
            found = [at for at in ranks if ranks[at] == min(ranks.values())]
            if len(found) > 1 and all(is_rare for is_rare, _ in ranks.values()):
                return None  # of two rare headings neither is read, and both are listed as unused
        if len(found) > 1:
            raise InputError(
                f"{self.label}: both '{header[found[0]]}' and '{header[found[1]]}' could be "
                f'{roles[0]}. Rename one, or add columns = {{ {roles[0]} = "{header[found[0]]}" }}.'
            )
        return found[0] if found else None

    def has(self, *roles: str) -> bool:
        return self.find(*roles) is not None

    def heading(self, *roles: str) -> str:
        return self.cells.header[self.column(*roles)]

    def column(self, *roles: str) -> int:
        """Like `find`, for a column that must be there."""
        found = self.find(*roles)
        others = self.other_columns()
        if found is None and self.cells.is_gslib and "value" in roles and len(others) == 1:
            return others[0]
        if found is None:
            raise InputError(
                f"{self.label} has no column for {roles[0]}. Its headings are "
                f"{', '.join(filter(None, self.cells.header))}. Add the column, or name it with "
                f'columns = {{ {roles[0]} = "your heading" }}.'
            )
        return found

    def other_columns(self) -> list[int]:
        """The columns with a heading that has no usual meaning."""
        columns = enumerate(zip(self.cells.header, self._meanings, strict=True))
        return [at for at, (text, one) in columns if text and not (one and one.is_usual)]

    def unused_columns(self) -> list[str]:
        """The headings of columns that hold something, and have been neither read nor ignored."""
        return [
            f"'{heading}'" if heading else f"column {at + 1}"
            for at, heading in enumerate(self.cells.header)
            if at not in self.used and (heading or any(row[at] for row in self.cells.rows))
        ]

    def text(self, column: int | None) -> list[str]:
        """A column's cells; all empty for no column."""
        if column is None:
            return [""] * len(self)
        self.used.add(column)
        return [row[column] for row in self.cells.rows]

    def is_numeric(self, column: int | None) -> bool:
        """Whether most of the cells that are filled hold numbers."""
        cells = () if column is None else (row[column] for row in self.cells.rows)
        filled = {cell for cell in cells if cell.lower() not in values.EMPTY}
        return 2 * sum(map(values.is_number, filled)) > len(filled)

    def numbers(self, column: int | None, required: bool = False) -> np.ndarray:
        """A column as floats, NaN where empty."""
        if column is None:
            return np.full(len(self), np.nan)
        cells, where = self.text(column), self.placer(column)
        own = values.decimal_marks(cells)
        decimal = self.format.decimal or (min(own) if own else self._decimal)
        if decimal is None and self.cells.delimiter != ";" and "," not in "".join(cells):
            decimal = "."
        numbers = values.parse_numbers(cells, decimal, where)
        if not own:
            thousands_mark = "." if decimal == "," else ","
            if grouped := [cell for cell in cells if thousands_mark in cell]:
                self.notes.append(f"{self.title}: '{grouped[0]}' was read as having thousands.")
        if self.format.missing is not None:
            numbers[numbers == self.format.missing] = np.nan
        elif (marks := np.isin(numbers, self._marks) | (np.abs(numbers) >= HUGE)).any():
            row = int(np.argmax(marks))
            raise InputError(
                f"{where(row)}: {cells[row]} looks like a mark for no value. If it is, add "
                f"missing = {numbers[row]:.10g}; if not, set missing to any other number."
            )
        if required and np.isnan(numbers).any():
            raise InputError(f"{where(int(np.argmax(np.isnan(numbers))))} is empty. Fill it in.")
        return numbers

    @cached_property
    def _marks(self) -> tuple[float, ...]:
        """The numbers that usually stand for a missing value in such a file."""
        is_campbells = any(line.lstrip('"').startswith("TOA5") for line in self.cells.title)
        return (*USUAL_MISSING, -7999, 7999, -6999) if is_campbells else USUAL_MISSING

    @cached_property
    def titled(self) -> list[Statement]:
        """What the lines above the headings say."""
        return read_title(self.cells.title)

    def placer(self, column: int) -> values.Where:
        """Like `where`, as a function of the row that also names this column."""
        return lambda row: f"{self.where(row)}, column '{self.cells.header[column]}'"

    @cached_property
    def _meanings(self) -> list[Meaning | None]:
        mapped = {exact(heading): role for role, heading in self.format.columns.items()}
        found = []
        for at, heading in enumerate(self.cells.header):
            below = [row[at] for row in self.cells.units if of_phrase(row[at]).unit]
            # A unit tells a 'T' that is a time from a temperature or a transmissivity.
            whole = f"{heading} ({below[0]})" if below and len(heading) == 1 else heading
            role = mapped.get(exact(heading))
            one = meaning(whole) if role is None else Meaning(role, True, 0)
            may_be_other = one and not one.is_usual and one.role in VERTICAL
            found.append(None if may_be_other and not self.is_numeric(at) else one)
        return found

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark, if the table's cells show one and only one."""
        marks = values.decimal_marks(cell for row in self.cells.rows for cell in row)
        return marks.pop() if len(marks) == 1 else None

    def _with_decimal(self) -> TableFormat:
        """Rows that are dropped may be the ones that showed the decimal mark."""
        return self.format.model_copy(update={"decimal": self.format.decimal or self._decimal})


def _score(format: TableFormat, text: str) -> float:
    if exact(text) in map(exact, format.columns.values()):
        return 1
    found = meaning(text) if len(text) < 200 else None
    if found is None:
        return 0
    return 1 if found.is_usual else RARE_HEADING


def read_table(
    source: Path | pd.DataFrame, format: TableFormat, notes: list[str] | None = None
) -> Table:
    """CSV, TSV, blank-separated, GSLIB points or xlsx; or a data frame, by the same rules."""
    notes = [] if notes is None else notes
    score_of = partial(_score, format)
    if isinstance(source, pd.DataFrame):
        label = "The data frame"
        cells = split_text(source.to_csv(index=False, lineterminator="\n"), label, score_of)
    else:
        label = str(source)
        require_file(source)
        with source.open("rb") as file:
            start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{source} is an old or locked Excel file. Save it as xlsx or CSV.")
        if start == b"PK\x03\x04":
            cells = split_workbook(source, format.sheet, score_of)
        else:
            cells = split_text(decode_text(source, format.encoding, notes), label, score_of)
    named = [*format.columns.items(), *(("ignore", heading) for heading in format.ignore)]
    for role, heading in named:
        if exact(heading) not in map(exact, cells.header):
            raise InputError(
                f"{label} has no column '{heading}' for {role}. {suggest(heading, cells.header)}"
            )
    if not cells.rows:
        raise InputError(f"{label} has headings, and no rows beneath them. Add the data.")
    if lines := cells.commented:
        notes.append(
            f"{Path(label).name}: skipped {len(lines)} of {len(lines) + len(cells.rows)} rows as "
            f"they open with '#', the first on line {lines[0]}."
        )
    unwanted = set(map(exact, format.ignore))
    ignored = {at for at, heading in enumerate(cells.header) if exact(heading) in unwanted}
    header = ["" if at in ignored else heading for at, heading in enumerate(cells.header)]
    table = Table(label, cells._replace(header=header), format, notes, used=ignored)
    roles = {table.role(at) for at in range(len(header))} | {"value"}  # wells may head the values
    for role in format.units:
        if roles.isdisjoint(namesakes(role)):
            raise InputError(f"{label} has no column for {role}. Remove it from units.")
    return table


def read_points(path: str | os.PathLike[str], **options: object) -> pd.DataFrame:
    """Read a table of points, in any of the formats that a job takes.

    Parameters
    ----------
    path
        The file.
    **options
        The keys that a table takes in a job file: `columns`, `ignore`, `sheet`, `decimal`,
        `encoding` and `missing`.

    Returns
    -------
    pandas.DataFrame
        `x`, `y` and `z` first, with `z` 0 if the file has none. Names are under `name`, and other
        columns keep their headings. Numbers are in the file's own units.
    """
    if "units" in options:
        raise InputError("read_points converts no units, as it knows no model. Remove units.")
    table = read_table(Path(path), TableFormat.model_validate(options))
    places = {"x": table.column("x"), "y": table.column("y"), "z": table.find("z")}
    frame = pd.DataFrame(
        {axis: table.numbers(at, required=axis != "z") for axis, at in places.items()}
    )
    if places["z"] is None:
        frame["z"] = 0.0
    meanings = {table.find(role): role for role in ["name", *table.format.columns]}
    for at, heading in enumerate(table.cells.header):
        if heading and at not in places.values():
            cells, name = table.text(at), meanings.get(at, heading)
            filled = [cell for cell in cells if cell.lower() not in values.EMPTY]
            is_numeric = name != "name" and 2 * sum(map(values.is_number, filled)) > len(filled)
            column = table.numbers(at) if is_numeric else cells
            frame.insert(len(frame.columns), name, column, allow_duplicates=True)
    return frame
