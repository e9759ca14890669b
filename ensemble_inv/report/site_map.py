"""A map that can stand alone: north up, with a scale, the wells, a legend and the verdict."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from ensemble_inv.report.drawing import GROUND, MOST_LABELS, OBSERVED, PUMPED, Picture, literal
from ensemble_inv.report.view import RunView, plan_of

OUTSIDE, BOUNDARY, BOUNDARY_EDGE = "#d5d9de", "#8fb9a8", "#1d6b46"
WIDTH, MAP_WIDTH, MAP_HEIGHT, LINE = 5.3, 4.25, 3.8, 0.17
"""Inches."""
FEWEST_CELLS = 12
"""The view is at least so many cells wide."""
_POINTS: dict[str, tuple[str, dict[str, Any]]] = {
    "borehole": ("borehole", {"marker": "s", "markersize": 6.5, "markerfacecolor": "white"}),
    "reading": ("observation well", {"marker": "o", "markersize": 3.5, "markerfacecolor": "black"}),
    "well": ("pumping well", {"marker": "v", "markersize": 10, "markerfacecolor": PUMPED}),
    "best": ("best place", {"marker": "*", "markersize": 15, "markerfacecolor": "white"}),
}
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]


def boundary_in_plan(setup: xr.Dataset) -> np.ndarray:
    """True in the columns where the job has a boundary condition."""
    return np.asarray(setup.get("boundary", 0 * setup["active"]).any("z"))


class SiteMap:
    """A map that is drawn in steps, and ended by `finished`.

    Arrays are plans, ``(y, x)``. `focus` is true in the cells that must be in view.
    """

    def __init__(self, view: RunView, focus: np.ndarray) -> None:
        self._view, self._plan = view, plan_of(view.setup)
        corners = np.meshgrid(self._plan.edges("x"), self._plan.edges("y"))
        self._corners = np.array(self._plan.to_world(*corners))
        self._is_active = np.asarray(view.setup["active"].any("z"))
        self._keys: list[Artist] = []
        self._points: dict[tuple[str, float, float], str] = {}
        self.figure = Picture(dpi=150)
        self.axes = self.figure.add_axes((0, 0, 1, 1), facecolor=OUTSIDE)
        self._low, self._high = self._window(focus)
        self._fill(np.where(self._is_active, 0, np.nan), [GROUND])
        self._add_setup()

    def classes(self, classes: np.ndarray, colours: Sequence[Any], labels: Sequence[str]) -> None:
        """`classes` indexes the colours, and is NaN where the ground is to show."""
        self._fill(classes, colours)
        listed = [
            Patch(facecolor=colour, edgecolor="#8a94a0", label=label)
            for colour, label in zip(colours, labels, strict=True)
        ]
        self._keys += listed[::-1]

    def outline(self, is_inside: np.ndarray, label: str) -> None:
        if is_inside.any():
            self._draw_outline(is_inside, OBSERVED, 1.2)
            self._keys.append(Line2D([], [], color=OBSERVED, linewidth=1.2, label=label))

    def point(self, kind: str, x: float, y: float, name: str = "") -> None:
        """In map coordinates. `kind` is 'borehole', 'reading', 'well' or 'best'."""
        if self._is_in_view(np.array([x, y])):
            self._points[kind, float(x), float(y)] = name

    def wells_in(self, is_well: np.ndarray, name: str) -> None:
        rows, columns = np.nonzero(is_well)
        places = self._plan.to_world(
            self._plan.centres("x")[columns], self._plan.centres("y")[rows]
        )
        for x, y in zip(*places, strict=True):
            self.point("well", x, y, name)

    def finished(self, title: str, legend_title: str, remark: str) -> Figure:
        self._draw_points()
        if self._is_outside_in_view():
            self._keys.append(Patch(color=OUTSIDE, label="outside the model"))
        self._draw_frame()
        lines = [own for part in title.split("\n") for own in textwrap.wrap(part, 54)]
        self.axes.set_title("\n".join(literal(line, 60) for line in lines), fontsize=11)
        self.figure.set_label(f"{title}. {remark}".replace("\n", ". "))
        legend_height = LINE * 1.1 * (1 + math.ceil(len(self._keys) / 2))
        below = ScaledTranslation(-0.65, -0.45, self.figure.dpi_scale_trans)
        self.axes.legend(
            handles=self._keys,
            title=legend_title,
            alignment="left",
            ncols=2,
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=self.axes.transAxes + below,
        )
        bottom = self._draw_footer(remark) + legend_height + 0.7
        height = bottom + MAP_HEIGHT + 0.2 * len(lines) + 0.15
        self.figure.set_size_inches(WIDTH, height)
        self.axes.set_position(
            (0.7 / WIDTH, bottom / height, MAP_WIDTH / WIDTH, MAP_HEIGHT / height)
        )
        return self.figure

    def _bounds(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest map coordinates, ``(x, y)``, of the cells that are true."""
        rows, columns = np.nonzero(cells)
        corners = np.hstack([self._corners[:, rows + i, columns + j] for i, j in np.ndindex(2, 2)])
        return corners.min(axis=1), corners.max(axis=1)

    def _window(self, focus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest corner of the view. It leaves the model only if it must."""
        inches = np.array([MAP_WIDTH, MAP_HEIGHT])
        first, last = self._bounds(self._is_active)
        low, high = self._bounds(focus) if focus.any() else (first, last)
        least = FEWEST_CELLS * max(self._plan.dx.min(), self._plan.dy.min())
        wanted = np.maximum(1.35 * (high - low), least)
        half = inches * min((wanted / inches).max(), ((last - first) / inches).max()) / 2
        slack = np.maximum((last - first) / 2 - half, 0)
        centre = np.clip((low + high) / 2, (first + last) / 2 - slack, (first + last) / 2 + slack)
        return centre - half, centre + half

    def _is_in_view(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(((self._low <= places) & (places < self._high)).all(axis=-1))

    def _is_outside_in_view(self) -> bool:
        x, y = np.meshgrid(*np.linspace(self._low, self._high, 102)[1:-1].T)
        cells = self._plan.find(x.ravel(), y.ravel())
        return bool(((cells < 0) | ~self._is_active.ravel()[cells]).any())

    def _fill(self, classes: np.ndarray, colours: Sequence[Any]) -> None:
        limits: dict[str, Any] = {"vmin": -0.5, "vmax": len(colours) - 0.5}
        self.axes.pcolormesh(*self._corners, classes, cmap=ListedColormap(colours), **limits)

    def _draw_outline(self, is_inside: np.ndarray, colour: str, width: float) -> None:
        padded, corners = np.pad(is_inside, 1), self._corners.transpose(1, 2, 0)
        rows, columns = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
        faces = list(zip(corners[rows, columns], corners[rows, columns + 1], strict=True))
        rows, columns = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
        faces += zip(corners[rows, columns], corners[rows + 1, columns], strict=True)
        self.axes.add_collection(LineCollection(faces, color=colour, linewidth=width, zorder=1.5))

    def _add_setup(self) -> None:
        setup = self._view.setup
        is_boundary = boundary_in_plan(setup)
        self._fill(np.where(is_boundary, 0, np.nan), [BOUNDARY])
        self._draw_outline(is_boundary, BOUNDARY_EDGE, 0.7)  # a river shows through a zone
        corners = self._corners[:, :-1, :-1][:, is_boundary].T
        self._has_boundary = bool(self._is_in_view(corners).any())
        if "point_x" in setup:
            places = self._plan.to_world(setup["point_x"].values, setup["point_y"].values)
            kinds, names = setup["point_kind"].values, setup["point_name"].values
            for kind, x, y, name in zip(kinds, *places, names, strict=True):
                self.point(kind if kind in _POINTS else "reading", x, y, name)

    def _draw_points(self) -> None:
        for kind, (label, style) in _POINTS.items():
            if places := [place for own, *place in self._points if own == kind]:
                x, y = np.transpose(places)
                drawn = self.axes.plot(x, y, ls="", color="black", mew=0.7, label=label, **style)
                self._keys += drawn
        if self._has_boundary:
            self._keys.append(Patch(fc=BOUNDARY, ec=BOUNDARY_EDGE, label="boundary condition"))
        named = [(key, name) for key, name in self._points.items() if name]
        if len({name for _, name in named}) > MOST_LABELS:
            named = [(key, name) for key, name in named if key[0] == "well"][-MOST_LABELS:]
        # One name for each place, and then one place for each name.
        by_place = {(x, y): name for (_, x, y), name in named}
        by_name = {name: place for place, name in by_place.items()}
        for name, place in by_name.items():
            # Near the right or the top edge, a label turns inward.
            right, up = np.where((place - self._low) / (self._high - self._low) > 0.9, -1, 1)
            self.axes.annotate(
                literal(name),
                place,
                (6 * right, 3 * up),
                textcoords="offset points",
                ha="left" if right > 0 else "right",
                va="bottom" if up > 0 else "top",
                path_effects=_HALO,
            )

    def _draw_frame(self) -> None:
        axes, unit = self.axes, self._view.length_symbol
        axes.set(xlim=(self._low[0], self._high[0]), ylim=(self._low[1], self._high[1]))
        suffix = f" ({unit})" if unit else ""
        axes.set(xlabel=f"Easting{suffix}", ylabel=f"Northing{suffix}")
        axes.spines[:].set_visible(True)
        axes.locator_params(nbins=5)
        axes.tick_params(axis="y", labelrotation=90)
        for label in axes.get_yticklabels():
            label.set_verticalalignment("center")
        third = (self._high[0] - self._low[0]) / 3
        power = 10.0 ** np.floor(np.log10(third))
        length = power * max(factor for factor in (1, 2, 5) if factor * power <= third * 1.000001)
        words = f"{length:,.10g} {unit}".strip()
        bar = AnchoredSizeBar(
            axes.transData, length, words, "lower left", 0.3, 0.5, size_vertical=third / 45
        )
        bar.patch.set(alpha=0.85, linewidth=0)
        axes.add_artist(bar)
        arrow = {"facecolor": "black", "edgecolor": "white", "width": 3, "headwidth": 10}
        style: dict[str, Any] = {"ha": "center", "fontsize": 11, "path_effects": _HALO}
        axes.annotate("N", (0.95, 0.97), (0.95, 0.83), "axes fraction", arrowprops=arrow, **style)

    def _draw_footer(self, remark: str) -> float:
        """Write the remark and the verdict, and return the height that they take, in inches."""
        view, height = self._view, 0.05
        if crs := view.setup.attrs.get("crs"):
            name = re.search(r'"(.*?)"', crs)  # WKT opens with it
            code = f"EPSG:{crs}" if crs.isdecimal() else crs
            remark += f" Coordinates: {(name[1] if name else code)[:80]}."
        is_doubted = view.summary.get("trustworthy") is False
        for words, colour in (
            (view.judgement, OBSERVED if is_doubted else "black"),
            (remark, "black"),
        ):
            lines = [literal(line, 80) for line in textwrap.wrap(words, 74)]
            inches = self.figure.dpi_scale_trans
            self.figure.text(
                0.1, height, "\n".join(lines), transform=inches, va="bottom", color=colour
            )
            height += 0.9 * LINE * len(lines) + 0.05
        return height
