"""Maps of rotation and scale, put in classes that each get one turned and stretched image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ANGLE_CLASSES = 30
"""In a full turn, which makes them 12 degrees wide."""
SCALE_RATIO = 1.2
"""The usual `Widths.ratio`."""
COARSENING = 1.05
"""Classes are widened by this factor at a time, until there are few enough."""


class Transform(NamedTuple):
    """A stretch, and then a turn about the vertical."""

    rotation: float = 0.0
    """In degrees, anticlockwise."""
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    """Along x, y and z."""


class Classes(NamedTuple):
    transforms: list[Transform]
    """The mean of each class's cells, so that a map of a few values keeps them."""
    of_cell: np.ndarray


class Widths(NamedTuple):
    degrees: float
    ratio: float
    """Of the largest scale in a class to the smallest."""


USUAL_WIDTHS = Widths(360 / ANGLE_CLASSES, SCALE_RATIO)


def classify(parts: Sequence[np.ndarray], most: int) -> tuple[list[Classes], Widths]:
    """The classes of each part of a site: as narrow as usual, or as `most` in all will allow.

    A part has a column for each cell: its rotation, and its scale along x, y and z.
    """
    assert len(parts) <= most
    coarseness = 1.0
    while True:
        widths = Widths(360 / max(1, round(ANGLE_CLASSES / coarseness)), SCALE_RATIO**coarseness)
        numbers = [_class_numbers(part, widths) for part in parts]
        if sum(own.max() + 1 for own in numbers) <= most:
            return [_classes(*one) for one in zip(parts, numbers, strict=True)], widths
        coarseness *= COARSENING


def _class_numbers(part: np.ndarray, widths: Widths) -> np.ndarray:
    """Each cell's class, counted from 0 over the classes that occur."""
    angles = np.rint(part[0] / widths.degrees) % round(360 / widths.degrees)
    scales = np.log(part[1:] / part[1:].min(axis=1, keepdims=True)) // np.log(widths.ratio)
    steps = np.array([angles, *scales], int)
    keys = np.ravel_multi_index(tuple(steps), tuple(steps.max(axis=1) + 1))
    return np.unique(keys, return_inverse=True)[1]


def _classes(part: np.ndarray, numbers: np.ndarray) -> Classes:
    transforms = []
    for number in range(numbers.max() + 1):
        own = part[:, numbers == number]
        # Relative to one cell: angles then wrap, and a class of one value keeps it to the bit.
        first = own[:, 0]
        rotation = first[0] + np.mean((own[0] - first[0] + 180) % 360 - 180)
        scale = first[1:] * np.exp(np.log(own[1:] / first[1:, None]).mean(axis=1))
        transforms.append(Transform(float(rotation), tuple(scale.tolist())))
    return Classes(transforms, numbers)


def part_that_fits(
    shape: Sequence[int], forward: np.ndarray, most_cells: float, whole_axes: str = ""
) -> tuple[slice, ...]:
    """As much of an image's middle as has `most_cells` once a `cell_map` is applied.

    The longest sides are cut first, and those in `whole_axes` never.
    """
    size, may_be_cut = np.array(shape), np.array([axis not in whole_axes for axis in "zyx"])
    while (np.abs(forward) @ size).prod() > most_cells and size[may_be_cut].max(initial=0) > 2:
        size[may_be_cut] = size[may_be_cut].clip(max=int(0.95 * size[may_be_cut].max()))
    corner = (np.array(shape) - size) // 2
    return tuple(map(slice, corner.tolist(), (corner + size).tolist()))
