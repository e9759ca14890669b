"""Tables of points and readings, by what their columns mean."""

import datetime
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.settings import Settings
from ensemble_inv.io import values
from ensemble_inv.io.cells import Cells, split_text, split_workbook
from ensemble_inv.io.columns import KNOWN, ROLES, exact, plain
from ensemble_inv.io.grids import HUGE, USUAL_MISSING
from ensemble_inv.io.text import decode_text, require_file


class TableFormat(Settings):
    """What a table cannot say about itself."""

    columns: dict[str, str] = Field(default_factory=dict)
    """Your heading for each meaning, as in { x = "Rechtswert", value = "GW level" }."""
    sheet: str | None = None
    """The sheet of an xlsx file that has several tables."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers leave it open."""
    date_format: str | None = None
    """The form of dates, as in "%d/%m/%Y %H:%M", where they leave it open."""
    encoding: str | None = None
    """The code page of a file that is neither Unicode nor Windows-1252."""
    missing: float | None = None
    """The value that marks an empty cell, such as -9999."""

    @field_validator("columns")
    @classmethod
    def _known_meanings(cls, given: dict[str, str]) -> dict[str, str]:
        for role in given.keys() - ROLES.keys():
            raise ValueError(f"'{role}' is not a meaning of a column. {suggest(role, ROLES)}")
        return given


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text. A column is found and converted when it is asked for."""

    label: str
    cells: Cells
    format: TableFormat
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.cells.rows)

    @property
    def title(self) -> str:
        """For notes, which must not depend on where the run folder lies."""
        return Path(self.label).name

    def where(self, row: int) -> str:
        return f"{self.label}, line {self.cells.lines[row]}"

    def keep(self, rows: np.ndarray) -> "Table":
        """The rows where a mask is true."""
        kept = np.flatnonzero(rows)
        cells = self.cells._replace(
            rows=[self.cells.rows[at] for at in kept], lines=[self.cells.lines[at] for at in kept]
        )
        return replace(self, cells=cells, format=self._with_decimal())

    def find(self, *roles: str) -> int | None:
        """The one column with any of these meanings."""
        header, mapping = self.cells.header, self.format.columns
        mapped = [exact(mapping[role]) for role in roles if role in mapping]
        found = [at for at, heading in enumerate(header) if exact(heading) in mapped]
        if not mapped:
            taken = set(map(exact, mapping.values()))
            names = [name for role in roles for name in ROLES[role]]
            ranks = {
                at: names.index(plain(heading))
                for at, heading in enumerate(header)
                if plain(heading) in names and exact(heading) not in taken
            }
            # 'Well' beside 'Site' or 'ID' is no puzzle; 'x' beside 'Easting' is.
            found = [at for at in ranks if roles != ("name",) or ranks[at] == min(ranks.values())]
        if len(found) > 1:
            raise InputError(
                f"{self.label}: both '{header[found[0]]}' and '{header[found[1]]}' could be "
                f'{roles[0]}. Rename one, or add columns = {{ {roles[0]} = "{header[found[0]]}" }}.'
            )
        return found[0] if found else None

    def has(self, *roles: str) -> bool:
        return self.find(*roles) is not None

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
        """The columns with a heading of no known meaning."""
        headings = enumerate(self.cells.header)
        return [at for at, text in headings if text and not _is_heading(text, self.format)]

    def text(self, column: int | None) -> list[str]:
        """A column's cells; all empty for no column."""
        return ["" if column is None else row[column] for row in self.cells.rows]

    def numbers(self, column: int | None, required: bool = False) -> np.ndarray:
        """A column as floats, NaN where empty."""
        if column is None:
            return np.full(len(self), np.nan)
        cells, where = self.text(column), self._placer(column)
        own = values.decimal_marks(cells)
        decimal = self.format.decimal or (min(own) if own else self._decimal)
        if decimal is None and self.cells.delimiter != ";" and "," not in "".join(cells):
            decimal = "."
        numbers = values.parse_numbers(cells, decimal, where)
        if not own and (
            grouped := [c for c in cells if (",." if decimal == "," else ".,")[1] in c]
        ):
            self.notes.append(f"{self.title}: '{grouped[0]}' was read as having thousands.")
        if self.format.missing is not None:
            numbers[numbers == self.format.missing] = np.nan
        elif (marks := np.isin(numbers, USUAL_MISSING) | (np.abs(numbers) >= HUGE)).any():
            row = int(np.argmax(marks))
            raise InputError(
                f"{where(row)}: {cells[row]} looks like a mark for no value. If it is, add "
                f"missing = {numbers[row]:.10g}; if not, set missing to any other number."
            )
        if required and np.isnan(numbers).any():
            raise InputError(f"{where(int(np.argmax(np.isnan(numbers))))} is empty. Fill it in.")
        return numbers

    def times(self, start: datetime.datetime | None, unit_seconds: float) -> np.ndarray:
        """Model times, from numbers or from dates. NaN where there is none."""
        time, date = self.find("time"), self.find("date")
        cells = self.text(time)
        filled = [cell for cell in cells if cell.lower() not in values.EMPTY]
        if (time is not None or date is None) and all(map(values.is_number, filled[:1])):
            if start is not None and filled:
                raise InputError(
                    f"{self.label} has times such as {filled[0]}, and start is for dates. Remove "
                    "start, or save the column as dates."
                )
            return self.numbers(time)
        column = self.column("time") if date is None else date
        if date is not None:
            days = (day.removesuffix("T00:00:00") for day in self.text(date))
            cells = [f"{day} {hour}".strip() for day, hour in zip(days, cells, strict=True)]
        dates = values.parse_dates(cells, self.format.date_format, self._placer(column))
        if start is None:
            raise InputError(
                f"{self.label} gives dates. Say when the model starts, as in "
                f"start = {next((d for d in dates if d is not pd.NaT), pd.Timestamp(0)):%Y-%m-%d}."
            )
        return _elapsed(dates, pd.Timestamp(start), self.label) / unit_seconds

    def unit(self, column: int | None) -> str:
        """What a heading has in brackets, or after its last underscore."""
        heading = "" if column is None else self.cells.header[column]
        found = re.search(r"[(\[](.*?)[)\]]|[_ ](\w+)$", heading.lower())
        return (found[1] or found[2] or "").strip() if found else ""

    def _placer(self, column: int) -> values.Where:
        return lambda row: f"{self.where(row)}, column '{self.cells.header[column]}'"

    @cached_property
    def _decimal(self) -> str | None:
        marks = values.decimal_marks(cell for row in self.cells.rows for cell in row)
        return marks.pop() if len(marks) == 1 else None

    def _with_decimal(self) -> TableFormat:
        """Rows that are dropped may be the ones that showed the decimal mark."""
        return self.format.model_copy(update={"decimal": self.format.decimal or self._decimal})


