"""The [geology] table."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Discriminator,
    Field,
    PositiveFloat,
    Strict,
    Tag,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from ensemble_inv.core.protocols import Simulator
from ensemble_inv.core.settings import Settings, walk
from ensemble_inv.io.values import is_number
from ensemble_inv.job.tables.sources import GridSource, TableSource
from ensemble_inv.mps.direct_sampling import DirectSamplingSettings
from ensemble_inv.mps.guidance import Distance
from ensemble_inv.mps.multigrid import MultigridSettings
from ensemble_inv.mps.objects.sizes import Sizes
from ensemble_inv.mps.zones import MOST_ZONES

ByAxis = Annotated[list[PositiveFloat], Field(min_length=2, max_length=3)]


class ImageSource(GridSource):
    """A training image from a file. Without `cell_size`, its cells are taken to be the grid's."""

    weight: PositiveFloat = 1.0
    """Among several images, the relative chance that a member follows this one."""
    cell_size: PositiveFloat | ByAxis | Literal["file", "grid"] | None = None
    """The size of the image's cells, from which it is resampled to the grid's: one number for every
    axis, [x, y] or [x, y, z]. "file" takes the size that the file states, and "grid" the grid's.
    Unit: length."""

    def read_with_cell_size(self) -> tuple[np.ndarray, dict[str, float]]:
        """As `read`, and the cells' size along each axis for which the file states one."""
        if not isinstance(self.file, Path):
            return self.read(), {}
        grid = self._read_file(self.file)
        return grid.values, grid.cell_size

    def _reads_alike(self, copy: Path) -> bool:
        """The size may come from a world file, which the run folder then needs too."""
        return self.cell_size != "file" and super()._reads_alike(copy)


