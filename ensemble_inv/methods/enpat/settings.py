"""The choices of an EnPAT inversion."""

from typing import Literal

from pydantic import Field, PositiveFloat

from ensemble_inv.core.settings import Settings


class PatternSettings(Settings):
    """The known values around a cell that candidates are compared on."""

    neighbours: int = Field(10, ge=1, le=200)
    """The largest number of known values around a cell that make its pattern."""
    radius: float = Field(25, ge=1)
    """How far from a cell the known values of its pattern are looked for. Unit: cells."""
    threshold: float = Field(0.0, ge=0, le=1)
    """How much another member's pattern may differ from a cell's own and still match, from 0 for
    equal to 1. All that match are equally good; if none does, the most alike is taken."""


class EnpatSettings(Settings):
    rule: Literal["checked", "paper"] = "checked"
    """How members are updated. "checked" matches heads within a tolerance, and checks each change
    by a flow run. "paper" copies the best patterns, in fewer flow runs, and is too sure."""
    members: int = Field(500, ge=2, le=100_000)
    """The size of the ensemble. It is its own training image, so it needs hundreds."""
    pilot_points: int | None = Field(None, ge=0)
    """How many cells of the grid take the value of a member whose heads match. By default a fifth
    of them."""
    tries: int = Field(2, ge=1, le=1000)
    """How many changes each member tries in a round, at a flow run each. Not with the paper's
    rule."""
    assimilate_until: PositiveFloat | None = None
    """The model's time up to which readings update the ensemble. Later ones only check the
    forecast. Unit: time."""
    assimilate_every: int = Field(1, ge=1)
    """The ensemble is updated at every nth reading time, with this n. It thins a logger's times."""
    facies_pattern: PatternSettings = Field(default_factory=PatternSettings)
    """For the paper's rule, how patterns of facies are compared. Its keys are below."""
    head_pattern: PatternSettings = Field(default_factory=PatternSettings)
    """How patterns of heads are compared. With "checked", it picks the wells that choose a patch's
    donor, and `threshold` is the least tolerance."""
    head_weight: PositiveFloat = 5.0
    """For the paper's rule: the factor on the distance of heads, beside that of facies."""
    repair: bool = True
    """For the paper's rule, with one image: absorb specks that the image never has."""
