"""Conjugate gradients on the red columns, preconditioned by one multigrid cycle.

Each coarser level merges two by two columns and keeps every layer, down to a single column. Columns
are solved exactly, so thin layers and vertical anisotropy cost nothing. Ashby and Falgout (1996,
doi:10.13182/NSE96-A24230) brought such preconditioners to groundwater flow.

Black heads follow exactly from red ones. They are eliminated, and the iteration is on red alone.
"""

import copy
import math
import threading
from collections.abc import Callable
from functools import cache

import numpy as np

from ensemble_inv.core import simd
from ensemble_inv.core.compilation import kernel
from ensemble_inv.flow.linear import LinearSolver
from ensemble_inv.flow.multigrid import levels
from ensemble_inv.flow.multigrid.levels import BLACK, HEAD, INFLOW, LANES, RED, Layout

TOLERANCE = 1e-7
"""The residual's norm must fall by this factor over the contrast. An error in the head of a lens of
sand within clay leaves a residual that is smaller by their contrast."""
LEAST_CONTRAST = 100.0
ROUGH_TOLERANCE = 0.05
"""For an estimate, over the root of the contrast."""
MOST_ITERATIONS = 300
"""By then the fallback would have been as quick."""


class MultigridSolver:
    """A `LinearSolver`. Equations that it cannot solve go to the one that `fallback` makes.

    With `iterations` it stops after that many, as a preconditioner may.
    """

    def __init__(
        self, free: np.ndarray, fallback: Callable[[], LinearSolver], iterations: int | None = None
    ) -> None:
        self._free, self._fallback = free, cache(fallback)
        self._iterations, self._is_rough = iterations, False
        self._own = threading.local()

    def rough(self) -> "MultigridSolver":
        """One that stops early, for estimates. The two share their work space."""
        rough = copy.copy(self)
        rough._is_rough = True
        return rough

    def only(self, cells: np.ndarray) -> None:
        """Every head is found anyway."""

    def factor(self, coefficients: np.ndarray) -> None:
        own = self._own
        if not hasattr(own, "hierarchy") or own.has_failed:  # which may have left NaN in it
            own.hierarchy, own.has_failed = _Hierarchy(self._free), False
        own.hierarchy.prepare(coefficients)

    def substitute(self, heads: np.ndarray, only: np.ndarray | None = None) -> None:
        own = self._own
        for row in heads:
            if own.has_failed or not own.hierarchy.solve(row, self._iterations, self._is_rough):
                own.has_failed = True
                self._fallback().factor(own.hierarchy.coefficients)
                self._fallback().substitute(row[None])


