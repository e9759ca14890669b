"""A table's numbers in the model's units. A unit is converted or refused, and a note says which."""

import re
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import units
from ensemble_inv.io.annotations import DEPTHS, Annotation, is_annotation, of_phrase
from ensemble_inv.io.columns import MAP, VALUES, VERTICAL, annotation, meaning, namesakes
from ensemble_inv.io.tables import Table
from ensemble_inv.io.titles import Statement, Subject
from ensemble_inv.io.units import Dimension, in_words

_PAIRS = {"x": "y", "from": "to", "top": "bottom"}
_PAIRS |= {second: first for first, second in _PAIRS.items()}
"""A column that names no unit has that of its partner."""
_SUBJECTS: dict[str, tuple[Subject, ...]] = {
    **dict.fromkeys(MAP, ("map",)),
    **dict.fromkeys(("z", "surface", "casing"), ("elevation",)),
    **dict.fromkeys(("depth", "from", "to"), ("screen", "depth")),
    **dict.fromkeys(("top", "bottom"), ("screen", "depth", "elevation")),
    **dict.fromkeys(("time", "elapsed", "date"), ("time",)),
    **dict.fromkeys(("sigma", "stickup"), ()),
}
"""Where in a title to look for the unit of the columns that hold no measured values."""
_INTERVALS = ("depth", "from", "to", "top", "bottom")


class Measured(NamedTuple):
    """A column, converted."""

    values: np.ndarray
    factors: np.ndarray
    """What each row was multiplied by."""
    datums: np.ndarray
    """Each row's `Datum`, or None."""
    unit: str | None
    """The unit of `values`, if the table names any."""

    def take(self, rows: np.ndarray) -> "Measured":
        return Measured(self.values[rows], self.factors[rows], self.datums[rows], self.unit)


def described(
    table: Table, column: int, dimension: Dimension | None, heading: str | None = None
) -> Annotation:
    """What is said of a column: by the job, its heading, a row of units or else the title.

    `heading` replaces that of a column of values which is named after a well.
    """
    role = (table.role(column) if heading is None else None) or "value"
    said = _own(table, column, heading)
    given = table.format.units
    if override := next((given[one] for one in namesakes(role) if one in given), None):
        said = of_phrase(override).otherwise(Annotation(datum=said.datum, zone=said.zone))
    elif role in _PAIRS and (other := table.find(_PAIRS[role])) is not None:
        paired = of_phrase(given[_PAIRS[role]]) if _PAIRS[role] in given else _own(table, other)
        said = said.otherwise(paired if paired.unit else Annotation(datum=paired.datum))
    if role in _INTERVALS:
        listed = _listed_lengths(table)
        if listed and not _has_values(table):
            return said.otherwise(Annotation(datum=listed[0].datum))
    for statement in _in_title(table, role, table.cells.header[column]):
        unit = statement.said.unit
        if not unit or not dimension or units.measures(unit, dimension) or units.is_pressure(unit):
            said = _with_statement(table, role, said, statement)
    return said


def _with_statement(table: Table, role: str, said: Annotation, statement: Statement) -> Annotation:
    """Fill in what `said` leaves open, and record the statement if all of it then holds."""
    titled = statement.said
    takes_datum = role not in _SUBJECTS or (  # a ground level is no depth, whatever the title says
        titled.datum in DEPTHS
        and not statement.is_general
        and (role in ("depth", "from", "to") or "screen" in statement.subjects)
    )
    said = said.otherwise(titled if takes_datum else titled._replace(datum=None))
    datum = said.datum or ("depth" if role in ("depth", "from", "to") else "elevation")
    is_same_datum = titled.datum in (None, datum) or (titled.datum == "depth" and datum in DEPTHS)
    if titled.unit in (None, said.unit) and is_same_datum:
        table.applied.add(statement)
    return said


def quote_datum(table: Table) -> str:
    """For the end of a message: the line of the title that says what levels count from."""
    used = (one.said for one in table.titled if one in table.applied)
    return next((_quoted(said) for said in used if said.datum not in (None, "elevation")), "")


def _quoted(said: Annotation) -> str:
    return f" The title says '{said.title}'." if said.title else ""


def note_unapplied_title(table: Table) -> None:
    """Quote the title's lines that hold a unit or a datum which no column was given."""
    left = [one.said for one in table.titled if one not in table.applied and not one.said.zone]
    if table.used and left:
        lines = ", ".join(dict.fromkeys(f"'{said.title}'" for said in left))
        table.notes.append(
            f"{table.title}: a unit or datum in the title is not applied: {lines}. If it is that "
            "of a column, write it in the heading, as in 'Level (ft bgl)'."
        )


