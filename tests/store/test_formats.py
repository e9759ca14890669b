"""Run folders of every released format, as they were written, must open whole."""

import shutil
from pathlib import Path

import pytest

import ensemble_inv
from ensemble_inv.store import RunFolder, integrity
from ensemble_inv.store.folder import FORMAT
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
