"""From heads to readings, for a flow problem of our own set-up, whichever program solves it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ensemble_inv.core.errors import ForwardError, InputError, suggest
from ensemble_inv.core.observations import LEVELS, Observations
from ensemble_inv.core.protocols import Properties, Solution
from ensemble_inv.flow.equations import Equations
from ensemble_inv.flow.field_of_setup import field_of_setup
from ensemble_inv.flow.nonlinear.setups import SetupNetwork
from ensemble_inv.flow.operator import ObservationOperator
from ensemble_inv.flow.particle_readings import TracerReadings, travel_time
from ensemble_inv.flow.setup import NO_TEST, Setup, cell_volumes
from ensemble_inv.flow.timing import Blend, Steps, require_times
from ensemble_inv.flow.transport.fields import FlowField, History, Point

KINDS = (*LEVELS, "flow", "travel_time", "concentration")
GAUGED = ("fixed_head", "general_head", "river", "drain")
"""The sources that a flow reading can refer to."""
NEVER_ARRIVES = 10.0
"""A path that misses its target reads as this many times the longest observed travel time."""
CLEAR_SIGMAS = 3.0
"""A reading so many sigmas above 0 is not positive by noise alone."""
StepThrough = Callable[[Setup, Properties, np.ndarray, np.ndarray | None], None]
"""What can stand in for `SetupModel._step_through`."""


class SetupModel(ABC):
    """A `HeadModel`. A subclass finds the heads.

    A series is ``(test, row, cell)``: row 0 has the heads at the start, and row n after step n.
    """

    def __init__(self, setup: Setup, observations: Observations) -> None:
        self.setup, self._readings, kinds = setup, observations, observations.kind
        # Steady drawdown is measured from the same model at rest, solved in a hidden first period.
        self._has_rest = setup.is_timeless and bool((kinds == "drawdown").any())
        self._rest_steps = setup.periods[0].steps if self._has_rest else 0
        self._steps = steps = Steps.of(self._posed(setup).periods)
        self._equations = Equations(setup)
        self._nonlinear = None if setup.is_linear else SetupNetwork(self._posed(setup))
        self._test_of = np.zeros(len(observations), int)
        for number, name in enumerate(setup.tests):
            self._test_of[observations.test == name] = number
        self._tracer = self._tracer_readings()
        self._check()
        timing = (steps.ends, setup.is_timeless, steps.is_steady)
        self._blend = Blend.for_readings(observations, *timing)
        is_level = np.isin(kinds, LEVELS)
        self._other_rows = np.flatnonzero(~is_level).tolist()
        self._level_rows = [
            np.flatnonzero(is_level & (self._test_of == test)) for test in range(len(setup.tests))
        ]
        self._operators = [
            ObservationOperator(setup.grid, observations.take(rows), *timing)
            for rows in self._level_rows
        ]
        self._read_cells = np.unique(np.concatenate([one.cells for one in self._operators]))
        self._last_read = int(self._blend.after.max(initial=1))

    @property
    def times(self) -> np.ndarray:
        """The end of each time step; with several tests, of one test after another."""
        ends = self._steps.ends[: len(self._steps.ends) - self._rest_steps]
        return np.tile(ends, len(self.setup.tests))

    def __call__(self, properties: Properties, /) -> np.ndarray:
        return self._simulate(self._setup_for(properties), properties)[0]

    def solve(self, properties: Properties) -> Solution:
        """The observations, and the heads at each of `times`."""
        setup = self._setup_for(properties)
        series = self._series(setup, properties, len(self._steps.ends))
        heads = series[:, 1 + self._rest_steps :].reshape(-1, *setup.grid.shape)
        return Solution(self._read(setup, properties, series), heads)

    def heads_at(self, properties: Properties, time: float) -> np.ndarray:
        """The first test's heads at one time, as ``(z, y, x)``. Drawdown counts from time 0."""
        steps, setup = self._steps, self._setup_for(properties)
        if self._has_rest and time > 0:
            time = np.nan  # the end of the run, since the period at rest takes no real time
        blend = Blend.at(time, steps.ends, steps.is_steady)
        series = self._series(setup, properties, int(blend.after))
        return blend.of(series[0]).reshape(setup.grid.shape)

    def history(self, properties: Properties, recharge_factor: float = 1.0) -> History:
        """The whole run of a set-up without tests, for particles and forecasts."""
        setup, steps, equations = self._setup_for(properties), self._steps, self._equations
        recharge = [replace(one, rates=recharge_factor * one.rates) for one in setup.recharge]
        setup = replace(setup, recharge=recharge)
        series = self._series(setup, properties, len(steps.ends))[0]
        coefficients = equations.coefficients(properties)
        field = partial(self._field, setup, properties, coefficients, series)
        heads = series
        if self._nonlinear is not None:  # the Newton form gives a dry cell a head, but no water
            heads = np.where(series < self._nonlinear.dry_below, np.nan, series)
        return History(heads, steps.ends, steps.is_steady, field)

    def _field(
        self,
        setup: Setup,
        properties: Properties,
        coefficients: np.ndarray,
        series: np.ndarray,
        step: int,
    ) -> FlowField:
        """The flow field of a step, counted from 0, from one test's series of all the cells."""
        if (network := self._nonlinear) is not None:
            return network.field(network.flows(setup, NO_TEST, properties, series, step))
        period, heads = self._steps.period[step], series[1 + step]
        faces = self._equations.face_flows(coefficients, heads)
        return field_of_setup(setup, faces, period, heads, properties.conductivity)

    @abstractmethod
    def _step_through(
        self, setup: Setup, properties: Properties, series: np.ndarray, cells: np.ndarray | None
    ) -> None:
        """Fill the rows of a series after the first, for `cells` or else for all.

        With `cells`, only the rows that the readings fall between need be right.
        """

    def _posed(self, setup: Setup) -> Setup:
        """The set-up as it is solved: after a period at rest, if steady drawdown needs one."""
        return setup.after_rest() if self._has_rest else setup

    def _setup_for(self, properties: Properties) -> Setup:
        return self._posed(self.setup.with_values(properties.parameters))

    def _simulate(
        self, setup: Setup, properties: Properties, step_through: StepThrough | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The readings, and the series of the cells that are read."""
        cells = None if self._other_rows else self._read_cells
        series = self._series(setup, properties, self._last_read, cells, step_through)
        if cells is None:
            return self._read(setup, properties, series), series[..., self._read_cells]
        return self._read_levels(properties, series), series

    def _series(
        self,
        setup: Setup,
        properties: Properties,
        steps: int,
        cells: np.ndarray | None = None,
        step_through: StepThrough | None = None,
    ) -> np.ndarray:
        """The series of the first `steps` steps, for `cells` or else for all."""
        wanted = slice(None) if cells is None else cells
        start = setup.initial_head[wanted]
        series = np.empty((len(setup.tests), 1 + steps, len(start)))
        step_through = step_through or self._step_through
        step_through(setup, properties, series, cells)
        if setup.periods[0].steady:
            series[:, 0] = series[:, 1]
        else:
            series[:, 0] = np.where(self._equations.free[wanted], start, series[:, 1])
        return series

    def _read_levels(self, properties: Properties, series: np.ndarray) -> np.ndarray:
        """The heads and drawdowns among the readings, from a series of the cells that are read."""
        simulated = np.empty(len(self._readings))
        if self._nonlinear is not None:
            series = np.where(series < self._nonlinear.dry_below[self._read_cells], np.nan, series)
        for own, rows, operator in zip(series, self._level_rows, self._operators, strict=True):
            columns = np.searchsorted(self._read_cells, operator.cells)
            simulated[rows] = operator(own[:, columns], properties.conductivity)
            if self._nonlinear is not None and len(dry := rows[np.isnan(simulated[rows])]):
                raise ForwardError(f"the cell of {self._readings.name[dry[0]]} fell dry")
        return simulated

    def _read(self, setup: Setup, properties: Properties, series: np.ndarray) -> np.ndarray:
        """All the readings, from a series of all the cells."""
        simulated = self._read_levels(properties, series[..., self._read_cells])
        if not self._other_rows:
            return simulated
        coefficients, names = self._equations.coefficients(properties), list(setup.tests)
        blend, readings, network = self._blend, self._readings, self._nonlinear

        def flow(test: int, step: int, target: str) -> float:
            """From the boundaries called `target`, at the end of a step counted from 1."""
            if network is not None:
                found = network.flows(setup, names[test], properties, series[test], step - 1)
                own = [one for one in found.boundaries if one.name == target and one.kind in GAUGED]
                return sum(one.rates.sum() for one in own)
            period, heads = self._steps.period[step - 1], series[test, step]
            flows = self._equations.flows(
                setup, names[test], coefficients, properties.conductivity, period, heads
            )
            return sum(one.rate for one in flows if one.name == target and one.source in GAUGED)

        for row in self._other_rows:
            test, after = self._test_of[row], blend.after[row]
            if readings.kind[row] == "flow":
                earlier = flow(test, max(1, blend.before[row]), readings.target[row])
                later = flow(test, after, readings.target[row])
                simulated[row] = earlier + blend.share[row] * (later - earlier)
            elif readings.kind[row] == "travel_time":
                porosity = setup.porosity.of(properties)
                if network is None:
                    flows = self._equations.face_flows(coefficients, series[test, after])
                else:  # only the saturated part of a cell holds water
                    field = network.field(
                        network.flows(setup, names[test], properties, series[test], after - 1)
                    )
                    flows = field.faces
                    porosity = porosity * field.volumes / cell_volumes(setup.grid)
                simulated[row] = self._travel_time(setup, names[test], row, flows, porosity)
        if self._tracer is not None:
            field = self._field(setup, properties, coefficients, series[0], len(series[0]) - 2)
            found = self._tracer(field, setup.porosity.of(properties), properties)
            simulated[readings.kind == "concentration"] = found
        return simulated

    def _travel_time(
        self, setup: Setup, test: str, row: int, flows: np.ndarray, porosity: np.ndarray
    ) -> float:
        """From one reading's point to its target: downstream or upstream, whichever is sooner."""
        grid, readings = setup.grid, self._readings
        ends = np.zeros(grid.size, bool)
        for name, cells in setup.targets(test):
            ends[cells] |= name == readings.target[row]
        x, y = grid.to_local(readings.x[row], readings.y[row])
        point = (readings.z[row], y, x)
        indices = np.unravel_index(readings.cell[row], grid.shape)
        within = [
            np.interp(along, grid.edges(axis)[index : index + 2], [0, 1])
            for axis, along, index in zip("zyx", point, indices, strict=True)
        ]
        start = Point(int(readings.cell[row]), np.nan_to_num(within, nan=0.5))
        ways = [FlowField(way, cell_volumes(grid), [], 0) for way in (flows, -flows)]
        times = [travel_time(way, porosity, grid.shape, start, ends) for way in ways]
        if np.isfinite(min(times)):
            return float(min(times))
        is_fitted = (readings.kind == "travel_time") & readings.fitted
        longest = readings.value[is_fitted].max(initial=readings.value[row])
        # Where every observed time is 0, a miss must still not pass for a fit.
        return float(NEVER_ARRIVES * (longest if longest > 0 else readings.sigma[row]))

    def _check(self) -> None:
        setup, readings = self.setup, self._readings
        require_times(readings, self._steps.ends, setup.is_timeless)
        boundaries = [one.name for one in setup.fixed] + [one.name for one in setup.general]
        only_drains = set(boundaries) - {one.name for one in setup.fixed}
        only_drains -= {one.name for one in setup.general if one.source != "drain"}
        for row in np.flatnonzero(~np.isin(readings.kind, [*LEVELS, "concentration"])):
            place, kind, target = readings.place[row], readings.kind[row], readings.target[row]
            if kind not in KINDS:
                raise InputError(
                    f"{place}: kind '{kind}' needs flow.function. "
                    f"This set-up gives {', '.join(KINDS)}."
                )
            test = NO_TEST if NO_TEST in setup.tests else readings.test[row]
            known = boundaries if kind == "flow" else [name for name, _ in setup.targets(test)]
            if target not in known:
                raise InputError(
                    f"{place}: the target '{target}' of a {kind} reading is not in [flow]. "
                    f"{suggest(target, known)}"
                )
            is_inflow = kind == "flow" and readings.value[row] > CLEAR_SIGMAS * readings.sigma[row]
            if is_inflow and readings.has_sigma[row] and target in only_drains:
                raise InputError(
                    f"{place}: the flow of the drain '{target}' is positive, and a drain gives no "
                    "water. Give what a drain takes, or a river gains, as a negative number."
                )

    def _tracer_readings(self) -> TracerReadings | None:
        setup, readings = self.setup, self._readings.take(self._readings.kind == "concentration")
        if not len(readings):
            return None
        if setup.tracer is None:
            raise InputError(
                f"{readings.place[0]}: a concentration needs a source. Add [flow.tracer], or use "
                "flow.model with transport, or flow.function."
            )
        if not setup.is_timeless or NO_TEST not in setup.tests:
            raise InputError(
                "flow.tracer: it moves in steady flow. Remove the periods and tests, or use "
                "flow.model with transport."
            )
        return TracerReadings(setup.tracer, setup.grid, readings)
