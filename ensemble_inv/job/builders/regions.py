"""The parts of a site that differ in geology: their cells, and the rotation and scale of each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.grid import Grid
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.geology import GeologyTable, ZoneTable
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.mps.transforms import USUAL_WIDTHS, Classes, Transform, classify
from ensemble_inv.mps.zones import MOST_ZONES

INHERITED = ("training_image", "rotation", "scale", "trend")
MOST_DEGREES, MOST_STRETCH = 720, 100
"""Beyond these, a value in a map is likely a mark for missing cells, or in another unit."""


class Region(NamedTuple):
    """A zone, or else the cells that are in none."""

    label: str
    cells: np.ndarray
    """True in its active cells."""
    keys: dict[str, str]
    """For each of `INHERITED`, the dotted key that holds here: the zone's, or [geology]'s."""
    values: dict[str, Any]
    """For each of `INHERITED`, what that key gives."""
    facies: int | None = None
    """The one code that fills it, in place of an image."""


def find_regions(table: GeologyTable, survey: Survey) -> list[Region]:
    """The regions, which share out the active cells. Where zones overlap, the later one holds."""
    grid, free = survey.grid, survey.grid.active.copy()
    numbers = None if table.zone_map is None else _zone_numbers(table.zone_map, grid)
    regions: list[Region] = []
    for at, zone in reversed(list(enumerate(table.zone))):
        key = f"geology.zone.{at}"
        cells = _cells_of(key, zone, grid, numbers) & free
        if not cells.any():
            raise InputError(
                f"{key}: later zones take all its cells. List the zones from large to small."
            )
        free &= ~cells
        regions.insert(0, _region(f"zone '{zone.name}'" if zone.name else key, cells, table, at))
    if table.zone and free.any() and table.training_image is None:
        raise InputError(
            f"geology.zone: {free.sum():,} active cells are in no zone, such as {cell_name(free)}"
            + ("" if numbers is None else f", which has {numbers[free][0]:g} in zone_map")
            + ". Extend the zones, or give geology.training_image for the rest."
        )
    if free.any():
        label = "the rest of the grid" if table.zone else "the grid"
        regions.insert(0, _region(label, free, table, None))
    for name in INHERITED:
        is_given = name in table.model_fields_set and getattr(table, name) is not None
        if is_given and all(region.keys[name] != f"geology.{name}" for region in regions):
            raise InputError(
                f"geology.{name}: every cell is in a zone with its own, so this has no effect. "
                "Remove it."
            )
    if table.zone:
        counts = (f"{region.cells.sum():,} in {region.label}" for region in regions)
        survey.notes.append(f"geology.zone: the active cells are {', '.join(counts)}.")
    return regions


def classes_of(regions: Sequence[Region], survey: Survey) -> list[Classes]:
    """For each region, the ways in which its image is turned and stretched, and each cell's."""
    keys = dict.fromkeys(
        region.keys[name]
        for region in regions
        for name in ("rotation", "scale")
        if any(isinstance(one, GridSource) for one in _listed(region.values[name]))
    )
    if not keys:
        return [
            Classes(
                [Transform(region.values["rotation"], tuple(_by_axis(region.values["scale"])))],
                np.zeros(np.count_nonzero(region.cells), np.uint8),
            )
            for region in regions
        ]
    parts = [np.array([_angles(one, survey), *_factors(one, survey.grid)]) for one in regions]
    classes, widths = classify(parts, MOST_ZONES)
    note = (
        f"{', '.join(keys)}: the cells fall in {sum(len(one.transforms) for one in classes)} "
        f"classes, each within {widths.degrees:.0f} degrees and {widths.ratio - 1:.0%} in scale."
    )
    if widths != USUAL_WIDTHS:
        note += f" Narrower ones would exceed the limit of {MOST_ZONES}."
    survey.notes.append(note)
    return classes


def trend_positions(region: Region, grid: Grid, axis: str) -> tuple[np.ndarray, float]:
    """Each cell's place along `axis` in its region, from 0 to 1; and the region's length."""
    along = np.nonzero(region.cells)["zyx".index(axis)]
    start, end = grid.edges(axis)[[along.min(), along.max() + 1]]
    return (grid.centres(axis)[along] - start) / (end - start), float(end - start)


def cell_name(mask: np.ndarray) -> str:
    """The first true cell, as messages name it."""
    z, y, x = np.unravel_index(np.argmax(mask), mask.shape)
    return f"cell x {x}, y {y}, z {z}"


def _region(label: str, cells: np.ndarray, table: GeologyTable, zone: int | None) -> Region:
    if zone is not None and (facies := table.zone[zone].facies) is not None:
        unchanged = {"training_image": None, "rotation": 0.0, "scale": 1.0, "trend": None}
        keys = dict.fromkeys(INHERITED, f"geology.zone.{zone}.facies")
        return Region(label, cells, keys, unchanged, facies)
    keys, values = {}, {}
    for name in INHERITED:
        own = None if zone is None else getattr(table.zone[zone], name)
        keys[name] = f"geology.{name}" if own is None else f"geology.zone.{zone}.{name}"
        values[name] = getattr(table, name) if own is None else own
    return Region(label, cells, keys, values)


