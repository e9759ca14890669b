"""Time and peak memory at ten times the cells, the image and the members, each in a new process."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, case, case_path, duration, run_job, run_python, timed
from ensemble_inv import Grid, read_grid
from ensemble_inv.flow import FlowModel
from ensemble_inv.job.assembly import assemble
from ensemble_inv.methods.moves.redraw import Redraw
from ensemble_inv.methods.moves.windows import WindowChoice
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


def large_image(side: int) -> tuple[float, float]:
    """Seconds from reading cases/laloy to its first member, and for a window with its flow run."""
    job, started = case("laloy/job"), time.process_time()
    if side < WHOLE_IMAGE:
        corner = read_grid(case_path("laloy/job").with_name("image.png")).values[:, :side, :side]
        job = job.changed({"geology.training_image": corner})
    problem, rng = assemble(job), np.random.default_rng(0)
    geology, physics = problem.geology, problem.physics(problem.geology.codes)
    aquifer = physics.aquifer({"facies": geology.draw(rng)[0]}, 0)
    first, windows = time.process_time() - started, WindowChoice(geology.active)
    move = Redraw(geology, physics, lambda rng: windows.window(rng.integers(5), rng))
    for count in (20, 400):  # the first loads the kernels
        started = time.process_time()
        for _ in range(count):
            if proposal := move.propose(aquifer, rng):
                aquifer = physics.evaluate(proposal.aquifer, "").solved.aquifer
    return first, (time.process_time() - started) / count


WHOLE_IMAGE = 2500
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
    script = "from benchmarks.scale import *; print(*large_image({}), sep='\\n')"
    small, large = (run_python("-c", script.format(side)) for side in (500, WHOLE_IMAGE))
    for work, line, target in [("to the first member", -2, "10 s; 600 MB"), ("a window", -1, "2")]:
        less, more = (float(usage.lines[line][1]) for usage in (small, large))
        yield Row(
            f"laloy/job, image of 500 x 500 to 2500 x 2500: {work}",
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
