"""The [[facies]] tables."""

from ensemble_inv.core.priors import Positive, Share
from ensemble_inv.core.settings import Settings
from ensemble_inv.flow.properties import Variogram
from ensemble_inv.job.tables.sources import TableSource


class FaciesTable(Settings):
    """One kind of rock or sediment of the training image. With no [geology], one fills the grid."""

    code: int
    """The whole number that stands for this facies in the training image."""
    name: str | None = None
    """What the report calls this facies, such as "sand". Boreholes may use it in place of the
    code."""
    conductivity: Positive | None = None
    """The horizontal hydraulic conductivity: a number or a prior. With a variogram, it is the
    geometric mean. Unit: length/time."""
    vertical_conductivity: Positive | None = None
    """The vertical hydraulic conductivity: a number or a prior. By default the horizontal one, or
    as flow.model's anisotropy has it. Unit: length/time."""
    porosity: Share | None = None
    """The share of this facies' volume through which water moves: a number or a prior. By default
    flow.porosity."""
    variogram: Variogram | None = None
    measurements: TableSource | None = None
    """A table of conductivities measured in this facies, which the variogram's field honours. Its
    columns are x, y, z and conductivity."""
