"""Run MODFLOW 6 in a scratch folder, and read what it wrote."""

import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.busy_files import when_free
from ensemble_inv.core.errors import ForwardError, InputError, RunError
from ensemble_inv.flow.modflow.text import ENCODING

SCRATCH_VARIABLE = "ENSEMBLE_INV_SCRATCH"
PROGRAM_VARIABLE = "ENSEMBLE_INV_MF6"
HEADS, CONCENTRATIONS = "ensemble_inv.hds", "ensemble_inv.ucn"
FLOWS = "ensemble_inv.cbc"
_SIGNALS = ("SIGINT", "SIGTERM", "SIGKILL", "SIGHUP")
_ENDED_FROM_OUTSIDE = {
    **{-getattr(signal, name): name for name in _SIGNALS if hasattr(signal, name)},
    0xC000013A: "Ctrl-C",  # Windows has exit codes in place of signals
    0x40010004: "the system",
}
_CAUGHT_SIGNAL = re.compile(r"forrtl: error \((?:69|78|200)\)")
"""Intel's Fortran catches an interrupt, prints this, and exits as it does after an error."""
_CANNOT_LOAD = {127, 0xC0000135, 0xC0000142, 0xC000007B}
"""A library that the program needs is missing or unfit."""
_DISK_FULL = (os.strerror(errno.ENOSPC), "not enough space on the disk")
_CREATE_NO_WINDOW = 0x08000000


class TimedOut(ForwardError):
    """It says nothing about the model but that it is slow."""


class Results(NamedTuple):
    """A binary output, step by step."""

    times: np.ndarray
    periods: np.ndarray
    """Counted from 0."""
    values: np.ndarray
    """``(step, cell)``. Dry and inactive cells are NaN."""


def flipped(array: np.ndarray) -> np.ndarray:
    """From our ``(..., z, y, x)`` to MODFLOW's ``(..., layer, row, column)``, or back."""
    return array[..., ::-1, ::-1, :]


def look_for_program(setting: str | None) -> str | None:
    """The job's setting, else the environment's, else the mf6 on PATH."""
    name = str(Path(program_name(setting)).expanduser())
    # Before Python 3.12, `which` on Windows takes only a str, and adds no suffix to a path.
    found = shutil.which(name) or shutil.which(f"{name}.exe")
    return str(Path(found).absolute()) if found else None


def find_program(setting: str | None) -> str:
    """The path that `look_for_program` finds. Raises `InputError` if there is none."""
    if found := look_for_program(setting):
        return found
    raise InputError(
        f"flow.program: MODFLOW 6 was not found as '{program_name(setting)}'. Get it with flopy's "
        "'get-modflow :python', then put it on PATH or set flow.program to its path."
    )


def program_name(setting: str | None) -> str:
    # cmd keeps the quotes of: set NAME="C:\a path"
    return setting or os.environ.get(PROGRAM_VARIABLE, "").strip('"') or "mf6"


def external(name: str, array: np.ndarray) -> dict[str, object]:
    """How flopy is told to keep an array in the file that `Runner.run` rewrites."""
    return {"filename": array_file(name), "data": array, "factor": 1.0}


def array_file(name: str) -> str:
    return f"ensemble_inv_{name}.txt"


def array_text(array: np.ndarray) -> str:
    """One of our arrays as MODFLOW reads it, to the last digit."""
    values, places = np.unique(flipped(array), return_inverse=True)
    words = np.array([f"{value!r}\n" for value in values.tolist()], dtype=object)
    return "".join(words[places.ravel()])


