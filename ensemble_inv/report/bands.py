"""The readings of a run, and the range of what its members simulate: found, and drawn."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ensemble_inv.report.drawing import POSTERIOR, PRIOR
from ensemble_inv.report.view import RunView, sample

NINETY = 1.645
"""Standard deviations from the middle to each end of a 90 % interval."""


class Band(NamedTuple):
    """By reading or by time, the 5, 50 and 95 % values among some members."""

    label: str
    colour: Any
    values: np.ndarray
    """``(3, reading)``: low, median and high."""

    @property
    def median(self) -> np.ndarray:
        return self.values[1]

    def take(self, rows: np.ndarray) -> "Band":
        return self._replace(values=self.values[:, rows])

    def widened(self, errors: np.ndarray) -> np.ndarray:
        """The low and high ends with the readings' errors, as if both were Gaussian."""
        low, median, high = self.values
        below = np.hypot(low - median, NINETY * errors)
        above = np.hypot(high - median, NINETY * errors)
        return np.array([median - below, median + above])

    def draw_bars(self, axes: Axes, places: np.ndarray, alpha: float = 0.6) -> None:
        low, median, high = self.values
        axes.vlines(places, low, high, self.colour, alpha=alpha, linewidth=1.5)
        axes.plot(places, median, "o", color=self.colour, markersize=4, label=self.label)

    def draw_ribbon(self, axes: Axes, times: np.ndarray, is_filled: bool = True) -> None:
        low, median, high = self.values
        if is_filled:
            axes.fill_between(times, low, high, color=self.colour, alpha=0.3, linewidth=0)
        else:
            axes.plot(times, np.c_[low, high], ":", color=self.colour, linewidth=1.2)
        axes.plot(times, median, color=self.colour, linewidth=1.2, label=self.label)


def readings_and_bands(view: RunView) -> tuple[pd.DataFrame, list[Band]]:
    """A row for each reading; and the prior's band, if there is a result too, and the result's."""
    members, label = view.members
    result = view.group("")
    if "iteration" in result.dims and "simulated" in result:  # the CMM's last is its estimate
        members, label = result.isel(iteration=[-1]).rename(iteration="member"), "estimate"
    ensembles = [(label, POSTERIOR, members)]
    if members is not view.prior:
        ensembles.insert(0, ("prior", PRIOR, view.prior))
    ensembles = [
        (label, colour, own)
        for label, colour, own in ensembles
        if "simulated" in own and own.sizes["member"]
    ]
    view.need(ensembles, "simulated readings")
    bands = [Band(label, colour, _quantiles(own)) for label, colour, own in ensembles]
    _, _, first = ensembles[0]
    return _table(view, first), bands


def _quantiles(members: xr.Dataset) -> np.ndarray:
    simulated = sample(members["simulated"], 2000).values
    solved = simulated[~np.isnan(simulated).any(axis=1)]
    if not len(solved):
        return np.full((3, simulated.shape[1]), np.nan)
    return np.quantile(solved, [0.05, 0.5, 0.95], axis=0)


def _table(view: RunView, members: xr.Dataset) -> pd.DataFrame:
    """With `error`, all the terms of a reading's error; and `used`, whether it was fitted."""
    table = pd.DataFrame({name: members[name].values for name in ("name", "kind", "observed")})
    table["test"] = members["test"].values if "test" in members else ""
    table["time"], table["error"] = members["observation_time"].values, members["sigma"].values
    table = table.assign(**{axis: members[f"observation_{axis}"].values for axis in "xyz"})
    table["used"] = members["weight"].values > 0
    if "held_out" in members:
        table["used"] &= ~members["held_out"].values
    if "assimilated" in view.history:
        table["used"] = view.history["assimilated"].values
    if view.finished and "error" in (statistics := view.group("statistics")):
        table["error"] = statistics["error"].values
    return table


def frame(axes: Axes, observed: np.ndarray, result: np.ndarray) -> None:
    """Keep the y axis near the readings and the result, which the prior's range would squeeze."""
    low, high = np.nanmin(np.r_[observed, result]), np.nanmax(np.r_[observed, result])
    pad = 0.5 * (high - low) or 1.0
    if axes.get_ylim()[0] < low - pad or axes.get_ylim()[1] > high + pad:
        axes.set_ylim(max(axes.get_ylim()[0], low - pad), min(axes.get_ylim()[1], high + pad))
