"""Grids saved as text: GSLIB and SGeMS, geone, and ESRI ASCII."""

import re
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.gslib import read_gslib
from ensemble_inv.io.raw import (
    RawGrid,
    Request,
    choose_variable,
    parse_numbers,
    require_no_realization,
    require_possible,
)
from ensemble_inv.io.text import decode_text


def read_text_grid(path: Path, request: Request) -> RawGrid:
    """Tell the three formats apart by their first lines."""
    text = decode_text(path)
    if re.match(r"\s*#\s*vtk\s+DataFile", text, re.IGNORECASE):
        raise InputError(
            f"{path}, line 1: a VTK file opens with '# vtk', in ASCII or UTF-8. Save it so."
        )
    if re.match(r"\s*(ncols|nrows)\s", text, re.IGNORECASE):
        require_no_realization(path, request)
        return _read_esri(path, text)
    if re.search(r"^#\s*NX\s", text[:2000], re.IGNORECASE | re.MULTILINE):
        require_no_realization(path, request)
        return _read_geone(path, text, request.variable)
    return read_gslib(path, text, request)


def _read_geone(path: Path, text: str, variable: str | None) -> RawGrid:
    header = re.match(r"(?:[ \t]*(?:#.*)?\n)*", text)
    assert header is not None
    keys = {k.upper(): v for k, v in re.findall(r"#[ \t]*(\w+)[ \t]+(\S+)[ \t]*\n", header[0])}
    title, _, body = text[header.end() :].partition("\n")
    sorting = re.findall(r"([-+])([XYZ])", keys.get("SORTING", "+X+Y+Z").upper())
    sorting += [("+", axis) for axis in "XYZ" if axis not in {named for _, named in sorting}]
    try:
        sizes = {axis: int(keys.get(f"N{axis}", 1)) for axis in "XYZ"}
        spacing = [float(keys[f"S{axis}"]) if f"S{axis}" in keys else None for axis in "XYZ"]
        corner = [float(keys.get(f"O{axis}", 0)) for axis in "XYZ"]
    except ValueError as error:
        raise InputError(f"{path}: a size in the header is not a number ({error}).") from None
    names, cells = title.split(), require_possible(path, list(sizes.values()))
    index = choose_variable(path, names, variable)
    values = parse_numbers(path, body, cells * len(names), header[0].count("\n") + 2)
    slowest_first = [axis for _, axis in reversed(sorting)]
    values = values[index :: len(names)].reshape([sizes[axis] for axis in slowest_first])
    values = np.flip(
        values, tuple(slowest_first.index(axis) for sign, axis in sorting if sign == "-")
    )
    turned = values.transpose([slowest_first.index(axis) for axis in "ZYX"])
    return RawGrid(turned, names[index], spacing, corner)


def _read_esri(path: Path, text: str) -> RawGrid:
    header = re.match(r"(?:\s*(?!nan)[a-z_]+[ \t]+\S+[ \t]*\n)*", text, re.IGNORECASE)
    assert header is not None
    words = header[0].lower().split()
    try:
        keys = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        nx, ny = int(keys["ncols"]), int(keys["nrows"])
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"{path}: the header needs numbers for ncols and nrows ({error})."
        ) from None
    spacing = [keys.get(f"d{axis}", keys.get("cellsize")) for axis in "xy"]
    halves = [0.5 if size is None else size / 2 for size in spacing]
    corner = [
        keys.get(f"{axis}llcorner", keys.get(f"{axis}llcenter", half) - half)
        for axis, half in zip("xy", halves, strict=True)
    ]
    cells = require_possible(path, [nx, ny])
    values = parse_numbers(path, text[header.end() :], cells, header[0].count("\n") + 1)
    north_last = values.reshape(1, ny, nx)[:, ::-1]
    return RawGrid(
        north_last, spacing=[*spacing, None], corner=[*corner, 0], missing=keys.get("nodata_value")
    )
