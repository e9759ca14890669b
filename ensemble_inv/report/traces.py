"""How a run went, by iteration or step; and how a sweep's runs compare."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ensemble_inv.engine import sweep
from ensemble_inv.methods import cmm, hybrid
from ensemble_inv.methods.bmw.records import ACCEPTED
from ensemble_inv.methods.enpat import findings as enpat_findings
from ensemble_inv.methods.population import findings as population_findings
from ensemble_inv.report.drawing import POSTERIOR, PRIOR, literal, panels, styled
from ensemble_inv.report.view import Run, RunView

MOST_CHAINS, MOST_POINTS = 12, 2000
_BY_STEP = enpat_findings.TRACES | cmm.TRACES | hybrid.TRACES
_BY_RUN = {"members": "Members", "best_misfit": "Least misfit", "agreement": "Matching cells"}
_BY_RUN |= {"distinct_members": "Distinct members", "forecast_error": "Forecast error"}


@styled
def plot_history(run: Run) -> Figure:
    """Each chain's or island's trace; or another method's figures at each step.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each figure, such as the misfit or the share of moves accepted, by iteration or
        step. The first twelve chains or islands have a line each.
    """
    view = RunView.of(run)
    history = view.history
    if "chain" in history.dims:
        return _plot_chains(history.isel(chain=slice(MOST_CHAINS)))
    if "island" in history.dims:
        return _plot_islands(history.isel(island=slice(MOST_CHAINS)))
    names = [name for name in _BY_STEP if name in history]
    view.need(names, "history")
    along = "step" if "step" in history.dims else "iteration"
    figure, axes = panels(len(names), 2 if len(names) == 4 else 3, aspect=0.65)
    for own, name in zip(axes, names, strict=True):
        for key, colour, label in (
            (name, POSTERIOR, "whole grid"),
            (f"{name}_inner", PRIOR, "inside the margin"),
        ):
            if key in history:
                values = history[key].values.reshape(-1, history.sizes[along])
                own.plot(history[along], values[:100].T, ".", color=colour, alpha=0.4)
                own.plot(
                    history[along], pd.DataFrame(values).mean(), "o-", color=colour, label=label
                )
        own.set(title=_BY_STEP[name], xlabel=along)
        own.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if f"{names[-1]}_inner" in history:
        axes[-1].legend()
    return figure


def _plot_islands(history: xr.Dataset) -> Figure:
    figure, axes = panels(len(population_findings.TRACES), aspect=0.65)
    for own, (name, title) in zip(axes, population_findings.TRACES.items(), strict=True):
        values = history[name].values.T
        is_logarithmic = name in ("power", "median_misfit") and (values > 0).any()
        own.plot(
            history["step"],
            np.where(values > 0, values, np.nan) if is_logarithmic else values,
            ".-",
            linewidth=0.9,
        )
        own.set(title=title, xlabel="step", yscale="log" if is_logarithmic else "linear")
        own.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _plot_chains(history: xr.Dataset) -> Figure:
    stride = 1 + history.sizes["iteration"] // MOST_POINTS
    outcome = pd.DataFrame(history["outcome"].values.T)
    was_tried = outcome >= 0
    acceptance = (outcome == ACCEPTED).where(was_tried).rolling(100, min_periods=20).mean()
    lines = {"Accepted misfit": history["misfit"].values.T, "Share accepted": acceptance.to_numpy()}
    if "temperature" in history:
        lines["Temperature"] = history["temperature"].values.T
    else:
        lines["Temperature"] = np.full(acceptance.shape, np.nan)
    if "matching_cells" in history:
        lines["Cells matching the reference"] = history["matching_cells"].values.T
    moments = {
        "stack_mean": "Average of the stack's mean",
        "stack_variance": "Variance of the stack's mean",
    }
    moments = {name: title for name, title in moments.items() if name in history}
    figure, axes = panels(len(lines) + len(moments), aspect=0.65)
    iterations = history["iteration"].values[::stride]
    axes[0].plot(
        iterations,
        history["tested_misfit"].values[0, ::stride],
        ".",
        color=PRIOR,
        markersize=1.5,
        label="tested, chain 0",
    )
    for own, (title, values) in zip(axes, lines.items(), strict=False):
        own.plot(iterations, values[::stride], linewidth=0.9)
        is_logarithmic = (
            title in ("Accepted misfit", "Temperature")
            and (np.isfinite(values) & (values > 0)).any()
        )
        own.set(title=title, xlabel="iteration", yscale="log" if is_logarithmic else "linear")
    axes[0].legend(markerscale=4)
    for own, (name, title) in zip(axes[len(lines) :], moments.items(), strict=True):
        own.plot(history[name].values, color=POSTERIOR, linewidth=0.9)
        own.set(title=title, xlabel="member, chain after chain")
    return figure


@styled
def plot_sweep(run: Run) -> Figure:
    """The main figures of each run against the first swept key, with a line for the others.

    Parameters
    ----------
    run
        The folder of a sweep, with at least one finished run.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of up to five figures that differ between the runs, and one for seconds.
    """
    view = RunView.of(run)
    view.need(view.folder.is_sweep, "sweep")
    table, (along, *others) = sweep.results(view.folder), sweep.swept_keys(view.folder)
    titles = _BY_RUN | _BY_STEP
    names = [name for name in titles if name in table and table[name].nunique() > 1][:5]
    view.need("seconds" in table, "finished run")
    figure, axes = panels(len(names) + 1, aspect=0.7)
    labels = table[others].map(literal).agg(", ".join, axis=1) if others else np.zeros(len(table))
    for own, name in zip(axes, [*names, "seconds"], strict=True):
        for label, rows in table.groupby(labels, sort=False):
            is_number = pd.api.types.is_numeric_dtype(rows[along])
            own.plot(
                rows[along] if is_number else rows[along].map(literal),
                rows[name],
                "o-",
                label=label,
            )
        own.set(
            title=titles.get(name, "Seconds"),
            xlabel=along,
            yscale="log" if name == "best_misfit" else "linear",
        )
    if others:
        axes[0].legend(title=", ".join(others))
    return figure
