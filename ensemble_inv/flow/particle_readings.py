"""Readings that particles give: travel times, and a tracer's concentrations."""

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.priors import typical
from ensemble_inv.core.protocols import Properties
from ensemble_inv.core.streams import stream
from ensemble_inv.flow.footprints import Footprint
from ensemble_inv.flow.operator import places_of
from ensemble_inv.flow.transport.fields import FlowField, History, Point
from ensemble_inv.flow.transport.plumes import Release
from ensemble_inv.flow.transport.pollock import advect
from ensemble_inv.flow.transport.settings import Tracer
from ensemble_inv.flow.transport.speeds import Speeds, long_axes
from ensemble_inv.grid import Grid


def travel_time(
    field: FlowField,
    porosity: np.ndarray,
    shape: tuple[int, int, int],
    start: Point,
    ends: np.ndarray,
) -> float:
    """From a point until its path enters a cell of `ends`; infinite if it never does."""
    speeds = Speeds.of(field, porosity, shape)
    places, clocks = start.within[long_axes(shape)][:, None].copy(), np.zeros(1)
    cells = np.array([start.cell])
    advect(speeds.low, speeds.high, speeds.strides, ends, cells, places, clocks, np.inf)
    return float(clocks[0])


class TracerReadings:
    """Concentrations in steady flow. Every run takes the same random draws, so it repeats."""

    def __init__(self, tracer: Tracer, grid: Grid, readings: Observations) -> None:
        self._tracer, self._grid = tracer, grid
        place = (tracer.x, tracer.y, np.nan if tracer.z is None else tracer.z)
        grid.locate(*place, describe=lambda _: "flow.tracer: its source")
        self._source = Point.at(grid, *place)
        if (is_untimed := ~(readings.time >= 0)).any():
            raise InputError(
                f"{readings.place[np.argmax(is_untimed)]}: a concentration needs its time since "
                "the tracer was first given. Add it."
            )
        self._place_of, footprints = places_of(grid, readings)
        self._footprints = Footprint.join(footprints)
        self._firsts = np.cumsum([0, *(len(one.cells) for one in footprints[:-1])])
        # By superposition, c(t) = C(t) - C(t - duration), where C is that of an endless source.
        ages = np.array([readings.time, readings.time - (tracer.duration or np.inf)]).clip(0)
        self._times, columns = np.unique(ages, return_inverse=True)
        self._columns = columns.reshape(ages.shape)

    def __call__(
        self, field: FlowField, porosity: np.ndarray, properties: Properties
    ) -> np.ndarray:
        """The concentration of each reading, in mass per volume of water. `porosity` is flat."""
        tracer = self._tracer
        mass_rate, along = (
            properties.parameters.get(f"flow.tracer.{name}", typical(getattr(tracer, name)))
            for name in ("mass_rate", "dispersivity")
        )
        release = Release(self._grid, self._source, tracer.particles, tracer.dispersivities(along))
        steady = History(
            heads=np.empty(0), ends=np.ones(1), is_steady=np.ones(1, bool), field=lambda _: field
        )
        in_cells = release.concentrations(
            steady, porosity, self._footprints.cells, self._times, stream(0, "tracer")
        )
        weights = self._footprints.weights(properties.conductivity)[:, None]
        at_places = np.add.reduceat(weights * in_cells, self._firsts)
        since_start, since_end = at_places[self._place_of, self._columns]
        return np.asarray(mass_rate * (since_start - since_end))
