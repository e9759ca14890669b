"""How well boreholes are honoured, by spreading and by relocation.

First, the sand probability around one datum against rejection sampling, at 25 places between the
nodes of the coarsest grid. Then many boreholes, in truths that the simulator is not given.
"""

import itertools

import numpy as np

from benchmarks.measure import located
from benchmarks.studies.truths import in_parallel
from ensemble_inv import metrics, read_grid
from ensemble_inv.mps import Multigrid

SHAPE, RADIUS = (64, 64), 12
TRUTHS, MEMBERS, SIDE = 16, 12, 100
TREATMENTS = ("spread", "relocate")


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


def among_boreholes(task: tuple[str, int]) -> np.ndarray:
    """The mean bulk conductivity over the truths', dead ends, Brier score and variance."""
    conditioning, boreholes = task
    image = read_grid(located("ENSEMBLE_INV_SHARED") / "cases/laloy/image.png").values[0] > 0
    simulator, rng = (
        Multigrid(image[:500, :500], conditioning=conditioning),
        np.random.default_rng(0),
    )
    truths, found = metrics.crops(image[600:] * 1, (SIDE, SIDE), TRUTHS), []
    for truth in truths:
        unknown = np.ones(truth.shape, bool)
        unknown.flat[rng.choice(truth.size, boreholes, replace=False)] = False
        known = np.where(unknown, -1, truth)
        members = np.array([simulator.fill(known, unknown, rng) for _ in range(MEMBERS)])
        variance = members.var(axis=0, ddof=1).mean()
        # So few members would add their own scatter to the score.
        brier = np.mean((members.mean(axis=0) - truth) ** 2) - variance / MEMBERS
        ends = np.mean([metrics.count_dead_ends(member) for member in members])
        found.append([bulk_conductivity(members), ends, brier, variance])
    return np.mean(found, axis=0) / [bulk_conductivity(truths), 1, 1, 1]


def bulk_conductivity(fields: np.ndarray) -> float:
    return np.mean([metrics.bulk_conductivity(np.where(field, 10, 0.001)) for field in fields])


if __name__ == "__main__":
    tasks = list(itertools.product(TREATMENTS, (1, 0)))
    for (conditioning, code), found in zip(tasks, in_parallel(gaps, tasks), strict=True):
        print(f"| {conditioning} | {code} | {np.mean(found):.3f} | {np.max(found):.3f} |")
    tasks = list(itertools.product(TREATMENTS, (10, 30, 100)))
    for task, found in zip(tasks, in_parallel(among_boreholes, tasks), strict=True):
        print("| {} | {} | {:.2f} | {:.1f} | {:.3f} | {:.3f} |".format(*task, *found))
