"""Solve a problem period by period. Every run starts from the same heads, so it can be repeated."""

import threading
from typing import Any

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.flow.nonlinear.balancing import DRY, FREE, HELD, System, begin_step
from ensemble_inv.flow.nonlinear.corrections import Corrector, choose_solver
from ensemble_inv.flow.nonlinear.problem import Problem, Values
from ensemble_inv.flow.nonlinear.settling import Settler
from ensemble_inv.grid import Grid


class Solver:
    """For any problem with this one's network. `asked` is "auto", "direct" or "iterative"."""

    def __init__(self, problem: Problem, grid: Grid, asked: str = "auto") -> None:
        self.choice = choose_solver(problem, grid, asked)
        self._given, self._own = (problem, grid, asked), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, self._given

    @property
    def corrector(self) -> Corrector:
        """This thread's own, since it holds the factors."""
        if not hasattr(self._own, "corrector"):
            problem, grid, _ = self._given
            self._own.corrector = Corrector(problem.network, grid.active, self.choice)
        return self._own.corrector

    def heads(self, problem: Problem, values: Values, steps: int | None = None) -> np.ndarray:
        """``(row, node)``: at the start, and after each of so many `steps`. NaN in dry cells."""
        network, steps = problem.network, steps or len(problem.steps.ends)
        series = np.empty((1 + steps, len(values.start)))
        system = system_of(problem, values, 0)
        settler = Settler(problem, system, self.corrector)
        series[0] = values.start
        if settler.dry_out():
            series[0, system.status == DRY] = np.nan
        for period in range(problem.steps.period[steps - 1] + 1):
            loads, first, held, shut = problem.loads_in(period)
            rows, step = series[1 + first : 1 + first + len(loads.per_time)], 0
            if period:
                if problem.barriers_in(period) is not problem.barriers_in(period - 1):
                    system.conductances[:] = system_of(problem, values, period).conductances
                system.status[(system.status == HELD) | system.nodes["is_well"]] = FREE
            system.status[held], system.status[shut] = HELD, DRY
            while step < len(rows):
                begin_step(system, loads, step)
                step = settler.follow(loads, step, rows)
                if step < len(rows) and not settler.settle(loads, step, rows[: step + 1]):
                    where = f"It failed in period {period + 1}, step {step + 1}."
                    raise ForwardError("the native solver did not converge", where)
                step += 1
            if not network.form.is_newton and (rows[:, held] <= network.lowest[held]).any():
                raise ForwardError("a fixed head lies below the bottom of its cell")
        return series


def system_of(problem: Problem, values: Values, period: int) -> System:
    """With one period's barriers, and every node free at its starting head."""
    network, count = problem.network, len(values.start)
    at_ends = network.at_ends(values.conductivity)
    conductances, weights = network.conductances(at_ends, problem.barriers_in(period))
    matrix = np.empty(count + 2 * len(network.links) + 1)
    matrix[-1] = 1
    return System(
        network.nodes,
        network.links,
        network.screens.levels,
        network.ghosts,
        network.smoothing,
        conductances,
        values.capacities,
        weights,
        values.scales,
        status=np.full(count, FREE, np.int8),
        heads=values.start.copy(),
        stored=np.zeros(count),
        saturation=np.empty((count, 2)),
        surplus=np.empty(count),
        matrix=matrix,
        ties=np.empty(count),
        leeway=np.empty(count),
        received=np.empty(sum(one.reaches[0].shape[1] for one in problem.streams)),
        flows=np.empty(0),
    )
