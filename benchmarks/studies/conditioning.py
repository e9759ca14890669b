"""The sand probability around one datum, against rejection sampling, at 25 places between the
nodes of the coarsest grid."""

import itertools

import numpy as np

from benchmarks.measure import located
from benchmarks.studies.truths import in_parallel
from ensemble_inv import read_grid
from ensemble_inv.mps import Multigrid

SHAPE, RADIUS = (64, 64), 12


def gaps(task: tuple[str, int]) -> list[float]:
    conditioning, code = task
    image = read_grid(located("ENSEMBLE_INV_SHARED") / "data/ti_strebelle.sgems")
    simulator, rng = Multigrid(image, conditioning=conditioning), np.random.default_rng(code)
    free = np.array([simulator.simulate(SHAPE, rng) for _ in range(5000)])
    found = []
    for y, x in itertools.product((32, 33, 34, 36, 39), repeat=2):
        field, unknown = np.full(SHAPE, code), np.ones(SHAPE, bool)
        unknown[y, x] = False
        drawn = np.mean([simulator.fill(field, unknown, rng) for _ in range(400)], axis=0)
        near = np.hypot(*(np.indices(SHAPE).T - [y, x]).T) <= RADIUS
        found.append(np.abs(drawn - free[free[:, y, x] == code].mean(axis=0))[near].mean())
    return found


if __name__ == "__main__":
    tasks = list(itertools.product(("spread", "relocate"), (1, 0)))
    for (conditioning, code), found in zip(tasks, in_parallel(gaps, tasks), strict=True):
        print(f"| {conditioning} | {code} | {np.mean(found):.3f} | {np.max(found):.3f} |")
