"""Geology that changes across a site: zones with their own images, and trends along an axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.mps.catalogue import Guide
from ensemble_inv.mps.lattice import UNKNOWN, as_volume

MOST_ZONES = 64
MOST_BANDS = 64
CELLS_TO_LEARN_FROM = 20_000
"""A band of a trend borrows from those beside it until it has about this many of the image's."""
WIDEST_BORROWING = 1 / 16
"""But no farther than this share of the axis, or the trend would blur."""


@dataclass(frozen=True, eq=False)
class Zones:
    """A training image for each part of a grid. A simulator takes it in place of one image.

    `map` gives each cell of the grid its index in `images`. Bodies carry on from one zone into
    the next where both images have their facies.
    """

    images: Sequence[ArrayLike]
    map: ArrayLike


def side_by_side(
    images: Sequence[ArrayLike], label: str
) -> tuple[np.ndarray, list[tuple[slice, ...]]]:
    """The images in one array, along x with NaN between them; and where each one is."""
    volumes = [as_volume(image, label) for image in images]
    if len(volumes) == 1:
        return volumes[0], [tuple(slice(0, size) for size in volumes[0].shape)]
    nz, ny, _ = np.max([one.shape for one in volumes], axis=0)
    starts = np.cumsum([0, *(one.shape[2] + 1 for one in volumes)])
    joined, boxes = np.full((nz, ny, starts[-1] - 1), np.nan), []
    for start, one in zip(starts.tolist(), volumes, strict=False):
        boxes.append(tuple(map(slice, (0, 0, start), np.add((0, 0, start), one.shape).tolist())))
        joined[boxes[-1]] = one
    return joined, boxes


def checked_map(zones: Zones) -> np.ndarray:
    """The map as ``(z, y, x)`` bytes."""
    count, given = len(zones.images), as_volume(zones.map, "The map of zones")
    if not 1 <= count <= MOST_ZONES:
        raise InputError(f"There are {count} zones. Give from 1 to {MOST_ZONES}.")
    for z, y, x in np.argwhere(~np.isin(given, range(count)))[:1]:
        raise InputError(
            f"The map of zones has {given[z, y, x]:g} in cell x {x}, y {y}, z {z}. Give every "
            f"cell the index of its image, from 0 to {count - 1}."
        )
    return given.astype(np.uint8)


def zone_guide(
    image_shape: Sequence[int], boxes: Sequence[tuple[slice, ...]], on_grid: np.ndarray
) -> Guide:
    """Only a zone's own image has replicates for its cells."""
    on_image = np.full(image_shape, UNKNOWN, np.uint8)
    for zone, box in enumerate(boxes):
        on_image[box] = zone
    return Guide(on_image, on_grid, len(boxes), 0)


def trend_guide(
    image_shape: Sequence[int], boxes: Sequence[tuple[slice, ...]], shape: Sequence[int], axis: int
) -> Guide:
    """A cell's replicates lie at the same share of the way along the image's `axis`."""
    on_image = np.full(image_shape, UNKNOWN, np.uint8)
    count = min(MOST_BANDS, *(on_image[box].shape[axis] for box in boxes))

    def bands(own: Sequence[int]) -> np.ndarray:
        along = (np.indices(own, sparse=True)[axis] + 0.5) / own[axis]
        return np.broadcast_to((along * count).astype(np.uint8), own)

    for box in boxes:
        on_image[box] = bands(on_image[box].shape)
    bands_needed = CELLS_TO_LEARN_FROM * count / min(on_image[box].size for box in boxes)
    return Guide(
        on_image, bands(shape), count, int(min(bands_needed / 2, WIDEST_BORROWING * count))
    )
