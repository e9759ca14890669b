"""The regular grid that carries the geology beneath a DISV grid, and the way between the two."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow.mesh import Mesh
from ensemble_inv.grid import Grid

SLIVER = 1e-6
"""An overlap under this share of both cells is put down to rounding."""
COVERED = 0.999
"""The share of each active polygon that must have geology beneath it."""


class GridBeneath(Grid):
    """It has the layers of `mesh`, and is turned as that is. `origin` is x and y on the map.

    A cell is active if it overlaps an active cell of the mesh. It takes its elevations, and its
    head, from the one that it overlaps most.
    """

    def __init__(
        self, mesh: Mesh, nx: int, ny: int, dx: ArrayLike, dy: ArrayLike, origin: ArrayLike
    ) -> None:
        from scipy import sparse

        corner, layers = np.asarray(origin, float), mesh.shape[0]
        frame: dict[str, Any] = {"origin": [*corner, mesh.origin[2]], "rotation": mesh.rotation}
        super().__init__(nx, ny, layers, dx=dx, dy=dy, dz=mesh.dz, **frame)
        self.mesh = mesh
        offset = np.subtract(mesh.to_local(*corner), mesh.origin[:2])
        x_edges, y_edges = (self.edges(axis) - corner[at] for at, axis in enumerate("xy"))
        found = overlap_areas(mesh.polygons - offset, x_edges, y_edges)
        smaller = np.minimum(mesh.areas[found.row], np.outer(self.dy, self.dx).ravel()[found.col])
        is_overlap = found.data > SLIVER * smaller
        polygons, columns = found.row[is_overlap], found.col[is_overlap]
        areas = found.data[is_overlap]
        covered = np.bincount(polygons, areas, len(mesh.areas))
        self._require_cover(covered / mesh.areas)
        self._shares = sparse.csr_matrix(
            (areas / covered[polygons], (polygons, columns)), found.shape
        )

        def largest(is_active: np.ndarray) -> np.ndarray:
            """``(y, x)``: the active polygon that overlaps each column most, or -1."""
            order = np.lexsort([-areas, columns])
            order = order[is_active[polygons[order]]]
            own, firsts = np.unique(columns[order], return_index=True)
            owners = np.full(ny * nx, -1)
            owners[own] = polygons[order[firsts]]
            return owners.reshape(ny, nx)

        self._owners = np.array([largest(layer[0]) for layer in mesh.active])
        self.active = self._owners >= 0
        assert mesh.surfaces is not None
        owners = largest(mesh.in_use)
        self.surfaces = mesh.surfaces[:, 0, np.where(owners < 0, mesh.in_use.argmax(), owners)]

    @property
    def cells_in_a_polygon(self) -> np.ndarray:
        """About how many of our cells each active polygon holds, by area."""
        return np.asarray(self.mesh.areas[self.mesh.in_use] / (self.dx.mean() * self.dy.mean()))

    def arithmetic_mean(self, array: np.ndarray) -> np.ndarray:
        """By area, over each cell of the mesh."""
        layers = np.where(self.active, array, 1.0).reshape(self.shape[0], -1)
        return np.where(self.mesh.active, (self._shares @ layers.T).T[:, None], 1.0)

    def geometric_mean(self, array: np.ndarray) -> np.ndarray:
        """By area, over each cell of the mesh."""
        logarithms = self.arithmetic_mean(np.log(np.where(self.active, array, 1.0)))
        return np.where(self.mesh.active, np.exp(logarithms), 1.0)

    def from_mesh(self, array: np.ndarray) -> np.ndarray:
        """From ``(..., z, 1, cell)`` to ``(..., z, y, x)``, with NaN in inactive cells."""
        layers = np.arange(self.shape[0])[:, None, None]
        return np.where(self.active, array[..., layers, 0, self._owners], np.nan)

    def cells_at(self, x: np.ndarray, y: np.ndarray, mesh_cells: np.ndarray) -> np.ndarray:
        """Our active cells beneath some points, in the layers of their cells of the mesh."""
        layers, polygons = np.divmod(mesh_cells, self.mesh.shape[2])
        columns, size = self.find_columns(x, y), self.size // self.shape[0]
        is_astray = (columns < 0) | ~self.active.ravel()[layers * size + columns]
        for row in np.flatnonzero(is_astray):  # on an edge
            columns[row] = self._shares[polygons[row]].argmax()
        return np.asarray(layers * size + columns)

    def _require_cover(self, shares: np.ndarray) -> None:
        mesh = self.mesh
        if len(bare := np.flatnonzero(mesh.in_use & (shares < COVERED))):
            raise InputError(
                f"grid: it does not cover {len(bare):,} of the model's active DISV cells, such as "
                f"cell {bare[0] + 1}. The model spans {mesh.extent[0]:.10g} by "
                f"{mesh.extent[1]:.10g} from [{mesh.origin[0]:.10g}, {mesh.origin[1]:.10g}]. "
                "Widen the grid, or give only nx and ny."
            )


def beneath_mesh(grid: Grid) -> GridBeneath | None:
    """A job's grid, if it lies beneath a mesh."""
    return grid if isinstance(grid, GridBeneath) else None


def overlap_areas(polygons: np.ndarray, x_edges: np.ndarray, y_edges: np.ndarray) -> Any:
    """The area that each polygon shares with each cell, as a sparse ``(polygon, y * x)``.

    By Green's theorem, the area of a polygon within a column and above a level is the sum over its
    sides of the signed area between the side and that level. A cell's is the difference of two.
    """
    from scipy import sparse

    starts, ends = polygons.reshape(-1, 2), np.roll(polygons, -1, axis=1).reshape(-1, 2)
    sides = np.flatnonzero(starts[:, 0] != ends[:, 0])
    which, column = _spanned(x_edges, *np.sort([starts[sides, 0], ends[sides, 0]], axis=0))
    sides, heights = sides[which], polygons[..., 1]
    owner = sides // polygons.shape[1]
    which, row = _spanned(y_edges, heights.min(axis=1)[owner], heights.max(axis=1)[owner])
    sides, owner, column = sides[which], owner[which], column[which]
    (x0, y0), (x1, y1) = starts[sides].T, ends[sides].T
    x = np.clip([x0, x1], x_edges[column], x_edges[column + 1])
    y = y0 + (x - x0) / (x1 - x0) * (y1 - y0)
    areas = (x[1] - x[0]) * (_mean_above(y - y_edges[row]) - _mean_above(y - y_edges[row + 1]))
    nx, ny = len(x_edges) - 1, len(y_edges) - 1
    summed = sparse.csr_matrix((areas, (owner, row * nx + column)), (len(polygons), ny * nx))
    return abs(summed).tocoo()


def _spanned(edges: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of an interval and a cell that it meets, as two indices."""
    first = (np.searchsorted(edges, low, "right") - 1).clip(0)
    counts = (np.searchsorted(edges, high).clip(max=len(edges) - 1) - first).clip(0)
    which = np.repeat(np.arange(len(low)), counts)
    return which, first[which] + np.arange(len(which)) - (np.cumsum(counts) - counts)[which]


def _mean_above(ends: np.ndarray) -> np.ndarray:
    """The mean of max(y, 0) along a line between two values of y."""
    low, high = np.sort(ends, axis=0)
    crosses = (low < 0) & (high > 0)
    triangle = high**2 / (2 * np.where(crosses, high - low, 1.0))
    return np.where(crosses, triangle, (low + high).clip(0) / 2)
