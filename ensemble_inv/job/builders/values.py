"""The numbers of an [[observations]] table: values, their errors and their weights."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import Table
from ensemble_inv.io.annotations import BRACKETS, is_annotation, of_phrase
from ensemble_inv.io.columns import DIMENSIONS, ROLES, exact, meaning
from ensemble_inv.io.quantities import Measured, described, measured
from ensemble_inv.io.units import Dimension, in_words, is_pressure, measures
from ensemble_inv.job.tables.observations import ObservationTable

_TIMES = ("time", "elapsed", "date")


def value_roles(kind: str) -> list[tuple[str, ...]]:
    """The meanings of the column to read, by preference."""
    own = ("value", kind) if kind in ROLES else ("value",)
    return [own, ("water_depth",)] if kind == "head" else [own]


def _dimension(table: Table, kind: str) -> Dimension | None:
    return None if table.units.keeps_values else DIMENSIONS.get(kind)


def read_values(
    table: Table, given: ObservationTable, sites: Collection[str]
) -> tuple[Table, Measured]:
    """The table with a row for each reading, and the values. `sites` are the wells' exact names."""
    choices = value_roles(given.kind)
    column = next((table.find(*roles) for roles in choices if table.has(*roles)), None)
    wells = _well_columns(table, given, sites)
    if wells and (column is None or (column in wells and given.name is None)):
        table, found = _long_form(table, given.kind, wells)
    else:
        column = table.column(*choices[0]) if column is None else column
        found = _of_column(table, given.kind, column)
    if found.unit and _dimension(table, given.kind) is None:
        fix = ", or set [units] to have them converted" if given.kind in DIMENSIONS else ""
        table.notes.append(
            f"{table.title}: the readings stay in {in_words(found.unit)}. The model must give "
            f"them so{fix}."
        )
    return table, found


def _of_column(
    table: Table, kind: str, column: int, heading: str | None = None, target: str | None = None
) -> Measured:
    found = measured(table, column, _dimension(table, kind), heading=heading, target=target)
    named = meaning(table.cells.header[column] if heading is None else heading)
    if named and named.role == "drawdown":  # 'Drawdown (m below the static level)'
        found.datums[:] = None
    elif heading is None and table.role(column) == "water_depth":
        found.datums[[datum is None for datum in found.datums]] = "depth"
    return found


def _well_columns(
    table: Table, given: ObservationTable, sites: Collection[str]
) -> dict[int, tuple[str, str]]:
    """For a logger export: by column, the well that heads it and the rest of its heading."""
    if given.kind == "head_difference":  # a column under one well's name would hold its levels
        return {}
    if table.has("name") or not any(
        table.role(at) in _TIMES for at in range(len(table.cells.header))
    ):
        return {}
    found = {}
    for column, heading in enumerate(table.cells.header):
        is_free = table.role(column) not in (*_TIMES, "x", "y")
        if is_free and (parts := _split_well(heading, given.kind, sites)):
            unit = described(table, column, DIMENSIONS.get(given.kind), parts[1]).unit
            is_level = unit is None or is_pressure(unit) or measures(unit, "length")
            if is_level or DIMENSIONS.get(given.kind) != "length":  # not the well's temperature
                found[column] = parts
    # Where a well's name alone heads a column, its other columns are not its readings.
    bare = {exact(well) for well, rest in found.values() if not rest}
    found = {
        at: (well, rest)
        for at, (well, rest) in found.items()
        if not rest or exact(well) not in bare
    }
    first: dict[str, int] = {}
    for column, (well, rest) in found.items():
        other = first.setdefault(exact(well), column)
        if other != column and rest:
            one, two = table.cells.header[other], table.cells.header[column]
            raise InputError(
                f"{table.label}: both '{one}' and '{two}' could be the readings of {well}. Leave "
                f'one out, as in ignore = ["{two}"].'
            )
    return found


