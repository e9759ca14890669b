"""The look that all plots share."""

import functools
import io
import math
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from ensemble_inv.mps.base import facies_codes

PRIOR, POSTERIOR, OBSERVED, PUMPED = "#9aa3ad", "#1f6fb2", "#c8402f", "#f08c00"
GROUND = "#faf7ef"
FACIES_COLOURS = ["#4d5a6a", "#f0c75e", "#d9764a", "#6aa89a", "#a58fc4", "#8cb85c"]
MOST_LABELS = 20
PADDING = 10
"""Cells this many times the size of the smallest only keep a boundary at a distance."""
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "legend.frameon": False,
}
_MARKERS = {"borehole": ("s", 34), "reading": ("o", 14), "held out": ("D", 16), "well": ("v", 60)}
_P = ParamSpec("_P")
_R = TypeVar("_R")


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def styled(plot: Callable[_P, _R]) -> Callable[_P, _R]:
    @functools.wraps(plot)
    def within_style(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with matplotlib.rc_context(_STYLE):
            return plot(*arguments, **keywords)

    return within_style


def literal(text: object, most: int = 30) -> str:
    """A user's text, short, and safe from being read as a formula."""
    return str(text)[:most].replace("\\", "/").replace("$", r"\$")


def panels(
    count: int, columns: int = 3, aspect: float = 0.8, width: float = 3.7
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `width` inches wide and about `aspect` times as high."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Picture((width * columns, (width * aspect * 0.85 + 0.6) * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def drawn_axes(shape: Sequence[int]) -> tuple[str, str]:
    """The axes that run across and up a picture of a ``(z, y, x)`` array. A section is upright."""
    nz, ny, nx = shape
    if nz > 1 and ny == 1:
        return "x", "z"
    if nz > 1 and nx == 1:
        return "y", "z"
    return "x", "y"


def map_panels(setup: xr.Dataset, count: int, columns: int = 3) -> tuple[Figure, list[Axes]]:
    across, up = drawn_axes(setup["active"].shape)
    if up == "z":  # heights are exaggerated
        return panels(count, columns, 0.7)
    aspect = np.ptp(extent(setup, up)) / np.ptp(extent(setup, across))
    return panels(count, columns, float(np.clip(aspect, 0.4, 1.4)) * 0.95)


def extent(setup: xr.Dataset, axis: str) -> tuple[float, float]:
    """What a plan shows. Where cells grow outward to a far boundary, that is the fine part."""
    edges = setup[f"{axis}_edges"].values
    sizes = np.diff(edges)
    if axis == "z" or sizes.max() < PADDING * sizes.min():
        return edges[0], edges[-1]
    is_shown = sizes < PADDING / 2 * sizes.min()
    if "point_x" in setup:
        is_shown |= np.isin(setup[axis].values, setup[f"point_{axis}"].values)
    first, last = np.flatnonzero(is_shown)[[0, -1]]
    return edges[first], edges[last + 1]


def in_view(setup: xr.Dataset, axis: str) -> np.ndarray:
    """For each cell along an axis, whether it lies within the `extent`."""
    start, end = extent(setup, axis)
    return (setup[axis].values > start) & (setup[axis].values < end)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def field_colours(
    setup: xr.Dataset, field: np.ndarray, is_coded: bool | None = None
) -> dict[str, Any]:
    """Keywords that colour a field, its image and its boreholes alike."""
    images = [setup[name].values.ravel() for name in map(str, setup) if name.startswith("image_")]
    values = np.concatenate([field[setup["active"].values > 0].astype(float), *images])
    if is_coded is False or (codes := facies_codes(values)) is None:
        return {
            "cmap": "viridis",
            "norm": matplotlib.colors.Normalize(np.nanmin(values), np.nanmax(values)),
        }
    many = matplotlib.colormaps["tab20"](np.arange(len(codes)) % 20)
    colours = ListedColormap(FACIES_COLOURS[: len(codes)] if len(codes) <= 6 else many)
    return {"cmap": colours, "norm": BoundaryNorm(np.r_[codes, codes[-1] + 1] - 0.5, len(codes))}


def codes_coloured(colours: dict[str, Any]) -> list[int]:
    """The facies codes that the keywords of `field_colours` stand for. Empty for other values."""
    norm = colours.get("norm")
    if not isinstance(norm, BoundaryNorm):
        return []
    return list((norm.boundaries[:-1] + 0.5).astype(int).tolist())


def busiest_layer(setup: xr.Dataset) -> int:
    """The layer that plans show: the one with most points, or else the middle one."""
    layers = setup["z"].values
    counts = (setup["point_z"].values[:, None] == layers).sum(axis=0) if "point_z" in setup else 0
    # Under 1, so that it only breaks ties.
    off_middle = np.abs(np.arange(len(layers)) - len(layers) / 2) / (2 * len(layers))
    return int(np.argmax(counts - off_middle))


def draw_map(
    axes: Axes, setup: xr.Dataset, values: np.ndarray, title: str, bar: bool = False, **colours: Any
) -> None:
    """A ``(z, y, x)`` array in plan; or upright, if the grid is a section."""
    across, up = drawn_axes(values.shape)
    shown = np.where(setup["active"].values > 0, values, np.nan)
    if up == "z":
        shown = shown.reshape(len(values), -1)
        axes.set(xlabel=across, ylabel=up)
    else:
        layer = busiest_layer(setup)
        shown = shown[layer]
        if len(values) > 1:
            title += f" (z = {setup['z'].values[layer]:.5g})"
    edges = setup[f"{across}_edges"], setup[f"{up}_edges"]
    mesh = axes.pcolormesh(*edges, shown, rasterized=True, **colours)
    axes.set(title=title, xlim=extent(setup, across), ylim=extent(setup, up))
    if up == "y" and 0.1 < np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim()) < 10:
        axes.set_aspect("equal")
    axes.locator_params(nbins=3 if abs(setup[across].values[-1]) > 1e4 else 5)
    if bar:
        axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def draw_image(axes: Axes, image: np.ndarray, title: str, **colours: Any) -> None:
    """A ``(z, y, x)`` image: a section upright, and of a volume the middle layer."""
    across, up = drawn_axes(image.shape)
    shown = image.reshape(len(image), -1) if up == "z" else image[len(image) // 2]
    axes.imshow(shown, origin="lower", interpolation="nearest", **colours)
    axes.set(title=title, xlabel="cells")
    if up == "z":
        axes.set(xlabel=f"cells along {across}", ylabel="layers", aspect="auto")


def draw_points(axes: Axes, setup: xr.Dataset, labelled: bool = True, **colours: Any) -> None:
    """Wells, readings and, if given the facies' colours, boreholes. All layers are shown."""
    if "point_x" not in setup:
        return
    across, up = drawn_axes(setup["active"].shape)
    x, y, kinds = (setup[f"point_{name}"].values for name in (across, up, "kind"))
    for kind, (marker, size) in _MARKERS.items():
        own = kinds == kind
        if not own.any():
            continue
        fill: dict[str, Any] = {"color": PUMPED if kind == "well" else "white"}
        if kind == "borehole" and colours:
            fill = {"c": setup["point_value"].values[own], **colours}
        if own.sum() >= 60:
            size //= 3
        axes.scatter(
            x[own],
            y[own],
            size,
            marker=marker,
            edgecolors="black",
            linewidths=0.7,
            label=kind,
            **fill,
        )
    if labelled:
        _name_points(axes, x, y, setup["point_name"].values, is_section=up == "z")


def _name_points(
    axes: Axes, x: np.ndarray, y: np.ndarray, point_names: np.ndarray, is_section: bool
) -> None:
    names = {(across, up): name for across, up, name in zip(x, y, point_names, strict=True) if name}
    if is_section:  # a log is named once, at its foot
        feet = {(place[0], name): place for place, name in sorted(names.items(), reverse=True)}
        names = {place: name for (_, name), place in feet.items()}
    if len(names) > MOST_LABELS:
        return
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for place, name in names.items():
        text = axes.annotate(
            literal(name), place, (4, 4), textcoords="offset points", fontsize=7, path_effects=halo
        )
        text.set_in_layout(False)
