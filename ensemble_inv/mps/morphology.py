"""Count a field's cells, edges and ends: local things that decide how it conducts.

An *end* of a facies is a cell around which a square ring meets that facies in one short arc, or
not at all. A channel that goes on meets the ring twice. The ends of the facies between channels
are their junctions.
"""

import itertools

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.lattice import UNKNOWN

FIRST_RING = 4
"""The column of the first ring's ends, after the cells and the edges."""
RADII = (1, 2, 3, 4, 6, 8, 12)
LONGEST_ARC = 0.25
"""As a share of the ring."""
_CROSSING = 512
"""A ring's sum holds its crossings times this, plus twice its cells of the facies."""
_U = np.uint64  # an unsigned index spares numba its test for a negative one
_U16 = np.uint16  # running sums wrap around, and their differences are still right


def rings_for(shape: np.ndarray) -> np.ndarray:
    """A row for each ring that a grid has room for: its two axes, and its radius."""
    rings = [
        (first, second, radius)
        for first, second in itertools.combinations(range(3), 2)
        for radius in RADII
        if 4 * radius <= min(shape[first], shape[second])
    ]
    return np.array(rings, np.int64).reshape(-1, 3)


@kernel
def morphology(indices: np.ndarray, facies: int, rings: np.ndarray) -> np.ndarray:
    """A row for each facies: its cells, its edges along z, y and x, and its ends for each ring.

    All are divided by the number of known cells. `indices` is contiguous.
    """
    field, strides = _bordered(indices)
    counts = np.zeros((facies, FIRST_RING + len(rings)))
    sums = np.zeros((3, len(field)), _U16)
    for own in range(facies):
        cells = 0
        for at in range(_U(len(field))):
            cells += field[at] == own
        counts[own, 0] = cells
        for axis in range(3):
            if strides[axis]:
                counts[own, 1 + axis] = _sum_along(field, np.uint8(own), strides[axis], sums[axis])
        for at in range(len(rings)):
            first, second, radius = rings[at, 0], rings[at, 1], rings[at, 2]
            counts[own, FIRST_RING + at] = _ends(
                field,
                np.uint8(own),
                sums[first],
                sums[second],
                strides[first],
                strides[second],
                radius,
            )
    known = max(1.0, counts[:, 0].sum())
    for own in range(facies):
        for at in range(counts.shape[1]):
            counts[own, at] /= known
    return counts


@kernel
def _bordered(indices: np.ndarray) -> tuple[np.ndarray, tuple[int, int, int]]:
    """The field flat, with an unknown cell after each row and an unknown row after each layer.

    Also the strides along z, y and x; 0 for an axis of one cell.
    """
    nz, ny, nx = indices.shape
    row = nx + 1
    layer = (ny + 1) * row
    field = np.full(nz * layer, UNKNOWN, np.uint8)
    for z in range(nz):
        for y in range(ny):
            start = _U(z * layer + y * row)
            for x in range(_U(nx)):
                field[start + x] = indices[z, y, x]
    return field, (layer if nz > 1 else 0, row if ny > 1 else 0, 1 if nx > 1 else 0)


@inlined
def _sum_along(field: np.ndarray, own: int, stride: int, sums: np.ndarray) -> int:
    """Running sums over the links between cells, and how many of the links are edges.

    A link to an unknown cell counts as three crossings, which no end has.
    """
    edges, step = np.int32(0), _U(stride)
    for at in range(_U(len(field) - stride)):
        here, there = field[at], field[at + step]
        is_known = (here != UNKNOWN) & (there != UNKNOWN)
        crosses = (here == own) != (there == own)
        edges = np.int32(edges + (crosses & is_known))
        link = _U16(here == own) + _U16(there == own) + _U16(_CROSSING) * _U16(crosses)
        sums[at + step] = link if is_known else _U16(3 * _CROSSING)
    if stride == 1:
        total = _U16(0)
        for at in range(_U(len(field))):
            total = _U16(total + sums[at])
            sums[at] = total
    else:
        for at in range(_U(len(field) - stride)):
            sums[at + step] += sums[at]
    return int(edges)


@inlined
def _ends(
    field: np.ndarray,
    own: int,
    along: np.ndarray,
    across: np.ndarray,
    stride: int,
    other: int,
    radius: int,
) -> int:
    """The number of cells that are ends of the facies `own`, for one ring.

    A ring's sum is that of its four sides, each a difference of two running sums. A ring that
    leaves a row or a layer passes through the unknown cells after it, and so is no end.
    """
    length, width = _U(2 * radius * stride), _U(2 * radius * other)
    centre = _U(radius * (stride + other))
    longest = _U16(LONGEST_ARC * 16 * radius)  # a ring has 8 * radius cells, each counted twice
    ends = np.int32(0)
    for corner in range(_U(max(0, len(field) - 2 * radius * (stride + other)))):
        far = corner + length + width
        ring = _U16(
            _U16(along[corner + length] - along[corner])
            + _U16(along[far] - along[corner + width])
            + _U16(across[corner + width] - across[corner])
            + _U16(across[far] - across[corner + length])
        )
        is_end = (ring < _U16(3 * _CROSSING)) & (_U16(ring & _U16(_CROSSING - 1)) <= longest)
        ends = np.int32(ends + (is_end & (field[corner + centre] == own)))
    return int(ends)
