"""A flow problem as its user writes it. Units are the user's, and consistent."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, PositiveFloat, model_validator

from ensemble_inv.core.priors import NonNegative, Positive, Real, Share
from ensemble_inv.core.settings import Settings

Side = Literal["west", "east", "south", "north", "bottom", "top"]
Numbers = float | Annotated[list[float], Field(min_length=1)]
ByPeriod = Real | Annotated[list[Real], Field(min_length=1)]
Vertex = Annotated[list[float], Field(min_length=2, max_length=3)]
Array = InstanceOf[np.ndarray]


def _differ_in_length(*coordinates: float | list[float] | None) -> bool:
    """A single value, or none, goes with a list of any length."""
    lengths = {np.size(one) for one in coordinates if one is not None}
    return len(lengths - {1}) > 1


class Period(Settings):
    """A stress period. With none, flow is steady."""

    length: PositiveFloat
    """How long the period lasts. Unit: time."""
    steps: int = Field(1, ge=1, le=100_000)
    """The number of time steps in the period."""
    multiplier: float = Field(1.0, ge=0.1, le=10)
    """The length of each time step, divided by that of the one before."""
    steady: bool = False
    """Whether flow is steady in this period, so that storage plays no part."""


class FixedHead(Settings):
    """Cells whose head is known: a side of the grid, or the cells that hold some points."""

    name: str | None = None
    """What readings of flow and travel time call this boundary. By default, its side."""
    side: Side | None = None
    """The side of the grid that makes this boundary: the active cells of its first or last column,
    row or layer. Where such a cell is inactive, none farther in takes its place."""
    x: Numbers | None = None
    """In place of `side`, the easting of a point in the boundary's cell, or a list for several
    cells. Unit: length."""
    y: Numbers | None = None
    """The northing of each point that `x` gives. Unit: length."""
    z: Numbers | None = None
    """The elevation of each point that `x` gives. A grid of one layer needs none. Unit: length."""
    head: ByPeriod
    """The boundary's head: one value, or a list with one for each period. Each may be a prior.
    Unit: length."""

    @model_validator(mode="after")
    def _one_kind_of_place(self) -> Self:
        is_side = self.side is not None and self.x is None and self.y is None and self.z is None
        is_points = self.side is None and self.x is not None and self.y is not None
        if not (is_side or is_points):
            raise ValueError("give either side, or x and y (and z)")
        if _differ_in_length(self.x, self.y, self.z):
            raise ValueError("the lists x, y and z differ in length")
        return self


class GeneralHead(FixedHead):
    """Cells that gain ``conductance * (head - their own head)``."""

    conductance: Positive
    """The flow into each of the boundary's cells for a head difference of 1: a number or a prior.
    Unit: length²/time."""


class Bed(Settings):
    """What rivers and drains share. The place is a line, a table of points, a side, or x and y."""

    level_key: ClassVar[str]
    name: str | None = None
    """What flow readings and forecasts call this boundary."""
    line: Annotated[list[Vertex], Field(min_length=2)] | None = None
    """Its course, as [[x, y], ...], or as [[x, y, level], ...] with the level linear in between."""
    side: Side | None = None
    """In place of a line, the side of the grid that it runs along, wherever the grid's own edge has
    an active cell. With "top", it covers the whole map."""
    x: Numbers | None = None
    """In place of a line, a point's easting, or a list for several. Unit: length."""
    y: Numbers | None = None
    """The northing of each point that `x` gives. Unit: length."""
    conductance: Positive | None = None
    """The flow into each point or column for a head difference of 1: a number or a prior. On a
    line it is that of a unit length. Unit: length²/time, or on a line length/time."""
    rise: ByPeriod | None = None
    """A height that is added to every stage or elevation that `line` or `points` gives: a number or
    a prior, or a list with one for each period. Unit: length."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        places = [self.line, self.side, self.x, getattr(self, "points", None)]
        if sum(one is not None for one in places) != 1 or (self.x is None) != (self.y is None):
            raise ValueError("give one of line, points, side, or x and y")
        if _differ_in_length(self.x, self.y):
            raise ValueError("the lists x and y differ in length")
        if isinstance(self.line, list) and len(set(map(len, self.line))) > 1:
            raise ValueError("give a level at every point of the line, or at none")
        if self.rise is not None and getattr(self, self.level_key) is not None:
            raise ValueError(
                f"rise is for the levels of a line or table. Add it to {self.level_key}"
            )
        return self


class River(Bed):
    """Cells that gain ``conductance * (stage - head)``, as long as the head is above the bottom."""

    level_key: ClassVar[str] = "stage"
    stage: ByPeriod | None = None
    """The river's water level, unless the line or table has it: a number or a prior, or one a
    period. Unit: length."""
    bottom: Real | None = None
    """The elevation of the bottom of its bed, unless the table has it: a number or a prior.
    Unit: length."""
    depth: Positive | None = None
    """In place of `bottom`, how far the bottom of the river's bed lies below the stages that `line`
    or `points` gives, before any `rise`: a number or a prior. Unit: length."""


class Drain(Bed):
    """Cells that lose ``conductance * (head - elevation)`` while their head is the higher."""

    level_key: ClassVar[str] = "elevation"
    elevation: ByPeriod | None = None
    """The level above which the drain takes water, unless the line or table has it: a number or a
    prior, or one a period. Unit: length."""


class Well(Settings):
    """A well in one cell, or screened over several layers."""

    name: str | None = None
    """What readings, forecasts and geology.connected call this well."""
    x: float | None = None
    """The well's easting. Without x and y, it takes the place that its name has in `wells`. Unit:
    length."""
    y: float | None = None
    """The well's northing. Unit: length."""
    z: float | None = None
    """The elevation at which the well pumps. A grid of one layer needs none. Unit: length."""
    screen: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """In place of `z`, the screen's elevations as [bottom, top]. Without `radius`, its cells share
    the rate by conductivity times screened length. Unit: length."""
    radius: PositiveFloat | None = None
    """The radius of the bore. With it the well has one water level, which shares the rate between
    its layers. Unit: length."""
    rate: ByPeriod
    """The pumping rate, negative to extract: a number or a prior, or a list with one for each
    period. Unit: length³/time."""
    interpolate: bool = False
    """Whether the rate is shared between the cells whose centres surround the well, the nearer the
    more."""

    @model_validator(mode="after")
    def _point_or_screen(self) -> Self:
        if self.screen is not None and (self.z is not None or self.screen[0] == self.screen[1]):
            raise ValueError("give either z, or a screen of some length")
        if self.radius is not None and self.interpolate:
            raise ValueError("a well with a radius stands in one column. Remove interpolate")
        if (self.x is None) != (self.y is None) or (self.x is None and not self.name):
            raise ValueError("give x and y, or a name that the table of wells lists")
        return self


