"""The polygons of a DISV grid, and which of them holds a point."""

from functools import cached_property
from typing import Any

import numpy as np

from ensemble_inv.grid import Grid

ON_EDGE = 1e-7
"""A point nearer to a cell than this share of the grid's extent lies in it."""


class Mesh(Grid):
    """Layers of polygons, as a grid of one row: arrays on it are ``(z, 1, cell)``.

    `polygons` are ``(cell, corner, 2)``, each filled up by repeating its first corner, and `nodes`
    are the cells' centres. Both count from `origin`, the lowest corner of the box around all
    polygons, and along the axes of that box. `layout` has further keys of `Grid`.
    """

    def __init__(self, polygons: np.ndarray, nodes: np.ndarray, **layout: Any) -> None:
        self.polygons, self.nodes = polygons, nodes
        self.lowest, self.highest = polygons.min(axis=1), polygons.max(axis=1)
        self.extent = width, height = self.highest.max(axis=0)
        super().__init__(len(nodes), 1, dx=width / len(nodes), dy=height, **layout)

    @cached_property
    def areas(self) -> np.ndarray:
        """Of the polygons, by the shoelace formula."""
        x, y = np.moveaxis(self.polygons - self.polygons[:, :1], -1, 0)
        return np.asarray(np.abs((x * np.roll(y, 1, 1) - y * np.roll(x, 1, 1)).sum(axis=1)) / 2)

    @property
    def in_use(self) -> np.ndarray:
        """For each polygon, whether it is active in any layer."""
        return np.asarray(self.active[:, 0].any(axis=0))

    def node_on_map(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        return self.to_world(*(self.nodes[column] + self.origin[:2]))

    def columns_around(self, x: float, y: float) -> list[tuple[int, float]]:
        """The columns that a point is interpolated from, each with its share.

        Shares are linear in the triangle of centres around the point, among its cell and those
        beside it. Beyond the outermost centres, the point's own cell has it all.
        """
        from scipy.spatial import Delaunay, QhullError

        own, slack = int(self.find_columns(x, y)[0]), ON_EDGE * self.extent.max()
        point = np.subtract(self.to_local(x, y), self.origin[:2])
        near = self._touching(self.lowest[own] - slack, self.highest[own] + slack)
        try:
            triangles = Delaunay(self.nodes[near] - point)
        except QhullError:  # too few centres, or all on a line
            return [(own, 1.0)]
        found = int(triangles.find_simplex(np.zeros(2)))
        if found < 0:
            return [(own, 1.0)]
        corners = near[triangles.simplices[found]]
        matrix = np.vstack([(self.nodes[corners] - point).T, np.ones(3)])
        shares = dict(zip(corners.tolist(), np.linalg.solve(matrix, [0, 0, 1]), strict=True))
        # The point's own cell is active, so with it a reading is never left without cells.
        shares[own] = max(shares.get(own, 0), np.finfo(float).eps)
        return [(column, float(share)) for column, share in shares.items() if share > 0]

    def _column_and_row(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = np.nan_to_num(x - self.origin[0] + 1j * (y - self.origin[1]), nan=-1e30)
        points, which = np.unique(offsets, return_inverse=True)
        columns = [self._holding(np.array([one.real, one.imag])) for one in points]
        return np.array(columns, int)[which].reshape(x.shape), np.zeros(x.shape, int)

    def _touching(self, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """The cells whose boxes meet a box."""
        return np.flatnonzero(((self.lowest <= highest) & (self.highest >= lowest)).all(axis=1))

    def _holding(self, point: np.ndarray) -> int:
        """The polygon that holds a point, or -1.

        A ray to the east crosses that polygon's outline an odd number of times. So an edge belongs
        to the cell east or north of it, as on a regular grid.
        """
        slack = ON_EDGE * self.extent.max()
        near = self._touching(point - slack, point + slack)
        starts = self.polygons[near] - point
        ends = np.roll(starts, -1, axis=1)
        sides = ends - starts
        turns = starts[..., 0] * ends[..., 1] - starts[..., 1] * ends[..., 0]
        crosses = ((starts[..., 1] > 0) != (ends[..., 1] > 0)) & (turns * sides[..., 1] > 0)
        holds = crosses.sum(axis=1) % 2 == 1
        if not holds.any():  # on the grid's outline, or in a sliver left by rounded vertices
            along = -(starts * sides).sum(axis=-1) / (sides**2).sum(axis=-1).clip(1e-300)
            nearest = starts + along.clip(0, 1)[..., None] * sides
            holds = (np.linalg.norm(nearest, axis=-1) <= slack).any(axis=1)
        return int(near[holds][0]) if holds.any() else -1
