"""Direct sampling's search of the training image, a *block* of 64 candidates at a time.

For each variable, with the neighbours' weights w and their differences d from a candidate's,

    categorical   sum(w where d != 0) / sum(w)
    manhattan     sum(w |d|) / sum(w) / TOP
    euclidean     sqrt(sum(w d^2) / sum(w)) / TOP

A candidate's score is the sum over the variables of that distance over its threshold. It *passes*
if each is within its threshold.
"""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core import simd
from ensemble_inv.core.bits import lowest_bit, popcount, random_below, shuffle
from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.canvas import Canvas, grid_cell
from ensemble_inv.mps.guidance import Odds, draw_facies, requested_facies
from ensemble_inv.mps.lattice import UNKNOWN

LANES = 64
CATEGORICAL, MANHATTAN, EUCLIDEAN = range(3)
TOP = UNKNOWN - 1
"""Continuous values are compared as whole numbers from 0 to this."""
LEAST_BLOCKS = 8
"""A block is a piece of one row. From one alone, rare patterns would be drawn too often."""
SECONDARY_NEIGHBOURS = 8
PASSED = 2.0**-20
"""Scores within every threshold are scaled by this, which puts them, and only them, below 1."""
_U = np.uint64  # an unsigned index spares numba its test for a negative one
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)


class Scopes(NamedTuple):
    """Where in the image each cell looks. A zone's whole image has the zone's own number."""

    of_cell: np.ndarray
    """By flat cell of the grid, its scope; empty if all have scope 0."""
    zones: np.ndarray
    """By scope, its zone."""
    boxes: np.ndarray
    """By scope, rows of first and last ``(z, y, x)`` in its zone's image."""
    most_blocks: np.ndarray
    """By scope, how many are scanned for one cell."""
    first_blocks: np.ndarray
    """By zone; and at the end, the number of blocks."""
    shares: np.ndarray
    """By zone, the proportions of its facies."""
    is_neighbour: np.ndarray
    """By zone and value, whether such a cell is a neighbour. A facies from across a border that
    the zone's image lacks would match nothing, and only crowd out those that do."""


class Search(NamedTuple):
    """The image and the rules, fixed for one grid."""

    image: np.ndarray
    """Flat, with a margin of `UNKNOWN`; one variable after another."""
    blocks: np.ndarray
    """Where each run of candidates starts: zone after zone, and shuffled within each."""
    corners: np.ndarray
    """By block, the ``(z, y, x)`` of its first candidate in its zone's image."""
    scopes: Scopes
    canvas_offsets: np.ndarray
    image_offsets: np.ndarray
    nearness: np.ndarray
    """With the offsets, every cell within the radius, nearest first, and its weight."""
    distances: np.ndarray
    """By variable: `CATEGORICAL`, `MANHATTAN` or `EUCLIDEAN`."""
    thresholds: np.ndarray
    facies: int
    """0 for a continuous image."""
    nearby: int
    """A cell with no known one among this many offsets is far from all."""


class Event(NamedTuple):
    """Room for one cell's data event, ``(variable, neighbour)``, and for its best candidates."""

    offsets: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray
    """By variable, how many neighbours it has."""
    scales: np.ndarray
    """By variable, from a weighted sum to a distance in units of its threshold."""
    found: np.ndarray
    """Indices into the offsets: a row of the nearest known cells, and one of a variable's own."""
    best_blocks: np.ndarray
    best_lanes: np.ndarray
    """With `best_blocks`, a bit for each candidate that ties for the best score."""
    counts: np.ndarray
    """By facies, how many of those have it."""

    @classmethod
    def room_for(cls, search: Search, neighbours: int) -> "Event":
        shape = (len(search.distances), neighbours + 1)
        return cls(
            offsets=np.zeros(shape, np.int64),
            values=np.zeros(shape, np.uint8),
            weights=np.zeros(shape, np.uint8),
            sizes=np.zeros(shape[0], np.int64),
            scales=np.zeros(shape[0], np.float32),
            found=np.zeros((2, shape[1]), np.int64),
            best_blocks=np.zeros(len(search.blocks), np.int64),
            best_lanes=np.zeros(len(search.blocks), _U),
            counts=np.zeros(search.facies),
        )


