"""A flow problem on its grid: which cells, at which times."""

from dataclasses import dataclass, replace

import numpy as np

from ensemble_inv.core.unknowns import Parameters, listed_values
from ensemble_inv.flow.boundaries import (
    Boundary,
    DrainCells,
    FixedHeadCells,
    GeneralHeadCells,
    PumpingWell,
    Recharge,
)
from ensemble_inv.flow.settings import Period
from ensemble_inv.flow.transport.fields import Porosity
from ensemble_inv.flow.transport.settings import Tracer
from ensemble_inv.grid import Grid

NO_TEST = ""
"""The name of the one test of a job that lists none."""


@dataclass(frozen=True, eq=False)
class Setup:
    """One or more tests that differ only in their wells, and so share a matrix.

    Cell values are flat. An unknown number has its prior's median here.
    """

    grid: Grid
    periods: list[Period]
    fixed: list[FixedHeadCells]
    """No two share a cell."""
    general: list[GeneralHeadCells]
    """With the rivers and drains."""
    tests: dict[str, list[PumpingWell]]
    """The wells of each test, by its name."""
    recharge: list[Recharge]
    specific_storage: np.ndarray
    initial_head: np.ndarray
    porosity: Porosity
    notes: list[str]
    tracer: Tracer | None = None
    specific_yield: np.ndarray | None = None
    """None if there is no water table."""

    @property
    def is_linear(self) -> bool:
        """Whether the equations of `equations.py` describe it."""
        has_beds = any(isinstance(one, DrainCells) for one in self.general)
        has_bores = any(well.radius for well in self.wells)
        return not (has_beds or has_bores or self.specific_yield is not None)

    @property
    def wells(self) -> list[PumpingWell]:
        """Of all the tests."""
        return [well for wells in self.tests.values() for well in wells]

    @property
    def with_levels(self) -> list[FixedHeadCells | GeneralHeadCells]:
        """The boundaries that have a head, a stage or an elevation."""
        return [*self.fixed, *self.general]

    def boundaries(self, test: str) -> list[Boundary]:
        """All that adds terms to one test's equations. Fixed heads do not."""
        return [*self.recharge, *self.tests[test], *self.general]

    def targets(self, test: str) -> list[tuple[str, np.ndarray]]:
        """The names and cells of the places where a path can end."""
        kinds = (self.fixed, self.general, self.tests[test])
        return [(one.name, one.cells) for kind in kinds for one in kind]

    @property
    def free(self) -> np.ndarray:
        """True where the head is to be found, as ``(z, y, x)``."""
        free = self.grid.active.copy()
        for boundary in self.fixed:
            free.ravel()[boundary.cells] = False
        return free

    @property
    def is_timeless(self) -> bool:
        """Whether it is one steady period, in which the times of readings do not matter."""
        return len(self.periods) == 1 and self.periods[0].steady

    def with_values(self, parameters: Parameters) -> "Setup":
        """The same problem with one member's unknown numbers."""
        if not any(key.startswith("flow.") for key in parameters):
            return self
        specific_yield = self.specific_yield
        if specific_yield is not None:
            specific_yield = listed_values(parameters, "flow.specific_yield", specific_yield)
        return replace(
            self,
            fixed=[one.with_values(parameters) for one in self.fixed],
            general=[one.with_values(parameters) for one in self.general],
            tests={
                name: [well.with_values(parameters) for well in wells]
                for name, wells in self.tests.items()
            },
            recharge=[one.with_values(parameters) for one in self.recharge],
            specific_storage=listed_values(
                parameters, "flow.specific_storage", self.specific_storage
            ),
            initial_head=listed_values(parameters, "flow.initial_head", self.initial_head),
            specific_yield=specific_yield,
        )

    def after_rest(self) -> "Setup":
        """A steady problem, preceded by the same without its wells."""
        return replace(
            self,
            periods=self.periods * 2,
            fixed=[replace(one, heads=one.heads.repeat(2)) for one in self.fixed],
            general=[replace(one, heads=one.heads.repeat(2)) for one in self.general],
            tests={
                name: [replace(well, rates=np.r_[0.0, well.rates]) for well in wells]
                for name, wells in self.tests.items()
            },
            recharge=[replace(one, rates=one.rates.repeat(2, axis=0)) for one in self.recharge],
        )


def step_lengths(length: float, steps: int, multiplier: float) -> np.ndarray:
    """Of a period's steps. Each is `multiplier` times the one before, and they sum to `length`."""
    growth = multiplier ** np.arange(steps, dtype=float)
    return np.asarray(length * growth / growth.sum())


def cell_volumes(grid: Grid) -> np.ndarray:
    return (grid.dz[:, None, None] * grid.dy[:, None] * grid.dx).ravel()
