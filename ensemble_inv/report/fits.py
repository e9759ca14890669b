"""Readings against what the members simulate, before and after."""

import warnings

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ensemble_inv.report.drawing import OBSERVED, POSTERIOR, PRIOR, literal, panels, styled
from ensemble_inv.report.view import Run, RunView, sample

MOST_SERIES = 12


def _bands(view: RunView) -> tuple[xr.Dataset, dict[str, tuple[str, np.ndarray]]]:
    """The readings; and by label, a colour and the 5, 50 and 95 % values of each reading."""
    members, label = view.members
    if "iteration" in (result := view.group("")).dims and "simulated" in result:
        members, label = result.isel(iteration=[-1]).rename(iteration="member"), "estimate"
    ensembles = {"prior": (PRIOR, view.prior), label: (POSTERIOR, members)}
    if members is view.prior:
        del ensembles["prior"]
    ensembles = {
        name: one
        for name, one in ensembles.items()
        if "simulated" in one[1] and one[1].sizes["member"]
    }
    view.need(ensembles, "simulated readings")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        bands = {
            name: (
                colour,
                np.nanquantile(sample(own["simulated"], 2000), [0.05, 0.5, 0.95], axis=0),
            )
            for name, (colour, own) in ensembles.items()
        }
    return next(iter(ensembles.values()))[1].drop_dims("member").load(), bands


def _frame(axes: Axes, observed: np.ndarray, medians: np.ndarray) -> None:
    """One member with its well in clay must not squeeze the rest into a line."""
    low, high = np.nanmin(np.r_[observed, medians]), np.nanmax(np.r_[observed, medians])
    pad = 0.5 * (high - low) or 1.0
    if axes.get_ylim()[0] < low - pad or axes.get_ylim()[1] > high + pad:
        axes.set_ylim(max(axes.get_ylim()[0], low - pad), min(axes.get_ylim()[1], high + pad))


@styled
def plot_fit(run: Run) -> Figure:
    """Observed against simulated, the residuals, and the misfits before and after."""
    view = RunView.of(run)
    readings, bands = _bands(view)
    kinds, observed = readings["kind"].values, readings["observed"].values
    misfits = {
        n: (c, d["misfit"].values)
        for n, c, d in (("prior", PRIOR, view.prior), ("result", POSTERIOR, view.members[0]))
        if "misfit" in d
    }
    figure, axes = panels(len(set(kinds)) + 1 + bool(misfits), aspect=0.9)
    result = list(bands.values())[-1][1]
    for own, kind in zip(axes, dict.fromkeys(kinds), strict=False):
        rows = np.flatnonzero(kinds == kind)
        for label, (colour, band) in bands.items():
            own.vlines(
                observed[rows], band[0, rows], band[2, rows], colour, alpha=0.6, linewidth=1.5
            )
            own.plot(observed[rows], band[1, rows], "o", color=colour, markersize=4, label=label)
        own.axline((observed[rows[0]],) * 2, slope=1, color="black", linewidth=0.7)
        own.set(xlabel=f"observed {kind}", ylabel="simulated: median and 90 % range")
        _frame(own, observed[rows], result[1, rows])
    axes[0].legend()
    own, residuals = axes[len(set(kinds))], (result - observed) / readings["sigma"].values
    own.vlines(np.arange(len(observed)), residuals[0], residuals[2], POSTERIOR, alpha=0.6)
    own.plot(residuals[1], "o", color=POSTERIOR, markersize=4)
    own.axhline(0, color="black", linewidth=0.7)
    own.set(xlabel="reading", ylabel="residual / sigma")
    if len(observed) <= 20:
        own.set_xticks(range(len(observed)), map(literal, readings["name"].values), rotation=90)
    logs = {
        name: np.log10(values[np.isfinite(values)].clip(1e-12))
        for name, (_, values) in misfits.items()
    }
    for name, values in logs.items():
        edges = np.histogram_bin_edges(np.concatenate(list(logs.values())), 30).tolist()
        axes[-1].hist(
            values,
            edges,
            weights=np.ones_like(values) / len(values),
            color=misfits[name][0],
            alpha=0.75,
            label=name,
        )
        axes[-1].set(xlabel="log10 misfit", ylabel="share of members")
        axes[-1].legend()
    return figure


@styled
def plot_forecasts(run: Run) -> Figure:
    """Readings over time, with the 90 % bands before and after. Unused ones are drawn open."""
    view = RunView.of(run)
    readings, bands = _bands(view)
    times, observed = readings["observation_time"].values, readings["observed"].values
    table = readings[["name", "kind"]].to_dataframe().reset_index(drop=True)[~np.isnan(times)]
    series = [
        (key, rows.index.to_numpy())
        for key, rows in table.groupby(["name", "kind"], sort=False)
        if len(rows) > 1
    ]
    view.need(series, "readings over time")
    used = (
        view.history["assimilated"].values
        if "assimilated" in view.history
        else np.ones(len(times), bool)
    )
    figure, axes = panels(min(len(series), MOST_SERIES), 2 if len(series) == 4 else 3, aspect=0.65)
    for own, ((name, kind), unsorted) in zip(axes, series, strict=False):
        rows = unsorted[np.argsort(times[unsorted])]
        for label, (colour, band) in bands.items():
            own.fill_between(
                times[rows], band[0, rows], band[2, rows], color=colour, alpha=0.3, linewidth=0
            )
            own.plot(times[rows], band[1, rows], color=colour, label=label)
        for is_used, label in ((True, "observed"), (False, "observed, not used")):
            if len(part := rows[used[rows] == is_used]):
                face = OBSERVED if is_used else "white"
                own.plot(
                    times[part],
                    observed[part],
                    "o",
                    color=OBSERVED,
                    markerfacecolor=face,
                    markersize=4,
                    label=label,
                )
        own.set(title=literal(name), xlabel="time", ylabel=kind)
        _frame(own, observed[rows], band[1, rows])
    axes[0].legend()
    return figure
