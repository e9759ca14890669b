"""From weights on the readings to where and when they load the adjoint equations.

A gauge is a place whose head is read, or a named boundary whose flow is. Its value is linear in the
heads, and a reading is linear in the values of one or two gauges at a few rows of the series. These
are the two factors of `ObservationOperator`, here as matrices that can be transposed.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.observations import Observations
from ensemble_inv.flow.equations import Equations
from ensemble_inv.flow.footprints import Footprint
from ensemble_inv.flow.operator import places_of
from ensemble_inv.flow.setup import Setup
from ensemble_inv.flow.timing import Blend

BLOCK_BYTES = 2**24
"""Adjoints are solved in blocks of about this size. A backward pass holds some six such arrays."""


class Block(NamedTuple):
    """Adjoints that are solved together: one for each test that a weighted sum reads."""

    sums: np.ndarray
    """The sum that each belongs to."""
    tests: np.ndarray
    """The test of each, in rising order."""
    loads: np.ndarray
    """``(adjoint, row of the series, gauge)``: the derivative of the sum by the gauge's value."""


class Spread(NamedTuple):
    """The derivative of each gauge's value by the heads of some free cells."""

    cells: np.ndarray
    matrix: Any
    """Sparse, as ``(cell, gauge)``."""

    def add(self, loads: np.ndarray, into: np.ndarray) -> None:
        """From ``(adjoint, gauge)`` to ``(adjoint, cell)``."""
        into[:, self.cells] += (self.matrix @ loads.T).T


class Gauges:
    """The gauges of one set-up's readings, numbered with the places before the boundaries."""

    def __init__(
        self, setup: Setup, readings: Observations, test_of: np.ndarray, blend: Blend
    ) -> None:
        from scipy import sparse

        self._test_of, self._size = test_of, setup.grid.size
        count = len(readings)
        reading_of = np.r_[np.arange(count), np.flatnonzero(readings.kind == "head_difference")]
        readings, blend = readings.with_references(), Blend(*(one[reading_of] for one in blend))
        is_flow, gauge_of = readings.kind == "flow", np.zeros(len(readings), int)
        gauge_of[~is_flow], footprints = places_of(setup.grid, readings.take(~is_flow))
        footprints = footprints or [Footprint.of_cell(int(np.argmax(setup.grid.active)))]
        self.footprints = Footprint.join(footprints)
        self.places = np.repeat(np.arange(len(footprints)), [len(one.cells) for one in footprints])
        """The gauge of each cell of `footprints`."""
        names, numbers = np.unique(readings.target[is_flow].astype(str), return_inverse=True)
        gauge_of[is_flow] = len(footprints) + numbers
        self.flows = {name: len(footprints) + at for at, name in enumerate(names.tolist())}
        """The gauge of each boundary that is read, by its name."""
        self.count = len(footprints) + len(names)
        self._row_count = 1 + int(blend.after.max(initial=1))

        # A reading is (1 - share) * before + share * after; a drawdown is the start less that.
        is_drawdown = readings.kind == "drawdown"
        signs = np.where(is_drawdown, -1.0, 1.0)
        factors = np.array([signs * (1 - blend.share), signs * blend.share, is_drawdown])
        factors[:, count:] *= -1  # the second wells of head differences
        rows = np.array([blend.before, blend.after, np.zeros_like(blend.after)])
        # Row 0 has no flow of its own, and before a steady period no heads either.
        rows = np.where(is_flow | setup.periods[0].steady, rows.clip(1), rows)
        entries = (np.tile(reading_of, 3), (rows * self.count + gauge_of).ravel())
        shape = (count, self._row_count * self.count)
        self._in_time = sparse.csr_matrix((factors.ravel(), entries), shape)

    def blocks(self, weights: Any) -> Iterator[Block]:
        """The adjoints that some weighted sums need. `weights` is sparse, as ``(sum, reading)``."""
        from scipy import sparse

        given, count = weights.tocoo(), weights.shape[0]
        pairs, adjoint_of = np.unique(
            self._test_of[given.col] * count + given.row, return_inverse=True
        )
        tests, sums = np.divmod(pairs, count)
        shape = (len(pairs), weights.shape[1])
        loads = sparse.csr_matrix((given.data, (adjoint_of, given.col)), shape) @ self._in_time
        numbers = max(self._size, self._row_count * (self.count + len(self.places)))
        most = 4 * max(1, BLOCK_BYTES // (4 * 8 * numbers))  # the solver takes four at a time
        for first in range(0, len(pairs), most):
            own = slice(first, first + most)
            dense = loads[own].toarray().reshape(-1, self._row_count, self.count)
            yield Block(sums[own], tests[own], dense)

    def spread(
        self, setup: Setup, equations: Equations, conductivity: np.ndarray, coefficients: np.ndarray
    ) -> Spread:
        """How each gauge's value changes with the heads, in one aquifer."""
        from scipy import sparse

        parts = [(self.places, self.footprints.cells, self.footprints.weights(conductivity))]
        boundaries = [
            (fixed.name, beside, coefficients[links])
            for fixed, (beside, links) in zip(setup.fixed, equations.links, strict=True)
        ]
        boundaries += [
            (one.name, one.cells, np.full(len(one.cells), -one.conductance))
            for one in setup.general
        ]
        for name, cells, slopes in boundaries:
            if name in self.flows:
                parts.append((np.full(len(cells), self.flows[name]), cells, slopes))
        gauges, cells, slopes = map(np.concatenate, zip(*parts, strict=True))
        is_free = equations.free[cells]
        cells, rows = np.unique(cells[is_free], return_inverse=True)
        entries = (slopes[is_free], (rows, gauges[is_free]))
        return Spread(cells, sparse.csr_matrix(entries, (len(cells), self.count)))
