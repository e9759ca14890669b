"""Read a grid of any known format."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.io.binary_grids import read_numpy, read_png
from ensemble_inv.io.netcdf import read_netcdf
from ensemble_inv.io.raw import Bands, RawGrid, Request, is_marked_missing, require_no_realization
from ensemble_inv.io.sidecars import Sidecars
from ensemble_inv.io.text import require_file
from ensemble_inv.io.text_grids import read_text_grid
from ensemble_inv.io.tiff import read_tiff
from ensemble_inv.io.vtk import read_vtk

_Reader = Callable[[Path, Request], RawGrid]
_READERS: dict[tuple[bytes, ...], _Reader] = {
    (b"\x93NUMPY", b"PK\x03\x04"): read_numpy,
    (b"CDF\x01", b"CDF\x02", b"\x89HDF"): read_netcdf,
    (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"): read_tiff,
    (b"\x89PNG",): read_png,
    (b"# vtk", b"\xef\xbb\xbf# vtk"): read_vtk,
}


def read_grid(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    missing: float | None = None,
    bands: Bands | None = None,
    realization: int | None = None,
) -> xr.DataArray:
    """One variable of a grid file as ``(z, y, x)``, with cell-centre coordinates.

    The format is told from the content. Whole numbers come as integers, unless a cell is
    missing, which is NaN. If something was guessed, or the file says something that is not
    used, the attribute "notes" lists it. A coordinate has the attribute "cell_size" if the file
    states one along it.

    Parameters
    ----------
    path
        The file. A TIFF or PNG is placed by a world file beside it, if there is one.
    variable
        Which variable to take, if the file holds several. A band is named by its number, "1".
    missing
        The value that marks a missing cell. It replaces the usual marks, such as -9999.
    bands
        What the bands of a TIFF are: layers, "bottom_up" or "top_down", or "colours".
    realization
        Which realization of a GSLIB file to take, counted from 1.

    Returns
    -------
    xarray.DataArray
        The values, with x, y and z growing along their axes. Values and coordinates are in the
        file's own units. A file that states no size has cells of 1.
    """
    grid = read_grid_file(Path(path), Request(variable, missing, bands, realization))
    coordinates = {}
    for axis, centres in grid.centres.items():
        stated = {"cell_size": grid.cell_size[axis]} if axis in grid.cell_size else {}
        coordinates[axis] = (axis, centres, stated)
    notes = {"notes": grid.notes} if grid.notes else {}
    return xr.DataArray(grid.values, coordinates, ("z", "y", "x"), grid.name, notes)


class GridFile(NamedTuple):
    """What `read_grid` gives, without xarray, whose first array costs a process half a second."""

    values: np.ndarray
    name: str
    centres: dict[str, np.ndarray]
    cell_size: dict[str, float]
    """The cells' size along each axis for which the file states one."""
    notes: list[str]


def read_grid_file(path: Path, request: Request) -> GridFile:
    raw = _read_raw(path, request)
    missing = raw.missing if request.missing is None else request.missing
    values = as_grid(raw.values, missing=missing, label=path)
    centres, cell_size = {}, {}
    layout = zip("xyz", raw.corner, raw.spacing, values.shape[::-1], strict=True)
    for axis, start, step, count in layout:
        centres[axis] = start + (1.0 if step is None else step) * (np.arange(count) + 0.5)
        if raw.centres and axis in raw.centres:
            centres[axis] = raw.centres[axis]
            step = _even_step(raw.centres[axis])
        if step is not None and 0 < step < np.inf:
            cell_size[axis] = step
    return GridFile(values, raw.name, centres, cell_size, list(dict.fromkeys(raw.notes)))


def _even_step(centres: np.ndarray) -> float | None:
    """The distance between centres, if it is the same throughout but for rounding."""
    if len(centres) < 2 or centres.dtype.kind not in "iuf":
        return None
    steps = np.diff(centres.astype(float))
    rounding = 2 * float(np.spacing(np.abs(centres).max())) if centres.dtype.kind == "f" else 0
    return float(steps.mean()) if np.ptp(steps) <= 0.01 * steps.mean() + rounding else None


def may_have_notes(path: Path) -> bool:
    """Whether reading this format can give notes, so that a long text need not be read twice."""
    return _reader(path) in (read_tiff, read_png, read_vtk)


def sidecar_files(path: Path) -> list[Path]:
    """The files beside a grid file that may bear on how it is read."""
    return Sidecars(path).files() if _reader(path) in (read_tiff, read_png) else []


def _reader(path: Path) -> _Reader:
    require_file(path)
    with path.open("rb") as file:
        start = file.read(8)
    for marks, reader in _READERS.items():
        if start.startswith(marks):
            return reader
    return read_text_grid


def _check_request(path: Path, request: Request, reader: _Reader) -> None:
    if reader is not read_text_grid:
        require_no_realization(path, request)
    if request.bands is None:
        return
    if request.bands not in get_args(Bands):
        hint = suggest(str(request.bands), get_args(Bands))
        raise InputError(f"{path}: `bands` cannot be '{request.bands}'. {hint}")
    if reader is not read_tiff:
        raise InputError(f"{path} is no TIFF, so `bands` does not apply. Remove it.")
    if request.variable is not None:
        raise InputError(f"{path}: `variable` takes one band, and `bands` all. Remove one of them.")


def _read_raw(path: Path, request: Request) -> RawGrid:
    reader = _reader(path)
    _check_request(path, request, reader)
    try:
        return reader(path, request)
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
    values = values.reshape(-1, *values.shape[-2:])
    is_missing = is_marked_missing(values, missing)
    if not is_missing.any() and float(values.min()) > -(2**31) and float(values.max()) < 2**31:
        whole = values.astype(np.int32, order="C")
        if (whole == values).all():
            return whole
    values = values.astype(float, order="C")
    values[is_missing] = np.nan
    if np.isnan(values).all():
        raise InputError(f"{label} has no value: every cell is marked as missing.")
    return values
