"""The sizes of an image's bodies, from which levels and neighbourhoods follow."""

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.mps.crops import middle

LONGEST_STEP = 32
LONG_BODY = 0.25
"""A body that spans this share of the image carries water far, and must stay whole."""
LEAST_SHARE = 0.02
"""A facies' long bodies count if they fill over this share of the image."""
STEP_PER_WIDTH = 1.15
"""The coarsest nodes are at most this many widths of a long body apart."""


def continuity(image: np.ndarray, step: np.ndarray) -> np.ndarray:
    """How many times less often the image changes over a step along each axis than along the worst.

    It is rounded down to a power of 2, with a margin, so that mild anisotropy counts for nothing.
    """
    image = middle(image)
    is_coded = len(np.unique(image[:: 1 + len(image) // 8])) <= 33
    changes = np.full(3, np.nan)
    for axis in np.flatnonzero(np.array(image.shape) > step):
        lines = np.moveaxis(image, axis, 0)
        gaps = np.abs(lines[step[axis] :] - lines[: -step[axis]])
        gaps = gaps[~np.isnan(gaps)]
        if len(gaps):
            changes[axis] = (gaps > 0).mean() if is_coded else gaps.mean()
    ratios = np.nan_to_num(changes).max() / np.maximum(changes, 1e-12) / 1.4
    return 2 ** np.log2(np.nan_to_num(ratios, nan=1).clip(1, 64)).astype(int)


def long_body_widths(image: np.ndarray, codes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Along each axis, the mean width of the long bodies, in the facies where that is least.

    A channel may turn in its plane. So at each of its cells the shorter of the chords along x and
    y counts for both; but for more along an axis that has more of `continuity`'s `lengths`.
    """
    from scipy import ndimage

    image, widths = middle(image), np.full(3, np.inf)
    for code in codes:
        labels = ndimage.label(image == code)[0]
        spans = [[part.stop - part.start for part in box] for box in ndimage.find_objects(labels)]
        is_long = np.reshape(spans, (-1, 3)).max(axis=1) >= LONG_BODY * max(image.shape)
        inside = np.r_[False, is_long][labels]
        if inside.sum() > LEAST_SHARE * np.isfinite(image).sum():
            z, y, x = (_chords(inside, axis) for axis in range(3))
            across = np.minimum(y, x).mean() * lengths[1:] / lengths[1:].min()
            widths = np.minimum(widths, [z.mean(), *across])
    return widths


def _chords(inside: np.ndarray, axis: int) -> np.ndarray:
    """For each true cell, the length of its run of true cells along an axis that has several."""
    from scipy import ndimage

    line = np.zeros((3, 3, 3), bool)
    np.moveaxis(line, axis, 0)[:, 1, 1] = True
    runs = ndimage.label(inside, line)[0][inside]
    return np.bincount(runs)[runs] if inside.shape[axis] > 1 else np.full(len(runs), np.inf)


def default_levels(
    image: np.ndarray, grid_shape: tuple[int, ...], codes: np.ndarray | None = None
) -> np.ndarray:
    """As many levels as leave the image room for the template; more where bodies are long.

    With `codes`, the nodes are also no farther apart than the long bodies are wide. A level that
    saw a channel only as dots would scatter dots that no channel can join.
    """
    sizes = np.minimum(image.shape, grid_shape)
    nodes_across_image = 10 if (sizes > 2).all() else 20  # a template reaches half as far in 3-D
    spacing = np.minimum(np.divide(image.shape, nodes_across_image), np.divide(grid_shape, 3))
    lengths = continuity(image, np.ones(3, int))
    shortest = spacing[(lengths == 1) & (sizes > 1)].min(initial=LONGEST_STEP).clip(1)
    spacing = np.maximum(spacing, np.minimum(shortest * lengths, sizes / 1.5) * (lengths > 1))
    if codes is not None:
        spacing = np.minimum(spacing, STEP_PER_WIDTH * long_body_widths(image, codes, lengths))
    return 1 + np.log2(spacing.clip(1, LONGEST_STEP)).astype(int)


def by_axis(given: ArrayLike) -> np.ndarray:
    """A user's one number, ``[x, y]`` or ``[x, y, z]``, as ``(z, y, x)``. A missing z is 1."""
    if np.ndim(given) == 0:
        return np.full(3, given)
    x_y_z = np.append(given, 1)[:3]
    return x_y_z[::-1]
