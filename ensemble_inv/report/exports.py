"""Check what an export is asked for, and hand it to the writer of its format."""

import os
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from ensemble_inv.core.busy_files import when_free
from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.report import formats, gis
from ensemble_inv.report.models import write_models
from ensemble_inv.report.outlines import write_outlines
from ensemble_inv.report.stored import members_dimension, row_dimension
from ensemble_inv.report.view import Run, RunView
from ensemble_inv.store import disk


def export(
    run: Run,
    format: str,
    out: str | os.PathLike[str],
    *,
    members: Sequence[int] | None = None,
    group: str = "",
    crs: str | int | None = None,
) -> Path:
    """Write a run for another tool (docs/exports.md), in the job's units.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.
    format
        For a GIS, 'geotiff' (maps), and 'geojson' or 'geojson-wgs84' (outlines of capture zones).
        For MODFLOW 6, 'modflow-model' (whole simulations) or 'modflow' (arrays of K).
        Or 'netcdf', 'gslib', 'vtk', 'csv' (the fits) or 'parameters' (the unknown numbers).
    out
        A new file; for 'geotiff' and the two for MODFLOW, a new folder.
    members
        Some members, by number. By default all; for a GIS, the ensemble's probabilities.
    group
        Another group than the result, such as 'prior'.
    crs
        For a GIS: the map projection of x and y, such as "EPSG:25832". By default the job's.

    Returns
    -------
    pathlib.Path
        `out`, which appears only once it is whole.

    Raises
    ------
    InputError
        If `out` exists, or the run has nothing for this format, group or choice of members.
    """
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    if crs is not None and format not in _FOR_GIS:
        raise InputError(f"crs: the format '{format}' holds no coordinate system. Leave it out.")
    if members is not None and len(members) == 0:
        raise InputError("members is empty. Give at least one number, or leave it out for all.")
    view, target = RunView.of(run), Path(out)
    if view.folder.is_sweep:
        raise InputError(f"{view.folder.url} is a sweep. Export one of its runs, under runs/.")
    if target.exists() or not target.parent.is_dir():
        problem = "already exists" if target.exists() else "is in no existing folder"
        raise InputError(f"{target} {problem}. Choose another name.")
    dataset = _chosen(view.folder.dataset(group), group, members, needs_fields=format != "netcdf")
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if format in _FOR_GIS:
            request = gis.Request(view, group, dataset, members is not None, gis.crs_of(view, crs))
            _FOR_GIS[format](request, draft)
        elif format == "modflow-model":
            write_models(view, dataset, draft)
            formats.write_numbers(dataset, view.setup, draft)
        elif format == "modflow":
            formats.write_modflow_arrays(view, dataset, draft)
        else:
            _WRITERS[format](dataset, view.setup, draft)
        when_free(lambda: draft.rename(target))
    finally:
        disk.remove(draft)
    return target


def _chosen(
    dataset: xr.Dataset, group: str, members: Sequence[int] | None, needs_fields: bool
) -> xr.Dataset:
    if needs_fields and row_dimension(dataset) is None:
        raise InputError(
            f"The group '{group}' holds no aquifers. Leave the group out, or export 'netcdf'."
        )
    along = members_dimension(dataset)
    if (along is None and members is not None) or (along and not dataset.sizes[along]):
        raise InputError(f"The group '{group}' has no members. For an empty stack, export 'best'.")
    if members is None:
        return dataset
    if absent := sorted(set(members) - set(dataset[along].values.tolist())):
        raise InputError(
            f"There is no {along} {absent[0]}: the last is {dataset[along].values[-1]}."
        )
    return dataset.sel({along: list(dict.fromkeys(members))})


_WRITERS: dict[str, Callable[[xr.Dataset, xr.Dataset, Path], None]] = {
    "netcdf": formats.write_netcdf,
    "gslib": formats.write_gslib,
    "vtk": formats.write_vtk,
    "csv": formats.write_fits,
    "parameters": formats.write_parameters,
}
_FOR_GIS: dict[str, Callable[[gis.Request, Path], None]] = {
    "geotiff": gis.write_geotiffs,
    "geojson": write_outlines,
    "geojson-wgs84": partial(write_outlines, in_degrees=True),
}
FORMATS = [*_FOR_GIS, "modflow-model", *_WRITERS, "modflow"]
