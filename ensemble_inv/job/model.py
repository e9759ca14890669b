"""The job: everything that a run needs, as one checked object."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PrivateAttr, ValidationError, field_validator

from ensemble_inv.core.settings import Settings
from ensemble_inv.job.tables.facies import FaciesTable
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.forecasts import ForecastTable, ScenarioTable
from ensemble_inv.job.tables.geology import GeologyTable
from ensemble_inv.job.tables.grid import GridTable
from ensemble_inv.job.tables.methods import AnyMethod
from ensemble_inv.job.tables.observations import ObservationTable
from ensemble_inv.job.tables.sources import GridSource, TableSource
from ensemble_inv.job.tables.synthetic import SyntheticSource
from ensemble_inv.job.tables.units import UnitsTable
from ensemble_inv.job.text.keys import Tables, as_tables, assign
from ensemble_inv.job.text.reading import Origin, explain, read_tables


class ReferenceTable(Settings):
    """The truth of a synthetic study. It scores the result and never shapes it."""

    facies: GridSource
    """A grid file with the true field."""


class OutputTable(Settings):
    """What is stored beside the fields."""

    heads: bool = False
    """Whether to store each member's head in every cell, at every time step."""


class EngineTable(Settings):
    """How work is cut into tasks. Nothing here changes a result."""

    batch: int | None = Field(None, ge=1)
    """How many members or proposals make one task for a worker. By default, as many as take about a
    second."""
    max_failure_share: float = Field(0.5, ge=0, le=1)
    """The share of one stage's flow runs, from 0 to 1, that may fail before the job stops."""


class Job(Settings):
    """A job file's tables as keyword arguments. Arrays and data frames may stand for files."""

    seed: int = Field(0, ge=0)
    """The start of all random draws. The same job with the same seed gives the same result."""
    wells: TableSource | None = None
    """A table with the places of wells that other tables only name. Its columns are name, x, y, and
    z or surface."""
    crs: str | int | None = None
    """The map projection of x and y, such as "EPSG:25832", for [exports](exports.md) and maps."""
    units: UnitsTable = Field(default_factory=UnitsTable)
    grid: GridTable | None = None
    geology: GeologyTable | None = None
    facies: list[FaciesTable] = Field(default_factory=list)
    flow: FlowTable | None = None
    observations: list[ObservationTable] = Field(default_factory=list)
    method: AnyMethod
    """What to compute, chosen by its `name`: see [choosing a method](choosing-a-method.md)."""
    forecast: list[ForecastTable] = Field(default_factory=list)
    scenario: list[ScenarioTable] = Field(default_factory=list)
    reference: ReferenceTable | None = None
    synthetic: SyntheticSource | None = None
    """Set only by a [trial](trial.md): a truth's data, in place of the values in the tables."""
    output: OutputTable = Field(default_factory=OutputTable)
    engine: EngineTable = Field(default_factory=EngineTable)
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """Settings to compare: dotted keys, each with a list of values, as in "geology.rotation" = [0,
    20]. Every combination becomes a run."""

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @field_validator("sweep", mode="before")
    @classmethod
    def _join_keys(cls, given: Any) -> Any:
        """Without quotes, TOML reads a dotted key as tables within tables."""
        if not isinstance(given, dict):
            return given
        joined: dict[str, Any] = {}
        for key, value in given.items():
            inner = cls._join_keys(value) if isinstance(value, dict) else {"": value}
            joined |= {f"{key}.{rest}".rstrip("."): values for rest, values in inner.items()}
        return joined

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> "Job":
        """Read and check a job file.

        Parameters
        ----------
        path
            The TOML file. The paths in it are relative to it.
        overrides
            New values by dotted key, such as ``{"method.chains": 8}``. None removes a key.

        Returns
        -------
        Job
            Its keys are checked. The files that it names exist, and are read when it runs.
        """
        return job_from_tables(*read_tables(Path(path)), overrides)

    def changed(self, overrides: Mapping[str, Any]) -> "Job":
        """A checked copy with some keys changed.

        Parameters
        ----------
        overrides
            New values by dotted key, such as ``{"method.chains": 8}``. None removes a key.

        Returns
        -------
        Job
            The copy. This job stays as it is.
        """
        return job_from_tables(as_tables(self), self._origin, overrides)


def job_from_tables(
    tables: Tables, origin: Origin, overrides: Mapping[str, Any] | None = None
) -> Job:
    """Check plain tables, after changing them in place."""
    for key, value in (overrides or {}).items():
        assign(tables, key, value)
    origin = replace(origin, changed=origin.changed | set(overrides or ()))
    try:
        job = Job.model_validate(tables, context={"folder": origin.folder})
    except ValidationError as error:
        raise explain(error, tables, origin) from None
    job._origin = origin
    return job


def origin_of(job: Job) -> Origin:
    return job._origin
