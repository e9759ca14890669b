"""The comparison model method's update (Comunian and Giudici, 2018, equation 1), and head maps."""

from dataclasses import dataclass

import numpy as np

from ensemble_inv.core.errors import ForwardError, RunError
from ensemble_inv.core.protocols import HeadModel, Properties
from ensemble_inv.grid import Grid

MOST_BOUNDARY_POINTS = 200
MOST_SPLINE_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Comparison:
    """A steady model of one layer, worked in transmissivity."""

    grid: Grid
    model: HeadModel
    bounds: tuple[float, float]
    """The least and the most transmissivity."""
    initial: float
    """The uniform transmissivity that the iterations start from."""
    damping: float
    """The exponent on each update; 1 gives the paper's."""
    weak_gradient: float
    """Where the measured gradient is under this share of its median, the update fades out."""

    @property
    def thickness(self) -> np.ndarray:
        grid = self.grid
        if grid.surfaces is None:
            return grid.dz[:, None, None]
        return np.diff(grid.surfaces, axis=0).clip(1e-9)

    def start(self) -> np.ndarray:
        return np.where(self.grid.active, self.initial, np.nan)

    def heads(self, transmissivity: np.ndarray) -> np.ndarray:
        conductivity = np.nan_to_num(transmissivity / self.thickness, nan=1.0)
        return self.model.heads_at(Properties(conductivity, conductivity), np.inf)

    def needed_heads(self, transmissivity: np.ndarray, what: str) -> np.ndarray:
        """The heads of a run that the method cannot do without, so a failure is a `RunError`."""
        try:
            return self.heads(transmissivity)
        except ForwardError as error:
            raise RunError(
                f"The flow run for {what} failed: {error.reason}.\n{error.listing[-2000:]}"
            ) from None

    def update(
        self, transmissivity: np.ndarray, heads: np.ndarray, measured: np.ndarray
    ) -> np.ndarray:
        """Keep the model's flux, and divide it by the measured gradient.

        new T = T * (hypot(|grad heads|, floor) / hypot(|grad measured|, floor)) ** damping
        """
        simulated_gradient = gradient_size(heads, self.grid)
        measured_gradient = gradient_size(measured, self.grid)
        floor = self.weak_gradient * np.nanmedian(measured_gradient) + np.finfo(float).tiny
        ratio = np.hypot(simulated_gradient, floor) / np.hypot(measured_gradient, floor)
        ratio = np.nan_to_num(ratio, nan=1.0, posinf=1.0)
        return np.clip(transmissivity * ratio**self.damping, *self.bounds)


def gradient_size(heads: np.ndarray, grid: Grid) -> np.ndarray:
    """Central differences, one-sided beside an edge or a gap; NaN where the head is."""
    squares = np.where(np.isnan(heads), np.nan, 0.0)
    for axis, name in ((1, "y"), (2, "x")):
        slopes = np.diff(np.moveaxis(heads, axis, -1)) / np.diff(grid.centres(name))
        padded = np.pad(slopes, [(0, 0), (0, 0), (1, 1)], constant_values=np.nan)
        sides = np.array([padded[..., :-1], padded[..., 1:]])
        mean = np.nansum(sides, axis=0) / (~np.isnan(sides)).sum(axis=0).clip(1)
        squares += np.moveaxis(mean, -1, axis) ** 2
    return np.sqrt(squares)


def interpolate_heads(
    grid: Grid, trend: np.ndarray, cells: np.ndarray, values: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """A head map: a uniform aquifer's heads, plus a thin-plate spline through the residuals.

    The residual is zero in the `fixed` cells, so the map meets the boundaries.
    """
    from scipy.interpolate import RBFInterpolator

    fixed = np.setdiff1d(fixed[:: 1 + len(fixed) // MOST_BOUNDARY_POINTS], cells)
    points = np.stack(np.meshgrid(grid.centres("x"), grid.centres("y")), axis=-1).reshape(-1, 2)
    residuals = np.r_[values - trend.ravel()[cells], np.zeros(len(fixed))]
    known = points[np.r_[cells, fixed]]
    is_a_line = np.linalg.matrix_rank(known - known[0]) < 2
    spline = RBFInterpolator(
        known,
        residuals,
        neighbors=None if len(known) <= MOST_SPLINE_POINTS else 60,
        kernel="linear" if is_a_line else "thin_plate_spline",
    )
    return np.asarray(trend + spline(points).reshape(trend.shape))


@dataclass(frozen=True, eq=False)
class MeasuredHeads:
    """A head map; or readings at some cells, from which one is interpolated."""

    values: np.ndarray
    cells: np.ndarray | None
    """The flat cell of each of `values`; None if they are a map."""
    fixed: np.ndarray
    """The flat cells whose head a boundary fixes."""

    def as_map(self, comparison: Comparison, truth: np.ndarray | None = None) -> np.ndarray:
        """The map; or the one that the same survey would give of the heads `truth`."""
        if self.cells is None:
            return self.values if truth is None else np.where(np.isnan(self.values), np.nan, truth)
        values = self.values if truth is None else truth.ravel()[self.cells]
        trend = comparison.needed_heads(comparison.start(), "a uniform aquifer")
        wet = ~np.isnan(values - trend.ravel()[self.cells])
        return interpolate_heads(comparison.grid, trend, self.cells[wet], values[wet], self.fixed)


def inner_cells(active: np.ndarray, margin: int) -> np.ndarray:
    """The active cells at least `margin` cells from the grid's sides."""
    inner = np.zeros_like(active)
    inner[:, margin : active.shape[1] - margin, margin : active.shape[2] - margin] = True
    return inner & active
