"""The choices of a population inversion. None has to be made."""

from pydantic import Field, PositiveInt

from ensemble_inv.core.settings import Settings


class PopulationSettings(Settings):
    islands: int | None = Field(None, ge=1, le=10_000)
    """The number of independent populations for each training image. Their agreement tests the
    result. By default from 10 to 24: as many as hold about 100 members in all."""
    members_per_island: int | None = Field(None, ge=4, le=100_000)
    """The number of members in each island, or independent population. The result has those of all
    islands. By default a fifth of the number of fitted readings, or twice that of unknown numbers
    if that is more, kept from 4 to 10. Without a training image the default is 10."""
    moves: int | None = Field(None, ge=1, le=100_000)
    """The most changes that a member tries at each temperature, or step from the prior toward the
    posterior. By default 10 + (fitted readings) / 2 + 2 * (unknown numbers), up to 36. The default
    is tripled with a training image on a grid of ten cells or more along each of three axes."""
    screen: bool = True
    """Try moves on a cheap approximation first, where the flow model has one. The posterior is the
    same either way."""
    prior_members: PositiveInt = 100
    """The size of the prior ensemble that the result is compared with."""
