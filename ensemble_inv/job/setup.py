"""What a job understood, as a dataset: for `check`, for the report, and as coordinates."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ensemble_inv.core.observations import Observations
from ensemble_inv.core.priors import typical
from ensemble_inv.core.protocols import HeadModel
from ensemble_inv.core.settings import walk
from ensemble_inv.core.unknowns import Unknown
from ensemble_inv.flow.campaign import setups_of
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.modflow.landmarks import find_landmarks
from ensemble_inv.flow.modflow.upscaling import beneath_mesh
from ensemble_inv.flow.modflow.users_model import UsersModel
from ensemble_inv.flow.setup import Setup
from ensemble_inv.grid import Grid
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.tables.earlier_run import StoredUnknown
from ensemble_inv.job.tables.facies import FaciesTable
from ensemble_inv.job.text.keys import as_tables
from ensemble_inv.job.text.naming import find_keys, identity_of
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.stages import SPACE

FIXED_HEAD, GENERAL_HEAD, RIVER, DRAIN = 1, 2, 3, 4
"""The values of the variable `boundary`."""


class _Point(NamedTuple):
    """A mark on the maps."""

    kind: str
    name: str
    cell: int
    value: float
    """A borehole's facies or a well's last rate; NaN for the others."""


def grid_coordinates(grid: Grid) -> dict[Any, Any]:
    """Cell centres. A rotated grid has its own axes, and each cell's place on the map too."""
    coordinates: dict[Any, Any] = {axis: grid.centres(axis) for axis in SPACE}
    if grid.rotation:
        east, north = grid.to_world(*np.meshgrid(grid.centres("x"), grid.centres("y")))
        coordinates |= {"easting": (("y", "x"), east), "northing": (("y", "x"), north)}
    return coordinates


def observation_coordinates(readings: Observations) -> dict[Any, Any]:
    own = {name: getattr(readings, name) for name in ("name", "kind", "weight", "held_out")}
    own["sigma"] = np.where(readings.knows_sigma, readings.sigma, np.nan)
    if any(readings.test):
        own["test"] = readings.test
    own |= {f"observation_{axis}": getattr(readings, axis) for axis in ("x", "y", "z", "time")}
    along = {name: ("observation", values) for name, values in own.items()}
    return {"observation": np.arange(len(readings))} | along


def parameter_coordinates(unknowns: Sequence[Unknown]) -> dict[Any, Any]:
    labels = np.array([one.label for one in unknowns], object)
    return {
        "parameter": np.array([one.key for one in unknowns], object),
        "parameter_label": ("parameter", labels),
    }


def time_coordinates(model: HeadModel) -> dict[Any, Any]:
    """Several tests follow each other along `time`, each counting from 0."""
    coordinates: dict[Any, Any] = {"time": np.asarray(model.times, dtype=float)}
    tests = []
    for setup in setups_of(model):
        steps = sum(period.steps for period in setup.periods)
        for name in setup.tests:
            tests += [name] * steps
    if any(tests):
        coordinates["time_test"] = ("time", np.array(tests, object))
    return coordinates


def _describe_unknowns(problem: Problem) -> xr.Dataset:
    """What a forecast needs to know to take them over, and a plot to draw their priors."""
    tables, priors = as_tables(problem.job), dict(walk(problem.job))
    stored = []
    for one in problem.unknowns:
        identity = identity_of(tables, one.key)
        occurrence = list(find_keys(tables, identity)).index(one.key)
        stored.append(StoredUnknown(identity, one.label, as_tables(priors[one.key]), occurrence))
    shares = np.linspace(0.005, 0.995, 199)
    quantiles = [[one.prior.quantile(share) for share in shares] for one in problem.unknowns]
    columns = {
        "parameter_description": (
            "parameter",
            np.array([json.dumps(one) for one in stored], object),
        ),
        "parameter_is_logarithmic": (
            "parameter",
            [one.prior.is_logarithmic for one in problem.unknowns],
        ),
        "parameter_quantile": (("parameter", "quantile"), quantiles),
    }
    return xr.Dataset(columns, parameter_coordinates(problem.unknowns) | {"quantile": shares})


