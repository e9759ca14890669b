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
    """Add islands to `population`, or chains to `bmw`, until the result is [good
    enough](verdict.md)."""

    minutes: float = Field(gt=0, allow_inf_nan=False)
    """The time allowed for the whole run, with every resumption. Work that would not fit is not
    begun. Unit: minutes."""
    worth: int = Field(ENOUGH, ge=ENOUGH, le=1000)
    """How many independent members the result must be worth."""
    most: int = Field(1000, ge=1, le=10_000)
    """The largest number of islands or chains that the run may grow to."""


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
    """The number of members to draw."""

    extendable: ClassVar[frozenset[str]] = frozenset({"members"})


class ForwardTable(MethodTable):
    """Solve the flow for one field, or for every member of an earlier run: a forecast."""

    name: Literal["forward"]
    facies: GridSource | None = None
    """A grid file with the one field to solve: facies codes, or continuous values as flow.field
    says."""
    run: RunSource | None = None
    """In place of `facies`, the folder of an earlier run on the same grid. Each of its members
    keeps its own unknown numbers."""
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
    """A grid file with a field that every chain starts from. By default each draws its own."""
    proxy_function: FunctionSource | None = None
    """Your own test of a proposal before its flow run, as "file.py:name". Given a field, it returns
    False to reject it."""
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
    """A grid file with the measured head in each cell. By default it is interpolated from
    [[observations]]. Unit: length."""
    initial_transmissivity: PositiveFloat | None = None
    """The uniform transmissivity that the updates start from. By default the geometric mean of
    `bounds`. Unit: length²/time."""
    bounds: Annotated[list[PositiveFloat], Field(min_length=2, max_length=2)] | None = None
    """The [least, most] transmissivity that a cell may take. By default the range of the facies'
    conductivities, times the layer's thickness. Unit: length²/time."""
    damping: float = Field(1.0, gt=0, le=1)
    """Each update multiplies transmissivity by (the model's gradient / the map's) ** damping. Below
    1, steps are shorter."""
    weak_gradient: float = Field(0.02, ge=0, le=10)
    """Where the head map's gradient is under this share of its median, the update of transmissivity
    fades out."""
    margin: int | None = Field(None, ge=0)
    """The width of the grid's rim that the summary's 'inner' figures leave out. By default a
    quarter of the grid. Unit: cells."""


class CmmTable(ComparisonTable):
    """One transmissivity field from a head map, by the comparison model method."""

    name: Literal["cmm"]
    iterations: int = Field(6, ge=1, le=10_000)
    """The largest number of updates."""
    tolerance: float | None = Field(None, ge=0, lt=1)
    """The updates end once one lowers the heads' root mean square error by less than this share."""

    extendable: ClassVar[frozenset[str]] = frozenset({"iterations"})


class HybridTable(ComparisonTable):
    """Members drawn by direct sampling, guided by the comparison model's estimate."""

    name: Literal["hybrid"]
    members: int = Field(20, ge=1, le=1_000_000)
    """The number of members to draw."""
    iterations: int = Field(1, ge=1, le=100)
    """How many times each member is compared with the head map and drawn again."""
    secondary_threshold: float = Field(0.001, ge=0, le=1)
    """The distance, from 0 to 1, under which direct sampling takes the transmissivity estimate to
    match. The lower, the more the heads count."""
    guided_share: float = Field(0.1, gt=0, le=1)
    """The share of the cells, those drawn first, that the transmissivity estimate guides. The
    paper's is 1, which frays channels."""
    boundary_threshold: float | None = Field(None, ge=0, le=1)
    """If given, direct sampling also matches each cell's distance to the grid's edge, within this
    threshold from 0 to 1."""

    extendable: ClassVar[frozenset[str]] = frozenset({"members"})


AnyMethod = Annotated[
    PriorTable | ForwardTable | PopulationTable | BmwTable | EnpatTable | CmmTable | HybridTable,
    Field(discriminator="name"),
]
