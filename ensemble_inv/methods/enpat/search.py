"""Rebuild one member by searching the whole ensemble at each cell and its neighbours.

A candidate is a member, at the cell or at a neighbour of it (a *shift*). Its distance from a
pattern of n known values x, which lie h cells away, is by Li et al. (2013)

    (the number of facies that differ) / n                                 equation 2
    sqrt(sum w (x - candidate's)^2) / 254,  w = (1 / h) / sum(1 / h)       equation 3

The second is for heads and continuous fields, which are ranks from 0 to 254 here. Members lie along
the last axis, so the search compares many of them in one instruction.
"""

from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core import simd
from ensemble_inv.core.bits import lowest_bit, popcount, random_below
from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.lattice import UNKNOWN

LANES = 64
GROUP = 16
"""Distances in floats are found this many at a time, and only where bytes do not rule all out."""
GUESSES = 3
"""Random candidates that are tried before all are searched."""
LEVELS = 4
"""The sets of candidates that are marked: with at most 0, 1 and 2 facies that differ, and all."""
WORDS = 4
"""Bit planes are searched this many words at a time."""
FIELD, HEAD = 0, 1
_U = np.uint64  # an unsigned index spares numba its test for a negative one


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
    readings: np.ndarray
    """Rows of a library cell and the rank of the head that was read there."""
    strides: tuple[int, int]
    """Of the library's layers and rows."""


