"""The [flow] table."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ensemble_inv.core.priors import NonNegative, Real, Share
from ensemble_inv.flow.modflow.multipliers import Multiplier
from ensemble_inv.flow.properties import Transform
from ensemble_inv.flow.settings import AquiferTest, ByPeriod, FlowSettings
from ensemble_inv.flow.transport.settings import Tracer
from ensemble_inv.io.columns import exact
from ensemble_inv.job.tables.beds import DrainTable, RiverTable
from ensemble_inv.job.tables.function import FunctionSource
from ensemble_inv.job.tables.modflow import ModelSource
from ensemble_inv.job.tables.sources import GridSource


class FlowTable(FlowSettings):
    """The forward model: a set-up of boundaries and wells, a MODFLOW 6 model, or a function."""

    river: list[RiverTable] = Field(default_factory=list)
    drain: list[DrainTable] = Field(default_factory=list)
    specific_yield: Share | GridSource | None = None  # type: ignore[assignment]
    """The depth of water that is released as the water table falls by 1: a number, a prior or a
    grid file. Transient periods with a water table need it."""
    recharge: ByPeriod | GridSource | None = None
    """The water that enters the top active cells: a number, a prior or a grid file, or a list with
    one for each period. Unit: length/time."""
    specific_storage: NonNegative | GridSource | None = None  # type: ignore[assignment]
    """The water that a unit volume of aquifer releases as its head falls by 1: a number, a prior or
    a grid file. Transient periods need it. Unit: 1/length."""
    initial_head: Real | GridSource | None = None  # type: ignore[assignment]
    """The head at time 0: a number, a prior or a grid file. A transient first period needs it.
    Unit: length."""
    porosity: Share | GridSource | None = None  # type: ignore[assignment]
    """The share of the aquifer's volume through which water moves: a number, a prior or a grid
    file. Travel times need it, unless each facies has its own."""
    tracer: Tracer | None = None
    test: list[AquiferTest] = Field(default_factory=list)
    solver: Literal["native", "modflow6"] | None = None
    """What solves the flow. By default "native", our own solver; with `model`, only [if it can run
    it](modflow.md#which-solver-runs-it)."""
    model: ModelSource | None = None
    """The folder of an existing MODFLOW 6 simulation. It replaces [grid] and the set-up here."""
    multiplier: list[Multiplier] = Field(default_factory=list)
    """Factors on the rates, conductances or arrays of the packages of flow.model."""
    dry_wells: Literal["fail", "allow"] | None = None
    """Whether a flow run counts as failed if a pumping well of flow.model falls dry in it. By
    default it does in an inversion, unless any such well is dry with the model's own
    conductivity."""
    function: FunctionSource | None = None
    """Your own forward model, as "file.py:name". It replaces the set-up here."""
    parameters: dict[Annotated[str, Field(pattern=r"^[\w-]+$")], Real] = Field(default_factory=dict)
    """Your function's own numbers or priors, by name. It finds them in `properties.parameters`."""
    program: str | None = None
    """The path of the MODFLOW 6 program. By default $ENSEMBLE_INV_MF6, or mf6 on PATH."""
    timeout: PositiveFloat | None = None
    """The time after which a run of MODFLOW or of a function counts as failed. Unit: seconds."""
    field: Transform = "conductivity"
    """What the values of a continuous training image stand for."""

    @field_validator("program")
    @classmethod
    def _beside_the_job(cls, given: str | None, info: ValidationInfo) -> str | None:
        if given is None or Path(given).name == given:
            return given
        folder = (info.context or {}).get("folder", Path())
        return str((folder / Path(given).expanduser()).absolute())

    @field_validator("test")
    @classmethod
    def _named_once(cls, tests: list[AquiferTest]) -> list[AquiferTest]:
        names = [exact(test.name) for test in tests]
        for test, name in zip(tests, names, strict=True):
            if names.count(name) > 1:
                raise ValueError(f"two tests are named '{test.name}'. Rename one")
        return tests

    @model_validator(mode="after")
    def _one_kind_of_model(self) -> Self:
        given = {
            name for name in self.model_fields_set if getattr(self, name) not in (None, [], {})
        }
        own = given & {"test", "tracer", *FlowSettings.model_fields}
        if self.parameters and self.function is None:
            raise ValueError("parameters are passed to a function. Add function, or remove them")
        if self.multiplier and self.model is None:
            raise ValueError(
                "a multiplier scales a package of a MODFLOW 6 model. Add model, or remove "
                "[[flow.multiplier]] and give the number itself a prior"
            )
        if self.dry_wells and self.model is None:
            raise ValueError("dry_wells is about the wells of a MODFLOW 6 model. Remove it")
        if self.function is not None:
            idle, reason = own | (given & {"model", "solver", "program"}), "with function"
        elif self.model is not None:
            idle, reason = own - {"porosity"}, "with model"
        elif self.solver != "modflow6":
            idle, reason = given & {"timeout"}, "with the native solver"
        else:
            idle = set()
        if idle:
            raise ValueError(
                f"{reason}, {' and '.join(sorted(idle))} would have no effect. Remove it"
            )
        return self
