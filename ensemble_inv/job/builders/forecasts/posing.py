"""A flow problem under the stresses of one scenario, and the names that forecasts may use in it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ensemble_inv.flow.settings import Period
from ensemble_inv.flow.transport.fields import FlowSource, Outlet


class Pump(NamedTuple):
    """A pumping well, as the place where particles leave the aquifer."""

    outlet: Outlet
    extracts: np.ndarray
    """For each period, whether it takes water."""


class Names(Protocol):
    """What names stand for in a model."""

    advice: str
    """What to tell a user who gives a name that is no well's."""

    @property
    def wells(self) -> list[str]: ...

    def well(self, name: str) -> Pump | None: ...

    def boundary(self, name: str, key: str) -> Outlet:
        """The boundary of this name. If there is none, the error opens with `key`."""
        ...


class Posed(NamedTuple):
    """The flow problem of the base case or of one scenario."""

    flow: FlowSource
    without_wells: Callable[[], FlowSource]
    """Builds the same problem with no pumping, which a steady drawdown counts from."""
    periods: list[Period]
    names: Names
    replaced: tuple[str, ...] = ()
    """The keys of the unknown numbers that the scenario sets."""

    @property
    def starts(self) -> np.ndarray:
        """The time at which each period starts, and last the model's end."""
        return np.cumsum([0.0, *(one.length for one in self.periods)])

    @property
    def is_timeless(self) -> bool:
        return len(self.periods) == 1 and self.periods[0].steady