class Pattern(NamedTuple):
    """Room for one cell's patterns, as ``(variable, neighbour)``, and its best candidates."""

    offsets: np.ndarray
    values: np.ndarray
    scales: np.ndarray
    """From a difference of ranks to its weighted part of the distance."""
    sizes: np.ndarray
    lowest: np.ndarray
    spans: np.ndarray
    """With `lowest`, the range of each head outside which a candidate cannot be the best."""
    marks: np.ndarray
    """``(level, shift, word)``: a bit for each candidate in each of the `LEVELS`."""
    matches: np.ndarray
    """``(shift, word)``: a bit for each of the best candidates."""

    @classmethod
    def room_for(cls, library: Library, rules: Rules) -> "Pattern":
        shape = (2, max(rules.neighbours) + 1)
        return cls(
            offsets=np.zeros(shape, np.int64),
            values=np.zeros(shape, np.uint8),
            scales=np.zeros(shape, np.float32),
            sizes=np.zeros(2, np.int64),
            lowest=np.zeros(shape[1], np.uint8),
            spans=np.zeros(shape[1], np.uint8),
            marks=np.zeros((LEVELS, len(library.shifts), len(library.present)), _U),
            matches=np.zeros((len(library.shifts), len(library.present)), _U),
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
    for at in range(count):
        rank = _U(pattern.offsets[v, at])
        pattern.values[v, at] = canvas[v, _U(cell + rules.canvas_offsets[rank])]
        pattern.offsets[v, at] = rules.library_offsets[rank]
        pattern.scales[v, at] = rules.nearness[rank]
    pattern.sizes[v] = count


@inlined
def _add_far_readings(rules: Rules, pattern: Pattern, place: int) -> None:
    """Fill any room in the head pattern. The first pilots decide much, and must not be blind."""
    (layer, row), within = rules.strides, rules.nearness[rules.reach[HEAD] - 1]
    for reading in range(len(rules.readings)):
        size, other = pattern.sizes[HEAD], rules.readings[reading, 0]
        if size == rules.neighbours[HEAD]:
            return
        dz, dy = other // layer - place // layer, other % layer // row - place % layer // row
        nearness = 1 / np.sqrt(dz**2 + dy**2 + (other % row - place % row) ** 2)
        if nearness < within * (1 - 1e-9):
            pattern.offsets[HEAD, size], pattern.scales[HEAD, size] = other - place, nearness
            pattern.values[HEAD, size] = rules.readings[reading, 1]
            pattern.sizes[HEAD] += 1


@inlined
def _weigh(pattern: Pattern) -> None:
    """Turn each 1 / distance into the factor that equation 3 puts on a difference."""
    for variable in range(2):
        total = 0.0
        for at in range(pattern.sizes[variable]):
            total += pattern.scales[variable, at]
        for at in range(pattern.sizes[variable]):
            pattern.scales[variable, at] = np.sqrt(pattern.scales[variable, at] / total) / (
                UNKNOWN - 1
            )


@inlined
def _guess(library: Library, pattern: Pattern, place: int, state: np.ndarray) -> tuple[int, int]:
    """The shift and member of a random candidate with the pattern's facies, or -1 after a few.

    Inside a body most candidates match, and this is as fair as marking them all.
    """
    for _ in range(GUESSES):
        shift = random_below(state, len(library.shifts))
        member = random_below(state, library.values.shape[2])
        centre, word = place + library.shifts[_U(shift)], _U(member // 64)
        alive = library.present[word] if library.active[_U(centre)] else _U(0)
        for at in range(_U(pattern.sizes[FIELD])):
            alive &= library.planes[
                _U(centre + pattern.offsets[FIELD, at]), pattern.values[FIELD, at], word
            ]
        if (alive >> _U(member % 64)) & _U(1):
            return shift, member
    return -1, -1


@inlined
def _mark_near_matches(library: Library, pattern: Pattern, place: int) -> None:
    """Mark the candidates with at most 0, 1 and 2 facies that differ, and then all of them."""
    planes, marks, words = library.planes, pattern.marks, len(library.present)
    facies, size = planes.shape[1], len(library.shifts) * words
    for shift in range(len(library.shifts)):
        centre = place + library.shifts[shift]
        for word in range(0, words, WORDS):
            every = simd.load(library.present, word, WORDS) & -np.int64(library.active[_U(centre)])
            none = one = two = every
            for at in range(_U(pattern.sizes[FIELD] if facies else 0)):
                plane = (centre + pattern.offsets[FIELD, at]) * facies + pattern.values[FIELD, at]
                agree = simd.load(planes, plane * words + word, WORDS)
                none, one, two = none & agree, none | (one & agree), one | (two & agree)
            for level, marked in enumerate((none, one, two, every)):
                simd.store(marks, level * size + shift * words + word, marked)


@inlined
def _mismatches(library: Library, pattern: Pattern, first: int) -> Any:
    """Equation 2 times the pattern's size, for a group of members from flat index `first`."""
    count = zero = simd.splat(np.uint8(0), GROUP)
    for at in range(_U(pattern.sizes[FIELD])):
        place = first + pattern.offsets[FIELD, at] * library.values.shape[2]
        theirs = simd.load(library.values, place, GROUP)
        count = count + simd.if_equal(theirs, pattern.values[FIELD, at], zero, 1)
    return count


@inlined
def _squares(library: Library, pattern: Pattern, variable: int, first: int) -> Any:
    """Minus the square of equation 3's distance, for a group of members."""
    total, v = simd.splat(np.float32(0), GROUP), _U(variable)
    for at in range(_U(pattern.sizes[v])):
        place = first + pattern.offsets[v, at] * library.values.shape[2]
        theirs = simd.widen(simd.load(library.values, place, GROUP), np.float32)
        gaps = (theirs - pattern.values[v, at]) * pattern.scales[v, at]
        total = simd.less_product(total, gaps, gaps)
    return total


@inlined
def _within_reach(library: Library, pattern: Pattern, first: int) -> np.uint64:
    """The members with every head in its range. Below the range, a byte wraps around to above."""
    excess = simd.splat(np.uint8(0), LANES)
    for at in range(_U(pattern.sizes[HEAD])):
        theirs = simd.load(
            library.values, first + pattern.offsets[HEAD, at] * library.values.shape[2], LANES
        )
        excess = simd.maximum(
            excess, simd.maximum(theirs - pattern.lowest[at], pattern.spans[at]) - pattern.spans[at]
        )
    return simd.lanes_at_most(excess, 0)


@inlined
def _narrow_reach(pattern: Pattern, reach: float) -> None:
    """Set each head's range to the values that alone would not put the distance over `reach`."""
    for at in range(pattern.sizes[HEAD]):
        gap = np.int64(min(255.0, 1.001 * reach / pattern.scales[HEAD, at]))
        value = np.int64(pattern.values[HEAD, at])
        pattern.lowest[at] = max(0, value - gap)
        pattern.spans[at] = min(255, value + gap) - max(0, value - gap)


@inlined
def _match_nearest(library: Library, rules: Rules, pattern: Pattern, place: int) -> None:
    """Mark the candidates within both thresholds, or else those at the least distance."""
    matches, (_, cells, members) = pattern.matches, library.values.shape
    words, size = len(library.present), max(1, pattern.sizes[FIELD])
    zero = simd.splat(np.float32(0), GROUP)
    best, best_since = np.float32(np.inf), 0  # the marks before that word are of worse candidates
    most_mismatches = 255
    _weigh(pattern)
    _narrow_reach(pattern, 1.0)
    for shift in range(len(library.shifts)):
        centre = place + library.shifts[shift]
        for word in range(words):
            matches[shift, word], first = 0, centre * members + word * LANES
            candidates = pattern.marks[min(most_mismatches, LEVELS - 1), shift, word]
            if candidates and pattern.sizes[HEAD]:
                candidates &= _within_reach(library, pattern, cells * members + first)
            while candidates:
                start = lowest_bit(candidates) & ~_U(GROUP - 1)
                lanes, at = (candidates >> start) & _U(2**GROUP - 1), first + np.int64(start)
                candidates ^= lanes << start
                if library.planes.shape[1]:
                    of_field = simd.widen(_mismatches(library, pattern, at), np.float32) * (
                        1 / size
                    )
                else:
                    of_field = simd.square_root(
                        zero - _squares(library, pattern, np.int64(FIELD), at)
                    )
                of_heads = simd.square_root(
                    zero - _squares(library, pattern, np.int64(HEAD), cells * members + at)
                )
                both = of_field + of_heads * rules.head_weight
                score = simd.if_above(of_field, rules.thresholds[FIELD], both, 0)
                score = simd.if_above(of_heads, rules.thresholds[HEAD], both, score)
                if not lanes & simd.lanes_at_most(score, best):
                    continue
                # Absent members are UNKNOWN everywhere.
                centres = simd.widen(simd.load(library.values, at, GROUP), np.float32)
                score = simd.if_equal(centres, UNKNOWN, np.inf, score)
                lowest = simd.smallest(score)
                if lowest < best:
                    best, best_since, matches[shift, word] = lowest, shift * words + word, 0
                    allowed = max(best, rules.thresholds[FIELD])
                    most_mismatches = np.int64(min(255.0, allowed * size + 0.001))
                    _narrow_reach(pattern, max(best / rules.head_weight, rules.thresholds[HEAD]))
                matches[shift, word] |= simd.lanes_at_most(score, best) << start
    for earlier in range(best_since):
        matches[earlier // words, earlier % words] = 0


@inlined
def _pick(matches: np.ndarray, state: np.ndarray) -> tuple[int, int]:
    """The shift and member of any one marked candidate; -1 if there is none."""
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
    return -1, -1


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
    # If the threshold lets no facies differ, and no head counts, bits alone find the best.
    is_strict = library.planes.shape[1] and rules.thresholds[FIELD] * rules.neighbours[FIELD] < 1
    for step in range(len(path)):
        cell, place = path[step, 0], path[step, 1]
        _gather(canvas, np.int64(FIELD), cell, rules, pattern)
        pattern.sizes[HEAD], shift, member = 0, -1, -1
        if step < pilots:
            _gather(canvas, np.int64(HEAD), cell, rules, pattern)
            _add_far_readings(rules, pattern, place)
        counts_only = is_strict and not pattern.sizes[HEAD]
        if counts_only:
            shift, member = _guess(library, pattern, place, state)
        if member < 0:
            _mark_near_matches(library, pattern, place)
            if counts_only:
                for level in range(LEVELS - 1):
                    if member < 0:
                        shift, member = _pick(pattern.marks[level], state)
        if member < 0:
            _match_nearest(library, rules, pattern, place)
            shift, member = _pick(pattern.matches, state)
        source = place + library.shifts[shift]
        canvas[FIELD, cell] = library.values[FIELD, source, member]
        if step < pilots and canvas[HEAD, cell] == UNKNOWN:
            canvas[HEAD, cell] = library.values[HEAD, source, member]
        path[step, 0], path[step, 1] = member, source
