"""Whether a field looks like its training image."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.metrics.cells import CellSize, cell_sizes, sides, values_and_active


def proportions(field: ArrayLike) -> dict[int, float]:
    """The share of each facies, from 0 to 1, by its code.

    Parameters
    ----------
    field
        Facies codes, of any shape. Cells that are NaN are left out.
    """
    values = np.asarray(field)
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if (codes % 1).any():
        raise InputError("This field has fractions, and so no facies. Give whole numbers as codes.")
    return dict(zip(codes.astype(int).tolist(), (counts / counts.sum()).tolist(), strict=True))


def proportion_spread(
    fields: Iterable[ArrayLike], active: ArrayLike | None = None
) -> dict[int, float]:
    """For each facies code, the standard deviation of its share between fields.

    Parameters
    ----------
    fields
        Two or more, each ``(y, x)`` or ``(z, y, x)``. They are read one at a time.
    active
        False in cells to leave out, beside those that are NaN.
    """
    shares = []
    for field in fields:
        values, is_active = values_and_active(field, active)
        shares.append(proportions(values[is_active]))
    if len(shares) < 2:
        raise InputError("A spread needs at least two fields.")
    codes = sorted(set().union(*shares))
    return {code: float(np.std([one.get(code, 0) for one in shares], ddof=1)) for code in codes}


def edge_length(
    field: ArrayLike, cell_size: CellSize = 1.0, active: ArrayLike | None = None
) -> float:
    """The length of the faces between cells of different facies; with several layers, their area.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``; NaN in inactive cells.
    cell_size
        One size, or ``(dx, dy[, dz])``, each a number or one for each column, row or layer. The
        result is in these units. By default it is the number of faces.
    active
        False in further inactive cells. A face of an inactive cell is no edge.
    """
    values, is_active = values_and_active(field, active)
    sizes = cell_sizes(cell_size, values.shape)
    if values.ndim == 3 and len(values) == 1:
        sizes[0] = np.ones((1, 1, 1))
    total = 0.0
    for axis in range(values.ndim):
        before, after = sides(axis)
        is_edge = (values[before] != values[after]) & is_active[before] & is_active[after]
        total += float((is_edge * math.prod(sizes[:axis] + sizes[axis + 1 :])).sum())
    return total


def foreign_pattern_share(
    field: ArrayLike, image: ArrayLike, size: tuple[int, int, int] = (1, 4, 4)
) -> float:
    """The share of a field's blocks of cells that occur nowhere in the image.

    Parameters
    ----------
    field, image
        Facies codes, as ``(y, x)`` or ``(z, y, x)``. Blocks with a NaN are left out.
    size
        Of a block, in cells, as ``(z, y, x)``.
    """
    ours, theirs = _frequencies(field, image, size)
    return float(ours[theirs == 0].sum())


def pattern_distance(
    field: ArrayLike, image: ArrayLike, size: tuple[int, int, int] = (1, 4, 4)
) -> float:
    """How much the frequencies of blocks of cells differ between a field and an image.

    Parameters
    ----------
    field, image
        Facies codes, as ``(y, x)`` or ``(z, y, x)``. Blocks with a NaN are left out.
    size
        Of a block, in cells, as ``(z, y, x)``.

    Returns
    -------
    float
        Half the sum of the absolute differences: 0 if they are alike, 1 if they share no block.
    """
    ours, theirs = _frequencies(field, image, size)
    return float(np.abs(ours - theirs).sum() / 2)


def _frequencies(field: ArrayLike, image: ArrayLike, size: tuple[int, int, int]) -> np.ndarray:
    """Two rows over the blocks found in either. Blocks with a NaN are left out."""
    grids = [np.array(one, dtype=float, ndmin=3) for one in (field, image)]
    codes = np.unique(np.concatenate([np.unique(grid) for grid in grids]))
    blocks = []
    for grid in grids:
        if len(codes) > 255 or np.less(grid.shape, size).any():
            raise InputError(f"Blocks of {size} need fields of facies codes, at least that large.")
        whole = ~sliding_window_view(np.isnan(grid), size).any(axis=(3, 4, 5))
        windows = sliding_window_view(np.searchsorted(codes, grid).astype(np.uint8), size)
        blocks.append(windows[whole].reshape(-1, np.prod(size)))
    as_bytes = np.concatenate(blocks).view(f"V{np.prod(size)}")  # each block as one value
    kinds = np.unique(as_bytes, return_inverse=True)[1]
    parts = np.split(kinds.ravel(), [len(blocks[0])])
    return np.array([np.bincount(part, minlength=kinds.max() + 1) / len(part) for part in parts])
