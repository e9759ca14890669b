"""Geology that changes across a site: zones with their own images, and trends along an axis."""

from collections.abc import Mapping, Sequence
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

Trend = str | Mapping[str, ArrayLike]
"""The axes along which the grid follows the image from end to end, as "z" or "xz". Or, by axis, a
map of how far along its image each cell lies: from 0 to 1, and NaN for anywhere."""


@dataclass(frozen=True, eq=False)
class Zones:
    """A training image for each part of a grid. A simulator takes it in place of one image.

    Bodies carry on from one zone into the next where both images have their facies.

    Parameters
    ----------
    images
        Up to 64, of any sizes.
    map
        Of the grid's shape: each cell's index in `images`.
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
    joined = np.full((nz, ny, starts[-1] - 1), np.nan)
    boxes: list[tuple[slice, ...]] = []
    for start, one in zip(starts.tolist(), volumes, strict=False):
        layers, rows, columns = one.shape
        boxes.append((slice(0, layers), slice(0, rows), slice(start, start + columns)))
        joined[boxes[-1]] = one
    return joined, boxes


def checked_map(zones: Zones) -> np.ndarray:
    """The map as ``(z, y, x)`` bytes."""
    count, given = len(zones.images), as_volume(zones.map, "The map of zones")
    if not 1 <= count <= MOST_ZONES:
        raise InputError(f"There are {count} zones. Give from 1 to {MOST_ZONES}.")
    cells_at_fault = np.argwhere(~np.isin(given, range(count)))
    if len(cells_at_fault):
        z, y, x = cells_at_fault[0]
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


def checked_trend(trend: Trend) -> dict[int, np.ndarray | None]:
    """By axis of a ``(z, y, x)`` array, the map of positions if there is one."""
    if set(trend) - set("xyz"):
        raise InputError(f"trend names {', '.join(trend)}. Name axes, as 'z' or 'xz'.")
    maps: dict[int, np.ndarray | None] = {}
    for axis, name in enumerate("zyx"):
        if name not in trend:
            continue
        if isinstance(trend, str):
            maps[axis] = None
        else:
            maps[axis] = given = as_volume(trend[name], f"trend[{name!r}]")
            if ((given < 0) | (given > 1)).any():
                raise InputError(f"trend[{name!r}] is a share of the axis. Give it from 0 to 1.")
    return maps


def trend_indices(
    shape: Sequence[int], axis: int, positions: np.ndarray | None, lengths: ArrayLike
) -> np.ndarray:
    """Each cell's index along `axis` of its image, which is `lengths` long; -1 for any."""
    if positions is None:
        positions = (np.indices(shape, sparse=True)[axis] + 0.5) / shape[axis]
    indices = np.minimum(positions * np.asarray(lengths), np.subtract(lengths, 1))
    return np.broadcast_to(np.nan_to_num(indices, nan=-1).astype(int), shape)


def borrowing(image_cells: ArrayLike) -> np.ndarray:
    """How far to each side of its position a cell finds replicates, as a share of the axis."""
    return np.minimum(CELLS_TO_LEARN_FROM / 2 / np.asarray(image_cells), WIDEST_BORROWING)


def trend_guide(
    image_shape: Sequence[int],
    boxes: Sequence[tuple[slice, ...]],
    zones: np.ndarray,
    axis: int,
    positions: np.ndarray | None,
) -> Guide:
    """Replicates lie as far along the image's `axis`, as a share of it, as the cell on the grid."""
    on_image = np.full(image_shape, UNKNOWN, np.uint8)
    lengths = np.array([on_image[box].shape[axis] for box in boxes])
    followed = np.unique(zones if positions is None else zones[~np.isnan(positions)])
    count = int(min(MOST_BANDS, lengths[followed].max(initial=1)))

    def bands(indices: np.ndarray, length: np.ndarray) -> np.ndarray:
        return np.where(indices < 0, UNKNOWN, (indices + 0.5) / length * count).astype(np.uint8)

    for box, length in zip(boxes, lengths, strict=True):
        on_image[box] = bands(np.indices(on_image[box].shape, sparse=True)[axis], length)
    # By way of the image's own cells, so that no cell asks for a band that a short image lacks.
    on_grid = bands(trend_indices(zones.shape, axis, positions, lengths[zones]), lengths[zones])
    smallest = min((on_image[boxes[zone]].size for zone in followed), default=1)
    return Guide(on_image, on_grid, count, int(borrowing(smallest) * count))


def offered(
    images: Sequence[np.ndarray], zones: np.ndarray, code: float, trend: Trend = ""
) -> np.ndarray:
    """True in the cells whose image has `code`, and under a trend has it near their position."""
    found = np.zeros(zones.shape, bool)
    for zone, image in enumerate(images):
        has_code = image == code
        own = (zones == zone) & has_code.any()
        for axis, positions in checked_trend(trend).items():
            from scipy import ndimage  # slow to import, and only a trend needs it

            length = image.shape[axis]
            along = np.moveaxis(has_code, axis, 0).any(axis=(1, 2))
            near = ndimage.maximum_filter1d(along, 1 + 2 * int(borrowing(image.size) * length))
            near = np.r_[near, True]  # for the index -1, which stands for anywhere
            own &= near[trend_indices(zones.shape, axis, positions, length)]
        found |= own
    return found


def has_patterns(image: np.ndarray) -> bool:
    """False for an image of one value, which has no scales to teach."""
    return bool(np.nanmin(image) < np.nanmax(image))


def facies_borders(zones: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """True in the cells beside a zone with other facies, where bodies rightly end."""
    from scipy import ndimage

    kinds = np.unique(shares > 0, axis=0, return_inverse=True)[1].ravel()[zones]
    faces = ndimage.generate_binary_structure(3, 1)
    return np.asarray(ndimage.morphological_gradient(kinds, footprint=faces) > 0)


def zone_shares(images: Sequence[np.ndarray], codes: np.ndarray) -> np.ndarray:
    """The proportions of each image, as ``(zone, facies)``."""
    counts = np.array([[np.count_nonzero(image == code) for code in codes] for image in images])
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
