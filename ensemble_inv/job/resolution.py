"""What it costs to read a well's cell in place of its point.

This takes one flow run, so `check` asks for it, and assembling a job does not.
"""

from dataclasses import replace

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import HeadModel, Properties
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.flow.operator import places_of
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.builders.flow import build_forward_model
from ensemble_inv.job.builders.methods.suitability import WITHOUT_LIKELIHOOD
from ensemble_inv.job.builders.observations import INTERPOLATED
from ensemble_inv.job.builders.reading import TableReader
from ensemble_inv.methods.forward import Forward

OFF_CENTRE = 0.01
"""The share of a reading that other cells must have for a flow run to be worth making."""


def note_cell_errors(problem: Problem) -> None:
    """Add a note for each table in which a cell's value and the point's are over a sigma apart."""
    flow, readings = problem.job.flow, problem.observations
    if flow is None or not isinstance(problem.forward_model, HeadModel):
        return
    rows = _off_centre(problem)
    if not len(rows):
        return
    own = readings.take(rows)
    both = Observations.join([own, _at_points(own)])
    survey = replace(problem.facies.survey, tables=TableReader())  # its notes are made already
    try:
        in_cells, at_points = np.split(build_forward_model(flow, survey, both)(_trial(problem)), 2)
    except ForwardError:
        return  # with no heads there is nothing to compare
    gaps = np.abs(in_cells - at_points)
    in_sigmas = np.nan_to_num(gaps / problem.likelihood.total_errors({})[rows])
    fix = "Set interpolate = true in this table."
    if problem.job.method.name in WITHOUT_LIKELIHOOD:
        fix = "Use smaller cells, or method 'population' with interpolate = true."
    for table in np.unique(own.table[in_sigmas > 1]):
        costs = np.where(own.table == table, in_sigmas, 0)
        worst = int(costs.argmax())
        problem.notes.append(
            f"observations.{table}: reading the cell, and not the point, costs more than a sigma "
            f"for {np.sum(costs > 1)} of {np.sum(readings.table == table)} readings in a trial "
            f"aquifer: up to {gaps[worst]:.2g}, or {costs[worst]:.1f} sigmas, for "
            f"{own.describe(worst)}. {fix}"
        )


def _at_points(readings: Observations) -> Observations:
    return replace(readings, interpolate=np.ones(len(readings), bool))


def _off_centre(problem: Problem) -> np.ndarray:
    """The readings with a sigma that take a cell's value, and lie off its centre."""
    readings = problem.observations
    is_of_cell = np.isin(readings.kind, INTERPOLATED) & ~readings.interpolate
    if problem.job.flow and problem.job.flow.tracer:  # the trial aquifer has no facies' porosity
        is_of_cell &= readings.kind != "concentration"
    rows = np.flatnonzero(is_of_cell & readings.has_sigma & (readings.weight > 0))
    grid = problem.grid.mesh if isinstance(problem.grid, GridBeneath) else problem.grid
    place_of, footprints = places_of(grid, _at_points(readings.take(rows)))
    shares = [footprint.shares.max() for footprint in footprints]
    return np.asarray(rows[np.array(shares)[place_of] < 1 - OFF_CENTRE])


def _trial(problem: Problem) -> Properties:
    """The field that is given, or else an even aquifer with the images' geometric mean.

    A random member would not do: one with a well in clay has gradients that no data have.
    """
    method, geology = problem.method, problem.geology
    if isinstance(method, Forward):
        aquifer = method.physics.aquifer(method.member(0), problem.seed, 0)
        return method.physics.properties.properties(aquifer)
    by_code, flow = problem.facies.conductivities, problem.job.flow
    images = [] if geology is None else [one[~np.isnan(one)] for one in geology.images]
    values = np.concatenate(images) if images else np.array(list(by_code))
    if by_code:
        codes, counts = np.unique(values, return_counts=True)
        logarithm = np.average([np.log(by_code[code]) for code in codes.tolist()], weights=counts)
    elif not len(values) or flow is None:
        logarithm = 0.0
    elif flow.field == "conductivity":
        logarithm = np.log(values).mean()
    else:
        logarithm = values.mean() * (np.log(10) if flow.field == "log10_conductivity" else 1)
    conductivity = np.full(problem.grid.shape, np.exp(logarithm))
    return Properties(conductivity, conductivity)
