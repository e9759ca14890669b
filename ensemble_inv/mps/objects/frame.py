"""The cells that objects are drawn in."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Frame(NamedTuple):
    """A box of cells with a corner at the origin. A map has one layer, and a section one row."""

    shape: tuple[int, int, int]
    """``(z, y, x)``."""
    cell_size: Mapping[str, float]
    """By the name of each axis that the image extends along."""

    @property
    def steps(self) -> np.ndarray:
        """The cells' ``(z, y, x)`` sizes. An axis that the image lacks takes a horizontal one's."""
        horizontal = self.cell_size.get("x") or self.cell_size["y"]
        return np.array([self.cell_size.get(axis, horizontal) for axis in "zyx"], float)

    @property
    def lengths(self) -> np.ndarray:
        """The box's ``(z, y, x)`` sizes."""
        return np.asarray(self.steps * self.shape)

    def step_along(self, direction: float) -> float:
        """A cell's size in a horizontal direction, in degrees anticlockwise from x."""
        _, dy, dx = self.steps
        cos, sin = heading(direction)
        return math.hypot(dx * cos, dy * sin)


def heading(direction: float) -> tuple[float, float]:
    """The x and y of a unit step, exact along the axes."""
    angle = math.radians(direction)
    return round(math.cos(angle), 12), round(math.sin(angle), 12)


def size_factors(variation: float, rng: np.random.Generator, count: int) -> np.ndarray:
    """Factors with a mean of 1, by which one body differs from the sizes given."""
    return rng.uniform(1 - variation, 1 + variation, count)
