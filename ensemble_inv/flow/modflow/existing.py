"""A user's simulation, solved by MODFLOW 6 itself. Only copies of it are run."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Self

from ensemble_inv.core.errors import ForwardError, InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.linear_choice import factor_bytes
from ensemble_inv.flow.modflow import copying, running
from ensemble_inv.flow.modflow.budgets import read_flows
from ensemble_inv.flow.modflow.cell_flows import CellFlows, Connections, save_all_flows
from ensemble_inv.flow.modflow.lists import FEATURES, STRESSES
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.multipliers import Multiplier
from ensemble_inv.flow.modflow.native.model import TranslatedModel
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.running import CONCENTRATIONS, FLOWS, HEADS
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.flow.modflow.users_model import Series, UsersModel
from ensemble_inv.flow.transport.fields import History

MOST_APPROXIMATED_BYTES = 5e7
"""Of the native solver's factor. With a larger one, it would not be much quicker than MODFLOW."""


class ExistingModel(UsersModel):
    """Each run starts the program afresh."""

    def __init__(
        self,
        loaded: Loaded,
        observations: Observations,
        program: str | None = None,
        timeout: float | None = None,
        multipliers: Sequence[Multiplier] = (),
        beneath: GridBeneath | None = None,
        needs_wet_wells: bool = False,
    ) -> None:
        super().__init__(loaded, observations, multipliers, beneath, needs_wet_wells)
        self._npf = copying.NpfFile(loaded.package("npf").blocks, loaded.models)
        self._prepare = partial(
            copying.write_copy,
            loaded,
            replaced=self.multipliers.replaced,
            saves_transport=CONCENTRATIONS in self._starts,
            gauged={part.package for target in self.targets.values() for part in target.parts},
        )
        self._new_approximation = partial(
            TranslatedModel, loaded, observations, multipliers, beneath, needs_wet_wells
        )
        self._new_runner = partial(running.Runner, program=program, timeout=timeout)
        self._runner = self._new_runner(self._prepare)
        self._runner_saving_flows = self._new_runner(self._copy_saving_flows)

    @property
    def approximation(self) -> TranslatedModel | None:
        """The native solver, without whatever it lacks of the model."""
        room = factor_bytes(self._grid.shape, int(self._grid.active.sum()))
        if CONCENTRATIONS in self._starts or room > MOST_APPROXIMATED_BYTES:
            return None
        try:
            return self._new_approximation(is_approximate=True)
        except InputError:  # MODFLOW reads some input that we cannot
            return None

    def tightened(self) -> Self:
        """The same model, iterated much further than its own criteria may ask."""
        other = copy.copy(self)
        other._runner = self._new_runner(partial(self._prepare, is_tight=True))
        return other

    def history(self, properties: Properties) -> History:
        folder, shape = self._runner_saving_flows.run(self._files(properties)), self._grid.shape
        times, periods, values = running.read_results(folder / HEADS, shape)
        flows = CellFlows(folder / FLOWS, shape, self._stresses, self._connections)
        if len(flows) != len(times):
            raise ForwardError(f"MODFLOW 6 left {FLOWS} incomplete")
        return self._history(self._series(HEADS, values, times, periods), flows)

    @property
    def _stresses(self) -> list[Package]:
        return [one for one in self.loaded.flow_model.packages if one.kind in STRESSES | FEATURES]

    @cached_property
    def _connections(self) -> Connections | None:
        return Connections(self.loaded) if self.loaded.flow_model.package("dis") else None

    def _copy_saving_flows(self, folder: Path) -> None:
        self._prepare(folder, gauged=self._stresses)
        save_all_flows(folder / self.loaded.flow_model.file)

    def _files(self, properties: Properties) -> dict[str, str]:
        """By name, the text of each file that differs between aquifers."""
        arrays = self.arrays(properties)
        files = {running.array_file(name): running.array_text(one) for name, one in arrays.items()}
        files[copying.NPF_FILE] = self._npf.reading(arrays)
        return files | self.multipliers.files(properties.parameters)

    def run(self, properties: Properties) -> dict[str, Series]:
        folder = self._runner.run(self._files(properties))
        outputs = {}
        for name in self._starts:
            times, periods, values = running.read_results(folder / name, self._grid.shape)
            outputs[name] = self._series(name, values, times, periods)
        if self.targets:
            heads = outputs[HEADS]
            flows = read_flows(folder / FLOWS, list(self.targets.values()), heads.periods)
            outputs[FLOWS] = self._series(FLOWS, flows, heads.ends, heads.periods)
        return outputs
