"""The [method] table of each method."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ensemble_inv.core.settings import Settings
from ensemble_inv.job.tables.earlier_run import RunSource
from ensemble_inv.job.tables.function import FunctionSource
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.methods.bmw.settings import BmwSettings
from ensemble_inv.methods.enpat.settings import EnpatSettings
from ensemble_inv.methods.population.settings import PopulationSettings
from ensemble_inv.methods.verdict.comparing import ENOUGH


class UntilTable(Settings):
    """Add islands or chains until the result is [good enough](verdict.md)."""

    minutes: float = Field(gt=0, allow_inf_nan=False)
    """The time for the whole run, over all its sittings. Work that would not fit is not begun."""
    worth: int = Field(ENOUGH, ge=ENOUGH, le=1000)
    """How many independent members the result must be worth."""
    most: int = Field(1000, ge=1, le=10_000)
    """The most islands or chains."""


class MethodTable(Settings):
    """A method's settings, with the files that it reads."""

    name: str

    extendable: ClassVar[frozenset[str]] = frozenset()
    """Keys that `extend` may raise: what is stored is then the start of the longer run."""
    takes_new_readings: ClassVar[bool] = False
    """Whether `extend` may replace the observation tables. Stage versions say what is kept."""
    parts_key: ClassVar[str] = ""
    """The key that counts its independent parts, which `until` raises."""


class PriorTable(MethodTable):
    """Realizations that honour the geology alone. With [flow], each is also solved.

    MODFLOW and a function are run only if there are readings, or heads to store.
    """

    name: Literal["prior"]
    members: int = Field(100, ge=1, le=10_000_000)
    """How many realizations."""

    extendable: ClassVar[frozenset[str]] = frozenset({"members"})


class ForwardTable(MethodTable):
    """Solve the flow for one field, or for every member of an earlier run: a forecast."""

    name: Literal["forward"]
    facies: GridSource | None = None
    """One field: facies codes, or continuous values as flow.field says."""
    run: RunSource | None = None
    """Or an earlier run on the same grid. Each member keeps its own unknown numbers."""
    members: int | None = Field(None, ge=1, le=10_000_000)
    """With `facies`, how many draws of the unknown numbers to solve. By default 100."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.facies is None) == (self.run is None):
            raise ValueError("give either facies (one field) or run (an earlier run's folder)")
        if self.run is not None and self.members is not None:
            raise ValueError("with run, every member of that run is used. Remove members")
        return self


class BmwTable(BmwSettings, MethodTable):
    """Redraw one window at a time, and keep the change if the fit allows."""

    name: Literal["bmw"]
    start: GridSource | None = None
    """A field that every chain starts from. By default each draws its own."""
    proxy_function: FunctionSource | None = None
    """Your own proxy, as "file.py:name". Given a field, it returns False to reject it."""
    until: UntilTable | None = None

    extendable: ClassVar[frozenset[str]] = frozenset({"iterations", "chains", "stop", "until"})
    parts_key: ClassVar[str] = "chains"


class PopulationTable(PopulationSettings, MethodTable):
    """Bring populations of aquifers from the prior to the posterior, in steps that adapt."""

    name: Literal["population"]
    until: UntilTable | None = None

    extendable: ClassVar[frozenset[str]] = frozenset({"islands", "until"})
    parts_key: ClassVar[str] = "islands"


class EnpatTable(EnpatSettings, MethodTable):
    """Update the ensemble with its own patterns, at each time that has readings."""

    name: Literal["enpat"]

    extendable: ClassVar[frozenset[str]] = frozenset({"assimilate_until"})
    takes_new_readings: ClassVar[bool] = True


class ComparisonTable(MethodTable):
    head_map: GridSource | None = None
    """The measured head in each cell. By default it is interpolated from [[observations]]."""
    initial_transmissivity: PositiveFloat | None = None
    """The uniform first guess. By default the geometric mean of the bounds."""
    bounds: Annotated[list[PositiveFloat], Field(min_length=2, max_length=2)] | None = None
    """[least, most] transmissivity. By default those of the facies."""
    damping: float = Field(1.0, gt=0, le=1)
    """The power of the ratio of gradients. Below 1, steps are shorter."""
    weak_gradient: float = Field(0.02, ge=0, le=10)
    """Where gradients are under this share of the map's median, the update fades out."""
    margin: int | None = Field(None, ge=0)
    """The frame, in cells, left out of the 'inner' figures. By default a quarter of the grid."""


class CmmTable(ComparisonTable):
    """One transmissivity field from a head map, by the comparison model method."""

    name: Literal["cmm"]
    iterations: int = Field(6, ge=1, le=10_000)
    """The most updates."""
    tolerance: float | None = Field(None, ge=0, lt=1)
    """Stop once an update lowers the head RMSE by less than this share."""

    extendable: ClassVar[frozenset[str]] = frozenset({"iterations"})


class HybridTable(ComparisonTable):
    """Members drawn by direct sampling, guided by the comparison model's estimate."""

    name: Literal["hybrid"]
    members: int = Field(20, ge=1, le=1_000_000)
    """How many realizations."""
    iterations: int = Field(1, ge=1, le=100)
    """Rounds of comparison and simulation for each."""
    secondary_threshold: float = Field(0.001, ge=0, le=1)
    """Direct sampling's threshold for the estimate. The lower, the more the heads count."""
    guided_share: float = Field(0.1, gt=0, le=1)
    """The share of cells, drawn first, that the estimate guides. 1 is the paper's, and frays."""
    boundary_threshold: float | None = Field(None, ge=0, le=1)
    """If set, distance to the boundaries is a further variable, with this threshold."""

    extendable: ClassVar[frozenset[str]] = frozenset({"members"})


AnyMethod = Annotated[
    PriorTable | ForwardTable | PopulationTable | BmwTable | EnpatTable | CmmTable | HybridTable,
    Field(discriminator="name"),
]
