"""Factor and solve on a plan: ``A = UᵀU``, with each front's rows of U in a dense panel.

A panel's diagonal holds the reciprocals of U's. Only the upper triangles are meaningful.
"""

import threading
from typing import Any

import numpy as np

from ensemble_inv.core import simd
from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.flow.dissection import Plan, make_plan

DEPTH = 64
"""Pivots applied in one pass over a front, so that their rows stay in the cache."""
SIDES = 4
"""Right-hand sides that are solved at once, each in one lane of a vector."""
_U = np.uint64  # an unsigned index spares numba its check for a negative one


class DirectSolver:
    """Solves one grid's equations. Only the fronts above a changed entry are factored anew."""

    def __init__(self, free: np.ndarray) -> None:
        self._plan = make_plan(free)
        self._everything = np.ones(len(self._plan.fronts), bool)
        self._own = threading.local()

    def only(self, cells: np.ndarray) -> np.ndarray:
        """What to pass to `substitute` if the heads of these cells are all that is needed."""
        fronts = self._plan.fronts
        wanted = np.zeros(len(fronts), bool)
        places = np.flatnonzero(np.isin(self._plan.cells, cells))
        reached = np.searchsorted(fronts["first"] + fronts["pivots"], places, "right")
        while len(reached):  # the cells' own fronts, and all their ancestors
            wanted[reached] = True
            parents = np.unique(fronts["parent"][reached])
            reached = parents[parents >= 0]
        return wanted

    def factor(self, coefficients: np.ndarray) -> None:
        """Factor the matrix that this thread's next substitutions use."""
        plan, own = self._plan, self._own
        if not hasattr(own, "work"):
            own.work = _aligned_zeros(plan.workspace)
            own.factored = np.full(len(plan.sources), np.nan)
            own.stale = self._everything.copy()
            own.vector = _aligned_zeros(SIDES * len(plan.cells))
            own.front = _aligned_zeros(SIDES * plan.fronts["width"].max())
        _factor(plan, coefficients, own.factored, own.stale, own.work)

    def substitute(self, heads: np.ndarray, only: np.ndarray | None = None) -> None:
        """In each row of `heads`, replace the free cells' right-hand side with the solution."""
        plan, own = self._plan, self._own
        wanted = self._everything if only is None else only
        if len(heads) == 1:
            _substitute(plan, own.work, heads[0], wanted, own.vector, own.front)
            return
        for first in range(0, len(heads), SIDES):
            rows = heads[first : first + SIDES]
            _substitute_several(plan, own.work, rows, wanted, own.vector, own.front)


