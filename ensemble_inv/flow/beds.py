"""From a river or a drain as its user writes it to its cells."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.priors import typical
from ensemble_inv.flow.boundaries import DrainCells, RiverCells
from ensemble_inv.flow.settings import Bed, River
from ensemble_inv.flow.sides import SIDES, note_gaps_in_side
from ensemble_inv.grid import Grid


class Course(NamedTuple):
    """Points on the map, and what is known at each: 'level', 'bottom' and 'conductance'."""

    x: np.ndarray
    y: np.ndarray
    values: dict[str, np.ndarray]


def resolve_bed(grid: Grid, bed: Bed, key: str, heads: np.ndarray, notes: list[str]) -> DrainCells:
    """The cells of the river or drain that has `key` in the job. Warnings are added to `notes`.

    `heads` has its stage or elevation for each period, or its rise if a line or table gives the
    levels. Such a table must have been read into a `Course` already. In each column the bed lies
    in the active cell that holds its bottom, or else in the nearest one.
    """
    columns, sizes, values = _columns(grid, bed, key, notes)
    level_key = bed.level_key
    _require_one(key, level_key, "level" in values, getattr(bed, level_key))
    _require_one(key, "conductance", "conductance" in values, bed.conductance)
    levels = values.get("level", np.zeros(len(columns)))
    bottoms = _bottoms(bed, key, values, levels) if isinstance(bed, River) else levels + heads.min()
    if (levels + heads.max() < bottoms).any():
        raise InputError(f"{key}: the stage is below the bottom. Give both as elevations.")
    edges = grid.column_levels(columns)
    distance = np.abs(bottoms - bottoms.clip(edges[:-1], edges[1:]))
    distance[~grid.active.reshape(grid.shape[0], -1)[:, columns]] = np.inf
    layers = grid.shape[0] - 1 - distance[::-1].argmin(axis=0)  # on an edge, the upper cell
    common = (
        key,
        bed.name or key.removeprefix("flow."),
        layers * (grid.size // grid.shape[0]) + columns,
        heads,
        typical(bed.conductance or 1.0),
        "rise" if "level" in values else level_key,
        levels,
        sizes * values.get("conductance", 1.0),
    )
    return RiverCells(*common, bottoms) if isinstance(bed, River) else DrainCells(*common)


def _require_one(key: str, name: str, is_listed: bool, given: object) -> None:
    if is_listed and given is not None:
        raise InputError(f"{key}.{name}: the line or table gives this too. Remove one of the two.")
    if not is_listed and given is None:
        raise InputError(
            f"{key}.{name} is missing. Add it, or give a table with a column '{name}'."
        )


def _bottoms(
    river: River, key: str, values: dict[str, np.ndarray], levels: np.ndarray
) -> np.ndarray:
    """The bottom of the bed in each column: as given, or `depth` below the `levels`."""
    if river.depth is None:
        _require_one(key, "bottom", "bottom" in values, river.bottom)
        if river.bottom is None:
            return values["bottom"]
        return np.full(len(levels), typical(river.bottom))
    if "level" not in values or "bottom" in values or river.bottom is not None:
        raise InputError(
            f"{key}.depth is for a line or table that has levels and no bottom. Give bottom alone."
        )
    return np.asarray(levels - typical(river.depth))


def _columns(
    grid: Grid, bed: Bed, key: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Flat indices into one layer; what each one's conductance is multiplied by; and its values."""
    if isinstance(bed.line, Course):
        return _along(grid, bed.line, key, notes)
    if bed.line is not None:
        x, y, *levels = np.array(bed.line).T
        return _along(grid, Course(x, y, {"level": levels[0]} if levels else {}), key, notes)
    if bed.side is not None:
        is_on_side = np.zeros(grid.shape[1:], bool)
        if bed.side == "top":
            is_on_side[:] = True
        elif bed.side != "bottom":
            is_on_side[SIDES[bed.side]] = True
        if not len(columns := np.flatnonzero(is_on_side & grid.active.any(axis=0))):
            raise InputError(f"{key}: it cannot lie on the {bed.side} side. Give a line or points.")
        if bed.side != "top":
            note_gaps_in_side(np.asarray(grid.active.any(axis=0)), bed.side, key, notes)
        return columns, np.ones(len(columns)), {}
    points = getattr(bed, "points", None) or Course(np.array(bed.x), np.array(bed.y), {})
    columns = grid.locate_columns(points.x, points.y, lambda at: f"{key}: point {at + 1}")
    return columns, np.ones(len(columns)), points.values


def _along(
    grid: Grid, line: Course, key: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The columns that a line crosses, its length in each, and the means of its values there."""
    distances = np.r_[0, np.cumsum(np.hypot(np.diff(line.x), np.diff(line.y)))]
    cuts = [distances]
    for along, axis in zip(grid.to_local(line.x, line.y), "xy", strict=True):
        edges = grid.edges(axis)
        for at in np.flatnonzero(np.diff(along)):
            shares = (edges - along[at]) / (along[at + 1] - along[at])
            shares = shares[(shares > 0) & (shares < 1)]
            cuts.append(distances[at] + shares * (distances[at + 1] - distances[at]))
    ends = np.unique(np.concatenate(cuts))
    is_piece = np.diff(ends) > 1e-9 * distances[-1]  # not where it only touches a corner
    middles, lengths = ((ends[:-1] + ends[1:]) / 2)[is_piece], np.diff(ends)[is_piece]
    if not len(lengths):
        raise InputError(f"{key}.line has no length. Give points that differ.")
    found = grid.find_columns(*(np.interp(middles, distances, one) for one in (line.x, line.y)))
    is_inside = (found >= 0) & grid.active.any(axis=0).ravel()[found]
    if not is_inside.any():
        raise InputError(f"{key}.line meets no active cell. Give it in the grid's coordinates.")
    if not is_inside.all():
        share = lengths[~is_inside].sum() / distances[-1]
        notes.append(f"{key}.line: {share:.1%} of its length is outside the active cells.")
    columns, piece_of = np.unique(found[is_inside], return_inverse=True)
    middles, lengths = middles[is_inside], lengths[is_inside]
    totals = np.bincount(piece_of, lengths)
    means = {
        name: np.bincount(piece_of, lengths * np.interp(middles, distances, values)) / totals
        for name, values in line.values.items()
    }
    return columns, totals, means
