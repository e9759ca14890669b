"""The commands that look at a run: status, cancel, verify, report and export."""

import json
import time
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ensemble_inv.cli.options import Folder, command_line, exit_codes
from ensemble_inv.core.errors import InputError, RunError

if TYPE_CHECKING:
    from ensemble_inv.store import RunFolder

WATCH_SECONDS = 1.0
CANCEL_SECONDS = 60.0


def status(
    out: Folder,
    as_json: Annotated[bool, typer.Option("--json", help="One line of JSON.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Follow the run until it ends.")] = False,
) -> None:
    """Say how far a run is, or what it found."""
    with exit_codes() as ending:
        from ensemble_inv.cli.display import Display

        folder = _open(out)
        with Display() as display:
            while (now := folder.status())["state"] == "running" and watch:
                if as_json:
                    print(json.dumps(now), flush=True)
                elif "stage" in now:
                    display.show(_progress(now))
                if ending.output.error is not None:  # nobody is watching any more
                    return
                time.sleep(WATCH_SECONDS)
                folder = _open(out)
        if as_json:
            found = {"summary": folder.summary()} if now["state"] == "finished" else {}
            print(json.dumps(now | found))
        else:
            _print_status(folder, now, out)


def cancel(out: Folder) -> None:
    """Stop a run from another shell. It can be resumed."""
    with exit_codes():
        folder = _open(out)
        if not folder.cancel():
            print(f"{out} is not running: it is {folder.status()['state']}.")
            return
        deadline = time.monotonic() + CANCEL_SECONDS
        while (now := folder.status())["state"] == "running":
            if time.monotonic() > deadline:
                raise RunError(f"The driver was asked to stop, and has not yet: {now['driver']}.")
            time.sleep(0.2)
        _print_status(folder, now, out)


def verify(out: Folder) -> None:
    """Read everything stored, and list what is missing or damaged."""
    with exit_codes():
        from ensemble_inv.store import integrity

        folder, inputs, results = _open(out), [], []
        if folder.status()["state"] == "running":
            raise InputError(f"{out} is being written. Verify it once it has stopped.")
        for part in folder.parts():
            prefix = f"{part.files.root}/".removeprefix(f"{folder.files.root}/")
            inputs += [f"{prefix}{damage}" for damage in integrity.damaged_inputs(part)]
            results += [f"{prefix}{damage}" for damage in integrity.damaged_results(part)]
        if not inputs and not results:
            state = "finished" if folder.finished else "not finished"
            print(f"Everything stored in {out} is intact. The run is {state}.")
            return
        print("\n".join(inputs + results))
        advice = ["Put the original inputs back."] if inputs else []
        if results:
            advice.append(f"To compute it again: {command_line('resume', out)}")
        raise RunError(f"{out} is damaged. {' '.join(advice)}")


def report(out: Folder) -> None:
    """Write report.html, also for a run under way."""
    with exit_codes():
        from ensemble_inv.report import write_report

        write_report(_open(out))
        print(f"{out.rstrip('/')}/report.html")


def export(
    out: Folder,
    format: Annotated[
        str,
        typer.Option(
            help="geotiff, geojson, geojson-wgs84, modflow-model, modflow (arrays), netcdf, "
            "gslib, vtk, csv or parameters."
        ),
    ],
    target: Annotated[
        Path, typer.Option("--out", help="A new file; for geotiff and MODFLOW, a new folder.")
    ],
    members: Annotated[
        str | None, typer.Option(metavar="LIST", help="Such as 0,5,10-19. Default: all.")
    ] = None,
    group: Annotated[str, typer.Option(help="Another group than the result, such as prior.")] = "",
    crs: Annotated[
        str | None, typer.Option(help="For a GIS, such as EPSG:25832. Default: the job's crs.")
    ] = None,
) -> None:
    """Write maps, zones, members or fits for a GIS, MODFLOW and other tools."""
    with exit_codes():
        from ensemble_inv.report import export as export_run

        chosen = None if members is None else _numbers(members)
        print(export_run(_open(out), format, target, members=chosen, group=group, crs=crs))


def _numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        first, dash, last = (word.strip() for word in part.partition("-"))
        last = last if dash else first
        if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last) < 10**7):
            raise InputError(f"--members {text}: write numbers and ranges, as in 0,5,10-19.")
        numbers += range(int(first), int(last) + 1)
    return numbers


def _open(out: str) -> "RunFolder":
    from ensemble_inv.store import RunFolder

    return RunFolder.open(out)


def _progress(now: dict[str, Any]) -> Any:
    from ensemble_inv.engine.progress import Progress

    return Progress(**{part.name: now[part.name] for part in fields(Progress)})


def _print_status(folder: "RunFolder", now: dict[str, Any], out: str) -> None:
    from ensemble_inv.cli.display import print_findings
    from ensemble_inv.engine.progress import figures

    state = now["state"]
    if state == "finished":
        print(f"{out} is finished.\n")
        print_findings(folder, out)
        return
    if state == "failed":
        print(f"{out} has failed: {now.get('message')}")
    elif state != "running":
        print(f"{out} is {state}.")
    elif driver := now.get("driver"):
        print(f"{out} is running as process {driver['pid']} on {driver['host']}.")
    else:
        print(f"{out} is starting.")
    if state != "running":  # show neither a time left nor "waiting for workers"
        now = now | {"seconds_left": None, "workers": 1}
    if "stage" in now:
        print(f"{now['stage']}: {figures(_progress(now))}")
    if state != "running":
        print(f"Carry on with: {command_line('resume', out)}")
