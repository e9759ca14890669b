"""A solved flow problem as particles see it, whichever program solved it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ensemble_inv.core.protocols import Properties
from ensemble_inv.grid import Grid

_IDLE = 1e-6
"""A well that takes less than this share of the flow through its cells does not pump."""


class Exchange(NamedTuple):
    """Water into the aquifer from one well or boundary."""

    name: str
    cells: np.ndarray
    rates: np.ndarray
    is_recharge: bool = False
    numbers: np.ndarray | None = None
    """In a user's model, the number of each entry in its package."""


class FlowField(NamedTuple):
    """The flow during one time step. Cell values are flat."""

    faces: np.ndarray
    """``(axis, cell)``: the flow from each cell to the next along z, y and x."""
    volumes: np.ndarray
    """Of saturated ground; 0 in a dry or inactive cell."""
    exchanges: list[Exchange]
    period: int

    def outflows(self) -> np.ndarray:
        """What all wells and boundaries take from each cell."""
        taken = np.zeros(len(self.volumes))
        for one in self.exchanges:
            np.add.at(taken, one.cells, np.maximum(-one.rates, 0))
        return taken


class History(NamedTuple):
    """One run. Steps count from 0."""

    heads: np.ndarray
    """``(row, cell)``: row 0 is the start, and row n the end of step n - 1. NaN where dry."""
    ends: np.ndarray
    """The time at which each step ends."""
    is_steady: np.ndarray
    field: Callable[[int], FlowField]
    """Of a step. It is made when asked for, so that a long run need not fit in memory."""


class FlowSource(Protocol):
    def history(self, properties: Properties) -> History:
        """Raise `ForwardError` when this one model cannot be solved."""
        ...


class Outlet(NamedTuple):
    """A well or a boundary, as a forecast names it."""

    parts: Mapping[str, Sequence[Sequence[int]] | None]
    """By the name of each exchange: the numbers of its entries in each period, or None for all."""

    def inflows(self, field: FlowField) -> np.ndarray:
        """What it gives to each cell; negative where it takes."""
        rates = np.zeros(len(field.volumes))
        for one, is_own in self._entries(field):
            np.add.at(rates, one.cells[is_own], one.rates[is_own])
        return rates

    def pumped(self, field: FlowField) -> np.ndarray:
        """What its wells take from each cell, if they pump.

        Water passes from layer to layer through the bore of an idle well, and is not taken.
        """
        taken = np.zeros(len(field.volumes))
        for one, is_own in self._entries(field):
            wells = np.zeros(len(one.cells), int) if one.numbers is None else one.numbers
            passing = np.abs(one.rates) + np.abs(field.faces[:, one.cells]).sum(axis=0)
            pumps = np.bincount(wells, one.rates) < -_IDLE * np.bincount(wells, passing)
            is_taken = is_own & pumps[wells]
            np.subtract.at(taken, one.cells[is_taken], one.rates[is_taken])
        return taken

    def _entries(self, field: FlowField) -> Iterator[tuple[Exchange, np.ndarray]]:
        """Each exchange that it is a part of, and which entries are its own."""
        for one in field.exchanges:
            if one.name not in self.parts:
                continue
            numbers, is_own = self.parts[one.name], np.ones(len(one.cells), bool)
            if numbers is not None and one.numbers is not None:
                is_own = np.isin(one.numbers, numbers[field.period])
            yield one, is_own


@dataclass(frozen=True, eq=False)
class Porosity:
    """A facies' own porosity, or else that of [flow]. An unknown one has its median here."""

    everywhere: np.ndarray
    """Flat; NaN if [flow] gives none."""
    by_code: Mapping[int, tuple[str, float]]
    """For each facies that has its own, its key in the job and its value."""

    def of(self, properties: Properties) -> np.ndarray:
        """In each cell of one aquifer, flat."""
        parameters, values = properties.parameters, self.everywhere.copy()
        if "flow.porosity" in parameters:
            values[:] = parameters["flow.porosity"]
        for code, (key, given) in self.by_code.items():
            values[properties.field.ravel() == code] = parameters.get(key, given)
        return values


class Point(NamedTuple):
    cell: int
    within: np.ndarray
    """Its place in the cell, from 0 to 1 along z, y and x."""

    @classmethod
    def at(cls, grid: Grid, x: float, y: float, z: float) -> "Point":
        """For a point in the grid. With one layer it is at mid height."""
        cell = int(grid.find(x, y, z)[0])
        layer, row, column = np.unravel_index(cell, grid.shape)
        levels = grid.column_levels(np.array([row * grid.shape[2] + column]))[:, 0]
        along_x, along_y = grid.to_local(x, y)
        within = [
            np.interp(z, levels[layer : layer + 2], [0, 1]) if grid.shape[0] > 1 else 0.5,
            np.interp(along_y, grid.edges("y")[row : row + 2], [0, 1]),
            np.interp(along_x, grid.edges("x")[column : column + 2], [0, 1]),
        ]
        return cls(cell, np.array(within, float))

    def in_water(self, grid: Grid, volumes: np.ndarray) -> "Point":
        """The same point, with its height as a share of the saturated part of its cell.

        `volumes` are those of `FlowField`. A point above the water table sinks to it, unless its
        whole column is dry.
        """
        layer_size = grid.size // grid.shape[0]
        cell = next((one for one in range(self.cell, -1, -layer_size) if volumes[one] > 0), None)
        if cell is None:
            return self
        layer, row, column = np.unravel_index(cell, grid.shape)
        bottom, top = grid.column_levels(np.array([cell % layer_size]))[layer : layer + 2, 0]
        saturation = volumes[cell] / (grid.dy[row] * grid.dx[column] * (top - bottom))
        height = min(1.0, self.within[0] / saturation) if cell == self.cell else 1.0
        return Point(cell, np.array([height, *self.within[1:]]))
