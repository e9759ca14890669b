"""Inputs of a job: a file beside the job file, or an array or data frame in code."""

import contextlib
import shutil
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveInt, ValidationInfo, WithJsonSchema, field_validator, model_validator

from ensemble_inv import io
from ensemble_inv.core.errors import InputError
from ensemble_inv.core.settings import Settings
from ensemble_inv.io.grids import GridFile, may_have_notes, read_grid_file, sidecar_files
from ensemble_inv.io.netcdf import from_labelled
from ensemble_inv.io.raw import Bands, Request


class Source(Settings):
    """Something that the run folder keeps a copy of. A bare path stands for ``{file = path}``."""

    file: Annotated[Any, WithJsonSchema({"type": "string"})]
    """The path, relative to the job file."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_value(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Source) else {"file": given}

    @field_validator("file")
    @classmethod
    def _find(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str | Path):
            return cls._from_memory(given)
        path = ((info.context or {}).get("folder", Path()) / Path(given).expanduser()).absolute()
        if not path.exists():
            raise ValueError(f"{path} does not exist. Paths are relative to the job file")
        return path

    @classmethod
    def _from_memory(cls, given: Any) -> Any:
        raise ValueError(f"expected a path in quotes, not {given!r}")

    @property
    def label(self) -> str:
        """How messages name this input."""
        return str(self.file) if isinstance(self.file, Path) else f"The {type(self.file).__name__}"

    def save(self, folder: Path) -> Path:
        """Copy the input into an empty folder, and return the path that `file` then takes."""
        return Path(shutil.copyfile(self.file, folder / self.file.name))


class GridSource(Source):
    """A value for each cell of an image or a grid."""

    variable: str | None = None
    """The name of the variable to take, if the file holds several."""
    missing: float | None = None
    """The number that marks a missing cell in the file. By default the usual marks, such as
    -9999."""
    bands: Bands | None = None
    """What the bands of a TIFF are: layers from the bottom up or from the top down, or the colours
    of a picture."""
    realization: PositiveInt | None = None
    """Which realization of a GSLIB file to take, counted from 1."""

    @model_validator(mode="after")
    def _refuse_file_keys_for_arrays(self) -> "GridSource":
        if isinstance(self.file, np.ndarray) and (self.bands or self.realization):
            raise ValueError("'bands' and 'realization' apply to files. Index the array instead")
        return self

    @classmethod
    def _from_memory(cls, given: Any) -> Any:
        if isinstance(given, xr.DataArray) and not str(given.dims[0]).startswith("dim_"):
            given = from_labelled(given, "the array").values
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(float), np.nan)
        if not isinstance(given, np.ndarray | xr.DataArray) or given.ndim not in (2, 3):
            raise ValueError("expected a path in quotes, or an array as (y, x) or (z, y, x)")
        return np.array(given)

    def read(self) -> np.ndarray:
        """The values as ``(z, y, x)``: integers if all are whole, else floats, NaN if missing."""
        if isinstance(self.file, Path):
            return self._read_file(self.file).values
        return io.as_grid(self.file, missing=self.missing)

    def notes(self) -> list[str]:
        """What was guessed in reading the file, and what it says that is not used."""
        with contextlib.suppress(InputError):  # whoever needs the values reports that
            if isinstance(self.file, Path) and may_have_notes(self.file):
                return self._read_file(self.file).notes
        return []

    def _read_file(self, path: Path) -> GridFile:
        request = Request(self.variable, self.missing, self.bands, self.realization)
        return read_grid_file(path, request)

    def _reads_alike(self, copy: Path) -> bool:
        """Whether a copy of the file, with no files beside it, gives the same values and notes."""
        try:
            ours, theirs = self._read_file(self.file), self._read_file(copy)
        except InputError:
            return False
        return ours.notes == theirs.notes and np.array_equal(
            ours.values, theirs.values, equal_nan=True
        )

    def save(self, folder: Path) -> Path:
        if isinstance(self.file, Path):
            copy, sidecars = super().save(folder), sidecar_files(self.file)
            # Inputs identify a run, so a file that changes nothing is left out.
            if sidecars and not self._reads_alike(copy):
                for sidecar in sidecars:
                    shutil.copyfile(sidecar, folder / sidecar.name)
            return copy
        np.save(folder / "array.npy", self.file, allow_pickle=False)
        return folder / "array.npy"


class TableSource(Source, io.TableFormat):
    """Rows of points or readings."""

    drop_outside: bool = False
    """Whether rows that lie outside the grid, or in inactive cells, are left out and counted.
    Otherwise they are an error."""

    @classmethod
    def _from_memory(cls, given: Any) -> Any:
        if not isinstance(given, pd.DataFrame):
            raise ValueError("expected a path in quotes, or a data frame")
        return given.reset_index(drop=not any(given.index.names))

    def read(self, notes: list[str]) -> io.Table:
        """The rows. What is assumed in reading them, now or later, is added to `notes`."""
        return io.read_table(self.file, self, notes)

    def save(self, folder: Path) -> Path:
        if isinstance(self.file, Path):
            return super().save(folder)
        self.file.to_csv(folder / "table.csv", index=False)
        return folder / "table.csv"
