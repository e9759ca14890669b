"""Scheduling, storing and resuming, with a scripted pool in place of Dask."""

import itertools
import json
import shutil

import numpy as np
import pytest
import xarray as xr

import ensemble_inv
from ensemble_inv import InputError, RunError
from ensemble_inv.engine import driver
from ensemble_inv.engine.creating import create_run
from ensemble_inv.job.builders import observations
from ensemble_inv.store import RunFolder, integrity
from ensemble_inv.store.claim import Claim
from ensemble_inv.store.writer import Writer
from tests.jobs import METHODS, job_file, readings, small_job, solve
from tests.models import fickle
from tests.pools import ScriptedPool, carry_on, fingerprints, run_here

FINAL_STAGE = {
    "prior": "prior",
    "forward": "forward",
    "population": "posterior",
    "enpat": "posterior",
    "cmm": "result",
    "hybrid": "hybrid",
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")

    def run(method):
        if not (folder / method).exists():
            run_here(small_job(method), folder / method)
        return folder / method

    return run


def files_of(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes())
        for path in folder.rglob("*")
        if path.is_file()
    }


@pytest.mark.parametrize("method", METHODS)
def test_the_store_holds_what_a_plain_loop_computes(undisturbed, method):
    stored = xr.open_zarr(undisturbed(method) / "ensemble.zarr")
    expected = solve(small_job(method))[1][FINAL_STAGE.get(method, "stack")].rows
    for name, column in expected.items():
        np.testing.assert_array_equal(stored[name], column)
    field = stored["transmissivity" if method == "cmm" else "facies"]
    assert field.dims == ("iteration" if method == "cmm" else "member", "z", "y", "x")
    assert field.x[0] == 0.5


@pytest.mark.parametrize("method", [name for name in METHODS if name != "forward"])
@pytest.mark.system
def test_crashes_batches_and_workers_change_no_bit(undisturbed, tmp_path, monkeypatch, method):
    """Each sitting dies a little later, between writing arrays and recording them."""
    create_run(
        small_job(method, {"engine.batch": 7 if method in ("bmw", "posterior", "enpat") else 1}),
        tmp_path / "run",
    )
    expected = fingerprints(undisturbed(method))
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0.0)
    commit = Writer.commit
    for sitting in itertools.count():
        commits = itertools.count()

        def commit_or_crash(writer, commits=commits, sitting=sitting):
            if next(commits) >= 5 + 4 * sitting:
                raise SystemExit
            commit(writer)

        monkeypatch.setattr(Writer, "commit", commit_or_crash)
        try:
            carry_on(tmp_path / "run", ScriptedPool(1 + sitting % 3, sitting))
            break
        except SystemExit:
            assert not RunFolder.open(tmp_path / "run").finished
    assert sitting > 0
    assert fingerprints(tmp_path / "run") == expected


def test_speculation_gives_the_same_chains(undisturbed, tmp_path):
    pool = ScriptedPool(slots=12, seconds=100.0)
    run_here(small_job("bmw", {"engine.batch": 1}), tmp_path / "run", pool)
    assert (0, 3) in pool.tags
    assert fingerprints(tmp_path / "run") == fingerprints(undisturbed("bmw"))


@pytest.mark.parametrize(
    ("method", "shorter"),
    [
        ("prior", {"method.members": 5}),
        ("bmw", {"method.iterations": 25, "method.chains": 2}),
        ("posterior", {"method.iterations": 40}),
        ("population", {"method.islands": 2}),
        ("cmm", {"method.iterations": 1}),
        ("hybrid", {"method.members": 2}),
    ],
)
def test_an_extended_run_equals_the_longer_one(undisturbed, tmp_path, method, shorter):
    run_here(small_job(method, shorter), tmp_path / "run")
    carry_on(
        tmp_path / "run", changes={key: METHODS[method][key.partition(".")[2]] for key in shorter}
    )
    assert fingerprints(tmp_path / "run") == fingerprints(undisturbed(method))


def test_new_readings_do_not_redo_earlier_steps(undisturbed, tmp_path):
    table = readings("transient")
    run_here(small_job("enpat", {"observations.0.file": table[table.time < 1.5]}), tmp_path / "run")
    before = files_of(tmp_path / "run/ensemble.zarr/step_1/facies")
    carry_on(tmp_path / "run", changes={"observations.0.file": table})
    assert files_of(tmp_path / "run/ensemble.zarr/step_1/facies") == before
    assert fingerprints(tmp_path / "run") == fingerprints(undisturbed("enpat"))


def test_an_extension_may_add_a_stopping_rule(undisturbed, tmp_path):
    changes = {
        "method.iterations": 5000,
        "method.stop.stationarity": {"tolerance": 1, "updates": 2},
    }
    summary = carry_on(
        shutil.copytree(undisturbed("bmw"), tmp_path / "run"), changes=changes
    ).summary()
    assert {chain["stopped_by"] for chain in summary["chains"]} == {"stationarity"}


def test_a_change_that_would_mix_two_jobs_is_refused(undisturbed):
    for changes in ({"seed": 9}, {"method.iterations": 3}):
        with pytest.raises(InputError, match=next(iter(changes))):
            carry_on(undisturbed("bmw"), changes=changes)


