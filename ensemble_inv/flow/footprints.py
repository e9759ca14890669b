"""The cells that a reading or a well stands for, and the weight of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.grid import Grid, centres_around


class Footprint(NamedTuple):
    """Some cells, in parts. A part is one cell, or the cells of a screen in one column.

    A part's share is divided between its cells by conductivity times length.
    """

    cells: np.ndarray
    parts: np.ndarray
    """The part that each cell belongs to, counted from 0."""
    shares: np.ndarray
    """For each cell, its part's share. Those of the parts sum to 1."""
    lengths: np.ndarray
    """Of the screen in each cell. Only their ratios within a part affect the weights."""

    @classmethod
    def of_cell(cls, cell: int) -> "Footprint":
        return cls(np.array([cell]), np.zeros(1, int), np.ones(1), np.ones(1))

    @classmethod
    def join(cls, footprints: Sequence["Footprint"]) -> "Footprint":
        """One after another, so that all their weights can be found at once."""
        firsts = np.cumsum([0, *(len(one.cells) for one in footprints)])
        shifted = [
            one._replace(parts=one.parts + first)
            for one, first in zip(footprints, firsts, strict=False)
        ]
        return cls(*map(np.concatenate, zip(*shifted, strict=True)))

    def main_cells(self) -> np.ndarray:
        """The cells of the part with the largest share."""
        return np.asarray(self.cells[self.parts == self.parts[self.shares.argmax()]])

    def weights(self, conductivity: np.ndarray) -> np.ndarray:
        """Each cell's weight: ``share * K * length / (the sum of K * length over its part)``."""
        transmissivity = self.lengths * conductivity.ravel()[self.cells]
        of_parts = np.bincount(self.parts, transmissivity)
        return np.asarray(self.shares * (transmissivity / of_parts[self.parts]))

    @property
    def has_screens(self) -> bool:
        """Whether any part has several cells, so that weights depend on conductivity."""
        return bool((np.diff(self.parts) == 0).any())

    def slopes(self, conductivity: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The derivative of ``values @ weights`` by ln K of each cell, along the last axis.

        It is the cell's weight, times its value less the weighted mean of its part.
        """
        weights = self.weights(conductivity)
        _, starts, part_of = np.unique(self.parts, return_index=True, return_inverse=True)
        means = np.add.reduceat(values * (weights / self.shares), starts, axis=-1)
        return np.asarray(weights * (values - means[..., part_of]))


def footprint_of(
    grid: Grid, x: float, y: float, z: float, screen: Sequence[float] | None, interpolate: bool
) -> Footprint:
    """For a point in an active cell, or a screen between two elevations that meets one.

    With `interpolate`, the surrounding cell centres share it linearly along each axis. Inactive
    cells are left out, and beyond the outermost centres nothing is extrapolated.
    """
    if grid.shape[0] == 1:
        screen = None
    if screen is None and not interpolate:
        return Footprint.of_cell(grid.find(x, y, z)[0])
    parts: list[tuple[np.ndarray, np.ndarray, float]] = []
    columns = grid.columns_around(x, y) if interpolate else [(grid.find_columns(x, y)[0], 1.0)]
    for column, share in columns:
        cells = column + grid.size // grid.shape[0] * np.arange(grid.shape[0])
        if screen is not None:
            lengths = grid.screened_lengths(np.array([column]), min(screen), max(screen))[:, 0]
            if lengths.any():
                parts.append((cells[lengths > 0], lengths[lengths > 0], share))
            continue
        levels = grid.column_levels(np.array([column]))[:, 0]
        for layer, own in centres_around((levels[:-1] + levels[1:]) / 2, z):
            if grid.active.ravel()[cells[layer]]:
                parts.append((cells[[layer]], np.ones(1), share * own))
    total = sum(share for _, _, share in parts)
    return Footprint.join(
        [
            Footprint(cells, np.zeros(len(cells), int), np.full(len(cells), share / total), lengths)
            for cells, lengths, share in parts
        ]
    )
