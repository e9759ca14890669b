"""Open a user's MODFLOW 6 simulation, and refuse what cannot be inverted safely."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError, import_extra
from ensemble_inv.flow.modflow.running import flipped
from ensemble_inv.grid import Grid

NAME_FILE = "mfsim.nam"
_NEEDED = ["dis", "disv", "disu", "npf", "ic", "sto"]
_LEAVES_FOLDER = re.compile(
    rb"""(?:^|\s)['"]?((?:\.\.[\\/]|[\\/]+[\w.]|[A-Za-z]:[\\/]|\S*[\\/]\.\.[\\/])\S*)"""
)
_NAMES_A_FILE = re.compile(
    rb"(?im)^(?![ \t]*(?:#|!|//)).*?(?:FILEOUT|FILEIN|OPEN/CLOSE|\bLIST|[A-Z]6)([ \t][^#!\n]*)"
)


class Loaded(NamedTuple):
    simulation: Any
    flow: Any
    transport: list[Any]


def load(folder: Path, label: Path) -> Loaded:
    """Only the packages that we read or rewrite. Messages name `label`."""
    flopy = import_extra("flopy", "modflow", "A MODFLOW 6 model")
    names = re.findall(r"(?im)^\s*(GWF6)\s", (folder / NAME_FILE).read_text(errors="replace"))
    if len(names) != 1:
        raise InputError(f"flow.model: {label} has {len(names)} flow models. It must have one.")
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            simulation = flopy.mf6.MFSimulation.load(
                sim_ws=str(folder), verbosity_level=0, load_only=_NEEDED
            )
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"flow.model: flopy cannot read {label}: {cause}") from error
    models = [simulation.get_model(name) for name in simulation.model_names]
    flow = next(model for model in models if model.model_type.startswith("gwf"))
    for model in models:
        if (kind := model.get_grid_type().name) != "DIS":
            raise InputError(
                f"flow.model: {label} has a {kind} grid, which is not supported: a training image "
                "needs rows, columns and layers. Use a DIS grid, or flow.function."
            )
    if flow.get_package("npf") is None:
        raise InputError(f"flow.model: {label} has no NPF package, so no conductivity to replace.")
    if re.search(r"(?im)^\s*TVK6", (folder / flow.npf.filename).read_text(errors="replace")):
        raise InputError(f"flow.model: {label} uses TVK, which would override our conductivities.")
    return Loaded(simulation, flow, [one for one in models if one.model_type.startswith("gwt")])


def _input_texts(folder: Path) -> Iterator[tuple[Path, bytes]]:
    for path in filter(Path.is_file, sorted(folder.rglob("*"))):
        with path.open("rb") as file:
            start = file.read(20_000)
        if re.search(rb"(?im)\A(?:\s*(?:#|!|//).*\n)*\s*BEGIN\s", start):
            yield path, path.read_bytes()


def output_files(folder: Path) -> list[Path]:
    """What a self-contained simulation says that it writes."""
    pattern = re.compile(rb"""(?im)^[^#!\n]*\b(?:FILEOUT|LIST)[ \t]+['"]?([^\s'"]+)""")
    names = (name for _, text in _input_texts(folder) for name in pattern.findall(text))
    return [folder / name.decode(errors="replace") for name in names]


def require_self_contained(folder: Path) -> None:
    """A path out of the folder would be missing in our copy, or be written to by every worker."""
    for path, text in _input_texts(folder):
        for mention in _NAMES_A_FILE.finditer(text):
            if outside := _LEAVES_FOLDER.search(mention[1]):
                line = text.count(b"\n", 0, mention.start()) + 1
                raise InputError(
                    f"{path}, line {line}: {outside[1].decode(errors='replace')} is not inside the "
                    "model's folder. Move it there, and name it by a relative path."
                )


def grid_of(model: Any) -> Grid:
    dis = model.dis
    nz, ny, nx = (int(size.get_data()) for size in (dis.nlay, dis.nrow, dis.ncol))
    active = np.ones((nz, ny, nx), bool) if dis.idomain.array is None else dis.idomain.array > 0
    surfaces = flipped(np.concatenate([dis.top.array[None], dis.botm.array]))
    active = flipped(active)
    thickness = np.where(active, np.diff(surfaces, axis=0), 0).sum(axis=(1, 2))
    corner = [float(one.get_data() or 0) for one in (dis.xorigin, dis.yorigin)]
    return Grid(
        nx,
        ny,
        nz,
        dx=dis.delr.array,
        dy=dis.delc.array[::-1],
        dz=(thickness / active.sum(axis=(1, 2)).clip(1)).clip(1e-9),
        origin=[*corner, float(surfaces[0][active.any(axis=0)].mean())],
        rotation=float(dis.angrot.get_data() or 0),
        active=active,
        surfaces=surfaces,
    )


def starts_steady(model: Any) -> bool:
    """Without STO a model is steady; with it, transient until a period says otherwise."""
    storage = model.get_package("sto")
    return storage is None or bool(storage.steady_state.get_data(0))
