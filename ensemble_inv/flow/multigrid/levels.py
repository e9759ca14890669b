"""One level of the multigrid: its equations, laid out for vectors, and the kernels that use them.

Columns of cells are coloured as a chessboard, so that a column's four neighbours have the other
colour. Given their heads, each column is a tridiagonal system, and is solved exactly.

Rows of the grid are padded to an odd length. A cell's colour is then the parity of its flat index,
half of that index is its *place* among its colour, and its neighbours lie at fixed offsets from it.
An empty layer below and above spares the loops every special case.
"""

from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core import simd
from ensemble_inv.core.compilation import inlined, kernel

LANES = 4
RED, BLACK = 0, 1

# A network has these five conductances for each cell, as (kind, z, y, x).
LEAK = 0  # to storage, to boundaries, and to fixed cells above and below
RIM = 1  # to fixed cells beside it
UP, NORTH, EAST = 2, 3, 4  # to the next free cell along z, y and x

# A level's work space is (quantity, colour, place). A column's matrix is L D Lᵀ.
DIAGONAL = 0
VERTICAL = 1  # the conductance to the cell above
RATIO = 2  # that over the pivot, which is minus the entry of L
INVERSE_PIVOT = 3  # 0 where no cell is free, which keeps the head there at 0
INFLOW = 4
HEAD = 5
QUANTITIES = 6

COARSENING = 0.5
"""The factor on the sum of the horizontal conductances that a coarser level merges: its cells'
centres are twice as far apart."""
_U = np.uint64  # an unsigned index spares numba its check for a negative one


