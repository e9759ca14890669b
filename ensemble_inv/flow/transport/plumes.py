"""What becomes of a solute that is released at a point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.transport.fields import FlowField, History, Outlet, Point
from ensemble_inv.flow.transport.speeds import Speeds, long_axes, steps_between
from ensemble_inv.flow.transport.walking import ARRIVED, MOVING, Medium, Watch, walk
from ensemble_inv.grid import Grid

NOWHERE = Outlet({})
_LEAST_JUMPS = 3
"""In the time that water takes to cross a cell, so that even a slight spread is Gaussian."""


@dataclass(frozen=True, eq=False)
class Release:
    """Particles that leave one point at one time."""

    grid: Grid
    source: Point
    particles: int
    dispersivities: tuple[float, float, float]
    """Along the flow, across it in plan, and across it upwards. All are 0, or none is."""
    start: float = 0.0
    jump: float = 1 / 3
    """The most that a jump's standard deviation may be, in cell widths."""

    def arrivals(
        self,
        history: History,
        porosity: np.ndarray,
        target: Outlet,
        rng: np.random.Generator,
        longest: float = np.inf,
    ) -> np.ndarray:
        """The time that each particle takes until `target` has it; infinite if over `longest`."""
        unwatched = Watch(np.full(self.grid.size, -1), np.empty(0), np.empty((0, 0)))
        return self._follow(history, porosity, target, rng, longest, unwatched)

    def concentrations(
        self,
        history: History,
        porosity: np.ndarray,
        cells: np.ndarray,
        times: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """``(cell, time)``, in steady flow, under a source of unit mass in unit time from `start`.

        The mass in a cell is then the time that a particle is expected to have spent in it.
        """
        distinct, rows = np.unique(cells, return_inverse=True)
        numbers = np.full(self.grid.size, -1)
        numbers[distinct] = np.arange(len(distinct))
        watch = Watch(numbers, self.start + times, np.zeros((len(distinct), len(times))))
        self._follow(history, porosity, NOWHERE, rng, times.max(), watch)
        pores = porosity * history.field(len(history.ends) - 1).volumes
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(watch.dwell[rows] / (self.particles * pores[cells, None]))

    def _follow(
        self,
        history: History,
        porosity: np.ndarray,
        target: Outlet,
        rng: np.random.Generator,
        longest: float,
        watch: Watch,
    ) -> np.ndarray:
        """Walk the particles through each step. Returns what `arrivals` does, and fills `watch`."""
        count = self.particles
        clocks, fates = np.full(count, float(self.start)), np.full(count, MOVING, np.int8)
        for number, (step, until) in enumerate(
            steps_between(history, self.start, self.start + longest)
        ):
            field = history.field(step)
            if number == 0:
                source = self.source.in_water(self.grid, field.volumes)
                cells = np.full(count, source.cell)
                places = np.tile(source.within[long_axes(self.grid.shape)], (count, 1))
            medium = self._medium(field, porosity, target)
            walk(medium, watch, cells, places, clocks, fates, until, rng)
        return np.where(fates == ARRIVED, clocks - self.start, np.inf)

    def _medium(self, field: FlowField, porosity: np.ndarray, target: Outlet) -> Medium:
        grid, axes = self.grid, long_axes(self.grid.shape)
        speeds, outflows = Speeds.of(field, porosity, grid.shape), field.outflows()
        widths = np.reshape(np.meshgrid(grid.dz, grid.dy, grid.dx, indexing="ij"), (3, -1))
        velocities = np.zeros((3, grid.size))
        velocities[axes] = (speeds.low + speeds.high) / 2 * widths[axes] * (field.volumes > 0)
        jumps = _jumps(velocities, widths, axes, self.dispersivities, self.jump)
        edges = np.empty((len(axes), 1 + max(grid.shape)))
        for row, axis in enumerate(axes):
            edges[row] = grid.edges("zyx"[axis]).take(range(edges.shape[1]), mode="clip")
        taken = np.maximum(-target.inflows(field), 0)
        return Medium(
            speeds.low,
            speeds.high,
            speeds.strides,
            edges - edges[:, :1],
            np.array(grid.shape)[axes],
            jumps.rates,
            jumps.roots,
            traffic=speeds.pores / widths.prod(axis=0) * jumps.rates,
            drain_rates=outflows / speeds.pores,
            is_trap=speeds.traps(outflows),
            target_shares=np.divide(taken, outflows, out=taken, where=outflows > 0),
        )


class _Jumps(NamedTuple):
    rates: np.ndarray
    """In each cell, the jumps in unit time."""
    roots: np.ndarray
    """``(cell, axis, axis)``: the lower Cholesky factor of a jump's covariance."""


def _jumps(
    velocities: np.ndarray,
    widths: np.ndarray,
    axes: list[int],
    dispersivities: tuple[float, float, float],
    longest: float,
) -> _Jumps:
    """Each cell's jumps, from the velocity v at its centre.

    With u = v / |v|, and t_ij for the transverse dispersivity between two axes,

        D_ij / |v| = (along - t_ij) u_i u_j,    plus sum_k(t_ik u_k²) on the diagonal

    Jumps come so often that their standard deviation is at most `longest` cell widths.
    """
    along, across, upwards = dispersivities
    speed = np.linalg.norm(velocities, axis=0)
    disperses = (speed > 0) & (along > 0)
    direction = (velocities / np.where(disperses, speed, 1)).T
    transverse = np.array([[0, upwards, upwards], [upwards, 0, across], [upwards, across, 0]])
    tensors = (along - transverse) * direction[:, :, None] * direction[:, None, :]
    tensors[:, range(3), range(3)] += direction**2 @ transverse
    tensors = tensors[:, axes][:, :, axes]
    # The jumps in unit length of path that `longest`, and `_LEAST_JUMPS`, ask for along each axis.
    spreads = 2 * np.diagonal(tensors, axis1=1, axis2=2) / (longest * widths[axes].T) ** 2
    crossings = _LEAST_JUMPS * np.abs(direction / widths.T)[:, axes]
    per_length = np.where(disperses, np.maximum(spreads, crossings).max(axis=1, initial=0), 1)
    covariances = 2 * tensors / per_length[:, None, None]
    covariances[~disperses] = np.eye(len(axes))
    return _Jumps(per_length * speed * disperses, np.linalg.cholesky(covariances))
