"""A pumping well between fixed heads, in the channels of Laloy et al. (2018).

doi:10.1002/2017WR022148. The simulator is given one corner of their image, and the truths are cut
from columns that it is not given. Metres and seconds.
"""

import functools

import numpy as np
import pandas as pd

from benchmarks.measure import case_path
from ensemble_inv import Job, read_grid

CORNER = 500
SIGMA = 0.01
"""As in their case, whose conductivities, pumping rate and fall in head these jobs share."""


@functools.cache
def images() -> tuple[np.ndarray, np.ndarray]:
    """The training image, and the image of truths. Sand is 1."""
    whole = (read_grid(case_path("laloy/job").with_name("image.png")).values[0] > 0).astype("u1")
    return whole[:CORNER, :CORNER], whole[:, CORNER:]


def wells(side: int, count: int) -> pd.DataFrame:
    """A square lattice. The pumping well takes the place of the one nearest to the middle."""
    across = round(count**0.5)
    if across**2 != count:
        raise SystemExit(f"{count} wells make no square lattice. Give 16, 25, 100 or the like.")
    along = np.floor((np.arange(across) + 0.5) * side / across) + 0.5
    x, y = (one.ravel() for one in np.meshgrid(along, along))
    names, middle = [f"O{at + 1}" for at in range(count)], side // 2 + 0.5
    nearest = np.hypot(x - middle, y - middle).argmin()
    x[nearest], y[nearest], names[nearest] = middle, middle, "PW"
    return pd.DataFrame({"name": names, "x": x, "y": y})


def steady_job(side: int, heads: int, method: dict) -> Job:
    """The readings' values are placeholders, which a trial replaces."""
    middle = side // 2 + 0.5
    return Job(
        seed=1,
        grid={"nx": side, "ny": side},
        geology={"training_image": images()[0]},
        facies=[
            {"code": 0, "name": "clay", "conductivity": 1e-4},
            {"code": 1, "name": "sand", "conductivity": 1e-2},
        ],
        flow={
            "fixed_head": [{"side": "west", "head": 10.0}, {"side": "east", "head": 9.0}],
            "well": [{"name": "PW", "x": middle, "y": middle, "rate": -0.001}],
        },
        observations=[{"file": wells(side, heads).assign(value=9.5), "sigma": SIGMA}],
        method=method,
    )
