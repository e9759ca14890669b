"""Each well's readings through time, with the ensemble's band."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.report.bands import Band, frame, readings_and_bands
from ensemble_inv.report.drawing import OBSERVED, POSTERIOR, literal, panels, styled
from ensemble_inv.report.view import Run, RunView

MOST_WELLS, MOST_TIMES = 48, 300


@styled
def plot_forecasts(run: Run) -> Figure:
    """The readings of each well over time, with what the members simulate.

    For the answer to a ``[[forecast]]``, use `plot_answer`.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each well and kind of reading that has several times (the first 48 by name), in
        the job's units, with a curve for each test. A band is the members' 90 % range, and dotted
        lines add the readings' errors to it. Readings that were not fitted are drawn open.
    """
    view = RunView.of(run)
    readings, bands = readings_and_bands(view)
    timed = readings.dropna(subset="time").sort_values("time", kind="stable")
    wells = [
        (name, kind, rows)
        for (name, kind), rows in timed.groupby(["name", "kind"])
        if rows["time"].nunique() > 1
    ]
    view.need(wells, "readings over time")
    tests = list(dict.fromkeys(readings["test"]))
    palette = matplotlib.colormaps["tab10"]
    colours = {
        test: palette(at % 10) if len(tests) > 1 else POSTERIOR for at, test in enumerate(tests)
    }
    figure, axes = panels(min(len(wells), MOST_WELLS), 2 if len(wells) == 4 else 3, aspect=0.65)
    for own, (name, kind, rows) in zip(axes, wells, strict=False):
        for test, series in rows.groupby("test"):
            shown = evenly_spaced(series.index.to_numpy(), MOST_TIMES)
            times, errors = (readings[column].to_numpy()[shown] for column in ("time", "error"))
            if len(tests) == 1:  # beside several curves, the prior's bands would hide them all
                for prior in bands[:-1]:
                    prior.take(shown).draw_ribbon(own, times)
            band = bands[-1].take(shown)._replace(colour=colours[test])
            band.draw_ribbon(own, times)
            own.plot(times, band.widened(errors).T, ":", color=band.colour, linewidth=0.8)
            _draw_readings(own, readings, shown, colours[test] if len(tests) > 1 else OBSERVED)
        own.set(title=literal(name), xlabel="time", ylabel=kind)
        ends = bands[-1].take(rows.index.to_numpy()).widened(rows["error"].to_numpy())
        frame(own, rows["observed"].to_numpy(), ends.ravel())
    figure.legend(handles=_keys(readings, bands, colours), loc="outside upper center", ncols=6)
    if len(wells) > MOST_WELLS:
        figure.supxlabel(f"The first {MOST_WELLS} of {len(wells)} wells")
    return figure


def _draw_readings(axes: Axes, readings: pd.DataFrame, rows: np.ndarray, colour: Any) -> None:
    own = readings.iloc[rows]
    for is_used, part in own.groupby("used"):
        face = colour if is_used else "white"
        size = 4 if len(own) < 50 else 2
        axes.plot(part["time"], part["observed"], "o", color=colour, mfc=face, markersize=size)


def _keys(readings: pd.DataFrame, bands: list[Band], colours: dict[str, Any]) -> list[Line2D]:
    if len(colours) > 1:
        keys = [
            Line2D([], [], color=own, label=f"test {literal(test)}")
            for test, own in colours.items()
        ]
    else:
        keys = [Line2D([], [], color=band.colour, label=band.label) for band in bands]
    colour = "black" if len(colours) > 1 else OBSERVED
    dot: dict[str, Any] = {"marker": "o", "linestyle": "", "color": colour, "markersize": 4}
    keys.append(Line2D([], [], label="observed", **dot))
    if not readings["used"].all():
        keys.append(Line2D([], [], label="observed, not fitted", mfc="white", **dot))
    return keys
