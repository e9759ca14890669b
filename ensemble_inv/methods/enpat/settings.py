"""The choices of an EnPAT inversion."""

from typing import Literal

from pydantic import Field, PositiveFloat

from ensemble_inv.core.settings import Settings


class PatternSettings(Settings):
    """The known values around a cell that candidates are compared on."""

    neighbours: int = Field(10, ge=1, le=200)
    """The most values in a pattern."""
    radius: float = Field(25, ge=1)
    """How far they are looked for, in cells."""
    threshold: float = Field(0.0, ge=0, le=1)
    """Candidates within this distance are equally good. If none is, the nearest is taken."""


class EnpatSettings(Settings):
    rule: Literal["checked", "paper"] = "checked"
    """How members are updated. "checked" matches heads within a tolerance, and checks each change
    by a flow run. "paper" copies the best patterns, in fewer flow runs, and is too sure."""
    members: int = Field(500, ge=2, le=100_000)
    """The ensemble is its own training image, so it needs hundreds."""
    pilot_points: int | None = Field(None, ge=0)
    """Cells of the grid that take the value of a member whose heads match. By default a fifth."""
    tries: int = Field(2, ge=1, le=1000)
    """Changes that each member tries in a round, at a flow run each. Not with the paper's rule."""
    assimilate_until: PositiveFloat | None = None
    """Later readings only check the forecast."""
    assimilate_every: int = Field(1, ge=1)
    """Update at every this many reading times, to thin a logger's."""
    facies_pattern: PatternSettings = Field(default_factory=PatternSettings)
    """For the paper's rule."""
    head_pattern: PatternSettings = Field(default_factory=PatternSettings)
    """With "checked", the wells that choose a patch's donor; `threshold` is the least tolerance."""
    head_weight: PositiveFloat = 5.0
    """For the paper's rule: the factor on the distance of heads, beside that of facies."""
    repair: bool = True
    """For the paper's rule, with one image: absorb specks that the image never has."""
