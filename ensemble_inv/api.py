"""Run, resume, extend, try and open a job from Python."""

import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client

from ensemble_inv.core.errors import InputError
from ensemble_inv.engine import sweep
from ensemble_inv.engine.cluster import Cluster
from ensemble_inv.engine.creating import create_run
from ensemble_inv.engine.notebook import listener_for_python
from ensemble_inv.engine.progress import Listener
from ensemble_inv.engine.session import Session
from ensemble_inv.job.model import Job
from ensemble_inv.job.snapshot import code_objects
from ensemble_inv.store.files import Location
from ensemble_inv.store.folder import RunFolder
from ensemble_inv.trials.running import Trial

IN_MEMORY_BYTES = 2**28


def run(
    job: Job | str | os.PathLike[str], out: Location, client: Client | None = None
) -> xr.Dataset:
    """Run a job to its end, and write its folder and report. In a notebook, bars show the progress.

    Parameters
    ----------
    job
        A `Job`, or the path of a job file.
    out
        A new folder, or ``s3://bucket/path``.
    client
        The Dask client that does the work. By default a local cluster, with one worker a core.

    Returns
    -------
    xarray.Dataset
        The ensemble, as `open_run` gives it.

    Raises
    ------
    InputError
        For bad input, before anything is computed or written.
    RunError
        If the run stops for another reason, such as too many failed flow runs or a lost cluster.
        What was finished is stored, and `resume` carries it on.

    Examples
    --------
    >>> result = ensemble_inv.run("job.toml", "run")
    >>> sand_probability = (result.facies == 1).mean("member")
    """
    job = job if isinstance(job, Job) else Job.read(job)
    carry_on(create_run(job, out), Cluster(client), listener_for_python(), job)
    return open_run(out)


def resume(
    out: Location,
    client: Client | None = None,
    *,
    job: Job | None = None,
    retry_failed: bool = False,
) -> xr.Dataset:
    """Finish an interrupted run. The result is that of an undisturbed one, to the bit.

    Parameters
    ----------
    out
        The run's folder, or ``s3://bucket/path``.
    client
        The Dask client that does the work. By default a local cluster, with one worker a core.
    job
        The run's job. It is needed only for functions and simulators that were passed in code.
        Nothing else is taken from it: the folder's own copy of the job holds.
    retry_failed
        Whether to compute again the members whose forward run failed.

    Returns
    -------
    xarray.Dataset
        The ensemble, as `open_run` gives it.

    Raises
    ------
    InputError
        If `out` holds no run, another process is running it, or its inputs have been changed.
    RunError
        If the run stops again.
    """
    carry_on(
        RunFolder.open(out), Cluster(client), listener_for_python(), job, retry_failed=retry_failed
    )
    return open_run(out)


def extend(
    out: Location,
    changes: Mapping[str, Any],
    client: Client | None = None,
    *,
    job: Job | None = None,
) -> xr.Dataset:
    """Carry a run further, keeping what it has computed.

    Parameters
    ----------
    out
        The run's folder, or ``s3://bucket/path``.
    changes
        New values by dotted key, such as ``{"method.iterations": 8000}``, or for EnPAT
        ``{"observations.0.file": "heads.csv"}``. With ``{"forecast": [...]}``, a finished run
        answers those forecasts. A relative path under a key that ends in ``.file`` starts from
        the working directory.
    client
        The Dask client that does the work. By default a local cluster, with one worker a core.
    job
        The run's job. It is needed only for functions and simulators that were passed in code.
        Nothing else is taken from it: only `changes` change the run.

    Returns
    -------
    xarray.Dataset
        The ensemble, as `open_run` gives it.

    Raises
    ------
    InputError
        For a change that is no extension, such as another grid. The run's job is left as it was.
    RunError
        If the extended run stops. `resume` carries it on.
    """
    carry_on(RunFolder.open(out), Cluster(client), listener_for_python(), job, changes)
    return open_run(out)


