"""The outlines of capture zones as GeoJSON. They follow the cells' edges, with no smoothing."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble_inv.core.errors import InputError, import_extra
from ensemble_inv.grid import Grid
from ensemble_inv.io.crs import to_degrees
from ensemble_inv.io.units import factor
from ensemble_inv.report.answers import ZONE_CHANCES, Answer, Case, answers_of
from ensemble_inv.report.gis import Request
from ensemble_inv.report.view import plan_of

if TYPE_CHECKING:
    from pyproj import CRS

_NO_SYSTEM = 'LOCAL_CS["The job\'s own coordinates",UNIT["{}",{}]]'
"""Named where the job has no system, since a file that names none is read as degrees."""


def write_outlines(request: Request, path: Path, in_degrees: bool = False) -> None:
    view, crs = request.view, request.crs
    view.require_finished()
    zones = [answer for answer in answers_of(view) if answer.is_zone]
    if not zones:
        raise InputError(
            f"{view.folder.url} has no zone to outline. Add a [[forecast]] of kind 'capture_zone'."
        )
    ensemble = request.ensemble
    if ensemble is None or not any(answer.cases(ensemble) for answer in zones):
        raise InputError("No zones were forecast for these members. Leave out members and group.")
    if in_degrees and crs is None:
        raise InputError(
            "crs: longitude and latitude need the job's coordinate system. Give it, as in "
            "--crs EPSG:25832, or export the format 'geojson'."
        )
    plan, features = plan_of(view.setup), []
    areas = plan.dy[:, None] * plan.dx
    for answer in zones:
        for case in answer.cases(ensemble):
            for own, is_inside in _zones(request, answer, case):
                properties = {
                    "forecast": answer.name,
                    "well": answer.stored.attrs["subject"].removeprefix("well "),
                    **case._asdict(),
                    **own,
                    "time_unit": answer.stored.attrs["time_unit"],
                    "area": None if is_inside is None else float(areas[is_inside].sum()),
                    "verdict": view.judgement,
                }
                outline = _outline(plan, is_inside, crs if in_degrees else None)
                features.append({"type": "Feature", "properties": properties, "geometry": outline})
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if not in_degrees:
        name = _name_of(crs, view.setup.attrs.get("length_unit", "meter"))
        collection["crs"] = {"type": "name", "properties": {"name": name}}
    text = json.dumps(collection | {"features": features}, allow_nan=False)
    path.write_text(text, encoding="utf-8")


def _zones(
    request: Request, answer: Answer, case: Case
) -> Iterator[tuple[dict[str, Any], np.ndarray | None]]:
    """Each zone's own attributes, and its cells in plan (None for a member whose flow failed).

    The largest come first, to lie beneath.
    """
    order = np.argsort(answer.times)[::-1]
    if request.is_by_member:
        stored = answer.by_member(case)
        for number in request.members["member"].values.tolist():
            quickest = np.fmin.reduce(stored.sel(member=number).values, axis=0)
            for time in (answer.times[at] for at in order):
                is_inside = None if np.isnan(quickest).all() else quickest.astype(float) <= time
                yield {"time": time, "member": number}, is_inside
        return
    members = int(answer.of(case)["members"])
    for at in order:
        chances = answer.of(case)["plan_probability"][at].values
        for least in ZONE_CHANCES:
            own = {"time": answer.times[at], "probability": least, "members": members}
            yield own, chances >= least


def _outline(
    plan: Grid, is_inside: np.ndarray | None, degrees_from: "CRS | None"
) -> dict[str, Any] | None:
    """A MultiPolygon, or None for no ground at all. Given a system, it is converted to degrees."""
    shapely = import_extra("shapely", "gis", "Writing GeoJSON")
    shapes = import_extra("rasterio.features", "gis", "Writing GeoJSON").shapes
    if is_inside is None or not is_inside.any():
        return None
    parts = [shapely.geometry.shape(one) for one, _ in shapes(is_inside.view("u1"), is_inside)]
    if degrees_from is not None:  # a straight side bends in degrees
        parts = list(shapely.segmentize(parts, 1))
    outline = shapely.MultiPolygon(parts)  # counted in columns and rows

    def on_map(corners: np.ndarray) -> np.ndarray:
        columns, rows = np.rint(corners).astype(int).T
        x, y = plan.to_world(plan.edges("x")[columns], plan.edges("y")[rows])
        places = np.column_stack((x, y) if degrees_from is None else to_degrees(degrees_from, x, y))
        if not np.isfinite(places).all():
            raise InputError("crs: the grid lies outside this system. Check it and grid.origin.")
        return places

    return dict(shapely.orient_polygons(shapely.transform(outline, on_map)).__geo_interface__)


def _name_of(crs: "CRS | None", length_unit: str) -> str:
    if crs is None:
        return _NO_SYSTEM.format(length_unit, factor(length_unit, "meter"))
    if code := crs.to_authority(min_confidence=100):
        return "urn:ogc:def:crs:{}::{}".format(*code)
    return str(crs.to_wkt())
