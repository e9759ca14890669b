"""The units that a job's model runs in, and the date at which it starts.

They are stated by [units] or by the MODFLOW model. If neither does, the tables' headings tell.
"""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.grid import Grid
from ensemble_inv.io import Table, dates, units
from ensemble_inv.io.annotations import DEPTHS
from ensemble_inv.io.columns import DIMENSIONS, MAP, VERTICAL
from ensemble_inv.io.quantities import described, described_rows
from ensemble_inv.io.times import Calendar, elapsed_column
from ensemble_inv.io.units import Dimension, ModelUnits, in_words, spelt
from ensemble_inv.job.builders.reading import TableReader
from ensemble_inv.job.builders.values import value_roles
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.observations import ObservationTable
from ensemble_inv.job.tables.sources import TableSource
from ensemble_inv.job.tables.units import UnitsTable

COORDINATES, READINGS, OTHERS = range(3)
"""The ranks of clues. The unit is that of the lowest rank that has any."""
_USUAL_LENGTHS = ("meter", "foot")


class Clue(NamedTuple):
    """A column that is in a unit which the model could well run in."""

    unit: str
    table: Table
    column: int
    rank: int = OTHERS
    title: str = ""
    """The line of the title that gives the unit, if one does."""

    def __str__(self) -> str:
        titled = f" (titled '{self.title}')" if self.title else ""
        return f"'{self.table.cells.header[self.column]}' in {self.table.title}{titled}"


def find_units(
    stated: UnitsTable,
    flow: FlowTable | None,
    grid: Grid,
    sources: Sequence[TableSource],
    reader: TableReader,
) -> ModelUnits:
    """The model's units of length and time: as stated, or else as the tables' headings suggest."""
    model = flow.model.loaded if flow is not None and flow.model is not None else None
    length = _agreed("units.length", stated.length, model.length_units if model else None)
    time = _agreed("units.time", stated.time, model.time_units if model else None)
    own_times = [one.time_unit for one in sources if isinstance(one, ObservationTable)]
    for number, own in enumerate(own_times):
        _agreed(f"observations.{number}.time_unit", own, time and in_words(time))
    if len(distinct := set(filter(None, own_times))) > 1:
        reader.notes.append(
            f"The tables' time_unit keys differ ({', '.join(sorted(distinct))}). Each should be "
            "the unit of the model, not that of its file."
        )
    time = time or spelt(next(filter(None, own_times), ""))
    keeps_values = (flow is None or flow.function is not None) and not (length or stated.time)
    is_time_stated = time is not None

    tables = []
    for source in sources:
        with contextlib.suppress(InputError):  # it is refused later, if the method reads it
            tables.append((source, reader.read(source)))
    values = [] if keeps_values else _gathered(_value_units, tables)
    if length is None:
        clues = [*_gathered(lambda _, table: _place_units(table, grid), tables), *values]
        length = _chosen(_as_lengths(clues), 'length = "meters"', "meter", reader.notes)
    if time is None:
        clues = list(_as_times(values, length))
        if flow is None or not _is_steady(flow):
            clues += _gathered(lambda source, table: _time_units(source, flow, table), tables)
        time = _chosen(clues, 'time = "days"', "day", reader.notes)
    return ModelUnits(length, time, is_time_stated, keeps_values)


def _agreed(key: str, given: str | None, models: str | None) -> str | None:
    own, other = spelt(given or ""), spelt(models or "")
    if own and other and own != other:
        raise InputError(f"{key} is {given}, and the model's is {models}. Remove it.")
    return own or other


def _is_steady(flow: FlowTable) -> bool:
    has_periods = flow.period or any(test.period for test in flow.test)
    return not (has_periods or flow.model or flow.function)


def _gathered(
    find: Callable[[TableSource, Table], Iterator[Clue]],
    tables: Sequence[tuple[TableSource, Table]],
) -> list[Clue]:
    """The clues that `find` sees in each table. Looking marks no column as used, and adds no
    note."""
    clues = []
    for source, table in tables:
        with contextlib.suppress(InputError):  # it is refused later, if the method reads it
            clues += list(find(source, replace(table, used=set(), applied=set(), notes=[])))
    return clues


def _chosen(clues: Sequence[Clue], example: str, usual: str, notes: list[str]) -> str | None:
    """The unit that the clues of the lowest rank agree on. One that is not `usual` gets a note."""
    first = min(clues, key=lambda clue: clue.rank, default=None)
    if first is None:
        return None
    for other in clues:
        if other.rank == first.rank and other.unit != first.unit:
            raise InputError(
                f"{first} goes with a model in {in_words(first.unit)}, and {other} with one in "
                f"{in_words(other.unit)}. Say which the job's own numbers are in: add a [units] "
                f"table, as in {example}."
            )
    if first.unit != usual:
        notes.append(
            f"The model is taken to run in {in_words(first.unit)}, as {first} does. If not, set "
            f"units.{example.partition(' ')[0]}."
        )
    return first.unit


