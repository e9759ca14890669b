"""Grids saved as NumPy or PNG."""

from pathlib import Path

import numpy as np

from ensemble_inv.io.colours import picture_values
from ensemble_inv.io.georeference import place
from ensemble_inv.io.raw import RawGrid, Request, choose_variable, require_possible
from ensemble_inv.io.sidecars import Sidecars


def read_numpy(path: Path, request: Request) -> RawGrid:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        require_possible(path, loaded.shape)
        return RawGrid(np.array(loaded))
    with loaded:
        name = loaded.files[choose_variable(path, loaded.files, request.variable)]
        require_possible(path, [loaded.zip.getinfo(f"{name}.npy").file_size // 8])
        return RawGrid(loaded[name], name)


def read_png(path: Path, request: Request) -> RawGrid:
    """A picture, north at the top unless it is georeferenced. Transparent pixels are missing."""
    from PIL import Image

    with path.open("rb") as file:
        require_possible(path, np.frombuffer(file.read(24)[16:], ">u4").tolist())
    with Image.open(path) as picture:
        pixels = np.asarray(picture)
        if picture.has_transparency_data:
            is_clear = np.asarray(picture.convert("RGBA").getchannel("A")) == 0
            if is_clear.any():
                pixels = pixels.astype(np.float32)  # which holds 16 bits exactly
                pixels[is_clear] = np.nan
    if pixels.ndim == 3 and request.variable is not None:
        names = ["1"] if pixels.shape[2] < 3 else ["1", "2", "3"]
        pixels = pixels[..., choose_variable(path, names, request.variable)]
    elif pixels.ndim == 3:
        pixels = picture_values(path, pixels, 'To take one band, name it with variable = "1".')
    sidecars = Sidecars(path)
    transform = sidecars.auxiliary_transform() or sidecars.world_transform()
    grid = place(pixels, transform) if transform else RawGrid(pixels[::-1])
    return grid._replace(notes=[*grid.notes, *sidecars.notes])