def _aligned_zeros(count: int) -> np.ndarray:
    """At least `count` zeros, the first at the start of a 64-byte cache line."""
    room = np.zeros(count + 8)
    return room[-room.ctypes.data % 64 // 8 :]


def _tile_of(lanes: int) -> Any:
    """The update of a tile of 4 rows and `lanes` columns, compiled for that width."""

    @inlined
    def tile(
        work: np.ndarray, at: int, stride: int, left: int, above: int, width: int, depth: int
    ) -> Any:
        """``A[i, j] - sum(U[k, i] U[k, j])`` over `depth` pivots k, for the four rows at `at`.

        The first pivot's U[k, i] start at `left`, and its U[k, j] at `above`.
        """
        a, b = simd.load(work, at, lanes), simd.load(work, at + stride, lanes)
        c, d = simd.load(work, at + 2 * stride, lanes), simd.load(work, at + 3 * stride, lanes)
        for _ in range(depth):
            row = simd.load(work, above, lanes)
            a = simd.less_product(a, row, work[_U(left)])
            b = simd.less_product(b, row, work[_U(left + 1)])
            c = simd.less_product(c, row, work[_U(left + 2)])
            d = simd.less_product(d, row, work[_U(left + 3)])
            left, above = left + width, above + width
        return a, b, c, d

    return tile


_narrow_tile, _wide_tile = _tile_of(4), _tile_of(8)


@inlined
def _put(work: np.ndarray, at: int, stride: int, rows: Any) -> None:
    simd.store(work, at, rows[0])
    simd.store(work, at + stride, rows[1])
    simd.store(work, at + 2 * stride, rows[2])
    simd.store(work, at + 3 * stride, rows[3])


@inlined
def _factor_corner(work: np.ndarray, at: int, width: int, rows: Any) -> Any:
    """Cholesky of a 4 x 4 tile. Roots are kept off the chain of dependent steps, which is slow."""
    a, b, c, d = rows
    over_a = 1 / simd.lane(a, 0)
    b = simd.less_product(b, a, simd.lane(a, 1) * over_a)
    c = simd.less_product(c, a, simd.lane(a, 2) * over_a)
    d = simd.less_product(d, a, simd.lane(a, 3) * over_a)
    over_b = 1 / simd.lane(b, 1)
    c = simd.less_product(c, b, simd.lane(b, 2) * over_b)
    d = simd.less_product(d, b, simd.lane(b, 3) * over_b)
    over_c = 1 / simd.lane(c, 2)
    d = simd.less_product(d, c, simd.lane(c, 3) * over_c)
    scales = np.sqrt(over_a), np.sqrt(over_b), np.sqrt(over_c), np.sqrt(1 / simd.lane(d, 3))
    _put(work, at, width, (a * scales[0], b * scales[1], c * scales[2], d * scales[3]))
    for row in range(4):
        work[_U(at + row * (width + 1))] = scales[row]
    return _corner(work, at, width)


@inlined
def _corner(work: np.ndarray, at: int, width: int) -> Any:
    """The ten numbers of a factored 4 x 4 tile, row by row."""
    a, b, c, d = at, at + width + 1, at + 2 * width + 2, at + 3 * width + 3
    first = work[_U(a)], work[_U(a + 1)], work[_U(a + 2)], work[_U(a + 3)]
    return (
        first,
        (work[_U(b)], work[_U(b + 1)], work[_U(b + 2)]),
        (work[_U(c)], work[_U(c + 1)]),
        work[_U(d)],
    )


@inlined
def _eliminate(corner: Any, rows: Any) -> Any:
    """Solve four rows, or four numbers, against the corner's transpose."""
    first, second, third, last = corner
    a = rows[0] * first[0]
    b = (rows[1] - a * first[1]) * second[0]
    c = (rows[2] - a * first[2] - b * second[1]) * third[0]
    return a, b, c, (rows[3] - a * first[3] - b * second[2] - c * third[1]) * last


@inlined
def _factor_front(work: np.ndarray, pivots: int, width: int, panel: int, update: int) -> None:
    """Blocked Cholesky of an assembled front, with p for its pivots and b for its boundary.

        panel:   U_ppᵀ U_pp = A_pp,    U_pb = U_pp⁻ᵀ A_pb
        update:  A_bb - U_pbᵀ U_pb

    `line` is where a row would have its column 0, in the panel or in the update.
    """
    rest = width - pivots
    for top in range(0, pivots, DEPTH):
        bottom, above = min(top + DEPTH, pivots), panel + top * width
        for row in range(top, bottom, 4):
            line, left, depth = panel + row * width, above + row, row - top
            rows = _narrow_tile(work, line + row, width, left, left, width, depth)
            corner = _factor_corner(work, line + row, width, rows)
            for column in range(row + 4, width - 7, 8):
                wide = _wide_tile(work, line + column, width, left, above + column, width, depth)
                _put(work, line + column, width, _eliminate(corner, wide))
            if (width - row) % 8 == 0:
                column = width - 4
                rows = _narrow_tile(work, line + column, width, left, above + column, width, depth)
                _put(work, line + column, width, _eliminate(corner, rows))
        for row in range(bottom, width, 4):
            stride = width if row < pivots else rest
            line = panel + row * width if row < pivots else update + (row - pivots) * rest - pivots
            left, depth = above + row, bottom - top
            for column in range(row, width - 7, 8):
                wide = _wide_tile(work, line + column, stride, left, above + column, width, depth)
                _put(work, line + column, stride, wide)
            if (width - row) % 8:
                column = width - 4
                rows = _narrow_tile(work, line + column, stride, left, above + column, width, depth)
                _put(work, line + column, stride, rows)


@inlined
def _assemble(plan: Plan, number: int, entries: np.ndarray, work: np.ndarray) -> None:
    """A front's own matrix entries, plus its children's updates."""
    front, into, zero = plan.fronts[number], plan.into, simd.splat(0.0, 4)
    pivots, width, panel, update = front.pivots, front.width, front.panel, front.update
    rest = width - pivots
    for row in range(0, width, 4):
        stride = width if row < pivots else rest
        line = panel + row * width if row < pivots else update + (row - pivots) * rest - pivots
        for column in range(row, width, 4):
            _put(work, line + column, stride, (zero, zero, zero, zero))
    for entry in range(_U(front.entries), _U(front.entries_end)):
        work[_U(panel) + plan.targets[entry]] = entries[entry]
    for side in range(2):
        if front.children[side] < 0:
            continue
        child = plan.fronts[front.children[side]]
        first, size, stride = child.boundary, child.boundary_size, child.width - child.pivots
        for row in range(size):
            place = np.int64(into[_U(first + row)])
            line = (
                panel + place * width
                if place < pivots
                else update + (place - pivots) * rest - pivots
            )
            source = child.update + row * stride
            for column in range(row, size):
                work[_U(line + into[_U(first + column)])] += work[_U(source + column)]


@kernel(allocates=False)
def _factor(
    plan: Plan, coefficients: np.ndarray, factored: np.ndarray, stale: np.ndarray, work: np.ndarray
) -> None:
    """Factor the fronts whose entries have changed, and their ancestors.

    `factored` holds the entries that `work` was made from, and is brought up to date. A front
    whose update is not kept is redone whenever its keeper is.
    """
    fronts = plan.fronts
    for number in range(len(fronts)):
        front, changed = fronts[number], False
        for entry in range(_U(front.entries), _U(front.entries_end)):
            value = coefficients[plan.sources[entry]]
            changed |= value != factored[entry]
            factored[entry] = value
        stale[front.keeper] |= changed
        if stale[number] and front.parent >= 0:
            stale[front.parent] = True
    for number in range(len(fronts)):
        front = fronts[number]
        if stale[front.keeper]:
            _assemble(plan, number, factored, work)
            _factor_front(work, front.pivots, front.width, front.panel, front.update)
        stale[number] = False


@inlined
def _sum(vector: Any) -> float:
    return (simd.lane(vector, 0) + simd.lane(vector, 2)) + (
        simd.lane(vector, 1) + simd.lane(vector, 3)
    )


@kernel(allocates=False)
def _substitute(
    plan: Plan,
    work: np.ndarray,
    heads: np.ndarray,
    wanted: np.ndarray,
    vector: np.ndarray,
    local: np.ndarray,
) -> None:
    """Solve ``Uᵀ y = b`` up the tree, then ``U x = y`` down it, in the `wanted` fronts alone.

    `heads` holds b and gets x. `vector` is room for them in the order of elimination, and `local`
    for one front's part.
    """
    fronts, rows, cells = plan.fronts, plan.rows, plan.cells
    for place in range(len(cells)):
        vector[place] = heads[_U(cells[place])] if cells[place] >= 0 else 0.0
    for number in range(len(fronts)):
        front, is_loaded = fronts[number], False
        pivots, width, first = front.pivots, front.width, front.first
        for at in range(_U(pivots)):
            local[at] = vector[_U(first) + _U(at)]
            is_loaded |= local[at] != 0
        if not is_loaded:  # without storage or recharge, most of the right-hand side is zero
            continue
        for at in range(_U(pivots), _U(width)):
            local[at] = 0
        for row in range(0, pivots, 4):
            line = front.panel + row * width
            given = local[_U(row)], local[_U(row + 1)], local[_U(row + 2)], local[_U(row + 3)]
            solved = _eliminate(_corner(work, line + row, width), given)
            for column in range(row + 4, width, 4):
                rest = simd.load(local, column, 4)
                for k in range(4):
                    rest = simd.less_product(
                        rest, simd.load(work, line + k * width + column, 4), solved[k]
                    )
                simd.store(local, column, rest)
            for k in range(4):
                vector[_U(first + row + k)] = solved[k]
        for at in range(front.boundary_size):
            vector[rows[_U(front.boundary + at)]] += local[_U(pivots + at)]
    for number in range(len(fronts) - 1, -1, -1):
        if not wanted[number]:
            continue
        front = fronts[number]
        pivots, width, first = front.pivots, front.width, front.first
        for at in range(width - pivots):
            is_real = at < front.boundary_size
            local[_U(pivots + at)] = vector[rows[_U(front.boundary + at)]] if is_real else 0.0
        for row in range(pivots - 4, -1, -4):
            line = front.panel + row * width
            a = b = c = d = simd.splat(0.0, 4)
            for column in range(width - 4, row, -4):
                known = simd.load(local, column, 4)
                a = simd.less_product(a, known, simd.load(work, line + column, 4))
                b = simd.less_product(b, known, simd.load(work, line + width + column, 4))
                c = simd.less_product(c, known, simd.load(work, line + 2 * width + column, 4))
                d = simd.less_product(d, known, simd.load(work, line + 3 * width + column, 4))
            (r0, u01, u02, u03), (r1, u12, u13), (r2, u23), r3 = _corner(work, line + row, width)
            x3 = (vector[_U(first + row + 3)] + _sum(d)) * r3
            x2 = (vector[_U(first + row + 2)] + _sum(c) - u23 * x3) * r2
            x1 = (vector[_U(first + row + 1)] + _sum(b) - u13 * x3 - u12 * x2) * r1
            x0 = (vector[_U(first + row)] + _sum(a) - u03 * x3 - u02 * x2 - u01 * x1) * r0
            for k in range(4):
                local[_U(row + k)] = vector[_U(first + row + k)] = (x0, x1, x2, x3)[k]
        for place in range(_U(first), _U(first + pivots)):
            if cells[place] >= 0:
                heads[_U(cells[place])] = vector[place]


@inlined
def _four(array: np.ndarray, place: int) -> Any:
    """The vectors of four places in a row."""
    at = SIDES * place
    return (
        simd.load(array, at, SIDES),
        simd.load(array, at + SIDES, SIDES),
        simd.load(array, at + 2 * SIDES, SIDES),
        simd.load(array, at + 3 * SIDES, SIDES),
    )


@inlined
def _forward_several(
    plan: Plan, number: int, work: np.ndarray, vector: np.ndarray, local: np.ndarray
) -> None:
    """One front's part of ``Uᵀ y = b``."""
    front, zero = plan.fronts[number], simd.splat(0.0, SIDES)
    pivots, width, first = front.pivots, front.width, front.first
    for at in range(pivots):
        simd.store(local, SIDES * at, simd.load(vector, SIDES * (first + at), SIDES))
    for at in range(pivots, width):
        simd.store(local, SIDES * at, zero)
    for row in range(0, pivots, 4):
        line = front.panel + row * width
        solved = _eliminate(_corner(work, line + row, width), _four(local, row))
        _put(vector, SIDES * (first + row), SIDES, solved)
        for column in range(row + 4, width):
            rest = simd.load(local, SIDES * column, SIDES)
            for k in range(4):
                rest = simd.less_product(rest, solved[k], work[_U(line + k * width + column)])
            simd.store(local, SIDES * column, rest)
    for at in range(front.boundary_size):
        target = SIDES * np.int64(plan.rows[_U(front.boundary + at)])
        passed = simd.load(local, SIDES * (pivots + at), SIDES)
        simd.store(vector, target, simd.load(vector, target, SIDES) + passed)


@inlined
def _backward_several(
    plan: Plan, number: int, work: np.ndarray, vector: np.ndarray, local: np.ndarray
) -> None:
    """One front's part of ``U x = y``."""
    front = plan.fronts[number]
    pivots, width, first = front.pivots, front.width, front.first
    for at in range(front.boundary_size):
        source = SIDES * np.int64(plan.rows[_U(front.boundary + at)])
        simd.store(local, SIDES * (pivots + at), simd.load(vector, source, SIDES))
    for row in range(pivots - 4, -1, -4):
        line = front.panel + row * width
        a, b, c, d = _four(vector, first + row)
        for column in range(pivots + front.boundary_size - 1, row + 3, -1):
            known = simd.load(local, SIDES * column, SIDES)
            a = simd.less_product(a, known, work[_U(line + column)])
            b = simd.less_product(b, known, work[_U(line + width + column)])
            c = simd.less_product(c, known, work[_U(line + 2 * width + column)])
            d = simd.less_product(d, known, work[_U(line + 3 * width + column)])
        (r0, u01, u02, u03), (r1, u12, u13), (r2, u23), r3 = _corner(work, line + row, width)
        d = d * r3
        c = (c - d * u23) * r2
        b = (b - d * u13 - c * u12) * r1
        a = (a - d * u03 - c * u02 - b * u01) * r0
        _put(local, SIDES * row, SIDES, (a, b, c, d))
        _put(vector, SIDES * (first + row), SIDES, (a, b, c, d))


@kernel(allocates=False)
def _substitute_several(
    plan: Plan,
    work: np.ndarray,
    heads: np.ndarray,
    wanted: np.ndarray,
    vector: np.ndarray,
    local: np.ndarray,
) -> None:
    """As `_substitute`, for up to `SIDES` rows. `vector` and `local` are ``(place, row)``."""
    cells, zero = plan.cells, simd.splat(0.0, SIDES)
    for place in range(len(cells)):
        simd.store(vector, SIDES * place, zero)
        if cells[place] >= 0:
            for side in range(len(heads)):
                vector[_U(SIDES * place + side)] = heads[side, _U(cells[place])]
    for number in range(len(plan.fronts)):
        _forward_several(plan, number, work, vector, local)
    for number in range(len(plan.fronts) - 1, -1, -1):
        if wanted[number]:
            _backward_several(plan, number, work, vector, local)
    for place in range(len(cells)):
        if cells[place] >= 0:
            for side in range(len(heads)):
                heads[side, _U(cells[place])] = vector[_U(SIDES * place + side)]
