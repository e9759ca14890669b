"""Derivatives of weighted sums of readings, by one pass backward through a flow run.

Every solve of a run, whether steady, a time step or a term of an expansion, balances the water of
each free cell:

    inflow from neighbours + inflow from boundaries + storage * (head before - head) = 0

Its adjoint solves the same symmetric matrix, for the derivative of the sum by those heads. Whatever
changes a cell's inflow at given heads then changes the sum by that much times the cell's adjoint.
So these are the exact derivatives of the readings as computed, for any number of unknowns.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.protocols import Properties, Sensitivities
from ensemble_inv.flow.boundaries import Boundary, PumpingWell, Terms
from ensemble_inv.flow.equations import Equations
from ensemble_inv.flow.expansion import Expansion
from ensemble_inv.flow.faces import Faces
from ensemble_inv.flow.gauges import Block, Gauges, Spread
from ensemble_inv.flow.model import GAUGED
from ensemble_inv.flow.setup import Setup


@dataclass(eq=False)
class PeriodRecord:
    """What a run keeps of one period. Heads and terms are ``(test, cell)``."""

    rows: slice
    """Its rows of the series."""
    heads: list[np.ndarray]
    """At the start, and after each step that was solved."""
    lengths: list[float] = field(default_factory=list)
    """Of those steps. A steady period has one, which is infinite. An expansion starts from one."""
    expansion: Expansion | None = None
    terms: list[np.ndarray] = field(default_factory=list)
    """Of the expansion."""

    def add_step(self, length: float, heads: np.ndarray) -> None:
        self.lengths.append(length)
        self.heads.append(heads)


@dataclass(frozen=True, eq=False)
class RecordedRun:
    """A `Linearisation`."""

    simulated: np.ndarray
    setup: Setup
    properties: Properties
    equations: Equations
    solver: Any
    """None if no cell is free."""
    gauges: Gauges
    periods: list[PeriodRecord]
    read_heads: np.ndarray
    """``(test, row of the series, cell of the gauges' footprints)``."""
    has_rest: bool
    """Whether the first period is the second without its wells, as steady drawdown needs."""

    def add_gradients(self, weights: Any, into: Sensitivities) -> None:
        for block in self.gauges.blocks(weights):
            _BackwardPass(self, block, into).run()

    @cached_property
    def faces(self) -> Faces:
        return Faces(self.equations, self.properties, self._coefficients)

    @cached_property
    def spread(self) -> Spread:
        conductivity = self.properties.conductivity
        return self.gauges.spread(self.setup, self.equations, conductivity, self._coefficients)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return self.equations.coefficients(self.properties)


class _Slope(NamedTuple):
    """How one unknown number changes one boundary's terms, in one test and period."""

    key: str
    test: int
    boundary: Boundary
    terms: Terms


class _BackwardPass:
    """For one block of adjoints. Arrays are ``(adjoint, cell)``, and 0 where a cell is not free."""

    def __init__(self, run: RecordedRun, block: Block, into: Sensitivities) -> None:
        self._run, self._block, self._into = run, block, into
        self._capacity = run.equations.capacity(run.setup)
        self._horizontal = into.horizontal.reshape(len(into.horizontal), -1)
        self._of_test = {
            test: slice(*np.searchsorted(block.tests, [test, test + 1]))
            for test in np.unique(block.tests).tolist()
        }

    def run(self) -> None:
        run, loads = self._run, self._block.loads
        # The derivative of the sum by the heads that a period leaves to the next.
        carried = np.zeros((len(loads), len(self._capacity)))
        for period, record in reversed(list(enumerate(run.periods))):
            own = loads[:, record.rows]
            self._add_fixed_heads_read(period, own.sum(axis=1))
            if run.solver is None or not (own.any() or carried.any()):
                continue
            self._begin(period, record)
            if record.expansion is not None:
                carried = self._through_expansion(record, own, carried)
                continue
            if run.setup.periods[period].steady:
                own = own.sum(axis=1, keepdims=True)
            for step in reversed(range(len(record.lengths))):
                run.spread.add(own[:, step], carried)
                if own[:, step].any() or carried.any():
                    carried = self._through_step(record, step, carried, own[:, step])
        self._add_fixed_heads_read(0, loads[:, 0])
        if key := self._unknown("flow.initial_head"):
            run.spread.add(loads[:, 0], carried)
            self._add(key, carried.sum(axis=1))
        self._add_screens_read()

    def _begin(self, period: int, record: PeriodRecord) -> None:
        """Take up one period's matrix, and the unknown numbers of its boundaries."""
        run, self._period = self._run, period
        self._length = np.nan  # of the step whose matrix is factored: none yet
        self._system = run.equations.system(run.setup, run.properties, period, record.heads[0])
        self._diagonal, self._slopes = self._system.diagonal.copy(), list[_Slope]()
        names, is_at_rest = list(run.setup.tests), run.has_rest and period == 0
        for test in self._of_test:
            for boundary in run.setup.boundaries(names[test]):
                if is_at_rest and isinstance(boundary, PumpingWell):
                    continue
                for name, terms in boundary.slopes(period, run.properties.conductivity).items():
                    if key := self._unknown(name, period):
                        self._slopes.append(_Slope(key, test, boundary, terms))

    def _solve(self, length: float, adjoints: np.ndarray) -> np.ndarray:
        """Write the adjoints over their right-hand sides, and return the step's storage."""
        storage = self._capacity / length
        if length != self._length:
            # The solver may have served another aquifer since. If not, this costs a comparison.
            np.add(self._diagonal, storage, out=self._system.diagonal)
            self._run.solver.factor(self._system.coefficients)
            self._length = length
        self._run.solver.substitute(adjoints)
        return np.asarray(storage)

    def _through_step(
        self, record: PeriodRecord, step: int, by_heads: np.ndarray, loads: np.ndarray
    ) -> np.ndarray:
        """From the derivative by the heads after a step, which is used up, to that before it."""
        run, adjoints = self._run, by_heads
        storage = self._solve(record.lengths[step], adjoints)
        # A flow that is read depends on its boundary's faces and head directly too. With this as
        # the adjoint of the boundary's cells, the sums over faces take that in.
        for fixed in run.setup.fixed:
            if fixed.name in run.gauges.flows:
                adjoints[:, fixed.cells] = -loads[:, [run.gauges.flows[fixed.name]]]
        self._add_solve(adjoints, record.heads[step], record.heads[step + 1], loads)
        self._add_fixed_heads(adjoints)
        self._add_screened_wells(adjoints)
        adjoints *= storage
        return adjoints

    def _through_expansion(
        self, record: PeriodRecord, loads: np.ndarray, carried: np.ndarray
    ) -> np.ndarray:
        """`Expansion.terms` in reverse. A run that reads flows is never expanded.

        T_1 = 2 B T_0 - T_0,    T_k = 4 B T_(k-1) - 2 T_(k-1) - T_(k-2)
        """
        assert record.expansion is not None
        coefficients, terms, spread = record.expansion.coefficients, record.terms, self._run.spread
        on_terms, is_carried = coefficients.T @ loads, carried.any()
        # The derivatives by term k and by the term before it, as far as they are known.
        by_term, by_earlier = np.zeros_like(carried), np.zeros_like(carried)
        for k in reversed(range(len(terms))):
            spread.add(on_terms[:, k], by_term)
            if is_carried:
                by_term += coefficients[-1, k] * carried
            if k == 0:
                break
            factor = 4 if k > 1 else 2
            adjoints = factor * by_term
            by_earlier -= adjoints / 2
            storage = self._solve(record.lengths[0], adjoints)
            product = terms[k - 1] / 2 + (terms[k] + (terms[k - 2] if k > 1 else 0)) / factor
            self._add_solve(adjoints, terms[k - 1], product, None)
            adjoints *= storage
            by_earlier += adjoints
            by_term, by_earlier = by_earlier, np.negative(by_term, out=by_term)
        # The heads are those at the start plus the terms, and T_0 is one step less the start.
        spread.add(loads.sum(axis=1), carried)
        carried -= by_term
        carried += self._through_step(record, 0, by_term, np.zeros_like(loads[:, 0]))
        return carried

    def _add_solve(
        self, adjoints: np.ndarray, before: np.ndarray, after: np.ndarray, loads: np.ndarray | None
    ) -> None:
        """Add one solve's part of the gradients by conductivity, storage and boundaries.

        `before` and `after` are its heads. `loads` is None for a term of an expansion, which
        depends on a boundary's conductance but not on its supply.
        """
        run, block, free = self._run, self._block, self._run.equations.free
        run.faces.add_gradients(after, adjoints, block.tests, block.sums, self._into)
        if np.isfinite(self._length) and (key := self._unknown("flow.specific_storage")):
            released = np.where(free, before - after, 0.0) * (run.equations.volumes / self._length)
            parts = [adjoints[own] @ released[test] for test, own in self._of_test.items()]
            self._add(key, np.concatenate(parts))
        for key, test, boundary, (supply, conductance) in self._slopes:
            if loads is None and not np.any(conductance):
                continue
            cells, own = boundary.cells, self._of_test[test]
            inflows, by_inflow = -conductance * after[test, cells], adjoints[own, cells]
            if loads is not None:
                inflows += supply
                if boundary.source in GAUGED and boundary.name in run.gauges.flows:
                    by_inflow += loads[own, [run.gauges.flows[boundary.name]]]
            self._add(key, by_inflow @ (inflows * free[cells]), own)

    def _add_fixed_heads(self, adjoints: np.ndarray) -> None:
        """A fixed head drives water into the free cells beside it."""
        for fixed, (beside, links) in zip(
            self._run.setup.fixed, self._run.equations.links, strict=True
        ):
            if len(beside) and (key := self._unknown(f"{fixed.key}.head", self._period)):
                drops = adjoints[:, fixed.cells[:1]] - adjoints[:, beside]
                self._add(key, drops @ self._system.coefficients[links])

    def _add_screened_wells(self, adjoints: np.ndarray) -> None:
        """Conductivity shares a rate between the cells of a screen."""
        run, wells = self._run, list(self._run.setup.tests.values())
        for test, own in self._of_test.items():
            for well in wells[test]:
                if well.footprint.has_screens:
                    by_inflow = adjoints[own, well.cells] * run.equations.free[well.cells]
                    slopes = well.footprint.slopes(run.properties.conductivity, by_inflow)
                    rows = self._block.sums[own, None]
                    self._horizontal[rows, well.cells] += well.rates[self._period] * slopes

    def _add_fixed_heads_read(self, period: int, loads: np.ndarray) -> None:
        """A reading's footprint may take in fixed cells."""
        gauges, footprints = self._run.gauges, self._run.gauges.footprints
        for fixed in self._run.setup.fixed:
            if key := self._unknown(f"{fixed.key}.head", period):
                weights = footprints.weights(self._run.properties.conductivity)
                weights *= np.isin(footprints.cells, fixed.cells)
                self._add(key, loads @ np.bincount(gauges.places, weights, gauges.count))

    def _add_screens_read(self) -> None:
        """Conductivity weighs the heads along a screen."""
        run, footprints = self._run, self._run.gauges.footprints
        if not footprints.has_screens:
            return
        for test, own in self._of_test.items():
            slopes = footprints.slopes(run.properties.conductivity, run.read_heads[test])
            values = np.einsum("arc,rc->ac", self._block.loads[own, :, run.gauges.places], slopes)
            np.add.at(self._horizontal, (self._block.sums[own, None], footprints.cells), values)

    def _unknown(self, key: str, period: int = 0) -> str | None:
        """The unknown number, if any, that gives a key its value in a period."""
        entry = f"{key}.{0 if self._run.has_rest else period}"
        return next((one for one in (key, entry) if one in self._into.parameters), None)

    def _add(self, key: str, values: np.ndarray, own: slice = slice(None)) -> None:
        """Add a value for each of the adjoints `own` to the gradient by an unknown number."""
        np.add.at(self._into.parameters[key], self._block.sums[own], values)
