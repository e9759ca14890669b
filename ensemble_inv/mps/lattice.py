"""Offsets, boxes and nested sub-grids. Triples are (z, y, x)."""

import numpy as np

from ensemble_inv.core.compilation import kernel

UNKNOWN = 255
"""In a field of facies indices or of quantised values, a cell that tells nothing."""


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


def continuity(image: np.ndarray, step: np.ndarray) -> np.ndarray:
    """How many times less often the image changes over a step along each axis than along the worst.

    It is rounded down to a power of 2, with a margin, so that mild anisotropy counts for nothing.
    """
    is_coded = len(np.unique(image[:: 1 + len(image) // 8])) <= 33
    changes = np.full(3, np.nan)
    for axis in np.flatnonzero(np.array(image.shape) > step):
        lines = np.moveaxis(image, axis, 0)
        gaps = np.abs(lines[step[axis] :] - lines[: -step[axis]])
        if len(gaps := gaps[~np.isnan(gaps)]):
            changes[axis] = (gaps > 0).mean() if is_coded else gaps.mean()
    ratios = np.nan_to_num(changes).max() / np.maximum(changes, 1e-12) / 1.4
    return 2 ** np.log2(np.nan_to_num(ratios, nan=1).clip(1, 64)).astype(int)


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
    return erased.reshape(window.shape)


@kernel(allocates=False)
def _feather(erased: np.ndarray, box: np.ndarray, steps: np.ndarray) -> None:
    """From fine to coarse, so that each node is last marked by its own level."""
    top, (nz, ny, nx) = len(steps) - 1, erased.shape
    for level in range(len(steps) if box[1, 0] else 0):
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


def default_levels(image: np.ndarray, grid_shape: tuple[int, ...]) -> np.ndarray:
    """As many levels as leave the image room for the template; more where bodies are long."""
    sizes = np.minimum(image.shape, grid_shape)
    nodes_across_image = 10 if (sizes > 2).all() else 20  # a template reaches half as far in 3-D
    spacing = np.minimum(np.divide(image.shape, nodes_across_image), np.divide(grid_shape, 3))
    lengths = continuity(image, np.ones(3, int))
    shortest = spacing[(lengths == 1) & (sizes > 1)].min(initial=32).clip(1)
    spacing = np.maximum(spacing, np.minimum(shortest * lengths, sizes / 1.5) * (lengths > 1))
    return 1 + np.log2(spacing.clip(1, 32)).astype(int)
