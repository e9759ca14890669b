"""The one step from a job to the objects that compute. It only reads and checks.

The exception is a MODFLOW model whose solver is left open: that is settled by trial runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import CARRIED, Observations
from ensemble_inv.core.priors import typical
from ensemble_inv.core.protocols import ForwardModel
from ensemble_inv.core.settings import walk
from ensemble_inv.core.unknowns import Unknown
from ensemble_inv.flow.campaign import setups_of
from ensemble_inv.grid import Grid
from ensemble_inv.job.builders.errors import build_likelihood
from ensemble_inv.job.builders.facies import Facies
from ensemble_inv.job.builders.flow import build_forward_model
from ensemble_inv.job.builders.forecasts.forecasting import build_forecasting
from ensemble_inv.job.builders.geology import build_geology, uniform_geology
from ensemble_inv.job.builders.grid import build_grid
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.builders.methods.bmw import build_bmw
from ensemble_inv.job.builders.methods.cmm import build_cmm, build_hybrid
from ensemble_inv.job.builders.methods.enpat import build_enpat
from ensemble_inv.job.builders.methods.forward import build_forward
from ensemble_inv.job.builders.methods.population import build_population
from ensemble_inv.job.builders.methods.prior import build_prior
from ensemble_inv.job.builders.methods.suitability import (
    FITTING,
    WITHOUT_LIKELIHOOD,
    note_unfitted,
    require_suitable,
)
from ensemble_inv.job.builders.observations import read_observations
from ensemble_inv.job.builders.places import Survey, survey_sites
from ensemble_inv.job.builders.reading import TableReader
from ensemble_inv.job.builders.solver import Settled, settle_flow, with_settled
from ensemble_inv.job.builders.units import find_units
from ensemble_inv.job.builders.unknowns import find_suspects, find_unknowns, note_idle_unknowns
from ensemble_inv.job.inheritance import inherit
from ensemble_inv.job.model import Job
from ensemble_inv.job.tables.methods import ForwardTable
from ensemble_inv.job.tables.sources import TableSource
from ensemble_inv.job.tables.synthetic import SyntheticSource
from ensemble_inv.methods.forecasts.stages import Forecasting
from ensemble_inv.methods.forward import Forward
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.population.method import Population
from ensemble_inv.methods.stages import Method, Results, Stage

_DRAWING_FIELDS: dict[str, Callable[[Any, Inputs, Geology], Method]] = {
    "prior": build_prior,
    "population": build_population,
    "bmw": build_bmw,
    "enpat": build_enpat,
    "hybrid": build_hybrid,
}
_WITHOUT_GEOLOGY: dict[str, Callable[[Any, Inputs], Method]] = {
    "forward": build_forward,
    "cmm": build_cmm,
}


@dataclass(frozen=True, eq=False)
class Problem(Inputs):
    """A job with its inputs and its method."""

    job: Job
    method: Method
    settled: dict[str, Settled]
    """The keys of [flow] that the job left out, and that `job` now has."""
    forecasting: Forecasting | None = None

    def stages(self, results: Results) -> Iterator[Stage]:
        """The method's stages, and then those of any forecasts."""
        if self.forecasting is None:
            return self.method.stages(results)
        return self.forecasting.after(self.method, results)


def assemble(job: Job) -> Problem:
    """Read a job's files, and build its geology, flow model, method and forecasts from them."""
    job, survey, inherited = survey_job(job)
    grid, name = survey.grid, job.method.name
    facies = Facies(job.facies, job.flow, survey, job.synthetic)
    unknowns = find_unknowns(job, survey.notes)
    readings = Observations.join(
        [
            read_observations(table, number, survey, job.flow, job.wells is not None)
            for number, table in enumerate(job.observations)
        ]
    )
    require_suitable(name, grid, job.flow, job.observations, readings, unknowns)
    note_unfitted(name, readings, survey.notes)
    note_idle_unknowns(unknowns, job.flow, readings, survey)
    geology = _geology(job, facies, readings, unknowns) if name in _DRAWING_FIELDS else None
    if job.synthetic is not None:
        readings, geology = _of_truth(job.synthetic, readings, geology)
        survey.notes.append("The data are those of a trial's synthetic truth, not the tables' own.")
    job, settled = _settle(job, readings, survey.notes)
    model = _forward_model(job, facies, readings)
    if model is None and name == "prior" and geology is not None:
        model = _model_without_readings(job, facies, geology, readings)
    inputs = Inputs(
        seed=job.seed,
        grid=grid,
        facies=facies,
        geology=geology,
        forward_model=model,
        likelihood=build_likelihood(job.observations, readings),
        unknowns=unknowns,
        inherited=inherited,
        suspects=find_suspects(job),
        reference=_reference(job, grid),
        stores_heads=job.output.heads,
        notes=survey.notes,
    )
    if inputs.geology is None:
        method = _WITHOUT_GEOLOGY[name](job.method, inputs)
    else:
        method = _DRAWING_FIELDS[name](job.method, inputs, inputs.geology)
    if isinstance(method, Population):  # extensions start from the sizes that the defaults gave
        sampler = method.sampler
        sizes = {"islands": sampler.islands, "members_per_island": sampler.members_per_island}
        job = job.model_copy(update={"method": job.method.model_copy(update=sizes)})
    codes = None if geology is None else geology.codes
    if isinstance(method, Forward):
        codes = method.codes
    if setups_of(model) and np.isin(readings.kind, CARRIED).any():
        facies.require_porosity(codes, "a travel time or a concentration")
    forecasting = build_forecasting(job.forecast, job.scenario, job.flow, inputs, method, codes)
    survey.tables.note_unused_columns()
    return Problem(**vars(inputs), job=job, method=method, settled=settled, forecasting=forecasting)


