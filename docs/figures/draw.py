"""Draw the pictures of the docs, from the product's own results: ``make figures``."""

import io
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.patches import Rectangle
from scipy.spatial import Delaunay

from ensemble_inv import Job, run
from ensemble_inv.flow.modflow.mesh import Mesh
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.job.checking import check_job
from ensemble_inv.mps import Multigrid, channel_image
from tests.browser import chromium
from tests.serial import evolve

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "workflows"
CLAY_TO_SAND = LinearSegmentedColormap.from_list("", ["#4d5a6a", "#f0c75e"]).with_extremes(bad="w")
RED = "#c8402f"
IMAGE = channel_image((250, 250), width=8, seed=1)


def show(axes: Axes, values: np.ndarray, title: str) -> None:
    """Clay is 0, sand is 1, and a cell that is not drawn is NaN."""
    axes.imshow(np.squeeze(values), cmap=CLAY_TO_SAND, vmin=0, vmax=1, origin="lower")
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=10)


def levels() -> Figure:
    # Without repair no node changes once it is drawn, so the whole field shows each level.
    field = Multigrid(IMAGE, levels=4, repair=False).simulate((57, 57), seed=3)
    figure = Figure((10, 2.8), layout="constrained")
    for axes, step in zip(figure.subplots(1, 4), (8, 4, 2, 1), strict=True):
        drawn = np.full(field.shape, np.nan)
        drawn[::step, ::step] = field[::step, ::step]
        show(axes, drawn, f"Nodes {step} cells apart" if step > 1 else "Every cell: sand is yellow")
    return figure


def upscaling() -> Figure:
    points = np.random.default_rng(0).uniform(0, 1, (260, 2)) ** [1.8, 1] * [120, 70]
    points = np.vstack([points, [[0, 0], [120, 0], [120, 70], [0, 70]]])
    polygons = points[Delaunay(points).simplices]
    surfaces = np.arange(2.0)[:, None, None].repeat(len(polygons), axis=2)
    mesh = Mesh(polygons, polygons.mean(axis=1), surfaces=surfaces)
    field = IMAGE[None, :70, :120]
    means = GridBeneath(mesh, 120, 70, 1, 1, (0, 0)).geometric_mean(10.0**field)
    figure = Figure((8.4, 2.9), layout="constrained")
    titles = ["The geology, on its regular grid", "K of each polygon: the geometric mean"]
    shades = ["none", CLAY_TO_SAND(np.log10(means.ravel()))]
    for axes, title, faces in zip(figure.subplots(1, 2), titles, shades, strict=True):
        show(axes, field, title)
        outlines = PolyCollection(polygons - 0.5, facecolors=faces, edgecolors="w", linewidths=0.3)
        axes.add_collection(outlines, autolim=False)
    return figure


def window() -> Figure:
    simulator = Multigrid(IMAGE, levels=4)
    field = simulator.simulate((80, 80), seed=3)
    box = np.zeros(field.shape, bool)
    box[8:40, 8:40] = True
    erased = simulator.feather(box)
    tries = [simulator.fill(field, erased, np.random.default_rng(seed)) for seed in range(30)]
    most_changed = max(tries, key=lambda new: np.count_nonzero(new != field))
    panels = {
        "A member, and a window": field,
        "Erased, with a feathered rim": np.where(erased, np.nan, field),
        "Drawn anew": most_changed,
    }
    figure = Figure((8.4, 3.1), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        show(axes, values, title)
        axes.add_patch(Rectangle((7.5, 7.5), 32, 32, fill=False, color=RED, linewidth=1.5))
    return figure


def cooling() -> Figure:
    problem = check_job(Job.read(EXAMPLES / "site/job.toml", {"method.members_per_island": 24}))
    states = [step.state for step in evolve(problem.method.sampler, 0)]
    figure = Figure((10, 4.8), layout="constrained")
    axes = figure.subplot_mosaic([[0, 1, 2, 3, "truth"], ["misfit"] * 5])
    for panel, step in enumerate(np.linspace(0, len(states) - 1, 4).astype(int)):
        sand = states[step].members["facies"].mean(axis=0)
        show(axes[panel], sand, f"Step {step}: power {states[step].power:.1g}")
    show(axes["truth"], problem.reference, "The truth")
    misfit = axes["misfit"]
    for step, state in enumerate(states):
        misfit.plot(np.full(24, step), state.members["misfit"], ".", color="#1f6fb2", alpha=0.4)
    misfit.axhline(problem.observations.fitted.sum(), color=RED, label="The number of readings")
    misfit.set(yscale="log", xlabel="Step", ylabel="Misfit of each member")
    misfit.spines[["top", "right"]].set_visible(False)
    misfit.legend(frameon=False)
    return figure


def screenshot(example: str, changes: dict) -> np.ndarray:
    """The top of an example's report, in Chromium."""
    with tempfile.TemporaryDirectory() as scratch:
        run(Job.read(EXAMPLES / example / "job.toml", changes), out := Path(scratch, example))
        with chromium("--hide-scrollbars", "--window-size=760,1150") as browser:
            browser.get((out / "report.html").as_uri())
            return imread(io.BytesIO(browser.get_screenshot_as_png()))


def reports() -> Figure:
    wrong_sign = {"flow.well.0.rate": 200.0, "method.islands": 4}
    cases = {
        "The example 'bmw', as it is": ("bmw", {}),
        "The example 'site', with the well's rate of the wrong sign": ("site", wrong_sign),
    }
    figure = Figure((14, 9.6), layout="constrained")
    for axes, (title, job) in zip(figure.subplots(1, 2), cases.items(), strict=True):
        axes.imshow(screenshot(*job))
        axes.set(xticks=[], yticks=[], title=title)
    return figure


if __name__ == "__main__":
    for draw in (levels, window, cooling, upscaling, reports):
        draw().savefig(HERE / f"{draw.__name__}.png", dpi=90)
