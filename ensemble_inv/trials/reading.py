"""Score a truth's finished run. This runs on a worker, and writes nothing."""

import time
from collections.abc import Iterator

import cloudpickle
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.engine.tasks import Timed
from ensemble_inv.job.assembly import assemble
from ensemble_inv.job.snapshot import load_job
from ensemble_inv.store.folder import RunFolder
from ensemble_inv.trials.scoring import SOLVED_MEMBERS, Ensemble, Scorer
from ensemble_inv.trials.truths import stored_truth

CELLS_READ_AT_ONCE = 2**22


def score_run(url: str, objects: bytes) -> Timed:
    """The scores of one truth's run. `objects` are the job's functions and simulators, pickled.

    A run that is not finished has stopped for its failed flow runs, and gave no member.
    """
    start, folder = time.perf_counter(), RunFolder.open(url)
    problem = assemble(load_job(folder, cloudpickle.loads(objects)))
    scorer = Scorer(problem)
    summary = folder.summary() if folder.finished else {}
    with threadpool_limits(1):
        members = _stored(folder.dataset(), scorer) if summary.get("members") else Ensemble.of([])
        if folder.finished and folder.files.exists("ensemble.zarr/prior"):
            prior = _stored(folder.dataset("prior"), scorer)
        else:
            prior = scorer.draw_prior(SOLVED_MEMBERS)
        scores = scorer.score(stored_truth(problem, scorer.physics), members, prior)
    outcome = "scored" if members.size else "no member"
    scores["outcome"] = outcome if folder.finished else "too many flow runs failed"
    scores |= {key: summary.get(key) for key in ("median_misfit", "flow_runs", "trustworthy")}
    return Timed(scores, time.perf_counter() - start)


def _stored(dataset: xr.Dataset, scorer: Scorer) -> Ensemble:
    names = [scorer.geology.variable, "conductivity", "parameters"]
    names = [name for name in names if name in dataset.data_vars]
    step = max(1, CELLS_READ_AT_ONCE // scorer.inputs.grid.size)

    def read(members: np.ndarray) -> Iterator[Aquifer]:
        for start in range(0, len(members), step):
            some = members[start : start + step]
            columns = {name: dataset[name].isel(member=some).to_numpy() for name in names}
            for at, member in enumerate(some):
                row = {name: column[at] for name, column in columns.items()}
                yield scorer.physics.aquifer(row, scorer.inputs.seed, member)

    return Ensemble(dataset.sizes["member"], read)
