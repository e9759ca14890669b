"""Which image each cell follows: its region's, turned and stretched as its class says.

A *region* is a zone, or the rest of the grid. A *class* is those of its cells that have about the
same rotation and scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.job.builders.images import (
    SAME_SIZE,
    PlacedImage,
    TrainingImage,
    image_of_one_facies,
    note_placing,
    place_image,
    read_images,
    usual_cell_size,
)
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.builders.regions import Region, classes_of, find_regions, trend_positions
from ensemble_inv.job.tables.geology import GeologyTable
from ensemble_inv.mps.base import cells
from ensemble_inv.mps.transforms import Classes
from ensemble_inv.mps.zones import Zones, offered

MOST_CELLS = 8_000_000
"""The limit for all the placed images of one simulator. Each takes an equal part."""


class Part(NamedTuple):
    """A region with one image, placed once for each of its classes."""

    region: Region
    images: list[PlacedImage]
    typical: PlacedImage
    """The image of the class with most cells."""
    trend: dict[str, np.ndarray]
    """By axis, the `trend_positions` of the region's cells."""


class Layout(NamedTuple):
    """What one simulator follows."""

    parts: list[Part]
    zone_map: np.ndarray
    """Each cell's index in `images`."""
    trend: dict[str, np.ndarray]
    """By axis, each cell's position; NaN in regions with no trend along it."""
    weight: float

    @property
    def images(self) -> list[PlacedImage]:
        return [image for part in self.parts for image in part.images]

    @property
    def zones(self) -> Zones:
        return Zones([image.values for image in self.images], self.zone_map)

    @property
    def changes_across_site(self) -> bool:
        return len(self.images) > 1 or bool(self.trend)

    def for_simulator(self, arrays: Sequence[np.ndarray]) -> np.ndarray | Zones:
        """One array for each of `images`, as simulators take them."""
        return arrays[0] if len(arrays) == 1 else Zones(arrays, self.zone_map)

    def offers(self, code: float, with_trend: bool = True) -> np.ndarray:
        """True in the cells that can be drawn as this facies."""
        arrays = [image.values for image in self.images]
        return offered(arrays, self.zone_map, code, self.trend if with_trend else "")


def build_layouts(table: GeologyTable, survey: Survey) -> tuple[list[Layout], list[str]]:
    """A layout for each of geology.training_image; and the keys of all images, the zones' last."""
    if table.training_image is None and not table.zone:
        return [], []
    regions, first_note = find_regions(table, survey), len(survey.notes)
    classes = classes_of(regions, survey)
    givens = {
        one.keys["training_image"]: one.values["training_image"]
        for one in regions
        if one.facies is None
    }
    images = {key: read_images(key, given, survey) for key, given in givens.items()}
    counts = [len(own.transforms) for own in classes]
    most_cells = MOST_CELLS / sum(counts) if sum(counts) > 1 else np.inf
    choices = [
        [_part(region, own, one, most_cells, survey) for one in _images_of(region, images, survey)]
        for region, own in zip(regions, classes, strict=True)
    ]
    zone_map = _zone_map(regions, classes, survey.grid.active)
    layouts = []
    shared = images.pop("geology.training_image", [])
    for at, weight in enumerate([image.weight for image in shared] or [1.0]):
        parts = [own[at] if len(own) > 1 else own[0] for own in choices]
        layouts.append(Layout(parts, zone_map, _trend_maps(parts), weight))
    survey.notes[first_note:] = dict.fromkeys(survey.notes[first_note:])  # each note once
    return layouts, [image.key for own in (shared, *images.values()) for image in own]


def _images_of(
    region: Region, by_key: dict[str, list[TrainingImage]], survey: Survey
) -> list[TrainingImage]:
    key = region.keys["training_image"]
    if region.facies is None:
        return by_key[key]
    return [image_of_one_facies(key, region.facies, survey.grid)]


