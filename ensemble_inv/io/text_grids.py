"""Grids saved as text: GSLIB and SGeMS, geone, and ESRI ASCII."""

import re
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.raw import RawGrid, choose_variable, parse_numbers, require_possible
from ensemble_inv.io.text import decode_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_text_grid(path: Path, variable: str | None) -> RawGrid:
    """Tell the three formats apart by their first lines."""
    text = decode_text(path)
    if re.match(r"\s*(ncols|nrows)\s", text, re.IGNORECASE):
        return _read_esri(path, text)
    if re.search(r"^#\s*NX\s", text[:2000], re.IGNORECASE | re.MULTILINE):
        return _read_geone(path, text, variable)
    return _read_gslib(path, text, variable)


def _read_gslib(path: Path, text: str, variable: str | None) -> RawGrid:
    body = text.lstrip("\n")
    first = len(text) - len(body) + 1
    title, second, body = [*body.split("\n", 2), "", ""][:3]
    count, *sizes = second.split() or [""]
    layout = _layout(title) or _layout(" ".join(sizes))
    if layout is None or not count.isdecimal() or not 0 < int(count) <= 1000:
        raise InputError(
            f"{path}, line {first}: expected a GSLIB grid, with 'nx ny nz' in the title line and "
            "the number of variables in the next. Add the size, or see docs/file-formats.md."
        )
    shape = [int(size) for size in layout[:3]]
    *names, body = [*body.split("\n", int(count)), *[""] * int(count)][: int(count) + 1]
    cells = require_possible(path, shape)
    index = choose_variable(path, [name.strip() for name in names], variable)
    values = parse_numbers(path, body, cells * len(names), first + 2 + len(names))
    grid = RawGrid(values[index :: len(names)].reshape(shape[::-1]), names[index].strip())
    if len(layout) < 6 or min(layout[3:6]) <= 0:
        return grid
    return grid._replace(spacing=layout[3:6], corner=layout[6:9] if layout[8:] else grid.corner)


def _layout(line: str) -> list[float] | None:
    """nx, ny, nz, and then any spacing and origin."""
    if crossed := re.search(r"(\d+)\s*[x\u00d7]\s*(\d+)(?:\s*[x\u00d7]\s*(\d+))?", line):
        return [float(size or 1) for size in crossed.groups()]
    numbers = [float(word) for word in re.split(r"[\s,;=()]+", line) if re.fullmatch(_NUMBER, word)]
    numbers += [1.0] * (len(numbers) == 2)
    return numbers if numbers[2:] and all(size.is_integer() for size in numbers[:3]) else None


def _read_geone(path: Path, text: str, variable: str | None) -> RawGrid:
    header = re.match(r"(?:[ \t]*(?:#.*)?\n)*", text)
    assert header is not None
    keys = {k.upper(): v for k, v in re.findall(r"#[ \t]*(\w+)[ \t]+(\S+)[ \t]*\n", header[0])}
    title, _, body = text[header.end() :].partition("\n")
    sorting = re.findall(r"([-+])([XYZ])", keys.get("SORTING", "+X+Y+Z").upper())
    sorting += [("+", axis) for axis in "XYZ" if axis not in {named for _, named in sorting}]
    try:
        sizes = {axis: int(keys.get(f"N{axis}", 1)) for axis in "XYZ"}
        spacing = [float(keys.get(f"S{axis}", 1)) for axis in "XYZ"]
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
    spacing = [keys.get(f"d{axis}", keys.get("cellsize", 1.0)) for axis in "xy"]
    corner = [
        keys.get(f"{axis}llcorner", keys.get(f"{axis}llcenter", size / 2) - size / 2)
        for axis, size in zip("xy", spacing, strict=True)
    ]
    cells = require_possible(path, [nx, ny])
    values = parse_numbers(path, text[header.end() :], cells, header[0].count("\n") + 1)
    north_last = values.reshape(1, ny, nx)[:, ::-1]
    return RawGrid(north_last, "value", [*spacing, 1], [*corner, 0], None, keys.get("nodata_value"))
