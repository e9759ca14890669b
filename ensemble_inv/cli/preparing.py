"""The commands that come before a run: example and check."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ensemble_inv.cli.options import Assignments, JobFile, command_line, exit_codes
from ensemble_inv.core.errors import InputError, RunError, suggest

DATA_SCRIPT = "make_data.py"


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list them.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="A new folder.")] = None,
) -> None:
    """Write a ready-to-run job with its data."""
    with exit_codes():
        examples = _examples()
        if name is None:
            for known, source in examples.items():
                headline = (source / "job.toml").read_text("utf-8").partition("\n")[0]
                print(f"{known:<16} {headline.removeprefix('# ')}")
            return
        if name not in examples:
            raise InputError(f"There is no example '{name}'. {suggest(name, examples)}")
        folder = folder or Path(name)
        if folder.exists() and (folder.is_file() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists. Choose a new folder for the example.")
        _write_example(examples[name], folder)
        print(f"Wrote the example to {folder}. Run it with:")
        print(" ", command_line("run", folder / "job.toml", "--out", folder / "run"))


def check(
    job: JobFile,
    assignments: Assignments = None,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to draw the set-up. Default: a temporary file."),
    ] = None,
) -> None:
    """Read and check all inputs, draw the set-up, and compute nothing."""
    with exit_codes():
        from ensemble_inv.cli.overview import print_overview
        from ensemble_inv.job.checking import check_job, sweep_jobs
        from ensemble_inv.job.keys import parse_assignments
        from ensemble_inv.job.model import Job
        from ensemble_inv.job.setup import describe_setup

        if picture and (
            picture.suffix not in (".png", ".pdf", ".svg") or not picture.parent.is_dir()
        ):
            raise InputError(
                f"--picture {picture}: name a .png, .pdf or .svg in an existing folder."
            )
        given = Job.read(job, parse_assignments(assignments or []))
        jobs = [part for _, part in sweep_jobs(given)] if given.sweep else [given]
        problem = check_job(jobs[0])
        for other in jobs[1:]:
            check_job(other)
        print_overview(problem, given.sweep)

        from ensemble_inv.report import plot_setup

        picture = picture or Path(tempfile.mkdtemp(prefix="ensemble-inv-")) / "setup.png"
        plot_setup(describe_setup(problem)).savefig(picture, dpi=120)
        print(f"\nThe set-up is drawn in {picture}\n{job} is ready to run.")


def _examples() -> dict[str, Path]:
    """An install has them inside the package; a checkout, beside it."""
    package = Path(__file__).parents[1]
    home = package if (package / "workflows").is_dir() else package.parent
    return {job.parent.name: job.parent for job in sorted(home.glob("workflows/*/job.toml"))}


def _write_example(source: Path, folder: Path) -> None:
    """Make the data aside, so that a failure leaves no half-made example in the way."""
    with tempfile.TemporaryDirectory() as draft:
        for file in filter(Path.is_file, source.iterdir()):
            shutil.copyfile(file, Path(draft) / file.name)
        if (source / DATA_SCRIPT).exists():
            print("Making the example's data. The first time, this compiles kernels.", flush=True)
            made = subprocess.run(
                [sys.executable, "-B", DATA_SCRIPT], cwd=draft, stderr=subprocess.PIPE, text=True
            )
            if made.returncode:
                cause = made.stderr.strip().rpartition("\n")[2]
                raise RunError(f"The example's {DATA_SCRIPT} failed: {cause}")
        folder.mkdir(parents=True, exist_ok=True)
        for entry in Path(draft).iterdir():
            shutil.move(entry, folder)