class ImageSizes(Sizes):
    """A training image that is made for you, on the grid's cells, from the sizes of its bodies."""

    weight: PositiveFloat = 1.0
    """Among several images, the relative chance that a member follows this one."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_keys_of_a_file(cls, given: Any) -> Any:
        for key in ("file", "cell_size"):
            if isinstance(given, dict) and key in given:
                raise ValueError(
                    f"an image made from sizes takes no '{key}': it is made on the grid's cells. "
                    "Remove that key, or the sizes"
                )
        return given


def _image_kind(given: Any) -> str:
    if not isinstance(given, dict):
        return "from_sizes" if isinstance(given, Sizes) else "from_file"
    if "file" in given:
        is_made = bool(given.keys() & {"channels", "lenses", "layers"})
    else:  # a misspelt key counts for the kind that it resembles
        others = given.keys() - ImageSource.model_fields.keys()
        is_made = any(get_close_matches(str(key), Sizes.model_fields) for key in others)
    return "from_sizes" if is_made else "from_file"


AnyImage = Annotated[
    Annotated[ImageSource, Tag("from_file")] | Annotated[ImageSizes, Tag("from_sizes")],
    Discriminator(_image_kind),
]


def _number_or_map(given: Any) -> str:
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1:
        return "by_axis"
    is_path = isinstance(given, str) and not is_number(given)
    is_map = isinstance(given, Path | dict | GridSource) or getattr(given, "ndim", 0) > 1
    return "as_map" if is_path or is_map else "as_number"


def _one_value(given: Any) -> str:
    return "as_map" if _number_or_map(given) == "as_map" else "as_number"


_Map = Annotated[GridSource, Tag("as_map")]
_Factor = Annotated[PositiveFloat, Tag("as_number")]
_AxisFactor = Annotated[_Factor | _Map, Discriminator(_one_value)]
Rotation = Annotated[Annotated[float, Tag("as_number")] | _Map, Discriminator(_one_value)]
Scale = Annotated[
    _Factor
    | _Map
    | Annotated[list[_AxisFactor], Field(min_length=2, max_length=3), Tag("by_axis")],
    Discriminator(_number_or_map),
]
TrendAxes = Literal["none", "x", "y", "z", "xy", "xz", "yz", "xyz"]
Range = Annotated[list[float], Field(min_length=2, max_length=2)]


class ZoneTable(Settings):
    """A part of the site with its own geology: the cells that meet all of number, x, y and z.
    Where zones overlap, the later one holds."""

    name: str | None = None
    """What messages call this zone."""
    number: int | None = None
    """The value that marks this zone's cells in geology.zone_map."""
    x: Range | None = None
    """The zone's extent as [west, east], in map coordinates. A cell is inside if its centre is.
    Unit: length."""
    y: Range | None = None
    """The zone's extent as [south, north], in map coordinates. A cell is inside if its centre is.
    Unit: length."""
    z: Range | None = None
    """The zone's extent as [bottom, top], in elevations. A cell is inside if its centre is. Unit:
    length."""
    training_image: AnyImage | None = None
    """This zone's image: a file or sizes, with the keys of [geology.training_image]. By default,
    that image."""
    facies: int | None = Field(None, ge=0)
    """The one facies code that fills the zone, in place of an image, as for an aquitard or
    bedrock."""
    rotation: Rotation | None = None
    """How far this zone's image is turned anticlockwise: a number or a grid file. By default
    geology.rotation. Unit: degrees."""
    scale: Scale | None = None
    """The factors by which this zone's image is stretched: numbers or grid files. By default
    geology.scale."""
    trend: TrendAxes | None = None
    """The axes along which each part of this zone takes its patterns from the same part of its
    image. By default geology.trend."""

    @field_validator("x", "y", "z")
    @classmethod
    def _increasing(cls, limits: list[float] | None) -> list[float] | None:
        if limits is not None and limits[0] >= limits[1]:
            raise ValueError("give the lower limit first, and then a higher one")
        return limits

    @field_validator("training_image", mode="before")
    @classmethod
    def _one_image(cls, given: Any) -> Any:
        if isinstance(given, list) or (isinstance(given, dict) and "weight" in given):
            raise ValueError(
                "a zone has one image, with no weight. List several as geology.training_image"
            )
        return given

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.number is None and not (self.x or self.y or self.z):
            raise ValueError("say where it is: a number of zone_map, or a range of x, y or z")
        return self

    @model_validator(mode="after")
    def _one_facies_has_no_pattern(self) -> Self:
        for key in ("training_image", "rotation", "scale", "trend"):
            if self.facies is not None and getattr(self, key) is not None:
                raise ValueError(f"a zone of one facies takes no {key}. Remove one of the two")
        return self


class SoftTable(Settings):
    """Soft data: the probability of one facies. Facies with none share what is left of 1."""

    code: int
    """The code of the facies whose probability is given."""
    map: GridSource | None = None
    """A grid file with a probability from 0 to 1 in each cell, and missing values where nothing is
    known."""
    points: TableSource | None = None
    """In place of `map`, a table with the columns x, y, z and probability."""

    @model_validator(mode="after")
    def _map_or_points(self) -> Self:
        if (self.map is None) == (self.points is None):
            raise ValueError("give either map or points")
        return self


class ConnectedTable(Settings):
    """A group of points that lie in one body, for when the boreholes leave its facies open."""

    points: list[str] = Field(min_length=2)
    """The names of the boreholes, wells or readings that one body joins."""
    facies: int | None = None
    """The facies code of that body. By default, the most conductive that the boreholes allow."""


class SecondaryTable(Settings):
    """A variable known all over the grid, such as a seismic attribute."""

    training_image: GridSource | Annotated[list[GridSource], Strict()]
    """A grid file with this variable in each cell of the training image. With several images, a
    list in their order, with the zones' images last."""
    map: GridSource
    """A grid file with this variable in each cell of the grid, in the same unit as on the image."""
    distance: Distance = "manhattan"
    """How direct sampling compares this variable: by the share of values that differ, their mean
    difference, or its root mean square."""
    threshold: float = Field(0.05, ge=0, le=1)
    """The distance, from 0 to 1, under which direct sampling takes this variable to match. The
    lower, the more the map counts."""


