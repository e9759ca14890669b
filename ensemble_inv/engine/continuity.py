"""Keep a run from mixing results that were fitted to different readings.

Its files are as they were, but a later release may read them better, as by a unit or a screen.
"""

import numpy as np
import xarray as xr

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.version import __version__
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.setup import observation_coordinates
from ensemble_inv.methods.physics import field_of
from ensemble_inv.store.folder import RunFolder

SOLVER_NOISE = 0.05
"""In sigmas: by how much a member that is solved again may differ."""


def require_same_readings(folder: RunFolder, problem: Problem) -> None:
    """Raise `InputError` if the job's inputs are read otherwise than when results were stored."""
    labelled = folder.ledger().labelled
    groups = [
        group
        for group in ("prior", "")
        if labelled.get(group) == folder.manifest["revision"] and group in folder.groups()
    ]
    if not groups:
        return
    stored = folder.dataset(groups[0])
    # Release 0.1 stored no `held_out`.
    is_older = folder.manifest["version"] != __version__ or "held_out" not in stored
    if difference := _first_difference(stored, problem, is_older):
        raise InputError(
            f"{folder.url}: its inputs were misread when it began ({difference} now), so what is "
            "stored cannot be built on. Run it again into a new folder: "
            f"ensemble-inv run {folder.url}/job.toml --out NEW"
        )


def _first_difference(stored: xr.Dataset, problem: Problem, is_older: bool) -> str | None:
    labels = observation_coordinates(problem.observations)
    now = {name: labels[name][1] for name in ("sigma", "weight", "observation_time")}
    for name, values in (now | {"observed": problem.observations.value}).items():
        if name in stored and not _are_same(stored[name].values, values):
            return f"'{name}' differs"
    if is_older and stored.sizes.get("member"):
        return _difference_of_member(stored.isel(member=0), problem)
    return None


def _are_same(stored: np.ndarray, now: np.ndarray) -> bool:
    return stored.shape == now.shape and np.allclose(stored, now, rtol=1e-9, atol=0, equal_nan=True)


def _difference_of_member(member: xr.Dataset, problem: Problem) -> str | None:
    """How a stored member is at odds with the job, if it is. This may cost a flow run."""
    names = ("facies", "value", "conductivity", "parameters")
    row = {name: member[name].values for name in names if name in member}
    field, geology = field_of(row), problem.geology
    if geology is not None and not np.allclose(field[geology.hard], geology.blank[geology.hard]):
        return "the boreholes differ"
    if "simulated" not in member or not problem.job.flow or problem.job.flow.function:
        return None
    codes = np.unique(field[problem.grid.active]).astype(int) if "facies" in row else None
    physics = problem.physics(codes)
    again = physics.evaluate(physics.aquifer(row, problem.seed), "").solved.simulated
    gaps = np.abs(again - member["simulated"].values)
    if (gaps > SOLVER_NOISE * physics.observations.sigma).any():
        return "a stored member gives other readings"
    return None
