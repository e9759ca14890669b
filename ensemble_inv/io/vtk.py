"""Legacy VTK files of structured points or a rectilinear grid, as text or binary."""

import math
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.colours import picture_values
from ensemble_inv.io.raw import RawGrid, Request, choose_variable, parse_numbers, require_possible

_TYPES = {
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "unsigned_long": "u8",
    "vtkidtype": "i4",
    "vtktypeint32": "i4",
    "vtktypeint64": "i8",
    "vtktypeuint64": "u8",
    "float": "f4",
    "double": "f8",
}
_SKIPPED_WIDTHS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}
_FIELD_ARRAY = re.compile(r"\S+ \d+ \d+ [A-Za-z]\w*")  # name, components, count, type
_NEXT_KEYWORD = re.compile(rb"^[ \t]*(?!(?:nan|inf|infinity)\b)[a-z_%]", re.I | re.M)


class _Array(NamedTuple):
    name: str
    values: np.ndarray
    """Its axes are (point or cell, component)."""
    on_cells: bool
    is_colour: bool = False
    is_incidental: bool = False
    """Colours, flags and ids often come along with the array that is meant."""


class _Cursor:
    """Reads keyword lines, and the blocks of numbers between them."""

    def __init__(self, path: Path) -> None:
        self._path, self._data, self._at = path, path.read_bytes(), 0
        self._keyword_at = 0
        self.binary = False

    def error(self, problem: str) -> InputError:
        """An error that names the last keyword line."""
        return InputError(f"{self.place()}: {problem}")

    def place(self) -> str:
        line = self._data.count(b"\n", 0, self._keyword_at) + 1
        return f"{self._path}, line {line}"

    def line(self) -> str:
        start = self._at
        self._at = self._data.find(b"\n", start) + 1 or len(self._data)
        return self._data[start : self._at].decode(errors="replace")

    def words(self) -> list[str]:
        """The next line that is not blank; nothing at the end."""
        while self._at < len(self._data):
            self._keyword_at = self._at
            if words := self.line().split():
                return words
        return []

    def skip(self, keyword: bytes) -> None:
        if self._data[self._at : self._at + 40].lstrip().upper().startswith(keyword):
            self.words()

    def skip_strings(self, count: int) -> None:
        for _ in range(min(count, len(self._data))):
            if not self.binary:
                self.line()
                continue
            # A length comes first, and its top two bits say how many bytes it takes.
            size = 8 >> (self._data[self._at] >> 6)
            prefix = int.from_bytes(self._data[self._at : self._at + size], "big")
            self._at += size + prefix % 2 ** (8 * size - 2)

    def skip_metadata(self, width: int) -> None:
        """Up to a blank line. A component with no name has a blank line too."""
        while line := self.line().strip():
            if line.upper() == "COMPONENT_NAMES":
                for _ in range(width):
                    self.line()

    def numbers(self, count: int, kind: str) -> np.ndarray:
        start, kind = self._at, kind.lower()
        if not self.binary:
            keyword = _NEXT_KEYWORD.search(self._data, start)
            self._at = keyword.start() if keyword else len(self._data)
            text = self._data[start : self._at].decode(errors="replace")
            return parse_numbers(self._path, text, count, self._data.count(b"\n", 0, start) + 1)
        if kind == "bit":
            return np.unpackbits(self.numbers(math.ceil(count / 8), "unsigned_char"))[:count]
        if kind not in _TYPES:
            raise self.error(f"the type '{kind}' cannot be read. Save the array as int or double.")
        dtype = np.dtype(f">{_TYPES[kind]}")
        self._at += count * dtype.itemsize
        if not start <= self._at <= len(self._data):
            raise self.error(f"the file ends before these {count:,} values do. Copy it again.")
        return np.frombuffer(self._data, dtype, count, start).astype(dtype.newbyteorder("="))

    def colours(self, count: int) -> np.ndarray:
        """Levels from 0 to 255, which a text file holds as fractions of 255."""
        if self.binary:
            return self.numbers(count, "unsigned_char")
        return np.floor(255 * self.numbers(count, "float") + 0.5)