def _simulator_kind(given: Any) -> str:
    if isinstance(given, dict):
        # A table with no name is direct sampling's if it has a key that only that takes.
        others = given.keys() - MultigridSettings.model_fields.keys()
        is_sampling = bool(others & DirectSamplingSettings.model_fields.keys())
        return str(given.get("name", "direct_sampling" if is_sampling else "multigrid"))
    return "object" if isinstance(given, Simulator) else str(getattr(given, "name", given))


AnySimulator = Annotated[
    Annotated[MultigridSettings, Tag("multigrid")]
    | Annotated[DirectSamplingSettings, Tag("direct_sampling")]
    | Annotated[Any, WithJsonSchema({"not": {}}), Tag("object")],
    Discriminator(_simulator_kind),
]


class GeologyTable(Settings):
    """What the aquifer looks like, and what is known of it before any head is used."""

    training_image: AnyImage | Annotated[list[AnyImage], Field(min_length=1), Strict()] | None = (
        None
    )
    """What the geology looks like: a grid file, or the sizes of channels, lenses and layers. A list
    gives several images to choose between."""
    simulator: AnySimulator | None = None
    """What draws fields from the image: a name, a table below, or in Python your own object. By
    default "multigrid"; "direct_sampling" for a continuous image, or for the hybrid."""
    hard_data: TableSource | None = None
    """A table of boreholes, whose facies every member honours. Its columns are name, x, y, z and
    facies; an interval has from and to, or top and bottom, in place of z."""
    secondary: list[SecondaryTable] = Field(default_factory=list)
    soft: list[SoftTable] = Field(default_factory=list)
    proportions: bool | dict[int, PositiveFloat] = True
    """The share of each facies code to aim at, as in { 0 = 0.7, 1 = 0.3 }. With true, each member
    aims at the shares of a random crop of the image; with false, at none."""
    connected: list[Annotated[list[str], Field(min_length=2)] | ConnectedTable] = Field(
        default_factory=list
    )
    """Groups of named points that are known to lie in one body, as in [["PW", "O1", "O2"]]."""
    rotation: Rotation = 0.0
    """How far the images are turned anticlockwise: a number, or a grid file with one for each cell.
    Unit: degrees."""
    scale: Scale = 1.0
    """The factor by which the images are stretched before they are turned: one for all axes, [x, y]
    or [x, y, z]. Each may be a grid file."""
    trend: TrendAxes | None = None
    """The axes along which each part of the grid takes its patterns from the same part of the
    image: with "z", its top from the image's top. By default z for layers that do not repeat, and
    else none."""
    zone_map: GridSource | None = None
    """A grid file with the `number` of a zone in each cell. A file of one layer holds for all
    layers."""
    zone: list[ZoneTable] = Field(default_factory=list, max_length=MOST_ZONES - 1)

    @field_validator("simulator", mode="before")
    @classmethod
    def _from_bare_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not isinstance(self.simulator, Simulator):
            is_zoned = self.zone and all(
                zone.training_image or zone.facies is not None for zone in self.zone
            )
            if self.training_image is None and not is_zoned:
                where = ", here or in every zone" if self.zone else ""
                raise ValueError(f"training_image is missing. Add it{where}")
        elif self.zone or self.trend or self._has_maps():
            raise ValueError(
                "your own simulator takes no zone, trend, or map of rotation or scale from here"
            )
        elif self.secondary or self.soft or self.proportions is not True:
            raise ValueError("your own simulator takes no secondary, soft or proportions from here")
        elif self.connected and self.training_image is None:
            raise ValueError("connected borrows its routes from a training_image. Add one")
        return self

    @model_validator(mode="after")
    def _numbers_have_a_map(self) -> Self:
        has_numbers = any(zone.number is not None for zone in self.zone)
        if has_numbers and self.zone_map is None:
            raise ValueError("a zone has a number, but zone_map is missing. Add it")
        if self.zone_map is not None and not has_numbers:
            raise ValueError("zone_map needs a [[geology.zone]] with one of its numbers. Add one")
        return self

    def _has_maps(self) -> bool:
        return any(isinstance(one, GridSource) for _, one in walk([self.rotation, self.scale]))
