"""The [grid] table."""

from typing import Annotated, Any

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from ensemble_inv.core.settings import Settings
from ensemble_inv.job.tables.sources import GridSource


class GridTable(Settings):
    """The number, sizes and place of the cells.

    A flow.model brings its own grid. If that is DISV, this table gives the regular cells on which
    the geology is drawn.
    """

    nx: PositiveInt
    """The number of columns, from west to east."""
    ny: PositiveInt
    """The number of rows, from south to north."""
    nz: PositiveInt = 1
    """The number of layers, from the bottom up."""
    dx: PositiveFloat | list[PositiveFloat] = 1.0
    """The width of every column along x, or a list with one for each. Unit: length."""
    dy: PositiveFloat | list[PositiveFloat] = 1.0
    """The width of every row along y, or a list with one for each. Unit: length."""
    dz: PositiveFloat | list[PositiveFloat] = 1.0
    """The thickness of every layer, or a list with one for each from the bottom up. Unit:
    length."""
    origin: Annotated[list[float], Field(min_length=2, max_length=3)] = [0.0, 0.0, 0.0]  # noqa: RUF012
    """The map coordinates of the grid's south-west bottom corner, as [x, y] or [x, y, z]. Unit:
    length."""
    active: GridSource | None = None
    """A grid file with 1 in the aquifer's cells, and 0 in those that are left out."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_crs(cls, given: Any) -> Any:
        if isinstance(given, dict) and "crs" in given:
            raise ValueError("crs is a key of the whole job. Move it above the first [table]")
        return given
