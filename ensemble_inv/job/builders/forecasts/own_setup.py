"""Scenarios for a flow problem that the job itself describes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.priors import Prior
from ensemble_inv.core.protocols import Properties
from ensemble_inv.core.settings import walk
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.setup import Setup
from ensemble_inv.flow.transport.fields import FlowSource, History, Outlet
from ensemble_inv.io.columns import exact
from ensemble_inv.job.builders.flow import build_forward_model
from ensemble_inv.job.builders.forecasts.posing import Posed, Pump
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.forecasts import ScenarioTable
from ensemble_inv.job.text.keys import Tables, as_tables, assign
from ensemble_inv.job.text.reading import Origin, explain


def pose_setup(flow: FlowTable, scenario: ScenarioTable | None, survey: Survey) -> Posed:
    """The job's own set-up under a scenario. Its wells and periods are [flow]'s, not a test's."""
    tables = as_tables(flow) | {"test": [], "tracer": None}
    if scenario is not None:
        _apply(scenario, tables)
    posed = _validated(tables)
    factor = scenario.recharge_factor if scenario else None

    def source(model: SetupModel) -> FlowSource:
        return model if factor is None else _OtherRecharge(model, factor)

    model = _model(posed, survey)
    return Posed(
        source(model),
        lambda: source(_model(_validated(tables | {"well": []}), survey)),
        model.setup.periods,
        _Names(model.setup),
        _replaced_priors(flow, posed),
    )


def _replaced_priors(flow: FlowTable, posed: FlowTable) -> tuple[str, ...]:
    """The unknown numbers that a scenario has set, however it spells their keys."""
    before, after = (
        {key: value for key, value in walk(one, "flow") if isinstance(value, Prior)}
        for one in (flow, posed)
    )
    for key, prior in after.items():
        if prior != before.get(key):
            raise InputError(
                f"{key}: a scenario has the same members, so it cannot change a prior. Give a "
                "number."
            )
    return tuple(key for key in before if key not in after)


@dataclass
class _Names:
    """Wells of one name are one well field. Letter case does not matter."""

    setup: Setup
    advice: str = "Add it in [[flow.well]] or [[scenario.well]]."

    @property
    def wells(self) -> list[str]:
        return [well.name for well in self.setup.wells]

    def well(self, name: str) -> Pump | None:
        wells = [well for well in self.setup.wells if exact(well.name) == exact(name)]
        free = self.setup.free
        if not wells:
            return None
        self._require_one_meaning(wells[0].name)
        extracts = [(well.rates < 0) & free.ravel()[well.cells].any() for well in wells]
        return Pump(Outlet(dict.fromkeys(well.name for well in wells)), np.any(extracts, axis=0))

    def boundary(self, name: str, key: str) -> Outlet:
        known = [one.name for one in self.setup.with_levels]
        if not (found := [own for own in known if exact(own) == exact(name)]):
            raise InputError(f"{key}: the model has no boundary '{name}'. {suggest(name, known)}")
        self._require_one_meaning(found[0])
        return Outlet(dict.fromkeys(found))

    def _require_one_meaning(self, name: str) -> None:
        """Flows are told apart by name, so a well 'east' would get all that the east side does."""
        setup = self.setup
        boundaries, recharge = setup.with_levels, setup.recharge
        for own, others in ((setup.wells, [*boundaries, *recharge]), (boundaries, recharge)):
            for one in own:
                if exact(one.name) == exact(name) and one.name in [other.name for other in others]:
                    raise InputError(
                        f"{one.key}.name: '{one.name}' also names a boundary, so a forecast cannot "
                        "tell the two apart. Choose another name."
                    )


def _validated(tables: Tables) -> FlowTable:
    try:
        return FlowTable.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"flow.{explain(error, tables, Origin())}") from None


def _model(flow: FlowTable, survey: Survey) -> SetupModel:
    model = build_forward_model(flow, survey, Observations.join([]))
    assert isinstance(model, SetupModel)
    return model


def _apply(scenario: ScenarioTable, tables: Tables) -> None:
    """Change the tables of [flow] in place."""
    changes: dict[str, Any] = dict(scenario.flow)
    if scenario.recharge_factor is not None and "recharge" not in tables:
        raise InputError("recharge_factor: [flow] has no recharge to scale. Give recharge instead.")
    for key in ("recharge", "period"):
        if (value := getattr(scenario, key)) is not None:
            changes[key] = value
    wells = tables.setdefault("well", [])
    names = [exact(well.get("name", "")) for well in wells]
    for number, well in enumerate(scenario.well):
        given = as_tables(well)
        if names.count(exact(well.name)) > 1:
            raise InputError(
                f"well.{number}.name: several wells are named '{well.name}'. Set the rate of each "
                'with flow = { "well.0.rate" = ... }.'
            )
        if exact(well.name) not in names:
            wells.append(given)
            continue
        at = names.index(exact(well.name))
        if given.keys() & {"z", "screen"}:
            wells[at] = {key: v for key, v in wells[at].items() if key not in ("z", "screen")}
        changes |= {f"well.{at}.{key}": value for key, value in given.items() if key != "name"}
    for key, value in changes.items():
        if key.split(".")[0] == "porosity":
            raise InputError("flow: porosity belongs to the aquifer, not to a scenario. Remove it.")
        assign(tables, key, value)


@dataclass(frozen=True, eq=False)
class _OtherRecharge:
    """A `FlowSource`. The factor goes on a member's own recharge, be that known or not."""

    model: SetupModel
    factor: float

    def history(self, properties: Properties) -> History:
        return self.model.history(properties, recharge_factor=self.factor)