def trial(
    job: Job | str | os.PathLike[str],
    out: Location,
    client: Client | None = None,
    *,
    truths: int | None = None,
    truth_images: Sequence[Any] = (),
) -> xr.Dataset:
    """Run a job on synthetic truths, and score its ensembles against them (docs/trial.md).

    Parameters
    ----------
    job
        A `Job`, or the path of a job file. Its readings give places and errors; their values are
        not used.
    out
        A new folder, or that of the same trial, which is then carried on.
    client
        The Dask client that does the work. By default a local cluster, with one worker a core.
    truths
        How many truths, from 1 to 1000. Each costs one run of the job. By default 20, or fewer if
        only so many fit side by side in their image.
    truth_images
        Paths, or arrays as ``(y, x)`` or ``(z, y, x)``: true fields, or larger images to cut them
        from. They have the job's codes and the grid's cell size. By default the truths come from
        the job's training image or its prior.

    Returns
    -------
    xarray.Dataset
        The scores along the dimension `truth`, such as `brier` and `head_coverage`. Its `attrs`
        are the summary: the `verdict` in sentences, and the `figures` over all truths.

    Raises
    ------
    InputError
        For bad input, or a method that fits no ensemble to readings.
    """
    if not isinstance(truth_images, list | tuple):
        truth_images = [truth_images]
    planned = Trial(job if isinstance(job, Job) else Job.read(job), out, truths, truth_images)
    table, summary = planned.carry_on(Cluster(client), listener_for_python())
    return table.to_xarray().assign_attrs(summary)


def open_run(out: Location, group: str = "") -> xr.Dataset:
    """Read the results of a run, finished or under way.

    Parameters
    ----------
    out
        The run's folder, or ``s3://bucket/path``.
    group
        By default the ensemble. Or another group, such as 'prior', 'statistics' or 'history'.

    Returns
    -------
    xarray.Dataset
        The finished members, in the job's units: docs/run-folder.md lists the variables. A result
        over 256 MB is not loaded, but read in chunks by Dask. A sweep gives its table, along the
        dimension `run`.

    Raises
    ------
    InputError
        If `out` holds no run, or the run has no such group yet. A sweep has no groups: its runs do.
    """
    folder = RunFolder.open(out)
    if folder.is_sweep:
        if group:
            first = folder.manifest["sweep"][0]["folder"]
            raise InputError(
                f"{folder.url} is a sweep, and has no group '{group}'. Open one of its runs, such "
                f"as {folder.url}/{first}, or leave the group out for the sweep's table."
            )
        return sweep.results(folder).set_index("run").to_xarray()
    dataset = folder.dataset(group)
    if dataset.nbytes <= IN_MEMORY_BYTES:
        return dataset.load()
    for name, variable in dataset.data_vars.items():
        dataset[name] = variable.chunk(variable.encoding.get("preferred_chunks", "auto"))
    return dataset


def carry_on(
    folder: RunFolder,
    cluster: Cluster,
    listener: Listener,
    job: Job | None = None,
    changes: Mapping[str, Any] | None = None,
    retry_failed: bool = False,
) -> None:
    """Compute what a run folder lacks, after extending its job by `changes`; write its report."""
    objects = {} if job is None else code_objects(job)
    open_pool = functools.partial(cluster.pool, listener.say)
    session = Session(open_pool, listener, _write_report, objects, retry_failed)
    session.carry_on(
        folder, {key: _absolute_if_file(key, value) for key, value in (changes or {}).items()}
    )


def _absolute_if_file(key: str, value: Any) -> Any:
    """New files are the caller's, so they are not looked for in the run folder."""
    is_path = key.endswith(".file") and isinstance(value, str | os.PathLike)
    return Path(value).expanduser().absolute() if is_path else value


def _write_report(folder: RunFolder) -> None:
    from ensemble_inv.report import write_report

    write_report(folder)
