"""``A = L U`` for a network's matrix, which need not be symmetric, on a plan of nested dissection.

The workspace has two halves, each laid out as the plan says. The first holds rows of U, with the
reciprocals of the pivots. The second holds columns of L, with ones on its diagonal. So the halves
only change places for the transposed matrix, and a symmetric matrix needs half the arithmetic.
No rows are exchanged: a stable flow problem has positive pivots in any order.
"""

from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core import simd
from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.flow.dissection import Plan

_U = np.uint64  # an unsigned index spares numba its check for a negative one


class Factors(NamedTuple):
    """Room for the factors of one matrix at a time."""

    plan: Plan
    sources: np.ndarray
    """``(half, entry)``: where each entry of the plan, and its mirror image, is in a matrix."""
    work: np.ndarray
    ordered: np.ndarray
    """A vector in the order of elimination."""
    front: np.ndarray
    """One front's part of it."""


def room_for(plan: Plan, nodes: int, links: int) -> Factors:
    """For a plan from `plan_network`, with so many nodes and links."""
    upper = plan.sources.astype(np.int64)
    is_link = (upper >= nodes) & (upper < nodes + 2 * links)
    mirrored = np.where(upper < nodes + links, upper + links, upper - links)
    lower = np.where(is_link, mirrored, upper)
    work = np.zeros(2 * plan.workspace + 8)
    start = -work.ctypes.data % 64 // 8  # of a 64-byte cache line
    vectors = np.zeros(len(plan.cells)), np.zeros(plan.fronts["width"].max())
    return Factors(plan, np.array([upper, lower], np.uint32), work[start:], *vectors)


@inlined
def _line(front: Any, row: int) -> tuple[int, int]:
    """Where a row of a front would have its column 0, and how far on the next row is."""
    if row < front.pivots:
        return front.panel + row * front.width, front.width
    rest = front.width - front.pivots
    return front.update + (row - front.pivots) * rest - front.pivots, rest


@inlined
def _gather(factors: Factors, front: Any, half: int, matrix: np.ndarray) -> None:
    """One half of a front: its own entries, plus what its children have left."""
    plan, work, zero = factors.plan, factors.work, simd.splat(0.0, 4)
    offset = half * plan.workspace
    for row in range(front.width):
        line = offset + _line(front, row)[0]
        for column in range(row & -4, front.width, 4):  # from the tile on the diagonal
            simd.store(work, line + column, zero)
    for entry in range(_U(front.entries), _U(front.entries_end)):
        work[_U(offset + front.panel) + plan.targets[entry]] += matrix[factors.sources[half, entry]]
    for number in range(2):
        if front.children[number] >= 0:
            child = plan.fronts[front.children[number]]
            places = plan.into[child.boundary : child.boundary + child.boundary_size]
            for row in range(len(places)):
                line = offset + _line(front, np.int64(places[row]))[0]
                left = offset + child.update + row * (child.width - child.pivots)
                for column in range(row, len(places)):
                    work[_U(line + places[_U(column)])] += work[_U(left + column)]


def _reduction(lanes: int) -> Any:
    @inlined
    def reduce(
        work: np.ndarray, at: int, gap: int, left: int, above: int, width: int, depth: int
    ) -> None:
        """Take `depth` earlier pivots out of four rows, which lie `gap` apart."""
        row0, row1 = simd.load(work, at, lanes), simd.load(work, at + gap, lanes)
        row2, row3 = simd.load(work, at + 2 * gap, lanes), simd.load(work, at + 3 * gap, lanes)
        for shift in range(0, depth * width, width):
            pivot_row, column = simd.load(work, above + shift, lanes), _U(left + shift)
            row0 = simd.less_product(row0, pivot_row, work[column])
            row1 = simd.less_product(row1, pivot_row, work[column + _U(1)])
            row2 = simd.less_product(row2, pivot_row, work[column + _U(2)])
            row3 = simd.less_product(row3, pivot_row, work[column + _U(3)])
        simd.store(work, at, row0)
        simd.store(work, at + gap, row1)
        simd.store(work, at + 2 * gap, row2)
        simd.store(work, at + 3 * gap, row3)

    return reduce


_reduce_four, _reduce_eight = _reduction(4), _reduction(8)