def _split_well(heading: str, kind: str, sites: Collection[str]) -> tuple[str, str] | None:
    """'MW-1 (m)', 'MW-1_level_cm' or 'Drawdown MW-1', as the well and the rest."""
    gaps = list(re.finditer(r"[\s_,:()\[\]\uff08]+", heading))
    starts = [0, *(gap.end() for gap in gaps)]
    ends = [*(gap.start() for gap in gaps), len(heading)]
    # Any run of the heading's words may be a well's name. The longest is tried first.
    spans = [(start, end) for start in starts for end in ends if start < end]
    spans.sort(key=lambda span: span[1] - span[0], reverse=True)
    wanted = {role for roles in value_roles(kind) for role in roles}
    for start, end in [(0, len(heading)), *spans]:
        if exact(heading[start:end]) not in sites:
            continue
        rest = re.sub(r"[(\[]\s*[)\]]", "", f"{heading[:start]} {heading[end:]}").strip(" _,:")
        named = meaning(rest)
        # A well called M is not the unit of 'Level (m)'.
        if start and is_annotation(heading[start:end]) and len(heading[start:end]) == 1:
            continue
        is_bracketed = BRACKETS.fullmatch(rest) and of_phrase(rest).unit
        if not rest or is_bracketed or is_annotation(rest) or (named and named.role in wanted):
            return heading[start:end], rest
    return None


def _long_form(
    table: Table, kind: str, wells: dict[int, tuple[str, str]]
) -> tuple[Table, Measured]:
    """A column for each well, as one row for each reading."""
    parts: list[Measured] = []
    for column, (_, rest) in wells.items():
        parts.append(_of_column(table, kind, column, rest, parts[-1].unit if parts else None))
    cells, names = table.cells, [name for name, _ in wells.values()]
    strangers = [
        cells.header[at]
        for at in table.other_columns()
        if at not in table.used and table.role(at) is None
    ]
    if strangers:
        table.notes.append(f"{table.title}: no well is named {', '.join(strangers)}.")
    long = cells._replace(
        header=[*("" if at in wells else text for at, text in enumerate(cells.header)), "name"],
        rows=[[*row, name] for row in cells.rows for name in names],
        lines=[line for line in cells.lines for _ in names],
        units=tuple([*row, ""] for row in cells.units),
    )
    by_part = zip(*((one.values, one.factors, one.datums) for one in parts), strict=True)
    values, factors, datums = (np.stack(arrays, axis=1).ravel() for arrays in by_part)
    return replace(table, cells=long), Measured(values, factors, datums, parts[-1].unit)


def read_sigmas(table: Table, given: ObservationTable, values: Measured) -> np.ndarray:
    """Each row's standard error, in the unit of `values`; NaN where it has none."""
    column, required = table.find("sigma"), given.sigma is None
    if column is None:
        return table.numbers(None)
    heading, dimension = table.cells.header[column], _dimension(table, given.kind)
    said = described(table, column, dimension)
    if said.unit == "percent" and values.unit != "percent":
        if given.kind == "head":
            raise InputError(
                f"{table.label}: '{heading}' is in per cent, which for a head depends on the "
                "datum. Give it as a length."
            )
        sigma = np.abs(values.values) * table.numbers(column, required) / 100
        table.notes.append(f"{table.title}: '{heading}' is read as a share of each value.")
    else:
        found = measured(table, column, dimension, target=values.unit, required=required)
        sigma = found.values
        if not said.unit and (values.factors != 1).any():
            sigma = sigma * values.factors
            table.notes.append(f"{table.title}: '{heading}' is converted as the values are.")
    if (sigma <= 0).any():
        where = table.where(int(np.argmax(sigma <= 0)))
        raise InputError(f"{where}: sigma must be above 0. Give the reading's standard error.")
    return sigma


def read_weights(table: Table) -> np.ndarray:
    """Each row's own factor on its part of the misfit; 1 where it has none."""
    column = table.find("weight")
    weights = np.nan_to_num(table.numbers(column if table.is_numeric(column) else None), nan=1.0)
    if (weights < 0).any():
        where = table.where(int(np.argmax(weights < 0)))
        raise InputError(f"{where}: a weight cannot be negative. Give 0 to leave the row unfitted.")
    if (weights != 1).any():
        idle = np.count_nonzero(weights == 0)
        table.notes.append(
            f"{table.title}: '{table.heading('weight')}' multiplies each row's squared residual."
            + (f" {idle} of {len(table)} rows have 0, and are not fitted." if idle else "")
        )
    return weights