class Layout(NamedTuple):
    """Where the cells of a grid are in a level's work space."""

    shape: tuple[int, int, int]
    row: int
    """The padded length of a row of the grid."""
    layer: int
    """The places of one colour in one layer."""

    @classmethod
    def of(cls, shape: tuple[int, int, int]) -> "Layout":
        row = shape[2] if shape[2] % 2 else shape[2] + 1
        places = (shape[1] * row + 1) // 2
        return cls(shape, row, places + -places % LANES)  # rounded up to whole vectors

    @property
    def places(self) -> int:
        """Of one colour."""
        return (self.shape[0] + 2) * self.layer

    def coarser(self) -> "Layout":
        """With two by two columns merged."""
        nz, ny, nx = self.shape
        return Layout.of((nz, (ny + 1) // 2, (nx + 1) // 2))

    def positions(self) -> np.ndarray:
        """``colour * places + place`` of each cell of the lowest layer, as ``(y, x)``."""
        y, x = np.indices(self.shape[1:])
        place, colour = np.divmod(y * self.row + x, 2)
        return np.asarray(colour * self.places + self.layer + place)

    def parents(self) -> np.ndarray:
        """For each black place of the lowest layer, the position of its cell in the coarser level.

        Padding has position 0, which is padding there too.
        """
        y, x = np.indices(self.shape[1:])
        places = self.positions() - self.places - self.layer
        parents, is_black = np.zeros(self.layer, np.uint32), places >= 0
        parents[places[is_black]] = self.coarser().positions()[y // 2, x // 2][is_black]
        return parents


@kernel(allocates=False)
def fill_network(
    coefficients: np.ndarray, free: np.ndarray, ny: int, nx: int, flat: np.ndarray
) -> float:
    """Fill a network, as ``(kind, cell)``, from `System.coefficients`.

    Returns the contrast: the largest horizontal conductance over the smallest.
    """
    size, smallest, largest = len(free), np.inf, 0.0
    for cell in range(size):
        flat[LEAK, cell], flat[RIM, cell] = coefficients[cell] if free[cell] else 0.0, 0.0
    for axis, stride in enumerate((ny * nx, nx, 1)):
        links, joined = coefficients[(1 + axis) * size :], flat[UP + axis]
        for cell in range(_U(size - stride)):
            other = cell + _U(stride)
            joined[cell] = -links[cell] if free[cell] and free[other] else 0.0
            if axis and joined[cell] > 0:
                smallest, largest = min(smallest, joined[cell]), max(largest, joined[cell])
            elif axis and free[cell] != free[other]:
                inner = cell if free[cell] else other
                flat[RIM, inner] -= links[cell]
                flat[LEAK, inner] += links[cell]
        for cell in range(_U(size - stride)):
            flat[LEAK, cell] -= joined[cell]
        for cell in range(_U(size - stride)):
            flat[LEAK, cell + _U(stride)] -= joined[cell]
    return largest / smallest


@kernel(allocates=False)
def coarsen(network: np.ndarray, coarse: np.ndarray) -> None:
    """Merge two by two columns."""
    kinds, nz, ny, nx = network.shape
    for kind in range(kinds):
        weight = 1.0 if kind in (LEAK, UP) else COARSENING
        for z in range(nz):
            for y in range(ny):
                fine, merged = network[kind, z, y], coarse[kind, z, y // 2]
                if y % 2 == 0:
                    for x in range(len(merged)):
                        merged[x] = 0.0
                    if kind == NORTH:  # these faces lie inside the merged cells
                        continue
                # Likewise, only the east faces of odd columns lie between merged cells.
                for x in range(_U(kind == EAST), _U(nx), _U(2 if kind == EAST else 1)):
                    merged[x >> _U(1)] += weight * fine[x]


@inlined
def _offsets(row: int) -> tuple[int, int, int, int]:
    """From a red cell's place to those of its neighbours: east, west, north and south."""
    return 0, -1, (row - 1) // 2, -(row + 1) // 2


@kernel(allocates=False)
def factor_columns(network: np.ndarray, work: np.ndarray, links: np.ndarray, row: int) -> None:
    """Lay a network out in `work` and `links`, and factor each column from the bottom up:

        pivot_z = diagonal_z - vertical_(z-1) * ratio_(z-1),    ratio_z = vertical_z / pivot_z

    `links` is ``(neighbour, place)``, for the red cells.
    """
    _, nz, ny, nx = network.shape
    layer, offsets = links.shape[1] // (nz + 2), _offsets(row)
    for z in range(nz):
        for y in range(ny):
            for x in range(_U(nx)):
                index = _U(2 * layer * (1 + z) + y * row) + x
                parity, place = index & _U(1), index >> _U(1)
                work[DIAGONAL, parity, place] = network[LEAK, z, y, x] + network[RIM, z, y, x]
                work[VERTICAL, parity, place] = network[UP, z, y, x]
                # A black cell's east and north faces are a red cell's west and south ones.
                links[parity, place + parity] = network[EAST, z, y, x]
                links[_U(2) + parity, place - parity * _U(offsets[3])] = network[NORTH, z, y, x]
    for colour in range(2):
        diagonal, vertical = work[DIAGONAL, colour], work[VERTICAL, colour]
        ratio, inverse = work[RATIO, colour], work[INVERSE_PIVOT, colour]
        for side in range(4):
            own = links[side, layer - colour * offsets[side] :]
            for at in range(_U(nz * layer)):
                diagonal[_U(layer) + at] += own[at]
        for at in range(_U(layer), _U((nz + 1) * layer)):
            below = at - _U(layer)
            diagonal[at] += vertical[at] + vertical[below]
            pivot = diagonal[at] - vertical[below] * ratio[below]
            inverse[at] = 1 / pivot if diagonal[at] != 0 else 0.0
            ratio[at] = vertical[at] * inverse[at]


@inlined
def _at(array: np.ndarray, place: int) -> Any:
    return simd.load(array, place, LANES)


@inlined
def _from_beside(heads: np.ndarray, links: np.ndarray, row: int, colour: int, place: int) -> Any:
    """The sum of conductance times head over the four neighbours, whose `heads` these are."""
    total, offsets = simd.splat(0.0, LANES), _offsets(row)
    for side in range(4):
        beside = place + (1 - 2 * colour) * offsets[side]
        red = beside if colour == BLACK else place
        total = total + _at(links, side * links.shape[1] + red) * _at(heads, beside)
    return total


@kernel(allocates=False)
def relax(
    work: np.ndarray, links: np.ndarray, row: int, layer: int, colour: int, is_alone: bool
) -> None:
    """Solve the columns of one colour, given the other's heads, or taking them as 0 if alone.

    upwards:      y_z = inflow_z + inflow from beside + ratio_(z-1) * y_(z-1)
    downwards:    h_z = y_z / pivot_z + ratio_z * h_(z+1)
    """
    heads, others, inflows = work[HEAD, colour], work[HEAD, 1 - colour], work[INFLOW, colour]
    ratio, inverse = work[RATIO, colour], work[INVERSE_PIVOT, colour]
    for place in range(layer, len(heads) - layer, LANES):
        total = _at(inflows, place) + _at(ratio, place - layer) * _at(heads, place - layer)
        if not is_alone:
            total = total + _from_beside(others, links, row, colour, place)
        simd.store(heads, place, total)
    for place in range(len(heads) - layer - LANES, layer - 1, -LANES):
        from_above = _at(ratio, place) * _at(heads, place + layer)
        simd.store(heads, place, _at(heads, place) * _at(inverse, place) + from_above)


@kernel(allocates=False)
def restrict(
    work: np.ndarray, links: np.ndarray, row: int, parents: np.ndarray, coarse: np.ndarray
) -> None:
    """Sum the black cells' residuals into the `coarse` inflows, which are flat.

    Black was solved with red at 0, and then red. So the residual is what flows in from red.
    """
    layer, red = len(parents), work[HEAD, RED]
    layers = len(red) // layer
    for position in range(len(coarse)):
        coarse[position] = 0.0
    for z in range(layers - 2):
        merged = coarse[z * (len(coarse) // (2 * layers)) :]
        for at in range(0, layer, LANES):
            residuals = _from_beside(red, links, row, BLACK, (1 + z) * layer + at)
            for lane in range(LANES):
                merged[parents[_U(at + lane)]] += simd.lane(residuals, lane)


@kernel(allocates=False)
def prolong(work: np.ndarray, parents: np.ndarray, coarse: np.ndarray) -> None:
    """Add the flat `coarse` heads to the black ones."""
    layer = len(parents)
    layers = work.shape[2] // layer
    for z in range(layers - 2):
        merged = coarse[z * (len(coarse) // (2 * layers)) :]
        black = work[HEAD, BLACK, (1 + z) * layer :]
        for at in range(layer):
            black[at] += merged[parents[at]]


@kernel(allocates=False)
def outflows(work: np.ndarray, links: np.ndarray, row: int, layer: int, into: np.ndarray) -> None:
    """The red rows of the matrix, times the heads."""
    heads, black = work[HEAD, RED], work[HEAD, BLACK]
    diagonal, vertical = work[DIAGONAL, RED], work[VERTICAL, RED]
    for place in range(layer, len(heads) - layer, LANES):
        total = _at(diagonal, place) * _at(heads, place)
        total = total - _at(vertical, place) * _at(heads, place + layer)
        total = total - _at(vertical, place - layer) * _at(heads, place - layer)
        simd.store(into, place, total - _from_beside(black, links, row, RED, place))
