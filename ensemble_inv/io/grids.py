"""Read a grid of any known format."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import binary_grids
from ensemble_inv.io.raw import RawGrid
from ensemble_inv.io.text import require_file
from ensemble_inv.io.text_grids import read_text_grid
from ensemble_inv.io.vtk import read_vtk

USUAL_MISSING = (-999, -999.25, -9999, -99999, -999999, -9999999, -9966699)
HUGE = 1e20
_READERS = {
    (b"\x93NUMPY", b"PK\x03\x04"): binary_grids.read_numpy,
    (b"CDF\x01", b"CDF\x02", b"\x89HDF"): binary_grids.read_netcdf,
    (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"): binary_grids.read_tiff,
    (b"\x89PNG",): binary_grids.read_png,
    (b"# vtk",): read_vtk,
}


def read_grid(
    path: str | os.PathLike[str], variable: str | None = None, *, missing: float | None = None
) -> xr.DataArray:
    """One variable of a grid file as ``(z, y, x)``, with cell-centre coordinates.

    The format is told from the content. Whole numbers come as integers, unless a cell is
    missing, which is NaN. `missing` replaces the usual marks for that, such as -9999.
    """
    raw = _read_raw(Path(path), variable)
    values = as_grid(raw.values, missing=raw.missing if missing is None else missing, label=path)
    centres = {
        axis: start + step * (np.arange(count) + 0.5)
        for axis, start, step, count in zip(
            "xyz", raw.corner, raw.spacing, values.shape[::-1], strict=True
        )
    }
    return xr.DataArray(values, centres | (raw.centres or {}), ("z", "y", "x"), raw.name)


def _read_raw(path: Path, variable: str | None) -> RawGrid:
    require_file(path)
    with path.open("rb") as file:
        start = file.read(8)
    reader = next((read for marks, read in _READERS.items() if start.startswith(marks)), None)
    try:
        return (reader or read_text_grid)(path, variable)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(
            f"{path} cannot be read as a grid ({type(error).__name__}: {error}). Save it again."
        ) from error


def as_grid(
    array: ArrayLike, missing: float | None = None, label: object = "The array"
) -> np.ndarray:
    """``(z, y, x)`` values: integers if all are whole, else floats with NaN where missing."""
    values = np.asarray(array)
    if values.ndim not in (2, 3) or values.dtype.kind not in "biuf" or not values.size:
        raise InputError(
            f"{label} holds {values.dtype} of shape {values.shape}. "
            "Give numbers as (y, x) or (z, y, x)."
        )
    marks = np.array(USUAL_MISSING if missing is None else [missing])
    if values.dtype.kind == "f":  # a mark that was rounded to float32 with the values
        with np.errstate(over="ignore"):
            marks = marks.astype(values.dtype)
    values = values.reshape(-1, *values.shape[-2:]).astype(float)
    values[np.isin(values, marks) | (np.abs(values) >= HUGE)] = np.nan
    if np.isnan(values).all():
        raise InputError(f"{label} has no value: every cell is marked as missing.")
    is_whole = (values == np.round(values)).all() and np.abs(values).max() < 2**31
    return np.ascontiguousarray(values, dtype=np.int32 if is_whole else float)
