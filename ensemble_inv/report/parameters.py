"""Each unknown number, before and after."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ensemble_inv.report.drawing import POSTERIOR, PRIOR, literal, panels, styled
from ensemble_inv.report.view import Run, RunView, sample

MOST_SHOWN = 18
TELLING_CORRELATION = 0.4


@styled
def plot_parameters(run: Run) -> Figure:
    """A histogram of each unknown number over its prior, and the pair that trades off most.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of the first 18 unknown numbers, in the job's units. If a pair of them has
        a rank correlation beyond 0.4 either way, a last panel plots the strongest such pair.
    """
    view = RunView.of(run)
    members, label = view.members
    view.need("parameters" in members and members.sizes["member"], "unknown numbers")
    priors = view.setup.isel(parameter=slice(MOST_SHOWN))
    values = sample(members["parameters"], 2000).values[:, :MOST_SHOWN]
    pair = _most_correlated(values)
    count = values.shape[1] + (pair is not None)
    figure, axes = panels(count, 2 if count == 4 else 3, aspect=0.65)
    for at, column in enumerate(values.T):
        _draw_histogram(axes[at], priors.isel(parameter=at), column, label)
    axes[0].legend()
    if pair is not None:
        axes[-1].plot(*values[:, pair].T, ".", color=POSTERIOR, alpha=0.6)
        for axis, at in zip("xy", pair, strict=True):
            axes[-1].set(**_axis(axis, priors.isel(parameter=at), values[:, at]))
        axes[-1].set(title="The pair that varies together most")
        axes[-1].tick_params(which="minor", labelbottom=False, labelleft=False)
    return figure


def _axis(axis: str, prior: xr.Dataset, shown: np.ndarray) -> dict[str, str]:
    """An axis' label and scale. It is linear under a factor ten, or it might have no tick."""
    is_wide = prior["parameter_is_logarithmic"] and shown.max() > 10 * shown.min()
    scale = "log" if is_wide else "linear"
    return {f"{axis}label": literal(prior["parameter_label"].item(), 40), f"{axis}scale": scale}


def _draw_histogram(axes: Axes, prior: xr.Dataset, values: np.ndarray, label: str) -> None:
    quantiles, shares = prior["parameter_quantile"].values, prior["quantile"].values
    ends = np.array([min(quantiles[0], values.min()), max(quantiles[-1], values.max())])
    along = _axis("x", prior, ends)
    edges = (np.geomspace if along["xscale"] == "log" else np.linspace)(ends[0], ends[1], 41)
    before = np.diff(np.interp(edges, quantiles, shares))
    axes.stairs(before, edges, fill=True, color=PRIOR, alpha=0.6, label="prior")
    after = np.histogram(values, edges)[0] / len(values)
    axes.stairs(after, edges, fill=True, color=POSTERIOR, alpha=0.75, label=label)
    axes.set(ylabel="share", **along)
    axes.tick_params(which="minor", labelbottom=False)


def _most_correlated(values: np.ndarray) -> list[int] | None:
    """The two columns with the strongest rank correlation; None if no pair's is telling."""
    if values.shape[1] < 2 or len(values) < 20:
        return None
    ranks = values.argsort(axis=0).argsort(axis=0)
    strengths = np.triu(np.abs(np.corrcoef(ranks.T)), 1)
    first, second = np.unravel_index(strengths.argmax(), strengths.shape)
    return [int(first), int(second)] if strengths.max() > TELLING_CORRELATION else None
