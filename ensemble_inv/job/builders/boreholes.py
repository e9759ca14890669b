"""Hard data: facies at points or over depth intervals, turned into cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.io import Table, values
from ensemble_inv.io.columns import exact
from ensemble_inv.io.quantities import lengths
from ensemble_inv.job.builders.conductivities import field_values
from ensemble_inv.job.builders.elevations import (
    has_logs,
    interval_elevations,
    interval_roles,
    require_lengths,
)
from ensemble_inv.job.builders.facies import Facies
from ensemble_inv.job.builders.places import (
    Places,
    Survey,
    locate_columns,
    locate_rows,
    place_rows,
    usable_points,
)
from ensemble_inv.job.tables.sources import TableSource

_ROLES = ("facies", "value")


class HardData(NamedTuple):
    """One entry for each cell of each borehole."""

    names: list[str]
    cells: np.ndarray
    values: np.ndarray


class _Fill(NamedTuple):
    """How much of a borehole's cell one value fills."""

    length: float
    row: int
    """The first row that gives it there."""


def read_hard_data(
    survey: Survey,
    source: TableSource,
    codes: np.ndarray | None,
    facies: Facies,
    images: Sequence[np.ndarray],
) -> HardData:
    table = survey.tables.read(source)
    if codes is None:
        given = field_values(table, facies.flow, images)
    else:
        given = _codes(table, codes, facies)
    are_logs = has_logs(table)
    table, given = usable_points(survey, source, table, given, are_logs)
    if are_logs:
        names, rows, cells = _intervals(survey, table, given)
    else:
        places = locate_rows(survey, table)
        names, rows, cells = places.names, np.arange(len(table)), places.cells
    _require_agreement(table, names, given, rows, cells)
    return HardData([names[row] for row in rows], cells, given[rows])


def _require_agreement(
    table: Table, names: list[str], given: np.ndarray, rows: np.ndarray, cells: np.ndarray
) -> None:
    """Name every pair of rows that differ in one cell, so that all can be mended in one go."""
    first_rows: dict[int, int] = {}
    pairs = set()
    for row, cell in zip(rows.tolist(), cells.tolist(), strict=True):
        first = first_rows.setdefault(cell, row)
        if given[first] != given[row]:
            pairs.add((row, first))
    lines = table.cells.lines
    conflicts = [
        f"line {lines[row]}: {names[row] or 'this point'} has {given[row]:g}, and "
        f"{names[other] or 'the point'} on line {lines[other]} has {given[other]:g} in the same "
        "cell."
        for row, other in sorted(pairs)
    ]
    if len(conflicts) == 1:
        raise InputError(f"{table.label}, {conflicts[0]} Keep one, or make the cells smaller.")
    if conflicts:
        raise InputError(
            f"{table.label} has {len(conflicts)} conflicts. Keep one row of each pair, or make the "
            "cells smaller.\n" + "\n".join(conflicts)
        )


def _codes(table: Table, codes: np.ndarray, facies: Facies) -> np.ndarray:
    """Facies as numbers, or by the names in [[facies]]."""
    column = table.find("facies") if table.has("facies") else table.column(*_ROLES)
    named = {exact(one.name): one.code for one in facies.tables if one.name}
    words = table.text(column)
    is_word = np.array([not values.is_number(w) and w.lower() not in values.EMPTY for w in words])
    given = np.full(len(table), np.nan)
    given[~is_word] = table.keep(~is_word).numbers(column)
    for row in np.flatnonzero(is_word).tolist():
        if exact(words[row]) not in named:
            raise InputError(
                f"{table.where(row)}: '{words[row]}' is neither a code nor the name of a "
                f"[[facies]]. {suggest(words[row], named) or 'Give its code.'}"
            )
        given[row] = named[exact(words[row])]
    foreign = np.flatnonzero(~np.isin(given, codes) & ~np.isnan(given))
    if len(foreign):
        raise InputError(
            f"{table.where(foreign[0])}: code {given[foreign[0]]:g} is not in the training image, "
            f"which has {', '.join(map(str, codes))}. Correct it."
        )
    return given


def _intervals(
    survey: Survey, table: Table, given: np.ndarray
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Each row's name; and for each cell of a borehole, the row that stands for it, and the cell.

    That row has the value which fills most of the cell.
    """
    grid, places = survey.grid, place_rows(survey, table)
    columns = locate_columns(survey, table, places, np.arange(len(table)))
    in_cells = columns + (grid.size // grid.shape[0]) * np.arange(grid.shape[0])[:, None]
    if grid.shape[0] == 1 and grid.surfaces is None:  # z is ignored, so the whole log counts
        first, last = (lengths(table, table.column(role), True) for role in interval_roles(table))
        top, bottom = np.abs(first - last), np.zeros(len(table))
        require_lengths(table, top, bottom)
        filled = top[None]
    else:
        grid_top = grid.column_levels(columns)[-1]
        top, bottom = interval_elevations(
            table, survey.site_tables, places.surface, grid_top, required=True
        )
        filled = grid.screened_lengths(columns, bottom, top)
        _note_overlaps(table, places, given, top, bottom)
    # By a borehole's x, y and cell, and then by value.
    fills: dict[tuple[float, float, int], dict[float, _Fill]] = {}
    for layer, row in zip(*np.nonzero(filled > 1e-9 * (top - bottom)), strict=True):
        by_value = fills.setdefault((places.x[row], places.y[row], in_cells[layer, row]), {})
        so_far = by_value.get(given[row], _Fill(0.0, row))
        by_value[given[row]] = so_far._replace(length=so_far.length + filled[layer, row])
    if not fills:
        raise InputError(f"{table.label}: no interval meets an active cell. Check the elevations.")
    if missed := int((filled.sum(axis=0) == 0).sum()):
        survey.notes.append(
            f"{table.title}: {missed} intervals meet no active cell, and are not used."
        )
    rows = np.array([max(by_value.values()).row for by_value in fills.values()])
    return places.names, rows, np.array([cell for _, _, cell in fills])


def _note_overlaps(
    table: Table, places: Places, given: np.ndarray, top: np.ndarray, bottom: np.ndarray
) -> None:
    """Intervals at one place that overlap and differ. The cell takes whichever fills more of it."""
    order = np.lexsort([-top, places.y, places.x])
    upper, lower = order[:-1], order[1:]
    is_one_hole = (places.x[upper] == places.x[lower]) & (places.y[upper] == places.y[lower])
    clash = is_one_hole & (top[lower] > bottom[upper] + 1e-6) & (given[upper] != given[lower])
    if clash.any():
        lines = np.array(table.cells.lines)
        pairs = zip(lines[upper[clash]], lines[lower[clash]], strict=True)
        table.notes.append(
            f"{table.title}: intervals of one place overlap and differ, on lines "
            f"{', '.join(f'{one} and {other}' for one, other in pairs)}."
        )
