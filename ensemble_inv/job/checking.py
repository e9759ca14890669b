"""Read every input of a job, and of each job in a sweep, before anything is computed."""

import itertools
import math
from typing import Any

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.priors import typical
from ensemble_inv.core.settings import walk
from ensemble_inv.flow.modflow.trial import try_model
from ensemble_inv.flow.modflow.users_model import UsersModel
from ensemble_inv.io.crs import misplacement, projected_crs
from ensemble_inv.job.assembly import Problem, assemble
from ensemble_inv.job.model import Job, origin_of
from ensemble_inv.job.tables.sources import GridSource

MAX_SWEEP_RUNS = 10_000
_NOT_INVERSIONS = ("prior", "forward")


def check_job(job: Job) -> Problem:
    """The job's problem with every part built, or an error that names the job file."""
    try:
        problem = assemble(job)
        if problem.forward_model is not None and job.flow and job.flow.function:
            job.flow.function.load()  # to show its faults now, before a worker's process loads it
        if job.crs is not None:  # checked here, since workers have no use for it
            crs = projected_crs(job.crs, problem.units.length)
            if note := misplacement(crs, *problem.grid.origin[:2]):
                problem.notes.append(note)
    except InputError as error:
        raise origin_of(job).locate(error) from None
    for _, source in walk(job):
        if isinstance(source, GridSource):
            problem.notes.extend(source.notes())
    return problem


def try_flow_model(problem: Problem, only_inversions: bool = False) -> None:
    """Run a user's MODFLOW model, and add what that showed to the notes.

    For an inversion, also prove that its heads change with K.
    """
    job, model = problem.job, problem.forward_model
    is_inversion = job.method.name not in _NOT_INVERSIONS
    if not isinstance(model, UsersModel) or (only_inversions and not is_inversion):
        return
    conductivities = [typical(one.conductivity) for one in job.facies if one.conductivity]
    try:
        problem.notes.extend(try_model(model, conductivities, must_respond=is_inversion))
    except InputError as error:
        raise origin_of(job).locate(error) from None


def sweep_jobs(job: Job) -> list[tuple[dict[str, Any], Job]]:
    """Each combination of the swept values, with its job. The last key changes fastest."""
    if (count := math.prod(map(len, job.sweep.values()))) > MAX_SWEEP_RUNS:
        raise InputError(
            f"sweep: these lists make {count:,} runs, and the limit is {MAX_SWEEP_RUNS:,}. "
            "Shorten them."
        )
    combinations = [
        dict(zip(job.sweep, values, strict=True))
        for values in itertools.product(*job.sweep.values())
    ]
    return [(values, job.changed({"sweep": None} | values)) for values in combinations]
