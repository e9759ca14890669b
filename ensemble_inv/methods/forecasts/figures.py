"""From the members' forecasts to chances and ranges, a block of members at a time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble_inv.grid import Grid
from ensemble_inv.methods.forecasts.questions import BASE, Question
from ensemble_inv.methods.stages import SPACE, Table

QUANTILES = (0.05, 0.5, 0.95)
TIME = "forecast_time"


class Figures(NamedTuple):
    """Of one question, in one ensemble and scenario."""

    values: np.ndarray
    """``(member, time)``; for a zone, its area in plan. NaN for a member that was not solved."""
    maps: dict[str, xr.Variable]


def figures_of(question: Question, table: Table, grid: Grid) -> Figures:
    """From the table of the members' own forecasts. A zone also gets maps of its probability."""
    times = question.times
    if not question.is_zone:
        return Figures(table.read(question.name).reshape(len(table), len(times)), {})
    inside = np.zeros((len(times), *grid.shape), int)
    in_plan = np.zeros((len(times), *grid.shape[1:]), int)
    areas = np.full((len(table), len(times)), np.nan)
    members = (member for block in table.blocks(question.name) for member in block)
    for number, travel_times in enumerate(members):
        if not np.isnan(travel_times).all():
            zones = travel_times <= times[:, None, None, None]
            inside += zones
            in_plan += zones.any(axis=1)
            areas[number] = (zones.any(axis=1) * cell_areas(grid)).sum(axis=(1, 2))
    solved = int(np.isfinite(areas[:, 0]).sum()) or np.nan
    maps = {
        "probability": xr.Variable((TIME, *SPACE), np.where(grid.active, inside / solved, np.nan)),
        "plan_probability": xr.Variable(
            (TIME, "y", "x"), np.where(grid.active.any(axis=0), in_plan / solved, np.nan)
        ),
    }
    return Figures(areas, maps)


def cell_areas(grid: Grid) -> np.ndarray:
    return grid.dy[:, None] * grid.dx


def answer(question: Question, found: Mapping[str, Mapping[str, Figures]]) -> xr.Dataset:
    """The group 'answer_NAME'. `found` is by ensemble, and then by scenario."""
    by_ensemble = [
        xr.concat([_of_case(question, one, cases[BASE]) for one in cases.values()], "scenario")
        for cases in found.values()
    ]
    coordinates = {
        "ensemble": np.array(list(found), object),
        "scenario": np.array(list(next(iter(found.values()))), object),
        TIME: question.times,
        "quantile": list(QUANTILES),
    }
    attributes = {key: getattr(question, key) for key in ("kind", "subject", "unit", "time_unit")}
    if question.limit:
        attributes |= {"limit": question.limit.value, "limit_side": question.limit.side}
    return xr.concat(by_ensemble, "ensemble").assign_coords(coordinates).assign_attrs(attributes)


def _of_case(question: Question, own: Figures, base: Figures) -> xr.Dataset:
    solved = own.values[~np.isnan(own.values[:, 0])]
    with np.errstate(invalid="ignore"):  # two infinite times count as no change
        changes = np.where(own.values == base.values, 0.0, own.values - base.values)
    variables = {
        "members": ((), len(solved)),
        "quantiles": ((TIME, "quantile"), _quantiles(solved)),
        "change": ((TIME, "quantile"), _quantiles(changes[~np.isnan(changes[:, 0])])),
    }
    if question.limit:
        passed = question.limit.is_passed(solved).sum(axis=0)
        variables["chance"] = ((TIME,), passed / (len(solved) or np.nan))
    if question.kind == "arrival":
        variables["chance_of_arrival"] = (
            (TIME,),
            np.isfinite(solved).sum(0) / (len(solved) or np.nan),
        )
    return xr.Dataset(variables | own.maps)


def _quantiles(values: np.ndarray) -> np.ndarray:
    """``(time, quantile)``. Each is a member's own value, since some may be infinite."""
    if not len(values):
        return np.full((values.shape[1], len(QUANTILES)), np.nan)
    return np.quantile(values, QUANTILES, axis=0, method="inverted_cdf").T
