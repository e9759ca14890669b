"""The arrays of a GRIDDATA block, read as MODFLOW reads them."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.deck import Deck
from ensemble_inv.flow.modflow.text import Block, Line, as_number, number_at

CONTROLS = ("CONSTANT", "INTERNAL", "OPEN/CLOSE")
_WHOLE_NUMBERS = ("IDOMAIN", "ICELLTYPE", "ICONVERT", "IRCH", "IEVT")
_HEADER = np.dtype([("", "V40"), ("columns", "<i4"), ("rows", "<i4"), ("", "V4")])


def names_array(line: Line) -> bool:
    """Whether a line starts an array, and is neither a control record nor values."""
    keyword = line.keyword
    return keyword[:1].isalpha() and keyword not in (*CONTROLS, "NAN", "INF", "INFINITY")


def options_position(control: Line) -> int:
    """Where the options of an INTERNAL or OPEN/CLOSE record begin."""
    return 1 if control.keyword == "INTERNAL" else 2


def factor_position(control: Line) -> int | None:
    """That of the number after FACTOR, which MODFLOW finds after other options, even after a #."""
    words = [word.upper() for word in control.words]
    first = options_position(control)
    return words.index("FACTOR", first) + 1 if "FACTOR" in words[first:] else None


def factor_of(control: Line) -> float:
    at = factor_position(control)
    if at is None:
        return 1.0
    return number_at(control, at) or 1.0  # MODFLOW takes 0 for no factor


def split_arrays(blocks: list[Block], block_name: str = "GRIDDATA") -> dict[str, list[Line]]:
    """By name in capitals, the lines of each array."""
    arrays: dict[str, list[Line]] = {}
    own: list[Line] = []
    for line in text.lines_of(blocks, block_name):
        if names_array(line):
            own = arrays[line.keyword] = []
        own.append(line)
    return arrays


class GridData:
    """A package's blocks, and its arrays in MODFLOW's order."""

    def __init__(self, deck: Deck, file: str) -> None:
        self._deck, self.path, self.blocks = deck, deck.path(file), deck.blocks(file)
        self._arrays = split_arrays(self.blocks)

    def has(self, name: str) -> bool:
        return name in self._arrays

    def option(self, keyword: str) -> Line | None:
        return text.setting(self.blocks, "OPTIONS", keyword)

    def read(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        if not self.has(name):
            raise InputError(f"{self.path} has no array {name} in GRIDDATA. Add it.")
        return self.values(self._arrays[name], shape)

    def values(self, array: list[Line], shape: tuple[int, ...]) -> np.ndarray:
        """The values of any array in this file, from its lines, of which the first names it."""
        heading, *lines = array
        name = heading.keyword
        starts = [at for at, line in enumerate(lines) if line.keyword in CONTROLS]
        is_layered = len(shape) == 3 and "LAYERED" in map(str.upper, heading.words_before_comment)
        parts, part_shape = (shape[0], shape[1:]) if is_layered else (1, shape)
        if len(starts) != parts:
            raise InputError(
                f"{heading.place}: {name} needs {parts} of CONSTANT, INTERNAL or OPEN/CLOSE, and "
                f"has {len(starts)}. Give one, or with LAYERED one for each layer."
            )
        values = [
            self._part(name, lines[start], lines[start + 1 : end], part_shape)
            for start, end in zip(starts, [*starts[1:], len(lines)], strict=True)
        ]
        return np.concatenate(values).reshape(shape)

    def _part(
        self, name: str, control: Line, lines: Iterable[Line], shape: tuple[int, ...]
    ) -> np.ndarray:
        count = math.prod(shape)
        if control.keyword == "CONSTANT":
            return np.full(count, number_at(control, 1))
        if control.keyword == "INTERNAL":
            values = _from_text(lines, shape)
        elif control.has("(BINARY)"):
            dtype = np.dtype("<i4" if name in _WHOLE_NUMBERS else "<f8")
            values = _from_binary(self._deck.path(control.word(1)), dtype, count)
        else:
            values = _from_text(text.read_lines(self._deck.path(control.word(1))), shape)
        if len(values) < count:
            raise InputError(
                f"{control.place}: {name} needs {count} numbers here, and only {len(values)} can "
                "be read. Complete the array."
            )
        return values[:count] * factor_of(control)


def _from_text(lines: Iterable[Line], shape: tuple[int, ...]) -> np.ndarray:
    """MODFLOW reads a layer row by row, and ignores the rest of a row's last line."""
    count = math.prod(shape)
    by_line = [_numbers(line.text, count) for line in lines]
    if len(shape) == 2 and len(rows := list(_rows(by_line, shape[1]))) >= shape[0]:
        by_line = rows
    return np.array([value for values in by_line for value in values], float)


def _rows(by_line: list[list[float]], length: int) -> Iterator[list[float]]:
    row: list[float] = []
    for values in by_line:
        row += values
        if len(row) >= length:
            yield row[:length]
            row = []


def _numbers(line: str, most: int) -> list[float]:
    """Fortran's free format, in which 3*1.5 is three values. A remark ends the numbers."""
    values: list[float] = []
    for word in re.findall(r"[^\s,;/]+", line):
        repeats, _, written = word.rpartition("*")
        try:
            value: float | None = float(written)
        except ValueError:
            value = as_number(written)
        if value is None or (repeats and not repeats.isdecimal()):
            break
        values += [value] * min(int(repeats or 1), most)
    return values


def _from_binary(path: Path, dtype: np.dtype, count: int) -> np.ndarray:
    """One header may stand before all the values, or one before each layer's."""
    content, start, parts = path.read_bytes(), 0, [np.empty(0)]
    if len(content) == _HEADER.itemsize + count * dtype.itemsize:
        return np.frombuffer(content, dtype, count, _HEADER.itemsize).astype(float)
    while start + _HEADER.itemsize < len(content):
        header = np.frombuffer(content, _HEADER, 1, start)[0]
        size, start = int(header["columns"]) * int(header["rows"]), start + _HEADER.itemsize
        if not 0 < size * dtype.itemsize <= len(content) - start:
            break
        parts.append(np.frombuffer(content, dtype, size, start))
        start += size * dtype.itemsize
    return np.concatenate(parts)
