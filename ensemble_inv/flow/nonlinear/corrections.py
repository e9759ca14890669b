"""Solve the linearised equations: by factoring them, or on large layered grids by multigrid."""

from functools import cached_property

import numpy as np

from ensemble_inv.flow.dissection import plan_network
from ensemble_inv.flow.linear import LinearSolver
from ensemble_inv.flow.linear_choice import LinearChoice, Work, choose_linear_solver
from ensemble_inv.flow.nonlinear.balancing import FREE, System
from ensemble_inv.flow.nonlinear.factoring import Factors, factor, room_for, substitute
from ensemble_inv.flow.nonlinear.following import TOLERANCE
from ensemble_inv.flow.nonlinear.network import Network
from ensemble_inv.flow.nonlinear.problem import Problem
from ensemble_inv.grid import Grid

FEWEST_NODES = 10_000
"""For multigrid to be considered. Its cycles have a cost that does not shrink with the grid."""
CYCLES = 3
"""Of multigrid, for each direction in which a correction is sought."""
MOST_DIRECTIONS = 25
REDUCTION = 1e-3
"""Of the residual in one correction. The equations will have changed by more."""


def choose_solver(problem: Problem, grid: Grid, asked: str = "auto") -> LinearChoice:
    """The linear solver for a problem. `asked` is "auto", "direct" or "iterative"."""
    network, steps = problem.network, problem.steps
    if network.layout.strides is None or (asked == "auto" and len(network.nodes) < FEWEST_NODES):
        return LinearChoice(uses_multigrid=False, may_factor=True)
    count = len(steps.ends)
    matrices = 1 + int(((np.diff(steps.lengths) != 0) | (np.diff(steps.period) != 0)).sum())
    if network.has_constant_links:
        if_direct, if_iterative = Work(2 * matrices, 2 * count, 1), Work(count, count, 1)
    else:
        matrices += 4 * int(steps.is_steady.sum()) + count // 5
        if_direct, if_iterative = Work(3 * matrices, 4 * count, 1), Work(count, 4 * count + 4, 1)
    choice = choose_linear_solver(asked, grid, len(network.nodes), if_direct, if_iterative)
    if choice.is_direct or network.has_constant_links:
        return choice
    # The general iterative solver takes far too long to set up anew in every iteration.
    return choice._replace(uses_multigrid=True)


class Corrector:
    """One thread's means to solve a network's matrices."""

    def __init__(self, network: Network, active: np.ndarray, choice: LinearChoice) -> None:
        self._network, self._active, self._choice = network, active, choice
        self.is_direct = choice.is_direct

    @cached_property
    def factors(self) -> Factors:
        network = self._network
        plan = plan_network(network.points, network.ends)
        return room_for(plan, len(network.nodes), len(network.links))

    def change(self, system: System, is_symmetric: bool) -> np.ndarray:
        """The change of head that balances a system's `surplus`, by its `matrix`."""
        if not self.is_direct:
            if self.is_exact_multigrid:
                self._solver.factor(self._on_grid(system))
                return self._estimate(system, system.surplus)
            change, is_found = self._conjugate_residuals(system)
            if is_found or not self._choice.may_factor:
                return change
        factor(self.factors, system.matrix, is_symmetric)
        substitute(self.factors, system.surplus, False)
        return system.surplus

    @cached_property
    def is_exact_multigrid(self) -> bool:
        """Whether the grid's solver takes the matrix as it is, and solves it to full precision."""
        network = self._network
        if self.is_direct or not network.has_constant_links:
            return False
        return len(self._regular[0]) == len(network.links)

    @cached_property
    def _solver(self) -> LinearSolver:
        return self._choice.solver(self._active, None if self.is_exact_multigrid else CYCLES)

    @cached_property
    def _regular(self) -> tuple[np.ndarray, np.ndarray]:
        """The links between neighbours in the grid, and their places among its coefficients."""
        layout = self._network.layout
        low, high = np.sort(layout.cells[layout.faces.ends], axis=0)
        links = np.flatnonzero(high - low == np.array(layout.strides)[layout.faces.axis])
        places = (1 + layout.faces.axis[links]) * len(layout.node_of) + low[links]
        places, firsts = np.unique(places, return_index=True)
        return links[firsts], places

    def _on_grid(self, system: System) -> np.ndarray:
        """A symmetric matrix like the system's, as the grid's solvers take it."""
        network, (links, places) = self._network, self._regular
        cells, count = network.layout.cells, len(system.heads)
        diagonal, upper, lower = np.split(system.matrix[:-1], [count, count + len(network.links)])
        if not network.has_constant_links:
            # The conductance is the smaller of a link's two entries. The rest moves water one way.
            shared, (first, second) = np.maximum(upper, lower).clip(max=0), network.ends
            at_first = np.bincount(first, shared - lower, count)
            one_way = at_first + np.bincount(second, shared - upper, count)
            ties = diagonal + np.bincount(first, lower, count) + np.bincount(second, upper, count)
            diagonal, upper = diagonal - one_way - ties.clip(max=0), shared
        coefficients = np.zeros(4 * self._active.size + 1)
        # A node that is not free has no links, and should not tie down a coarse cell either.
        diagonal = np.where(system.status == FREE, diagonal, 0).clip(1e-14 * system.weights)
        coefficients[cells] = diagonal[: len(cells)]
        coefficients[places] = upper[links]
        coefficients[-1] = 1
        return coefficients

    def _estimate(self, system: System, surplus: np.ndarray) -> np.ndarray:
        """The grid's solver knows nothing of wells, which follow from their own equations."""
        cells = self._network.layout.cells
        heads = np.zeros((1, self._active.size))
        heads[0, cells] = surplus[: len(cells)]
        self._solver.substitute(heads)
        of_wells = surplus[len(cells) :] / system.matrix[len(cells) : len(surplus)]
        return np.append(heads[0, cells], of_wells) * (system.status == FREE)

    def _conjugate_residuals(self, system: System) -> tuple[np.ndarray, bool]:
        """Generalised conjugate residuals (Eisenstat et al., 1983, doi:10.1137/0720023).

        Returns the change of head, and whether it converged. Residuals are divided by the
        diagonal, so that cells of clay count as much as others.
        """
        count, (first, second) = len(system.heads), self._network.ends
        diagonal, upper, lower = np.split(system.matrix[:-1], [count, count + len(first)])
        self._solver.factor(self._on_grid(system))
        change, residual = np.zeros(count), system.surplus / diagonal
        enough = REDUCTION**2 * _dot(residual, residual)
        earlier: list[tuple[np.ndarray, np.ndarray]] = []
        for _ in range(MOST_DIRECTIONS):
            direction = self._estimate(system, residual * diagonal)
            if np.abs(direction).max() <= TOLERANCE / 100:
                return change + direction, True
            others = np.bincount(first, upper * direction[second], count)
            others += np.bincount(second, lower * direction[first], count)
            effect = direction + others / diagonal
            for old_direction, old_effect in earlier:
                overlap = _dot(effect, old_effect)
                direction = direction - overlap * old_direction
                effect = effect - overlap * old_effect
            size = np.sqrt(_dot(effect, effect))
            if not 0 < size < np.inf:
                break
            earlier.append((direction / size, effect / size))
            length = _dot(residual, effect) / size**2
            change, residual = change + length * direction, residual - length * effect
            if _dot(residual, residual) <= enough:
                return change, True
        return change, False


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """BLAS would sum in an order that depends on its threads."""
    return float((first * second).sum())
