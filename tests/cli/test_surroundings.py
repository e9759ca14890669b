"""The command in other surroundings: closed pipes, old code pages, a long TMPDIR, and Windows."""

import io
import os
import subprocess
import sys

import numpy as np
import pytest

import ensemble_inv
from ensemble_inv.cli import detaching
from ensemble_inv.cli.options import command_line
from ensemble_inv.core.output import Outlet
from ensemble_inv.engine.creating import create_run
from ensemble_inv.store import RunFolder
from ensemble_inv.store.claim import Claim
from tests import faults
from tests.commands import COMMAND, call
from tests.conftest import long_test, needs_links, posix_only
from tests.jobs import job_file, small_job

MODEL = """
import os
print("Loading the model", flush=True)

def simulate(properties):
    print("Solving", flush=True)
    sand = int(properties.field.sum())
    if sand % 4 == 0 and not os.environ.get("MENDED"):
        os._exit(1)
    return [sand / 700] * 5
"""


@pytest.fixture
def job_with_a_model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    flow = {"function": f"{tmp_path / 'model.py'}:simulate"}
    job = small_job("prior", {"flow": flow, "method.members": 6})
    return job_file(job, tmp_path / "site")


def with_no_reader(*arguments, **environment):
    """Run the command as `| head -0` would, and return its exit code and its errors."""
    reading, writing = os.pipe()
    os.close(reading)
    pipes = {"stdout": writing, "stderr": subprocess.PIPE, "text": True}
    process = faults.start([*COMMAND, *arguments], env=os.environ | environment, **pipes)
    os.close(writing)
    try:
        errors = process.communicate(timeout=200)[1]
    finally:
        faults.kill(process)
    return process.returncode, errors


@pytest.mark.system
def test_a_crashing_model_with_no_reader_and_a_long_tmpdir_costs_only_its_members(
    job_with_a_model, tmp_path
):
    """Such a TMPDIR rules out the fork server, so processes start as on Windows and macOS."""
    out, temporary = tmp_path / "run", tmp_path / ("t" * 80)
    temporary.mkdir()
    ended = with_no_reader(
        "run", job_with_a_model, "--out", out, "--workers", 1, TMPDIR=str(temporary)
    )
    assert ended == (0, "")
    result = ensemble_inv.open_run(out)
    crashed = result.facies.sum(["z", "y", "x"]).values % 4 == 0
    assert crashed.any()
    np.testing.assert_array_equal(np.isnan(result.misfit), crashed)
    assert command_line("resume", out, "--retry-failed") in call("status", out).output
    assert not list(temporary.glob("ensemble-inv-*"))


@long_test
@posix_only
def test_failed_members_are_tried_again_with_all_streams_closed(job_with_a_model, tmp_path):
    out = tmp_path / "run"
    closed = ["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh", *COMMAND]
    subprocess.run([*closed, "run", job_with_a_model, "--out", out], check=True)
    assert RunFolder.open(out).summary()["failures"]
    mended = os.environ | {"MENDED": "yes"}
    subprocess.run([*closed, "resume", out, "--retry-failed"], check=True, env=mended)
    assert not RunFolder.open(out).summary()["failures"]


def test_watching_ends_when_the_reader_has_gone(tmp_path):
    folder = create_run(small_job("prior"), tmp_path / "run")
    with Claim(folder.files, print):
        assert with_no_reader("status", tmp_path / "run", "--watch", "--json") == (0, "")


def test_a_name_outside_the_code_page_is_printed_all_the_same():
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    print("Łódź", end="", file=Outlet(stream), flush=True)
    assert stream.buffer.getvalue().decode("cp1252") == r"\u0141ód\u017a"


def test_check_says_that_it_runs_the_jobs_python_file():
    assert "Python file that the job names is run" in " ".join(call("check", "-h").output.split())


@pytest.mark.parametrize(
    ("word", "printed"),
    [
        (r"C:\runs\site-1", r"C:\runs\site-1"),
        (r"C:\My runs\a", r'"C:\My runs\a"'),
        ("R&D(1)", '"R&D(1)"'),
        ("O'Neill", '"O\'Neill"'),
        ("My runs\\", r'"My runs\\"'),
    ],
)
def test_printed_commands_are_quoted_for_cmd_on_windows(monkeypatch, word, printed):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line("resume", word) == f"ensemble-inv resume {printed}"


def test_a_submitted_driver_has_a_console_but_no_window_on_windows(monkeypatch):
    flags = {"CREATE_NO_WINDOW": 0x08000000, "CREATE_NEW_PROCESS_GROUP": 0x200}
    for name, value in flags.items():
        monkeypatch.setattr(subprocess, name, value, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert detaching._on_its_own() == {"creationflags": 0x08000200}


@needs_links
def test_a_submitted_driver_does_not_log_through_a_link(tmp_path):
    create_run(small_job("prior"), tmp_path / "run")
    (tmp_path / "run/driver.log").symlink_to(tmp_path / "beside.txt")
    result = call("submit", tmp_path / "run", "--scheduler", tmp_path / "none.json")
    assert (result.exit_code, "leads out" in result.output) == (2, True)
    assert not (tmp_path / "beside.txt").exists()
