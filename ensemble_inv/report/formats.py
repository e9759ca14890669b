"""Write members as NetCDF, GSLIB, VTK, CSV and MODFLOW's arrays, a few at a time."""

import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ensemble_inv.core.errors import InputError, import_extra
from ensemble_inv.flow.modflow.arrays import npf_arrays
from ensemble_inv.flow.modflow.multipliers import Factor
from ensemble_inv.flow.modflow.running import flipped
from ensemble_inv.io import csv_text
from ensemble_inv.report.models import mesh_of
from ensemble_inv.report.stored import (
    BLOCK_VALUES,
    anisotropy,
    member_properties,
    members_dimension,
    property_names,
    row_dimension,
    stored_rows,
)
from ensemble_inv.report.view import RunView, field_name, has_one_facies, plan_of

MISSING = -9999


def _shown_name(dataset: xr.Dataset, setup: xr.Dataset) -> str:
    """The variable to write, for formats with one array for each member."""
    is_gaussian = has_one_facies(setup) and "conductivity" in dataset
    return "conductivity" if is_gaussian else str(field_name(dataset))


def write_netcdf(dataset: xr.Dataset, setup: xr.Dataset, path: Path) -> None:
    import_extra("h5netcdf", "formats", "Writing NetCDF")
    plain = (
        dataset.drop_encoding().drop_attrs(deep=False).assign_attrs(method=setup.attrs["method"])
    )
    for name, variable in plain.variables.items():
        if variable.dtype.kind in "OT":
            plain[name] = variable.copy(data=variable.values.astype(object))
    for variable in plain.variables.values():  # NetCDF has no true and false
        variable.attrs = {
            k: int(v) if isinstance(v, bool) else v for k, v in variable.attrs.items()
        }
    if along := members_dimension(dataset):
        widest_row = max(one[:1].size for one in plain.data_vars.values())
        rows = max(1, BLOCK_VALUES // max(1, widest_row))
        for name in [name for name, one in plain.data_vars.items() if along in one.dims]:
            plain[name] = plain[name].variable.chunk({along: rows})
    packed = {name: {"zlib": True} for name, one in plain.data_vars.items() if one.ndim > 2}
    plain.to_netcdf(path, engine="h5netcdf", encoding=packed, compute=False).compute(
        scheduler="synchronous"
    )


def write_gslib(dataset: xr.Dataset, setup: xr.Dataset, path: Path) -> None:
    """A column for each member."""
    name, edges = _shown_name(dataset, setup), [setup[f"{axis}_edges"].values for axis in "xyz"]
    if any(not np.allclose(np.diff(own), own[1] - own[0]) for own in edges):
        raise InputError("GSLIB holds only evenly spaced grids. Export netcdf or vtk.")
    if rotation := setup.attrs["rotation"]:
        logging.getLogger("ensemble_inv").warning(
            f"Note: GSLIB holds no rotation, so the file follows the grid's own axes. To place it "
            f"on a map, turn it {rotation:g} degrees anticlockwise about x = {edges[0][0]:.12g}, "
            f"y = {edges[1][0]:.12g}. Or export geotiff, netcdf or vtk, which keep the rotation."
        )
    layout = [
        *(len(own) - 1 for own in edges),
        *(own[1] - own[0] for own in edges),
        *(own[0] for own in edges),
    ]
    fields, active = dataset[name], setup["active"].values.ravel() > 0
    # Members are read one by one, but written side by side. All of them may not fit in memory.
    columns = np.memmap(
        path.with_suffix(".columns"), fields.dtype, "w+", shape=(len(fields), len(active))
    )
    try:
        for at, (_, row) in enumerate(stored_rows(dataset, [name])):
            columns[at] = row[name].values.ravel()
        with path.open("w", encoding="utf-8") as file:
            names = [f"{name}_{number}" for number in fields[fields.dims[0]].values]
            title = " ".join(f"{one:.12g}" for one in layout)
            print(title, len(names), *names, sep="\n", file=file)
            size = max(1, BLOCK_VALUES // len(fields))
            for start in range(0, len(active), size):
                cells = slice(start, start + size)
                block = np.where(active[cells], columns[:, cells].astype(float), MISSING)
                np.savetxt(file, block.T, "%.17g")
    finally:
        del columns
        path.with_suffix(".columns").unlink()


def write_vtk(dataset: xr.Dataset, setup: xr.Dataset, path: Path) -> None:
    """Legacy binary VTK, with an array of cell data for each member."""
    name, edges = _shown_name(dataset, setup), [setup[f"{axis}_edges"].values for axis in "xyz"]
    with path.open("wb") as file:

        def write(heading: str, values: np.ndarray) -> None:
            big_endian = values.astype(values.dtype.newbyteorder(">"))
            file.write(f"{heading}\n".encode() + big_endian.tobytes() + b"\n")

        kind = "STRUCTURED_GRID" if setup.attrs["rotation"] else "RECTILINEAR_GRID"
        sizes = " ".join(str(len(own)) for own in edges)
        file.write(
            b"# vtk DataFile Version 3.0\nensemble-inv\nBINARY\n"
            + f"DATASET {kind}\nDIMENSIONS {sizes}\n".encode()
        )
        if setup.attrs["rotation"]:
            z, y, x = np.meshgrid(*edges[::-1], indexing="ij")
            write(f"POINTS {z.size} double", np.stack([*plan_of(setup).to_world(x, y), z], axis=-1))
        else:
            for axis, own in zip("XYZ", edges, strict=True):
                write(f"{axis}_COORDINATES {len(own)} double", own)
        write(
            f"CELL_DATA {setup['active'].size}\nSCALARS active int 1\nLOOKUP_TABLE default",
            setup["active"].values.astype("i4"),
        )
        word, dtype = ("int", "i4") if name == "facies" else ("double", "f8")
        for number, row in stored_rows(dataset, [name]):
            write(
                f"SCALARS {name}_{number} {word} 1\nLOOKUP_TABLE default",
                row[name].values.astype(dtype),
            )


def write_fits(dataset: xr.Dataset, setup: xr.Dataset, path: Path) -> None:
    """A row for each member and reading."""
    if "simulated" not in dataset:
        raise InputError("This group has no simulated readings, so no fits. Export another format.")
    names = [
        "name",
        "kind",
        *(f"observation_{axis}" for axis in ("x", "y", "z", "time")),
        "observed",
        "sigma",
    ]
    if "test" in dataset:
        names.append("test")
    if "held_out" in dataset and dataset["held_out"].any():
        names.append("held_out")
    readings = pd.DataFrame(
        {name.removeprefix("observation_"): dataset[name].values for name in names}
    )
    # The byte order mark tells Excel that it is UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        for at, (number, row) in enumerate(stored_rows(dataset, ["simulated"])):
            fits = readings.assign(
                simulated=row["simulated"].values,
                residual=row["simulated"].values - readings["observed"],
            )
            fits.insert(0, row_dimension(dataset), number)
            file.write(csv_text(fits, header=at == 0))


def write_parameters(dataset: xr.Dataset, setup: xr.Dataset, path: Path) -> None:
    """A row for each member, and a column for each unknown number."""
    if "parameters" not in dataset:
        raise InputError("This run has no unknown numbers. Export another format.")
    table = dataset["parameters"].to_pandas().rename_axis(columns=None).reset_index()
    path.write_text(csv_text(table), encoding="utf-8-sig", newline="")


def write_modflow_arrays(view: RunView, dataset: xr.Dataset, path: Path) -> None:
    """For each member, arrays for OPEN/CLOSE: top layer first, north row first."""
    path.mkdir()
    setup, factors = view.setup, _factors(view.setup)
    write_numbers(dataset, setup, path)
    ratios, beneath = mesh_of(view) if "model_grid" in setup.attrs else (anisotropy(setup), None)
    is_active = setup["active"].values > 0 if beneath is None else beneath.mesh.active
    for number, row in stored_rows(dataset, property_names(dataset)):
        arrays = npf_arrays(member_properties(row, setup), ratios, factors, beneath)
        for name, values in arrays.items():
            cells = flipped(np.where(is_active, values, 1.0))
            np.savetxt(
                path / f"{name}_{number:04d}.txt", cells.reshape(-1, cells.shape[-1]), "%.17g"
            )


def _factors(setup: xr.Dataset) -> list[Factor]:
    return [Factor(*one) for one in json.loads(setup.attrs.get("multipliers", "[]"))]


def write_numbers(dataset: xr.Dataset, setup: xr.Dataset, folder: Path) -> None:
    """Beside MODFLOW's files: each member's unknown numbers, and its factors on the packages."""
    along, factors = row_dimension(dataset), _factors(setup)
    unknowns: list[dict[str, float]] = [{}] * dataset.sizes[along]
    if "parameters" in dataset:
        write_parameters(dataset, setup, folder / "parameters.csv")
        unknowns = [own.to_series().to_dict() for own in dataset["parameters"].load()]
    applied = [
        (number, one.package, one.target, one.value(own))
        for number, own in zip(dataset[along].values, unknowns, strict=True)
        for one in factors
    ]
    if applied:
        table = pd.DataFrame(applied, columns=[along, "package", "scales", "factor"])
        (folder / "multipliers.csv").write_text(csv_text(table), encoding="utf-8-sig", newline="")
