"""Bodies of one facies. Cells are joined through faces, not through edges or corners."""

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError


def label_bodies(field: ArrayLike, code: int = 1) -> np.ndarray:
    """Number the bodies of a facies.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    code
        The facies. A body is its cells that are joined through faces.

    Returns
    -------
    numpy.ndarray
        Of the field's shape: each body's number, from 1, in its cells, and 0 in other facies.
    """
    from scipy import ndimage

    return np.asarray(ndimage.label(np.asarray(field) == code)[0])


def body_sizes(field: ArrayLike, code: int = 1) -> np.ndarray:
    """The number of cells in each body of a facies, largest first.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    code
        The facies. A body is its cells that are joined through faces.
    """
    return np.sort(np.bincount(label_bodies(field, code).ravel())[1:])[::-1]


def count_bodies(field: ArrayLike, code: int = 1) -> int:
    """The number of bodies of a facies.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    code
        The facies. A body is its cells that are joined through faces.
    """
    return int(label_bodies(field, code).max())


def intrinsic_connectivity(field: ArrayLike, code: int = 1) -> float:
    """The chance that two different cells of a facies are in one body; NaN with under two.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    code
        The facies. A body is its cells that are joined through faces.
    """
    sizes = body_sizes(field, code)
    return float(_pairs(sizes) / _pairs(sizes.sum())) if sizes.sum() > 1 else float("nan")


def total_connectivity(field: ArrayLike, code: int = 1) -> float:
    """The chance that any two different cells are both of a facies, and in one body.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    code
        The facies. A body is its cells that are joined through faces.
    """
    return float(_pairs(body_sizes(field, code)) / _pairs(np.size(field)))


def _pairs(sizes: ArrayLike) -> np.floating:
    """The number of ordered pairs of different cells, summed over bodies of these sizes."""
    counts = np.asarray(sizes, dtype=float)
    return np.sum(counts * (counts - 1))


def connectivity_function(
    field: ArrayLike, code: int = 1, axis: str = "x", lags: ArrayLike | None = None
) -> np.ndarray:
    """The chance that two cells of a facies, a given distance apart, are in one body.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    code
        The facies. A body is its cells that are joined through faces.
    axis
        'x', 'y' or 'z': the direction from one cell to the other.
    lags
        The distances, in cells. By default 0, 1, ... across the field.

    Returns
    -------
    numpy.ndarray
        A chance for each lag; NaN for one with no such pair.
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
