"""Whether the verdict is too sure: its word beside the Brier score, on truths cut from an image.

``python -m benchmarks.studies.verdict_truths``. The simulator sees another part of the image.
"""

import numpy as np
import pandas as pd

from benchmarks.measure import located
from benchmarks.studies.truths import simulated
from ensemble_inv import Job, read_grid
from ensemble_inv.job.checking import check_job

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