class _Level:
    """The arrays of `levels`, and its kernels bound to them."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.parents = layout, layout.parents()
        self.network = np.zeros((5, *layout.shape))
        self.work = np.zeros((levels.QUANTITIES, 2, layout.places))
        self.links = np.zeros((4, layout.places))
        self.inflows, self.heads = self.work[INFLOW].ravel(), self.work[HEAD].ravel()

    def relax(self, colour: int, is_alone: bool = False) -> None:
        levels.relax(self.work, self.links, self.layout.row, self.layout.layer, colour, is_alone)

    def red_outflows(self, into: np.ndarray) -> None:
        levels.outflows(self.work, self.links, self.layout.row, self.layout.layer, into)


class _Hierarchy:
    """One thread's levels, finest first."""

    def __init__(self, free: np.ndarray) -> None:
        nz, ny, nx = free.shape
        layouts = [Layout.of((nz, ny, nx))]
        while len(layouts) == 1 or layouts[-1].shape[1:] != (1, 1):
            layouts.append(layouts[-1].coarser())
        self._levels = [_Level(layout) for layout in layouts]
        self._free, self._cells = free.ravel(), np.flatnonzero(free)
        layers = layouts[0].layer * np.arange(nz)[:, None, None]
        self._positions = (layouts[0].positions() + layers)[free]
        self._vectors = np.zeros((4, layouts[0].places))

    def prepare(self, coefficients: np.ndarray) -> None:
        network = self._levels[0].network
        self.coefficients = coefficients
        flat = network.reshape(len(network), -1)
        contrast = levels.fill_network(self.coefficients, self._free, *network.shape[2:], flat)
        self._contrast = max(contrast, LEAST_CONTRAST)
        self._leakage = (flat[levels.LEAK] + flat[levels.RIM])[self._cells]
        for fine, coarse in zip(self._levels, self._levels[1:], strict=False):
            levels.coarsen(fine.network, coarse.network)
        for level in self._levels:
            levels.factor_columns(level.network, level.work, level.links, level.layout.row)

    def solve(self, heads: np.ndarray, iterations: int | None, is_rough: bool) -> bool:
        """Write the free cells' heads over their inflows. If that fails: False, and no change."""
        finest, inflows = self._levels[0], heads[self._cells]
        # Heads are found above their best uniform guess, so the tolerance is blind to the datum.
        with np.errstate(all="ignore"):
            datum = inflows.sum() / self._leakage.sum()
            finest.inflows[self._positions] = inflows - datum * self._leakage
        black_inflows = finest.work[INFLOW, BLACK].copy()
        finest.work[HEAD, RED] = 0
        finest.relax(BLACK, is_alone=True)
        finest.red_outflows(self._vectors[0])
        finest.work[INFLOW, RED] -= self._vectors[0]
        finest.work[INFLOW, BLACK] = 0
        red_heads = self._iterate(iterations, is_rough)
        if red_heads is None:
            return False
        finest.work[HEAD, RED], finest.work[INFLOW, BLACK] = red_heads, black_inflows
        finest.relax(BLACK)
        heads[self._cells] = datum + finest.heads[self._positions]
        return True

    def _iterate(self, iterations: int | None, is_rough: bool) -> np.ndarray | None:
        """The red heads, by preconditioned conjugate gradients; None if they fail.

        The finest level's red inflows are the residual r, and its heads the cycle's answer z.
        `norm` is r·z, and `outflows` is the matrix times the search `direction`.
        """
        finest = self._levels[0]
        residual, correction = finest.work[INFLOW, RED], finest.work[HEAD, RED]
        self._vectors[:] = 0
        heads, direction, outflows, correction_outflows = self._vectors
        tolerance = TOLERANCE / self._contrast
        if is_rough:
            tolerance = ROUGH_TOLERANCE / math.sqrt(self._contrast)
        last_norm, enough, length = math.inf, 0.0, 0.0
        for iteration in range(iterations or MOST_ITERATIONS):
            self._cycle(0)
            norm = _dot(residual, correction)
            if not 0 <= norm < math.inf:
                return None
            if not iteration:
                enough = tolerance**2 * norm
            if norm <= enough:
                if is_rough and norm:
                    # Take back what the last step overshot the tolerance by. An estimate would
                    # otherwise jump wherever a small change of the aquifer adds an iteration.
                    overshoot = math.log(enough / norm) / math.log(last_norm / norm)
                    heads -= overshoot * length * direction
                return np.asarray(heads)
            finest.red_outflows(correction_outflows)
            _scale_and_add(direction, norm / last_norm, correction)
            _scale_and_add(outflows, norm / last_norm, correction_outflows)
            length, last_norm = norm / _dot(direction, outflows), norm
            _advance(heads, length, direction)
            _advance(residual, -length, outflows)
        return np.asarray(heads) if iterations else None

    def _cycle(self, depth: int) -> None:
        """Estimate a level's heads from its inflows. The order is symmetric, as CG needs."""
        level = self._levels[depth]
        if depth == len(self._levels) - 1:
            level.relax(RED, is_alone=True)
            return
        coarse = self._levels[depth + 1]
        if depth:
            level.relax(BLACK, is_alone=True)
        else:  # black has no inflow here
            level.work[HEAD, BLACK] = 0
        level.relax(RED, is_alone=not depth)
        levels.restrict(level.work, level.links, level.layout.row, level.parents, coarse.inflows)
        self._cycle(depth + 1)
        levels.prolong(level.work, level.parents, coarse.heads)
        level.relax(RED)
        level.relax(BLACK)


@kernel(allocates=False)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """BLAS would sum in an order that depends on its threads."""
    sums = simd.splat(0.0, LANES)
    for place in range(0, len(first), LANES):
        sums = sums + simd.load(first, place, LANES) * simd.load(second, place, LANES)
    total = 0.0
    for lane in range(LANES):
        total += simd.lane(sums, lane)
    return total


@kernel(allocates=False)
def _scale_and_add(vector: np.ndarray, scale: float, added: np.ndarray) -> None:
    for place in range(len(vector)):
        vector[place] = scale * vector[place] + added[place]


@kernel(allocates=False)
def _advance(vector: np.ndarray, length: float, direction: np.ndarray) -> None:
    for place in range(len(vector)):
        vector[place] += length * direction[place]