class Runner:
    """Keeps a prepared simulation for each thread."""

    def __init__(
        self, prepare: Callable[[Path], None], program: str | None, timeout: float | None
    ) -> None:
        self._prepare, self._program, self._timeout = prepare, find_program(program), timeout
        self._own = threading.local()

    def run(self, files: Mapping[str, str]) -> Path:
        """Replace some files, run, and return the folder with the results."""
        if not hasattr(self._own, "scratch"):
            scratch = tempfile.TemporaryDirectory(
                prefix="ensemble-inv-",
                dir=os.environ.get(SCRATCH_VARIABLE),
                ignore_cleanup_errors=True,
            )
            self._prepare(Path(scratch.name))
            self._own.scratch, self._own.written = scratch, {}
        folder = Path(self._own.scratch.name)
        for name in (HEADS, CONCENTRATIONS, FLOWS, "mfsim.lst"):
            when_free(partial((folder / name).unlink, missing_ok=True))
        for name, text in files.items():
            if self._own.written.get(name) != text:
                self._own.written.pop(name, None)  # the write may fail half way
                when_free(partial((folder / name).write_bytes, text.encode(ENCODING)))
                self._own.written[name] = text
        try:
            ended = subprocess.run(
                [self._program],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=self._timeout,
                # A process without a console would open a window for each run.
                creationflags=_CREATE_NO_WINDOW if sys.platform == "win32" else 0,
            )
        except subprocess.TimeoutExpired:
            reason = f"MODFLOW 6 timed out after {self._timeout:g} s"
            raise TimedOut(reason, _listing(folder, "")) from None
        except OSError as error:
            raise RunError(
                f"{self._program} cannot be started: {error.strerror}. Check that it is MODFLOW 6 "
                "for this system, or set flow.program."
            ) from None
        output = ended.stdout.decode(errors="replace")
        if ended.returncode or "Normal termination" not in output:
            raise _failure(folder, ended.returncode, output)
        return folder


def _failure(folder: Path, code: int, output: str) -> Exception:
    """What is not this model's fault stops the run: counting it would change the result."""
    if code in _ENDED_FROM_OUTSIDE or _CAUGHT_SIGNAL.search(output):
        cause = _ENDED_FROM_OUTSIDE.get(code, "a signal")
        hint = ", perhaps for lack of memory" if cause == "SIGKILL" else ""
        return RunError(f"MODFLOW 6 was ended by {cause}{hint}.")
    if code in _CANNOT_LOAD:
        return RunError(
            f"MODFLOW 6 could not load its libraries (exit code {code:#x}). Install it again."
        )
    if any(words in output for words in _DISK_FULL) or not shutil.disk_usage(folder).free:
        return RunError(f"No space is left for MODFLOW in {folder.parent}. Set {SCRATCH_VARIABLE}.")
    listing = _listing(folder, output)
    if re.search("convergence failure|did not converge", listing, re.IGNORECASE):
        return ForwardError("MODFLOW 6 did not converge", listing)
    report = re.search(r"ERROR REPORT:\s*(?:\d+\.)?\s*(.+?)(?:\n\s*\n|$)", output, re.DOTALL)
    cause = " ".join(report[1].split())[:200] if report else f"exit code {code}"
    return ForwardError(f"MODFLOW 6 failed: {cause}", listing)


def _listing(folder: Path, output: str) -> str:
    path = folder / "mfsim.lst"
    return f"{path.read_text('utf-8', errors='replace') if path.exists() else ''}\n{output}"


def read_results(path: Path, shape: tuple[int, ...]) -> Results:
    """A binary file of heads or concentrations, on a grid of this ``(z, y, x)`` shape."""
    header = [("", "V4"), ("period", "<i4"), ("", "V8"), ("time", "<f8"), ("", "V28")]
    layer = np.dtype([*header, ("values", "<f8", shape[1:])])
    layers = np.fromfile(path, layer) if path.exists() else np.empty(0, layer)
    if not len(layers) or len(layers) % shape[0]:
        raise ForwardError(f"MODFLOW 6 left {path.name} incomplete", _listing(path.parent, ""))
    values = flipped(layers["values"].reshape(-1, *shape)).reshape(-1, np.prod(shape))
    steps = layers[:: shape[0]]
    values = np.where(np.abs(values) < 1e29, values, np.nan)
    return Results(steps["time"].copy(), steps["period"] - 1, values)
