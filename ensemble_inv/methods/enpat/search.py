"""Rebuild one member by searching the whole ensemble at each cell and its neighbours.

Members lie along the last axis, so the search compares many of them in one instruction.
"""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core import simd
from ensemble_inv.core.bits import lowest_bit, popcount, random_below
from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.lattice import UNKNOWN

LANES = 64
WORDS = 4
"""Bit planes are searched this many words at a time."""
FIELD, HEAD = 0, 1
_U = np.uint64


class Library(NamedTuple):
    """An ensemble and its forecast. Cells are those of the grid with one more on every side."""

    values: np.ndarray
    """``(variable, cell, member)``: facies indices or ranks, and the ranks of heads."""
    planes: np.ndarray
    """``(cell, facies, word)``, a bit for each member; no facies for a continuous field."""
    present: np.ndarray
    """By word, the members that take part. The rest are padding, or failed."""
    shifts: np.ndarray
    """From a cell to itself and its neighbours."""
    active: np.ndarray


class Rules(NamedTuple):
    """Pairs are for the field and for heads."""

    canvas_offsets: np.ndarray
    library_offsets: np.ndarray
    nearness: np.ndarray
    """With the offsets: every cell within the larger radius, nearest first, and 1 / distance."""
    reach: tuple[int, int]
    """How many of those are within each pattern's radius."""
    neighbours: tuple[int, int]
    thresholds: tuple[float, float]
    head_weight: float


class Pattern(NamedTuple):
    """Room for one cell's patterns, as ``(variable, neighbour)``, and its best candidates."""

    offsets: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray
    matches: np.ndarray
    """``(shift, word)``."""

    @classmethod
    def room_for(cls, library: Library, rules: Rules) -> "Pattern":
        shape = (2, max(rules.neighbours) + 1)
        return cls(
            np.zeros(shape, np.int64),
            np.zeros(shape, np.uint8),
            np.zeros(shape, np.float32),
            np.zeros(2, np.int64),
            np.zeros((len(library.shifts), len(library.present)), _U),
        )


@inlined
def _gather(canvas: np.ndarray, variable: int, cell: int, rules: Rules, pattern: Pattern) -> None:
    """The nearest known values, from a ``(variable, cell)`` canvas."""
    v, count, wanted = _U(variable), _U(0), _U(rules.neighbours[variable])
    for rank in range(_U(rules.reach[variable])):
        pattern.offsets[v, count] = rank
        count += _U(canvas[v, _U(cell + rules.canvas_offsets[rank])] != UNKNOWN)
        if count == wanted:
            break
    pattern.sizes[v] = count
    for at in range(count):
        rank = _U(pattern.offsets[v, at])
        pattern.values[v, at] = canvas[v, _U(cell + rules.canvas_offsets[rank])]
        pattern.offsets[v, at], pattern.weights[v, at] = (
            rules.library_offsets[rank],
            rules.nearness[rank],
        )


@inlined
def _match_exactly(library: Library, pattern: Pattern, place: int) -> bool:
    """Mark the candidates whose facies all equal the pattern's. Most cells need no more."""
    planes, matches, words = library.planes, pattern.matches, len(library.present)
    facies, found = planes.shape[1], False
    for shift in range(len(library.shifts)):
        centre = place + library.shifts[shift]
        for word in range(0, words, WORDS):
            alive = simd.load(library.present, word, WORDS) & -np.int64(library.active[_U(centre)])
            for at in range(_U(pattern.sizes[FIELD])):
                plane = (centre + pattern.offsets[FIELD, at]) * facies + pattern.values[FIELD, at]
                alive = alive & simd.load(planes, plane * words + word, WORDS)
            simd.store(matches, shift * words + word, alive)
            found |= simd.lanes_at_most(alive, 0) != 2**WORDS - 1
    return found


