"""Parts of a training image: they show how much one site may differ from another."""

from collections.abc import Callable, Sequence

import numpy as np

from ensemble_inv.mps.lattice import UNKNOWN

MOST_CROPS, LEAST_CROPS = 256, 32
CELLS_MEASURED = 4_000_000
"""In all the crops together."""
LEAST_KNOWN = 0.6
"""A crop counts if it has this share of the known cells that the fullest has."""
LARGEST_SHARE_OF_SIDE = 0.6
"""Larger crops overlap so much that they hide the spread."""
CELLS_IN_MIDDLE = 1_000_000
TILES = 24
EVEN_STEPS = (0.8191725, 0.6710436, 0.5497005)
"""Multiples of these, less their whole parts, fill a cube evenly (the R3 sequence)."""
GOLDEN_STEP = 0.6180339887

Measure = Callable[[np.ndarray], np.ndarray]


def measures_of_sites(image: np.ndarray, shape: Sequence[int], measure: Measure) -> np.ndarray:
    """A row of `measure`, a mean over cells, for each of many sites of `shape` like the image.

    Where the image is too small to cut such sites from, the spread comes from smaller crops, and
    falls as the root of the number of cells.
    """
    full = _at_most(np.minimum(shape, image.shape), CELLS_MEASURED // LEAST_CROPS)
    small = np.minimum(full, np.ceil(LARGEST_SHARE_OF_SIDE * np.array(image.shape)).astype(int))
    rows = _measure_crops(image, small, measure)
    rows_of_full = rows if (small == full).all() else _measure_crops(image, full, measure)
    narrowing = np.sqrt(small.prod() / np.prod(shape))
    return rows_of_full.mean(axis=0) + (rows - rows.mean(axis=0)) * narrowing


def middle(image: np.ndarray) -> np.ndarray:
    """The image; of a large one, as much of the middle as shows the sizes of its bodies."""
    size = _at_most(np.array(image.shape), CELLS_IN_MIDDLE)
    corner = (image.shape - size) // 2
    return image[tuple(map(slice, corner, corner + size))]


def _at_most(size: np.ndarray, cells: float) -> np.ndarray:
    """A box cut down, the longest sides first."""
    while size.prod() > cells:
        size = np.minimum(size, int(0.95 * size.max()))
    return size


def _measure_crops(image: np.ndarray, size: np.ndarray, measure: Measure) -> np.ndarray:
    places = np.array(image.shape) - size + 1
    count = min(MOST_CROPS, CELLS_MEASURED // size.prod(), places.prod())
    # Evenly spread corners give the mean to a fraction of the error that random ones would.
    corners = (((0.5 + np.outer(np.arange(count), EVEN_STEPS)) % 1) * places).astype(int)
    crops = [image[tuple(map(slice, corner, corner + size))] for corner in corners]
    known = np.array([np.count_nonzero(crop != UNKNOWN) for crop in crops])
    if not known.any():
        return measure(image)[None]
    full_enough = np.flatnonzero(known >= LEAST_KNOWN * known.max())
    return np.array([measure(crops[at]) for at in full_enough])


def sample_cells(present: np.ndarray, most: int, trend_axis: int | None = None) -> np.ndarray:
    """The flat indices of the true cells; if there are over `most`, of those in scattered tiles.

    Tiles, since a simulation follows the image from one cell to the next. They span a
    `trend_axis`, or the bands between them would have no patterns.
    """
    total = np.count_nonzero(present)
    if total <= most:
        return np.flatnonzero(present)
    if trend_axis is None:
        tile = _at_most(np.array(present.shape), most / TILES)
    else:
        length = present.shape[trend_axis]
        across = _at_most(np.delete(present.shape, trend_axis), max(1, most / TILES / length))
        tile = np.insert(across, trend_axis, length)
    counts = (np.array(present.shape) + tile - 1) // tile
    chosen = np.zeros(present.shape, bool)
    for index in np.argsort(np.arange(counts.prod()) * GOLDEN_STEP % 1):
        corner = np.unravel_index(index, counts) * tile
        box = tuple(map(slice, corner, corner + tile))
        chosen[box] = present[box]
        most -= int(chosen[box].sum())
        if most <= 0:
            break
    return np.flatnonzero(chosen)
