"""From facies to conductivity: a constant for each, or a log-normal field."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.priors import Positive, typical
from ensemble_inv.core.protocols import Properties, Sensitivities
from ensemble_inv.core.settings import Settings
from ensemble_inv.core.unknowns import Parameters, listed_values
from ensemble_inv.flow.gaussian import GaussianField, Model
from ensemble_inv.grid import Grid

Transform = Literal["conductivity", "log10_conductivity", "ln_conductivity"]


class Variogram(Settings):
    """How log10 conductivity varies inside one facies, around the log10 of its conductivity."""

    model: Model = "exponential"
    """How correlation falls with distance: [methods](methods.md#conductivity-within-a-facies) has
    the formulas."""
    variance: Positive
    """The variance of log10 conductivity: a number or a prior. That of ln conductivity is 5.3 times
    as large."""
    length: Positive | Annotated[list[Positive], Field(min_length=2, max_length=3)]
    """The distance over which conductivity is correlated: one for all axes, [x, y] or [x, y, z].
    Each may be a prior. Unit: length."""
    angle: float = 0.0
    """The direction of the first length, anticlockwise from the grid's x axis. Unit: degrees."""
    method: Literal["simulation", "kriging"] = "simulation"
    """Whether each member gets a random field, or all get one smooth estimate. Both honour the
    measurements."""


@dataclass(frozen=True, eq=False)
class LogNormal:
    """Departures of log10 conductivity from that of a facies' `mean`. Arrays are flat."""

    key: str
    """Of the variogram in the job."""
    grid: Grid
    variogram: Variogram
    measured_cells: np.ndarray
    measured: np.ndarray
    """The log10 of the measured conductivities."""

    @property
    def is_simulated(self) -> bool:
        return self.variogram.method == "simulation"

    def departures(
        self, mean: float, parameters: Parameters, noise: np.ndarray | None
    ) -> np.ndarray:
        """``log10(K / mean)`` in each cell: simulated from `noise`, or kriged if that is None."""
        deviation, lengths = self._deviation(parameters), self._lengths(parameters)
        data = (self.measured - np.log10(mean)) / deviation
        if noise is None:
            return deviation * self._field.krige(lengths, data)
        return deviation * self._field.simulate(noise, lengths, data)

    def noise_of(
        self,
        departures: np.ndarray,
        parameters: Parameters,
        is_known: np.ndarray,
        elsewhere: np.ndarray,
    ) -> np.ndarray:
        """The noise that gives these departures in the known cells, and else is `elsewhere`."""
        values = departures / self._deviation(parameters)
        return self._field.noise_of(values, self._lengths(parameters), is_known, elsewhere)

    def transpose(self, gradients: np.ndarray, parameters: Parameters) -> None:
        """Turn each row of derivatives by the departures into those by the noise."""
        self._field.transpose(gradients, self._lengths(parameters))
        gradients *= self._deviation(parameters)

    def pinned(self, parameters: Parameters) -> np.ndarray | float:
        """The share of a rise in the mean that the measurements take back, in each cell."""
        if not len(self.measured):
            return 0.0
        lengths, ones = self._lengths(parameters), np.ones(len(self.measured))
        if self.is_simulated:
            return self._field.simulate(np.zeros(self.grid.size), lengths, ones)
        return self._field.krige(lengths, ones)

    def by_variance(self, parameters: Parameters, noise: np.ndarray) -> np.ndarray:
        """The derivative of simulated departures by the variance.

        Only the part that comes from the noise changes with it, not that from the measurements.
        """
        zeros = np.zeros(len(self.measured))
        drawn = self._field.simulate(noise, self._lengths(parameters), zeros)
        return drawn / (2 * self._deviation(parameters))

    def deviance(self, mean: float, parameters: Parameters) -> float:
        """Minus twice the log density of the measurements, less a constant."""
        if not len(self.measured):
            return 0.0
        deviation = self._deviation(parameters)
        data = (self.measured - np.log10(mean)) / deviation
        at_unit_variance = self._field.deviance(data, self._lengths(parameters))
        return at_unit_variance + 2 * len(data) * np.log(deviation)

    @cached_property
    def _field(self) -> GaussianField:
        given = self.variogram
        return GaussianField(
            self.grid, given.model, self._lengths({}), given.angle, self.measured_cells
        )

    @cached_property
    def _typical(self) -> tuple[float, np.ndarray]:
        return typical(self.variogram.variance), np.array(typical(self.variogram.length), ndmin=1)

    def _deviation(self, parameters: Parameters) -> float:
        return float(np.sqrt(parameters.get(f"{self.key}.variance", self._typical[0])))

    def _lengths(self, parameters: Parameters) -> list[float]:
        """Along x, y and z. The last one given holds for the axes after it."""
        lengths = listed_values(parameters, f"{self.key}.length", self._typical[1])
        return lengths.take([0, 1, 2], mode="clip").tolist()


@dataclass(frozen=True, eq=False)
class Material:
    """One facies. An unknown number has its prior's median here."""

    key: str
    code: int
    horizontal: float
    vertical: float | None = None
    """Within a log-normal field it keeps its ratio to the horizontal."""
    spread: LogNormal | None = None

    def mean(self, parameters: Parameters) -> float:
        return parameters.get(f"{self.key}.conductivity", self.horizontal)

    def anisotropy(self, parameters: Parameters) -> float:
        """Vertical over horizontal conductivity."""
        vertical = parameters.get(f"{self.key}.vertical_conductivity", self.vertical)
        return 1.0 if vertical is None else vertical / self.mean(parameters)


@dataclass(frozen=True, eq=False)
class FaciesProperties:
    """A `PropertyModel` for fields of codes.

    Each simulated log-normal field covers the whole grid, and shows where its facies lies.
    """

    materials: Sequence[Material]
    has_vertical: bool

    @property
    def random(self) -> bool:
        return any(one.spread is not None for one in self.materials)

    @cached_property
    def _simulated(self) -> list[tuple[Material, LogNormal]]:
        """The facies with a simulated field, in the order of the noise's first axis."""
        return [
            (one, one.spread) for one in self.materials if one.spread and one.spread.is_simulated
        ]

    @property
    def noisy_means(self) -> list[str]:
        return [f"{one.key}.conductivity" for one, _ in self._simulated]

    def conductivity(
        self, field: np.ndarray, parameters: Parameters, noise: np.ndarray
    ) -> np.ndarray:
        values = self._look_up(field, [one.mean(parameters) for one in self.materials])
        noises = {
            one.code: own.ravel() for (one, _), own in zip(self._simulated, noise, strict=True)
        }
        for one in self.materials:
            if one.spread is not None:
                departures = one.spread.departures(
                    one.mean(parameters), parameters, noises.get(one.code)
                )
                factors = np.exp(np.log(10) * departures).reshape(field.shape)
                np.multiply(values, factors, out=values, where=field == one.code)
        return values

    def noise_of(self, aquifer: Aquifer, elsewhere: np.ndarray) -> np.ndarray:
        noise = elsewhere.copy()
        for (one, spread), own in zip(self._simulated, noise, strict=True):
            mean = one.mean(aquifer.parameters)
            departures = np.log10(aquifer.conductivity / mean).ravel()
            departures[spread.measured_cells] = spread.measured - np.log10(mean)
            is_known = (aquifer.field == one.code).ravel()
            is_known[spread.measured_cells] = True
            own.ravel()[:] = spread.noise_of(departures, aquifer.parameters, is_known, own.ravel())
        return noise

    def unit_rise(self, number: int, parameters: Parameters) -> np.ndarray:
        spread = self._simulated[number][1]
        ones, zeros = np.ones(spread.grid.size), np.zeros(spread.grid.size)
        noise = spread.noise_of(ones, parameters, ones > 0, zeros)
        noise[spread.measured_cells] = 0  # their values do not come from their noise
        return noise.reshape(spread.grid.shape)

    def noise_gradients(self, aquifer: Aquifer, by_cells: np.ndarray) -> np.ndarray:
        field, count = aquifer.field, len(self._simulated)
        rows = by_cells.reshape(-1, field.size)
        found = np.empty((len(rows), count, field.size))
        for number, (one, spread) in enumerate(self._simulated):
            np.multiply(rows, np.log(10) * (field == one.code).ravel(), out=found[:, number])
            spread.transpose(found[:, number], aquifer.parameters)
        return found.reshape(*by_cells.shape[:-3], count, *field.shape)

    def parameter_gradients(self, aquifer: Aquifer, found: Sensitivities) -> dict[str, np.ndarray]:
        gradients = {
            key: values
            for key, values in found.parameters.items()
            if ".variogram.length" not in key
        }
        for key, horizontal, vertical in self._slopes(aquifer):
            gradients[key] = np.tensordot(found.horizontal, horizontal, 3)
            gradients[key] += np.tensordot(found.vertical, vertical, 3)
        return gradients

    def _slopes(self, aquifer: Aquifer) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each unknown's key, and the derivatives by it of ln K, horizontal and vertical."""
        parameters, shape = aquifer.parameters, aquifer.field.shape
        for one in self.materials:
            inside = aquifer.field == one.code
            if (key := f"{one.key}.conductivity") in parameters:
                pinned = one.spread.pinned(parameters) if one.spread else 0.0
                slopes = (inside.ravel() * (1 - pinned)).reshape(shape) / parameters[key]
                # A vertical conductivity that is given does not rise with the horizontal one.
                held = 0.0 if one.vertical is None else inside / parameters[key]
                yield key, slopes, slopes - held
            if (key := f"{one.key}.vertical_conductivity") in parameters:
                yield key, np.zeros(shape), inside / parameters[key]
        for number, (one, spread) in enumerate(self._simulated):
            if (key := f"{spread.key}.variance") in parameters:
                departures = spread.by_variance(parameters, aquifer.noise[number].ravel())
                slopes = np.log(10) * (aquifer.field == one.code) * departures.reshape(shape)
                yield key, slopes, slopes

    def deviance(self, parameters: Parameters) -> float:
        return sum(
            one.spread.deviance(one.mean(parameters), parameters)
            for one in self.materials
            if one.spread and any(key.startswith(f"{one.key}.") for key in parameters)
        )

    def properties(self, aquifer: Aquifer) -> Properties:
        field, conductivity, vertical = aquifer.field, aquifer.conductivity, None
        if self.has_vertical:
            ratios = [one.anisotropy(aquifer.parameters) for one in self.materials]
            vertical = conductivity * self._look_up(field, ratios)
        return Properties(field, conductivity, vertical).with_parameters(aquifer.parameters)

    def _look_up(self, field: np.ndarray, values: Sequence[float]) -> np.ndarray:
        """Each cell's value, from one for each material. An unlisted code gets the first."""
        index = np.zeros(field.shape, np.uint8)
        for at, material in enumerate(self.materials[1:], 1):
            index += (field == material.code).view(np.uint8) * np.uint8(at)
        return np.array(values, float).take(index)


class ContinuousProperties(FaciesProperties):
    """A `PropertyModel` for fields whose values are conductivities, or their logarithms."""

    def __init__(self, transform: Transform) -> None:
        super().__init__(materials=(), has_vertical=False)
        self._base = {"log10_conductivity": 10.0, "ln_conductivity": np.e}.get(transform)

    def conductivity(
        self, field: np.ndarray, parameters: Parameters, noise: np.ndarray
    ) -> np.ndarray:
        values = field.astype(float) if self._base is None else self._base**field
        return np.nan_to_num(values, nan=1.0)
