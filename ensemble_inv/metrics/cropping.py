"""Crops of a training image: what members of the grid's size should look like."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.metrics.cells import values_and_active


def crops(
    image: ArrayLike, shape: Sequence[int], count: int = 20, seed: int | np.random.Generator = 0
) -> np.ndarray:
    """Boxes cut from an image at random places, with no missing cell.

    They may overlap, so those of a small image show its middle more often than its rim.

    Parameters
    ----------
    image
        ``(y, x)`` or ``(z, y, x)``; NaN where missing, as in the corners of a turned image.
    shape
        Of a crop, in cells, as ``(y, x)`` or ``(z, y, x)``.
    count, seed
        How many crops, and the seed of their places.

    Returns
    -------
    numpy.ndarray
        Of ``(count, *shape)``, with the image's values.
    """
    values, _ = values_and_active(image, None)
    if len(shape) not in (2, 3) or min(shape) < 1 or count < 1:
        raise InputError("Give a crop's shape as (y, x) or (z, y, x), and a count of at least 1.")
    volume = values.reshape(-1, *values.shape[-2:])
    box = (1, *shape) if len(shape) == 2 else tuple(shape)
    corners = whole_corners(volume, box)
    if not corners.any():
        raise InputError(
            f"No crop of shape {tuple(shape)} fits in the known cells of an image of shape "
            f"{values.shape}. Ask for smaller crops."
        )
    cut = cut_crops(volume, box, corners, count, np.random.default_rng(seed))
    return np.reshape(list(cut), (count, *shape))


def whole_corners(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """True at the lowest corner of each box of `shape` that has no NaN."""
    from scipy import ndimage

    places = np.maximum(0, np.subtract(image.shape, shape) + 1)
    is_known = ~np.isnan(image)
    if is_known.all() or not places.all():
        return np.ones(places, bool)
    is_whole = ndimage.minimum_filter(is_known, shape, origin=[-(size // 2) for size in shape])
    return np.asarray(is_whole[tuple(map(slice, places))])


def cut_crops(
    image: np.ndarray,
    shape: Sequence[int],
    corners: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Views of the image. One comes from each equal run of the corners, to spread them out."""
    places = np.flatnonzero(corners)
    chosen = places[((np.arange(count) + rng.random(count)) * len(places) / count).astype(int)]
    for corner in np.transpose(np.unravel_index(chosen, corners.shape)):
        yield image[tuple(map(slice, corner, corner + shape))]
