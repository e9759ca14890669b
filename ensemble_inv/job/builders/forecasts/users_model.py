"""Scenarios for a user's MODFLOW 6 model, and the wells that names stand for in it."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import ForwardError, InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.modflow.lists import Entries
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.multipliers import Multiplier
from ensemble_inv.flow.modflow.packages import ADDED_WELLS, Package
from ensemble_inv.flow.modflow.running import SCRATCH_VARIABLE
from ensemble_inv.flow.modflow.targets import Part, Targets
from ensemble_inv.flow.modflow.text import Line, as_number
from ensemble_inv.flow.modflow.users_model import UsersModel
from ensemble_inv.flow.modflow.variants import AddedWell, write_variant
from ensemble_inv.flow.resolving import by_period
from ensemble_inv.flow.settings import Period
from ensemble_inv.flow.transport.fields import History, Outlet
from ensemble_inv.io.columns import exact
from ensemble_inv.job.builders.flow import build_forward_model
from ensemble_inv.job.builders.forecasts.posing import Posed, Pump
from ensemble_inv.job.builders.places import Site, Survey
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.forecasts import ScenarioTable, ScenarioWell
from ensemble_inv.job.tables.modflow import ModelSource

Shut = dict[Package, list[set[int]]]
"""For each WEL package and period, the numbers of the entries that a scenario shuts off."""


def pose_users_model(flow: FlowTable, scenario: ScenarioTable | None, survey: Survey) -> Posed:
    assert flow.model is not None
    loaded = flow.model.loaded
    added: list[AddedWell] = []
    owners: list[str] = []
    if scenario is None:
        variant = _Variant(_model(flow, survey), None, [])
    else:
        _require_possible(scenario, loaded)
        names, shut = _Names(loaded, survey), Shut()
        for number, well in enumerate(scenario.well):
            own = _add_well(well, f"well.{number}", scenario.period or loaded.periods, names, shut)
            added += own
            owners += [exact(well.name)] * len(own)
        if scenario.recharge_factor is not None:
            scaled = Multiplier.model_construct(package="rch", factor=scenario.recharge_factor)
            flow = flow.model_copy(update={"multiplier": [*flow.multiplier, scaled]})
        variant = _vary(flow, survey, scenario.period, shut, added)
    names = _Names(variant.model.loaded, survey, owners)

    def without_wells() -> _Variant:
        if any(one.kind == "maw" for one in loaded.flow_model.packages):
            raise InputError(
                "a steady drawdown counts from the model without wells, and those of MAW cannot "
                "be shut off. Ask for the head, which a scenario compares with the base case."
            )
        every = {one: list(map(set, rows)) for one, rows in _Names(loaded, survey).lists.items()}
        return _vary(flow, survey, None, every, [])

    return Posed(variant, without_wells, variant.model.loaded.periods, names)


@dataclass(frozen=True, eq=False)
class _Variant:
    """A `FlowSource`: the user's model, or a copy of it with a scenario's changes."""

    model: UsersModel
    folder: tempfile.TemporaryDirectory[str] | None
    """Where the copy lies. It is removed once nothing refers to it."""
    added: Sequence[AddedWell]

    def history(self, properties: Properties) -> History:
        history = self.model.history(properties)
        if not self.added:
            return history
        # MODFLOW would switch a dry well off, and the scenario would seem harmless.
        for step in range(len(history.ends)):
            field = history.field(step)
            for well in self.added:
                if well.rates[field.period] < 0 and not field.volumes[well.cell]:
                    place = self.model.loaded.describe_cell(well.cell)
                    raise ForwardError(f"the scenario's well in {place} fell dry")
        return history


def _model(flow: FlowTable, survey: Survey) -> UsersModel:
    model = build_forward_model(flow, survey, Observations.join([]))
    assert isinstance(model, UsersModel)
    return model


def _vary(
    flow: FlowTable,
    survey: Survey,
    periods: Sequence[Period] | None,
    shut: Shut,
    added: Sequence[AddedWell],
) -> _Variant:
    assert flow.model is not None
    folder = tempfile.TemporaryDirectory(
        prefix="ensemble-inv-", dir=os.environ.get(SCRATCH_VARIABLE), ignore_cleanup_errors=True
    )
    write_variant(flow.model.loaded, Path(folder.name), periods, shut, added)
    varied = flow.model_copy(update={"model": ModelSource(file=Path(folder.name))})
    return _Variant(_model(varied, survey), folder, added)


def _require_possible(scenario: ScenarioTable, loaded: Loaded) -> None:
    if scenario.recharge is not None:
        raise InputError("recharge: flow.model has its own. Scale that with recharge_factor.")
    if scenario.flow:
        raise InputError("flow: with flow.model, give only well, recharge_factor and period.")
    if scenario.recharge_factor is not None and not loaded.flow_model.package("rch"):
        raise InputError("recharge_factor: the model has no RCH package to scale. Remove this key.")
    is_transient = not all(period.steady for period in scenario.period or ())
    if is_transient and not loaded.flow_model.package("sto"):
        raise InputError("period: the model has no STO package. Add one, or set steady = true.")


def _add_well(
    well: ScenarioWell, key: str, periods: Sequence[Period], names: "_Names", shut: Shut
) -> list[AddedWell]:
    """The WEL entries of a scenario's well. Those that it replaces are added to `shut`."""
    if well.interpolate or (well.screen and names.loaded.grid.shape[0] > 1):
        raise InputError(
            f"{key}: a well in flow.model lies in one cell. Give z and no screen or interpolate; "
            "for several layers, list the well once for each, with its part of the rate."
        )
    if well.radius is not None:
        names.survey.notes.append(
            f"{key}.radius is not used: a well in flow.model is a WEL entry, which has no bore."
        )
    rates = by_period(well.rate, len(periods), f"{key}.rate")
    shares: dict[int, float] = {}  # its cells share the new rate as they did the old
    for package, numbers in names.parts(well.name, by_place=well.x is None):
        if package.kind != "wel":
            raise InputError(f"{key}.name: a well of MAW cannot be changed. Name another.")
        lists = names.lists[package]
        shut_here = shut.setdefault(package, [set() for _ in lists])
        for period, lines in enumerate(lists):
            for number in lines if numbers is None else numbers[period]:
                shut_here[period].add(number)
                cell, rate = names.cell_and_rate(lines[number])
                if well.x is None and well.z is not None:
                    cell = _moved_to(well.z, cell, key, names.loaded)
                shares[cell] = shares.get(cell, 0.0) + max(abs(rate), 1e-30)
    if not shares and names.parts(well.name):
        names.survey.notes.append(
            f"{key}: with x and y it is a new well, and the model's own at the place of "
            f"'{well.name}' pumps on. To change that one, remove x and y."
        )
    if well.x is not None or not shares:
        shares = {_cell_of(well, key, names): 1.0}
    return [AddedWell(cell, rates * own / sum(shares.values())) for cell, own in shares.items()]


