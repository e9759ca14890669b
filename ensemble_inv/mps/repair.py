"""Find what a field has and its training image has not: foreign patterns, and specks.

Sequential simulation leaves them where parts that grew apart fail to meet. Both tests are learnt
from the image, so that an image which is itself noisy is left alone.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.canvas import Canvas, first_node
from ensemble_inv.mps.crops import middle, sample_cells
from ensemble_inv.mps.lattice import UNKNOWN, flat_offsets, nearest_offsets, values_around

MOST_CELLS_CHECKED = 2_000_000
MOST_PATTERN_NODES = 20
MOST_UNSEEN_SHARE = 0.02
SPECK_SHARE_OF_SMALLEST = 0.25
SPECK_SHARE_OF_GRID = 0.004
"""A body cut by the grid's edge can be small and real, so only a trifle may be absorbed."""
_HASH_BITS = 18
_U, _U32 = np.uint64, np.uint32  # an unsigned index spares numba its test for a negative one


class PatternCheck(NamedTuple):
    offsets: np.ndarray
    """A node and its nearest neighbours, on the canvas."""
    factors: np.ndarray
    """A pattern's hash is the sum of its facies times these."""
    seen: np.ndarray
    """A bit for the hash of each of the image's patterns."""
    erased: int
    """How many of the offsets are drawn again around a foreign pattern."""


NO_CHECK = PatternCheck(np.empty(0, np.int64), np.empty(0, _U32), np.empty(0, np.uint8), 0)


def pattern_check(
    image: np.ndarray, canvas_shape: tuple[int, ...], margin: np.ndarray
) -> PatternCheck:
    """For the largest patterns of which the image shows nearly all there are, if any.

    The share of patterns that occur once estimates the share never seen (Good and Turing).
    """
    nearest = nearest_offsets(margin, MOST_PATTERN_NODES + 1)
    offsets = np.concatenate([[[0, 0, 0]], nearest])
    cells = sample_cells(image != UNKNOWN, MOST_CELLS_CHECKED)
    # A pattern has all the offsets up to some distance, so these are its possible sizes.
    shells = 1 + np.flatnonzero(np.diff((offsets**2).sum(axis=1)))
    factors = np.random.default_rng(0).integers(2**32, size=len(offsets), dtype=_U32) | _U32(1)
    hashes, whole = np.zeros(len(cells), _U32), np.ones(len(cells), bool)
    size, image_hashes = 0, np.empty(0, _U32)
    for count, values in enumerate(values_around(image, cells, offsets), 1):
        hashes = hashes + factors[count - 1] * values
        whole = whole & (values != UNKNOWN)
        if count in shells[1:]:
            distinct, repeats = np.unique(hashes[whole], return_counts=True)
            if (repeats == 1).sum() >= MOST_UNSEEN_SHARE * whole.sum():
                break
            size, image_hashes = count, distinct
    if not size:
        return NO_CHECK
    seen = np.zeros(2**_HASH_BITS, bool)
    seen[image_hashes >> (32 - _HASH_BITS)] = True
    flat = flat_offsets(offsets[:size], canvas_shape)
    return PatternCheck(flat, factors, np.packbits(seen, bitorder="little"), int(shells[1]))


@kernel
def erase_foreign(
    canvas: Canvas, box: np.ndarray, step: np.ndarray, check: PatternCheck
) -> np.ndarray:
    """Erase the open nodes in and around each foreign pattern of a level, and return them."""
    values, is_open, _, (layer, row), first = canvas
    offsets, factors, seen, erased = check
    if not erased:
        return np.empty(0, np.int64)
    z0, y0, x0, room = first_node(box, step)
    width = _U(max(0, box[1, 2] - x0))
    hashes, unknowns = np.empty(width, _U32), np.empty(width, np.bool_)
    foreign, count = np.empty(room, np.int64), 0
    for z in range(z0, box[1, 0], step[0]):
        for y in range(y0, box[1, 1], step[1]):
            line = first + z * layer + y * row + x0
            for x in range(width):
                hashes[x], unknowns[x] = 0, False
            for at in range(len(offsets)):  # the whole row, nodes or not: vectors make it cheaper
                start, factor = _U(line + offsets[at]), factors[at]
                for x in range(width):
                    hashes[x] += factor * values[start + x]
                    unknowns[x] |= values[start + x] == UNKNOWN
            for x in range(_U(0), width, _U(step[2])):
                bit = _U(hashes[x]) >> _U(32 - _HASH_BITS)
                if not (unknowns[x] or (_U(seen[bit >> _U(3)]) >> (bit & _U(7))) & _U(1)):
                    foreign[count] = line + np.int64(x)
                    count += 1
    nodes, total = np.empty(count * erased, np.int64), 0
    for index in range(count):
        for at in range(erased):
            cell = foreign[index] + offsets[at]
            if is_open[cell] and values[cell] != UNKNOWN:
                values[cell], nodes[total] = UNKNOWN, cell
                total += 1
    return nodes[:total]


