"""The commands that compute: run, resume, extend, forecast and submit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ensemble_inv.cli.options import (
    Assignments,
    Dashboard,
    Ending,
    Folder,
    JobFile,
    OrResume,
    Scheduler,
    Workers,
    command_line,
    exit_codes,
)
from ensemble_inv.core.errors import InputError
from ensemble_inv.engine.preload import preload_workers

if TYPE_CHECKING:
    from ensemble_inv.engine.cluster import Cluster
    from ensemble_inv.store import RunFolder


def run(
    job: JobFile,
    out: Annotated[str, typer.Option(metavar="DIR", help="A new folder, or s3://bucket/path.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    or_resume: OrResume = False,
    dashboard: Dashboard = None,
) -> None:
    """Run a job. An earlier run is never overwritten."""
    with exit_codes() as ending:
        cluster = cluster_for(workers, scheduler, dashboard)
        _drive(_create(job, out, assignments, or_resume), out, cluster, ending)


def resume(
    out: Folder,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Also try failed members again.")
    ] = False,
) -> None:
    """Finish an interrupted run, and recompute anything damaged.

    Any Python file or program that the run's job names is run: resume only folders that you trust.
    """
    with exit_codes() as ending:
        from ensemble_inv.store import RunFolder

        folder, cluster = RunFolder.open(out), cluster_for(workers, scheduler, dashboard)
        _drive(folder, out, cluster, ending, retry_failed=retry_failed)


def extend(
    out: Folder,
    assignments: Assignments = None,
    observations: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="EnPAT: a table with the old and the new readings."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
) -> None:
    """Add iterations, chains, members or readings to a run."""
    with exit_codes() as ending:
        from ensemble_inv.job.text.keys import parse_assignments
        from ensemble_inv.store import RunFolder

        changes = parse_assignments(assignments or [])
        changes |= {f"observations.{at}.file": path for at, path in enumerate(observations or [])}
        if not changes:
            raise InputError("Say what to add, as in --set method.iterations=8000.")
        _drive(
            RunFolder.open(out), out, cluster_for(workers, scheduler, dashboard), ending, changes
        )


def forecast(
    out: Folder,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="TOML with [[forecast]], [[scenario]] and porosities."),
    ],
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
) -> None:
    """Ask a finished run for capture zones, heads, flows or plumes."""
    with exit_codes() as ending:
        from ensemble_inv.job.adding_forecasts import read_forecasts
        from ensemble_inv.job.text.keys import parse_assignments
        from ensemble_inv.store import RunFolder

        folder, cluster = RunFolder.open(out), cluster_for(workers, scheduler, dashboard)
        added = read_forecasts(file, parse_assignments(assignments or []), folder.parts()[0].job())
        for note in added.notes:
            print(f"Note: {note}")
        try:
            _drive(folder, out, cluster, ending, added.changes)
        except InputError as error:
            is_of_file = str(error).startswith(("forecast", "scenario"))
            raise (added.origin.locate(error) if is_of_file else error) from None


def submit(
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job file, or a run to carry on.")],
    out: Annotated[str | None, typer.Option(metavar="DIR", help="A job file's run folder.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    or_resume: OrResume = False,
) -> None:
    """Start a job that carries on after the terminal closes."""
    with exit_codes():
        from ensemble_inv.cli.detaching import detach
        from ensemble_inv.engine.cluster import Cluster
        from ensemble_inv.store import RunFolder

        cluster = Cluster(None, scheduler, workers)
        if out is None and (Path(job).is_file() or assignments):
            raise InputError("Give the job's run folder with --out DIR.")
        folder = (
            RunFolder.open(job) if out is None else _create(Path(job), out, assignments, or_resume)
        )
        shown = out or job
        if folder.status()["state"] == "running":
            raise InputError(f"{shown} is already running. See: {command_line('status', shown)}")
        pid, log = detach(folder, _cluster_flags(cluster))
        print(f"Submitted as process {pid}. Its output goes to {log}.")
        print(f"Follow it: {command_line('status', shown, '--watch')}")
        print(f"Stop it:   {command_line('cancel', shown)}")


def cluster_for(workers: int | None, scheduler: str | None, dashboard: int | None) -> "Cluster":
    """Call it before other heavy imports, so that local workers load their modules meanwhile."""
    if scheduler is None:
        preload_workers()
    import ensemble_inv.engine.warm  # noqa: F401
    from ensemble_inv.engine.cluster import Cluster

    return Cluster(None, scheduler, workers, dashboard)


def _create(job: Path, out: str, assignments: list[str] | None, or_resume: bool) -> "RunFolder":
    from ensemble_inv.engine.creating import create_run
    from ensemble_inv.job.model import Job
    from ensemble_inv.job.text.keys import parse_assignments

    return create_run(Job.read(job, parse_assignments(assignments or [])), out, or_resume)


def _cluster_flags(cluster: "Cluster") -> list[str]:
    if cluster.scheduler:
        return ["--scheduler", cluster.scheduler]
    return ["--workers", str(cluster.workers)] if cluster.workers else []


def _drive(
    folder: "RunFolder",
    shown_as: str,
    cluster: "Cluster",
    ending: Ending,
    changes: dict[str, Any] | None = None,
    retry_failed: bool = False,
) -> None:
    from ensemble_inv.api import carry_on
    from ensemble_inv.cli.display import Display, print_findings

    resumption = command_line("resume", shown_as, *_cluster_flags(cluster))
    ending.advice = f"What was finished is stored. Carry on with:\n  {resumption}"
    with Display() as display:
        carry_on(folder, cluster, display, changes=changes, retry_failed=retry_failed)
    print()
    print_findings(folder, shown_as, with_notes=False)  # they were said at the start
