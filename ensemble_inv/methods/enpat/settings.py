"""The choices of an EnPAT inversion."""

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
    members: int = Field(500, ge=2, le=100_000)
    """The ensemble is its own training image, so it needs hundreds."""
    pilot_points: int | None = Field(None, ge=0)
    """Cells of each member at which heads are matched too. By default a fifth."""
    assimilate_until: PositiveFloat | None = None
    """Later readings only check the forecast."""
    assimilate_every: int = Field(1, ge=1)
    """Update at every this many reading times, to thin a logger's."""
    facies_pattern: PatternSettings = Field(default_factory=PatternSettings)
    head_pattern: PatternSettings = Field(default_factory=PatternSettings)
    head_weight: PositiveFloat = 5.0
    """The factor on the distance of heads when it is added to that of facies."""
    repair: bool = True
    """Absorb specks that the training image never has. Not with several images."""
