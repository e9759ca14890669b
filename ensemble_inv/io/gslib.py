"""Grids in the text format of GSLIB and SGeMS."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.raw import (
    RawGrid,
    Request,
    choose_variable,
    parse_numbers,
    require_count,
    require_possible,
)

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")
_MAX_VARIABLES = 1000


class _Layout(NamedTuple):
    """What a header says of the grid, each in the order x, y, z."""

    sizes: Sequence[int]
    spacing: Sequence[float | None] = (None, None, None)
    corner: Sequence[float] = (0.0, 0.0, 0.0)
    realizations: int | None = None


def read_gslib(path: Path, text: str, request: Request) -> RawGrid:
    """A title, the number of variables, a line to name each, and then a row for each cell."""
    text = text.replace("\u2212", "-")
    body = text.lstrip()
    title_line = text.count("\n", 0, len(text) - len(body)) + 1
    (title, second), rest = _take_lines(body, 2)
    if title_line > 1 and _variable_count(second) is None and _variable_count(title):
        title_line -= 1  # the blank line was the title
        (title, second), rest = _take_lines("\n" + body, 2)
    count = _variable_count(second)
    layouts = _layouts(title, second)
    if count is None or not layouts:
        raise InputError(
            f"{path}, line {title_line}: expected a GSLIB grid, with 'nx ny nz' in the title line "
            "and the number of variables in the next. Add the size, or see docs/file-formats.md."
        )
    lines, rest = _take_lines(rest, count)
    names = [line.strip() for line in lines]
    column = choose_variable(path, names, request.variable)
    values = parse_numbers(path, rest, None, title_line + 2 + count)
    layout = _fitting(layouts, len(values) / count)
    size = require_possible(path, layout.sizes) * count
    start = size * _choose_realization(path, len(values), size, layout, request.realization)
    chosen = values[start + column : start + size : count]
    return RawGrid(chosen.reshape(layout.sizes[::-1]), names[column], layout.spacing, layout.corner)


def write_codes(path: Path, codes: np.ndarray, spacing: Sequence[float]) -> None:
    """Save ``(z, y, x)`` facies, with the cells' x, y and z sizes in the title, as SGeMS does."""
    title = " ".join(map(str, [*codes.shape[::-1], *map(float, spacing), 0.0, 0.0, 0.0]))
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"{title}\n1\nfacies\n")
        for row in codes.reshape(-1, codes.shape[-1]):
            file.write("\n".join(map(str, row.tolist())) + "\n")


def _take_lines(text: str, count: int) -> tuple[list[str], str]:
    """The first lines, blank where the text ends too soon, and the rest."""
    parts = text.split("\n", count)
    parts += [""] * (count + 1 - len(parts))
    return parts[:count], parts[count]


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;=()]+", line)


def _numbers(words: Sequence[str]) -> list[float]:
    return [float(word.lower().replace("d", "e")) for word in words if _NUMBER.fullmatch(word)]


def _variable_count(line: str) -> int | None:
    words = _words(line)
    if words and words[0].isdecimal() and 0 < int(words[0]) <= _MAX_VARIABLES:
        return int(words[0])
    return None


def _layouts(title: str, second: str) -> list[_Layout]:
    """What the two lines may mean. A title can hold any numbers, so it usually comes last."""
    words = _words(second)[1:]
    in_title, in_second = _sgems_layout(title), _sgems_layout(" ".join(words))
    has_size = len(words) >= 3 and all(word.isdecimal() for word in words[:3])
    if has_size and len(_numbers(words[:9])) == 9:
        layouts = [_long_layout(words), in_title]
    elif has_size and in_title and in_second and in_title.sizes != in_second.sizes:
        layouts = [in_second, in_title]
    else:
        layouts = [in_title or in_second]
    return [layout for layout in layouts if layout is not None]


def _fitting(layouts: list[_Layout], rows: float) -> _Layout:
    """The first layout that accounts for the file's rows, or else the first."""
    for layout in layouts:
        cells = math.prod(layout.sizes)
        if rows in (cells, cells * (layout.realizations or 1)):
            return layout
    return layouts[0]


def _long_layout(words: Sequence[str]) -> _Layout:
    """GSLIB's own: nx ny nz, the first cell's centre, the spacing, the number of realizations."""
    numbers = _numbers(words[:10])
    sizes, centre = [int(size) for size in numbers[:3]], numbers[3:6]
    # A map may give its one layer no thickness.
    spacing = [
        1.0 if size == 1 and step == 0 else step
        for size, step in zip(sizes, numbers[6:9], strict=True)
    ]
    if len(numbers) == 9 and min(spacing) <= 0 < min(centre):  # only SGeMS's order makes sense
        return _Layout(sizes, spacing=numbers[3:6], corner=numbers[6:9])
    has_count = len(numbers) == 10 and numbers[9] >= 1 and numbers[9].is_integer()
    realizations = int(numbers[9]) if has_count else None
    if min(spacing) <= 0:  # a job needs only the values
        return _Layout(sizes, realizations=realizations)
    corner = [middle - step / 2 for middle, step in zip(centre, spacing, strict=True)]
    return _Layout(sizes, spacing, corner, realizations)


def _sgems_layout(line: str) -> _Layout | None:
    """nx ny nz, and then any spacing and corner."""
    if crossed := re.search(r"(\d+)\s*[x\u00d7]\s*(\d+)(?:\s*[x\u00d7]\s*(\d+))?", line):
        return _Layout([int(size or 1) for size in crossed.groups()])
    numbers = _numbers(_words(line))
    if len(numbers) == 2:
        numbers.append(1.0)
    if len(numbers) < 3 or not all(size.is_integer() for size in numbers[:3]):
        return None
    layout = _Layout([int(size) for size in numbers[:3]])
    if len(numbers) < 6 or min(numbers[3:6]) <= 0:
        return layout
    corner = numbers[6:9] if len(numbers) >= 9 else layout.corner
    return layout._replace(spacing=numbers[3:6], corner=corner)


def _choose_realization(
    path: Path, value_count: int, size: int, layout: _Layout, wanted: int | None
) -> int:
    """The index of the realization to read, from a file in which each has `size` values."""
    held, left_over = divmod(value_count, size)
    # One realization cut out of a longer file often keeps that file's header.
    if left_over or not held or (held > 1 and layout.realizations not in (None, held)):
        require_count(path, value_count, size * (layout.realizations or 1))
    if wanted is None and held > 1:
        if layout.realizations is None:
            problem = (
                f"holds {value_count:,} values, but its header promises {size:,}. Correct the "
                f"header, or if these are {held} realizations, name one"
            )
        else:
            problem = f"holds {held} realizations. Name one"
        raise InputError(f'{path} {problem}, as in {{ file = "{path.name}", realization = 1 }}.')
    if wanted is None:
        return 0
    if wanted not in range(1, held + 1):
        raise InputError(f"{path} has no realization {wanted}. Choose from 1 to {held}.")
    return int(wanted) - 1
