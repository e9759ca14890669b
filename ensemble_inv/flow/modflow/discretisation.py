"""A model's DIS or DISV package, as a grid."""

from typing import Any

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.mesh import Mesh
from ensemble_inv.flow.modflow.running import flipped
from ensemble_inv.flow.modflow.text import Line, number_at
from ensemble_inv.grid import Grid


def regular_grid(dis: GridData) -> Grid:
    nz, ny, nx = (_size(dis, name) for name in ("NLAY", "NROW", "NCOL"))
    dx, dy = dis.read("DELR", (nx,)), dis.read("DELC", (ny,))[::-1]
    return Grid(nx, ny, dx=dx, dy=dy, **_layout(dis, (nz, ny, nx)))


def vertex_grid(disv: GridData) -> Mesh:
    layers, count, vertex_count = (_size(disv, name) for name in ("NLAY", "NCPL", "NVERT"))
    vertices = np.array([_point(line) for line in _numbered(disv, "VERTICES", vertex_count)])
    cells = _numbered(disv, "CELL2D", count)
    corners = [_corners(line, vertex_count) for line in cells]
    most = max(map(len, corners))
    padded = [own + [own[0]] * (most - len(own)) for own in corners]  # as `Mesh` takes them
    polygons = vertices[padded]
    lowest, layout = polygons.min(axis=(0, 1)), _layout(disv, (layers, 1, count))
    shift = complex(*lowest) * np.exp(1j * np.radians(layout["rotation"]))
    layout["origin"] = np.add(layout["origin"], [shift.real, shift.imag, 0])
    mesh = Mesh(polygons - lowest, np.array([_point(line) for line in cells]) - lowest, **layout)
    faulty = np.flatnonzero(mesh.areas == 0)
    if len(faulty):
        flat = faulty[0]
        raise InputError(f"{cells[flat].place}: this cell has no area. Correct its vertices.")
    return mesh


def _size(package: GridData, name: str) -> int:
    line = text.required(package.blocks, "DIMENSIONS", name, package.path)
    if number_at(line, 1) < 1:
        raise InputError(f"{line.place}: {name} must be at least 1. Correct it.")
    return int(number_at(line, 1))


def _layout(package: GridData, shape: tuple[int, int, int]) -> dict[str, Any]:
    """The keys of `Grid` for the layers, and for the place on the map."""
    active = np.ones(shape, bool)
    if package.has("IDOMAIN"):
        active = flipped(package.read("IDOMAIN", shape) > 0)
    if not active.any():
        raise InputError(f"{package.path}: IDOMAIN leaves no cell active. Correct it.")
    top, bottoms = package.read("TOP", shape[1:]), package.read("BOTM", shape)
    surfaces = flipped(np.concatenate([top[None], bottoms]))
    thickness = np.where(active, np.diff(surfaces, axis=0), 0).sum(axis=(1, 2))
    options = [package.option(name) for name in ("XORIGIN", "YORIGIN", "ANGROT")]
    x, y, rotation = (number_at(option, 1) if option else 0.0 for option in options)
    return {
        "nz": shape[0],
        "dz": (thickness / active.sum(axis=(1, 2)).clip(1)).clip(1e-9),
        "origin": [x, y, float(surfaces[0][active.any(axis=0)].mean())],
        "rotation": rotation,
        "active": active,
        "surfaces": surfaces,
    }


def _numbered(disv: GridData, block: str, count: int) -> list[Line]:
    """A block's lines for the numbers from 1 to `count`, which they start with."""
    lines = {number_at(line, 0): line for line in text.lines_of(disv.blocks, block)}
    for number in range(1, count + 1):
        if number not in lines:
            raise InputError(f"{disv.path}: {block} has no line for number {number}. Add it.")
    return [lines[number] for number in range(1, count + 1)]


def _point(line: Line) -> tuple[float, float]:
    return number_at(line, 1), number_at(line, 2)


def _corners(cell: Line, vertex_count: int) -> list[int]:
    corners = [int(number_at(cell, 4 + at)) - 1 for at in range(int(number_at(cell, 3)))]
    if len(corners) < 3 or not 0 <= min(corners) <= max(corners) < vertex_count:
        raise InputError(
            f"{cell.place}: a cell needs at least 3 vertices, numbered from 1 to {vertex_count}. "
            "Correct this line."
        )
    return corners