def survey_job(job: Job) -> tuple[Job, Survey, dict[str, int]]:
    """The job with the priors that it takes over from an earlier run, and its grid and places.

    The third result is `Inputs.inherited`.
    """
    survey = _survey(job, build_grid(job.grid, job.flow))
    inherited: dict[str, int] = {}
    if isinstance(job.method, ForwardTable) and job.method.run is not None:
        job, inherited = inherit(job, job.method.run.unknowns(), survey.notes)
    return job, survey, inherited


def _survey(job: Job, grid: Grid) -> Survey:
    pumps = []
    if job.flow is not None:
        pumps = [*job.flow.well, *(well for test in job.flow.test for well in test.well or ())]
    tables = TableReader()
    sources = [source for _, source in walk(job) if isinstance(source, TableSource)]
    tables.units = find_units(job.units, job.flow, grid, sources, tables)
    boreholes = job.geology.hard_data if job.geology else None
    return survey_sites(grid, tables, job.wells, pumps, boreholes)


def _geology(job: Job, facies: Facies, readings: Observations, unknowns: list[Unknown]) -> Geology:
    name = job.method.name
    if job.geology is not None:
        return build_geology(job.geology, facies.survey, facies, readings, name == "hybrid")
    advice = ""
    if name not in WITHOUT_LIKELIHOOD:
        is_random = any(one.variogram and one.variogram.method != "kriging" for one in job.facies)
        if len(job.facies) <= 1 and (is_random or unknowns):
            return uniform_geology(facies.survey.grid, job.facies[0].code if job.facies else 0)
        advice = " With no image, give one [[facies]] with a variogram."
    raise InputError(f"Method '{name}' needs a [geology] table with a training_image.{advice}")


def _of_truth(
    source: SyntheticSource, readings: Observations, geology: Geology | None
) -> tuple[Observations, Geology | None]:
    """The readings and boreholes, with the values of a trial's truth in place of the measured."""
    readings = replace(readings, value=source.array("readings", len(readings)))
    if geology is None:
        return readings, None
    blank = geology.blank.copy()
    blank[geology.hard] = source.array("boreholes", int(geology.hard.sum()))
    return readings, replace(geology, blank=blank)


def _needs_flow(job: Job) -> bool:
    draws_only = job.method.name in ("prior", "population")
    return not draws_only or bool(job.observations) or job.output.heads


def _settle(job: Job, readings: Observations, notes: list[str]) -> tuple[Job, dict[str, Settled]]:
    """Choose the solver and the rule for dry wells of a MODFLOW model, where the job does not."""
    if job.flow is None or job.flow.model is None or not (_needs_flow(job) or job.forecast):
        return job, {}
    conductivities = [typical(one.conductivity) for one in job.facies if one.conductivity]
    settled = settle_flow(job.flow, readings, conductivities, job.method.name in FITTING)
    notes += [one.reason for one in settled.values() if one.reason]
    return job.model_copy(update={"flow": with_settled(job.flow, settled)}), settled


def _forward_model(job: Job, facies: Facies, readings: Observations) -> ForwardModel | None:
    if not _needs_flow(job):
        return None
    if job.flow is None:
        raise InputError(
            f"Method '{job.method.name}' needs a [flow] table here: boundaries such as "
            "[[flow.fixed_head]], a MODFLOW 6 model, or a function."
        )
    return build_forward_model(job.flow, facies.survey, readings, facies.porosity())


def _model_without_readings(
    job: Job, facies: Facies, geology: Geology, readings: Observations
) -> ForwardModel | None:
    """A prior with no readings needs no flow, so a [flow] that cannot be solved is no error."""
    flow, notes = job.flow, facies.survey.notes
    # Forecasts solve the flow themselves.
    if flow is None or flow.model_fields_set <= {"field"} or job.forecast:
        return None
    if flow.function or flow.model or flow.solver == "modflow6":  # slow, and nothing would be kept
        notes.append("[flow] is not solved, as there are no readings and no output.heads.")
        return None
    try:
        facies.properties(geology.codes)
        model = build_forward_model(flow, facies.survey, readings)
    except InputError as error:
        notes.append(f"[flow] is not solved: {error}")
        return None
    notes.append(
        "Each member is solved. To store its heads, set output.heads = true; to save the time, "
        "remove [flow]."
    )
    return model


def _reference(job: Job, grid: Grid) -> np.ndarray | None:
    if job.reference is None:
        return None
    source = job.reference.facies
    truth = grid.fit(source.read(), f"reference.facies: {source.label}")
    if gaps := int(np.isnan(truth[grid.active]).sum()):
        raise InputError(f"reference.facies: {source.label} lacks {gaps} active cells. Fill them.")
    return truth
