"""What a method stores is what its model computed."""

import itertools

import numpy as np
import pytest

from ensemble_inv import Job
from ensemble_inv.job.checking import check_job
from tests.jobs import STEADY, WELLS, job_file, small_job, solve
from tests.pools import run_here
from tests.serial import MemoryTable, walk

VARIOGRAM = {"variance": 0.25, "length": 3.0}


def test_enpat_forecasts_a_steady_drawdown_from_the_aquifer_at_rest():
    table = {"file": WELLS.assign(time=1.0, value=0.5), "kind": "drawdown"}
    changes = {"flow": STEADY, "observations": [table], "method.members": 4, "method.rule": "paper"}
    problem = check_job(small_job("enpat", changes))
    results = {}
    for stage in itertools.islice(problem.method.stages(results), 2):
        results[stage.name] = MemoryTable(stage.compute(np.arange(4)).rows)
    forecast = results["forecast-1"].read("forecast").reshape(4, -1)[:, problem.observations.cell]
    assert forecast.min() > 0
    np.testing.assert_allclose(forecast, results["prior"].read("simulated"), 1e-5)


def test_with_kriged_conductivity_bmw_stacks_no_field_twice_running():
    changes = {
        "facies.1.variogram": VARIOGRAM | {"method": "kriging"},
        "facies.1.measurements": WELLS[:1].assign(conductivity=50.0),
        "method": {"name": "bmw", "chains": 1, "iterations": 40, "prior_members": 2, "window": 3},
        "method.stack_threshold": 1e9,
    }
    sampler = check_job(small_job("bmw", changes)).method.sampler
    stack = [step.logs["stack"]["facies"] for step in walk(sampler, 0) if "stack" in step.logs]
    assert 2 < len(stack) < 40
    assert all((one != other).any() for one, other in itertools.pairwise(stack))


def test_a_prior_with_no_readings_is_solved_and_keeps_its_conductivities():
    changes = {"facies.1.variogram": VARIOGRAM, "observations": [], "method.members": 2}
    problem, results, _ = solve(small_job("prior", changes))
    assert problem.method.cost().flow_runs == 2
    assert len(np.unique(results["prior"].read("conductivity"))) > 100


@pytest.mark.parametrize("changes", [{"flow.fixed_head": []}, {"facies": []}])
def test_a_prior_with_no_readings_does_without_a_flow_that_cannot_be_solved(changes):
    problem = check_job(small_job("prior", changes | {"observations": []}))
    assert problem.method.cost().flow_runs == 0
    assert problem.notes[0].startswith("[flow] is not solved")


def test_a_forecast_on_another_grid_warns_and_so_does_its_own_copy(tmp_path):
    earlier = small_job("prior", {"method.members": 2, "observations": []})
    run_here(earlier, tmp_path / "run")
    changes = {"method": {"name": "forward", "run": tmp_path / "run"}, "observations": []}
    same = small_job("forward", changes)
    assert not solve(same)[2].warnings
    moved = same.changed({"grid.dx": 2.0})
    for job in (moved, Job.read(job_file(moved, tmp_path / "copy"))):
        problem, _, conclusion = solve(job)
        assert "x ran from 0 to 30, and now from 0 to 60" in conclusion.warnings[0]
        assert conclusion.warnings[0] in problem.notes
