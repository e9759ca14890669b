"""The choices of a population inversion. None has to be made."""

from pydantic import Field, PositiveInt

from ensemble_inv.core.settings import Settings


class PopulationSettings(Settings):
    islands: int = Field(10, ge=1, le=10_000)
    """Independent populations for each training image. Their agreement tests the result."""
    members_per_island: int = Field(10, ge=4, le=100_000)
    """The size of each population. The result has the members of all the islands."""
    moves: int | None = Field(None, ge=1, le=100_000)
    """The most moves that a member tries at one temperature. Each costs a flow run. By default 10,
    one for every two readings and two for each unknown number, up to 36."""
    prior_members: PositiveInt = 100
    """The size of the prior ensemble that the result is compared with."""
