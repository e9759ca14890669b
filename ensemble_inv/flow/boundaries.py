"""What brings water into the aquifer, or takes it out.

As a MODFLOW package does, each `Boundary` states its inflow to each of its cells as

    inflow = supply - conductance * head

A fixed head is no such term: its cells are taken out of the equations.

Each keeps its `key` in the job, so that `with_values` can give it one member's unknown numbers.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ensemble_inv.core.unknowns import Parameters, listed_values
from ensemble_inv.flow.footprints import Footprint


class Terms(NamedTuple):
    """A boundary's part of the equations, for each of its cells."""

    supply: np.ndarray
    conductance: np.ndarray | float = 0.0


class Boundary(Protocol):
    source: ClassVar[str]
    """Its line in a budget."""

    @property
    def name(self) -> str: ...

    @property
    def cells(self) -> np.ndarray:
        """Flat indices, each at most once."""
        ...

    def terms(self, period: int, heads: np.ndarray, conductivity: np.ndarray) -> Terms:
        """The terms that hold near these flat `heads`."""
        ...

    def slopes(self, period: int, conductivity: np.ndarray) -> dict[str, Terms]:
        """The derivatives of its terms by each number that may be unknown, by that number's key."""
        ...


@dataclass(frozen=True, eq=False)
class FixedHeadCells:
    key: str
    name: str
    cells: np.ndarray
    heads: np.ndarray
    """By period."""

    def with_values(self, parameters: Parameters) -> Self:
        return replace(self, heads=listed_values(parameters, f"{self.key}.head", self.heads))


@dataclass(frozen=True, eq=False)
class GeneralHeadCells:
    """Each cell gains ``conductance * (the boundary's head - its own)``."""

    source: ClassVar[str] = "general_head"
    key: str
    name: str
    cells: np.ndarray
    heads: np.ndarray
    """By period."""
    conductance: float

    def with_values(self, parameters: Parameters) -> Self:
        return replace(
            self,
            heads=listed_values(parameters, f"{self.key}.head", self.heads),
            conductance=parameters.get(f"{self.key}.conductance", self.conductance),
        )

    def terms(self, period: int, heads: np.ndarray, conductivity: np.ndarray) -> Terms:
        supply = np.full(len(self.cells), self.conductance * self.heads[period])
        return Terms(supply, self.conductance)

    def slopes(self, period: int, conductivity: np.ndarray) -> dict[str, Terms]:
        ones = np.ones(len(self.cells))
        return {
            f"{self.key}.head": Terms(self.conductance * ones),
            f"{self.key}.conductance": Terms(self.heads[period] * ones, 1.0),
        }


@dataclass(frozen=True, eq=False)
class DrainCells(GeneralHeadCells):
    """Each cell has the level ``levels + heads[period]``, and ``sizes * conductance``.

    A cell may be listed more than once.
    """

    source: ClassVar[str] = "drain"
    heads_key: str
    """The key that gives `heads`."""
    levels: np.ndarray
    sizes: np.ndarray

    def with_values(self, parameters: Parameters) -> Self:
        return replace(
            self,
            heads=listed_values(parameters, f"{self.key}.{self.heads_key}", self.heads),
            conductance=parameters.get(f"{self.key}.conductance", self.conductance),
        )

    def during(self, period: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's level, its conductance, and the head below which its flow changes no more."""
        levels = self.levels + self.heads[period]
        return levels, self.sizes * self.conductance, levels

    def terms(self, period: int, heads: np.ndarray, conductivity: np.ndarray) -> Terms:
        levels, conductances, lowest = self.during(period)
        # inflow = conductance * (level - max(head, lowest))
        is_connected = heads[self.cells] > lowest
        supply = conductances * np.where(is_connected, levels, levels - lowest)
        return Terms(supply, conductances * is_connected)


@dataclass(frozen=True, eq=False)
class RiverCells(DrainCells):
    """A river whose level falls to its bottom is a drain."""

    source: ClassVar[str] = "river"
    bottoms: np.ndarray

    def with_values(self, parameters: Parameters) -> Self:
        bottoms = listed_values(parameters, f"{self.key}.bottom", self.bottoms)
        if (depth := parameters.get(f"{self.key}.depth")) is not None:
            bottoms = self.levels - depth
        return replace(super().with_values(parameters), bottoms=bottoms)

    def during(self, period: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        levels, conductances, _ = super().during(period)
        return np.maximum(levels, self.bottoms), conductances, self.bottoms


@dataclass(frozen=True, eq=False)
class PumpingWell:
    """A rate, shared between the cells of its footprint."""

    source: ClassVar[str] = "wells"
    key: str
    name: str
    footprint: Footprint
    rates: np.ndarray
    """By period."""
    radius: float | None = None
    """With one, it has a water level of its own, and that shares the rate instead."""

    @property
    def cells(self) -> np.ndarray:
        return self.footprint.cells

    def with_values(self, parameters: Parameters) -> Self:
        return replace(self, rates=listed_values(parameters, f"{self.key}.rate", self.rates))

    def terms(self, period: int, heads: np.ndarray, conductivity: np.ndarray) -> Terms:
        return Terms(self.rates[period] * self.footprint.weights(conductivity))

    def slopes(self, period: int, conductivity: np.ndarray) -> dict[str, Terms]:
        return {f"{self.key}.rate": Terms(self.footprint.weights(conductivity))}


@dataclass(frozen=True, eq=False)
class Recharge:
    """Water that enters the top active cells."""

    source: ClassVar[str] = "recharge"
    name: ClassVar[str] = "recharge"
    cells: np.ndarray
    rates: np.ndarray
    """Length in unit time, as ``(period, cell)``, or ``(period, 1)`` if the same everywhere."""
    widths: tuple[np.ndarray, np.ndarray]
    """Of each cell, along y and x."""

    def with_values(self, parameters: Parameters) -> Self:
        return replace(self, rates=listed_values(parameters, "flow.recharge", self.rates))

    def terms(self, period: int, heads: np.ndarray, conductivity: np.ndarray) -> Terms:
        return Terms(self.rates[period] * self.widths[0] * self.widths[1])

    def slopes(self, period: int, conductivity: np.ndarray) -> dict[str, Terms]:
        return {"flow.recharge": Terms(self.widths[0] * self.widths[1])}


def boundary_levels(boundary: FixedHeadCells | GeneralHeadCells) -> np.ndarray:
    """Its heads, stages or elevations, as ``(period, cell)``, or ``(period, 1)`` if all are one."""
    own = boundary.levels if isinstance(boundary, DrainCells) else 0.0
    return np.asarray(boundary.heads[:, None] + own)
