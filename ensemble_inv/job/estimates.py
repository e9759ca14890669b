"""Rough time and memory for a job, from its sizes alone. The rates are one core's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.protocols import HeadModel
from ensemble_inv.flow.campaign import models_of
from ensemble_inv.flow.modflow.native.model import TranslatedModel
from ensemble_inv.flow.modflow.users_model import UsersModel
from ensemble_inv.flow.native import NativeModel
from ensemble_inv.flow.nonlinear_model import NonlinearModel
from ensemble_inv.job.assembly import Problem
from ensemble_inv.mps.multigrid import most_catalogued

PROCESS_BYTES = 3.5e8


class Estimate(NamedTuple):
    flow_runs: int
    seconds: float
    """On one core. A user's function counts for nothing."""
    bytes: float
    """Of one worker."""


def estimate(problem: Problem) -> Estimate:
    cost, cells = problem.method.cost(), int(problem.grid.active.sum())
    if problem.forecasting is not None:
        runs = problem.forecasting.runs_for(_members(problem.job.method))
        cost = cost._replace(flow_runs=cost.flow_runs + runs)
    draw_seconds, draw_bytes = _geology_costs(problem)
    flow_seconds, flow_bytes = _flow_costs(problem, cells)
    seconds = cost.fields * cells * draw_seconds + cost.flow_runs * flow_seconds + cost.seconds
    if cost.screened:
        seconds += cost.screened * _screening_seconds(problem)
    size = PROCESS_BYTES + 60 * cells + draw_bytes + flow_bytes + cost.bytes
    return Estimate(cost.flow_runs, seconds, size)


def _members(method: Any) -> int:
    """About how many there are to forecast with, those of the prior among them."""
    if method.name == "population":
        return int(method.islands * method.members_per_island + method.prior_members)
    if method.name == "bmw":  # how large its stack grows is not known before
        return int(2 * method.prior_members)
    return int(getattr(method, "members", None) or 1) * (2 if method.name == "enpat" else 1)


def _geology_costs(problem: Problem) -> tuple[float, float]:
    """Seconds for one cell, and bytes."""
    geology, job = problem.geology, problem.job
    if geology is None:
        return 0.0, 0.0
    followed = max((one.images for one in geology.zones), key=_cells, default=[])
    image = _cells(followed)
    name = getattr(job.geology and job.geology.simulator, "name", "")
    if geology.codes is None:
        return 4e-5, 40 * image
    if name == "direct_sampling" or job.method.name == "hybrid":
        return 4e-6 * 5 ** (problem.grid.shape[0] > 1), 40 * image
    catalogued = min(image, most_catalogued(problem.grid.shape, len(followed)))
    return 7e-7 * max(1, catalogued / 6e4) ** 0.8, 500 * catalogued + 10 * image


def _cells(images: Sequence[ArrayLike]) -> int:
    return sum(np.size(image) for image in images)


def _flow_costs(problem: Problem, cells: int) -> tuple[float, float]:
    """Seconds for one run, and bytes."""
    model = problem.forward_model
    if not isinstance(model, HeadModel):
        return 0.0, 0.0
    steps, parts = len(model.times), models_of(model)
    native = [part for part in parts if isinstance(part, NativeModel)]
    if isinstance(model, TranslatedModel):
        cells = int(model.loaded.grid.active.sum())
    if isinstance(model, TranslatedModel) or any(isinstance(p, NonlinearModel) for p in parts):
        return _nonlinear_seconds(cells, steps), 1500 * cells + 8 * cells * steps
    if not native:
        return 0.03 + 2e-5 * cells * steps, 600 * cells
    shape = problem.grid.shape
    seconds = 3e-4 + sum(part.choice.seconds(shape, cells, part.work) for part in native)
    room = 8 * cells * steps + sum(part.choice.bytes(shape, cells) for part in native)
    return seconds, room


def _screening_seconds(problem: Problem) -> float:
    """For one run of the flow model's approximation."""
    model = problem.forward_model
    if isinstance(model, UsersModel):
        return _nonlinear_seconds(int(model.loaded.grid.active.sum()), len(model.times))
    native = [part for part in models_of(model) if isinstance(part, NativeModel)]
    return 3e-4 + sum(part.rough_seconds for part in native)


def _nonlinear_seconds(cells: int, steps: int) -> float:
    return 5e-4 + 3e-6 * cells * steps
