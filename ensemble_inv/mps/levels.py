"""The kernels of multiple-grid simulation: which nodes of a level to draw, and drawing them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.bits import shuffle
from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.canvas import Canvas, count_facies, first_node, grid_cell, open_nodes
from ensemble_inv.mps.catalogue import Catalogue, Scratch, count_replicates
from ensemble_inv.mps.guidance import Odds, draw_facies
from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.repair import PatternCheck, erase_foreign

RINGS_PER_STEP = 8


class Level(NamedTuple):
    """One sub-grid, and the image's patterns at its spacing."""

    step: np.ndarray
    """The cells from one node to the next, along z, y and x."""
    catalogue: Catalogue
    offsets: np.ndarray
    """On the canvas: the secondary variables, then the template."""
    enclosed: np.ndarray
    """From a node to the next finer level's nodes around it."""
    patterns: PatternCheck


class Spread(NamedTuple):
    """Nodes of a level that lie near data, and the next finer level, which can see those data."""

    nodes: np.ndarray
    drawn_by: Level


class Draw(NamedTuple):
    """One field in the making."""

    canvas: Canvas
    scratch: Scratch
    odds: Odds
    tally: np.ndarray
    """How many nodes have each facies so far."""
    state: np.ndarray
    """Of the kernels' random numbers."""
    origin: np.ndarray
    """The cell from which every level grows outward."""


@kernel
def draw_nodes(draw: Draw, level: Level, nodes: np.ndarray, repairs: int, box: np.ndarray) -> None:
    """Draw the nodes; then, up to `repairs` times, those around the box's foreign patterns."""
    for remaining in range(repairs, -1, -1):
        if draw.odds.gain:  # on the level's own sub-grid, where each node stands for as many cells
            count_facies(draw.canvas, level.step, draw.tally)
        _draw_in_order(draw, level, outward(draw, nodes, level.step))
        if remaining:
            nodes = erase_foreign(draw.canvas, box, level.step, level.patterns)
        if not len(nodes):
            break


@kernel
def outward(draw: Draw, nodes: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The nodes by their distance from the origin, in rings within which the order is random.

    Each node then carries on what is drawn beside it. On a wholly random path, parts that began
    apart must meet, and channels end where they cannot.
    """
    shuffle(draw.state, nodes)
    layer, row = np.uint32(draw.canvas.strides[0]), np.uint32(draw.canvas.strides[1])
    rings, last = np.empty(len(nodes), np.int32), 0
    for at in range(len(nodes)):
        along = np.uint32(nodes[at] - draw.canvas.first)
        z, within = np.uint32(along // layer), np.uint32(along % layer)
        dz = (np.int64(z) - draw.origin[0]) / step[0]
        dy = (np.int64(within // row) - draw.origin[1]) / step[1]
        dx = (np.int64(within % row) - draw.origin[2]) / step[2]
        rings[at] = RINGS_PER_STEP * np.sqrt(dz * dz + dy * dy + dx * dx)
        last = max(last, rings[at])
    # A counting sort, which keeps the shuffled order within each ring.
    starts, ordered = np.zeros(last + 2, np.int64), np.empty(len(nodes), np.int64)
    for at in range(len(nodes)):
        starts[rings[at] + 1] += 1
    for ring in range(last):
        starts[ring + 1] += starts[ring]
    for at in range(len(nodes)):
        ordered[starts[rings[at]]] = nodes[at]
        starts[rings[at]] += 1
    return ordered


@inlined
def _draw_in_order(draw: Draw, level: Level, nodes: np.ndarray) -> None:
    canvas, scratch, odds, tally, state, _ = draw
    values, counts = canvas.values, scratch.counts
    for index in range(len(nodes)):
        cell, place = nodes[index], 0
        facies = count_replicates(level.catalogue, values, cell, level.offsets, scratch)
        if len(odds.soft):
            place = grid_cell(canvas, cell)
            if facies >= 0 and odds.soft[place, facies] == 0:  # the data overrule the image
                for other in range(len(counts)):
                    counts[other] = 0
                facies = -1
        if facies < 0:
            facies = draw_facies(counts, tally, odds, place, np.bool_(True), state)
        values[np.uint64(cell)] = facies
        tally[np.uint64(facies)] += 1


def nodes_near_data(canvas: Canvas, box: np.ndarray, levels: list[Level]) -> Iterator[Spread]:
    """The nodes to which data are spread, from fine to coarse. Each lot follows from the last,
    so it must be drawn before the next is asked for.

    Only the coarsest level, which settles where the bodies run, gets a second ring, and never from
    the finest. On finer levels such rings grow into patches that were drawn blind to one another,
    and among many boreholes no channel can join them.
    """
    for finer, level in itertools.pairwise(levels):
        yield Spread(open_nodes(canvas, box, level.step, level.enclosed), finer)
    if len(levels) > 2:
        yield Spread(_second_ring(canvas, box, levels[-1].step, levels[-2].step), levels[-2])


@kernel
def _second_ring(
    canvas: Canvas, box: np.ndarray, step: np.ndarray, finer: np.ndarray
) -> np.ndarray:
    """The open nodes just beyond those that enclose a datum, unless the datum is a node itself.

    A thin body can pass between the enclosing nodes, which then tell the level nothing of it.
    Known cells near the box's sides are a window's rim, not data.
    """
    values, is_open, shape, (layer, row), first = canvas
    spans = np.empty((2, 3), np.int64)
    nodes, count = np.empty(first_node(box, step)[3], np.int64), 0
    for axis in range(3):
        spans[0, axis] = box[0, axis] + (step[axis] - 1) * (box[0, axis] > 0)
        spans[1, axis] = box[1, axis] - (step[axis] - 1) * (box[1, axis] < shape[axis])
    for z in range(spans[0, 0], spans[1, 0]):
        for y in range(spans[0, 1], spans[1, 1]):
            for x in range(spans[0, 2], spans[1, 2]):
                cell = np.uint64(first + z * layer + y * row + x)
                if (
                    is_open[cell]
                    or values[cell] == UNKNOWN
                    or not (z % step[0] or y % step[1] or x % step[2])
                ):
                    continue
                for nz in _nodes_near(z, step[0], finer[0], shape[0]):
                    for ny in _nodes_near(y, step[1], finer[1], shape[1]):
                        for nx in _nodes_near(x, step[2], finer[2], shape[2]):
                            node = first + nz * layer + ny * row + nx
                            if is_open[node] and values[node] == UNKNOWN:
                                values[node], nodes[count] = 0, node  # so that it is listed once
                                count += 1
    for at in range(count):
        values[nodes[at]] = UNKNOWN
    return nodes[:count]


@inlined
def _nodes_near(place: int, step: int, finer: int, size: int) -> range:
    """Along one axis, the level's nodes within three of the finer level's steps of a cell."""
    start = max(0, place - 3 * finer)
    return range(start + -start % step, min(size, place + 3 * finer + 1), step)
