"""Where the water goes in one time step of a solved problem."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.nonlinear.balancing import (
    DRY,
    FREE,
    HELD,
    NO_MATRIX,
    Loads,
    System,
    balance,
    begin_step,
)
from ensemble_inv.flow.nonlinear.problem import Problem, Values
from ensemble_inv.flow.nonlinear.stepping import system_of
from ensemble_inv.flow.nonlinear.terms import FIXED


class BoundaryFlows(NamedTuple):
    """One boundary in one step. The arrays have a value for each entry of its list."""

    kind: str
    """Such as 'riv'."""
    name: str
    cells: np.ndarray
    """Flat indices into a ``(z, y, x)`` array. Recharge is in the cell that it reached."""
    rates: np.ndarray
    """Volume in unit time, positive into the aquifer."""
    numbers: np.ndarray
    """Each entry's place in the period's list, or its reach or well, counted from 1."""


def restored(
    problem: Problem, values: Values, heads: np.ndarray, step: int
) -> tuple[System, Loads, int]:
    """The system as a step left it, its period's loads, and the step's number in that period.

    `heads` is what `Solver.heads` gave.
    """
    network, period = problem.network, int(problem.steps.period[step])
    loads, first, held, _ = problem.loads_in(period)
    system = system_of(problem, values, period)
    before, after = heads[step : step + 2]
    system.heads[:] = np.where(np.isnan(before), network.nodes["bottom"], before)
    begin_step(system, loads, step - first)
    system.status[held], system.status[np.isnan(after)] = HELD, DRY
    system.heads[:] = np.where(np.isnan(after), network.nodes["bottom"], after)
    return system, loads, step - first


class StepFlows:
    """The flows at the end of one step, counted from 0. `heads` is what `Solver.heads` gave."""

    def __init__(self, problem: Problem, values: Values, heads: np.ndarray, step: int) -> None:
        self._problem, self._network = problem, problem.network
        self.period = int(problem.steps.period[step])
        system, loads, own = restored(problem, values, heads, step)
        self._per_time = loads.per_time[own]
        self._terms = np.append(loads.lasting, loads.varying[min(own, len(loads.varying) - 1)])
        self._reaches = loads.reaches[min(own, len(loads.reaches) - 1)]
        counts = np.cumsum([len(system.links), len(self._terms), len(self._reaches)])
        self._system = system._replace(flows=np.empty(counts[-1]))
        balance(self._system, loads, own, NO_MATRIX)
        self._along, self._inflows, self._leakages = np.split(self._system.flows, counts[:2])

    @cached_property
    def faces(self) -> np.ndarray:
        """``(axis, cell)``: the flow from each cell to the next along z, y and x.

        It is also given for the inactive cells that water passes through vertically.
        """
        layout = self._network.layout
        if layout.strides is None:
            raise ValueError("a mesh of polygons has no faces along y and x")
        flows, faces = np.zeros((3, len(layout.node_of))), layout.faces
        cells, along = layout.cells[faces.ends], self._along[: len(faces.axis)]
        rising = np.where(cells[0] < cells[1], along, -along)
        low, high = np.sort(cells, axis=0)
        stride = np.array(layout.strides)[faces.axis]
        # An exchange may join cells that are far apart, and has no place here.
        is_left = (faces.axis == 0) | (high - low == stride)
        while is_left.any():
            np.add.at(flows, (faces.axis[is_left], low[is_left]), rising[is_left])
            low = low + stride
            is_left &= low < high
        return flows

    @cached_property
    def thickness(self) -> np.ndarray:
        """The saturated thickness of each cell, flat. 0 where it is dry or inactive."""
        system, nodes = self._system, self._network.nodes
        full = np.where(nodes["is_convertible"], system.saturation[:, 0], nodes["fullness"])
        return self._on_grid(full * (nodes["top"] - nodes["bottom"]) * (system.status != DRY))

    @cached_property
    def storage(self) -> np.ndarray:
        """The rate at which each cell releases stored water, flat."""
        system, count = self._system, len(self._network.nodes)
        others = self._from_neighbours(self._along)
        others += np.bincount(self._reached(self._terms), self._inflows, count)
        others += np.bincount(self._reached(self._reaches).clip(0), self._leakages, count)
        is_storing = (system.status == FREE) & (self._per_time > 0)
        return self._on_grid(np.where(is_storing, system.surplus - others, 0.0))

    @cached_property
    def boundaries(self) -> list[BoundaryFlows]:
        """The flows of each boundary, in the order of the problem's list."""
        network, terms, reaches = self._network, self._terms, self._reaches
        drawn = -self._from_neighbours(self._counted)
        rates = np.where(terms["curve"] == FIXED, drawn[terms["node"]], self._inflows)
        owners = np.append(terms["boundary"], reaches["boundary"])
        entries = np.append(terms["entry"], reaches["entry"])
        nodes = np.append(self._reached(terms), self._reached(reaches))
        rates, found = np.append(rates, self._leakages), []
        for number, boundary in enumerate(self._problem.boundaries):
            own = np.flatnonzero((owners == number) & (nodes >= 0))
            listed, firsts, place = np.unique(entries[own], return_index=True, return_inverse=True)
            own_nodes, own_rates = nodes[own[firsts]], np.bincount(place, rates[own], len(listed))
            if len(own) and network.nodes["is_well"][own_nodes[0]]:
                own_nodes, own_rates, listed = self._through_screens(own_nodes, listed)
            cells = network.layout.cells[own_nodes]
            found.append(BoundaryFlows(boundary.kind, boundary.name, cells, own_rates, listed + 1))
        return found

    @cached_property
    def _counted(self) -> np.ndarray:
        """The flows along the links that a budget counts. A screen in a fixed cell has none."""
        first_is_held, second_is_held = self._system.status[self._network.ends] == HELD
        is_left_out = first_is_held & (self._network.links["axis"] < 0)
        if not self._problem.counts_between_fixed:
            is_left_out |= first_is_held & second_is_held
        return np.where(is_left_out, 0.0, self._along)

    def _through_screens(self, wells: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each screen of some wells' nodes: its cell's node, its inflow, and its entry."""
        cells, others = self._network.ends
        screens = np.flatnonzero(np.isin(others, wells))
        return (
            cells[screens],
            -self._counted[screens],
            entries[np.searchsorted(wells, others[screens])],
        )

    def _from_neighbours(self, along: np.ndarray) -> np.ndarray:
        """Each node's net inflow, from the flows `along` the links."""
        (first, second), count = self._network.ends, len(self._network.nodes)
        return np.bincount(second, along, count) - np.bincount(first, along, count).astype(float)

    def _reached(self, records: np.ndarray) -> np.ndarray:
        """The node that each term or reach acts on."""
        nodes, below = records["node"].copy(), self._network.nodes["below"]
        descends = records["descends"] if "descends" in (records.dtype.names or ()) else nodes >= 0
        while True:
            goes_down = descends & (self._system.status[nodes] == DRY) & (below[nodes] >= 0)
            if not goes_down.any():
                return nodes
            nodes[goes_down] = below[nodes[goes_down]]

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        layout = self._network.layout
        on_grid = np.zeros(len(layout.node_of))
        on_grid[layout.cells] = values[: len(layout.cells)]
        return on_grid


class SolvedFlow(NamedTuple):
    """One aquifer's solution."""

    problem: Problem
    values: Values
    heads: np.ndarray
    """As `Solver.heads` gives them."""

    def cell_heads(self) -> np.ndarray:
        """``(step, cell)``, flat. NaN in dry and inactive cells."""
        layout = self.problem.network.layout
        heads = np.full((len(self.heads) - 1, len(layout.node_of)), np.nan)
        heads[:, layout.cells] = self.heads[1:, : len(layout.cells)]
        return heads

    def at(self, step: int) -> StepFlows:
        """The flows at the end of a step, counted from 0."""
        return StepFlows(self.problem, self.values, self.heads, step)
