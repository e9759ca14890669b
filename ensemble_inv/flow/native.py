"""Our own solver."""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.adjoint import PeriodRecord, RecordedRun
from ensemble_inv.flow.equations import System
from ensemble_inv.flow.expansion import FACTORISATION, Expansion, plan_expansion
from ensemble_inv.flow.gauges import Gauges
from ensemble_inv.flow.iterative import IterativeSolver
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.multifrontal import DirectSolver
from ensemble_inv.flow.setup import NO_TEST, Setup

MOST_DIRECT_BYTES = 1.2e9
SOURCES = ("storage", "fixed_head", "general_head", "wells", "recharge")


def factor_bytes(shape: tuple[int, ...], cells: int) -> float:
    """About the room that a direct solve takes. It grows with the grid's cross-section."""
    thinnest, middle, _ = sorted(shape)
    return float(
        cells * (45 + 30 * thinnest) * np.log2(2 + middle / thinnest) + cells * 150 * thinnest**0.5
    )


class NativeModel(SetupModel):
    """An `AdjointModel`, by backward Euler. Tests and equal steps share each factorisation."""

    def __init__(
        self, setup: Setup, observations: Observations, linear_solver: str = "auto"
    ) -> None:
        super().__init__(setup, observations)
        fits = factor_bytes(setup.grid.shape, int(setup.free.sum())) <= MOST_DIRECT_BYTES
        self.is_direct = linear_solver == "direct" or (linear_solver == "auto" and fits)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.__dict__.items()
            if name not in ("_solver", "_read_fronts")
        }

    @cached_property
    def _solver(self) -> Any:
        return (DirectSolver if self.is_direct else IterativeSolver)(self.setup.free)

    @cached_property
    def _read_fronts(self) -> Any:
        return self._solver.only(self._read_cells)

    @cached_property
    def _expansions(self) -> dict[int, Expansion]:
        """By period, where one gives the readings sooner than stepping does."""
        steps, blend = self._steps, self._blend
        is_needed = np.isin(1 + np.arange(len(steps.ends)), np.r_[blend.before, blend.after])
        is_needed[:-1] |= np.diff(steps.period) > 0  # the next period starts from there
        is_solved = np.arange(len(steps.ends)) < self._last_read
        found = {}
        for period in np.unique(steps.period[is_solved & ~steps.is_steady]).tolist():
            own = is_solved & (steps.period == period)
            if self.is_direct and (expansion := plan_expansion(steps.lengths[own], is_needed[own])):
                found[period] = expansion
        return found

    @cached_property
    def _gauges(self) -> Gauges:
        return Gauges(self.setup, self._readings, self._test_of, self._blend)

    @property
    def why_no_adjoint(self) -> str | None:
        has_times = any(self._readings.kind[self._other_rows] == "travel_time")
        return "travel times have no adjoint" if has_times else None

    def linearise(self, properties: Properties) -> RecordedRun:
        """A run that keeps the heads of each of its solves."""
        assert self.why_no_adjoint is None
        setup, records = self._setup_for(properties), list[PeriodRecord]()
        recording = partial(self._step_through, records=records)
        simulated, series = self._simulate(setup, properties, recording)
        columns = np.searchsorted(self._read_cells, self._gauges.footprints.cells)
        return RecordedRun(
            simulated,
            setup,
            properties,
            self._equations,
            self._solver if self._equations.free.any() else None,
            self._gauges,
            records,
            series[..., columns],
            self._has_rest,
        )

    def factorisations(self) -> float:
        """About what one run for the readings costs, with substitutions counted in."""
        steps, cost = self._steps, 0.0
        for period in range(steps.period[self._last_read - 1] + 1):
            lengths = steps.lengths[steps.period == period]
            if period in self._expansions:
                cost += 1 + self._expansions[period].coefficients.shape[1] / FACTORISATION
            else:
                cost += len(np.unique(lengths)) + (len(lengths) - 1) / FACTORISATION
        return cost

    def _step_through(
        self,
        setup: Setup,
        properties: Properties,
        series: np.ndarray,
        cells: np.ndarray | None,
        records: list[PeriodRecord] | None = None,
    ) -> None:
        equations, periods = self._equations, self._steps.period[: series.shape[1] - 1]
        wanted = slice(None) if cells is None else cells
        heads = np.tile(setup.initial_head, (len(setup.tests), 1))
        for period in range(periods[-1] + 1):
            first, last = np.searchsorted(periods, [period, period + 1])
            rows, is_last = series[:, 1 + first : 1 + last], last == len(periods)
            system = equations.system(setup, properties, period, heads)
            record = None
            if records is not None:
                record = PeriodRecord(slice(1 + first, 1 + last), [heads])
                records.append(record)
            if setup.periods[period].steady:
                # Only a later step or an adjoint needs the other cells' heads.
                is_partial = is_last and cells is not None and record is None
                only = self._read_fronts if is_partial else None
                heads = self._solved(system.coefficients, system.inflows, only)
                rows[:] = heads[:, None, wanted]
                if record is not None:
                    record.add_step(np.inf, heads)
            elif cells is not None and period in self._expansions:
                expansion, capacity = self._expansions[period], equations.capacity(setup)
                heads = self._expanded(
                    system, capacity, heads, expansion, rows, cells, is_last, record
                )
            else:
                capacity, diagonal = equations.capacity(setup), system.diagonal.copy()
                for row, length in enumerate(self._steps.lengths[first:last]):
                    heads = self._stepped(system, diagonal, capacity / length, heads)
                    rows[:, row] = heads[:, wanted]
                    if record is not None:
                        record.add_step(length, heads)
        if (equations.free[wanted] & ~np.isfinite(series[:, -1])).any():
            raise ForwardError("the flow equations are singular: conductivities differ too much")

    def _solved(
        self, coefficients: np.ndarray, inflows: np.ndarray, only: Any = None
    ) -> np.ndarray:
        """The heads, written over `inflows`."""
        if self._equations.free.any():
            self._solver.factor(coefficients)
            self._solver.substitute(inflows, only)
        return inflows

    def _stepped(
        self, system: System, diagonal: np.ndarray, storage: np.ndarray, heads: np.ndarray
    ) -> np.ndarray:
        """The heads after one step. `storage` is the capacity over the step's length."""
        np.add(diagonal, storage, out=system.diagonal)
        inflows = system.inflows.copy()
        np.add(inflows, storage * heads, out=inflows, where=self._equations.free)
        return self._solved(system.coefficients, inflows)

    def _expanded(
        self,
        system: System,
        capacity: np.ndarray,
        heads: np.ndarray,
        expansion: Expansion,
        rows: np.ndarray,
        cells: np.ndarray,
        is_last: bool,
        record: PeriodRecord | None,
    ) -> np.ndarray:
        """Fill one period's `rows`, and return the heads at its end unless it `is_last`."""
        storage, free = capacity / expansion.shift, self._equations.free
        shifted = self._stepped(system, system.diagonal, storage, heads)
        heads = np.where(free, heads, shifted)

        def apply(vector: np.ndarray) -> np.ndarray:
            product = storage * vector
            if free.any():
                self._solver.substitute(product)
            return product

        start, at_cells = heads[:, cells], []
        terms: Iterable[np.ndarray] = expansion.terms(np.where(free, shifted - heads, 0.0), apply)
        if record is not None:
            record.add_step(expansion.shift, shifted)
            record.expansion = expansion
            terms = record.terms = list(terms)
        for term, at_end in zip(terms, expansion.coefficients[-1], strict=True):
            at_cells.append(term[:, cells])
            if not is_last:
                heads += at_end * term
        rows[:] = start[:, None] + expansion.coefficients @ np.stack(at_cells, axis=1)
        return heads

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
