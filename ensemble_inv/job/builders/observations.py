"""From an [[observations]] table to readings."""

from dataclasses import replace

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import LEVELS, Observations, group_rows
from ensemble_inv.core.priors import Prior, typical
from ensemble_inv.io import Table
from ensemble_inv.io.columns import exact
from ensemble_inv.io.times import model_times
from ensemble_inv.job.builders.differences import as_differences, require_no_datum
from ensemble_inv.job.builders.errors import check_errors
from ensemble_inv.job.builders.levels import as_heads, require_no_depths
from ensemble_inv.job.builders.model_places import ModelPlaces
from ensemble_inv.job.builders.places import Places, Survey, drop_rows, locate_readings, rows_inside
from ensemble_inv.job.builders.selecting import held_out_rows, tests_of_rows
from ensemble_inv.job.builders.units import calendar_of, with_own_time_unit
from ensemble_inv.job.builders.values import read_sigmas, read_values, read_weights
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.observations import ObservationTable

INTERPOLATED = (*LEVELS, "concentration")


def read_observations(
    given: ObservationTable, number: int, survey: Survey, flow: FlowTable | None, has_wells: bool
) -> Observations:
    """The readings of the job's table `number`, on their cells and in the model's units.

    `has_wells` says whether the job has a table of wells.
    """
    key = f"observations.{number}"
    table = with_own_time_unit(survey.tables.read(given), given)
    model = ModelPlaces(flow.model.loaded, survey) if flow and flow.model else None
    survey = model.survey if model else survey
    headings = model.flow_names() if model and given.kind == "flow" else []
    table, measured = read_values(table, given, {*survey.sites, *headings})
    is_empty = np.isnan(measured.values)
    table, measured = drop_rows(survey, table, is_empty), measured.take(~is_empty)
    may_lack_place = flow is not None and flow.function is not None and not has_wells
    if _is_placeless(given, table, may_lack_place):
        if given.drop_outside:
            raise InputError(f"{key}.drop_outside: these readings have no place. Remove it.")
        places = Places.nowhere([own or given.name or "" for own in table.text(table.find("name"))])
    else:
        if given.drop_outside:
            is_inside = rows_inside(survey, table, "screen", given.name)
            table, measured = table.keep(is_inside), measured.take(is_inside)
        places = locate_readings(survey, table, given.name)
    values = measured.values
    if given.kind == "head":
        values = as_heads(table, survey.site_tables, places.names, measured)
    elif given.kind == "drawdown":
        require_no_depths(table, measured)
    elif given.kind == "head_difference":
        require_no_datum(table, measured)
    weights = read_weights(table)
    sigma = read_sigmas(table, given, measured)
    # A flow's row may give its boundary as a name or as a target, and each stands for the other.
    named = places.names if given.kind == "flow" else [""] * len(table)
    listed = zip(table.text(table.find("target")), named, strict=True)
    targets = np.array([own or given.target or name for own, name in listed], object)
    names = places.names
    if given.kind == "flow":
        names = [own or target for own, target in zip(names, targets, strict=True)]
    tests = tests_of_rows(given, key, table, flow)
    wells = np.array([exact(name) for name in places.names], object)
    if given.interpolate and (given.kind not in INTERPOLATED or (flow and flow.function)):
        raise InputError(f"{key}.interpolate: these readings are not read from cells. Remove it.")
    readings = Observations(
        name=np.array([name or f"row {at + 1}" for at, name in enumerate(names)], object),
        kind=np.full(len(table), given.kind, object),
        x=places.x,
        y=places.y,
        z=places.z,
        cell=places.cells,
        time=model_times(table, calendar_of(given, flow, table)),
        target=targets,
        value=values,
        sigma=np.nan_to_num(sigma, nan=typical(given.sigma) or 1.0),
        weight=given.weight * weights,
        place=np.array([table.where(row) for row in range(len(table))], object),
        has_sigma=~np.isnan(sigma) | (given.sigma is not None),
        knows_sigma=~np.isnan(sigma) | (not isinstance(given.sigma, Prior)),
        table=np.full(len(table), number),
        series=group_rows(tests, wells, targets, places.x, places.y, places.z)[0],
        test=tests,
        top=places.top,
        bottom=places.bottom,
        interpolate=np.full(len(table), given.interpolate),
        held_out=np.zeros(len(table), bool),
        reference=np.full(len(table), None),
    )
    if given.kind == "head_difference":
        readings = as_differences(readings, given, key, table, survey)
    readings = replace(readings, held_out=held_out_rows(given, key, readings))
    if model:
        readings = model.finish(readings, table)
    if given.kind == "head_difference":
        readings = replace(readings, name=readings.name + " - " + readings.target)
    check_errors(given, key, readings, survey.notes)
    return readings


def _is_placeless(given: ObservationTable, table: Table, may_lack_place: bool) -> bool:
    if given.kind == "flow":
        return True
    return (given.kind == "other" or may_lack_place) and not table.has("x")