def _part(
    region: Region, classes: Classes, image: TrainingImage, most_cells: float, survey: Survey
) -> Part:
    axes = _trend_axes(region, classes, image, survey)
    if 1 in image.values.shape[1:] and len({one.rotation for one in classes.transforms}) > 1:
        raise InputError(
            f"{region.keys['rotation']}: rotation is about the vertical, and {image.label} is a "
            "section. Remove the map, or use a 3-D image."
        )
    trend, transforms = {}, classes.transforms
    for axis in axes:
        trend[axis], length = trend_positions(region, survey.grid, axis)
        if axis == "z":
            factor = _stretch_to_height(region, image, length, survey)
            transforms = [one._replace(scale=(*one.scale[:2], factor)) for one in transforms]
    placed = [place_image(image, one, survey.grid, most_cells, axes) for one in transforms]
    typical = placed[np.bincount(classes.of_cell).argmax()]
    for axis, ours, theirs in zip("zyx", survey.grid.shape, typical.values.shape, strict=True):
        if ours > 1 and theirs == 1 and region.keys["training_image"] != "geology.training_image":
            raise InputError(
                f"{image.key} has one cell along {axis}, so it says nothing about the grid's "
                f"{ours}. Use an image that extends along {axis}."
            )
    note_placing(placed, survey)
    if any(image.values[one.part].shape != image.values.shape for one in placed):
        least = min((image.values[one.part] for one in placed), key=np.size)
        survey.notes.append(
            f"{image.key}: to bound the memory, zones and classes use only its middle, down to "
            f"{cells(least.shape)} of {cells(image.values.shape)}."
        )
    return Part(region, placed, typical, trend)


def _trend_axes(region: Region, classes: Classes, image: TrainingImage, survey: Survey) -> str:
    key, given = region.keys["trend"], region.values["trend"]
    if given is None:
        return "z" if image.has_order else ""
    axes = "" if given == "none" else str(given)
    if image.has_order and "z" not in axes:
        survey.notes.append(
            f"{key} lacks z, so the layers of {image.key} are not held at their heights."
        )
    for axis in axes:
        if survey.grid.shape["zyx".index(axis)] == 1:
            raise InputError(f"{key}: the grid has one cell along {axis}. Name another axis.")
        if axis != "z" and any(one.rotation % 360 for one in classes.transforms):
            raise InputError(
                f"{key}: with {region.keys['rotation']}, the image's {axis} is no longer the "
                "grid's. Remove one, or give the trend as a [[geology.secondary]]."
            )
    return axes


def _stretch_to_height(
    region: Region, image: TrainingImage, height: float, survey: Survey
) -> float:
    """The factor along z that makes an image as high as its region.

    Without it, the patterns would ask for one thickness of a layer, and the trend for another.
    """
    cell_height = (image.cell_size or {}).get("z", usual_cell_size(survey.grid)["z"])
    own = len(image.values) * cell_height
    if len(image.values) == 1:  # refused later, with the reason
        return 1.0
    if abs(own / height - 1) > SAME_SIZE:
        survey.notes.append(
            f"{image.key} is {own:.4g} high, and {region.label} {height:.4g}. The trend along z "
            f"fits the two, so layers and bodies are {height / own:.3g} times as thick."
        )
    return round(height / own, 9)


def _zone_map(
    regions: Sequence[Region], classes: Sequence[Classes], active: np.ndarray
) -> np.ndarray:
    zone_map, first = np.zeros(active.shape, np.uint8), 0
    for region, own in zip(regions, classes, strict=True):
        zone_map[region.cells] = first + own.of_cell
        first += len(own.transforms)
    # Simulators weigh zones by their areas, which inactive cells must leave as they are.
    evenly = np.linspace(0, active.sum() - 1, np.count_nonzero(~active)).astype(int)
    zone_map[~active] = np.sort(zone_map[active])[evenly]
    return zone_map


def _trend_maps(parts: Sequence[Part]) -> dict[str, np.ndarray]:
    maps: dict[str, np.ndarray] = {}
    for part in parts:
        for axis, positions in part.trend.items():
            own = maps.setdefault(axis, np.full(part.region.cells.shape, np.nan))
            own[part.region.cells] = positions
    return maps
