"""MODFLOW's block-centred scheme: conductances, the linear system, and flows from heads."""

import numpy as np

from ensemble_inv.core.compilation import kernel
from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.setup import Setup, cell_volumes, well_rates


class Equations:
    """Coefficients are flat: each cell's diagonal; minus its conductance to the next cell along
    z, y and x; and a last 1."""

    def __init__(self, setup: Setup) -> None:
        self._setup, grid = setup, setup.grid
        self.strides = (grid.shape[1] * grid.shape[2], grid.shape[2], 1)
        self.free = setup.free.ravel()
        self.capacity = setup.specific_storage * cell_volumes(grid) * self.free
        self._active = grid.active.ravel()
        volumes = cell_volumes(grid).reshape(grid.shape)
        sizes = (grid.dz[:, None, None], grid.dy[:, None], grid.dx)
        self._half_shapes = np.array([(size**2 / (2 * volumes)).ravel() for size in sizes])
        self._joined = np.zeros((3, grid.size), bool)
        for axis, joined in enumerate(self._joined.reshape(3, *grid.shape)):
            active = np.moveaxis(grid.active, axis, 0)
            np.moveaxis(joined, axis, 0)[:-1] = active[:-1] & active[1:]
        self._leakage = np.zeros(grid.size)
        for boundary in setup.general:
            self._leakage[boundary.cells] += boundary.weights
        self._links = [self._links_of(boundary.cells) for boundary in setup.fixed]

    def _links_of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free cells beside some fixed ones, and the coefficient that joins each."""
        beside, coefficients = [], []
        for axis, stride in enumerate(self.strides):
            for first, other in ((cells, cells + stride), (cells - stride, cells - stride)):
                is_link = (first >= 0) & self._joined[axis, first.clip(0)]
                is_link[is_link] = self.free[other[is_link]]
                beside.append(other[is_link])
                coefficients.append((1 + axis) * len(self.free) + first[is_link])
        return np.concatenate(beside), np.concatenate(coefficients)

    def coefficients(self, properties: Properties) -> np.ndarray:
        """Without storage."""
        horizontal = np.ascontiguousarray(properties.conductivity, float).ravel()
        vertical = properties.vertical_conductivity
        vertical = horizontal if vertical is None else np.ascontiguousarray(vertical, float).ravel()
        values = np.zeros(4 * len(horizontal) + 1)
        values[: len(horizontal)], values[-1] = self._leakage, 1
        for axis, stride in enumerate(self.strides):
            if self._setup.grid.shape[axis] > 1:
                along = horizontal if axis else vertical
                _conduct(
                    along, self._half_shapes[axis], self._joined[axis], stride, 1 + axis, values
                )
        if not (((horizontal > 0) & (vertical > 0)) | ~self._active).all():
            raise ForwardError("a conductivity is zero, negative or not a number")
        return values

    def inflows(
        self, coefficients: np.ndarray, conductivity: np.ndarray, period: int
    ) -> np.ndarray:
        """The right-hand side without storage. A fixed cell has its head; an inactive one NaN."""
        setup = self._setup
        inflow = setup.recharge[period].copy() if len(setup.recharge) else np.zeros(len(self.free))
        for well in setup.wells:
            inflow[well.cells] += well_rates(well, conductivity)[period]
        for boundary in setup.general:
            inflow[boundary.cells] += boundary.weights * boundary.values[period]
        for boundary, (beside, links) in zip(setup.fixed, self._links, strict=True):
            np.add.at(inflow, beside, coefficients[links] * -boundary.values[period])
            inflow[boundary.cells] = boundary.values[period]
        inflow[~self._active] = np.nan
        return inflow

    def boundary_flows(
        self, coefficients: np.ndarray, heads: np.ndarray, period: int
    ) -> list[tuple[str, float]]:
        """Into the aquifer, for each fixed-head and then each general-head boundary."""
        flows = []
        for boundary, (beside, links) in zip(self._setup.fixed, self._links, strict=True):
            flow = coefficients[links] @ (heads[beside] - boundary.values[period])
            flows.append((boundary.name, float(flow)))
        for boundary in self._setup.general:
            drop = (boundary.values[period] - heads[boundary.cells]) * self.free[boundary.cells]
            flows.append((boundary.name, float(boundary.weights @ drop)))
        return flows

    def face_flows(self, coefficients: np.ndarray, heads: np.ndarray) -> np.ndarray:
        """``(axis, cell)``: from each cell to the next along z, y and x."""
        conductances = -coefficients[len(heads) : -1].reshape(3, -1)
        drops = np.array([heads - np.roll(heads, -stride) for stride in self.strides])
        return np.where(self._joined, conductances * drops, 0.0)


@kernel(allocates=False)
def _conduct(
    conductivity: np.ndarray,
    half_shapes: np.ndarray,
    joined: np.ndarray,
    stride: int,
    block: int,
    values: np.ndarray,
) -> None:
    """Two half cells in series, along one axis."""
    size, step = np.uint64(len(joined)), np.uint64(stride)
    links = values[block * len(joined) :]
    for cell in range(size - step):
        near, far = conductivity[cell], conductivity[cell + step]
        conductance = near * far / (half_shapes[cell] * far + half_shapes[cell + step] * near)
        links[cell] = -conductance if joined[cell] else 0.0
    for cell in range(size - step):
        values[cell] -= links[cell]
    for cell in range(size - step):
        values[cell + step] -= links[cell]
