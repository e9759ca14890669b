"""The job: everything that a run needs, as one checked object."""

from typing import Annotated

from pydantic import Field

from ensemble_inv.core.settings import Settings
from ensemble_inv.job.facies import FaciesTable
from ensemble_inv.job.flow import FlowTable
from ensemble_inv.job.geology import GeologyTable
from ensemble_inv.job.grid import GridTable
from ensemble_inv.job.methods.prior import PriorTable
from ensemble_inv.job.observations import ObservationTable
from ensemble_inv.job.sources import GridSource


class ReferenceTable(Settings):
    """The truth of a synthetic study. It scores the result and never shapes it."""

    facies: GridSource
    """The true field."""


class OutputTable(Settings):
    """What is stored beside the fields."""

    heads: bool = False
    """Store each member's head field at every time step."""


class EngineTable(Settings):
    """How work is cut into tasks. Nothing here changes a result."""

    batch: int | None = Field(None, ge=1)
    """Members or proposals in one task. By default, as many as take about a second."""


class Job(Settings):
    """A job file's tables as keyword arguments. Arrays and data frames may stand for files."""

    seed: int = Field(0, ge=0)
    """Every random draw follows from it."""
    grid: GridTable | None = None
    geology: GeologyTable | None = None
    facies: list[FaciesTable] = Field(default_factory=list)
    flow: FlowTable | None = None
    observations: list[ObservationTable] = Field(default_factory=list)
    method: Annotated[PriorTable, Field(discriminator="name")]
    reference: ReferenceTable | None = None
    output: OutputTable = Field(default_factory=OutputTable)
    engine: EngineTable = Field(default_factory=EngineTable)