@inlined
def _pivot(work: np.ndarray, upper: int, lower: int, given: int, width: int, count: int) -> bool:
    """Finish four rows of U and four columns of L, `count` long, from their corners.

    The columns are `given` where the rows are, if the matrix is symmetric. False if a pivot is not
    positive.
    """
    u1, u2, u3 = upper + width, upper + 2 * width, upper + 3 * width
    g1, g2, g3 = given + width, given + 2 * width, given + 3 * width
    over0 = 1 / work[_U(upper)]
    u01, u02, u03 = work[_U(upper + 1)], work[_U(upper + 2)], work[_U(upper + 3)]
    l10, l20 = work[_U(given + 1)] * over0, work[_U(given + 2)] * over0
    l30 = work[_U(given + 3)] * over0
    over1 = 1 / (work[_U(u1 + 1)] - l10 * u01)
    u12, u13 = work[_U(u1 + 2)] - l10 * u02, work[_U(u1 + 3)] - l10 * u03
    l21, l31 = (work[_U(g1 + 2)] - l20 * u01) * over1, (work[_U(g1 + 3)] - l30 * u01) * over1
    over2 = 1 / (work[_U(u2 + 2)] - l20 * u02 - l21 * u12)
    u23 = work[_U(u2 + 3)] - l20 * u03 - l21 * u13
    l32 = (work[_U(g2 + 3)] - l30 * u02 - l31 * u12) * over2
    over3 = 1 / (work[_U(u3 + 3)] - l30 * u03 - l31 * u13 - l32 * u23)
    less = simd.less_product
    for at in range(0, count, 4):
        a = simd.load(work, given + at, 4) * over0
        b = less(simd.load(work, g1 + at, 4), a, u01) * over1
        c = less(less(simd.load(work, g2 + at, 4), a, u02), b, u12) * over2
        d = less(less(less(simd.load(work, g3 + at, 4), a, u03), b, u13), c, u23) * over3
        simd.store(work, lower + at, a)
        simd.store(work, lower + width + at, b)
        simd.store(work, lower + 2 * width + at, c)
        simd.store(work, lower + 3 * width + at, d)
        a = simd.load(work, upper + at, 4)
        b = less(simd.load(work, u1 + at, 4), a, l10)
        c = less(less(simd.load(work, u2 + at, 4), a, l20), b, l21)
        d = less(less(less(simd.load(work, u3 + at, 4), a, l30), b, l31), c, l32)
        simd.store(work, u1 + at, b)
        simd.store(work, u2 + at, c)
        simd.store(work, u3 + at, d)
    for row in range(4):
        work[_U(upper + row * (width + 1))] = (over0, over1, over2, over3)[row]
        work[_U(lower + row * (width + 1))] = 1.0
    return bool(over0 > 0 and over1 > 0 and over2 > 0 and over3 > 0)


@kernel(allocates=False)
def factor(factors: Factors, matrix: np.ndarray, is_symmetric: bool) -> bool:
    """Factor a matrix in the layout of `plan_network`. False if a pivot is not positive."""
    plan, work, apart = factors.plan, factors.work, factors.plan.workspace
    halves, is_stable = 1 if is_symmetric else 2, True
    for number in range(len(plan.fronts)):
        front = plan.fronts[number]
        width = front.width
        for half in range(halves):
            _gather(factors, front, half, matrix)
        for row in range(0, width, 4):
            (line, gap), depth = _line(front, row), min(row, front.pivots)
            for half in range(halves if depth else 0):
                own, above = half * apart + line, half * apart + front.panel
                left = (1 - half) * apart + front.panel + row
                for at in range(row, width - 7, 8):
                    _reduce_eight(work, own + at, gap, left, above + at, width, depth)
                if (width - row) % 8:
                    _reduce_four(work, own + width - 4, gap, left, above + width - 4, width, depth)
            if row < front.pivots:
                corner = line + row
                given = corner if is_symmetric else apart + corner
                is_stable &= _pivot(work, corner, apart + corner, given, width, width - row)
    return is_stable


