"""Choose the part of the grid that is set against crops of the images."""

import math
from collections.abc import Sequence

import numpy as np

from ensemble_inv.metrics.cropping import whole_corners

Box = tuple[slice, ...]
Shape = tuple[int, ...]
LEAST_CROPS = 4
"""An image must hold this many crops' worth of cells, or they show nothing of how it varies."""
SHORTEST_PART = 8
"""In cells. A part that has to be cut smaller than this shows no geology."""


def shape_for_crops(grid: Shape, images: Sequence[np.ndarray], most_cells: int) -> Shape | None:
    """The grid's shape, cut down until each image has room for crops of it. None if one has not."""
    shape = tuple(np.min([grid, *(image.shape for image in images)], axis=0).tolist())
    known = min(int(np.count_nonzero(~np.isnan(image))) for image in images)
    shape = at_most(shape, min(most_cells, known // LEAST_CROPS))
    while max(shape) >= min(SHORTEST_PART, max(grid)):
        if all(room_for(image, shape) >= LEAST_CROPS for image in images):
            return shape
        if max(shape) == 1:
            break
        shape = at_most(shape, int(0.8 * math.prod(shape)))
    return None


def at_most(shape: Shape, cells: int) -> Shape:
    """`shape` with its longest sides shortened, until it has no more than so many cells."""
    longest = max(shape)
    while longest > 1 and math.prod(min(side, longest) for side in shape) > cells:
        longest -= 1
    return tuple(min(side, longest) for side in shape)


def room_for(image: np.ndarray, shape: Shape) -> float:
    """The cells that whole crops can reach, in crops: about how many are independent."""
    from scipy import ndimage

    corners = whole_corners(image, shape)
    if corners.all():
        return image.size / math.prod(shape)
    centres = np.pad(corners, [((side - 1) // 2, side // 2) for side in shape])
    reached = ndimage.maximum_filter(centres, shape, mode="constant")
    return np.count_nonzero(reached) / math.prod(shape)


def fullest_box(active: np.ndarray, shape: Shape) -> Box:
    """The box of this shape with the most active cells; among equals, the most central."""
    counts = active.astype(np.int32)
    for axis, side in enumerate(shape):
        sums = np.insert(counts.cumsum(axis, dtype=np.int32), 0, 0, axis).swapaxes(0, axis)
        counts = (sums[side:] - sums[:-side]).swapaxes(0, axis)
    corners = np.argwhere(counts == counts.max())
    middle = (np.array(counts.shape) - 1) / 2
    corner = corners[((corners - middle) ** 2).sum(axis=1).argmin()]
    return tuple(map(slice, corner, corner + shape))
