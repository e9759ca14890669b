"""Offsets, boxes and nested sub-grids. Triples are (z, y, x)."""

import numpy as np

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


def bounding_box(mask: np.ndarray) -> np.ndarray:
    """Rows of first and one-past-last indices of the true cells. There must be some."""
    rows, columns = mask.any(axis=2), mask.any(axis=(0, 1))
    spans = [along.nonzero()[0] for along in (rows.any(axis=1), rows.any(axis=0), columns)]
    return np.array([[span[0] for span in spans], [span[-1] + 1 for span in spans]])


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
    erased = np.zeros(window.shape, dtype=bool)
    if not window.any():
        return erased
    box, spacings = bounding_box(window).T.tolist(), steps.tolist()

    def nodes(step: list[int], depth_of: list[int]) -> tuple[slice, ...]:
        depths = (coarsest - own for coarsest, own in zip(spacings[-1], depth_of, strict=True))
        return tuple(
            slice(-(-max(0, start - depth) // stride) * stride, stop + depth, stride)
            for (start, stop), depth, stride in zip(box, depths, step, strict=True)
        )

    for step in spacings:
        erased[nodes(step, spacings[0])] = False
        erased[nodes(step, step)] = True
    return erased | window


def default_levels(image: np.ndarray, grid_shape: tuple[int, ...]) -> np.ndarray:
    """As many levels as leave the image room for the template; more where bodies are long."""
    sizes = np.minimum(image.shape, grid_shape)
    nodes_across_image = 10 if (sizes > 2).all() else 20  # a template reaches half as far in 3-D
    spacing = np.minimum(np.divide(image.shape, nodes_across_image), np.divide(grid_shape, 3))
    lengths = continuity(image, np.ones(3, int))
    shortest = spacing[(lengths == 1) & (sizes > 1)].min(initial=32).clip(1)
    spacing = np.maximum(spacing, np.minimum(shortest * lengths, sizes / 1.5) * (lengths > 1))
    return 1 + np.log2(spacing.clip(1, 32)).astype(int)
