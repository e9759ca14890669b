"""A flow problem as its user writes it. Units are the user's, and consistent."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, NonNegativeFloat, PositiveFloat, model_validator

from ensemble_inv.core.settings import Settings

Side = Literal["west", "east", "south", "north", "bottom", "top"]
Numbers = float | Annotated[list[float], Field(min_length=1)]
Array = InstanceOf[np.ndarray]


class Period(Settings):
    """A stress period. With none, flow is steady."""

    length: PositiveFloat
    """Its duration."""
    steps: int = Field(1, ge=1, le=100_000)
    """Time steps in it."""
    multiplier: float = Field(1.0, ge=0.1, le=10)
    """Each step's length over the one before."""
    steady: bool = False
    """Whether storage is left out."""


class FixedHead(Settings):
    """Cells whose head is known: a side of the grid, or the cells that hold some points."""

    name: str | None = None
    """What flow and travel-time readings call it. By default, its side."""
    side: Side | None = None
    """The active cells of the outer column, row or layer."""
    x: Numbers | None = None
    """A point's x, or a list for several."""
    y: Numbers | None = None
    """As x."""
    z: Numbers | None = None
    """As x. One layer needs none."""
    head: Numbers
    """One value, or one for each period."""

    @model_validator(mode="after")
    def _one_kind_of_place(self) -> Self:
        places = [self.side is not None, self.x is not None, self.y is not None]
        if places not in ([True, False, False], [False, True, True]) or (
            self.side and self.z is not None
        ):
            raise ValueError("give either side, or x and y (and z)")
        if len({np.size(axis or 0) for axis in (self.x, self.y, self.z)} - {1}) > 1:
            raise ValueError("the lists x, y and z differ in length")
        return self


class GeneralHead(FixedHead):
    """Cells that gain ``conductance * (head - their own head)``."""

    conductance: PositiveFloat
    """Of each cell."""


class Well(Settings):
    """A well in one cell, or screened over several layers."""

    name: str | None = None
    """What readings and geology.connected call it."""
    x: float
    """Its place."""
    y: float
    """Its place."""
    z: float | None = None
    """Its elevation. One layer needs none."""
    screen: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """[bottom, top] instead of z. The rate is shared by conductivity times screened length."""
    rate: Numbers
    """Volume in unit time, or one rate for each period. A negative rate extracts."""

    @model_validator(mode="after")
    def _point_or_screen(self) -> Self:
        if self.screen is not None and (self.z is not None or self.screen[0] == self.screen[1]):
            raise ValueError("give either z, or a screen of some length")
        return self


class FlowSettings(Settings):
    """Confined flow."""

    period: list[Period] = Field(default_factory=list)
    fixed_head: list[FixedHead] = Field(default_factory=list)
    general_head: list[GeneralHead] = Field(default_factory=list)
    well: list[Well] = Field(default_factory=list)
    recharge: Any = None
    """Length in unit time into the top active cells: a number, one for each period, or a map."""
    specific_storage: NonNegativeFloat | Array | None = None
    """A number or a map. Transient periods need it."""
    initial_head: float | Array | None = None
    """A number or a map. A transient first period needs it."""
    porosity: Annotated[float, Field(gt=0, le=1)] | Array | None = None
    """A number or a map. Travel times need it."""
    linear_solver: Literal["auto", "direct", "iterative"] = "auto"
    """For the native solver. 'auto' is iterative only where a direct solve would not fit."""
