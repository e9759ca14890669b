"""Plans and sections."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ensemble_inv.job.setup import FIXED_HEAD, GENERAL_HEAD
from ensemble_inv.report.drawing import (
    POSTERIOR,
    draw_image,
    draw_map,
    draw_points,
    facies_label,
    field_colours,
    literal,
    map_panels,
    panels,
    styled,
)
from ensemble_inv.report.view import Run, RunView, field_name, has_one_facies, log10, sample

_PROBABILITY = {"cmap": "cividis", "vmin": 0, "vmax": 1}
MOST_FACIES_SHOWN = MOST_IMAGES_SHOWN = 5


@styled
def plot_setup(run: Run | xr.Dataset) -> Figure:
    """The training images, any zones, and the grid with its boundaries, wells and boreholes."""
    setup = run if isinstance(run, xr.Dataset) else RunView.of(run).setup
    images = [setup[f"image_{at}"] for at in range(MOST_IMAGES_SHOWN) if f"image_{at}" in setup]
    figure, axes = panels(1 + len(images) + ("zone" in setup), aspect=1.0, width=4.6)
    colours = field_colours(setup, np.full(setup["active"].shape, np.nan)) if images else {}
    for own, image in zip(axes, images, strict=False):
        draw_image(own, image.values, _image_title(image), **colours)
    if "zone" in setup:
        _draw_zones(axes[-2], setup)
    if hasattr(colours.get("norm"), "boundaries"):
        codes = (colours["norm"].boundaries[:-1] + 0.5).astype(int)
        keys = [
            Patch(color=colours["cmap"](at), label=facies_label(setup, code))
            for at, code in enumerate(codes)
        ]
        axes[0].legend(handles=keys, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.13))
    palette = {0: "#eceff2", FIXED_HEAD: POSTERIOR, GENERAL_HEAD: "#6aa89a"}
    boundary = setup.get("boundary", 0 * setup["active"]).values
    draw_map(
        axes[-1],
        setup,
        boundary,
        "Grid",
        cmap=ListedColormap(list(palette.values())),
        vmin=0,
        vmax=2,
    )
    draw_points(axes[-1], setup, **colours)
    kinds = {FIXED_HEAD: "fixed head", GENERAL_HEAD: "general head"}
    keys = [
        Patch(color=palette[kind], label=name) for kind, name in kinds.items() if kind in boundary
    ]
    if handles := [*keys, *axes[-1].get_legend_handles_labels()[0]]:
        axes[-1].legend(handles=handles, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.13))
    return figure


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


def _mapped(setup: xr.Dataset, maps: xr.Dataset) -> list[tuple[str, np.ndarray, dict]]:
    """The probability of each facies (of two, the second's), or else the mean."""
    if "probability" not in maps:
        return [("Mean", maps["mean"].values, {"cmap": "viridis"})]
    codes = maps["code"].values
    return [
        (
            f"Probability of {facies_label(setup, code)}",
            maps["probability"].sel(code=code).values,
            _PROBABILITY,
        )
        for code in codes[len(codes) == 2 :][:MOST_FACIES_SHOWN]
    ]


def _uncertainty(maps: xr.Dataset) -> tuple[str, np.ndarray]:
    if "probability" not in maps:
        return "Standard deviation", np.sqrt(maps["variance"].values)
    chances = maps["probability"].values
    entropy = -(chances * np.log(chances.clip(1e-12))).sum(axis=0) / np.log(max(2, len(chances)))
    return "Uncertainty (entropy)", entropy


def _conductivity_maps(maps: xr.Dataset) -> list[tuple[str, np.ndarray, dict]]:
    if "log10_conductivity_mean" not in maps:
        return []
    mean, spread = maps["log10_conductivity_mean"].values, maps["log10_conductivity_std"].values
    return [
        ("Mean log10 conductivity", mean, {"cmap": "viridis"}),
        ("Standard deviation of log10 K", spread, {"cmap": "magma", "vmin": 0}),
    ]


def _drawn_fields(
    setup: xr.Dataset, members: xr.Dataset, count: int
) -> tuple[xr.DataArray, dict] | None:
    """Some members' facies, or with one facies their log10 conductivity; and its colours."""
    if (name := field_name(members)) is None or not members.sizes["member"]:
        return None
    if not has_one_facies(setup):
        fields = sample(members[name], count)
        return fields, field_colours(setup, fields.values[0], name == "facies")
    if "conductivity" not in members:
        return None
    fields = log10(sample(members["conductivity"], count))
    low, high = np.quantile(fields.values[:, setup["active"].values > 0], [0.005, 0.995])
    return fields, {"cmap": "viridis", "norm": Normalize(low, high)}


@styled
def plot_maps(run: Run) -> Figure:
    """Probability and uncertainty with the wells, beside the prior; or the CMM's estimate."""
    view = RunView.of(run)
    setup, maps, result = view.setup, view.statistics, view.group("")
    shown: list[tuple[str, np.ndarray, dict]] = []
    if "transmissivity" in result and result.sizes["iteration"]:
        shown.append(("Transmissivity", result["transmissivity"][-1].values, {"norm": LogNorm()}))
    elif "mean" in maps and not has_one_facies(setup):
        shown = _mapped(setup, maps)
        if view.members[0].sizes.get("member", 0) > 1:
            shown.append((*_uncertainty(maps), {"cmap": "magma", "vmin": 0}))
        if view.members[0] is not view.prior and "mean" in (prior := view.maps_of(view.prior)):
            shown.insert(0, ("Before heads were used", *_mapped(setup, prior)[0][1:]))
    shown += _conductivity_maps(maps)
    stored = view.group("statistics")
    if "head_map" in stored:
        shown.append(("Head map", stored["head_map"].values, {"cmap": "Blues"}))
    if "first_estimate" in stored:
        shown.append(("CMM transmissivity", stored["first_estimate"].values, {"norm": LogNorm()}))
    if "head" in stored:
        shown.append(
            ("Model less map", (stored["head"] - stored["head_map"]).values, {"cmap": "RdBu"})
        )
    if "head_mean" in stored:
        shown.append(("Mean head at the end", stored["head_mean"][-1].values, {"cmap": "Blues"}))
        if result.sizes["member"] > 1:
            shown.append(
                ("Its standard deviation", stored["head_std"][-1].values, {"cmap": "magma"})
            )
    view.need(shown, "fields yet")
    if "reference" in setup:
        truth = setup["reference"].values
        shown.append(("Reference", truth, field_colours(setup, truth)))
    figure, axes = map_panels(setup, len(shown), 2 if len(shown) == 4 else 3)
    for own, (title, values, colours) in zip(axes, shown, strict=True):
        draw_map(own, setup, values, title, bar=title != "Reference", **colours)
        draw_points(own, setup)
    return figure


@styled
def plot_members(run: Run, count: int = 5) -> Figure:
    """Some members, evenly spaced through the ensemble, beside the training image."""
    view = RunView.of(run)
    setup, (members, _) = view.setup, view.members
    fields, colours = view.need(_drawn_fields(setup, members, count), "members")
    figure, axes = map_panels(setup, len(fields) + ("image_0" in setup))
    if "image_0" in setup:
        image = setup["image_0"]
        draw_image(axes.pop(0), image.values, _image_title(image), **colours)
    for own, field in zip(axes, fields, strict=True):
        draw_map(
            own,
            setup,
            field.values,
            f"Member {field['member'].item()}" if "member" in field.coords else "",
            bar=has_one_facies(setup) and own is axes[-1],
            **colours,
        )
        draw_points(own, setup, labelled=False, **colours)
    return figure


@styled
def plot_slices(run: Run) -> Figure:
    """For a 3-D grid: one member and the ensemble's mean, cut through the middle of each axis."""
    view = RunView.of(run)
    setup, (members, _), maps = view.setup, view.members, view.statistics
    view.need(setup.sizes["z"] > 1 and "mean" in maps, "3-D fields")
    fields, colours = view.need(_drawn_fields(setup, members, 1), "3-D fields")
    mean = _conductivity_maps(maps)[0] if has_one_facies(setup) else _mapped(setup, maps)[-1]
    rows = [("First member", fields.values[0], colours), mean]
    cuts = [("z", "y", "x"), ("y", "z", "x"), ("x", "z", "y")]
    cuts = [cut for cut in cuts if setup.sizes[cut[1]] > 1 and setup.sizes[cut[2]] > 1] or cuts
    figure, axes = panels(2 * len(cuts), aspect=0.65)
    for at, own in enumerate(axes):
        (title, values, colours), (across, up, along) = rows[at // len(cuts)], cuts[at % len(cuts)]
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
