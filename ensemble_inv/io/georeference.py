"""Where the pixels of a TIFF or PNG lie."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.raw import RawGrid

_NEGLIGIBLE_TURN = 1e-9  # radians: rounding in the program that wrote the file


class Transform(NamedTuple):
    """From a column and a row, counted from the outer corner of the first pixel, to x and y.

    x = x0 + x_per_column * column + x_per_row * row
    y = y0 + y_per_column * column + y_per_row * row
    """

    x0: float
    x_per_column: float
    x_per_row: float
    y0: float
    y_per_column: float
    y_per_row: float
    source: Path
    """The file that says so."""

    @property
    def pixel_area(self) -> float:
        """Negative if the first row is the top of the picture, as is usual."""
        return self.x_per_column * self.y_per_row - self.x_per_row * self.y_per_column

    @property
    def is_turned(self) -> bool:
        across = math.hypot(self.x_per_row, self.y_per_column)
        return across > _NEGLIGIBLE_TURN * math.hypot(self.x_per_column, self.y_per_row)

    def checked(self) -> "Transform":
        if not np.isfinite(self[:6]).all() or self.pixel_area == 0:
            raise InputError(
                f"{self.source} gives pixels of {self.x_per_column:g} by {self.y_per_row:g} from "
                f"({self.x0:g}, {self.y0:g}). Correct the size and origin."
            )
        return self

    def from_centre(self) -> "Transform":
        """Correct a transform whose x0 and y0 are those of the first pixel's centre."""
        return self._replace(
            x0=self.x0 - (self.x_per_column + self.x_per_row) / 2,
            y0=self.y0 - (self.y_per_column + self.y_per_row) / 2,
        )


def place(values: np.ndarray, transform: Transform) -> RawGrid:
    """Flip ``(..., row, column)`` so that x and y grow with the indices."""
    if transform.is_turned:
        return _along_own_axes(values, transform)
    x0, dx, _, y0, _, dy, _ = transform
    rows, columns = values.shape[-2:]
    corner = (min(x0, x0 + dx * columns), min(y0, y0 + dy * rows), 0)
    if dx < 0:
        values = np.flip(values, -1)
    if dy < 0:
        values = np.flip(values, -2)
    return RawGrid(values, spacing=(abs(dx), abs(dy), None), corner=corner)


def _along_own_axes(values: np.ndarray, transform: Transform) -> RawGrid:
    """As a rotated grid has them: x along a row, and y to the left of that."""
    width = math.hypot(transform.x_per_column, transform.y_per_column)
    height = abs(transform.pixel_area) / width
    angle = math.degrees(math.atan2(transform.y_per_column, transform.x_per_column))
    note = (
        f"{transform.source.name} describes a rotated or sheared raster, whose rows point "
        f"{angle:.3g} degrees anticlockwise from east. They are taken to follow the grid's x axis. "
        "If they do not, warp the raster, as gdalwarp does."
    )
    values = np.flip(values, -2) if transform.pixel_area < 0 else values
    return RawGrid(values, spacing=(width, height, None), notes=[note])
