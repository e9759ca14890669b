"""MODFLOW's block-centred scheme: conductances, the linear system, and flows from heads."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.compilation import kernel
from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.setup import Setup, cell_volumes


class System(NamedTuple):
    """``A h = inflows`` for one period, without storage.

    Row i of A is ``sum(c_ij * (h_i - h_j)) + leakage_i * h_i``, over the neighbours j.
    """

    coefficients: np.ndarray
    """Four blocks, each with a value for every cell: the diagonal, and then ``-c_ij`` to the next
    cell along z, y and x. A last entry of 1 is the diagonal of the direct solver's padding."""
    inflows: np.ndarray
    """A row for each test. A fixed cell has its head here, and an inactive one NaN."""

    @property
    def diagonal(self) -> np.ndarray:
        """A view of the first block."""
        return self.coefficients[: self.inflows.shape[-1]]


class Flow(NamedTuple):
    """Water into the aquifer from one boundary."""

    source: str
    name: str
    rate: float


class Equations:
    """One set-up's equations, for any conductivities and any values of its unknown numbers."""

    def __init__(self, setup: Setup) -> None:
        grid, self._shape = setup.grid, setup.grid.shape
        self.strides = (grid.shape[1] * grid.shape[2], grid.shape[2], 1)
        self.free = setup.free.ravel()
        self.active, self._inactive = grid.active.ravel(), np.flatnonzero(~grid.active)
        self.volumes = cell_volumes(grid)
        volumes = self.volumes.reshape(grid.shape)
        sizes = (grid.dz[:, None, None], grid.dy[:, None], grid.dx)
        self.half_shapes = np.array([(size**2 / (2 * volumes)).ravel() for size in sizes])
        """``(axis, cell)``: half the cell's length over its cross-section."""
        self._joined = np.zeros((3, grid.size), bool)
        for axis, joined in enumerate(self._joined.reshape(3, *grid.shape)):
            active = np.moveaxis(grid.active, axis, 0)
            np.moveaxis(joined, axis, 0)[:-1] = active[:-1] & active[1:]
        self.links = [self._links_of(boundary.cells) for boundary in setup.fixed]
        """For each fixed-head boundary, what `_links_of` gives."""

    def _links_of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free cells beside some fixed ones, and each link's index among the coefficients."""
        beside, coefficients = [], []
        for axis, stride in enumerate(self.strides):
            for first, other in ((cells, cells + stride), (cells - stride, cells - stride)):
                is_link = (first >= 0) & self._joined[axis, first.clip(0)]
                is_link[is_link] = self.free[other[is_link]]
                beside.append(other[is_link])
                coefficients.append((1 + axis) * len(self.free) + first[is_link])
        return np.concatenate(beside), np.concatenate(coefficients)

    def capacity(self, setup: Setup) -> np.ndarray:
        """The water that each free cell releases for a unit fall of its head."""
        return np.asarray(setup.specific_storage * self.volumes * self.free)

    def system(
        self, setup: Setup, properties: Properties, period: int, heads: np.ndarray
    ) -> System:
        """The equations that hold near `heads`, which has a row for each test."""
        leakage, inflows = np.zeros((2, *heads.shape))
        for row, test in enumerate(setup.tests):
            for boundary in setup.boundaries(test):
                terms = boundary.terms(period, heads[row], properties.conductivity)
                inflows[row][boundary.cells] += terms.supply
                leakage[row][boundary.cells] += terms.conductance
        coefficients = self.coefficients(properties, leakage[0])  # wells have no conductance
        for own in inflows:
            for fixed, (beside, links) in zip(setup.fixed, self.links, strict=True):
                np.add.at(own, beside, coefficients[links] * -fixed.heads[period])
                own[fixed.cells] = fixed.heads[period]
            own[self._inactive] = np.nan
        return System(coefficients, inflows)

    def coefficients(self, properties: Properties, leakage: np.ndarray | float = 0.0) -> np.ndarray:
        """The matrix, laid out as `System.coefficients`. `leakage` is added to its diagonal."""
        horizontal = np.ascontiguousarray(properties.conductivity, float).ravel()
        vertical = properties.vertical_conductivity
        vertical = horizontal if vertical is None else np.ascontiguousarray(vertical, float).ravel()
        values = np.zeros(4 * len(horizontal) + 1)
        values[: len(horizontal)], values[-1] = leakage, 1
        for axis, stride in enumerate(self.strides):
            if self._shape[axis] > 1:
                along = horizontal if axis else vertical
                _conduct(
                    along, self.half_shapes[axis], self._joined[axis], stride, 1 + axis, values
                )
        if not (((horizontal > 0) & (vertical > 0)) | ~self.active).all():
            raise ForwardError("a conductivity is zero, negative or not a number")
        return values

    def flows(
        self,
        setup: Setup,
        test: str,
        coefficients: np.ndarray,
        conductivity: np.ndarray,
        period: int,
        heads: np.ndarray,
    ) -> list[Flow]:
        """The inflow from each boundary at flat `heads`, fixed heads first, in volume per time."""
        flows = []
        for fixed, (beside, links) in zip(setup.fixed, self.links, strict=True):
            rate = coefficients[links] @ (heads[beside] - fixed.heads[period])
            flows.append(Flow("fixed_head", fixed.name, float(rate)))
        for boundary in setup.boundaries(test):
            supply, conductance = boundary.terms(period, heads, conductivity)
            rate = (supply - conductance * heads[boundary.cells]) @ self.free[boundary.cells]
            flows.append(Flow(boundary.source, boundary.name, float(rate)))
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
    """Add the conductances along one axis to the coefficients `values`.

    Two half cells in series, with s for their `half_shapes`, have

        c = 1 / (s_i / K_i + s_j / K_j)

    -c goes into the axis's `block`, and c is added to the diagonal of both cells.
    """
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