@inlined
def _forward(factors: Factors, front: Any, offset: int) -> None:
    """One front's part of ``L y = b``, where L is the half of the workspace at `offset`."""
    work, ordered, own, rows = factors.work, factors.ordered, factors.front, factors.plan.rows
    width, less = front.width, simd.less_product
    for at in range(0, width, 4):
        is_pivot = at < front.pivots
        simd.store(
            own, at, simd.load(ordered, front.first + at, 4) if is_pivot else simd.splat(0.0, 4)
        )
    for row in range(0, front.pivots, 4):
        a = offset + front.panel + row * width + row
        b, c, d = a + width, a + 2 * width, a + 3 * width
        x0 = own[_U(row)] * work[_U(a)]
        x1 = (own[_U(row + 1)] - x0 * work[_U(a + 1)]) * work[_U(b + 1)]
        x2 = (own[_U(row + 2)] - x0 * work[_U(a + 2)] - x1 * work[_U(b + 2)]) * work[_U(c + 2)]
        x3 = own[_U(row + 3)] - x0 * work[_U(a + 3)] - x1 * work[_U(b + 3)] - x2 * work[_U(c + 3)]
        x3 *= work[_U(d + 3)]
        for at in range(4, width - row, 4):
            rest = less(simd.load(own, row + at, 4), simd.load(work, a + at, 4), x0)
            rest = less(less(rest, simd.load(work, b + at, 4), x1), simd.load(work, c + at, 4), x2)
            simd.store(own, row + at, less(rest, simd.load(work, d + at, 4), x3))
        for at in range(4):
            ordered[_U(front.first + row + at)] = (x0, x1, x2, x3)[at]
    for at in range(front.boundary_size):
        ordered[rows[_U(front.boundary + at)]] += own[_U(front.pivots + at)]


@inlined
def _total(vector: Any) -> float:
    return (
        simd.lane(vector, 0) + simd.lane(vector, 1) + (simd.lane(vector, 2) + simd.lane(vector, 3))
    )


@inlined
def _backward(factors: Factors, front: Any, offset: int) -> None:
    """One front's part of ``U x = y``, where U is the half of the workspace at `offset`."""
    work, ordered, own, rows = factors.work, factors.ordered, factors.front, factors.plan.rows
    width, less = front.width, simd.less_product
    simd.store(own, width - 4, simd.splat(0.0, 4))  # the padding
    for at in range(front.boundary_size):
        own[_U(front.pivots + at)] = ordered[rows[_U(front.boundary + at)]]
    for row in range(front.pivots - 4, -1, -4):
        a, first = offset + front.panel + row * width + row, front.first + row
        b, c, d = a + width, a + 2 * width, a + 3 * width
        s0 = s1 = s2 = s3 = simd.splat(0.0, 4)
        for at in range(width - row - 4, 0, -4):
            x = simd.load(own, row + at, 4)
            s0 = less(s0, x, simd.load(work, a + at, 4))
            s1 = less(s1, x, simd.load(work, b + at, 4))
            s2 = less(s2, x, simd.load(work, c + at, 4))
            s3 = less(s3, x, simd.load(work, d + at, 4))
        x3 = (ordered[_U(first + 3)] + _total(s3)) * work[_U(d + 3)]
        x2 = (ordered[_U(first + 2)] + _total(s2) - x3 * work[_U(c + 3)]) * work[_U(c + 2)]
        x1 = ordered[_U(first + 1)] + _total(s1) - x3 * work[_U(b + 3)] - x2 * work[_U(b + 2)]
        x1 *= work[_U(b + 1)]
        x0 = ordered[_U(first)] + _total(s0) - x3 * work[_U(a + 3)] - x2 * work[_U(a + 2)]
        x0 = (x0 - x1 * work[_U(a + 1)]) * work[_U(a)]
        for at in range(4):
            own[_U(row + at)] = ordered[_U(first + at)] = (x0, x1, x2, x3)[at]


@kernel(allocates=False)
def substitute(factors: Factors, vector: np.ndarray, is_transposed: bool) -> None:
    """Replace a right-hand side with the solution, for the factored matrix or its transpose."""
    plan, ordered = factors.plan, factors.ordered
    for place in range(len(ordered)):
        ordered[place] = vector[_U(plan.cells[place])] if plan.cells[place] >= 0 else 0.0
    lower = 0 if is_transposed else plan.workspace
    for number in range(len(plan.fronts)):
        _forward(factors, plan.fronts[number], lower)
    for number in range(len(plan.fronts) - 1, -1, -1):
        _backward(factors, plan.fronts[number], plan.workspace - lower)
    for place in range(len(ordered)):
        if plan.cells[place] >= 0:
            vector[_U(plan.cells[place])] = ordered[place]