def describe_setup(problem: Problem) -> xr.Dataset:
    """The group 'setup'. Its points are along the grid's own axes, in their cells' centres."""
    job, grid = problem.job, problem.grid
    setup = xr.Dataset({"active": (SPACE, grid.active.astype(np.int8))}, grid_coordinates(grid))
    setup = setup.assign({f"{axis}_edges": (f"{axis}_edge", grid.edges(axis)) for axis in SPACE})
    setup.attrs = {"method": job.method.name, "rotation": grid.rotation}
    frame = {"crs": job.crs, "length_unit": problem.units.length, "time_unit": problem.units.time}
    setup.attrs |= {name: str(value) for name, value in frame.items() if value is not None}
    points: list[_Point] = []
    if problem.geology is not None:
        _add_geology(setup, problem.geology)
        points += _borehole_points(problem.geology)
    if flow_setups := _flow_setups(problem):
        setup["boundary"] = (SPACE, _boundary_map(flow_setups[0], grid))
        points += _well_points(flow_setups)
    if job.flow is not None and job.flow.model is not None:
        found = find_landmarks(job.flow.model.loaded, beneath_mesh(grid))
        kinds_of_cells = np.select(
            [found.fixed, found.rivers, found.drains, found.other],
            [FIXED_HEAD, RIVER, DRAIN, GENERAL_HEAD],
        )
        setup["boundary"] = (SPACE, kinds_of_cells.astype(np.int8))
        points += [_Point("well", name, cell, np.nan) for cell, name in found.wells.items()]
    if isinstance(problem.forward_model, UsersModel):
        _add_users_model(setup, problem.forward_model)
    points += _reading_points(problem.observations.with_references())
    if points:
        setup = setup.assign(_point_variables(points, grid))
    if job.facies:
        _add_facies(setup, job.facies)
    if problem.unknowns:
        setup = setup.merge(_describe_unknowns(problem), combine_attrs="override")
    if job.flow is not None:
        setup.attrs["field"] = job.flow.field
    if problem.reference is not None:
        setup["reference"] = (SPACE, problem.reference)
    return setup


def _add_geology(setup: xr.Dataset, geology: Geology) -> None:
    for number, image in enumerate(geology.images):
        dimensions = [f"image_{number}_{axis}" for axis in SPACE]
        setup[f"image_{number}"] = (dimensions, image.astype("f4"))
    if (site := geology.site) is not None:
        setup["zone"] = (SPACE, site.map)
        setup["zone_name"] = ("zone_number", np.array(site.names, object))
        for number, zone in enumerate(site.zone_of_image):
            setup[f"image_{number}"].attrs["zone"] = site.names[zone]


def _add_users_model(setup: xr.Dataset, model: UsersModel) -> None:
    if model.beneath is None:
        for name, ratio in model.ratios.items():
            if (ratio != 1).any():
                setup[f"{name}_ratio"] = (SPACE, ratio)
    else:
        setup.attrs["model_grid"] = "disv"
    if model.multipliers.factors:
        setup.attrs["multipliers"] = json.dumps(model.multipliers.factors)


def _add_facies(setup: xr.Dataset, facies: Sequence[FaciesTable]) -> None:
    tables = sorted(facies, key=lambda table: table.code)
    setup["code"] = [table.code for table in tables]
    setup["facies_name"] = ("code", np.array([table.name or "" for table in tables], object))
    for name in ("conductivity", "vertical_conductivity"):
        values = [typical(getattr(table, name)) for table in tables]
        setup[f"facies_{name}"] = ("code", np.array(values, float))
    setup["facies_table"] = ("code", np.argsort([table.code for table in facies]))


def _flow_setups(problem: Problem) -> Sequence[Setup]:
    """The job's own set-ups. With no readings, only its forecasts have one."""
    setups = setups_of(problem.forward_model)
    if setups or problem.forecasting is None:
        return setups
    base = problem.forecasting.cases[0].flow
    return [base.setup] if isinstance(base, SetupModel) else []


def _boundary_map(flow: Setup, grid: Grid) -> np.ndarray:
    boundary = np.zeros(grid.size, np.int8)
    for leak in flow.general:
        boundary[leak.cells] = {"river": RIVER, "drain": DRAIN}.get(leak.source, GENERAL_HEAD)
    for fixed in flow.fixed:
        boundary[fixed.cells] = FIXED_HEAD
    return boundary.reshape(grid.shape)


def _borehole_points(geology: Geology) -> list[_Point]:
    boreholes = zip(geology.borehole_names, geology.borehole_cells, strict=True)
    return [_Point("borehole", name, cell, geology.blank.ravel()[cell]) for name, cell in boreholes]


def _well_points(flow_setups: Sequence[Setup]) -> list[_Point]:
    wells = [well for flow in flow_setups for well in flow.wells]
    return [
        _Point("well", well.name, cell, well.rates[-1])
        for well in wells
        for cell in well.footprint.main_cells()
    ]


def _reading_points(readings: Observations) -> list[_Point]:
    """One for each cell that is read, under the name of its first reading."""
    names: dict[int, str] = {}
    for cell, name in zip(readings.cell.tolist(), readings.name, strict=True):
        names.setdefault(cell, name)
    fitted = set(readings.cell[readings.fitted].tolist())
    return [
        _Point("reading" if cell in fitted else "held out", name, cell, np.nan)
        for cell, name in sorted(names.items())
        if cell >= 0
    ]


def _point_variables(points: Sequence[_Point], grid: Grid) -> dict[str, Any]:
    kinds, names, cells, values = zip(*points, strict=True)
    columns = {
        "kind": np.array(kinds, object),
        "name": np.array(names, object),
        "value": np.array(values, float),
    }
    for axis, indices in zip(SPACE, np.unravel_index(cells, grid.shape), strict=True):
        columns[axis] = grid.centres(axis)[indices]
    return {f"point_{name}": ("point", column) for name, column in columns.items()}