def _elapsed(dates: Sequence[pd.Timestamp], start: pd.Timestamp, label: str) -> np.ndarray:
    if any((date.tz is None) != (start.tz is None) for date in dates if date is not pd.NaT):
        raise InputError(
            f"{label}: give a time zone with all the dates and the start, as in "
            "start = 2024-03-31T00:00:00+01:00, or with none of them."
        )
    return np.array([np.nan if d is pd.NaT else (d - start).total_seconds() for d in dates])


def _is_heading(text: str, format: TableFormat) -> bool:
    return plain(text) in KNOWN or exact(text) in map(exact, format.columns.values())


def read_table(
    source: Path | pd.DataFrame, format: TableFormat, notes: list[str] | None = None
) -> Table:
    """CSV, TSV, blank-separated, GSLIB points or xlsx; or a data frame, by the same rules."""
    notes = [] if notes is None else notes

    def is_heading(text: str) -> bool:
        return _is_heading(text, format)

    if isinstance(source, pd.DataFrame):
        label = "The data frame"
        cells = split_text(source.to_csv(index=False, lineterminator="\n"), label, is_heading)
    else:
        label = str(source)
        require_file(source)
        with source.open("rb") as file:
            start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{source} is an old or locked Excel file. Save it as xlsx or CSV.")
        if start == b"PK\x03\x04":
            cells = split_workbook(source, format.sheet, is_heading)
        else:
            cells = split_text(decode_text(source, format.encoding, notes), label, is_heading)
    for role, heading in format.columns.items():
        if exact(heading) not in map(exact, cells.header):
            raise InputError(
                f"{label} has no column '{heading}' for {role}. {suggest(heading, cells.header)}"
            )
    if not cells.rows:
        raise InputError(f"{label} has headings, and no rows beneath them. Add the data.")
    return Table(label, cells, format, notes)


def read_points(path: str | os.PathLike[str], **options: object) -> pd.DataFrame:
    """A table of points, with `x`, `y` and `z` first. `z` is 0 if the file has none.

    Names are under `name`; other columns keep their headings. `options` are the keys that a
    table takes in a job file: `columns`, `sheet`, `decimal`, `encoding` and `missing`.
    """
    table = read_table(Path(path), TableFormat.model_validate(options))
    places = {"x": table.column("x"), "y": table.column("y"), "z": table.find("z")}
    frame = pd.DataFrame({axis: table.numbers(at, axis != "z") for axis, at in places.items()})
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
