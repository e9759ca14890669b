"""Grids saved as NumPy, NetCDF, TIFF or PNG."""

from pathlib import Path

import numpy as np
import xarray as xr

from ensemble_inv.core.errors import InputError, import_extra
from ensemble_inv.io.raw import RawGrid, choose_variable, require_possible

_AXES = {
    "x": ("x", "easting", "east", "lon", "longitude", "col", "column", "nx"),
    "y": ("y", "northing", "north", "lat", "latitude", "ny"),
    "z": ("z", "elevation", "nz"),
}


def read_numpy(path: Path, variable: str | None) -> RawGrid:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        require_possible(path, loaded.shape)
        return RawGrid(np.array(loaded))
    with loaded:
        name = loaded.files[choose_variable(path, loaded.files, variable)]
        require_possible(path, [loaded.zip.getinfo(f"{name}.npy").file_size // 8])
        return RawGrid(loaded[name], name)


def read_netcdf(path: Path, variable: str | None) -> RawGrid:
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if not is_classic:
        import_extra("h5netcdf", "formats", "Reading NetCDF-4")
    engine = "scipy" if is_classic else "h5netcdf"
    with xr.open_dataset(path, engine=engine, decode_times=False) as dataset:
        maps = {str(name): one for name, one in dataset.data_vars.items() if one.ndim >= 2}
        name = list(maps)[choose_variable(path, list(maps), variable)]
        require_possible(path, maps[name].shape)
        return from_labelled(maps[name].load(), f"{path}: '{name}'")._replace(name=name)


def from_labelled(array: xr.DataArray, label: str) -> RawGrid:
    """Order the axes by their names, and let each grow with its coordinate."""
    roles = {
        d: axis for d in array.dims for axis, names in _AXES.items() if str(d).lower() in names
    }
    array = array.squeeze([d for d in array.dims if d not in roles and array.sizes[d] == 1])
    if unknown := [str(dimension) for dimension in array.dims if dimension not in roles]:
        raise InputError(
            f"{label} has the dimension '{unknown[0]}', whose direction is not known. "
            "Name the dimensions x, y and z, with z upward."
        )
    array = array.sortby([dimension for dimension in roles if dimension in array.coords])
    centres = {axis: array[d].to_numpy() for d, axis in roles.items() if d in array.coords}
    array = xr.DataArray(array.to_numpy(), dims=[roles[dimension] for dimension in array.dims])
    array = array.expand_dims([axis for axis in "zyx" if axis not in array.dims])
    return RawGrid(array.transpose(*"zyx").to_numpy(), centres=centres)


def read_tiff(path: Path, variable: str | None) -> RawGrid:
    """A plain TIFF is an array, first row south. A GeoTIFF says where its rows are."""
    with import_extra("tifffile", "formats", "Reading TIFF").TiffFile(path) as file:
        series, tags = file.series[0], file.pages[0].tags
        require_possible(path, series.shape)
        values = series.asarray()
        if "S" in series.axes:
            values = _one_band(path, np.moveaxis(values, series.axes.index("S"), -1), variable)
        missing = float(tags["GDAL_NODATA"].value) if "GDAL_NODATA" in tags else None
        if "ModelTransformationTag" in tags:
            dx, skew, _, west, _, dy, _, first = tags["ModelTransformationTag"].value[:8]
            if skew:
                raise InputError(f"{path} is a rotated GeoTIFF. Warp it to north-up.")
        elif "ModelPixelScaleTag" in tags and "ModelTiepointTag" in tags:
            dx, dy = np.multiply(tags["ModelPixelScaleTag"].value[:2], [1, -1])
            column, row, _, east, north = tags["ModelTiepointTag"].value[:5]
            west, first = east - column * dx, north - row * dy
        else:
            return RawGrid(values, missing=missing)
    corner = (west, min(first, first + dy * values.shape[-2]), 0)
    values = np.flip(values, -2) if dy < 0 else values
    return RawGrid(values, "value", (dx, abs(dy), 1), corner, None, missing)


def read_png(path: Path, variable: str | None) -> RawGrid:
    """A picture, north at the top. Transparent pixels are missing."""
    from PIL import Image

    with path.open("rb") as file:
        require_possible(path, np.frombuffer(file.read(24)[16:], ">u4").tolist())
    with Image.open(path) as picture:
        pixels = np.asarray(picture).astype(float)
        if picture.has_transparency_data:
            pixels[np.asarray(picture.convert("RGBA"))[..., 3] == 0] = np.nan
    if pixels.ndim == 3:
        pixels = _one_band(path, pixels[..., : 1 if pixels.shape[2] < 3 else 3], variable)
    return RawGrid(pixels[::-1])


def _one_band(path: Path, bands: np.ndarray, variable: str | None) -> np.ndarray:
    """Grey as it is, a few colours as codes from dark to light, or else the band asked for."""
    if variable is not None or bands.shape[-1] not in (1, 3, 4):
        names = [str(band + 1) for band in range(bands.shape[-1])]
        return bands[..., choose_variable(path, names, variable)]
    bands = bands[..., :3].astype(float)
    present = ~np.isnan(bands[..., 0])
    if (bands[present] == bands[present][:, :1]).all():
        return bands[..., 0]
    colours, codes = np.unique(bands[present], axis=0, return_inverse=True)
    if len(colours) > 32:
        raise InputError(
            f"{path} has {len(colours)} colours, too many for facies. Save it with one colour "
            "for each and no smoothing, or in grey, or name a band with variable = '1'."
        )
    ranks = np.argsort(np.argsort(colours @ [0.299, 0.587, 0.114], kind="stable"))
    values = np.full(present.shape, np.nan)
    values[present] = ranks[codes.ravel()]
    return values
