"""The elevations of a table's points and intervals, which it may give as depths.

`others` are the tables of wells and boreholes, in which a name's casing may be looked up.
"""

import re
from collections.abc import Sequence

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import Table
from ensemble_inv.io.annotations import DEPTHS
from ensemble_inv.io.columns import plain
from ensemble_inv.io.quantities import described, lengths
from ensemble_inv.job.builders.levels import depth_origins

_FROM_SURFACE = (*DEPTHS, "above ground")
"""The datums of depths. A height above the ground is a depth with the other sign."""


def interval_roles(table: Table) -> tuple[str, str]:
    return ("from", "to") if table.has("from") else ("top", "bottom")


def has_logs(table: Table) -> bool:
    """Whether boreholes are given by intervals. A well's screen beside a point's level is none."""
    column = table.find(interval_roles(table)[0])
    if column is None or point_columns(table) == (None, None):
        return column is not None
    heading = plain(table.cells.header[column])
    return not re.search("scr|filter|tos", heading)


def has_screens(table: Table) -> bool:
    """A 'top' alone is no screen, nor are a 'from' and a 'to' that hold dates."""
    first, last = (table.find(role) for role in interval_roles(table))
    return None not in (first, last) and (table.is_numeric(first) or table.is_numeric(last))


def interval_elevations(
    table: Table, others: Sequence[Table], ground: np.ndarray, grid_top: np.ndarray, required: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The top and bottom of each row's interval, from depths or from elevations."""
    roles = interval_roles(table)
    top, bottom = (_downward(table, table.column(role), required) for role in roles)
    is_given = ~np.isnan(top)
    is_half = np.isnan(top) != np.isnan(bottom)
    if is_half.any():
        where = table.where(int(np.argmax(is_half)))
        if required:
            raise InputError(f"{where}: this interval has only one end. Give both.")
        table.notes.append(f"{where}: a screen with only one end is not used.")
        is_given &= ~is_half
        top, bottom = np.where(is_given, [top, bottom], np.nan)
    datums = [described(table, table.column(role), "length").datum for role in roles]
    are_depths = [one in _FROM_SURFACE or (one is None and roles[0] == "from") for one in datums]
    if not any([*datums, *are_depths]) and is_given.any() and (top < bottom)[is_given].all():
        are_depths = [True, True]
        table.notes.append(
            f"{table.title}: '{table.heading('top')}' and '{table.heading('bottom')}' grow "
            "downward, so they are read as depths."
        )
    if is_given.any() and any(are_depths):
        _note_ground(table, roles[0])
        origins = [_casings(table, others, ground) if one == "casing" else ground for one in datums]
        for end, role in enumerate(roles):
            if datums[end] == "above ground":
                origins[end] = _ground_or_zero(table, table.column(role), ground, is_given)
        if np.isnan(origins)[:, is_given].any():
            table.notes.append(
                f"{table.title}: depths with no ground level count from the grid's top."
            )
        top, bottom = (
            np.where(np.isnan(origin), grid_top, origin) - end if is_depth else end
            for end, origin, is_depth in zip((top, bottom), origins, are_depths, strict=True)
        )
    require_lengths(table, top, bottom)
    return top, bottom


def _downward(table: Table, column: int, required: bool = False) -> np.ndarray:
    """Like `lengths`, with heights above the ground turned into depths."""
    values = lengths(table, column, required)
    return -values if described(table, column, "length").datum == "above ground" else values


def _ground_or_zero(table: Table, column: int, ground: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What heights above the ground count from: in those `rows` that have no ground level, 0."""
    lacks = rows & np.isnan(ground)
    if lacks.any():
        table.notes.append(
            f"{table.title}: '{table.cells.header[column]}' counts from 0 where no ground level "
            "is given. If the ground is not at 0, add a column 'ground level'."
        )
    return np.where(lacks, 0.0, ground)


def require_lengths(table: Table, top: np.ndarray, bottom: np.ndarray) -> None:
    if (top <= bottom).any():
        where = table.where(int(np.argmax(top <= bottom)))
        raise InputError(f"{where}: this interval has no length, or is upside down. Correct it.")


def point_columns(table: Table) -> tuple[int | None, int | None]:
    """The columns of a point's elevation and of its depth. A z in 'm bgl' or 'm agl' is a depth."""
    z, depth = table.find("z"), table.find("depth")
    if depth is None and z is not None and described(table, z, "length").datum in _FROM_SURFACE:
        return None, z
    if z is None and depth is not None:
        datum = described(table, depth, "length").datum
        if datum is not None and datum not in _FROM_SURFACE:
            return depth, None
    return z, depth


def _may_be_ground(table: Table, column: int | None) -> bool:
    """Whether a column of elevations may be the ground level that depths count from."""
    return column is not None and "screen" not in plain(table.cells.header[column])


def _note_ground(table: Table, role: str) -> None:
    column = point_columns(table)[0]
    if column is not None and _may_be_ground(table, column) and not table.has("surface"):
        own = table.cells.header[column]
        table.notes.append(
            f"{table.title}: '{own}' is taken for the ground level, and '{table.heading(role)}' "
            f"counts down from it. If '{own}' is the level of the point itself, add "
            f'ignore = ["{table.heading(role)}"].'
        )


def _casings(table: Table, others: Sequence[Table], ground: np.ndarray) -> np.ndarray:
    """The elevation of the top of each row's casing, or else of the ground."""
    names = table.text(table.find("name"))
    found = depth_origins(table, others, names, "casing")
    if np.isnan(found).any():
        table.notes.append(
            f"{table.title}: depths below a casing whose level is not given count from the ground."
        )
    return np.where(np.isnan(found), ground, found)


def ground_levels(table: Table) -> np.ndarray:
    """Each row's own ground level, or else its z if that may be one; NaN if it has neither."""
    column, surface = point_columns(table)[0], lengths(table, table.find("surface"))
    if not _may_be_ground(table, column):
        return surface
    return np.where(np.isnan(surface), lengths(table, column), surface)


def point_elevations(
    table: Table, known_ground: np.ndarray | float = np.nan, others: Sequence[Table] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The elevations of each row's point, and of the ground there.

    `known_ground` is for rows that give no ground level.
    """
    column, depth_column = point_columns(table)
    z, surface = lengths(table, column), ground_levels(table)
    is_ground = np.isnan(lengths(table, table.find("surface"))) & _may_be_ground(table, column)
    surface = np.where(np.isnan(surface), known_ground, surface)
    if depth_column is None:
        if table.has("from"):
            z = np.where(is_ground, np.nan, z)
        return z, surface
    origin, depths = surface, _downward(table, depth_column)
    datum = described(table, depth_column, "length").datum
    if datum == "casing":
        origin = _casings(table, others, surface)
    elif datum == "above ground":
        origin = _ground_or_zero(table, depth_column, surface, np.isnan(z) & ~np.isnan(depths))
    below = origin - depths
    if column is not None:
        _note_ground(table, "depth")
        if (~is_ground & (np.abs(below - z) > 1e-6)).any():
            table.notes.append(
                f"{table.title}: '{table.heading('z')}' is not the ground level less "
                f"'{table.heading('depth')}'. The depth is used."
            )
    return np.where(np.isnan(below) & ~is_ground, z, below), surface
