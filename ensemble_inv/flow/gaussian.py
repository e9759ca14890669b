"""Gaussian random fields on any grid, by sequential simulation along one fixed path.

Each cell is drawn from its simple kriging on the nearest cells before it on the path:

    value = sum(weight * value of a neighbour) + kriging deviation * noise

So a field is a linear function of white noise, with one number for each cell. A sampler that moves
the noise keeps the prior exactly, and can change the variogram under a field without losing it.
"""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.core.streams import stream
from ensemble_inv.grid import Grid

Model = Literal["exponential", "gaussian", "spherical"]
MODELS = ("exponential", "gaussian", "spherical")
_EXPONENTIAL, _GAUSSIAN = 0, 1
"""Kernels take a model by its place in `MODELS`."""
NEIGHBOURS = 30
NUGGET = 1e-8
"""A trace of independent variance keeps the Gaussian model's smooth covariances solvable."""
LENGTH_STEP = 1.1
"""An unknown length is rounded to its median times a power of this, so that weights can be kept."""
MOST_KEPT_BYTES = 2**28
ROWS = 16
"""Gradients that go back along the path together."""


class _Kriging(NamedTuple):
    """For each cell on the path, at unit variance."""

    weights: np.ndarray
    deviations: np.ndarray


class GaussianField:
    """Fields of mean 0 and variance 1, as flat arrays. Inactive cells are 0.

    `lengths` are along x, y and z; the first is turned by `angle` degrees. The `measured` cells
    come first on the path, so that their values condition all the others.
    """

    def __init__(
        self,
        grid: Grid,
        model: Model,
        lengths: Sequence[float],
        angle: float,
        measured: np.ndarray,
    ) -> None:
        self._grid, self._model, self._angle = grid, MODELS.index(model), angle
        self._lengths, self.measured = np.array(lengths), measured
        kept = max(2, MOST_KEPT_BYTES // (8 * NEIGHBOURS * grid.size))
        self._kriging_at = functools.lru_cache(kept)(self._solve_kriging)

    def simulate(self, noise: np.ndarray, lengths: Sequence[float], data: np.ndarray) -> np.ndarray:
        """The field of this noise, which has the values `data` in the measured cells."""
        values = np.zeros(self._grid.size)
        values[self.measured] = data
        is_known = np.zeros(self._grid.size, bool)
        is_known[self.measured] = True
        _follow_path(
            self._path, self._neighbours, *self._kriging(lengths), is_known, values, noise.copy()
        )
        return values

    def transpose(self, gradients: np.ndarray, lengths: Sequence[float]) -> None:
        """Turn each row of derivatives by the values of `simulate` into those by its noise."""
        drawn = slice(len(self.measured), None)
        path, (weights, deviations) = self._path[drawn], self._kriging(lengths)
        scales = np.zeros(self._grid.size)  # the noise of a measured or inactive cell is not used
        scales[path] = deviations[drawn]
        for first in range(0, len(gradients), ROWS):
            rows = gradients[first : first + ROWS]
            columns = np.array(rows.T, order="C")
            _retrace_path(path, self._neighbours[drawn], weights[drawn], columns)
            np.multiply(columns.T, scales, out=rows)

    def noise_of(
        self,
        values: np.ndarray,
        lengths: Sequence[float],
        is_known: np.ndarray,
        elsewhere: np.ndarray,
    ) -> np.ndarray:
        """The noise that gives these values in the known cells. In the others it is `elsewhere`."""
        noise = elsewhere.copy()
        _follow_path(
            self._path, self._neighbours, *self._kriging(lengths), is_known, values.copy(), noise
        )
        return noise

    def deviance(self, data: np.ndarray, lengths: Sequence[float]) -> float:
        """Minus twice the log density of the measured cells' values, less a constant."""
        count, kriging = len(self.measured), self._kriging(lengths)
        values, noise = np.zeros((2, self._grid.size))
        values[self.measured] = data
        is_known = np.ones(self._grid.size, bool)
        _follow_path(self._path[:count], self._neighbours, *kriging, is_known, values, noise)
        return float(noise @ noise + 2 * np.log(kriging.deviations[:count]).sum())

    def krige(self, lengths: Sequence[float], data: np.ndarray) -> np.ndarray:
        """The simple kriging estimate, from all the measured cells at once."""
        scaled = self._scaled_points(self._length_powers(lengths))
        known = scaled[self.measured]
        covariances = _covariances(self._model, known, known) + NUGGET * np.eye(len(known))
        dual = np.linalg.solve(covariances, data)
        blocks = np.array_split(scaled, 1 + scaled.size * len(known) // 2**22)
        estimate = np.concatenate([_covariances(self._model, one, known) @ dual for one in blocks])
        return np.where(self._grid.active.ravel(), estimate, 0.0)

    @functools.cached_property
    def _points(self) -> np.ndarray:
        """``(cell, axis)``: the centres, along the variogram's own axes."""
        grid = self._grid
        z, y, x = np.meshgrid(*(grid.centres(axis) for axis in "zyx"), indexing="ij")
        plan = (x + 1j * y - complex(*grid.origin[:2])) * np.exp(-1j * np.radians(self._angle))
        return np.stack([plan.real, plan.imag, z], axis=-1).reshape(-1, 3)

    @functools.cached_property
    def _path(self) -> np.ndarray:
        others = np.setdiff1d(np.flatnonzero(self._grid.active), self.measured)
        return np.r_[self.measured, stream(0, "path").permutation(others)].astype(np.int32)

    @functools.cached_property
    def _neighbours(self) -> np.ndarray:
        """For each cell on the path, the nearest cells before it; -1 where there are too few."""
        from scipy.spatial import KDTree

        points = (self._points / self._lengths)[self._path]
        neighbours = np.full((len(points), NEIGHBOURS), -1, np.int32)
        start = 0
        while start < len(points):
            # A stretch is a fifth of the path so far, so most of the nearest are earlier.
            stop = min(len(points), max(2 * NEIGHBOURS, start + start // 4))
            tree, count = KDTree(points[:stop]), min(stop, 2 * NEIGHBOURS)
            for places in np.array_split(np.arange(start, stop), 1 + (stop - start) // 2**15):
                nearest = tree.query(points[places], range(1, count + 1))[1]
                is_earlier = nearest < places[:, None]
                order = np.argsort(~is_earlier, axis=1, kind="stable")[:, :NEIGHBOURS]
                found = np.take_along_axis(np.where(is_earlier, self._path[nearest], -1), order, 1)
                neighbours[places, : found.shape[1]] = found
            start = stop
        return neighbours

    def _length_powers(self, lengths: Sequence[float]) -> tuple[int, ...]:
        """For each length, the power of `LENGTH_STEP` that is nearest its ratio to the median."""
        powers = np.log(np.array(lengths) / self._lengths) / np.log(LENGTH_STEP)
        return tuple(np.rint(powers).astype(int).tolist())

    def _kriging(self, lengths: Sequence[float]) -> _Kriging:
        return self._kriging_at(self._length_powers(lengths))

    def _scaled_points(self, powers: tuple[int, ...]) -> np.ndarray:
        """The cells' centres, in units of the rounded lengths."""
        return np.asarray(self._points / self._lengths / LENGTH_STEP ** np.array(powers))

    def _solve_kriging(self, powers: tuple[int, ...]) -> _Kriging:
        scaled = self._scaled_points(powers)
        return _Kriging(*_kriging_weights(self._model, scaled, self._path, self._neighbours))


@inlined
def _covariance(
    model: int, points: np.ndarray, first: int, others: np.ndarray, second: int
) -> float:
    """Between two points a distance d apart, at unit variance and length, as in GSTools.

    exponential    exp(-d)
    gaussian       exp(-pi d^2 / 4)
    spherical      1 - 3 d / 2 + d^3 / 2, and 0 beyond d = 1
    """
    squared = 0.0
    for axis in range(3):
        squared += (points[first, axis] - others[second, axis]) ** 2
    distance = np.sqrt(squared)
    if model == _EXPONENTIAL:
        return np.exp(-distance)
    if model == _GAUSSIAN:
        return np.exp(-np.pi / 4 * squared)
    return 1 - distance * (1.5 - 0.5 * squared) if distance < 1 else 0.0


@kernel
def _covariances(model: int, points: np.ndarray, others: np.ndarray) -> np.ndarray:
    found = np.empty((len(points), len(others)))
    for first in range(len(points)):
        for second in range(len(others)):
            found[first, second] = _covariance(model, points, first, others, second)
    return found


@kernel
def _kriging_weights(
    model: int, points: np.ndarray, path: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Factor the covariance of each cell's neighbours and, last, itself: ``C = L Lᵀ``.

    The last row of L is ``(Lᵀ weights, deviation)``.
    """
    weights, deviations = np.zeros(neighbours.shape), np.empty(len(path))
    lower, cells = np.empty((NEIGHBOURS + 1, NEIGHBOURS + 1)), np.empty(NEIGHBOURS + 1, np.int64)
    for place in range(len(path)):
        count = 0
        while count < NEIGHBOURS and neighbours[place, count] >= 0:
            cells[count] = neighbours[place, count]
            count += 1
        cells[count] = path[place]
        for row in range(count + 1):
            for column in range(row + 1):
                rest = _covariance(model, points, cells[row], points, cells[column])
                for k in range(column):
                    rest -= lower[row, k] * lower[column, k]
                if column < row:
                    lower[row, column] = rest / lower[column, column]
                else:
                    lower[row, row] = np.sqrt(max(rest, 0.0) + NUGGET)
        deviations[place] = lower[count, count]
        for row in range(count - 1, -1, -1):
            rest = lower[count, row]
            for k in range(row + 1, count):
                rest -= lower[k, row] * weights[place, k]
            weights[place, row] = rest / lower[row, row]
    return weights, deviations


@kernel(allocates=False)
def _follow_path(
    path: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    deviations: np.ndarray,
    is_known: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Give each known cell the noise of its value, and each other cell the value of its noise."""
    for place in range(len(path)):
        cell, estimate = path[place], 0.0
        for k in range(NEIGHBOURS):  # a missing neighbour has no weight
            estimate += weights[place, k] * values[neighbours[place, k]]
        if is_known[cell]:
            noise[cell] = (values[cell] - estimate) / deviations[place]
        else:
            values[cell] = estimate + deviations[place] * noise[cell]


@kernel(allocates=False)
def _retrace_path(
    path: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, gradients: np.ndarray
) -> None:
    """From the last cell back, pass each one's `gradients` on to those that it was kriged from."""
    for place in range(len(path) - 1, -1, -1):
        cell = np.uint64(path[place])
        for k in range(NEIGHBOURS):
            if neighbours[place, k] >= 0:
                neighbour, weight = np.uint64(neighbours[place, k]), weights[place, k]
                for row in range(np.uint64(gradients.shape[1])):
                    gradients[neighbour, row] += weight * gradients[cell, row]