def test_a_run_whose_tables_are_now_read_differently_is_not_built_on(undisturbed, monkeypatch):
    before = files_of(undisturbed("bmw") / "ensemble.zarr")
    monkeypatch.setattr(observations, "read_weights", lambda table: np.full(len(table), 2.0))
    with pytest.raises(InputError, match=r"misread when it began \('weight'"):
        carry_on(undisturbed("bmw"), changes={"method.iterations": 70})
    assert files_of(undisturbed("bmw") / "ensemble.zarr") == before


def test_a_finished_run_is_neither_changed_nor_overwritten(undisturbed):
    before = files_of(undisturbed("prior"))
    carry_on(undisturbed("prior"))
    with pytest.raises(InputError, match="never overwritten"):
        create_run(small_job("prior"), undisturbed("prior"))
    assert files_of(undisturbed("prior")) == before


@pytest.mark.parametrize(
    ("method", "pattern"),
    [
        ("prior", "ensemble.zarr/facies/c/0/0/0/0"),
        ("bmw", "checkpoint.zarr/chains/trace/misfit/c/0"),
        ("bmw", "ensemble.zarr/history/misfit/c/0/0"),
        ("population", "ensemble.zarr/parameters/c/0/0"),
        ("enpat", "ensemble.zarr/step_1/facies/c/0/0/0/0"),
        ("prior", "ensemble.zarr/x/c/0"),
        ("prior", "ledger.json"),
    ],
)
@pytest.mark.parametrize("harm", ["delete", "flip"])
@pytest.mark.system
def test_damage_is_found_and_computed_again(undisturbed, tmp_path, method, pattern, harm):
    out = shutil.copytree(undisturbed(method), tmp_path / "run")
    content = bytearray((out / pattern).read_bytes())
    content[0] ^= 1
    (out / pattern).unlink() if harm == "delete" else (out / pattern).write_bytes(content)
    assert integrity.damaged_results(RunFolder.open(out))
    assert not integrity.damaged_results(carry_on(out))
    assert fingerprints(out) == fingerprints(undisturbed(method))


def test_a_run_can_be_moved_and_resumed_without_its_inputs(undisturbed, tmp_path):
    create_run(ensemble_inv.Job.read(job_file(small_job("bmw"), tmp_path / "site")), tmp_path / "a")
    shutil.rmtree(tmp_path / "site")
    carry_on((tmp_path / "a").rename(tmp_path / "b [1]"))
    assert fingerprints(tmp_path / "b [1]") == fingerprints(undisturbed("bmw"))


def test_one_driver_at_a_time(tmp_path):
    folder = create_run(small_job("prior"), tmp_path / "run")
    with Claim(folder.files, print) as first:
        with pytest.raises(InputError, match="is being run by process"):
            carry_on(tmp_path / "run")
        claim = tmp_path / "run/claims/1"
        claim.write_text(json.dumps(json.loads(claim.read_text()) | {"started": 0}))  # as if dead
        assert carry_on(tmp_path / "run").finished
        with pytest.raises(RunError, match="taken over"):
            Writer(folder, first).commit()


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="upgrade"):
        ensemble_inv.open_run(tmp_path)


def test_a_failed_run_costs_only_its_member_and_is_kept(tmp_path):
    job = small_job("prior", {"flow": {"function": fickle, "timeout": 0.5}, "method.members": 70})
    folder = run_here(job, tmp_path / "run")
    result = folder.dataset()
    sand = result.facies.sum(["z", "y", "x"]).values
    np.testing.assert_array_equal(
        np.isnan(result.misfit), (sand[:, None] % [7, 11, 13] == 0).any(axis=1)
    )
    assert folder.summary()["failures"] == np.isnan(result.misfit).sum()
    counts = folder.summary()["failures_by_cause"]
    assert 0 < counts["timed_out"] == folder.summary()["failures"] - counts["other_failure"]
    assert {failure["reason"][:14] for failure in folder.failures()} == {
        "no luck",
        "the model gave",
        "the function t",
    }
    assert any(b"the listing" in folder.files.read(name) for name in folder.failure_files())


def test_too_many_failures_stop_the_job_with_the_cause(tmp_path):
    with pytest.raises(RunError, match=r"forward runs failed.*ZeroDivisionError"):
        run_here(
            small_job("bmw", {"flow": {"function": lambda properties: 1 / 0}}), tmp_path / "run"
        )
    assert RunFolder.open(tmp_path / "run").status()["state"] == "failed"


def test_a_forecast_runs_every_member_of_an_earlier_run(undisturbed, tmp_path):
    job = small_job("forward", {"method": {"name": "forward", "run": undisturbed("bmw")}})
    same = run_here(job, tmp_path / "same").dataset()
    np.testing.assert_array_equal(same.misfit, ensemble_inv.open_run(undisturbed("bmw")).misfit)
    harder = run_here(job.changed({"flow.well.0.rate": -6}), tmp_path / "harder")
    assert (harder.dataset().simulated < same.simulated).all()
    np.testing.assert_allclose(
        harder.dataset("statistics").head_std, harder.dataset()["head"].std("member"), atol=1e-12
    )


def test_a_sweep_holds_the_runs_that_its_values_give_alone(undisturbed, tmp_path):
    run_here(
        small_job("prior", {"sweep": {"seed": [1, 3], "method.members": [4, 12]}}), tmp_path / "run"
    )
    assert ensemble_inv.open_run(tmp_path / "run").members.values.tolist() == [4, 12, 4, 12]
    assert fingerprints(tmp_path / "run/runs/003") == fingerprints(undisturbed("prior"))
