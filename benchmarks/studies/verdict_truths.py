"""Whether the verdict is too sure: its word beside the Brier score, on truths cut from an image.

``python -m benchmarks.studies.verdict_truths``. The simulator sees another part of the image.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.measure import located
from benchmarks.studies.truths import simulated
from ensemble_inv import Job, read_grid
from ensemble_inv.job.checking import check_job
from tests.serial import MemoryTable, run_serially

SIDE, SIGMA, TRUTHS, ISLANDS = 32, 0.06, 10, 24


def job_for(truth: int, islands: int) -> Job:
    """Steady flow to a well, with 16 heads for even truths and 25 for odd ones."""
    path = located("ENSEMBLE_INV_SHARED") / "cases/laloy/image.png"
    image = (read_grid(path).values[0, ::2, ::2] > 0).astype(int)
    rng = np.random.default_rng([7, truth])
    row, column = rng.integers(300, len(image) - SIDE, 2)
    field = image[row : row + SIDE, column : column + SIDE]
    places = np.linspace(3, SIDE - 4, 5 if truth % 2 else 4).round() + 0.5
    wells = pd.DataFrame([{"x": x, "y": y, "value": 0.0} for x in places for y in places])
    job = Job(
        seed=truth,
        grid={"nx": SIDE, "ny": SIDE},
        geology={"training_image": image[:250, :250]},
        facies=[{"code": 0, "conductivity": 0.1}, {"code": 1, "conductivity": 10.0}],
        flow={
            "fixed_head": [{"side": "west", "head": 1.0}, {"side": "east", "head": 0.0}],
            "well": [{"x": SIDE / 2 + 0.5, "y": SIDE / 2 + 0.5, "rate": -0.3}],
        },
        observations=[{"file": wells, "sigma": SIGMA}],
        method={"name": "population", "islands": islands, "members_per_island": 8, "moves": 12},
        reference={"facies": field},
    )
    heads = simulated(check_job(job), field[None]) + rng.normal(0, SIGMA, len(wells))
    return job.changed({"observations.0.file": wells.assign(value=heads)})


def judged(job: Job, results: dict, islands: np.ndarray) -> dict:
    """The verdict that a run of only these islands would have had. Islands never mix."""
    kept = results | {"probes": MemoryTable({"simulated": results["probes"].read("simulated")[:0]})}
    for name, column in (("posterior", "island"), ("islands/trace", "chain")):
        rows = results[name].rows
        is_kept = np.isin(rows[column], islands)
        own = {key: values[is_kept] for key, values in rows.items()}
        kept[name] = MemoryTable(own | {column: np.searchsorted(islands, own[column])})
    states = results["islands"].rows
    kept["islands"] = MemoryTable({key: values[islands] for key, values in states.items()})
    problem = check_job(job.changed({"method.islands": len(islands)}))
    summary = replace(problem.method, suspects=[]).conclude(kept).summary
    fields = kept["posterior"].read("facies")
    brier = np.mean((fields.mean(axis=0) - problem.reference) ** 2)
    figures = {key: summary[key] for key in ("fit", "trustworthy", "effective_sample_size")}
    return {"islands": len(islands), "ratio": brier / fields.var(axis=0).mean(), **figures}


def tabulate(runs: Iterable[tuple[Job, dict]]) -> pd.DataFrame:
    """Each run is split into smaller ones in several ways."""
    table = pd.DataFrame(
        judged(job, results, islands) | {"truth": job.seed}
        for job, results in runs
        for count in (2, 4, 8, ISLANDS)
        for islands in np.arange(ISLANDS).reshape(-1, count)[:4]
    )
    table["too_sure"] = table.ratio > 2
    groups = table.groupby(["islands", "trustworthy"])
    print(groups.agg(runs=("ratio", "size"), too_sure=("too_sure", "sum"), worst=("ratio", "max")))
    return table


if __name__ == "__main__":
    jobs = (job_for(truth, ISLANDS) for truth in range(TRUTHS))
    tabulate((job, run_serially(check_job(job).method)[0]) for job in jobs)
