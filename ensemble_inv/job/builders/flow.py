"""From the [flow] table to a forward model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.priors import typical
from ensemble_inv.core.protocols import ForwardModel
from ensemble_inv.flow.campaign import Campaign
from ensemble_inv.flow.function import FunctionModel
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.modflow.existing import ExistingModel
from ensemble_inv.flow.modflow.native.model import TranslatedModel
from ensemble_inv.flow.modflow.upscaling import beneath_mesh
from ensemble_inv.flow.modflow.users_model import UsersModel
from ensemble_inv.flow.modflow.written import WrittenModel
from ensemble_inv.flow.named import NamedNumbers
from ensemble_inv.flow.native import NativeModel
from ensemble_inv.flow.nonlinear_model import NonlinearModel
from ensemble_inv.flow.resolving import resolve, resolve_tests
from ensemble_inv.flow.settings import Well
from ensemble_inv.flow.setup import Setup
from ensemble_inv.flow.transport.fields import Porosity
from ensemble_inv.grid import Grid
from ensemble_inv.io.columns import exact
from ensemble_inv.job.builders.beds import with_courses
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.flow import FlowTable


def build_forward_model(
    table: FlowTable, survey: Survey, readings: Observations, porosity: Porosity | None = None
) -> ForwardModel:
    """What simulates `readings`: a user's function or MODFLOW model, or the job's own set-up.

    `porosity` is for travel times and concentrations. By default it is that of the table.
    """
    if table.function is not None:
        function = FunctionModel(table.function.unloaded(), len(readings), table.timeout)
        numbers = {name: typical(given) for name, given in table.parameters.items()}
        return NamedNumbers(function, numbers) if numbers else function
    if table.model is not None:
        model = build_users_model(table, readings, survey.grid)
        survey.notes.extend(model.notes)
        if table.timeout is not None and table.solver == "native":
            survey.notes.append(
                "flow.timeout limits only the runs of MODFLOW 6. A run of the native solver has "
                "no time limit, and fails after a fixed number of iterations."
            )
        return model
    table = with_courses(_with_places(table, survey), survey)
    setups = resolve_tests(survey.grid, table, table.test) or [resolve(survey.grid, table)]
    setups = [replace(s, porosity=porosity or s.porosity, tracer=table.tracer) for s in setups]
    survey.notes.extend(note for setup in setups for note in setup.notes)
    _note_idle_parts(table, readings, survey.notes)
    solver: Callable[[Setup, Observations], SetupModel]
    if table.solver == "modflow6":
        solver = partial(WrittenModel, program=table.program, timeout=table.timeout)
    else:
        native = NativeModel if all(setup.is_linear for setup in setups) else NonlinearModel
        solver = partial(native, linear_solver=table.linear_solver)
    return solver(setups[0], readings) if len(setups) == 1 else Campaign(setups, readings, solver)


def build_users_model(
    table: FlowTable, readings: Observations, grid: Grid | None = None
) -> UsersModel:
    """The solver of flow.model. It takes properties on `grid`, or else on the model's own cells."""
    assert table.model is not None
    loaded, beneath = table.model.loaded, None if grid is None else beneath_mesh(grid)
    common = (table.multiplier, beneath, table.dry_wells == "fail")
    if table.solver == "native":
        return TranslatedModel(loaded, readings, *common)
    return ExistingModel(loaded, readings, table.program, table.timeout, *common)


def _with_places(table: FlowTable, survey: Survey) -> FlowTable:
    """Wells that are only named take their places from the table of wells."""

    def placed(wells: list[Well], key: str) -> list[Well]:
        return [_placed(well, f"{key}.well.{number}", survey) for number, well in enumerate(wells)]

    tests = [
        test.model_copy(update={"well": placed(test.well, f"flow.test.{number}")})
        if test.well
        else test
        for number, test in enumerate(table.test)
    ]
    return table.model_copy(update={"well": placed(table.well, "flow"), "test": tests})


def _placed(well: Well, key: str, survey: Survey) -> Well:
    if well.x is not None:
        return well
    if (site := survey.sites.get(exact(well.name or ""))) is None:
        known = suggest(well.name or "", [one.name for one in survey.sites.values()])
        raise InputError(
            f"{key}.name: no well named '{well.name}' has a place. Give x and y, or list it in a "
            f'table, named atop the job by wells = "wells.csv". {known}'.strip()
        )
    place: dict[str, object] = {"x": site.x, "y": site.y}
    if well.z is None and well.screen is None:
        place |= {"z": site.z} if np.isnan(site.top) else {"screen": [site.bottom, site.top]}
    return well.model_copy(update=place)


def _note_idle_parts(table: FlowTable, readings: Observations, notes: list[str]) -> None:
    for name in ("well", "period"):
        is_replaced = all(getattr(test, name) is not None for test in table.test)
        if table.test and getattr(table, name) and is_replaced:
            notes.append(f"[[flow.{name}]] is not used: every test has its own.")
    if table.tracer and "concentration" not in readings.kind:
        notes.append("[flow.tracer] is not used: no reading is a concentration.")
    read = set(readings.test)
    if read and (unread := [test.name for test in table.test if test.name not in read]):
        notes.append(f"No reading belongs to the test {', '.join(unread)}.")
