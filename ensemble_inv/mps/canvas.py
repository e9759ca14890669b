"""The grid as kernels see it: flat, and inside a margin that no neighbourhood leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.lattice import UNKNOWN

NO_OFFSETS = np.empty(0, np.int64)


class Canvas(NamedTuple):
    values: np.ndarray
    """The simulated variable, and after it each secondary one."""
    open: np.ndarray
    """True in the cells to be drawn."""
    shape: tuple[int, int, int]
    """Of the grid without its margin."""
    strides: tuple[int, int]
    first: int
    """Where the grid's first cell is."""

    def place(self, cells: np.ndarray) -> np.ndarray:
        """From flat indices of the grid to those of the canvas."""
        z, y, x = np.unravel_index(cells, self.shape)
        return self.first + z * self.strides[0] + y * self.strides[1] + x


class Frame:
    """Makes canvases for one grid. The secondary variables are the same on all of them."""

    def __init__(
        self, shape: Sequence[int], margin: np.ndarray, secondary: Sequence[np.ndarray] = ()
    ) -> None:
        self.inside = tuple(map(slice, margin.tolist(), (margin + shape).tolist()))
        self.blank = np.full((1 + len(secondary), *(2 * margin + shape)), UNKNOWN, np.uint8)
        self.shape, self.size = self.blank.shape[1:], self.blank[0].size
        for layer, values in zip(self.blank[1:], secondary, strict=True):
            layer[self.inside] = values

    def canvas(
        self, known: np.ndarray, unknown: np.ndarray
    ) -> tuple[Canvas, np.ndarray, np.ndarray]:
        """A canvas, with views of its values and its open cells on the grid alone."""
        values, is_open = self.blank.copy(), np.zeros(self.shape, bool)
        grid, open_grid = values[0][self.inside], is_open[self.inside]
        grid[:], open_grid[:] = known, unknown
        layer, row = self.shape[1] * self.shape[2], self.shape[2]
        z, y, x = (part.start for part in self.inside)
        first = z * layer + y * row + x
        canvas = Canvas(values.ravel(), is_open.ravel(), known.shape, (layer, row), first)
        return canvas, grid, open_grid


@inlined
def grid_cell(canvas: Canvas, cell: int) -> int:
    """The inverse of `Canvas.place`."""
    (_, ny, nx), (layer, row), along = canvas.shape, canvas.strides, cell - canvas.first
    return (along // layer * ny + along % layer // row) * nx + along % row


@inlined
def first_node(box: np.ndarray, step: np.ndarray) -> tuple[int, int, int, int]:
    """The z, y and x of a level's first node in a box, and a bound on the number of them."""
    room = 1
    for axis in range(3):
        room *= (box[1, axis] - box[0, axis]) // step[axis] + 1
    z, y, x = box[0, 0], box[0, 1], box[0, 2]
    return z + -z % step[0], y + -y % step[1], x + -x % step[2], room  # each rounded up to a node


@kernel
def open_nodes(canvas: Canvas, box: np.ndarray, step: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """A level's nodes that are still to be drawn; if given offsets, only those with data there."""
    values, is_open, _, (layer, row), first = canvas
    z0, y0, x0, room = first_node(box, step)
    nodes, count = np.empty(room + 1, np.int64), 0
    for z in range(z0, box[1, 0], step[0]):
        for y in range(y0, box[1, 1], step[1]):
            line = first + z * layer + y * row
            for cell in range(line + x0, line + box[1, 2], step[2]):
                least = UNKNOWN if len(beside) else 0  # any datum is less than UNKNOWN
                for at in range(len(beside)):
                    least = min(least, values[np.uint64(cell + beside[at])])
                here = np.uint64(cell)
                nodes[np.uint64(count)] = cell  # always written, and kept by counting: no branch
                count += is_open[here] & (values[here] == UNKNOWN) & (least != UNKNOWN)
    return nodes[:count]


@kernel(allocates=False)
def count_facies(canvas: Canvas, step: np.ndarray, tally: np.ndarray) -> None:
    """How many nodes of a level have each facies."""
    values, _, (nz, ny, nx), (layer, row), first = canvas
    for facies in range(len(tally)):
        found = 0
        for z in range(0, nz, step[0]):
            for y in range(0, ny, step[1]):
                line = first + z * layer + y * row
                if step[2] == 1:  # apart, so that it is vectorised
                    for at in range(np.uint64(line), np.uint64(line + nx)):
                        found += values[at] == facies
                else:
                    for cell in range(line, line + nx, step[2]):
                        found += values[np.uint64(cell)] == facies
        tally[facies] = found
