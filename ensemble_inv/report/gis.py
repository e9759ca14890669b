"""Maps as GeoTIFF, and what an export for a GIS is asked for."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from ensemble_inv.core.errors import InputError, import_extra
from ensemble_inv.io.crs import projected_crs
from ensemble_inv.methods.forecasts.questions import PRIOR, RESULT
from ensemble_inv.report import quantities
from ensemble_inv.report.answers import answers_of
from ensemble_inv.report.drawing import extent
from ensemble_inv.report.quantities import Quantity
from ensemble_inv.report.view import RunView, plan_of

if TYPE_CHECKING:
    from pyproj import CRS

MISSING = -9999
MOST_PIXELS = 4096
"""The limit along an axis whose cells differ in size."""
PIXELS_A_CELL = 4
"""Where cells differ in size, how many pixels span the smallest."""


class Request(NamedTuple):
    """What an export for a GIS is asked for."""

    view: RunView
    group: str
    members: xr.Dataset
    is_by_member: bool
    """Whether members were named, whose own maps are then wanted, and not the ensemble's."""
    crs: "CRS | None"

    @property
    def ensemble(self) -> str | None:
        """What the forecasts call the group. None if they were not made for it."""
        if self.is_by_member and "member" not in self.members.dims:  # the CMM's iterations
            return None
        return {"": RESULT, PRIOR: PRIOR}.get(self.group)


def crs_of(view: RunView, given: str | int | None) -> "CRS | None":
    given = view.setup.attrs.get("crs") if given is None else given
    return None if given is None else projected_crs(given, view.setup.attrs.get("length_unit"))


def write_geotiffs(request: Request, path: Path) -> None:
    """A file for each map, and for each member's if members were asked for."""
    view, members = request.view, request.members
    path.mkdir()
    answers = answers_of(view)
    if request.group or request.is_by_member:
        own = quantities.of_members(view.setup, members)
        if (ensemble := request.ensemble) is not None:
            own += [times for one in answers for times in one.travel_times(ensemble)]
        maps = [
            one._replace(name=f"{one.name}_{number:04d}", stored=one.stored.sel(member=number))
            for one in own
            for number in members["member"].values
        ]
    else:
        view.require_finished()
        maps = quantities.of_ensemble(view) + [own for one in answers for own in one.maps()]
        if view.setup.sizes["z"] > 1:
            maps += [own for one in answers for own in one.maps(in_plan=True)]
    if not maps:
        raise InputError(f"{view.folder.url} has no such maps. Leave out the members and group.")
    for quantity in maps:
        _write_geotiff(request, quantity, path / f"{quantity.name}.tif")


def _write_geotiff(request: Request, quantity: Quantity, path: Path) -> None:
    """A band for each time, and within it for each layer from the top."""
    rasterio = import_extra("rasterio", "gis", "Writing GeoTIFF")
    setup, sizes = request.view.setup, quantity.stored.sizes
    columns, west, width = _pixels(setup, "x")
    rows, south, height = _pixels(setup, "y")
    angle = np.radians(setup.attrs["rotation"])
    cos, sin = np.cos(angle), np.sin(angle)
    x, y = plan_of(setup).to_world(west, south + height * len(rows))  # the first row is the top
    transform = rasterio.Affine(width * cos, height * sin, x, width * sin, -height * cos, y)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=len(columns),
        height=len(rows),
        count=sizes.get("time", 1) * sizes["z"],
        dtype="float32",
        nodata=MISSING,
        crs=request.crs and request.crs.to_wkt(),
        transform=transform,
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    ) as file:
        tags = {f"class_{code}": name for code, name in (quantity.classes or {}).items()}
        file.update_tags(title=quantity.title, verdict=request.view.judgement, **tags)
        # A plan of several layers has a value wherever any of them is active.
        active = setup["active"].any("z") if sizes["z"] == 1 else setup["active"]
        is_active = active.values > 0
        bands = itertools.count(1)
        for step, time in enumerate(quantity.times() or [""]):
            values = quantity.read(time=step).astype("f4")
            values = np.where(is_active & np.isfinite(values), values, MISSING)
            for layer, plan in enumerate(values[::-1], 1):
                band = next(bands)
                file.write(plan[np.ix_(rows[::-1], columns)], band)
                place = f"layer {layer} from the top" if len(values) > 1 else ""
                file.set_band_description(
                    band, ", ".join(filter(None, [quantity.title, time, place]))
                )


def _pixels(setup: xr.Dataset, axis: str) -> tuple[np.ndarray, float, float]:
    """Along an axis: the cell under each pixel's centre, where the pixels start, and their size."""
    edges = setup[f"{axis}_edges"].values
    sizes, (start, end) = np.diff(edges), edges[[0, -1]]
    if np.allclose(sizes, sizes[0], rtol=1e-6, atol=0):
        return np.arange(len(sizes)), start, (end - start) / len(sizes)
    if end - start > MOST_PIXELS * sizes.min():  # the far cells would crowd out the fine ones
        start, end = extent(setup, axis)
    count = min(MOST_PIXELS, round(PIXELS_A_CELL * (end - start) / sizes.min()))
    size = (end - start) / count
    return np.searchsorted(edges, start + size * (np.arange(count) + 0.5)) - 1, start, size
