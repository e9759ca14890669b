"""Offsets, boxes and nested sub-grids. Triples are (z, y, x)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.compilation import kernel
from ensemble_inv.core.errors import InputError

UNKNOWN = 255
"""In a field of facies indices or of quantised values, a cell that tells nothing."""


class Window(np.ndarray):
    """A boolean mask from `feather`. Filling it is a step of a chain, which may be turned down."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """A mask made from it is a window too. A sum or a product is plain, as from any array."""
        plain = np.asarray(array)
        if plain.ndim == 0:
            return plain[()]
        return plain.view(Window) if plain.dtype == bool else plain


def volume_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """A ``(y, x)`` or ``(z, y, x)`` shape as the latter."""
    return (1, *shape) if len(shape) == 2 else tuple(shape)


def as_volume(array: ArrayLike, label: str) -> np.ndarray:
    """A user's array as ``(z, y, x)`` floats. `label` names it in an error."""
    values = np.asarray(array, dtype=float)
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(f"{label} has shape {values.shape}. Give it as (y, x) or (z, y, x).")
    return values.reshape(-1, *values.shape[-2:])


def values_around(
    image: np.ndarray, cells: np.ndarray, offsets: np.ndarray
) -> Iterator[np.ndarray]:
    """For each offset, the image's bytes that far from the flat `cells`; `UNKNOWN` outside."""
    reach = np.abs(offsets).max(axis=0, initial=0)
    padded = np.pad(image, [(side, side) for side in reach], constant_values=UNKNOWN)
    corners = np.ravel_multi_index(np.unravel_index(cells, image.shape), padded.shape)
    for start in flat_offsets(offsets + reach, padded.shape):
        yield padded.ravel()[start:].take(corners)


def nearest_offsets(
    reach: np.ndarray, count: int | None = None, stretch: np.ndarray | None = None
) -> np.ndarray:
    """The `count` offsets nearest to zero within ±`reach`, nearest first, without zero itself.

    A step along an axis counts as ``1 / stretch`` of that axis.
    """
    stretch = np.ones(3) if stretch is None else stretch
    if count is not None:
        side = 1
        while np.prod(2 * np.minimum(reach, side) + 1) <= count and side < reach.max():
            side += 1
        around = 2 * side * stretch / stretch.min()  # holds the ball around a box with enough
        reach = np.minimum(reach, around.astype(int))
    offsets = np.indices(2 * reach + 1, np.int32).reshape(3, -1).T - reach.astype(np.int32)
    # Opposite offsets stay side by side, so that a cut-off list leans to no side.
    rank = np.abs(np.arange(len(offsets)) - len(offsets) // 2)
    order = np.lexsort([rank, ((offsets / stretch) ** 2).sum(axis=1)])
    return offsets[order[1:][:count]].astype(np.int64)


def flat_offsets(offsets: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Offsets as steps in a flattened array of `shape`."""
    return offsets @ np.array([shape[1] * shape[2], shape[2], 1])


@kernel
def bounding_box(mask: np.ndarray) -> np.ndarray:
    """Rows of first and one-past-last indices of the true cells. With none, both are 0."""
    nz, ny, nx = mask.shape
    z0, y0, x0, z1, y1, x1 = nz, ny, nx, 0, 0, 0
    for z in range(nz):
        for y in range(ny):
            found = False
            for x in range(nx):
                found |= mask[z, y, x]
            if found:
                z0, y0, z1, y1 = min(z0, z), min(y0, y), z + 1, max(y1, y + 1)
                for x in range(nx):
                    if mask[z, y, x]:
                        x0, x1 = min(x0, x), max(x1, x + 1)
    box = np.empty((2, 3), np.int64)
    box[0, 0], box[0, 1], box[0, 2] = min(z0, z1), min(y0, y1), min(x0, x1)
    box[1, 0], box[1, 1], box[1, 2] = z1, y1, x1
    return box


def level_steps(levels: np.ndarray) -> np.ndarray:
    """The node spacing of each level, finest first, given the number of levels on each axis.

    An axis with fewer levels is complete sooner, while the nodes are still far apart on the others.
    """
    return 2 ** np.maximum(0, np.arange(levels.max())[:, None] - (levels.max() - levels))


def feathered(window: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A window's box, and around it the finer levels' cells: the finer, the deeper.

    Every erased node then has only erased cells between it and its neighbours, so no level is
    drawn blind to a known cell beside it.
    """
    erased = np.array(window, bool, order="C", ndmin=3)
    _feather(erased, bounding_box(erased), steps)
    return erased.reshape(window.shape).view(Window)


@kernel(allocates=False)
def _feather(erased: np.ndarray, box: np.ndarray, steps: np.ndarray) -> None:
    """From fine to coarse, so that each node is last marked by its own level."""
    if box[1, 0] == 0:  # the window is empty
        return
    top, (nz, ny, nx) = len(steps) - 1, erased.shape
    for level in range(len(steps)):
        sz, sy, sx = steps[level, 0], steps[level, 1], steps[level, 2]
        dz, dy, dx = steps[top, 0] - sz, steps[top, 1] - sy, steps[top, 2] - sx
        z0, z1 = max(0, box[0, 0] - steps[top, 0]), min(nz, box[1, 0] + steps[top, 0])
        y0, y1 = max(0, box[0, 1] - steps[top, 1]), min(ny, box[1, 1] + steps[top, 1])
        x0, x1 = max(0, box[0, 2] - steps[top, 2]), min(nx, box[1, 2] + steps[top, 2])
        for z in range(z0 + -z0 % sz, z1, sz):
            for y in range(y0 + -y0 % sy, y1, sy):
                is_near = (
                    box[0, 0] - dz <= z < box[1, 0] + dz and box[0, 1] - dy <= y < box[1, 1] + dy
                )
                for x in range(x0 + -x0 % sx, x1, sx):
                    erased[z, y, x] = is_near and box[0, 2] - dx <= x < box[1, 2] + dx
