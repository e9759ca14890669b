"""Check a job's forecasts against its model in each scenario, and put them together."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.observations import Observations
from ensemble_inv.flow.modflow.upscaling import beneath_mesh
from ensemble_inv.flow.transport.fields import FlowSource, Porosity
from ensemble_inv.grid import Grid
from ensemble_inv.io.columns import exact
from ensemble_inv.job.builders.forecasts.measures import build_measure, pumps_in_time
from ensemble_inv.job.builders.forecasts.own_setup import pose_setup
from ensemble_inv.job.builders.forecasts.posing import Posed
from ensemble_inv.job.builders.forecasts.questions import build_question
from ensemble_inv.job.builders.forecasts.users_model import pose_users_model
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.builders.places import Site, Survey
from ensemble_inv.job.builders.reading import TableReader
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.forecasts import ForecastTable, ScenarioTable
from ensemble_inv.job.text.keys import as_tables
from ensemble_inv.methods.cmm import Cmm
from ensemble_inv.methods.forecasts.questions import BASE, CANDIDATE_HEADS, Case, Question
from ensemble_inv.methods.forecasts.stages import Forecasting
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import SPACE, Method

_TAKEN = ("member", *SPACE, "easting", "northing", "time", "observation", "parameter")


def build_forecasting(
    forecasts: Sequence[ForecastTable],
    scenarios: Sequence[ScenarioTable],
    flow: FlowTable | None,
    inputs: Inputs,
    method: Method,
    codes: np.ndarray | None,
) -> Forecasting | None:
    """What answers the job's forecasts in each scenario; None if it has none.

    `codes` are those of the members' facies, or None if the fields are continuous.
    """
    if not forecasts:
        if scenarios:
            raise InputError("scenario: there is nothing to forecast under it. Add a [[forecast]].")
        return None
    facies = inputs.facies
    if flow is None or flow.function is not None:
        raise InputError(
            "forecast: it needs the flow in every cell. Give [flow] boundaries such as "
            "[[flow.fixed_head]], or a MODFLOW 6 model; a function does not show its flow."
        )
    survey = _with_sites(facies.survey, inputs.observations, forecasts, scenarios)
    posed = _pose_all(flow, scenarios, survey, inputs.notes)
    inputs.notes.extend(_notes_on_times(forecasts, posed))
    questions = [
        build_question(one, f"forecast.{at}", survey.tables.units, list(posed), inputs.observations)
        for at, one in enumerate(forecasts)
    ]
    _require_own_names(questions)
    for number, table in enumerate(forecasts):
        _require_possible(table, f"forecast.{number}", flow, inputs.grid)
        _require_pumping(table, f"forecast.{number}", posed)
    porosity, is_cmm = facies.porosity(), isinstance(method, Cmm)
    for number, table in enumerate(forecasts):
        if table.follows_particles:
            facies.require_porosity(codes, f"forecast.{number} ('{table.name}')")
    inputs.notes.extend(_notes_on_porosity(flow, porosity, codes))
    # The method cmm has conductivities of its own.
    properties = replace(facies, tables=[]) if is_cmm else facies
    at_rest = _at_rest(forecasts, posed)
    return Forecasting(
        questions,
        [_case(name, own, forecasts, survey, at_rest[name]) for name, own in posed.items()],
        inputs.grid,
        Physics(properties.properties(codes), None, inputs.likelihood, inputs.unknowns),
        replace(porosity, by_code={}) if codes is None else porosity,
        inputs.seed,
        _version(
            forecasts,
            scenarios,
            flow.model_copy(update={"program": None}),
            [one.porosity for one in facies.tables],
        ),
        method.comparison.thickness if isinstance(method, Cmm) else None,
    )


def _with_sites(
    survey: Survey,
    readings: Observations,
    forecasts: Sequence[ForecastTable],
    scenarios: Sequence[ScenarioTable],
) -> Survey:
    """A survey that also knows the places of readings and new wells, and keeps its own notes."""
    sites = dict(survey.sites)
    for row in np.unique(readings.name.astype(str), return_index=True)[1]:
        name = readings.name[row]
        place = [getattr(readings, part)[row] for part in ("x", "y", "z")]
        known = sites.get(exact(name))
        lacks_height = known is None or (np.isnan(known.z) and np.isnan(known.top))
        if name and readings.cell[row] >= 0 and lacks_height:
            sites[exact(name)] = Site(name, *place)._replace(
                top=readings.top[row], bottom=readings.bottom[row]
            )
    scenario_wells = [well for scenario in scenarios for well in scenario.well]
    for well in scenario_wells:
        if well.x is not None and well.y is not None:
            bottom, top = sorted(well.screen or [np.nan, np.nan])
            site = Site(well.name, well.x, well.y, np.nan if well.z is None else well.z)
            sites.setdefault(exact(well.name), site._replace(top=top, bottom=bottom))
    for one in forecasts:
        if one.kind == "capture_zone" and one.well and one.x is not None and one.y is not None:
            sites[exact(one.well)] = Site(one.well, one.x, one.y)
    tables = TableReader()
    tables.units = survey.tables.units
    return replace(survey, sites=sites, tables=tables)


def _pose_all(
    flow: FlowTable, scenarios: Sequence[ScenarioTable], survey: Survey, notes: list[str]
) -> dict[str, Posed]:
    """The flow problem of the base case and of each scenario, by name."""
    pose = pose_setup if flow.model is None else pose_users_model
    posed = {BASE: pose(flow, None, survey)}
    notes += survey.notes
    for number, scenario in enumerate(scenarios):
        opening = f"scenario.{number} ('{scenario.name}'): "
        survey.notes.clear()
        if scenario.name.casefold() in map(str.casefold, posed):
            raise InputError(f"scenario.{number}.name: '{scenario.name}' is taken. Choose another.")
        try:
            posed[scenario.name] = pose(flow, scenario, survey)
        except InputError as error:
            raise InputError(f"{opening}{error}") from None
        notes += [opening + note for note in survey.notes if note not in notes]
    return posed


def _notes_on_times(forecasts: Sequence[ForecastTable], posed: dict[str, Posed]) -> Iterator[str]:
    is_timeless = all(own.is_timeless for own in posed.values())
    for number, one in enumerate(forecasts):
        if is_timeless and one.kind in ("head", "drawdown", "flow") and one.times:
            yield f"forecast.{number}.times: the model is steady, so all times have one answer."


def _notes_on_porosity(
    flow: FlowTable, porosity: Porosity, codes: np.ndarray | None
) -> Iterator[str]:
    is_by_facies = codes is not None and set(codes.tolist()) <= porosity.by_code.keys()
    if flow.porosity is not None and is_by_facies:
        yield "flow.porosity is not used: every facies has its own. Change those instead."


def _at_rest(
    forecasts: Sequence[ForecastTable], posed: dict[str, Posed]
) -> dict[str, FlowSource | None]:
    """For each case, the run whose first heads drawdown counts from, if that is not its own.

    All count from the base case's level, or their drawdowns could not be compared.
    """
    kinds, base = [one.kind for one in forecasts], posed[BASE]
    if "drawdown" not in kinds:
        return dict.fromkeys(posed)
    if not base.is_timeless:
        return {name: None if name == BASE else base.flow for name in posed}
    try:
        return dict.fromkeys(posed, base.without_wells())
    except InputError as error:
        raise InputError(f"forecast.{kinds.index('drawdown')}.kind: {error}") from None


def _case(
    name: str,
    posed: Posed,
    forecasts: Sequence[ForecastTable],
    survey: Survey,
    at_rest: FlowSource | None,
) -> Case:
    try:
        measures = {
            table.name: build_measure(table, f"forecast.{number}", posed, survey)
            for number, table in enumerate(forecasts)
        }
    except InputError as error:
        where = "" if name == BASE else f" This is in scenario '{name}'."
        raise InputError(f"{str(error).strip()}{where}") from None
    return Case(name, posed.flow, at_rest, measures, posed.replaced, posed.periods[-1].steady)


def _require_own_names(questions: Sequence[Question]) -> None:
    """Refuse names that clash. Each names a folder, so letter case does not tell two apart."""
    taken = {*_TAKEN, CANDIDATE_HEADS}
    for number, question in enumerate(questions):
        names = {name.casefold() for name in (*question.dimensions, question.time_dimension)}
        if names & taken:
            raise InputError(f"forecast.{number}.name: '{question.name}' is taken. Choose another.")
        taken |= names


def _require_possible(table: ForecastTable, key: str, flow: FlowTable, grid: Grid) -> None:
    if table.kind == "capture_zone" and table.x is not None and flow.model is None:
        raise InputError(f"{key}.x: the well has its place in [flow]. Remove x and y here.")
    if table.follows_particles and beneath_mesh(grid) is not None:
        raise InputError(
            f"{key}.kind: particles are followed on rows and columns, and flow.model has a DISV "
            "grid. Ask for heads, drawdowns or flows; or export members, and run MODPATH on them."
        )


def _require_pumping(table: ForecastTable, key: str, posed: dict[str, Posed]) -> None:
    """Refuse a capture zone or a plume whose well pumps in no scenario."""
    if table.well is None or table.kind in ("head", "drawdown"):
        return
    pumps = [(own.names.well(table.well), own) for own in posed.values()]
    if all(pump is None for pump, _ in pumps):
        known = dict.fromkeys(name for own in posed.values() for name in own.names.wells)
        advice = f"{posed[BASE].names.advice} {suggest(table.well, known)}".strip()
        raise InputError(f"{key}.well: the model has no pumping well '{table.well}'. {advice}")
    if not any(pumps_in_time(table, pump, own) for pump, own in pumps):
        since = f" after time {table.start:g}" if table.start else ""
        raise InputError(
            f"{key}.well: {table.well} does not pump{since}, so no water drains to it. Give it a "
            "negative rate, in a cell whose head is not fixed, or name another well."
        )


def _version(*settings: object) -> str:
    """A hash of the settings, by which a run knows whether its stored forecasts still hold."""

    def plain(value: object) -> object:
        """A run's inputs never change under one name, wherever the run is moved."""
        return value.parts[-2:] if isinstance(value, Path) else type(value).__name__

    text = json.dumps(as_tables(settings), default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