def _cells_of(key: str, zone: ZoneTable, grid: Grid, numbers: np.ndarray | None) -> np.ndarray:
    cells = grid.active.copy()
    if numbers is not None and zone.number is not None:
        cells &= numbers == zone.number
        if not cells.any():
            found = np.unique(numbers[grid.active & ~np.isnan(numbers)])
            raise InputError(
                f"{key}.number: no active cell has {zone.number} in zone_map, which holds "
                f"{', '.join(f'{one:g}' for one in found[:MOST_ZONES]) or 'no number'}. Correct it."
            )
    for axis in "xyz":
        if (limits := getattr(zone, axis)) is None:
            continue
        centres = np.broadcast_to(_centres(grid, axis), grid.shape)
        inside = cells & (limits[0] <= centres) & (centres <= limits[1])
        if not inside.any():
            raise InputError(
                f"{key}.{axis}: no cell has its centre from {limits[0]:.10g} to {limits[1]:.10g}. "
                f"Those that it could take lie from {centres[cells].min():.10g} to "
                f"{centres[cells].max():.10g}. Give "
                + ("elevations." if axis == "z" else "map coordinates.")
            )
        cells = inside
    return cells


def _centres(grid: Grid, axis: str) -> np.ndarray:
    """The cells' centres along `axis`, in the map coordinates of wells and boreholes."""
    if axis != "z":
        return grid.to_world(*np.meshgrid(grid.centres("x"), grid.centres("y")))["xy".index(axis)]
    if grid.surfaces is None:
        return grid.centres("z")[:, None, None]
    return np.asarray((grid.surfaces[:-1] + grid.surfaces[1:]) / 2)


def _on_grid(key: str, source: GridSource, grid: Grid) -> np.ndarray:
    """A map of one layer holds for all."""
    values = source.read().astype(float)
    if values.shape == (1, *grid.shape[1:]):
        return np.broadcast_to(values, grid.shape)
    return grid.fit(values, f"{key}: {source.label}")


def _zone_numbers(source: GridSource, grid: Grid) -> np.ndarray:
    numbers = _on_grid("geology.zone_map", source, grid)
    if (wrong := grid.active & (np.nan_to_num(numbers) % 1 != 0)).any():
        raise InputError(
            f"geology.zone_map: {source.label} has {numbers[wrong][0]:g} in {cell_name(wrong)}. "
            "Give whole numbers."
        )
    return numbers


def _in_region(
    key: str, given: float | GridSource, region: Region, grid: Grid, limits: tuple[float, float]
) -> np.ndarray:
    """A number or a map, as a value for each of the region's cells."""
    if not isinstance(given, GridSource):
        return np.full(np.count_nonzero(region.cells), given)
    values = _on_grid(key, given, grid)
    if (gaps := region.cells & np.isnan(values)).any():
        raise InputError(
            f"{key}: {given.label} has no value in {gaps.sum():,} active cells of {region.label}, "
            f"such as {cell_name(gaps)}. Fill them."
        )
    if (wrong := region.cells & ((values < limits[0]) | (values > limits[1]))).any():
        raise InputError(
            f"{key}: {given.label} has {values[wrong][0]:g} in {cell_name(wrong)}. Give values "
            f"from {limits[0]:g} to {limits[1]:g}."
        )
    return np.asarray(values[region.cells])


def _angles(region: Region, survey: Survey) -> np.ndarray:
    key, given = region.keys["rotation"], region.values["rotation"]
    angles = _in_region(key, given, region, survey.grid, (-MOST_DEGREES, MOST_DEGREES))
    if np.ptp(angles) and np.abs(angles).max() <= 2 * np.pi:
        survey.notes.append(
            f"{key}: the map's values, {angles.min():.3g} to {angles.max():.3g}, are read as "
            "degrees. If they are radians, convert them."
        )
    return angles


def _factors(region: Region, grid: Grid) -> list[np.ndarray]:
    key, given = region.keys["scale"], region.values["scale"]
    keys = [f"{key}.{at}" if isinstance(given, list) else key for at in range(3)]
    return [
        _in_region(own, one, region, grid, (1 / MOST_STRETCH, MOST_STRETCH))
        for own, one in zip(keys, _by_axis(given), strict=True)
    ]


def _by_axis(scale: Any) -> list[Any]:
    """A scale along x, y and z. A list of two leaves z as it is."""
    if not isinstance(scale, list):
        return [scale] * 3
    return scale if len(scale) == 3 else [*scale, 1.0]


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]