def _place_units(table: Table, grid: Grid) -> Iterator[Clue]:
    for column in range(len(table.cells.header)):
        role = table.role(column)
        if role not in ("x", *VERTICAL):
            continue
        for said, _ in described_rows(table, column, "length"):
            if said.unit is None or not units.measures(said.unit, "length"):
                continue
            if role == "x":
                unit = _unit_of_grid(table, grid, said.unit)
                yield Clue(unit, table, column, COORDINATES, said.title)
            else:
                yield Clue(said.unit, table, column, OTHERS, said.title)


def _unit_of_grid(table: Table, grid: Grid, unit: str) -> str:
    """The unit of the coordinates, unless they fit the grid better once turned into metres."""
    if (factor := units.factor(unit, "meter") or 1) == 1:
        return unit
    x, y = (table.numbers(table.column(axis)) for axis in MAP)
    as_given, in_metres = (np.sum(grid.find_columns(x * f, y * f) >= 0) for f in (1, factor))
    # Numbers in the larger unit huddle in a corner of the grid, so a tie speaks for the smaller.
    return "meter" if in_metres > as_given or (factor > 1 and in_metres == as_given) else unit


def _value_units(source: TableSource, table: Table) -> Iterator[Clue]:
    is_readings = isinstance(source, ObservationTable)
    kind = source.kind if isinstance(source, ObservationTable) else "conductivity"
    dimension: Dimension | None = DIMENSIONS.get(kind)
    found = (
        [table.find(*roles) for roles in value_roles(kind)] if is_readings else [table.find(kind)]
    )
    columns = [column for column in found if column is not None][:1]
    if is_readings and not columns:
        columns = table.other_columns()  # a column for each well
    if dimension is None:
        return
    for column in columns:
        for said, _ in described_rows(table, column, dimension):
            if said.unit and units.measures(said.unit, dimension):
                is_level = dimension == "length" and said.datum not in DEPTHS
                yield Clue(said.unit, table, column, READINGS if is_level else OTHERS, said.title)
    if dimension == "length" and (sigma := table.find("sigma")) is not None:
        unit = described(table, sigma, dimension).unit
        if unit in _USUAL_LENGTHS:
            yield Clue(unit, table, sigma)


def _as_lengths(clues: Sequence[Clue]) -> list[Clue]:
    """The clues as units of length. Drawdowns come in centimetres, but no field model does."""
    found = [
        clue._replace(unit=re.split(r"[*/]", clue.unit)[0].removeprefix("survey_"))
        for clue in clues
    ]
    return [clue for clue in found if clue.rank == COORDINATES or clue.unit in _USUAL_LENGTHS]


def _as_times(clues: Sequence[Clue], length: str | None) -> Iterator[Clue]:
    """The clues as units of time: travel times, and rates such as m3/d. No model runs in L/s."""
    for clue in clues:
        if found := re.fullmatch(r"(\w+)(?:\*\*3)?/(\w+)", clue.unit):
            if found[1] in (length, *_USUAL_LENGTHS):
                yield clue._replace(unit=found[2], rank=OTHERS)
        elif clue.unit.isalpha() and units.measures(clue.unit, "time"):
            yield clue


def _time_units(source: TableSource, flow: FlowTable | None, table: Table) -> Iterator[Clue]:
    if not isinstance(source, ObservationTable):
        return
    calendar = calendar_of(source, flow, table)
    if (column := elapsed_column(table, calendar)) is not None:
        said = described(table, column, "time")
        unit = said.unit or units.look_up(said.written, "time")
        if unit and units.measures(unit, "time"):
            yield Clue(unit, table, column, OTHERS, said.title)
    elif calendar.start and (table.has("date") or table.has("time")):
        yield Clue("day", table, table.column("date" if table.has("date") else "time"))


def with_own_time_unit(table: Table, given: ObservationTable) -> Table:
    if given.time_unit is None:
        return table
    return replace(table, units=table.units._replace(time=spelt(given.time_unit)))


def calendar_of(given: ObservationTable, flow: FlowTable | None, table: Table) -> Calendar:
    """What ties a table's dates to the model's time. Its own start holds over its model's."""
    written = (
        flow.model.loaded.start_date_time if flow is not None and flow.model is not None else None
    )
    models = None if written is None else dates.parse_start(written)
    if given.start is not None:
        if models is not None and models.replace(tzinfo=None) != given.start.replace(tzinfo=None):
            table.notes.append(
                f"{table.title}: start is used, and not the model's START_DATE_TIME ({models})."
            )
        return Calendar(given.start, False, given.time_zone)
    if written is not None and models is None and table.has("date"):
        table.notes.append(f"The model's START_DATE_TIME, '{written}', is not a date in ISO form.")
    unread = written if models is None else None
    return Calendar(models, models is not None, given.time_zone, unread)
