"""What each kind of forecast takes from one member's flow."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ensemble_inv.flow.footprints import Footprint
from ensemble_inv.flow.timing import Blend
from ensemble_inv.flow.transport.capture import capture
from ensemble_inv.flow.transport.fields import History, Outlet
from ensemble_inv.flow.transport.plumes import Release
from ensemble_inv.grid import Grid

SHARE_TAKEN = "_share_taken"
"""Ends the name of a capture zone's second column."""


class Flowing(NamedTuple):
    """One member in one scenario."""

    history: History
    conductivity: np.ndarray
    porosity: np.ndarray
    heads_at_rest: np.ndarray
    """What drawdown counts from, flat."""


class Measure(Protocol):
    def __call__(self, member: Flowing, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Columns, by the ending of their names. That of the forecast itself has none."""
        ...


@dataclass(frozen=True, eq=False)
class TravelTimes:
    """For a capture zone: the time that water takes from each cell to a well."""

    grid: Grid
    well: Outlet
    start: float

    def __call__(self, member: Flowing, rng: np.random.Generator) -> dict[str, np.ndarray]:
        found = capture(self.grid, member.history, member.porosity, self.well, self.start)
        return {"": found.times.astype(np.float32), SHARE_TAKEN: np.array(found.share_taken)}


@dataclass(frozen=True, eq=False)
class Level:
    """A head or a drawdown. Where the place has fallen dry, it is that of the water beneath."""

    footprint: Footprint
    beneath: np.ndarray
    """The cells under its lowest, from the top down."""
    bottom: float
    """Of the lowest active cell there. It is the level if all are dry."""
    times: np.ndarray
    is_drawdown: bool

    def __call__(self, member: Flowing, rng: np.random.Generator) -> dict[str, np.ndarray]:
        history, weights = member.history, self.footprint.weights(member.conductivity)
        series = self._levels(history.heads, weights)
        heads = _blend(history, self.times).of(series[:, None], np.zeros(len(self.times), int))
        if self.is_drawdown:
            return {"": self._levels(member.heads_at_rest[None], weights) - heads}
        return {"": heads}

    def _levels(self, heads: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each row of `heads`: the wet cells' weighted mean, or else the first head beneath."""
        levels = np.full(len(heads), self.bottom)
        for lower in heads[:, self.beneath[::-1]].T:
            np.copyto(levels, lower, where=~np.isnan(lower))
        own = heads[:, self.footprint.cells]
        wet = ~np.isnan(own) @ weights
        return np.divide(np.nan_to_num(own) @ weights, wet, out=levels, where=wet > 0)


@dataclass(frozen=True, eq=False)
class BoundaryFlow:
    """The flow through a boundary, positive into the aquifer."""

    boundary: Outlet
    times: np.ndarray

    def __call__(self, member: Flowing, rng: np.random.Generator) -> dict[str, np.ndarray]:
        blend = _blend(member.history, self.times)
        before = blend.before.clip(1)  # the start has no flow of its own
        rates = np.full(len(member.history.heads), np.nan)
        for row in np.union1d(before, blend.after).tolist():
            rates[row] = self.boundary.inflows(member.history.field(row - 1)).sum()
        return {"": rates[before] + blend.share * (rates[blend.after] - rates[before])}


@dataclass(frozen=True, eq=False)
class Arrival:
    """The time by which a share of a release has reached the target."""

    release: Release
    target: Outlet
    share: float

    def __call__(self, member: Flowing, rng: np.random.Generator) -> dict[str, np.ndarray]:
        times = self.release.arrivals(member.history, member.porosity, self.target, rng)
        return {"": np.array(np.quantile(times, self.share, method="inverted_cdf"))}


@dataclass(frozen=True, eq=False)
class Breakthrough:
    """The share of a release that has arrived; or under a lasting source, the concentration."""

    release: Release
    target: Outlet
    times: np.ndarray
    mass_rate: float | None
    duration: float

    def __call__(self, member: Flowing, rng: np.random.Generator) -> dict[str, np.ndarray]:
        history = member.history
        arrivals = self.release.arrivals(
            history, member.porosity, self.target, rng, self.times.max()
        )
        ages = self.times[:, None] - arrivals
        if self.mass_rate is None:
            return {"": (ages >= 0).mean(axis=1)}
        # In steady flow, mass arrives now at the share of the rate that left while the source ran.
        arriving = self.mass_rate * ((ages >= 0) & (ages < self.duration)).mean(axis=1)
        water = np.maximum(-self.target.inflows(history.field(len(history.ends) - 1)), 0).sum()
        return {"": arriving / water if water else arriving}


def _blend(history: History, times: np.ndarray) -> Blend:
    return Blend.at(times, history.ends, history.is_steady)