class _Contents:
    """The geometry and the arrays of a file, gathered one section at a time."""

    def __init__(self, cursor: _Cursor) -> None:
        self.geometry = {"SPACING": np.ones(3), "ORIGIN": np.zeros(3), "START": np.zeros(3)}
        self.arrays: list[_Array] = []
        self.notes: list[str] = []
        self.unknown_line: str | None = None
        """A message about the first line that was not understood."""
        self._cursor = cursor
        self._count = 0  # of points or cells; none while the data are about the whole file
        self._on_cells = False
        self._width = 1  # of the last array

    def read_section(self, words: list[str]) -> None:
        cursor, keyword = self._cursor, words[0].upper().replace("ASPECT_RATIO", "SPACING")
        if _FIELD_ARRAY.fullmatch(" ".join(words)):
            self._read_field_array(words)
        elif keyword in ("DIMENSIONS", "SPACING", "ORIGIN"):
            self.geometry[keyword] = np.array(words[1:4], dtype=float).reshape(3)
        elif keyword == "EXTENT":
            first, last = np.array(words[1:7], dtype=float).reshape(3, 2).T
            self.geometry |= {"START": first, "DIMENSIONS": last - first + 1}
        elif keyword == "DIRECTION":
            if not np.allclose(np.array(words[1:10], dtype=float), np.eye(3).ravel()):
                self.notes.append(
                    f"{cursor.place()}: DIRECTION turns or mirrors the grid, and is not applied. "
                    "To apply it, resample the grid along x, y and z."
                )
        elif keyword in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            self.geometry[keyword[0]] = self._block(int(words[1]), 1, words[2]).ravel()
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            self._count, self._on_cells = int(words[1]), keyword == "CELL_DATA"
        elif keyword == "SCALARS":
            cursor.skip(b"LOOKUP_TABLE")
            width = int(words[3]) if len(words) > 3 else 1
            self._keep(words[1], self._block(self._count, width, words[2]), words[2])
        elif keyword == "COLOR_SCALARS":
            self._width = int(words[2])
            levels = cursor.colours(self._count * self._width)
            self._keep(words[1], levels.reshape(-1, self._width), "colour")
        elif keyword == "LOOKUP_TABLE":
            if len(words) > 2:  # with no size, it only names a table
                cursor.numbers(4 * int(words[2]), "unsigned_char")
        elif keyword == "TEXTURE_COORDINATES":
            self._block(self._count, int(words[2]), words[3])
        elif keyword in _SKIPPED_WIDTHS:
            self._block(self._count, _SKIPPED_WIDTHS[keyword], words[2])
        elif keyword == "METADATA":
            cursor.skip_metadata(self._width)
        elif keyword not in ("FIELD", "NULL_ARRAY") and not keyword.startswith("#"):
            self.unknown_line = self.unknown_line or (
                f"{cursor.place()}: '{words[0][:40]}' is no VTK keyword. Mend or remove the line."
            )

    def _read_field_array(self, words: list[str]) -> None:
        name, width, count, kind = words[0], int(words[1]), int(words[2]), words[3]
        if kind.lower() in ("string", "utf8_string"):
            self._cursor.skip_strings(count * width)
            return
        values = self._block(count, width, kind)
        if self._count or count > 1:  # and not a fact about the whole file, such as its time
            self._keep(name, values, kind)

    def _block(self, count: int, width: int, kind: str) -> np.ndarray:
        self._width = width
        return self._cursor.numbers(count * width, kind).reshape(count, width)

    def _keep(self, name: str, values: np.ndarray, kind: str) -> None:
        name = unquote(name)
        for at, other in enumerate(self.arrays):
            if other.name == name:  # points and cells may each have an array of this name
                place = "cells" if other.on_cells else "points"
                self.arrays[at] = other._replace(name=f"{name} on {place}", is_incidental=True)
        is_incidental = kind.lower() in ("colour", "bit", "vtkidtype", "vtktypeuint64")
        self.arrays.append(_Array(name, values, self._on_cells, kind == "colour", is_incidental))


def read_vtk(path: Path, request: Request) -> RawGrid:
    contents = _read_contents(path)
    name, values, on_cells, is_colour, _ = _choose_array(path, contents.arrays, request.variable)
    geometry = contents.geometry
    points = [int(size) for size in geometry["DIMENSIONS"]]
    shape = [max(1, size - 1) for size in points] if on_cells else points
    if (cells := require_possible(path, shape)) != len(values):
        raise InputError(
            f"{path}: '{name}' has {len(values):,} values for {cells:,} cells. Correct DIMENSIONS."
        )
    if is_colour and values.shape[1] <= 4:
        if not ((values >= 0) & (values <= 255)).all():
            raise InputError(
                f"{path}: '{name}' is COLOR_SCALARS, which in a text file run from 0 to 1. Save "
                "codes as SCALARS."
            )
        values = picture_values(path, values)
    elif values.shape[1] > 1:
        raise InputError(
            f"{path}: '{name}' has {values.shape[1]} components. Save the one that you mean as an "
            "array of its own."
        )
    values = values.reshape(shape[::-1])
    centres = {}
    for at, axis in enumerate("xyz"):
        indices = geometry["START"][at] + np.arange(points[at])
        evenly_spaced = geometry["ORIGIN"][at] + geometry["SPACING"][at] * indices
        places = geometry.get(axis.upper(), evenly_spaced)
        if on_cells and points[at] > 1:
            places = (places[:-1] + places[1:]) / 2
        if places[0] > places[-1]:
            values = np.flip(values, 2 - at)
        centres[axis] = np.sort(places)
    return RawGrid(values, name, centres=centres, notes=contents.notes)


def _choose_array(path: Path, arrays: list[_Array], variable: str | None) -> _Array:
    if variable is None:
        arrays = [array for array in arrays if not array.is_incidental] or arrays
    wanted = None if variable is None else unquote(variable)
    return arrays[choose_variable(path, [array.name for array in arrays], wanted)]


def _read_contents(path: Path) -> _Contents:
    cursor = _Cursor(path)
    cursor.line()  # the version
    cursor.line()  # the title
    encoding = " ".join(cursor.words()[:1]).upper()
    if encoding not in ("ASCII", "BINARY"):
        raise cursor.error("expected ASCII or BINARY, after one line of title. Mend the header.")
    cursor.binary = encoding == "BINARY"
    kind = " ".join(cursor.words()[-1:]).upper()
    if kind not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID"):
        raise InputError(f"{path} holds a VTK {kind}. Resample it to STRUCTURED_POINTS.")
    contents = _Contents(cursor)
    while words := cursor.words():
        try:
            contents.read_section(words)
        except InputError:
            raise
        except (ValueError, IndexError):
            line = " ".join(words)[:60]
            raise cursor.error(f"'{line}' lacks a word or has a wrong one. Mend it.") from None
    if contents.unknown_line is not None:
        if not contents.arrays:
            raise InputError(contents.unknown_line)
        contents.notes.append(f"{contents.unknown_line} It was passed over.")
    if "DIMENSIONS" not in contents.geometry:
        raise InputError(f"{path} has no line 'DIMENSIONS nx ny nz'. Add it.")
    return contents
