"""Readings against what the members simulate, before and after."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.report.bands import Band, frame, readings_and_bands
from ensemble_inv.report.drawing import OBSERVED, POSTERIOR, PRIOR, literal, panels, styled
from ensemble_inv.report.view import Run, RunView

MOST_READINGS = 600
MOST_NAMED = 24


@styled
def plot_fit(run: Run) -> Figure:
    """Observed against simulated, the residuals, and the misfits before and after.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each kind of reading, in the job's units, with the members' median and 90 %
        range. Then the residuals (simulated less observed, divided by the error if every reading
        has one), and histograms of log10 misfit. Each panel has at most 600 readings.
    """
    view = RunView.of(run)
    readings, bands = readings_and_bands(view)
    ensembles = {"prior": (PRIOR, view.prior), "result": (POSTERIOR, view.members[0])}
    misfits = {
        label: (colour, members["misfit"].values)
        for label, (colour, members) in ensembles.items()
        if "misfit" in members
    }
    kinds = list(dict.fromkeys(readings["kind"]))
    figure, axes = panels(len(kinds) + 1 + bool(misfits), aspect=0.9)
    for own, kind in zip(axes, kinds, strict=False):
        rows = evenly_spaced(np.flatnonzero(readings["kind"] == kind), MOST_READINGS)
        _draw_against_observed(own, readings, bands, rows)
        own.set(xlabel=f"observed {kind}", ylabel="simulated: median and 90 % range")
    axes[0].legend()
    _draw_residuals(axes[len(kinds)], readings, bands[-1])
    if misfits:
        _draw_misfits(axes[-1], misfits)
    return figure


def _by_use(readings: pd.DataFrame, rows: np.ndarray, band: Band) -> list[tuple[np.ndarray, Band]]:
    """The rows and the band of the readings that were fitted, and of the others."""
    is_used = readings["used"].to_numpy()[rows]
    others = band._replace(label="not fitted", colour=OBSERVED)
    parts = [(rows[is_used], band), (rows[~is_used], others)]
    return [(own, whole.take(own)) for own, whole in parts if len(own)]


def _draw_against_observed(
    axes: Axes, readings: pd.DataFrame, bands: list[Band], rows: np.ndarray
) -> None:
    observed = readings["observed"].to_numpy()
    *priors, result = bands
    for band in priors:
        band.take(rows).draw_bars(axes, observed[rows], 0.6 if len(rows) < 50 else 0.15)
    for own, band in _by_use(readings, rows, result):
        band.draw_bars(axes, observed[own])
    first = observed[rows[0]]
    axes.axline((first, first), slope=1, color="black", linewidth=0.7)
    frame(axes, observed[rows], result.median[rows])


def _draw_residuals(axes: Axes, readings: pd.DataFrame, band: Band) -> None:
    observed, errors = readings["observed"].to_numpy(), readings["error"].to_numpy()
    is_scaled = (errors > 0).all()
    residuals = band._replace(values=(band.values - observed) / (errors if is_scaled else 1))
    shown = evenly_spaced(np.arange(len(readings)), MOST_READINGS)
    for rows, own in _by_use(readings, shown, residuals):
        own.draw_bars(axes, rows)
    axes.axhline(0, color="black", linewidth=0.7)
    axes.set(xlabel="reading", ylabel="residual / error" if is_scaled else "residual")
    if len(readings) <= MOST_NAMED:
        axes.set_xticks(range(len(readings)), map(literal, readings["name"]), rotation=90)


def _draw_misfits(axes: Axes, misfits: dict[str, tuple[str, np.ndarray]]) -> None:
    logarithms = {
        label: np.log10(values[np.isfinite(values)].clip(1e-12))
        for label, (_, values) in misfits.items()
    }
    edges = np.histogram_bin_edges(np.concatenate(list(logarithms.values())), 30).tolist()
    for label, values in logarithms.items():
        shares = np.ones_like(values) / len(values)
        axes.hist(values, edges, weights=shares, color=misfits[label][0], alpha=0.75, label=label)
    axes.set(xlabel="log10 misfit", ylabel="share of members")
    axes.legend()
