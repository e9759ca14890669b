"""Legacy VTK files of structured points or a rectilinear grid, as text or binary."""

import math
import re
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.raw import RawGrid, choose_variable, parse_numbers, require_possible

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
    "vtktypeint32": "i4",
    "vtktypeint64": "i8",
    "float": "f4",
    "double": "f8",
}


class _Cursor:
    """Reads keyword lines, and the blocks of numbers between them."""

    def __init__(self, path: Path) -> None:
        self._path, self._data, self._at = path, path.read_bytes(), 0
        self.binary = False

    def line(self) -> str:
        start = self._at
        self._at = self._data.find(b"\n", start) + 1 or len(self._data)
        return self._data[start : self._at].decode(errors="replace")

    def words(self) -> list[str]:
        """The next line that is not blank; nothing at the end."""
        while self._at < len(self._data):
            if words := self.line().split():
                return words
        return []

    def skip(self, keyword: bytes) -> None:
        if self._data[self._at : self._at + 40].lstrip().upper().startswith(keyword):
            self.words()

    def numbers(self, count: int, kind: str) -> np.ndarray:
        start = self._at
        if self.binary:
            dtype = np.dtype(f">{_TYPES[kind.lower()]}")
            self._at += count * dtype.itemsize
            return np.frombuffer(self._data, dtype, count, start).astype(dtype.newbyteorder("="))
        keyword = re.compile(rb"^[ \t]*(?!nan|inf)[a-z]", re.I | re.M).search(self._data, start)
        self._at = keyword.start() if keyword else len(self._data)
        text = self._data[start : self._at].decode(errors="replace")
        return parse_numbers(self._path, text, count, self._data.count(b"\n", 0, start) + 1)


def read_vtk(path: Path, variable: str | None) -> RawGrid:
    cursor = _Cursor(path)
    cursor.line(), cursor.line()
    cursor.binary = cursor.words()[0].upper() == "BINARY"
    if (kind := cursor.words()[-1].upper()) not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID"):
        raise InputError(f"{path} holds a VTK {kind}. Resample it to STRUCTURED_POINTS.")
    header = {"SPACING": np.ones(3), "ORIGIN": np.zeros(3)}
    found: dict[str, tuple[np.ndarray, bool]] = {}
    count, on_cells = 0, False
    while words := cursor.words():
        keyword = words[0].upper().replace("ASPECT_RATIO", "SPACING")
        if keyword in ("DIMENSIONS", "SPACING", "ORIGIN"):
            header[keyword] = np.array(words[1:4], dtype=float)
        elif keyword.endswith("_COORDINATES"):
            header[keyword[0]] = cursor.numbers(int(words[1]), words[2])
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            count, on_cells = require_possible(path, [int(words[1])]), keyword == "CELL_DATA"
        elif keyword == "SCALARS":
            cursor.skip(b"LOOKUP_TABLE")
            width = int((*words, "1")[3])
            found[words[1]] = (cursor.numbers(count * width, words[2]), on_cells)
        elif keyword in ("VECTORS", "NORMALS"):
            cursor.numbers(3 * count, words[2])
        elif len(words) == 4 and words[3].lower() in _TYPES:  # an array of a FIELD
            found[words[0]] = (cursor.numbers(int(words[1]) * int(words[2]), words[3]), on_cells)
    name = list(found)[choose_variable(path, list(found), variable)]
    values, on_cells = found[name]
    points = [int(size) for size in header["DIMENSIONS"]]
    shape = [max(1, size - on_cells) for size in points]
    if math.prod(shape) != len(values):
        raise InputError(f"{path}: '{name}' has {len(values)} values for {math.prod(shape)} cells.")
    centres = {}
    for axis, size, start, step in zip(
        "xyz", points, header["ORIGIN"], header["SPACING"], strict=True
    ):
        places = header.get(axis.upper(), start + step * np.arange(size))
        centres[axis] = (places[:-1] + places[1:]) / 2 if on_cells and size > 1 else places
    falling = [2 - at for at, axis in enumerate("xyz") if centres[axis][0] > centres[axis][-1]]
    rising = {axis: np.sort(places) for axis, places in centres.items()}
    return RawGrid(np.flip(values.reshape(shape[::-1]), tuple(falling)), name, centres=rising)