def _own(table: Table, column: int, heading: str | None = None) -> Annotation:
    """What a column's heading and the rows of units say of it."""
    if heading is None:
        said = annotation(table.cells.header[column])
    elif meaning(heading) and len(heading) > 1:
        said = annotation(heading)
    else:
        said = of_phrase(heading)
    for row in table.cells.units:
        below = of_phrase(row[column])
        if below.unit and said.unit not in (None, below.unit) and not said.is_doubtful:
            raise InputError(
                f"{table.label}: '{table.cells.header[column]}' has '{row[column]}' in the row of "
                "units. Remove the unit that is wrong."
            )
        if below.unit or below.datum or below.zone or re.match(r"[(\[]|[a-z]+$", row[column]):
            said = below.otherwise(said) if below.unit else said.otherwise(below)
    return said


def _in_title(table: Table, role: str, heading: str) -> list[Statement]:
    """The statements that may hold for a column, those that name it first."""
    roles = _roles(table)
    subjects = _SUBJECTS[role] if role in _SUBJECTS else _value_subjects(role, heading, roles)
    named = [
        one
        for subject in subjects
        for one in table.titled
        if subject in one.subjects and not one.is_general
    ]
    general = [one for one in table.titled if one.is_general and set(subjects) & set(one.subjects)]
    if role == "head" and "water_depth" in roles:  # 'Levels in m bgl' are then the other column's
        return [one for one in named + general if one.said.datum not in DEPTHS]
    return named + general


def _value_subjects(role: str, heading: str, roles: set[str | None]) -> tuple[Subject, ...]:
    """What a title may call a column of values, unless another column has that name."""
    if role == "drawdown":
        return ("drawdown", "value")
    if role not in ("value", "head", "water_depth"):
        return ("value",)
    subjects: list[Subject] = ["value", "elevation"]
    if role == "water_depth":
        subjects.insert(0, "water_depth")
    elif "water_depth" not in roles:
        subjects.append("water_depth")
    if role == "value":
        subjects.append("drawdown")
    if roles.isdisjoint(VERTICAL) and not re.search("(?i)head|elev", heading):
        subjects.append("depth")
    return tuple(subjects)


def _roles(table: Table) -> set[str | None]:
    return {table.role(column) for column in range(len(table.cells.header))}


def _has_values(table: Table) -> bool:
    return not _roles(table).isdisjoint(VALUES)


def _listed_units(table: Table) -> list[str]:
    """The distinct cells of the column 'unit'."""
    column = table.find("unit")
    return [] if column is None else list(dict.fromkeys(row[column] for row in table.cells.rows))


def _listed_lengths(table: Table) -> list[Annotation]:
    """The units in the column 'unit', if all are lengths with one datum."""
    cells = list(filter(None, _listed_units(table)))
    found = [of_phrase(cell) for cell in cells if is_annotation(cell)]
    found = [said for said in found if said.unit and units.measures(said.unit, "length")]
    return found if len(found) == len(cells) and len({said.datum for said in found}) == 1 else []


def described_rows(
    table: Table, column: int, dimension: Dimension | None, heading: str | None = None
) -> list[tuple[Annotation, np.ndarray]]:
    """Like `described`, with the rows that each holds for: a column may give each row's unit.

    That unit is the value's. In a table with no values, it is that of depths and screens.
    """
    said, role = described(table, column, dimension, heading), table.role(column)
    if heading is not None or role not in _SUBJECTS:
        # 'Unit' is also what geologists call a stratum.
        is_listed = "value" not in table.format.units and any(
            is_annotation(cell) and not of_phrase(cell).is_doubtful for cell in _listed_units(table)
        )
    elif role in VERTICAL and not said.unit and _listed_lengths(table):
        is_listed = role in _INTERVALS and not _has_values(table)
        if not is_listed:
            table.notes.append(
                f"{table.title}: '{table.heading('unit')}' is not applied to "
                f"'{table.cells.header[column]}', which is taken to be in the model's unit. If it "
                "is not, write its unit in its heading."
            )
    else:
        is_listed = False
    if not is_listed:
        return [(said, np.ones(len(table), bool))]
    written = np.array(table.text(table.find("unit")), object)
    return [(of_phrase(cell).otherwise(said), written == cell) for cell in _listed_units(table)]


