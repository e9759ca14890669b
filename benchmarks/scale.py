"""Time and peak memory at ten times the cells, the image and the members, each in a new process."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, case, duration, run_job, run_python, timed
from ensemble_inv import Grid
from ensemble_inv.flow import FlowModel
from ensemble_inv.mps import DirectSampling, Multigrid, channel_image
from tests.jobs import SIDES


def member(
    kind: type[Multigrid | DirectSampling], image: tuple[int, ...], grid: tuple[int, ...]
) -> float:
    simulator = kind(channel_image(image))
    simulator.simulate(grid)
    return min(timed(lambda: simulator.simulate(grid, 1)) for _ in range(2))


def flow_run(*shape: int) -> float:
    model = FlowModel(Grid(*shape[::-1]), **SIDES)
    conductivity = np.where(channel_image(shape), 10.0, 1e-3)
    model.heads(conductivity)
    return timed(lambda: model.heads(conductivity * 2))


PAIRS = {
    "Multiple grids, 250 x 250 to 790 x 790": (
        "member(Multigrid, (250, 250), {})",
        (250, 250),
        (790, 790),
        "12",
    ),
    "Multiple grids, image of 10^6 cells, 46 x 46 x 23 to 100 x 100 x 50": (
        "member(Multigrid, (50, 140, 143), {})",
        (23, 46, 47),
        (50, 100, 100),
        "12; 2 GB",
    ),
    "Multiple grids, ten times the image": (
        "member(Multigrid, {}, (250, 250))",
        (250, 250),
        (790, 790),
        "",
    ),
    "Direct sampling, 250 x 250 to 790 x 790": (
        "member(DirectSampling, (250, 250), {})",
        (250, 250),
        (790, 790),
        "12",
    ),
    "Direct sampling, ten times the image": (
        "member(DirectSampling, {}, (250, 250))",
        (250, 250),
        (790, 790),
        "",
    ),
    "Flow in 2-D, 316 x 316 to 1000 x 1000": ("flow_run{}", (316, 316), (1000, 1000), "4 GB"),
    "Flow in 3-D, 46 x 46 x 47 to 100 x 100 x 100": (
        "flow_run{}",
        (46, 46, 47),
        (100, 100, 100),
        "4 GB",
    ),
}


def rows() -> Iterator[Row]:
    for work, (call, *sizes, target) in PAIRS.items():
        script = "from benchmarks.scale import *; print({})"
        small, large = (run_python("-c", script.format(call.format(size))) for size in sizes)
        less, more = (float(usage.lines[-1][1]) for usage in (small, large))
        yield Row(
            work,
            f"{duration(more)}, {large.own_mb:.0f} MB",
            f"{duration(less)}, {small.own_mb:.0f} MB",
            f"{more / less:.1f} times the time",
            target,
        )
    changes = {"grid": {"nx": 120, "ny": 120}, "geology.simulator.repair": False}
    small, large = (
        run_job(case("prior/multigrid", changes | {"method.members": count}))
        for count in (1000, 10_000)
    )
    yield Row(
        "The driver, 1,000 to 10,000 members of 120 x 120",
        f"{duration(large.seconds)}, {large.own_mb:.0f} MB",
        f"{duration(small.seconds)}, {small.own_mb:.0f} MB",
        f"{large.own_mb / small.own_mb:.2f} times the memory",
        "flat",
    )
