"""Depths to water, as heads.

`others` are the tables of wells and boreholes, which may give a name's ground or casing.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import Table
from ensemble_inv.io.annotations import DEPTHS
from ensemble_inv.io.columns import exact
from ensemble_inv.io.quantities import Measured, lengths, quote_datum
from ensemble_inv.io.units import factor

MOST_STICKUP = 10.0
"""In metres. A casing's top that is farther from the ground is no elevation."""
_IF_HEADS = 'If these are heads, add units = { value = "m asl" }, with your unit.'


def as_heads(
    table: Table, others: Sequence[Table], names: Sequence[str], found: Measured
) -> np.ndarray:
    """Water levels as elevations in the model's unit, whatever each counts from."""
    heads = found.values.copy()
    for datum in set(found.datums) - {None, "elevation"}:
        rows = found.datums == datum
        if datum == "sensor":
            raise InputError(
                f"{table.where(int(np.argmax(rows)))}: this is a height of water above a sensor, "
                "not a head. Add the sensor's elevation to it, and correct the heading."
                + quote_datum(table)
            )
        if datum == "static":
            raise InputError(
                f"{table.where(int(np.argmax(rows)))}: a level below the static one is a drawdown, "
                f'not a head. Set kind = "drawdown".{quote_datum(table)}'
            )
        if datum == "below sea":
            heads[rows] *= -1
            table.notes.append(f"{table.title}: levels below the sea are read as negative heads.")
        else:
            sign = 1 if datum == "above ground" else -1
            heads[rows] = _origins(table, others, names, datum, rows) + sign * heads[rows]
            if sign < 0 and (found.values[rows] < 0).all():
                table.notes.append(
                    f"{table.title}: every depth to water is negative, which puts the water above "
                    'the ground. If it is below, add units = { value = "m agl" }, with your unit.'
                )
    return heads


def _origins(
    table: Table, others: Sequence[Table], names: Sequence[str], datum: str, rows: np.ndarray
) -> np.ndarray:
    """The elevations that some rows' levels count from. A bare depth is from any casing."""
    from_casing = datum in ("casing", "depth")
    origins = depth_origins(table, others, names, "casing" if from_casing else "ground")[rows]
    said = "the top of the casing" if from_casing else "the ground level"
    if from_casing and (lacks := np.isnan(origins)).any():
        origins = np.where(lacks, depth_origins(table, others, names, "ground")[rows], origins)
        said = (
            "the ground level" if lacks.all() else "the casing, or where none is given the ground"
        )
        said += ". If the casing stands above the ground, add a column 'top of casing' or 'stickup'"
    faulty = np.flatnonzero(rows)[np.isnan(origins)]
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{table.where(row)}: this is a depth to water, not a head, and "
            f"{names[row] or 'the point'} has no ground level to take it from. Add a column "
            "'ground level' here or to the table of wells, or name yours with "
            f'columns = {{ surface = "your heading" }}. {_IF_HEADS}{quote_datum(table)}'
        )
    table.notes.append(f"{table.title}: depths to water are turned into heads, from {said}.")
    return origins


def depth_origins(
    table: Table, others: Sequence[Table], names: Sequence[str], top: Literal["ground", "casing"]
) -> np.ndarray:
    """For each row, the elevation of the ground or of the casing's top; NaN if not given.

    A bare z will not do, since it may be the screen's.
    """
    levels = _column(table, others, names, "surface" if top == "ground" else "casing")
    if top == "casing" and not np.isnan(levels).all():
        _require_near_ground(table, names, levels, _column(table, others, names, "surface"))
    if not np.isnan(levels).any():
        return levels
    stickup = _column(table, others, names, "stickup")  # the casing's height above the ground
    if np.isnan(stickup).all():
        return levels
    if top == "ground":
        by_stickup = _column(table, others, names, "casing") - stickup
    else:
        by_stickup = _column(table, others, names, "surface") + stickup
    return np.where(np.isnan(levels), by_stickup, levels)


def _require_near_ground(
    table: Table, names: Sequence[str], casings: np.ndarray, ground: np.ndarray
) -> None:
    most = MOST_STICKUP * (factor("meter", table.units.length or "meter") or 1)
    faulty = np.flatnonzero(np.abs(casings - ground) > most)
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{table.where(row)}: the casing of {names[row] or 'this well'} has its top at "
            f"{casings[row]:g}, and the ground is at {ground[row]:g}. Give both as elevations, or "
            "head the casing's height above the ground 'stickup'."
        )


def _column(table: Table, others: Sequence[Table], names: Sequence[str], role: str) -> np.ndarray:
    """A row's own number, or else that of its name."""
    found = lengths(table, table.find(role))
    for other in others:
        if not np.isnan(found).any() or not other.has(role):
            continue
        by_name: dict[str, float] = {}
        listed = zip(other.text(other.find("name")), lengths(other, other.find(role)), strict=True)
        for row, (name, level) in enumerate(listed):
            if name and not np.isnan(level) and by_name.setdefault(exact(name), level) != level:
                raise InputError(
                    f"{other.where(row)}: {name} has two values of '{other.heading(role)}'. "
                    "Keep one."
                )
        own = {name: by_name.get(exact(name), np.nan) for name in set(names)}
        found = np.where(np.isnan(found), [own[name] for name in names], found)
    return found


def require_no_depths(table: Table, found: Measured) -> None:
    """Refuse depths to water in a table of drawdowns."""
    faulty = np.flatnonzero([datum in DEPTHS for datum in found.datums])
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{table.where(row)}: this is a depth to water, not a drawdown. Take the depth before "
            'pumping from it, and head the column "Drawdown"; or set kind = "head".'
            + quote_datum(table)
        )
