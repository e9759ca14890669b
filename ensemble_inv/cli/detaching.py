"""Start a driver that outlives the terminal."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from ensemble_inv.core.errors import RunError
from ensemble_inv.store import RunFolder
from ensemble_inv.store.claim import current_claim

LOG = "driver.log"


def detach(folder: RunFolder, flags: list[str]) -> tuple[int, Path]:
    """Start `resume` with these flags. Once it holds the run, return its process number and log."""
    folder.files.require_inside(LOG)
    log = (folder.files.local or Path(tempfile.mkdtemp(prefix="ensemble-inv-"))) / LOG
    command = [sys.executable, "-P", "-m", "ensemble_inv", "resume", folder.url, *flags]
    stale = current_claim(folder.files)[1]
    with log.open("ab") as output:
        driver = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, **_on_its_own()
        )
    while True:
        holder = current_claim(folder.files)[1]
        has_claimed = holder not in (stale, {})
        if has_claimed or driver.poll() is not None:
            break
        time.sleep(0.2)
    if driver.returncode:
        last = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
        raise RunError(f"The job stopped at once. From {log}:\n{last}")
    # In a virtual environment on Windows, what we started is a launcher with another number.
    return (holder["pid"] if has_claimed else driver.pid), log


def _on_its_own() -> dict[str, Any]:
    if sys.platform == "win32":
        # With no console at all, each worker and each run of MODFLOW would open a window.
        return {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}