@inlined
def _distance(library: Library, pattern: Pattern, variable: int, first: int) -> object:
    """Equations 2 and 3, from 0 to 1, for 64 members from flat index `first`."""
    values, members, size = library.values, library.values.shape[2], pattern.sizes[variable]
    if variable == FIELD and library.planes.shape[1]:
        count = zero = simd.splat(np.uint8(0), LANES)
        for at in range(_U(size)):
            theirs = simd.load(values, first + pattern.offsets[FIELD, at] * members, LANES)
            count = count + simd.if_equal(theirs, pattern.values[FIELD, at], zero, 1)
        return simd.widen(count, np.float32) * (1 / max(size, 1))
    squares, total = simd.splat(np.float32(0), LANES), 1e-30
    for at in range(_U(size)):
        theirs = simd.load(values, first + pattern.offsets[variable, at] * members, LANES)
        gaps = simd.widen(theirs, np.float32) - pattern.values[variable, at]
        squares = squares + gaps * gaps * pattern.weights[variable, at]
        total += pattern.weights[variable, at]
    return simd.square_root(squares) * (1 / ((UNKNOWN - 1) * np.sqrt(total)))


@inlined
def _match_nearest(library: Library, rules: Rules, pattern: Pattern, place: int) -> None:
    """Mark the candidates within both thresholds, or else those at the least distance."""
    matches, (_, cells, members) = pattern.matches, library.values.shape
    best, since, words = np.float32(np.inf), 0, len(library.present)
    for shift in range(len(library.shifts)):
        centre = place + library.shifts[shift]
        for word in range(words):
            matches[shift, word] = 0
            if not library.active[centre] or not library.present[word]:
                continue
            first = centre * members + word * LANES
            of_field = _distance(library, pattern, np.int64(FIELD), first)
            score = simd.if_above(of_field, rules.thresholds[FIELD], of_field, 0)
            if pattern.sizes[HEAD]:
                if not simd.lanes_at_most(score, best):
                    continue
                of_heads = _distance(library, pattern, np.int64(HEAD), cells * members + first)
                both = of_field + of_heads * rules.head_weight
                score = simd.if_above(of_field, rules.thresholds[FIELD], both, 0)
                score = simd.if_above(of_heads, rules.thresholds[HEAD], both, score)
            # Absent members are UNKNOWN everywhere.
            centres = simd.widen(simd.load(library.values, first, LANES), np.float32)
            score = simd.if_equal(centres, UNKNOWN, np.inf, score)
            lowest = simd.smallest(score)
            if lowest < best:
                best, since = lowest, shift * words + word
            matches[shift, word] = simd.lanes_at_most(score, best)
    for earlier in range(since):
        matches[earlier // words, earlier % words] = 0


@inlined
def _pick(matches: np.ndarray, state: np.ndarray) -> tuple[int, int]:
    """The shift and member of any one marked candidate."""
    total = _U(0)
    for shift in range(matches.shape[0]):
        for word in range(matches.shape[1]):
            total += popcount(matches[shift, word])
    rank = random_below(state, np.int64(total))
    for shift in range(matches.shape[0]):
        for word in range(matches.shape[1]):
            bits = matches[shift, word]
            if rank < np.int64(popcount(bits)):
                for _ in range(rank):
                    bits &= bits - _U(1)
                return shift, word * LANES + np.int64(lowest_bit(bits))
            rank -= np.int64(popcount(bits))
    return 0, 0


@kernel(allocates=False)
def rebuild(
    canvas: np.ndarray,
    path: np.ndarray,
    pilots: int,
    library: Library,
    rules: Rules,
    pattern: Pattern,
    state: np.ndarray,
) -> None:
    """Fill the canvas along `path`, whose rows are a canvas cell and its library cell.

    Each row is replaced by the member and the library cell that were copied.
    """
    is_strict = (
        library.planes.shape[1] > 0 and rules.thresholds[FIELD] * rules.neighbours[FIELD] < 1
    )
    for step in range(len(path)):
        cell, place = path[step, 0], path[step, 1]
        _gather(canvas, np.int64(FIELD), cell, rules, pattern)
        pattern.sizes[HEAD] = 0
        if step < pilots:
            _gather(canvas, np.int64(HEAD), cell, rules, pattern)
        if pattern.sizes[HEAD] or not (is_strict and _match_exactly(library, pattern, place)):
            _match_nearest(library, rules, pattern, place)
        shift, member = _pick(pattern.matches, state)
        source = place + library.shifts[shift]
        canvas[FIELD, cell] = library.values[FIELD, source, member]
        if step < pilots and canvas[HEAD, cell] == UNKNOWN:
            canvas[HEAD, cell] = library.values[HEAD, source, member]
        path[step, 0], path[step, 1] = member, source
