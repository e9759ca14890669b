"""Read the tables of rivers and drains."""

from itertools import groupby

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.beds import Course
from ensemble_inv.io import Table, units
from ensemble_inv.io.columns import plain
from ensemble_inv.io.quantities import described, lengths, measured
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.beds import DrainTable, RiverTable
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.sources import TableSource


def with_courses(flow: FlowTable, survey: Survey) -> FlowTable:
    """[flow], with a `Course` in place of each river's or drain's table file."""
    beds = {
        kind: [_read(bed, survey) for bed in getattr(flow, kind)] for kind in ("river", "drain")
    }
    return flow.model_copy(update=beds)


def _read(bed: RiverTable | DrainTable, survey: Survey) -> RiverTable | DrainTable:
    source, key = (bed.line, "line") if bed.points is None else (bed.points, "points")
    if not isinstance(source, TableSource):
        return bed
    table, grid = survey.tables.read(source), survey.grid
    _require_one_time(table)
    if key == "line":
        _require_one_line(table)
        _note_a_break(table)
    x, y = (lengths(table, table.column(axis), required=True) for axis in "xy")
    stage = _headed(table, "stage")
    columns = {"level": table.find("head", "z") if stage is None else stage}
    if isinstance(bed, RiverTable):
        columns["bottom"] = table.find("bottom")
    values = {name: _elevations(table, at) for name, at in columns.items() if at is not None}
    if (column := _headed(table, "conductance")) is not None:
        values["conductance"] = _conductances(table, column, key == "line")
    kept = np.ones(len(x), bool)
    if key == "points":
        found = grid.find_columns(x, y)
        kept = (found >= 0) & grid.active.any(axis=0).ravel()[found]
        if not kept.any() or not (source.drop_outside or kept.all()):
            grid.locate_columns(x, y, lambda row: f"{table.where(row)}: this point")
        if not kept.all():
            survey.notes.append(
                f"{table.title}: {(~kept).sum()} rows outside the grid are left out."
            )
    course = Course(x[kept], y[kept], {name: own[kept] for name, own in values.items()})
    return bed.model_copy(update={key: course})


def _require_one_time(table: Table) -> None:
    """A place that is listed for each date would count so many times."""
    for column, heading in enumerate(table.cells.header):
        if table.role(column) in ("time", "date", "elapsed"):
            places = zip(*(table.text(table.column(axis)) for axis in "xy"), strict=True)
            times: dict[tuple[str, ...], str] = {}
            for row, (place, cells) in enumerate(zip(places, table.cells.rows, strict=True)):
                if times.setdefault(place, cells[column]) != cells[column]:
                    raise InputError(
                        f"{table.where(row)}: this point comes again with another '{heading}'. "
                        "List each point once, and give the changes by period with rise."
                    )


def _require_one_line(table: Table) -> None:
    """Several lines would be joined end to start. Names that never repeat are those of points."""
    for column, heading in enumerate(table.cells.header):
        if table.role(column) in ("name", "target"):
            names = [cells[column] for cells in table.cells.rows]
            runs = [len(list(run)) for _, run in groupby(filter(None, names))]
            if len(runs) > 1 and min(runs) > 1:
                first, second = list(dict.fromkeys(filter(None, names)))[:2]
                raise InputError(
                    f"{table.where(names.index(second))}: '{heading}' changes from {first} to "
                    f"{second}, and a table holds one line. Give each its own table. If they are "
                    f'parts of one line, in order, add ignore = ["{heading}"].'
                )


def _note_a_break(table: Table) -> None:
    """Some programs write several lines in one file, with a blank row between them."""
    gaps = np.diff(table.cells.lines)
    if len(gaps) and gaps.max() > gaps.min():
        row = int(gaps.argmax()) + 1
        table.notes.append(
            f"{table.where(row)}: the points before and after this break are joined as one line. "
            "If they are two, give each its own table."
        )


def _headed(table: Table, name: str) -> int | None:
    """The column with this heading, which is not among those that every table may have."""
    found = [at for at in table.other_columns() if plain(table.cells.header[at]) == name]
    if len(found) > 1:
        raise InputError(f"{table.label} has two columns of {name}. Rename one.")
    return found[0] if found else None


def _elevations(table: Table, column: int) -> np.ndarray:
    found = measured(table, column, "length", required=True)
    if not set(found.datums) <= {None, "elevation"}:
        heading = table.cells.header[column]
        raise InputError(f"{table.label}: '{heading}' does not hold elevations. Give those.")
    return found.values


def _conductances(table: Table, column: int, is_line: bool) -> np.ndarray:
    """A column of conductances, in the model's units if both those and its own are known."""
    values, heading = table.numbers(column, required=True), table.cells.header[column]
    if (values < 0).any():
        where = table.where(int(np.argmax(values < 0)))
        raise InputError(f"{where}: a conductance cannot be negative. Correct it.")
    said, model = described(table, column, None), table.units
    if not (said.unit and "/" in said.unit and not said.has_factor and model.length and model.time):
        if said.written:
            table.notes.append(
                f"{table.title}: '{heading}' is not converted. It is taken to be in the model's "
                "units."
            )
        return values
    target = f"{model.length}/{model.time}" if is_line else f"{model.length}**2/{model.time}"
    if (factor := units.factor(said.unit, target)) is None:
        subject = "a unit length of the line" if is_line else "each point"
        raise InputError(
            f"{table.label}: '{heading}' is no conductance of {subject}. Give it in a unit such "
            f"as {units.in_words(target)}."
        )
    if factor != 1:
        table.notes.append(
            f"{table.title}: '{heading}' is converted from {units.in_words(said.unit)} to "
            f"{units.in_words(target)}."
        )
    return values * factor
