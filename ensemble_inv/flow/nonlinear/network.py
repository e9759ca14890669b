"""An aquifer as nodes and the links between them: all that does not depend on its conductivity.

A node is an active cell, or the water in a well. Cells come in MODFLOW's order, from the top down.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.flow.nonlinear import laws
from ensemble_inv.flow.nonlinear.laws import AVERAGINGS, LINK, NODE, SMOOTHING
from ensemble_inv.grid import Grid

_LAW_OF = {"harmonic": laws.HARMONIC, "logarithmic": laws.LOGARITHMIC}


class Form(NamedTuple):
    """Which of MODFLOW's equations hold."""

    is_newton: bool = False
    averaging: str = "harmonic"
    vertical: int = laws.CONSTANT
    """The law between layers that are not full."""
    is_perched: bool = False


class Faces(NamedTuple):
    """Pairs of cells that exchange water."""

    ends: np.ndarray
    """``(2, face)`` nodes; in a vertical pair, the upper first."""
    axis: np.ndarray
    width: np.ndarray
    """Or the area, between layers."""
    lengths: np.ndarray
    """``(2, face)``: from each centre to the face."""
    angle: np.ndarray
    """Of the line across a face between columns, in radians from x."""

    @classmethod
    def join(cls, parts: list["Faces"]) -> "Faces":
        return cls(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


class Screens(NamedTuple):
    """Where wells are open to cells. A screen's resistance is ``fixed + by_conductivity / K``."""

    cells: np.ndarray = np.empty(0, int)
    """As nodes."""
    wells: np.ndarray = np.empty(0, int)
    """Counted from 0."""
    levels: np.ndarray = np.empty((0, 2))
    """Top and bottom."""
    fixed: np.ndarray = np.empty(0)
    by_conductivity: np.ndarray = np.empty(0)

    @classmethod
    def join(cls, parts: list["Screens"]) -> "Screens":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Barriers(NamedTuple):
    """Thin walls in some faces, each listed once."""

    faces: np.ndarray
    resistance: np.ndarray
    """Of a unit area."""
    factor: np.ndarray
    """On the face's conductance."""


class Layout(NamedTuple):
    """The cells of a grid that are nodes."""

    cells: np.ndarray
    """Flat indices into a ``(z, y, x)`` array."""
    node_of: np.ndarray
    """For each flat index; -1 for an inactive cell."""
    points: np.ndarray
    """``(node, 3)`` whole numbers that say which nodes are near each other."""
    top: np.ndarray
    bottom: np.ndarray
    area: np.ndarray
    faces: Faces
    strides: tuple[int, int, int] | None
    """Between the flat indices of neighbours along z, y and x. None for a mesh of polygons."""


def layout_of(grid: Grid, passes: np.ndarray | None = None) -> Layout:
    """Water goes straight up or down through the inactive cells that `passes` marks."""
    order = np.arange(grid.size).reshape(grid.shape)[::-1, ::-1].ravel()
    cells = order[grid.active.ravel()[order]]
    node_of = np.full(grid.size, -1)
    node_of[cells] = np.arange(len(cells))
    z, y, x = np.unravel_index(cells, grid.shape)
    levels = grid.column_levels(np.arange(grid.size // grid.shape[0])).reshape(-1, *grid.shape[1:])
    top, bottom, area = levels[z + 1, y, x], levels[z, y, x], grid.dy[y] * grid.dx[x]
    nodes = node_of.reshape(grid.shape)
    reached = nodes.copy()
    if passes is not None:
        for layer in range(1, grid.shape[0]):
            reached[layer] = np.where(passes[layer], reached[layer - 1], nodes[layer])
    pairs = [
        (nodes[1:], reached[:-1]),
        (nodes[:, 1:], nodes[:, :-1]),
        (nodes[..., :-1], nodes[..., 1:]),
    ]
    widths, sizes = (area, grid.dx[x], grid.dy[y]), (top - bottom, grid.dy[y], grid.dx[x])
    parts = []
    for axis, pair in enumerate(pairs):
        ends = np.reshape(pair, (2, -1))
        ends = ends[:, (ends >= 0).all(axis=0)]
        axes, width = np.full(ends.shape[1], axis), widths[axis][ends[0]]
        angle = np.where(axes == 1, np.pi / 2, 0.0)
        parts.append(Faces(ends, axes, width, sizes[axis][ends] / 2, angle))
    points, strides = np.column_stack([z, y, x]), (nodes[0].size, grid.shape[2], 1)
    return Layout(cells, node_of, points, top, bottom, area, Faces.join(parts), strides)


def thiem_resistance(area: Any, radius: float, length: Any) -> Any:
    """Between a cell's head and a well in it, for unit conductivity (Peaceman, 1978).

    It is ``ln(r / radius) / (2 pi length)``, where ``r = sqrt(area / (8 pi))`` is the distance at
    which the cell's head holds. `area` is the cell's in plan, and `length` the screen's.
    """
    return np.log(np.sqrt(area / (8 * np.pi)) / radius) / (2 * np.pi * length)


@dataclass(frozen=True, eq=False)
class Network:
    """Arrays have a value for each cell of the layout. The wells are nodes after those."""

    layout: Layout
    form: Form
    is_convertible: np.ndarray
    fullness: np.ndarray | float = 1.0
    """The saturation of the cells that are not convertible."""
    storage: np.ndarray | int = laws.CONFINED
    wetting: np.ndarray | float = 0.0
    turn: np.ndarray | None = None
    """The angle from x to the direction of K, in radians. None if it is always along a row."""
    screens: Screens = field(default_factory=Screens)
    ghosts: np.ndarray = field(default_factory=lambda: np.empty(0, laws.GHOST))

    @cached_property
    def nodes(self) -> np.ndarray:
        """`NODE` records: the cells, and then the wells."""
        layout, faces, screens = self.layout, self.layout.faces, self.screens
        nodes = np.zeros(len(layout.cells) + screens.wells.max(initial=-1) + 1, NODE)
        nodes["below"] = -1
        cells, wells = np.split(nodes, [len(layout.cells)])
        cells["top"], cells["bottom"], cells["floor"] = layout.top, layout.bottom, layout.bottom
        for name in ("is_convertible", "fullness", "storage", "wetting"):
            cells[name] = getattr(self, name)
        upper, lower = faces.ends[:, faces.axis == 0]
        cells["below"][upper] = lower
        while (cells["floor"][upper] > cells["floor"][lower]).any():
            cells["floor"][upper] = np.minimum(cells["floor"][upper], cells["floor"][lower])
        wells["is_well"], wells["top"], wells["bottom"] = True, -np.inf, np.inf
        np.maximum.at(wells["top"], screens.wells, screens.levels[:, 0])
        np.minimum.at(wells["bottom"], screens.wells, screens.levels[:, 1])
        wells["floor"] = wells["bottom"]
        return nodes

    @cached_property
    def links(self) -> np.ndarray:
        """`LINK` records: the faces, and then the screens."""
        form, faces, screens = self.form, self.layout.faces, self.screens
        links = np.zeros(len(faces.axis) + len(screens.cells), LINK)
        own, wells = np.split(links, [len(faces.axis)])
        own["first"], own["second"] = faces.ends
        own["axis"] = faces.axis
        sideways = (
            laws.UPSTREAM if form.is_newton else _LAW_OF.get(form.averaging, laws.MEAN_THICKNESS)
        )
        is_convertible = self.is_convertible[faces.ends]
        law = np.where(faces.axis == 0, form.vertical, sideways)
        own["law"] = np.where(is_convertible.any(axis=0), law, laws.CONSTANT)
        own["is_perched"] = form.is_perched & (faces.axis == 0) & is_convertible[1]
        wells["first"], wells["second"] = screens.cells, len(self.layout.cells) + screens.wells
        wells["law"] = np.where(self.is_convertible[screens.cells], laws.SCREEN, laws.CONSTANT)
        wells["axis"], wells["screen"] = -1, np.arange(len(wells))
        return links

    @cached_property
    def ends(self) -> np.ndarray:
        """``(2, link)``: the first and the second node of each link."""
        return np.array([self.links["first"], self.links["second"]], int)

    @cached_property
    def points(self) -> np.ndarray:
        """`Layout.points` for all the nodes. A well lies at one of its cells."""
        points = np.resize(self.layout.points, (len(self.nodes), 3))
        points[len(self.layout.cells) + self.screens.wells] = points[self.screens.cells]
        return points

    @property
    def smoothing(self) -> float:
        return SMOOTHING if self.form.is_newton else 0.0

    @cached_property
    def can_dry(self) -> bool:
        return bool(self.is_convertible.any())

    @cached_property
    def lowest(self) -> np.ndarray:
        """The head at which each node loses its flow. In the Newton form, that is its floor."""
        levels = self.nodes["floor" if self.form.is_newton else "bottom"]
        return np.where(self.nodes["is_convertible"], levels, -np.inf)

    @cached_property
    def has_constant_links(self) -> bool:
        """Whether the flow along every link is linear in the heads."""
        return not ((self.links["law"] != laws.CONSTANT).any() or self.links["is_perched"].any())

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of node and axis, cell by cell and in rising order; and where each cell's start."""
        faces = self.layout.faces
        own, other = faces.ends.ravel(), faces.ends[::-1].ravel()
        order = np.lexsort([other, own])
        rows = np.column_stack([other, np.tile(faces.axis, 2)])[order]
        return rows, np.searchsorted(own[order], np.arange(len(self.nodes) + 1))

    def at_ends(self, along: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        """``(2, link)`` conductivities, from those of the grid's cells along z, y and x.

        A screen has those of its cell along y and x.
        """
        given = np.concatenate([one.ravel() for one in along])
        values = given.take(self._sources)
        if self.turn is not None:
            faces, size = self.layout.faces, len(self.layout.node_of)
            at = np.flatnonzero(faces.axis)
            cells = self.layout.cells[faces.ends[:, at]]
            across = np.sin(faces.angle[at] - self.turn[faces.ends[:, at]]) ** 2
            values[:, at] = 1 / (
                across / given[size + cells] + (1 - across) / given[2 * size + cells]
            )
        if not values.min(initial=1) > 0:
            raise ForwardError("a conductivity is zero, negative or not a number")
        return values

    def conductances(
        self, at_ends: np.ndarray, barriers: Barriers | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The three numbers of each link, and each node's sum of conductances when all is full."""
        count, screens = len(self.layout.faces.axis), self.screens
        numbers, weights = np.empty((3, len(self.links))), np.zeros(len(self.nodes))
        np.multiply(at_ends[:, :count], self._shapes, out=numbers[:2, :count])
        numbers[2] = 0
        if len(screens.cells):
            mean = np.sqrt(at_ends[0, count:] * at_ends[1, count:])
            numbers[:2, count:] = 1 / (screens.fixed + screens.by_conductivity / mean)
            if not (numbers[0, count:] >= 0).all():
                raise ForwardError("a well's skin lets more water through than the aquifer does")
        if barriers is not None:
            at, faces = barriers.faces, self.layout.faces
            # A barrier has the cells' whole height, even where their saturation is preset.
            height = (self.layout.top - self.layout.bottom)[faces.ends[:, at]].sum(axis=0)
            preset = self._thickness[faces.ends[:, at]].sum(axis=0) / height
            numbers[:2, at] *= barriers.factor
            numbers[2, at] = barriers.resistance * preset / faces.width[at]
        averaging = AVERAGINGS.index(self.form.averaging)
        laws.combine_halves(self.links, self._thickness, averaging, numbers, weights)
        return numbers, weights

    @cached_property
    def _thickness(self) -> np.ndarray:
        return np.asarray((self.layout.top - self.layout.bottom) * self.fullness)

    @cached_property
    def _shapes(self) -> np.ndarray:
        """What turns the conductivities at a face into a and b."""
        faces = self.layout.faces
        is_logarithmic = self.form.averaging in ("logarithmic", "amt-lmk")
        lengths = faces.lengths
        if is_logarithmic:  # this mean is taken over the whole way between the two centres
            lengths = lengths + lengths[::-1]
        return np.ascontiguousarray(
            np.where(faces.axis == 0, 2 * faces.width, faces.width / lengths)
        )

    @cached_property
    def _sources(self) -> np.ndarray:
        """``(2, link)``: where `at_ends` finds each value, among those along z, y and x in turn."""
        layout, size = self.layout, len(self.layout.node_of)
        of_faces = layout.faces.axis * size + layout.cells[layout.faces.ends]
        of_screens = np.array([[size], [2 * size]]) + layout.cells[self.screens.cells]
        return np.ascontiguousarray(np.concatenate([of_faces, of_screens], axis=1))