@kernel(allocates=False)
def gather_event(canvas: Canvas, cell: int, search: Search, event: Event, zone: int = 0) -> None:
    """The nearest known cells. Whole weights of sum 255 at most let sums stay in narrow lanes."""
    values, offsets, found = canvas.values, search.canvas_offsets, event.found
    variables, is_neighbour = len(search.distances), search.scopes.is_neighbour
    count, wanted = _U(0), _U(found.shape[1] - 1)
    for rank in range(_U(1), _U(len(offsets))):
        found[0, count + _U(1)] = rank
        count += _U(is_neighbour[_U(zone), values[_U(cell + offsets[rank])]])
        if count == wanted:
            break
    for variable in range(variables):
        layer, size, total = variable * len(canvas.open), 0, 0.0
        last = min(np.int64(count), SECONDARY_NEIGHBOURS) if variable else np.int64(count)
        for at in range(last + 1):  # the first is the cell itself
            rank = found[0, at]
            value = values[layer + cell + offsets[rank]]
            if value != UNKNOWN:
                event.values[variable, size], found[1, size] = value, rank
                total += search.nearness[rank]
                size += 1
        start = variable * (len(search.image) // variables)
        whole, share = 0, (255 - size) / total
        for at in range(size):
            weight = 1 + np.int64(search.nearness[found[1, at]] * share)
            event.offsets[variable, at] = start + search.image_offsets[found[1, at]]
            event.weights[variable, at] = weight
            whole += weight
        kind, whole = search.distances[variable], max(whole, 1)
        if kind == CATEGORICAL:
            span = float(whole)
        elif kind == MANHATTAN:
            span = float(TOP * whole)
        else:
            span = TOP * whole**0.5
        event.sizes[variable] = size
        event.scales[variable] = 1 / (span * search.thresholds[variable])


@inlined
def _mismatches(search: Search, event: Event, variable: int, block: int, bound: int) -> object:
    """Weighted counts of differing cells, given up once every lane is above `bound`."""
    total = zero = simd.splat(np.uint8(0), LANES)
    size, v = _U(event.sizes[variable]), _U(variable)
    for start in range(_U(0), size, _U(8)):
        for at in range(_U(start), min(_U(start) + _U(8), size)):
            cells = simd.load(search.image, block + event.offsets[v, _U(at)], LANES)
            total = total + simd.if_equal(
                cells, event.values[v, _U(at)], zero, event.weights[v, _U(at)]
            )
        if not simd.lanes_at_most(total, bound):
            break
    return total


@inlined
def _gaps(search: Search, event: Event, variable: int, block: int, at: int) -> object:
    """Each candidate's absolute difference from one neighbour; `TOP` where the image has none."""
    cells = simd.load(search.image, block + event.offsets[variable, at], LANES)
    value = event.values[variable, at]
    return simd.if_equal(
        cells, UNKNOWN, TOP, simd.maximum(cells, value) - simd.minimum(cells, value)
    )


@inlined
def _distance(search: Search, event: Event, variable: int, block: int) -> object:
    """Each candidate's distance on one variable, in units of its threshold."""
    kind, weights = search.distances[variable], event.weights
    if kind == CATEGORICAL:
        sums = simd.widen(_mismatches(search, event, variable, block, 255), np.float32)
    elif kind == MANHATTAN:
        narrow = simd.splat(np.uint16(0), LANES)
        for at in range(event.sizes[variable]):
            gaps = simd.widen(_gaps(search, event, variable, block, at), np.uint16)
            narrow = narrow + gaps * weights[variable, at]
        sums = simd.widen(narrow, np.float32)
    else:
        wide = simd.splat(np.uint32(0), LANES)
        for at in range(event.sizes[variable]):
            short = simd.widen(_gaps(search, event, variable, block, at), np.uint16)
            wide = wide + simd.widen(short * short, np.uint32) * weights[variable, at]
        sums = simd.square_root(simd.widen(wide, np.float32))
    return sums * event.scales[variable]


@inlined
def _meets(corners: np.ndarray, number: int, boxes: np.ndarray, scope: int) -> bool:
    """Whether a block has a candidate in a scope's box."""
    return (
        boxes[scope, 0, 0] <= corners[number, 0] <= boxes[scope, 1, 0]
        and boxes[scope, 0, 1] <= corners[number, 1] <= boxes[scope, 1, 1]
        and boxes[scope, 0, 2] - LANES < corners[number, 2] <= boxes[scope, 1, 2]
    )


@kernel(allocates=False)
def scan(search: Search, event: Event, first: int, scope: int = 0) -> int:
    """Scan a scope's blocks, from its zone's `first`, until a candidate passes; keep the best seen.

    Returns how many of ``event.best_blocks`` and ``event.best_lanes`` hold them.
    """
    _, zones, boxes, most_blocks, first_blocks, _, _ = search.scopes
    low, high = first_blocks[zones[scope]], first_blocks[zones[scope] + 1]
    is_band, corners = scope != zones[scope], search.corners
    best, kept, bound, scanned = np.float32(np.inf), 0, 255, 0
    for unwrapped in range(low + first, high + first):
        if (best < 1 and scanned >= LEAST_BLOCKS) or (kept and scanned >= most_blocks[scope]):
            break
        number = _U(unwrapped - (high - low) if unwrapped >= high else unwrapped)
        if is_band and not _meets(corners, number, boxes, scope):
            continue
        block = search.blocks[number]
        scanned += 1
        score, start = simd.splat(np.float32(0), LANES), 0
        if search.facies:  # most blocks end here, after the nearest few neighbours
            mismatches = _mismatches(search, event, 0, block, bound)
            if not simd.lanes_at_most(mismatches, bound):
                continue
            score, start = simd.widen(mismatches, np.float32) * event.scales[0], 1
        worst = score
        for variable in range(start, len(search.distances)):
            distance = _distance(search, event, variable, block)
            score, worst = score + distance, simd.maximum(worst, distance)
        score = simd.if_above(worst, 1, score, score * PASSED)
        centres = simd.widen(simd.load(search.image, block, LANES), np.float32)
        score = simd.if_equal(centres, UNKNOWN, np.inf, score)
        if is_band:
            x = simd.load(_LANE_NUMBERS, 0, LANES) + corners[number, 2]
            score = simd.if_above(x, boxes[scope, 1, 2], np.inf, score)
            score = simd.if_above(x, boxes[scope, 0, 2] - 1, score, np.inf)
        lowest = simd.smallest(score)
        if lowest < best:
            best, kept = lowest, 0
            unscaled = best / PASSED if best < 1 else max(best, 1.0)
            bound = np.int64(min(255.0, unscaled / event.scales[0] + 0.01))
        if lowest == best and best < np.inf:
            event.best_blocks[kept], event.best_lanes[kept] = block, simd.lanes_at_most(score, best)
            kept += 1
    return kept


@inlined
def _lanes_of(search: Search, block: int, facies: int) -> np.uint64:
    """A bit for each candidate of a facies. Unsigned bytes are at most 0 only if they are 0."""
    return simd.lanes_at_most(simd.load(search.image, block, LANES) - facies, 0)


@inlined
def _pick(event: Event, kept: int, state: np.ndarray) -> int:
    """Any one of the kept candidates, or -1 if none is left."""
    total = 0
    for at in range(kept):
        total += np.int64(popcount(event.best_lanes[at]))
    rank = random_below(state, total)
    for at in range(kept):
        lanes = event.best_lanes[at]
        if rank < np.int64(popcount(lanes)):
            for _ in range(rank):
                lanes &= lanes - _U(1)
            return event.best_blocks[at] + np.int64(lowest_bit(lanes))
        rank -= np.int64(popcount(lanes))
    return -1


@kernel(allocates=False)
def sample_cells(
    canvas: Canvas,
    cells: np.ndarray,
    search: Search,
    event: Event,
    odds: Odds,
    tally: np.ndarray,
    sources: np.ndarray,
    state: np.ndarray,
) -> None:
    """Draw the cells in random order. `sources`, unless empty, gets their places in the image.

    With zones, ``odds.shares`` is overwritten.
    """
    values, counts, variables = canvas.values, event.counts, len(search.distances)
    scope_of, zones, _, _, first_blocks, shares, _ = search.scopes
    shuffle(state, cells)
    for index in range(len(cells)):
        cell = cells[index]
        place = grid_cell(canvas, cell) if len(odds.soft) or len(sources) or len(scope_of) else 0
        scope = np.int64(scope_of[place]) if len(scope_of) else 0
        zone = np.int64(zones[scope])
        if len(odds.soft) and len(shares) > 1:
            for facies in range(search.facies):
                odds.shares[facies] = shares[zone, facies]
        gather_event(canvas, cell, search, event, zone)
        # Far from known cells one match decides much, and ties are too few for soft data to act on.
        is_requested = len(odds.soft) > 0 and (
            not event.sizes[0] or event.found[0, 1] > search.nearby
        )
        if is_requested:
            values[cell] = requested_facies(odds, place, counts, state)
            gather_event(canvas, cell, search, event, zone)
        first = random_below(state, first_blocks[zone + 1] - first_blocks[zone])
        kept = scan(search, event, first, scope)
        if not kept:  # the image is missing all through this band of the trend
            kept = scan(search, event, first, zone)
        if search.facies:
            for facies in range(search.facies):
                counts[facies] = 0
                for at in range(kept):
                    lanes = event.best_lanes[at] & _lanes_of(search, event.best_blocks[at], facies)
                    counts[facies] += np.int64(popcount(lanes))
            facies = draw_facies(counts, tally, odds, place, not is_requested, state)
            values[cell] = facies
            tally[facies] += 1
            if not len(sources):
                continue
            for at in range(kept):
                event.best_lanes[at] &= _lanes_of(search, event.best_blocks[at], facies)
        source = sources[place] = _pick(event, kept, state)
        if source < 0:
            continue
        for variable in range(variables):
            at = variable * len(canvas.open) + cell
            if values[at] == UNKNOWN:
                values[at] = search.image[variable * (len(search.image) // variables) + source]
