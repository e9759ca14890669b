"""Coordinates: where the cells are, and which cell holds a point."""

import copy
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError

MAX_CELLS = 200_000_000
"""Far above any real model; a larger grid or file header is taken for a mistake."""


class Grid:
    """A structured grid. Arrays on it are ``(z, y, x)``, each index growing with its coordinate.

    Parameters
    ----------
    nx, ny, nz
        The numbers of columns, rows and layers.
    dx, dy, dz
        The cells' sizes, in your unit of length: one, or one for each column, row and layer.
    origin
        The map coordinates of the south-west bottom corner.
    rotation
        Degrees by which the grid is turned anticlockwise about its origin.
    active
        Above 0 in the aquifer's cells. By default all are active.
    surfaces
        For uneven layers, their boundaries as ``(nz + 1, ny, nx)`` elevations, bottom first.
    """

    def __init__(
        self,
        nx: int,
        ny: int,
        nz: int = 1,
        *,
        dx: ArrayLike = 1.0,
        dy: ArrayLike = 1.0,
        dz: ArrayLike = 1.0,
        origin: Sequence[float] = (0.0, 0.0, 0.0),
        rotation: float = 0.0,
        active: ArrayLike | None = None,
        surfaces: np.ndarray | None = None,
    ) -> None:
        if min(nx, ny, nz) < 1 or nx * ny * nz > MAX_CELLS:
            raise InputError(
                f"A grid of {nx} x {ny} x {nz} cells is not possible: it needs from 1 to "
                f"{MAX_CELLS:,} cells. nx, ny and nz count cells; dx, dy and dz are their sizes."
            )
        self.shape = (nz, ny, nx)
        self.size = nz * ny * nx
        self.dx, self.dy, self.dz = _sizes(dx, nx, "x"), _sizes(dy, ny, "y"), _sizes(dz, nz, "z")
        base = origin[2] if len(origin) > 2 else 0.0
        self.origin = (float(origin[0]), float(origin[1]), float(base))
        self.rotation = float(rotation)
        self.surfaces = surfaces
        self.active = np.ones(self.shape, dtype=bool)
        if active is not None:
            self.active = self.fit(np.asarray(active), "The map of active cells") > 0
        if not self.active.any():
            raise InputError("No cell is active. Mark active cells 1 and the others 0.")

    def fit(self, array: np.ndarray, label: str) -> np.ndarray:
        """`array` as ``(z, y, x)``, or an error that names `label` if it has another shape."""
        array = array[None] if array.ndim == 2 else array
        if array.shape != self.shape:
            given, ours = (" x ".join(map(str, shape[::-1])) for shape in (array.shape, self.shape))
            raise InputError(
                f"{label} has {given} cells (x, y, z), but the grid has {ours}. "
                "Give one value for each cell of the grid."
            )
        return array

    def edges(self, axis: str) -> np.ndarray:
        """Cell edges along 'x', 'y' or 'z', before any rotation."""
        start, sizes = self.origin["xyz".index(axis)], getattr(self, f"d{axis}")
        if (sizes == sizes[0]).all():  # a running sum would drift off the edges that users type
            return start + sizes[0] * np.arange(len(sizes) + 1)
        return start + np.concatenate([[0.0], np.cumsum(sizes)])

    def centres(self, axis: str) -> np.ndarray:
        """Cell centres along 'x', 'y' or 'z', before any rotation."""
        edges = self.edges(axis)
        return (edges[:-1] + edges[1:]) / 2

    def to_world(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The map's x and y of points that are given along the grid's own axes.

        Both frames are in your unit of length, and agree at the origin. They differ only on a
        rotated grid.
        """
        return self._turn(x, y, self.rotation)

    def to_local(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The x and y along the grid's own axes of points on the map: the inverse of `to_world`."""
        return self._turn(x, y, -self.rotation)

    def _turn(self, x: ArrayLike, y: ArrayLike, degrees: float) -> tuple[np.ndarray, np.ndarray]:
        """Points turned anticlockwise about the origin."""
        east, north = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if degrees == 0:
            return east, north
        corner = complex(*self.origin[:2])
        turned = corner + (east + 1j * north - corner) * np.exp(1j * np.radians(degrees))
        return turned.real, turned.imag

    def find(self, x: ArrayLike, y: ArrayLike, z: ArrayLike = np.nan) -> np.ndarray:
        """The cells that hold some points.

        Parameters
        ----------
        x, y
            Map coordinates, in your unit of length.
        z
            Elevations, in the same unit. A grid of one layer ignores them.

        Returns
        -------
        numpy.ndarray
            For each point, its cell's index in a flattened ``(z, y, x)`` array; -1 outside the
            grid. A point on an edge belongs to the cell with the higher index.
        """
        along_x, along_y, height = np.broadcast_arrays(
            *np.atleast_1d(*self.to_local(x, y), np.asarray(z, dtype=float))
        )
        column, row = self._column_and_row(along_x, along_y)
        if self.shape[0] == 1:
            layer = np.zeros_like(row)
        elif self.surfaces is None:
            layer = _interval(self.edges("z"), height)
        else:
            levels = self.surfaces[:, row, column]
            layer = np.where(height <= levels[-1], (levels[:-1] <= height).sum(axis=0) - 1, -1)
        inside = (column >= 0) & (row >= 0) & (layer >= 0)
        return np.where(inside, (layer * self.shape[1] + row) * self.shape[2] + column, -1)

    def _column_and_row(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column and row of points that are given along the grid's own axes; -1 outside."""
        return _interval(self.edges("x"), x), _interval(self.edges("y"), y)

    def locate(
        self,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike = np.nan,
        *,
        describe: Callable[[int], str] = "Point {}".format,
        must_be_active: bool = True,
    ) -> np.ndarray:
        """Like `find`, but a misplaced point raises an `InputError`.

        Parameters
        ----------
        x, y, z
            Map coordinates and elevations, in your unit of length.
        describe
            Given a point's index, the words that open the error about it.
        must_be_active
            Whether a point in an inactive cell is misplaced, as one outside the grid is.

        Returns
        -------
        numpy.ndarray
            For each point, its cell's index in a flattened ``(z, y, x)`` array.
        """
        x, y, z = np.broadcast_arrays(*np.atleast_1d(*(np.asarray(v, float) for v in (x, y, z))))
        cells = self.find(x, y, z)
        misplaced = (cells < 0) | (must_be_active & ~self.active.ravel()[cells])
        if not misplaced.any():
            return cells
        first = int(np.argmax(misplaced))
        axes = "xy" if self.shape[0] == 1 else "xyz"
        place = ", ".join(f"{a} = {v[first]:.10g}" for a, v in zip(axes, (x, y, z), strict=False))
        if cells[first] >= 0:
            problem = "lies in an inactive cell. Move it, or make the cell active."
        elif "z" in axes and np.isnan(z[first]):
            problem = f"has no z, which a grid of {self.shape[0]} layers needs. Give its elevation."
        else:
            spans = (f"{a} {self.edges(a)[0]:.10g} to {self.edges(a)[-1]:.10g}" for a in axes)
            turned = f", turned by {self.rotation:g} degrees" if self.rotation else ""
            problem = f"lies outside the grid ({', '.join(spans)}{turned}). {self._advice(x, y, z)}"
        raise InputError(f"{describe(first)} ({place}) {problem}")

    def locate_columns(
        self, x: ArrayLike, y: ArrayLike, describe: Callable[[int], str]
    ) -> np.ndarray:
        """Like `locate`, in plan: ``row * nx + column`` for each point."""
        return self._plan().locate(x, y, describe=describe)

    def find_columns(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Like `find`, in plan: ``row * nx + column`` for each point, and -1 outside."""
        return self._plan().find(x, y)

    def _plan(self) -> "Grid":
        """This grid as one layer, which is active where any layer is."""
        plan = copy.copy(self)
        plan.active, plan.surfaces = np.asarray(self.active.any(axis=0))[None], None
        plan.shape, plan.size, plan.dz = (1, *self.shape[1:]), plan.active.size, self.dz[:1]
        return plan

    def columns_around(self, x: float, y: float) -> list[tuple[int, float]]:
        """The columns between whose centres a point lies, each with its share in interpolating."""
        along_x, along_y = self.to_local(x, y)
        return [
            (row * self.shape[2] + column, row_share * column_share)
            for row, row_share in centres_around(self.centres("y"), float(along_y))
            for column, column_share in centres_around(self.centres("x"), float(along_x))
        ]

    def column_levels(self, columns: np.ndarray) -> np.ndarray:
        """``(nz + 1, column)`` elevations of the layers' edges, bottom first."""
        if self.surfaces is None:
            return self.edges("z")[:, None].repeat(len(columns), axis=1)
        return self.surfaces.reshape(len(self.surfaces), -1)[:, columns]

    def screened_lengths(
        self, columns: np.ndarray, bottom: ArrayLike, top: ArrayLike
    ) -> np.ndarray:
        """``(nz, column)``: how much of each active cell lies between two elevations."""
        is_active = self.active.reshape(self.shape[0], -1)[:, columns]
        return np.asarray(
            np.diff(self.column_levels(columns).clip(bottom, top), axis=0) * is_active
        )

    def _advice(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> str:
        if (self.find(y, x, z) >= 0).all():
            return "With x and y exchanged every point fits: they seem to be swapped."
        reach = max(self.dx.sum(), self.dy.sum())
        if not any(self.origin[:2]) and np.hypot(x, y).min() > max(1e5, 2 * reach):
            return (
                "These look like UTM or other map coordinates, but the grid starts at (0, 0): "
                "set grid.origin to its south-west corner."
            )
        return "Correct the coordinates, or the grid's size and origin."


def mean_by_cell(cells: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct cells in increasing order, and the mean of the values in each."""
    distinct, which = np.unique(cells, return_inverse=True)
    return distinct, np.bincount(which, values) / np.bincount(which)


def centres_around(centres: np.ndarray, position: float) -> list[tuple[int, float]]:
    """The one or two centres around a position on a line, each with its share."""
    if len(centres) == 1:
        return [(0, 1.0)]
    lower, beyond = divmod(float(np.interp(position, centres, np.arange(len(centres)))), 1)
    pairs = [(int(lower), 1 - beyond), (int(lower) + 1, beyond)]
    return [(index, share) for index, share in pairs if share > 0]


def _sizes(given: ArrayLike, count: int, axis: str) -> np.ndarray:
    sizes = np.asarray(given, dtype=float)
    if sizes.shape not in [(), (count,)] or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"d{axis} must be one positive size, or a list of n{axis} = {count}.")
    return np.broadcast_to(sizes, count).copy()


def _interval(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The cell that holds each value, or -1. A cell has its lower edge, and the last one both."""
    # 0.3 typed by a user is the edge that arithmetic puts at 0.30000000000000004.
    slack = 4 * np.spacing(np.abs(edges).max())
    index = np.minimum(np.searchsorted(edges, values + slack, side="right") - 1, len(edges) - 2)
    return np.where(values <= edges[-1] + slack, index, -1)