def measured(
    table: Table,
    column: int,
    dimension: Dimension | None,
    *,
    heading: str | None = None,
    target: str | None = None,
    required: bool = False,
) -> Measured:
    """A column in the unit `target`, or else in the model's.

    With no `dimension` the model has no unit for it, so the first unit that is met holds.
    """
    numbers = table.numbers(column, required)
    factors, datums = np.ones(len(table)), np.full(len(table), None, object)
    for said, rows in described_rows(table, column, dimension, heading):
        datums[rows] = said.datum
        if np.isnan(numbers[rows]).all():
            continue
        unit = unit_of(table, column, said, dimension)
        if not unit:
            continue
        quote = _quoted(said)
        if not target:
            target = _model_unit(table, column, unit, dimension, quote) if dimension else unit
        factors[rows] = _factor(table, column, unit, target, quote)
    if any(datum not in (None, "elevation") for datum in set(datums)) and quote_datum(table):
        table.notes.append(f"{table.title}: a datum is read from the title.{quote_datum(table)}")
    return Measured(numbers * factors, factors, datums, target)


def lengths(table: Table, column: int | None, required: bool = False) -> np.ndarray:
    """A column of coordinates, elevations or depths, in the model's unit. NaN for no column."""
    if column is None:
        return table.numbers(None)
    found = measured(table, column, "length", required=required)
    return np.where(found.datums == "below sea", -found.values, found.values)


def unit_of(table: Table, column: int, said: Annotation, dimension: Dimension | None) -> str | None:
    """A column's unit, which must be one of `dimension`. Words that are no unit get a note."""
    if dimension is None:
        return None if said.has_factor else said.unit
    heading, role = table.cells.header[column], table.role(column)
    key = f"units = {{ {role if role in _SUBJECTS else 'value'} = ... }}"
    if said.has_factor:
        raise InputError(
            f"{table.label}: the unit of '{heading}' has a factor in it. Multiply the numbers by "
            "it, and take it out of the unit."
        )
    unit = said.unit or (units.look_up(said.written, dimension) if said.written else None)
    if unit and units.measures(unit, dimension):
        if said.unread and said.datum is None and role == "head":
            table.notes.append(
                f"{table.title}: '{said.unread}' in '{heading}' is not known, so the levels are "
                'taken for elevations. If they are depths, set units = { value = "m bgl" }.'
            )
        return unit
    may_be_minutes = said.written == "m" and table.units.time in (None, "minute")
    is_label = said.is_doubtful or (said.unread and unit and units.measures(unit, "time"))
    if unit and not is_label and not (dimension == "time" and may_be_minutes):
        fix = f"Correct the unit, or give the right one with {key}."
        if units.is_pressure(unit):
            fix = "Turn the pressure into a water level, with the air's pressure taken off."
        raise InputError(
            f"{table.label}: '{heading}' is in {said.written}, which is no unit of {dimension}. "
            + fix
            + _quoted(said)
        )
    if said.written and role not in MAP:  # beside a coordinate, words name the map's projection
        table.notes.append(
            f"{table.title}: '{said.written}' in '{heading}' is not known as a unit of "
            f"{dimension}, so the numbers stand as they are. If it is one, set {key}."
        )
    return None


def _model_unit(table: Table, column: int, unit: str, dimension: Dimension, quote: str) -> str:
    """The model's unit of `dimension`, for a column that is in `unit`. `quote` ends an error."""
    model = table.units
    assumes_metres = model.length is None and units.is_metric(unit)
    if assumes_metres:
        model = model._replace(length="meter")
    if dimension == "time" and model.time is None:
        return unit
    if (target := model.of(dimension)) is None:
        lacking = []
        if not model.length:
            lacking.append('length = "meters"')
        if not model.time and dimension != "length":
            lacking.append('time = "days"')
        raise InputError(
            f"{table.label}: '{table.cells.header[column]}' is in {in_words(unit)}, and nothing "
            f"says what the model runs in. Add a [units] table to the job, as in "
            f"{' and '.join(lacking)}.{quote}"
        )
    if assumes_metres and not unit.startswith("meter"):
        table.notes.append(
            f"The model is taken to run in meters, though '{table.cells.header[column]}' in "
            f"{table.title} is in {in_words(unit)}. If not, set units.length."
        )
    return target


def _factor(table: Table, column: int, unit: str, target: str, quote: str) -> float:
    heading, factor = table.cells.header[column], units.factor(unit, target)
    if factor is None:
        raise InputError(
            f"{table.label}: '{heading}' is in {in_words(unit)}, which cannot be turned into the "
            f"{in_words(target)} of the other readings. Give them in one unit.{quote}"
        )
    if factor != 1:
        table.notes.append(
            f"{table.title}: '{heading}' is converted from {in_words(unit)} to {in_words(target)}."
            + quote
        )
    return factor
