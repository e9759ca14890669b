"""Which cells drain to a well, and how soon."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.transport.fields import History, Outlet
from ensemble_inv.flow.transport.pollock import advect, upstream_of
from ensemble_inv.flow.transport.speeds import Speeds, long_axes, steps_between
from ensemble_inv.grid import Grid


class Capture(NamedTuple):
    times: np.ndarray
    """``(z, y, x)``: infinite where water goes elsewhere, and NaN in inactive cells."""
    share_taken: float
    """Of the water that leaves the well's cells when it first pumps, the share that it takes."""


def capture(
    grid: Grid, history: History, porosity: np.ndarray, well: Outlet, start: float = 0.0
) -> Capture:
    """The time from each cell's centre at `start` until the water enters a cell that `well` pumps.

    Water passes through the cells of other wells and boundaries, unless none flows out of them.
    `porosity` is flat, and times are in the model's unit.
    """
    times, share_taken = np.where(grid.active.ravel(), np.inf, np.nan), np.nan
    origins, now = None, start
    for step, until in steps_between(history, start):
        field = history.field(step)
        if origins is None:
            origins = np.flatnonzero(field.volumes > 0)
            cells = origins.copy()
            places = np.full((len(long_axes(grid.shape)), len(cells)), 0.5)
        speeds, taken = Speeds.of(field, porosity, grid.shape), well.pumped(field)
        is_pumped = taken > 0
        if np.isnan(share_taken) and is_pumped.any():
            passing = (speeds.leaving * speeds.pores)[is_pumped].sum()
            share_taken = taken[is_pumped].sum() / (taken[is_pumped].sum() + passing)
        if until == np.inf:  # flow will not change, so a path need not be followed past the well
            stops = is_pumped | ~upstream_of(is_pumped, speeds.low, speeds.high, speeds.strides)
        else:
            stops = is_pumped | speeds.traps(field.outflows())
        clocks = np.full(len(cells), now)
        advect(speeds.low, speeds.high, speeds.strides, stops, cells, places, clocks, until)
        has_arrived = is_pumped[cells]
        times[origins[has_arrived]] = clocks[has_arrived] - start
        if until < np.inf:
            goes_on = ~stops[cells]
            origins, cells, now = origins[goes_on], cells[goes_on], until
            places = np.ascontiguousarray(places[:, goes_on])
    return Capture(times.reshape(grid.shape), float(share_taken))
