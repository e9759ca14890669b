"""For the report's script: where the wells are, and how the members fit each."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.report.bands import Band, readings_and_bands
from ensemble_inv.report.drawing import drawn_axes
from ensemble_inv.report.view import NothingToShow, RunView, plan_of

MOST_WELLS, MOST_MARKERS, MOST_READINGS = 300, 500, 2400
MOST_SERIES = 12
"""For one well, which has a series for each test, depth and kind of reading."""


def describe_markers(setup: xr.Dataset) -> list[dict[str, Any]]:
    """Pumping wells and boreholes, once for each place in the picture."""
    if "point_x" not in setup:
        return []
    across, up = drawn_axes(setup["active"].shape)
    columns = {"kind": "kind", "across": across, "up": up}
    points = pd.DataFrame({key: setup[f"point_{name}"].values for key, name in columns.items()})
    points = points[points["kind"].isin(["well", "borehole"])].drop_duplicates()
    return list(points.sort_values("kind", kind="stable").tail(MOST_MARKERS).to_dict("records"))


def describe_wells(view: RunView, members: np.ndarray) -> dict[str, Any]:
    """The named places that have readings. `members` are those whose own values are given."""
    try:
        readings, bands = readings_and_bands(view)
    except NothingToShow:
        return {"shown": [], "count": 0}
    low, high = bands[-1].widened(readings["error"].fillna(0).to_numpy())
    readings["is_inside"] = (low <= readings["observed"]) & (readings["observed"] <= high)
    readings["x"], readings["y"] = plan_of(view.setup).to_local(readings["x"], readings["y"])
    across, up = drawn_axes(view.setup["active"].shape)
    wells = readings.groupby(["name", across, up], sort=False, dropna=False)
    numbers = wells.ngroup().to_numpy()
    chosen = evenly_spaced(np.arange(wells.ngroups), MOST_WELLS)
    simulated = view.members[0].get("simulated")
    if simulated is not None and simulated.sizes["member"]:
        simulated = simulated.isel(member=members).load()
    else:
        simulated = None
    shown = []
    for number in chosen:
        rows = readings[numbers == number]
        series = [own for _, own in rows.groupby(["test", "kind", "z"], sort=False, dropna=False)]
        listed = series[: min(MOST_SERIES, MOST_READINGS // (2 * len(chosen)))]
        most = MOST_READINGS // (len(chosen) * len(listed))
        place = _numbers(rows[[across, up]].iloc[0].to_numpy(), digits=12)
        shown.append(
            {
                "name": str(rows["name"].iloc[0])[:60] or f"Reading {rows.index[0] + 1}",
                "across": place[0],
                "up": place[1],
                "isHeldOut": not rows["used"].any(),
                "misses": bool(rows["is_inside"].mean() < 0.5),
                "fit": _fit_in_words(rows, bands[-1], len(series) - len(listed)),
                "series": [
                    _series(own, bands, simulated, most, rows["z"].nunique() > 1) for own in listed
                ],
            }
        )
    return {"shown": shown, "count": wells.ngroups}


def _fit_in_words(rows: pd.DataFrame, band: Band, left_out: int) -> str:
    inside, count = int(rows["is_inside"].sum()), len(rows)
    if count == 1:
        words = f"The reading lies {'within' if inside else 'outside'}"
    else:
        words = f"{inside:,} of {count:,} readings lie within"
    words += f" the 90 % range of the {band.label}"
    words += ", widened by the error." if (rows["error"] > 0).any() else ". No error was given."
    if unused := int((~rows["used"]).sum()):
        words += " It was not fitted." if count == 1 else f" Not fitted: {unused:,}."
    return words + (f" {left_out} more series are not drawn." if left_out else "")


def _series(
    rows: pd.DataFrame,
    bands: list[Band],
    simulated: xr.DataArray | None,
    most: int,
    has_depths: bool,
) -> dict[str, Any]:
    shown = evenly_spaced(rows.sort_values("time", kind="stable").index.to_numpy(), most)
    own, first = rows.loc[shown], rows.iloc[0]
    title = [str(first["kind"]).replace("_", " ").capitalize()]
    if first["test"]:
        title.append(f"test {first['test'][:60]}")
    if has_depths:
        title.append(f"z = {first['z']:g}")
    return {
        "title": ", ".join(title),
        **{name: _numbers(own[name].to_numpy()) for name in ("time", "observed", "error")},
        "used": own["used"].tolist(),
        "bands": [
            {"label": band.label, "colour": band.colour, "values": _numbers(band.values[:, shown])}
            for band in bands
        ],
        "members": [] if simulated is None else _numbers(simulated.values[:, shown]),
    }


def _numbers(values: np.ndarray, digits: int = 7) -> list[Any]:
    """Short, and with None for NaN, which JSON lacks."""
    if values.ndim > 1:
        return [_numbers(row, digits) for row in values]
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]
