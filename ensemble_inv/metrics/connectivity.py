"""Bodies of one facies. Cells are joined through faces, not through edges or corners."""

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError


def label_bodies(field: ArrayLike, code: int = 1) -> np.ndarray:
    """Each body's number, from 1, in its cells; 0 in other facies."""
    from scipy import ndimage

    return np.asarray(ndimage.label(np.asarray(field) == code)[0])


def body_sizes(field: ArrayLike, code: int = 1) -> np.ndarray:
    """The number of cells in each body, largest first."""
    return np.sort(np.bincount(label_bodies(field, code).ravel())[1:])[::-1]


def count_bodies(field: ArrayLike, code: int = 1) -> int:
    """The number of bodies."""
    return int(label_bodies(field, code).max())


def intrinsic_connectivity(field: ArrayLike, code: int = 1) -> float:
    """The chance that two different cells of the facies are in one body."""
    sizes = body_sizes(field, code)
    return float(_pairs(sizes) / _pairs(sizes.sum())) if sizes.sum() > 1 else float("nan")


def total_connectivity(field: ArrayLike, code: int = 1) -> float:
    """The chance that any two different cells are both of the facies, and in one body."""
    return float(_pairs(body_sizes(field, code)) / _pairs(np.size(field)))


def _pairs(sizes: ArrayLike) -> np.floating:
    counts = np.asarray(sizes, dtype=float)
    return np.sum(counts * (counts - 1))


def connectivity_function(
    field: ArrayLike, code: int = 1, axis: str = "x", lags: ArrayLike | None = None
) -> np.ndarray:
    """The chance that two cells of the facies, a lag apart along `axis`, are in one body.

    `lags` are in cells; by default 0, 1, ... across the field. A lag with no such pair gives NaN.
    """
    labels = label_bodies(field, code)
    if axis not in tuple("xyz"[: labels.ndim]):
        raise InputError(f"axis = {axis!r}: choose from {', '.join('xyz'[: labels.ndim])}.")
    lines = np.moveaxis(labels, -1 - "xyz".index(axis), 0)
    steps = np.arange(len(lines)) if lags is None else np.abs(np.atleast_1d(lags))
    chances = np.full(len(steps), np.nan)
    for at, lag in enumerate(steps):
        near, far = lines[: max(0, len(lines) - lag)], lines[lag:]
        both = (near > 0) & (far > 0)
        if pairs := np.count_nonzero(both):
            chances[at] = np.count_nonzero(both & (near == far)) / pairs
    return chances
