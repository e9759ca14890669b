"""Where a window falls, and how large it is."""

from collections.abc import Sequence

import numpy as np

SHARES_OF_GRID = (0.04, 0.08, 0.16, 0.32, 0.56)
"""The sides of the usual windows, as shares of the grid's."""
STRIPS = ((0.5, 0.06), (2.0, 0.06), (2.0, 0.2))
"""Length and width, as shares of the grid. At 2 a strip spans the grid wherever its centre is."""
RIM = 10
"""About how many cells feathering adds to a window's side."""
SCATTER = 0.6
"""The standard deviation of a window's centre around the cell that it aims at, in sides."""
EXPLORATION = 0.3
"""The share of windows whose size is drawn evenly, whatever has paid so far."""


def strip_sizes(shape: Sequence[int]) -> list[list[int]]:
    """Windows that are long on one axis.

    A box must meet every channel that enters it, so it can only bend them. A strip can add, drop or
    move a whole channel.
    """
    sizes = []
    for axis in np.flatnonzero(np.array(shape) > 1):
        for length, width in STRIPS:
            shares = np.where(np.arange(3) == axis, length, width)
            sizes.append(np.ceil(shares * shape).astype(int).tolist())
    return sizes


class WindowChoice:
    """Sizes as ``(z, y, x)``. Unless given, they follow the grid, and their chances adapt."""

    def __init__(
        self,
        active: np.ndarray,
        sizes: Sequence[Sequence[int]] | None = None,
        weights: Sequence[float] | None = None,
    ) -> None:
        self._shape, self._cells = active.shape, np.flatnonzero(active)
        self.adapts = sizes is None
        usual = np.unique(np.ceil(np.outer(SHARES_OF_GRID, active.shape)), axis=0)
        self.sizes: list[list[int]] = np.array(sizes or usual, int).tolist()
        chances = np.array(weights or [1.0] * len(self.sizes))
        self._fixed = np.cumsum(chances / chances.sum())

    def thresholds(self, merits: np.ndarray) -> np.ndarray:
        """Cumulative chances of the sizes, given what each has lately gained in a try."""
        if not self.adapts or not merits.any():
            return self._fixed
        return np.cumsum(EXPLORATION / len(merits) + (1 - EXPLORATION) * merits / merits.sum())

    def mean_share(self) -> float:
        """About the share of a field that one window redraws, with its feathered rim."""
        return float(np.mean([self.share(size) for size in range(len(self.sizes))]))

    def share(self, size: int) -> float:
        """About the share of a field that a window of the size with this index redraws."""
        return float(
            np.minimum(np.add(self.sizes[size], RIM), self._shape).prod() / len(self._cells)
        )

    def window(self, size: int, rng: np.random.Generator, around: int = -1) -> np.ndarray:
        """A box of the size with this index, centred on any active cell, or near `around`."""
        sides = self.sizes[size]
        if around < 0:
            cell = self._cells[rng.integers(len(self._cells))]
            centre = np.array(np.unravel_index(cell, self._shape))
        else:
            shift = np.rint(rng.standard_normal(3) * sides * SCATTER).astype(int)
            moved = np.array(np.unravel_index(around, self._shape)) + shift
            centre = moved.clip(0, np.array(self._shape) - 1)
        starts = [int(middle) - side // 2 for middle, side in zip(centre, sides, strict=True)]
        box = tuple(slice(max(0, at), at + side) for at, side in zip(starts, sides, strict=True))
        window = np.zeros(self._shape, bool)
        window[box] = True
        return window
