import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from ensemble_inv.store import RunFolder
from tests import faults
from tests.commands import COMMAND, call
from tests.conftest import posix_only
from tests.jobs import job_file, small_job
from tests.pools import fingerprints, run_here


def test_help_loads_nothing_heavy():
    script = "import sys; from ensemble_inv import cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "numba", "dask", "pandas", "pydantic"} & set(loaded.stdout.split())


def test_an_example_is_written_checked_and_drawn(tmp_path):
    assert "bmw " in call("example").output
    assert call("example", "bmw", tmp_path / "demo").exit_code == 0
    checked = call("check", tmp_path / "demo/job.toml", "--picture", tmp_path / "setup.png")
    assert "12 of head at 12 places" in checked.output
    assert "48,050 flow runs" in checked.output
    assert (tmp_path / "setup.png").read_bytes().startswith(b"\x89PNG")
    assert call("example", "bmw", tmp_path / "demo").exit_code == 2


@pytest.mark.parametrize(
    "change",
    [
        "method.chians=2",
        "geology.hard_data=gone.csv",
        "grid.nx=5",
        "facies.1=",
        "flow.fixed_head=[]",
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(tmp_path, change):
    path = job_file(small_job("bmw"), tmp_path / "site")
    result = call(
        "run",
        path,
        "--out",
        tmp_path / "run",
        "--set",
        change,
        "--scheduler",
        tmp_path / "none.json",
    )
    assert (result.exit_code, result.output[:7]) == (2, "Error: ")
    assert "none.json" not in result.output
    assert not (tmp_path / "run").exists()


@posix_only
@pytest.mark.system
def test_ctrl_c_and_kill_9_then_resume_give_the_undisturbed_bits(tmp_path):
    job, out = small_job("bmw", {"method.iterations": 1800}), tmp_path / "run"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    first = faults.start(
        [*COMMAND, "run", job_file(job, tmp_path / "site"), "--out", out, "--workers", 1], **pipes
    )
    second = first
    try:
        next(line for line in first.stdout if line.startswith("Running chains"))
        family = [psutil.Process(first.pid), *psutil.Process(first.pid).children(recursive=True)]
        listening = {
            c.laddr.ip
            for process in family
            for c in process.net_connections()
            if c.status == "LISTEN"
        }
        os.killpg(first.pid, signal.SIGINT)
        output = first.communicate(timeout=60)[0]
        assert (first.returncode, listening) == (130, {"127.0.0.1"})
        assert output.endswith(f"ensemble-inv resume {out} --workers 1\n")
        assert "Traceback" not in output
        second = faults.start([*COMMAND, "resume", out, "--workers", 2])
        faults.wait_for(lambda: RunFolder.open(out).status()["state"] == "running")
        faults.wait_for(lambda: RunFolder.open(out).status().get("done", 0) > 500)
    finally:
        faults.kill(first)
        faults.kill(second)
    assert "is stopped" in call("status", out).output
    last = subprocess.run([*COMMAND, "resume", out], capture_output=True, text=True, check=True)
    assert "The readings are fitted" in last.stdout
    assert not last.stderr
    run_here(job, tmp_path / "undisturbed")
    assert fingerprints(out) == fingerprints(tmp_path / "undisturbed")


@pytest.mark.system
def test_a_submitted_job_is_followed_reported_and_cancelled_from_elsewhere(tmp_path):
    path, out = (
        job_file(small_job("bmw", {"method.iterations": 10**6}), tmp_path / "site"),
        tmp_path / "run",
    )
    assert call("submit", path, "--out", out, "--workers", 1).exit_code == 0
    try:
        faults.wait_for(lambda: "chains/trace" in RunFolder.open(out).tables())
        assert json.loads(call("status", out, "--json").output)["state"] == "running"
        assert call("resume", out, "--scheduler", tmp_path / "none.json").exit_code == 2
        assert call("report", out).exit_code == 0
        assert "not finished" in (out / "report.html").read_text()
    finally:
        cancelled = call("cancel", out)
    assert "is cancelled" in cancelled.output
    assert "is cancelled" in call("status", out, "--watch").output
    assert "intact" in call("verify", out).output
    next(out.glob("ensemble.zarr/prior/facies/c/0/0/0/0")).unlink()
    assert (call("verify", out).exit_code, "missing" in call("verify", out).output) == (1, True)
