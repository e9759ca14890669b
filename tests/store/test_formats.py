"""Run folders of every released format, as they were written, must open whole."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ensemble_inv
from ensemble_inv.flow.operator import ObservationOperator
from ensemble_inv.store import RunFolder, integrity
from ensemble_inv.store.folder import FORMAT
from tests.jobs import solve
from tests.pools import carry_on


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_released_run_opens_and_can_be_extended(version, tmp_path):
    shutil.unpack_archive(
        Path(__file__).with_name(f"format-{version}.tar.xz"), tmp_path, filter="data"
    )
    folder = RunFolder.open(tmp_path)
    assert not integrity.damaged_inputs(folder) + integrity.damaged_results(folder)
    assert set(folder.groups()) == {"", "prior", "best", "history", "statistics", "setup"}
    before = ensemble_inv.open_run(tmp_path)
    assert before.sizes["member"] == folder.summary()["members"] > 0
    after = carry_on(tmp_path, changes={"method.iterations": 70}).dataset()
    assert (after.facies[after.iteration.values <= 60].values == before.facies.values).all()


@pytest.mark.parametrize("name", ["bmw", "posterior", "variogram", "enpat"])
def test_an_interrupted_run_of_format_1_is_resumed_and_keeps_its_work(name, tmp_path):
    archive = Path(__file__).with_name("format-1-interrupted.tar.xz")
    shutil.unpack_archive(archive, tmp_path, filter="data")
    folder = RunFolder.open(tmp_path / name)
    table = folder.table("step-1" if name == "enpat" else "chains/stack")
    rows, fields = table.indices, table.read("facies")
    assert len(fields) > 0
    assert not folder.finished

    folder = carry_on(tmp_path / name)
    assert folder.finished
    assert folder.summary().get("rule") == ("paper" if name == "enpat" else None)
    kept = folder.table("step-1" if name == "enpat" else "chains/stack")
    assert len(kept) > len(fields)
    np.testing.assert_array_equal(kept.read("facies", rows), fields)

    job = ensemble_inv.Job.read(tmp_path / name / "job.toml")
    again = solve(job.changed({"method": {"name": "forward", "run": tmp_path / name}}))[1]
    np.testing.assert_allclose(again["forward"].read("misfit"), folder.dataset().misfit, rtol=1e-6)


def test_an_interrupted_enpat_run_of_format_1_takes_new_readings(tmp_path):
    archive = Path(__file__).with_name("format-1-interrupted.tar.xz")
    for name in ("resumed", "extended"):
        shutil.unpack_archive(archive, tmp_path / name, filter="data")
    resumed = carry_on(tmp_path / "resumed/enpat")
    stored = tmp_path / "extended/enpat/inputs/observations.0/table.csv"
    table = pd.read_csv(stored, converters={"value": float})  # pandas 2 would round the last bit
    table.loc[table.time == 3, "value"] += 0.001
    changes = {"observations.0.file": table, "method.assimilate_until": 3.0}
    extended = carry_on(tmp_path / "extended/enpat", changes=changes)
    assert (extended.summary()["rule"], extended.summary()["steps"]) == ("paper", 3)
    np.testing.assert_array_equal(
        extended.table("step-2").read("facies"), resumed.table("step-2").read("facies")
    )


def test_a_released_run_whose_readings_now_mean_something_else_is_not_built_on(
    tmp_path, monkeypatch
):
    shutil.unpack_archive(Path(__file__).with_name("format-1.tar.xz"), tmp_path, filter="data")
    read = ObservationOperator.__call__
    monkeypatch.setattr(ObservationOperator, "__call__", lambda *given: read(*given) + 0.1)
    with pytest.raises(ensemble_inv.InputError, match="a stored member gives other readings"):
        carry_on(tmp_path, changes={"method.iterations": 70})
    assert RunFolder.open(tmp_path).finished
