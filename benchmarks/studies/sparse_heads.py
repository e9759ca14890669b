"""The hybrid's Jaccard index when its head map is interpolated from wells at random places."""

import numpy as np
import pandas as pd

from benchmarks.measure import case, case_path
from benchmarks.studies.truths import in_parallel
from tests.jobs import solve


def line(wells: int) -> str:
    heads, rng = (
        np.load(case_path("hybrid/job").with_name("head_map.npy")),
        np.random.default_rng(0),
    )
    y, x = rng.integers(heads.shape, size=(wells, 2)).T
    table = pd.DataFrame({"x": (x + 0.5) * 25, "y": (y + 0.5) * 25, "value": heads[y, x]})
    summary = solve(
        case("hybrid/job", {"method.head_map": None, "observations": [{"file": table}]})
    )[2].summary
    return f"| {wells} | {summary['jaccard']:.2f} | {summary['prior']['jaccard']:.2f} |"


if __name__ == "__main__":
    print(*in_parallel(line, [60, 300, 1500]), sep="\n")