class AquiferTest(Settings):
    """One of several tests on the same aquifer. Each starts anew, at time 0 from the same state."""

    name: str = Field(min_length=1)
    """What readings call this test, in their column `test`."""
    well: list[Well] | None = None
    """The test's wells, with the keys of [[flow.well]]. By default those of [flow]; [] for none."""
    period: list[Period] | None = None
    """The test's periods, with the keys of [[flow.period]]. By default those of [flow]."""


class FlowSettings(Settings):
    """Confined flow, or flow beneath a water table."""

    period: list[Period] = Field(default_factory=list)
    fixed_head: list[FixedHead] = Field(default_factory=list)
    general_head: list[GeneralHead] = Field(default_factory=list)
    river: Sequence[River] = Field(default_factory=list)
    drain: Sequence[Drain] = Field(default_factory=list)
    well: list[Well] = Field(default_factory=list)
    water_table: bool = False
    """Whether a cell conducts only up to its head. The grid's z then gives the aquifer's base."""
    specific_yield: Share | Array | None = None
    """A number or a map. Transient periods with a water table need it."""
    recharge: Any = None
    """Length in unit time into the top active cells: a number, one for each period, or a map."""
    specific_storage: NonNegative | Array | None = None
    """A number or a map. Transient periods need it."""
    initial_head: Real | Array | None = None
    """A number or a map. A transient first period needs it."""
    porosity: Share | Array | None = None
    """A number or a map. Travel times need it."""
    linear_solver: Literal["auto", "direct", "iterative"] = "auto"
    """How the native solver solves its equations. "auto" is iterative on large grids of many
    layers, and else direct."""
