"""Give stored arrays their coordinates, and write what a method concludes."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv.core.protocols import HeadModel
from ensemble_inv.core.version import __version__
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.builders.likeness import build_likeness
from ensemble_inv.job.setup import (
    describe_setup,
    grid_coordinates,
    observation_coordinates,
    parameter_coordinates,
    time_coordinates,
)
from ensemble_inv.methods.forecasts.findings import describe_forecasts
from ensemble_inv.methods.stages import Conclusion, Table
from ensemble_inv.store.folder import FORMAT, REPORT, SUMMARY
from ensemble_inv.store.ledger import ENSEMBLE, TableRecord
from ensemble_inv.store.writer import Writer

SETUP = "setup"
PACKAGES = ("numpy", "scipy", "numba", "dask", "xarray", "zarr", "pyamg", "flopy")


class Labels:
    """The coordinates of the job's axes, and the group 'setup'."""

    def __init__(self, problem: Problem, writer: Writer) -> None:
        self._problem, self._writer = problem, writer
        self._revision = writer.folder.manifest["revision"]

    def attach(self, record: TableRecord) -> None:
        """Label a table that users see, once it has columns.

        The first call also stores 'setup'. Done any sooner, that would keep the workers waiting.
        """
        if self._writer.ledger.labelled.get(SETUP) != self._revision:
            self._replace(SETUP, describe_setup(self._problem))
        labelled = self._writer.ledger.labelled.get(record.group) == self._revision
        if record.store != ENSEMBLE or not record.columns or labelled:
            return
        sizes = self._writer.dimensions(record)
        labels = self.of(sizes).assign_coords({record.row_dimension: np.arange(record.length)})
        if "observation" in sizes:
            labels["observed"] = ("observation", self._problem.observations.value)
        job = self._problem.job
        self._replace(record.group, labels.assign_attrs(method=job.method.name, seed=job.seed))

    def of(self, sizes: Mapping[Any, int]) -> xr.Dataset:
        """Coordinates for those of these axes that are the job's."""
        coordinates: dict[Hashable, Any] = {}
        if {"z", "y", "x"} <= sizes.keys():
            coordinates |= grid_coordinates(self._problem.grid)
        if "observation" in sizes and sizes["observation"] == len(self._problem.observations):
            coordinates |= observation_coordinates(self._problem.observations)
        if "parameter" in sizes:
            coordinates |= parameter_coordinates(self._problem.unknowns)
        if "time" in sizes:
            model = self._problem.forward_model
            if isinstance(model, HeadModel) and len(model.times) == sizes["time"]:
                coordinates |= time_coordinates(model)
        if self._problem.forecasting is not None:
            times = self._problem.forecasting.coordinates()
            coordinates |= {axis: values for axis, values in times.items() if axis in sizes}
        return xr.Dataset(coords=coordinates)

    def _replace(self, group: str, dataset: xr.Dataset) -> None:
        self._writer.remove_whole(group)
        self._writer.put_whole(group, dataset)
        self._writer.ledger.labelled[group] = self._revision
        self._writer.commit()


def publish(problem: Problem, writer: Writer, labels: Labels, conclusion: Conclusion) -> None:
    """Store the conclusion, and only then mark the run as finished."""
    ledger = writer.ledger
    _compare_with_image(problem, writer, conclusion)
    if problem.forecasting is not None:
        describe_forecasts(conclusion, problem.forecasting, writer.results, ensembles(writer)[""])
    tables = {record.group for record in ledger.tables.values() if record.store == ENSEMBLE}
    for group in ledger.whole.keys() - tables - {SETUP}:
        writer.remove_whole(group)
    for group, dataset in conclusion.groups.items():
        known = labels.of(dataset.sizes).coords
        added = {name: known[name].variable for name in known if name not in dataset.variables}
        if dataset.data_vars:
            writer.put_whole(group, dataset.assign_coords(added))
    writer.commit()
    writer.files.write_json(SUMMARY, _summary(problem, writer, conclusion))
    writer.files.remove(REPORT)  # one written midway would pass for the last
    writer.seal()
    ledger.finished = writer.folder.manifest["revision"]
    writer.commit()


def _compare_with_image(problem: Problem, writer: Writer, conclusion: Conclusion) -> None:
    """The same for every method: its result is the table at the root of ensemble.zarr."""
    likeness = build_likeness(problem.job.geology, problem)
    if likeness is None:
        return
    tables = ensembles(writer)
    if "prior" in tables:
        likeness.describe(conclusion, tables["prior"], tables[""])
    else:
        likeness.describe(conclusion, tables[""], None)


def ensembles(writer: Writer) -> dict[str, Table]:
    """The tables that users see, by their groups of ensemble.zarr. '' is the result."""
    return {
        record.group: writer.results[name]
        for name, record in writer.ledger.tables.items()
        if record.store == ENSEMBLE
    }


def _summary(problem: Problem, writer: Writer, conclusion: Conclusion) -> dict[str, Any]:
    failed, runs = len(writer.folder.failure_files()), sum(writer.ledger.forward_runs.values())
    warnings = list(conclusion.warnings)
    if failed:
        warnings.append(f"{failed} of {runs} forward runs failed. The reasons are in failures/.")
    verdict = list(conclusion.verdict)
    if warnings and conclusion.summary.get("trustworthy"):
        verdict[0] += " Read the warnings too: the checks do not cover them."
    return {
        "format": FORMAT,
        "method": problem.job.method.name,
        "seed": problem.job.seed,
        "verdict": verdict,
        "warnings": warnings,
        "notes": [note for note in dict.fromkeys(problem.notes) if note not in warnings],
        **conclusion.summary,
        "flow_runs": runs,
        "forward_runs": runs,  # its name in release 0.1
        "failures": failed,
        "seconds": round(writer.ledger.seconds, 1),
        "versions": _versions(),
    }


def _versions() -> dict[str, str]:
    versions = {"ensemble-inv": __version__, "python": platform.python_version()}
    for package in PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions
