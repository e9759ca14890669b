"""A user's MODFLOW 6 simulation as the forward model: from a run's outputs to the readings."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ensemble_inv.core.errors import ForwardError, InputError
from ensemble_inv.core.observations import LEVELS, Observations, group_rows
from ensemble_inv.core.protocols import Properties, Solution
from ensemble_inv.flow.modflow.arrays import npf_arrays, npf_ratios
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.lists import pumped_cells
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.multipliers import Multiplier, Multipliers
from ensemble_inv.flow.modflow.running import CONCENTRATIONS, FLOWS, HEADS
from ensemble_inv.flow.modflow.targets import Targets
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.flow.operator import ObservationOperator
from ensemble_inv.flow.timing import Blend, Steps, require_times
from ensemble_inv.flow.transport.fields import Exchange, FlowField, History

KINDS = (*LEVELS, "flow", "concentration")
MOST_NOTED = 10


class Series(NamedTuple):
    """One output of a run, at the steps that were taken. With ATS they differ between runs."""

    values: np.ndarray
    """``(row, cell)`` or ``(row, target)``: row 0 is the start, and row n the end of step n."""
    ends: np.ndarray
    periods: np.ndarray
    is_steady: np.ndarray

    def at(self, time: float) -> np.ndarray:
        return Blend.at(time, self.ends, self.is_steady).of(self.values)


class UsersModel(ABC):
    """A `HeadModel`, whichever program solves it. K is replaced; K22 and K33 keep their ratios.

    With `beneath`, properties and head fields are on that grid, and the model on its mesh. With
    `needs_wet_wells`, a run fails if the cell of a pumping well falls dry.
    """

    solver_name = "MODFLOW 6"

    def __init__(
        self,
        loaded: Loaded,
        observations: Observations,
        multipliers: Sequence[Multiplier] = (),
        beneath: GridBeneath | None = None,
        needs_wet_wells: bool = False,
    ) -> None:
        self.loaded, self.observations, self._grid = loaded, observations, loaded.grid
        self.beneath = beneath
        self._steps = steps = Steps.of(loaded.periods)
        self.times = steps.ends
        self._steady_periods = np.array([period.steady for period in loaded.periods])
        wants_transport = bool((observations.kind == "concentration").any())
        self._is_timeless = self._steady_periods.tolist() == [True] and not wants_transport
        self._check(wants_transport, self._is_timeless)
        self._is_flow = observations.kind == "flow"
        self._in_cells, self._flows = map(observations.take, (~self._is_flow, self._is_flow))
        self._operator = ObservationOperator(
            self._grid, self._in_cells, steps.ends, self._is_timeless, steps.is_steady
        )
        self._target_of, firsts = group_rows(self._flows.target)
        finder, names, places = Targets(loaded), self._flows.target, self._flows.place
        self.targets = {names[row]: finder.find(names[row], places[row]) for row in firsts}
        self._starts = {HEADS: None if steps.is_steady[0] else self._start(loaded.package("ic"))}
        if wants_transport:
            self._starts[CONCENTRATIONS] = self._start(loaded.package("ic", loaded.transport[0]))
        self.ratios = npf_ratios(loaded)
        self._floors = self._bottoms(loaded.package("npf"))
        self._pumped = pumped_cells(loaded) if needs_wet_wells else []
        self.multipliers = Multipliers(multipliers, loaded)

    @property
    def notes(self) -> list[str]:
        """What was assumed."""
        return self.multipliers.notes + [
            f"The flow '{name}' is that of {target.description}, positive into the aquifer."
            for name, target in list(self.targets.items())[:MOST_NOTED]
        ]

    def __call__(self, properties: Properties, /) -> np.ndarray:
        return self.read(self.run(properties), properties)

    def solve(self, properties: Properties) -> Solution:
        outputs = self.run(properties)
        series = outputs[HEADS]
        if self._has_nominal_steps(series):
            heads = series.values[1:]
        else:
            heads = np.array([series.at(time) for time in self.times])
        return Solution(self.read(outputs, properties), self._as_fields(heads))

    def heads_at(self, properties: Properties, time: float) -> np.ndarray:
        return self._as_fields(self.run(properties)[HEADS].at(time))

    def on_own_cells(self) -> Self:
        """The same model, for properties on its own grid even if that is a mesh."""
        other = copy.copy(self)
        other.beneath = None
        return other

    def water_levels(self, heads: Series) -> np.ndarray:
        """``(step, cell)``: the heads; for a dry cell its bottom, and for an inactive one 0."""
        return np.where(self._grid.active.ravel(), np.fmax(heads.values[1:], self._floors), 0.0)

    def arrays(self, properties: Properties) -> dict[str, np.ndarray]:
        """NPF's arrays for one aquifer: 'k', and 'k22' and 'k33' where they are needed."""
        return npf_arrays(properties, self.ratios, self.multipliers.factors, self.beneath)

    @abstractmethod
    def run(self, properties: Properties) -> dict[str, Series]:
        """The heads; and the concentrations and the flows of `targets`, if any are read."""

    @abstractmethod
    def history(self, properties: Properties) -> History:
        """A whole run, for particles and forecasts. On a mesh, only its heads are on the grid."""

    def _history(
        self, heads: Series, flows: Callable[[int], tuple[np.ndarray, list[Exchange]]]
    ) -> History:
        """`flows` gives those of a step: through the faces, and from each package."""
        if well := first_dry_well(self.loaded, self._pumped, heads):
            raise ForwardError(f"the pumping well in {well} fell dry")
        grid, dry_below = self._grid, self._floors
        assert grid.surfaces is not None
        levels = np.where(heads.values <= dry_below, np.nan, heads.values)
        areas = (grid.active * grid.dy[:, None] * grid.dx).ravel()
        full = np.diff(grid.surfaces, axis=0).ravel()

        def field(step: int) -> FlowField:
            faces, exchanges = flows(step)
            saturated = np.nan_to_num(np.minimum(levels[1 + step] - dry_below, full))
            return FlowField(faces, areas * saturated, exchanges, int(heads.periods[step]))

        on_grid = self._as_fields(levels).reshape(len(levels), -1)
        return History(on_grid, heads.ends, heads.is_steady, field)

    def read(self, outputs: dict[str, Series], properties: Properties) -> np.ndarray:
        """The readings, from the outputs of a run."""
        simulated = np.empty(len(self.observations))
        simulated[~self._is_flow] = self._read_cells(outputs, properties.conductivity)
        if (flows := outputs.get(FLOWS)) is not None:
            blend = Blend.for_readings(self._flows, flows.ends, self._is_timeless, flows.is_steady)
            simulated[self._is_flow] = blend.of(flows.values, self._target_of)
        if (is_lost := np.isnan(simulated)).any():
            name = self.observations.name[np.argmax(is_lost)]
            raise ForwardError(f"the cell of {name} fell dry")
        if well := first_dry_well(self.loaded, self._pumped, outputs[HEADS]):
            raise ForwardError(f"the pumping well in {well} fell dry (see flow.dry_wells)")
        return simulated

    def _read_cells(self, outputs: dict[str, Series], conductivity: np.ndarray) -> np.ndarray:
        heads, cells = outputs[HEADS], self._operator.cells
        if self.beneath is not None:
            conductivity = self.beneath.geometric_mean(conductivity)
        # With NEWTON a dry cell keeps a head, below its bottom, that no well there would show.
        is_dry = heads.values[:, cells] < self._floors[cells]

        def at_readings(series: Series, operator: ObservationOperator) -> np.ndarray:
            return operator(np.where(is_dry, np.nan, series.values[:, cells]), conductivity)

        operator = self._operator
        if not self._has_nominal_steps(heads):
            operator = operator.for_steps(heads.ends, heads.is_steady)
        simulated = at_readings(heads, operator)
        if (carried := outputs.get(CONCENTRATIONS)) is not None:
            values = at_readings(carried, operator.for_steps(carried.ends, carried.is_steady))
            simulated = np.where(self._in_cells.kind == "concentration", values, simulated)
        return simulated

    def _series(
        self, name: str, values: np.ndarray, ends: np.ndarray, periods: np.ndarray
    ) -> Series:
        """One of a run's outputs, from its `values` at the end of each step."""
        # A solute takes time to move even where the flow is steady.
        is_steady = self._steady_periods[periods] & (name != CONCENTRATIONS)
        start = self._starts.get(name)
        first = values[0] if start is None else start
        return Series(np.concatenate([[first], values]), ends, periods, is_steady)

    def _as_fields(self, heads: np.ndarray) -> np.ndarray:
        fields = heads.reshape(*heads.shape[:-1], *self._grid.shape)
        return fields if self.beneath is None else self.beneath.from_mesh(fields)

    def _has_nominal_steps(self, series: Series) -> bool:
        """Whether a run took the steps that TDIS lists. With ATS it may not."""
        if series.ends is self.times:
            return True
        return len(series.ends) == len(self.times) and np.allclose(
            series.ends, self.times, rtol=1e-9, atol=0
        )

    def _start(self, ic: GridData) -> np.ndarray:
        return np.where(self._grid.active, self.loaded.array(ic, "STRT"), np.nan).ravel()

    def _bottoms(self, npf: GridData) -> np.ndarray:
        """For each cell, the head under which it is dry. A confined cell never is."""
        assert self._grid.surfaces is not None
        kinds = self.loaded.array(npf, "ICELLTYPE") if npf.has("ICELLTYPE") else np.zeros(1)
        is_convertible = kinds > 0 if npf.option("THICKSTRT") else kinds != 0
        return np.where(is_convertible, self._grid.surfaces[:-1], -np.inf).ravel()

    def _check(self, wants_transport: bool, is_timeless: bool) -> None:
        readings, folder = self.observations, self.loaded.deck.folder
        for place, kind in zip(readings.place, readings.kind, strict=True):
            if kind not in KINDS:
                raise InputError(
                    f"{place}: flow.model gives {', '.join(KINDS)}, not '{kind}'. "
                    "For other readings, wrap the model in flow.function."
                )
        if wants_transport and len(self.loaded.transport) != 1:
            raise InputError(
                f"flow.model: concentrations need one transport (GWT) model, and {folder} "
                f"has {len(self.loaded.transport)}."
            )
        require_times(readings, self.times, is_timeless)
        if is_timeless and (readings.kind == "drawdown").any():
            raise InputError(
                f"flow.model: drawdown needs a state before pumping, and {folder} has one steady "
                "period. Add a period without wells before it, or give heads."
            )


def first_dry_well(loaded: Loaded, pumped: list[np.ndarray], heads: Series) -> str | None:
    """The cell, in words, of the first pumping well that fell dry; None if none did.

    `pumped` has the wells' cells by period. Without NEWTON, MODFLOW switches such a well off, and
    carries on.
    """
    for period, cells in enumerate(pumped):
        rows = 1 + np.flatnonzero(heads.periods == period)
        is_dry = np.isnan(heads.values[np.ix_(rows, cells)]).any(axis=0)
        if is_dry.any():
            return loaded.describe_cell(cells[is_dry][0])
    return None