class Specks:
    """Bodies far smaller than any of their facies in the images, of which each zone has one."""

    def __init__(self, images: Sequence[np.ndarray], codes: np.ndarray) -> None:
        self._images, self._codes = [middle(image) for image in images], codes

    @cached_property
    def _smallest(self) -> np.ndarray:
        """The cells of each facies' smallest body. 0 if no middle has it, so none is a speck."""
        from scipy import ndimage

        smallest = []
        for code in self._codes:
            masks = (image == code for image in self._images)
            labels = (ndimage.label(mask)[0] for mask in masks if mask.any())
            smallest.append(min((np.bincount(own.ravel())[1:].min() for own in labels), default=0))
        return np.array(smallest)

    def absorb(self, indices: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Facies indices, with each speck of `free` cells given to the facies most around it."""
        limits = np.minimum(
            SPECK_SHARE_OF_SMALLEST * self._smallest, SPECK_SHARE_OF_GRID * free.size
        )
        if limits.max() < 1:
            return indices
        tidy = np.array(indices, order="C")
        _absorb(tidy.ravel(), free.ravel(), tidy.shape, limits.astype(np.int64))
        return tidy


@inlined
def _beside(cell: int, side: int, shape: tuple[int, int, int]) -> int:
    """The cell across one of the six faces, or -1."""
    nz, ny, nx = shape
    if side < 2:
        stride, length = 1, nx
    elif side < 4:
        stride, length = nx, ny
    else:
        stride, length = nx * ny, nz
    place = np.int64(np.uint32(cell) // np.uint32(stride) % np.uint32(length))
    if side % 2:
        return cell + stride if place + 1 < length else -1
    return cell - stride if place else -1


@kernel
def _absorb(
    indices: np.ndarray, free: np.ndarray, shape: tuple[int, int, int], limits: np.ndarray
) -> None:
    """Flood from each cell that could be a body's first, and give up once it is no speck."""
    nx, sides = shape[2], 6 if shape[0] > 1 else 4
    flood = np.zeros(len(indices), np.int32)
    body, around = np.empty(len(indices), np.int32), np.empty(len(limits), np.int64)
    for seed in range(len(indices)):
        facies = indices[seed]
        if not free[seed] or flood[seed] or not limits[facies]:
            continue
        # A body's first cell has none of its facies just before it, along y or x.
        if (seed >= nx and indices[seed - nx] == facies and seed // nx % shape[1]) or (
            indices[seed - 1] == facies and seed % nx
        ):
            continue
        for other in range(len(around)):
            around[other] = 0
        body[0], flood[seed] = seed, seed + 1  # a flood marks its cells with its seed, plus 1
        size, done, is_speck = 1, 0, True
        while is_speck and done < size:
            for side in range(sides):
                cell = _beside(body[done], side, shape)
                if cell < 0 or indices[cell] == UNKNOWN or flood[cell] == seed + 1:
                    continue
                if indices[cell] != facies:
                    around[indices[cell]] += 1
                    continue
                # A flood that came here before found this body too large, or bound to data.
                if flood[cell] or not free[cell] or size == limits[facies]:
                    is_speck = False
                flood[cell], body[size] = seed + 1, cell
                size += 1
            done += 1
        commonest = 0
        for other in range(len(around)):
            if around[other] > around[commonest]:
                commonest = other
        if is_speck and around[commonest]:
            for at in range(size):
                indices[body[at]], flood[body[at]] = commonest, 0
