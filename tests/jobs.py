"""Small jobs for every method, built from arrays."""

import copy
import functools

import numpy as np
import pandas as pd

from ensemble_inv import Grid, Job
from ensemble_inv.flow import FlowModel
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.snapshot import save_job
from ensemble_inv.mps import channel_image
from tests.serial import run_serially

CHANNELS = {"width": 4, "wavelength": 40, "amplitude": 6}
IMAGE = channel_image((80, 80), seed=1, **CHANNELS)
TRUTH = channel_image((24, 30), seed=5, channel_share=0.35, **CHANNELS)
ROWS, COLUMNS = np.array([np.argmax(TRUTH[6:, 15]) + 7, 4, 19, 8, 17]), np.array([15, 6, 8, 23, 24])
WELLS = pd.DataFrame({"name": ["PW", "A", "B", "C", "D"], "x": COLUMNS + 0.5, "y": ROWS + 0.5})
FACIES = [
    {"code": 0, "name": "clay", "conductivity": 0.1},
    {"code": 1, "name": "sand", "conductivity": 10.0},
]
SIDES = {"fixed_head": [{"side": "west", "head": 1.0}, {"side": "east", "head": 0.0}]}
STEADY = SIDES | {"well": [{"name": "PW", "x": WELLS.x[0], "y": WELLS.y[0], "rate": -3.0}]}
TRANSIENT = STEADY | {
    "specific_storage": 0.01,
    "initial_head": 0.5,
    "period": [{"length": 3.0, "steps": 3}],
}
METHODS = {
    "prior": {"members": 12},
    "forward": {"facies": TRUTH},
    "bmw": {"chains": 3, "iterations": 60, "stack_threshold": 0.3, "prior_members": 6},
    "posterior": {
        "name": "bmw",
        "chains": 2,
        "iterations": 50,
        "prior_members": 6,
        "posterior": {"burn_in": 30, "thin": 4, "temperatures": 2},
    },
    "population": {"islands": 3, "members_per_island": 6, "moves": 3, "prior_members": 6},
    "enpat": {"members": 20, "assimilate_until": 2.0},
    "cmm": {"iterations": 3},
    "hybrid": {"members": 4, "iterations": 2},
}


@functools.cache
def true_heads(kind):
    flow = {"sides": SIDES, "steady": STEADY, "transient": TRANSIENT}[kind]
    return FlowModel(Grid(30, 24), **flow).heads(np.where(TRUTH, 10.0, 0.1))[:, 0]


def readings(kind="steady"):
    heads = true_heads(kind)[:, ROWS, COLUMNS]
    if kind != "transient":
        return WELLS.assign(value=heads[0])
    return pd.concat(WELLS.assign(time=at + 1.0, value=own) for at, own in enumerate(heads))


def small_job(method, changes=None):
    tables = {
        "seed": 3,
        "grid": {"nx": 30, "ny": 24},
        "geology": {
            "training_image": IMAGE,
            "hard_data": WELLS.assign(facies=TRUTH[ROWS, COLUMNS]),
        },
        "facies": FACIES,
        "flow": STEADY,
        "observations": [{"file": readings()}],
        "method": {"name": method} | METHODS[method],
        "reference": {"facies": TRUTH},
    }
    if method == "enpat":
        tables |= {"flow": TRANSIENT, "observations": [{"file": readings("transient")}]}
    if method == "population":
        tables["facies"] = [FACIES[0], FACIES[1] | {"conductivity": {"log_uniform": [2, 50]}}]
        tables["observations"][0] |= {"sigma": 0.05, "hold_out": {"name": ["D"]}}
    if method in ("cmm", "hybrid"):
        tables |= {"flow": SIDES, "observations": []}
        tables["method"]["head_map"] = true_heads("sides")[0]
    if method in ("cmm", "forward"):
        del tables["geology"]
    return Job(**copy.deepcopy(tables)).changed(changes or {})


def job_file(job, folder):
    """Write a job and its inputs, and return the path of the job file."""
    folder.mkdir(exist_ok=True)
    (folder / "job.toml").write_text(save_job(job, folder))
    return folder / "job.toml"


def solve(job):
    """The problem, its tables and its conclusion, with no engine."""
    problem = check_job(job)
    return problem, *run_serially(problem.method)
