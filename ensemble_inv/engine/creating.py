"""From a checked job to a run folder that holds all it needs."""

import tempfile
from pathlib import Path

from ensemble_inv.core.errors import InputError
from ensemble_inv.job.builders.solver import Settled
from ensemble_inv.job.checking import check_job, sweep_jobs, try_flow_model
from ensemble_inv.job.model import Job, origin_of
from ensemble_inv.job.snapshot import save_job
from ensemble_inv.job.text.keys import as_tables
from ensemble_inv.store import creation
from ensemble_inv.store.files import Files, Location
from ensemble_inv.store.folder import MANIFEST, RunFolder


def create_run(job: Job, out: Location, or_reuse: bool = False) -> RunFolder:
    """Check the job and make its folder. `or_reuse` accepts a folder made for this very job."""
    files = Files(out)
    if or_reuse and files.exists(MANIFEST):
        return _same_run(job, RunFolder.open(out))
    creation.require_vacant(files)
    settled = _check(job)
    with creation.staged(files) as draft:
        _fill(job, draft, settled)
    return RunFolder.open(out)


def _check(job: Job) -> list[dict[str, Settled]]:
    """Check each of its runs, and return the keys that were chosen for each, such as the solver."""
    parts = (part for _, part in sweep_jobs(job)) if job.sweep else [job]
    settled = []
    for part in parts:
        problem = check_job(part)
        try_flow_model(problem, only_inversions=True)
        settled.append(problem.settled)
    return settled


def _fill(job: Job, draft: Path, settled: list[dict[str, Settled]]) -> None:
    if text := origin_of(job).text:
        (draft / creation.ORIGINAL).write_text(text, encoding="utf-8")
    if not job.sweep:
        creation.write_manifest(draft, job=save_job(job, draft), settled=settled[0])
        return
    parts = []
    for number, (values, part) in enumerate(sweep_jobs(job)):
        folder = f"runs/{number:03d}"
        (draft / folder).mkdir(parents=True)
        text = save_job(part, draft / folder)
        creation.write_manifest(draft / folder, job=text, settled=settled[number])
        shown = {key: _shown(value, job.sweep[key]) for key, value in values.items()}
        parts.append({"folder": folder, "values": shown})
    creation.write_manifest(draft, sweep=parts)


def _shown(value: object, choices: list[object]) -> object:
    """A swept value as one cell of a table."""
    if isinstance(value, bool | int | float | str):
        return value
    plain = as_tables(value)
    if isinstance(plain, list | dict | Path) or value is None:
        return str(plain)
    return f"choice {next(at for at, choice in enumerate(choices) if choice is value)}"


def _same_run(job: Job, folder: RunFolder) -> RunFolder:
    settled = _check(job)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as draft:
        _fill(job, Path(draft), settled)
        if creation.fingerprint(Path(draft)) != folder.manifest["fingerprint"]:
            raise InputError(
                f"{folder.url} holds a run of another job, or of other inputs. Choose a new "
                "folder, or carry that run on with 'ensemble-inv resume'."
            )
    return folder
