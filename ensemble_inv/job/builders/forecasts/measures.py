"""From one [[forecast]] to what measures it in one scenario. Errors name its keys alone."""

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.flow.footprints import footprint_of
from ensemble_inv.flow.transport.fields import Outlet, Point
from ensemble_inv.flow.transport.plumes import NOWHERE, Release
from ensemble_inv.io.columns import exact
from ensemble_inv.job.builders.forecasts.posing import Posed, Pump
from ensemble_inv.job.builders.places import Site, Survey
from ensemble_inv.job.tables.forecasts import ForecastTable
from ensemble_inv.methods.forecasts.measures import (
    Arrival,
    BoundaryFlow,
    Breakthrough,
    Level,
    Measure,
    TravelTimes,
)

_ROUNDING = 1e-6
"""The share by which a time may pass the model's end, and still count as that end."""


def times_of(table: ForecastTable) -> np.ndarray:
    """The times that a forecast asks for. NaN stands for the model's end."""
    return np.array(table.times or [np.nan], float)


def build_measure(table: ForecastTable, key: str, posed: Posed, survey: Survey) -> Measure:
    times = times_of(table)
    if table.kind in ("head", "drawdown", "flow"):
        if posed.is_timeless:
            times = np.full_like(times, np.nan)
        else:
            _require_within(f"{key}.times", np.nanmax(times, initial=0), posed)
        if table.kind == "flow":
            return BoundaryFlow(_boundary(table, key, posed), times)
        return _level(table, key, times, survey)
    pump = posed.names.well(table.well) if table.well else None
    start = table.start or 0.0
    if table.start is None and table.kind == "capture_zone" and pump and pump.extracts.any():
        start = float(posed.starts[np.argmax(pump.extracts)])
    if not posed.periods[-1].steady:
        # A time may be the model's end, but a start must come before it.
        _require_within(f"{key}.start", start * (1 + 2 * _ROUNDING), posed)
        if table.kind == "arrival":  # its limits are times
            _require_within(f"{key}.above", table.above or 0, posed, start)
            _require_within(f"{key}.below", table.below or 0, posed, start)
        _require_within(f"{key}.times", np.nanmax(times, initial=0), posed, start)
    if table.boundary:
        target = _boundary(table, key, posed)
    elif pump:
        target = pump.outlet
    else:  # a well may exist in some scenarios only
        target = NOWHERE
    if table.kind == "capture_zone":
        return TravelTimes(survey.grid, target, start)
    return _plume(table, key, posed, survey, target)


def pumps_in_time(table: ForecastTable, pump: Pump | None, posed: Posed) -> bool:
    """Whether a forecast's well takes water after its particles set out."""
    ends = posed.starts[1:]
    if posed.periods[-1].steady:
        ends[-1] = np.inf
    return pump is not None and bool(pump.extracts[ends > (table.start or 0)].any())


def _require_within(key: str, time: float, posed: Posed, start: float = 0.0) -> None:
    end = posed.starts[-1]
    if start + time > end * (1 + _ROUNDING):
        since = f", counted from {start:g}," if start else ""
        raise InputError(
            f"{key}: {time:.5g}{since} lies past the model's end at {end:g}. Give a time within "
            "that, or lengthen the periods."
        )


def _boundary(table: ForecastTable, key: str, posed: Posed) -> Outlet:
    return posed.names.boundary(table.boundary or "", f"{key}.boundary")


def _level(table: ForecastTable, key: str, times: np.ndarray, survey: Survey) -> Level:
    grid, site = survey.grid, _site(table, key, survey)
    screen = None if np.isnan(site.top) or grid.shape[0] == 1 else sorted([site.bottom, site.top])

    def label(_: int) -> str:
        return f"{key}: its place"

    if screen is None:
        grid.locate(site.x, site.y, site.z, describe=label)
    elif not grid.screened_lengths(grid.locate_columns(site.x, site.y, label), *screen).any():
        raise InputError(f"{key}.screen meets no active cell. Give elevations, not depths.")
    footprint = footprint_of(grid, site.x, site.y, site.z, screen, table.interpolate)
    layer_size = grid.size // grid.shape[0]
    # The active cells from the lowest that is read down to the aquifer's base.
    downwards = np.arange(footprint.cells.min(), -1, -layer_size)
    downwards = downwards[grid.active.ravel()[downwards]]
    layer, column = np.divmod(downwards[-1], layer_size)
    bottom = grid.column_levels(np.array([column]))[layer, 0]
    return Level(footprint, downwards[1:], float(bottom), times, table.kind == "drawdown")


def _site(table: ForecastTable, key: str, survey: Survey) -> Site:
    if table.x is not None and table.y is not None:
        site = Site("", table.x, table.y)
    elif (listed := survey.sites.get(exact(table.well or ""))) is not None:
        site = listed
    else:
        known = suggest(table.well or "", [one.name for one in survey.sites.values()])
        raise InputError(
            f"{key}.well: no well named '{table.well}' has a place. Give x and y instead. {known}"
        )
    if table.screen:
        return site._replace(bottom=table.screen[0], top=table.screen[1])
    return site if table.z is None else site._replace(z=table.z, top=np.nan, bottom=np.nan)


def _plume(table: ForecastTable, key: str, posed: Posed, survey: Survey, target: Outlet) -> Measure:
    assert table.x is not None
    assert table.y is not None
    grid, start = survey.grid, table.start or 0.0
    place = (table.x, table.y, np.nan if table.z is None else table.z)
    grid.locate(*place, describe=lambda _: f"{key}: its source")
    dispersivities = table.dispersivities(table.dispersivity)
    release = Release(grid, Point.at(grid, *place), table.particles, dispersivities, start)
    if table.kind == "arrival":
        if table.share * table.particles < 1:
            raise InputError(f"{key}.share is less than one particle. Raise it, or particles.")
        return Arrival(release, target, table.share)
    if table.mass_rate and not (posed.periods[-1].steady and start >= posed.starts[-2]):
        raise InputError(
            f"{key}.mass_rate: a concentration needs steady flow from start on. Remove this key "
            "for the share that arrives, or start in a last period that is steady."
        )
    return Breakthrough(release, target, times_of(table), table.mass_rate, table.duration or np.inf)
