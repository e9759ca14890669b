"""Which linear solver a grid gets. Costs are reckoned from sizes, never from measured times."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.iterative import IterativeSolver
from ensemble_inv.flow.linear import LinearSolver
from ensemble_inv.flow.multifrontal import SIDES, DirectSolver
from ensemble_inv.flow.multigrid.solver import MultigridSolver
from ensemble_inv.grid import Grid

MOST_DIRECT_BYTES = 1.2e9
MOST_ASPECT = 4.0
"""Of a cell in plan. Beyond it, the layered multigrid converges slowly."""
FEWEST_LAYERS = 3
"""With fewer layers, the layered multigrid converges slowly."""

# About the seconds for each free cell.
CYCLES = 3e-7
"""For one solve by multigrid, where conductivities differ some hundredfold."""
ROUGH_CYCLES = 1e-7
"""For an estimate by multigrid."""
ALGEBRAIC_CYCLES = 2e-5
"""For one solve by algebraic multigrid."""
CONTRAST_MARGIN = 1e-6
"""What multigrid must save in a run to be chosen, since higher contrasts slow it."""


class Work(NamedTuple):
    """What one run asks of a linear solver."""

    matrices: int
    solves: int
    """For each test."""
    tests: int


class LinearChoice(NamedTuple):
    """Multigrid is tried first, if at all. What it cannot solve goes to the other solver."""

    uses_multigrid: bool
    may_factor: bool
    """Whether that other solver is the direct one."""

    @property
    def is_direct(self) -> bool:
        return self.may_factor and not self.uses_multigrid

    def seconds(self, shape: tuple[int, ...], cells: int, work: Work, rough: bool = False) -> float:
        """About the time of a run, for so many free cells."""
        if self.is_direct:
            thinnest, middle, _ = sorted(shape)
            factorisation = 2.5e-7 + 1.7e-10 * thinnest**2 * middle
            substitution = 1.5e-7 if thinnest > 1 else 4e-8
            passes = work.solves * math.ceil(work.tests / SIDES)
            return cells * (work.matrices * factorisation + passes * substitution)
        solve = ALGEBRAIC_CYCLES
        if self.uses_multigrid:
            solve = ROUGH_CYCLES if rough else CYCLES
        return cells * work.solves * work.tests * solve

    def bytes(self, shape: tuple[int, ...], cells: int) -> float:
        """About the room that it takes."""
        if self.is_direct:
            return factor_bytes(shape, cells)
        return cells * (500 if self.uses_multigrid else 1500)

    def solver(self, free: np.ndarray, iterations: int | None = None) -> LinearSolver:
        """With `iterations`, multigrid stops after so many."""
        general = partial(DirectSolver if self.may_factor else IterativeSolver, free)
        return MultigridSolver(free, general, iterations) if self.uses_multigrid else general()


def choose_linear_solver(
    asked: str, grid: Grid, cells: int, if_direct: Work, if_iterative: Work
) -> LinearChoice:
    """`asked` is the job's `flow.linear_solver`, and `cells` counts the free ones."""
    direct = LinearChoice(uses_multigrid=False, may_factor=True)
    if asked == "direct":
        return direct
    aspect = max(grid.dx.max() / grid.dy.min(), grid.dy.max() / grid.dx.min())
    is_suited = bool(aspect <= MOST_ASPECT) and grid.shape[0] >= FEWEST_LAYERS
    if asked == "iterative" or factor_bytes(grid.shape, cells) > MOST_DIRECT_BYTES:
        return LinearChoice(is_suited, may_factor=False)
    multigrid, shape = LinearChoice(uses_multigrid=True, may_factor=True), grid.shape
    saved = direct.seconds(shape, cells, if_direct) - multigrid.seconds(shape, cells, if_iterative)
    return multigrid if is_suited and saved > CONTRAST_MARGIN * cells else direct


def factor_bytes(shape: tuple[int, ...], cells: int) -> float:
    """About the room that a direct solve takes. It grows with the grid's cross-section."""
    thinnest, middle, _ = sorted(shape)
    return float(
        cells * (45 + 30 * thinnest) * np.log2(2 + middle / thinnest) + cells * 150 * thinnest**0.5
    )
