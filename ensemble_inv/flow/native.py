"""Our own solver of linear flow, as a forward model."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import ForwardModel, Properties
from ensemble_inv.flow.adjoint import PeriodRecord, RecordedRun
from ensemble_inv.flow.expansion import ROUGH_TOLERANCE, TOLERANCE, Expansion, plan_expansion
from ensemble_inv.flow.gauges import Gauges
from ensemble_inv.flow.linear_choice import Work, choose_linear_solver
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.multigrid.solver import MultigridSolver
from ensemble_inv.flow.setup import NO_TEST, Setup
from ensemble_inv.flow.stepping import Stepper

SOURCES = ("storage", "fixed_head", "general_head", "wells", "recharge")
LEAST_SAVING = 1e-3
"""The seconds, as reckoned from sizes, that an estimate must save to be worth its bookkeeping."""


class NativeModel(SetupModel):
    """An `AdjointModel`. `linear_solver` is "auto", "direct" or "iterative"."""

    def __init__(
        self, setup: Setup, observations: Observations, linear_solver: str = "auto"
    ) -> None:
        super().__init__(setup, observations)
        self.linear_solver = linear_solver
        expansions = self._plan_expansions(TOLERANCE)
        self.choice = choose_linear_solver(
            linear_solver,
            setup.grid,
            int(setup.free.sum()),
            if_direct=self._work(expansions),
            if_iterative=self._work(_with_fewer_solves(expansions)),
        )
        self._expansions = self._worth_using(expansions)

    def __getstate__(self) -> dict[str, Any]:
        with_solver = ("_stepper", "_rough_stepper")
        return {name: value for name, value in self.__dict__.items() if name not in with_solver}

    @property
    def work(self) -> Work:
        """What one run, as far as the last reading, asks of the linear solver."""
        return self._work(self._expansions)

    @property
    def why_no_adjoint(self) -> str | None:
        if self._tracer is not None:
            return "concentrations have no adjoint"
        has_times = any(self._readings.kind[self._other_rows] == "travel_time")
        return "travel times have no adjoint" if has_times else None

    @property
    def approximation(self) -> ForwardModel | None:
        """The same run, with iterations and expansions cut short; None unless that halves it."""
        if np.isin(self._readings.kind, ["travel_time", "concentration"]).any():
            return None  # they follow flows, which rough heads do not balance
        exact = self.choice.seconds(self.setup.grid.shape, int(self.setup.free.sum()), self.work)
        return self._estimate if exact - self.rough_seconds > max(exact / 2, LEAST_SAVING) else None

    @property
    def rough_seconds(self) -> float:
        """About the time of a run that is cut short."""
        sizes = (self.setup.grid.shape, int(self.setup.free.sum()))
        return self.choice.seconds(*sizes, self._work(self._rough_expansions), rough=True)

    def linearise(self, properties: Properties) -> RecordedRun:
        """A run that keeps the heads of each of its solves."""
        assert self.why_no_adjoint is None
        setup, records = self._setup_for(properties), list[PeriodRecord]()
        recording = partial(self._stepper.step_through, records=records)
        simulated, series = self._simulate(setup, properties, recording)
        columns = np.searchsorted(self._read_cells, self._gauges.footprints.cells)
        return RecordedRun(
            simulated,
            setup,
            properties,
            self._equations,
            self._stepper.solver,
            self._gauges,
            records,
            series[..., columns],
            self._has_rest,
        )

    def budget(self, properties: Properties) -> dict[str, np.ndarray]:
        """Net inflow in each step of a set-up without tests, by source. The sources sum to zero."""
        setup, steps, equations = self._setup_for(properties), self._steps, self._equations
        series = self._series(setup, properties, len(steps.ends))[0]
        coefficients, free = equations.coefficients(properties), equations.free
        budget = {source: np.zeros(len(steps.ends)) for source in SOURCES}
        for step, period in enumerate(steps.period.tolist()):
            before, after = series[step : step + 2]
            for flow in equations.flows(
                setup, NO_TEST, coefficients, properties.conductivity, period, after
            ):
                budget[flow.source][step] += flow.rate
            if not steps.is_steady[step]:
                released = equations.capacity(setup)[free] @ (before - after)[free]
                budget["storage"][step] = released / steps.lengths[step]
        return budget

    def _step_through(
        self, setup: Setup, properties: Properties, series: np.ndarray, cells: np.ndarray | None
    ) -> None:
        self._stepper.step_through(setup, properties, series, cells)

    @cached_property
    def _stepper(self) -> Stepper:
        solver = self.choice.solver(self.setup.free) if self._equations.free.any() else None
        return Stepper(self._equations, self._steps, solver, self._expansions, self._read_cells)

    @cached_property
    def _rough_stepper(self) -> Stepper:
        solver = self._stepper.solver
        if isinstance(solver, MultigridSolver):
            solver = solver.rough()
        return replace(self._stepper, solver=solver, expansions=self._rough_expansions)

    @cached_property
    def _rough_expansions(self) -> dict[int, Expansion]:
        return self._worth_using(self._plan_expansions(ROUGH_TOLERANCE))

    def _estimate(self, properties: Properties) -> np.ndarray:
        setup = self._setup_for(properties)
        return self._simulate(setup, properties, self._rough_stepper.step_through)[0]

    @cached_property
    def _gauges(self) -> Gauges:
        return Gauges(self.setup, self._readings, self._test_of, self._blend)

    def _plan_expansions(self, tolerance: float) -> dict[int, Expansion]:
        """By period, where one gives the readings sooner than stepping does."""
        if self._other_rows:  # flows are read from the heads of every cell
            return {}
        steps, blend = self._steps, self._blend
        is_needed = np.isin(1 + np.arange(len(steps.ends)), np.r_[blend.before, blend.after])
        is_needed[:-1] |= np.diff(steps.period) > 0  # the next period starts from there
        is_solved = np.arange(len(steps.ends)) < self._last_read
        found = {}
        for period in np.unique(steps.period[is_solved & ~steps.is_steady]).tolist():
            own = is_solved & (steps.period == period)
            if expansion := plan_expansion(steps.lengths[own], is_needed[own], tolerance):
                found[period] = expansion
        return found

    def _worth_using(self, expansions: dict[int, Expansion]) -> dict[int, Expansion]:
        return expansions if self.choice.is_direct else _with_fewer_solves(expansions)

    def _work(self, expansions: dict[int, Expansion]) -> Work:
        periods, matrices, solves = self._steps.period[: self._last_read], 0, 0
        for period in np.unique(periods).tolist():
            lengths = self._steps.lengths[: self._last_read][periods == period]
            if self._steps.is_steady[np.searchsorted(periods, period)]:
                matrices, solves = matrices + 1, solves + 1
            elif period in expansions:
                matrices, solves = matrices + 1, solves + expansions[period].solves
            else:
                matrices, solves = matrices + len(np.unique(lengths)), solves + len(lengths)
        return Work(matrices, solves, len(self.setup.tests))


def _with_fewer_solves(expansions: dict[int, Expansion]) -> dict[int, Expansion]:
    """The expansions that take fewer solves than their periods have steps.

    Only these help an iterative solver, which has no factorisation to save.
    """
    return {period: one for period, one in expansions.items() if one.solves < len(one.coefficients)}
