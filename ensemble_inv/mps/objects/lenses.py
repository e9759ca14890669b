"""Lenses. One that leaves by an edge comes in by the opposite one, so edges are like the middle."""

import numpy as np

from ensemble_inv.mps.objects.frame import Frame, heading, size_factors
from ensemble_inv.mps.objects.sizes import Lenses

TRIES = 30
"""Places tried for a lens. If it touches another at each, it takes the one with least overlap."""
SHAPES = 200
"""Later lenses repeat the shapes of these first ones."""
DEGREES_OF_VARIATION = 40.0
"""A lens's direction differs from the one given by up to this times the variation."""


def draw_lenses(
    frame: Frame, lenses: Lenses, free: np.ndarray, variation: float, rng: np.random.Generator
) -> tuple[np.ndarray, int, int]:
    """The cells among `free` that lenses take, their number, and how many touch an earlier one."""
    wanted = min(lenses.share * free.size, 0.95 * free.sum())
    taken, is_free = np.zeros(free.size, bool), free.ravel()
    shapes: list[tuple[np.ndarray, np.ndarray]] = []
    covered = count = touching = 0

    def cells(offsets: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(offsets + centre), frame.shape, mode="wrap")

    while covered * (1 + 0.5 / max(count, 1)) < wanted:  # until half a lens more would pass it
        if count < SHAPES:
            shapes.append(_shape(frame, lenses, variation, rng))
        body, with_rim = shapes[count % SHAPES]
        centres, overlaps = rng.integers(frame.shape, size=(TRIES, 3))[..., None], []
        for centre in centres:
            overlaps.append(np.count_nonzero(taken[cells(with_rim, centre)]))
            if not overlaps[-1]:
                break
        own = np.unique(cells(body, centres[np.argmin(overlaps)]))
        covered += int(np.sum(is_free[own] & ~taken[own]))
        taken[own] = True
        count += 1
        touching += bool(min(overlaps))
    return taken.reshape(frame.shape) & free, count, touching


def _shape(
    frame: Frame, lenses: Lenses, variation: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The ``(3, cell)`` offsets of one lens, and those with its neighbours through faces.

    A map or a section cuts it through the middle.
    """
    from scipy import ndimage

    radii = np.array(lenses.extents) / 2 * size_factors(variation, rng, 3)
    turn = DEGREES_OF_VARIATION * variation * rng.uniform(-1, 1)
    is_section = not {"x", "y"} <= frame.cell_size.keys()
    cos, sin = heading(lenses.direction + (0 if is_section else turn))
    bounds = [radii[2], np.hypot(*radii[:2] * (sin, cos)), np.hypot(*radii[:2] * (cos, sin))]
    extends = np.array([axis in frame.cell_size for axis in "zyx"])
    reach = (np.ceil(bounds / frame.steps).astype(int) + 2) * extends
    shift = rng.uniform(-0.5, 0.5, 3) * extends
    indices = np.ogrid[tuple(slice(-far, far + 1) for far in reach)]
    z, y, x = ((at - by) * step for at, by, step in zip(indices, shift, frame.steps, strict=True))
    along, across = x * cos + y * sin, y * cos - x * sin
    inside = (along / radii[0]) ** 2 + (across / radii[1]) ** 2 + (z / radii[2]) ** 2 <= 1
    inside[tuple(reach)] = True
    parts = ndimage.label(inside)[0]
    body = parts == parts[tuple(reach)]  # without the loose cells at the tips of a thin one
    with_rim = ndimage.binary_dilation(body)
    return (np.argwhere(body) - reach).T, (np.argwhere(with_rim) - reach).T
