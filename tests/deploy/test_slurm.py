"""The SLURM set-up, with stand-ins for SLURM's own commands."""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path

from ensemble_inv.store import RunFolder
from tests import faults
from tests.conftest import long_test
from tests.jobs import job_file, small_job

STAND_INS = {
    "sbatch": """
case "$1" in --dependency=*) echo "$@" > resubmitted; exit 0;; esac
setsid bash -c "$(cat "$1")" >/dev/null 2>&1 &
echo $! >> jobs
echo "Submitted batch job $!"
""",
    "scancel": 'kill -KILL -- "-$1" && sed -i "/^$1$/d" jobs',
}


@long_test
def test_a_job_at_its_wall_time_is_resubmitted_and_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "deploy/slurm", tmp_path / "slurm")
    for name, script in STAND_INS.items():
        (folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / name).chmod(0o755)
    path, out = (
        job_file(small_job("prior", {"method.members": 3000}), tmp_path / "site"),
        tmp_path / "run",
    )
    search = f"{folder}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    place = {"cwd": folder, "env": os.environ | {"PATH": search, "SLURM_JOB_ID": "7"}}
    arguments = [path, out, "--jobs", 1, "--cores", 1, "--host", "127.0.0.1"]
    sitting = faults.start(["bash", "job.sbatch", *arguments], **place)
    try:
        faults.wait_for(lambda: faults.is_working(out))
        sitting.send_signal(signal.SIGUSR1)
        assert sitting.wait(60) == 0
        assert 0 < len(RunFolder.open(out).table("prior")) < 3000
        dependency, *again = (folder / "resubmitted").read_text().split()
        assert dependency == "--dependency=afterany:7"
        sitting = faults.start(["bash", *again], **place)
        assert sitting.wait(200) == 0
        assert RunFolder.open(out).summary()["members"] == 3000
    finally:
        faults.kill(sitting)
        for job in (folder / "jobs").read_text().split():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(int(job), signal.SIGKILL)
