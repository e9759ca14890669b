"""Plans and sections."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ensemble_inv.job.setup import DRAIN, FIXED_HEAD, GENERAL_HEAD, RIVER
from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.report.drawing import (
    POSTERIOR,
    codes_coloured,
    draw_image,
    draw_map,
    draw_points,
    field_colours,
    literal,
    map_panels,
    panels,
    styled,
)
from ensemble_inv.report.quantities import of_ensemble, of_members
from ensemble_inv.report.view import Run, RunView, facies_name, has_one_facies

MOST_MAPS, MOST_IMAGES_SHOWN = 12, 5


@styled
def plot_setup(run: Run | xr.Dataset) -> Figure:
    """The training images, any zones, and the grid with its boundaries, wells and boreholes.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``; or its group 'setup', as `open_run` gives it.

    Returns
    -------
    matplotlib.figure.Figure
        The first five images, in cells; then the zones and the grid, in the job's unit of length.
    """
    setup = run if isinstance(run, xr.Dataset) else RunView.of(run).setup
    images = [setup[f"image_{at}"] for at in range(MOST_IMAGES_SHOWN) if f"image_{at}" in setup]
    figure, axes = panels(1 + len(images) + ("zone" in setup), aspect=1.0, width=4.6)
    colours = field_colours(setup, np.full(setup["active"].shape, np.nan)) if images else {}
    for own, image in zip(axes, images, strict=False):
        draw_image(own, image.values, _image_title(image), **colours)
    if "zone" in setup:
        _draw_zones(axes[-2], setup)
    if codes := codes_coloured(colours):
        keys = [
            Patch(color=colours["cmap"](at), label=literal(facies_name(setup, code)))
            for at, code in enumerate(codes)
        ]
        axes[0].legend(handles=keys, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.13))
    _draw_grid(axes[-1], setup, colours)
    return figure


def _draw_grid(axes: Axes, setup: xr.Dataset, facies_colours: dict[str, Any]) -> None:
    palette = {0: "#eceff2", FIXED_HEAD: POSTERIOR, GENERAL_HEAD: "#6aa89a"}
    palette |= {RIVER: "#7fc4ee", DRAIN: "#b08a5a"}
    boundary = setup.get("boundary", 0 * setup["active"]).values
    cmap = ListedColormap(list(palette.values()))
    draw_map(axes, setup, boundary, "Grid", cmap=cmap, vmin=0, vmax=max(palette))
    draw_points(axes, setup, **facies_colours)
    kinds = {
        FIXED_HEAD: "fixed head",
        RIVER: "river",
        DRAIN: "drain",
        GENERAL_HEAD: "other boundary",
    }
    keys = [
        Patch(color=palette[kind], label=name) for kind, name in kinds.items() if kind in boundary
    ]
    if handles := [*keys, *axes.get_legend_handles_labels()[0]]:
        axes.legend(handles=handles, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.13))


def _image_title(image: xr.DataArray) -> str:
    if "zone" in image.attrs:
        return f"Image of {literal(image.attrs['zone'])}"
    return "Training image"


def _draw_zones(axes: Axes, setup: xr.Dataset) -> None:
    names = setup["zone_name"].values
    colours = ListedColormap(colormaps["tab10"](np.arange(len(names)) % 10))
    limits: dict[str, Any] = {"vmin": -0.5, "vmax": len(names) - 0.5}
    draw_map(axes, setup, setup["zone"].values, "Zones", cmap=colours, **limits)
    keys = [Patch(color=colours(at), label=literal(name)) for at, name in enumerate(names[:10])]
    axes.legend(handles=keys, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.13))


@styled
def plot_maps(run: Run) -> Figure:
    """Probability and uncertainty with the wells, beside the prior; or the CMM's estimate.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.

    Returns
    -------
    matplotlib.figure.Figure
        Up to twelve maps, along the grid's own axes. Probabilities and the entropy run from 0 to 1.
        Of several layers, the one with most wells and boreholes is shown; of several times, the
        last.
    """
    view = RunView.of(run)
    setup, shown = view.setup, view.need(of_ensemble(view), "fields yet")
    if len(shown) > MOST_MAPS:  # of many facies, the later ones make way
        shown = shown[: MOST_MAPS // 2] + shown[-MOST_MAPS // 2 :]
    figure, axes = map_panels(setup, len(shown), 2 if len(shown) == 4 else 3)
    for own, one in zip(axes, shown, strict=True):
        title = literal(one.title, 70).replace(": ", ":\n", 1)
        if one.stored.sizes.get("time", 1) > 1:
            title += " at the end"
        draw_map(own, setup, one.read(time=-1), title, bar=not one.classes, **one.colours)
        draw_points(own, setup)
    return figure


@styled
def plot_members(run: Run, count: int = 5) -> Figure:
    """Some members, evenly spaced through the ensemble, beside the training image.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.
    count
        How many members to draw, if the run has as many.

    Returns
    -------
    matplotlib.figure.Figure
        A map of each member's facies or values; with one facies, of its log10 conductivity. Of
        several layers, the one with most wells and boreholes is shown.
    """
    view = RunView.of(run)
    setup, (members, _) = view.setup, view.members
    field = view.need(of_members(setup, members), "members")[0]
    shown = evenly_spaced(np.arange(members.sizes["member"]), count)
    figure, axes = map_panels(setup, len(shown) + ("image_0" in setup))
    if "image_0" in setup:
        image = setup["image_0"]
        draw_image(axes.pop(0), image.values, _image_title(image), **field.colours)
    for own, at, values in zip(axes, shown, field.read(member=shown, time=-1), strict=True):
        title = f"Member {members['member'].values[at]}" if "member" in members.coords else ""
        has_bar = has_one_facies(setup) and own is axes[-1]
        draw_map(own, setup, values, title, bar=has_bar, **field.colours)
        draw_points(own, setup, labelled=False, **field.colours)
    return figure


@styled
def plot_slices(run: Run) -> Figure:
    """For a 3-D grid: one member and the ensemble's mean, cut through the middle of each axis.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.

    Returns
    -------
    matplotlib.figure.Figure
        A plan and two sections of the first member, and the same of the ensemble's mean or a
        facies' probability. Axes are the grid's own, in the job's unit of length.
    """
    view = RunView.of(run)
    setup = view.setup
    view.need(setup.sizes["z"] > 1, "3-D fields")
    field = view.need(of_members(setup, view.members[0]), "3-D fields")[0]
    means = [one for one in of_ensemble(view) if not one.name.startswith("prior_")]
    mean = view.need(means, "3-D fields")[0]
    rows = [
        ("First member", field.read(member=0, time=-1), field.colours),
        (literal(mean.title, 45), mean.read(time=-1), mean.colours),
    ]
    # The axis that is cut through, and those that run up and along the picture.
    cuts = [("z", "y", "x"), ("y", "z", "x"), ("x", "z", "y")]
    cuts = [cut for cut in cuts if setup.sizes[cut[1]] > 1 and setup.sizes[cut[2]] > 1] or cuts
    figure, axes = panels(2 * len(cuts), aspect=0.65)
    for own, (row, directions) in zip(axes, itertools.product(rows, cuts), strict=True):
        title, values, colours = row
        across, up, along = directions
        middle = setup.sizes[across] // 2
        cut = np.where(setup["active"].values > 0, values, np.nan).take(middle, "zyx".index(across))
        own.pcolormesh(
            setup[f"{along}_edges"], setup[f"{up}_edges"], cut, rasterized=True, **colours
        )
        own.set(
            title=f"{title}, {across} = {setup[across].values[middle]:.8g}", xlabel=along, ylabel=up
        )
        own.locator_params(nbins=3)
    return figure