def _moved_to(z: float, cell: int, key: str, loaded: Loaded) -> int:
    """The cell that holds the elevation `z`, in the column of `cell`."""
    grid = loaded.grid
    if grid.shape[0] == 1:
        return cell
    layer_size = grid.size // grid.shape[0]
    column = cell % layer_size
    levels = grid.column_levels(np.array([column]))[:, 0]
    layer = int((levels[:-1] <= z).sum()) - 1
    moved = layer * layer_size + column
    if not (levels[0] <= z <= levels[-1] and grid.active.ravel()[moved]):
        raise InputError(
            f"{key}.z: no active cell holds {z:g} at the well in {loaded.describe_cell(cell)}, "
            f"where the layers reach from {levels[0]:g} to {levels[-1]:g}. Correct it."
        )
    return moved


def _cell_of(well: ScenarioWell, key: str, names: "_Names") -> int:
    site = names.survey.sites.get(exact(well.name))
    if well.x is not None and well.y is not None:
        site = Site(well.name, well.x, well.y)
    if site is None:
        raise InputError(f"{key}.name: the model has no well '{well.name}'. Give its x and y.")
    grid, z = names.loaded.grid, site.z if well.z is None else well.z
    return int(grid.locate(site.x, site.y, z, describe=lambda _: f"{key}: well {well.name}")[0])


class _Names:
    """A well is a scenario's, a boundname, a package, or the WEL entries at a named place."""

    advice = "Give a boundname, a package's name, or the well's x and y beside any name."

    def __init__(self, loaded: Loaded, survey: Survey, owners: Sequence[str] = ()) -> None:
        """`owners` has the name of each entry that a scenario added."""
        self.loaded, self.survey, self._owners = loaded, survey, owners
        self._targets = Targets(loaded)

    @cached_property
    def lists(self) -> dict[Package, list[dict[int, Line]]]:
        """For each WEL package and period, its entries by number."""
        wells = [one for one in self.loaded.flow_model.packages if one.kind == "wel"]
        return {one: Entries(self.loaded, one).by_period(dict) for one in wells}

    @property
    def wells(self) -> list[str]:
        names = [name for name in self._targets.names[:200] if name != ADDED_WELLS]
        return [*self._owners, *(name for name in names if self.parts(name, by_place=False))]

    def well(self, name: str) -> Pump | None:
        if not (parts := self.parts(name)):
            return None
        extracts = np.zeros(len(self.loaded.periods), bool)
        for package, numbers in parts:
            extracts |= package.kind == "maw"  # its rate may follow from its head
            for period, lines in enumerate(self.lists.get(package, ())):
                own = lines if numbers is None else numbers[period]
                extracts[period] |= any(self.cell_and_rate(lines[at])[1] < 0 for at in own)
        return Pump(_outlet(parts), extracts)

    def boundary(self, name: str, key: str) -> Outlet:
        return _outlet(self._targets.find(name, key).parts)

    def parts(self, name: str, by_place: bool = True) -> list[Part]:
        """The entries of WEL and MAW that a name stands for; with `by_place`, also by its site."""
        if own := [at for at, owner in enumerate(self._owners, 1) if owner == exact(name)]:
            return [Part(list(self.lists)[-1], [own] * len(self.loaded.periods))]
        try:
            parts = self._targets.find(name, "").parts
        except InputError:
            parts = []
        parts = [part for part in parts if part.package.kind in ("wel", "maw")]
        site = self.survey.sites.get(exact(name))
        return self._at(site) if by_place and site and not parts else parts

    def cell_and_rate(self, entry: Line) -> tuple[int, float]:
        """A time series counts as an extraction of 1."""
        rate = as_number(entry.word(self.loaded.cell_words))
        return self.loaded.cell_at(entry, 0), -1.0 if rate is None else rate

    def _at(self, site: Site) -> list[Part]:
        """The WEL entries at a site, in any layer."""
        grid = self.loaded.grid
        column, layer_size = grid.find_columns(site.x, site.y)[0], grid.size // grid.shape[0]
        parts = []
        for package, lists in self.lists.items():
            numbers = [
                [
                    at
                    for at, one in lines.items()
                    if self.loaded.cell_at(one, 0) % layer_size == column
                ]
                for lines in lists
            ]
            if any(numbers):
                parts.append(Part(package, numbers))
        return parts


def _outlet(parts: Sequence[Part]) -> Outlet:
    return Outlet({part.package.name: part.numbers for part in parts})
