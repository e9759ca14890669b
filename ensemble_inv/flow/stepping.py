"""Linear flow through time, by backward Euler. Tests and equal steps share each factorisation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.adjoint import PeriodRecord
from ensemble_inv.flow.equations import Equations, System
from ensemble_inv.flow.expansion import Expansion
from ensemble_inv.flow.linear import LinearSolver
from ensemble_inv.flow.setup import Setup
from ensemble_inv.flow.timing import Steps


@dataclass(frozen=True, eq=False)
class Stepper:
    equations: Equations
    steps: Steps
    solver: LinearSolver | None
    """None if no cell is free."""
    expansions: Mapping[int, Expansion]
    """By period, where one gives the readings sooner than stepping does."""
    read_cells: np.ndarray

    @cached_property
    def _read_fronts(self) -> np.ndarray | None:
        return None if self.solver is None else self.solver.only(self.read_cells)

    def step_through(
        self,
        setup: Setup,
        properties: Properties,
        series: np.ndarray,
        cells: np.ndarray | None,
        records: list[PeriodRecord] | None = None,
    ) -> None:
        """Fill the rows of a ``(test, row, cell)`` series after the first, for `cells` or for all.

        With `cells`, only the rows that the readings fall between need be right. With `records`,
        it adds to that list what an adjoint needs of each period.
        """
        equations, periods = self.equations, self.steps.period[: series.shape[1] - 1]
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
            elif cells is not None and period in self.expansions:
                expansion, capacity = self.expansions[period], equations.capacity(setup)
                heads = self._expanded(
                    system, capacity, heads, expansion, rows, cells, is_last, record
                )
            else:
                capacity, diagonal = equations.capacity(setup), system.diagonal.copy()
                for row, length in enumerate(self.steps.lengths[first:last]):
                    heads = self._stepped(system, diagonal, capacity / length, heads)
                    rows[:, row] = heads[:, wanted]
                    if record is not None:
                        record.add_step(length, heads)
        if (equations.free[wanted] & ~np.isfinite(series[:, -1])).any():
            raise ForwardError("the flow equations are singular: conductivities differ too much")

    def _solved(
        self, coefficients: np.ndarray, inflows: np.ndarray, only: np.ndarray | None = None
    ) -> np.ndarray:
        """The heads, written over `inflows`."""
        if self.solver is not None:
            self.solver.factor(coefficients)
            self.solver.substitute(inflows, only)
        return inflows

    def _stepped(
        self, system: System, diagonal: np.ndarray, storage: np.ndarray, heads: np.ndarray
    ) -> np.ndarray:
        """The heads after one step: ``(A + storage) h = inflows + storage * heads``.

        `storage` is the capacity over the step's length, and `diagonal` is A's own.
        """
        np.add(diagonal, storage, out=system.diagonal)
        inflows = system.inflows.copy()
        np.add(inflows, storage * heads, out=inflows, where=self.equations.free)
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
        storage, free = capacity / expansion.shift, self.equations.free
        shifted = self._stepped(system, system.diagonal, storage, heads)
        heads = np.where(free, heads, shifted)

        def apply(vector: np.ndarray) -> np.ndarray:
            product = storage * vector
            if self.solver is not None:
                self.solver.substitute(product)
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
