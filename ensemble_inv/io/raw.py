"""What the grid readers share."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.grid import MAX_CELLS

USUAL_MISSING = (-999, -999.25, -9999, -99999, -999999, -9999999, -9966699)
HUGE = 1e20
Bands = Literal["bottom_up", "top_down", "colours"]


class Request(NamedTuple):
    """What the user says of a file: the arguments of `read_grid`."""

    variable: str | None = None
    missing: float | None = None
    bands: Bands | None = None
    realization: int | None = None


class RawGrid(NamedTuple):
    """One variable as its file has it, already turned to ``(z, y, x)``."""

    values: np.ndarray
    name: str = "value"
    spacing: Sequence[float | None] = (None, None, None)
    """The cells' size along x, y and z; None where the file does not say."""
    corner: Sequence[float] = (0.0, 0.0, 0.0)
    """The x, y and z of the south-west bottom corner."""
    centres: dict[str, np.ndarray] | None = None
    """The cells' centres by axis, where a file lists coordinates."""
    missing: float | None = None
    """The file's own mark for a missing cell."""
    notes: Sequence[str] = ()
    """What was guessed, and what the file says that is not used."""


def is_marked_missing(values: np.ndarray, missing: float | None) -> np.ndarray:
    """Where `values` hold the mark `missing`, or without it any of the usual marks."""
    marks = np.array(USUAL_MISSING if missing is None else [missing])
    if values.dtype.kind != "f":  # no integer is huge
        return np.isin(values, marks)
    with np.errstate(over="ignore"):  # a mark may have been rounded to float32 with the values
        marks = marks.astype(values.dtype)
    huge = np.float64(HUGE)
    return np.isin(values, marks) | (values >= huge) | (values <= -huge)


def require_possible(path: Path, sizes: Sequence[int]) -> int:
    """The number of cells, checked before anything of that size is allocated."""
    if min(sizes, default=0) < 1 or math.prod(sizes) > MAX_CELLS:
        raise InputError(
            f"{path} claims {' x '.join(map(str, sizes))} cells, and a grid has from 1 to "
            f"{MAX_CELLS:,}. Correct its header."
        )
    return math.prod(sizes)


def require_no_realization(path: Path, request: Request) -> None:
    if request.realization is not None:
        raise InputError(f"{path} is no GSLIB file, so `realization` does not apply. Remove it.")


def choose_variable(path: Path, names: Sequence[str], wanted: str | None) -> int:
    """Which of a file's variables is meant."""
    if wanted is None and len(names) == 1:
        return 0
    if not names:
        raise InputError(f"{path} holds no variable on a 2-D or 3-D grid.")
    if wanted is None:
        raise InputError(
            f"{path} holds {len(names)} variables ({', '.join(names)}). Name one, as in "
            f'{{ file = "{path.name}", variable = "{names[0]}" }}.'
        )
    for spellings in (list(names), [name.lower() for name in names]):
        for word in (wanted, wanted.lower()):
            if spellings.count(word) == 1:
                return spellings.index(word)
    raise InputError(f"{path} has no single variable '{wanted}'. {suggest(wanted, names)}")


def parse_numbers(path: Path, text: str, count: int | None, first_line: int) -> np.ndarray:
    """Blank-separated numbers, exactly `count` if given, from text that starts on `first_line`."""
    if re.search("[dD\u2212]", text):
        text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text).replace("\u2212", "-")
    parts, start = [np.empty(0)], 0
    while start < len(text):  # in pieces: a list of words takes thirty times the text's room
        stop = text.find("\n", start + 2**22) + 1 or len(text)
        try:
            parts.append(np.array(text[start:stop].split(), dtype=float))
        except ValueError:
            line = first_line + text.count("\n", 0, start)
            raise _not_a_number(path, text[start:stop], line) from None
        start = stop
    values = np.concatenate(parts)
    if count is not None:
        require_count(path, len(values), count)
    return values


def require_count(path: Path, found: int, promised: int) -> None:
    if found != promised:
        raise InputError(
            f"{path} holds {found:,} values, but its header promises {promised:,}. "
            "Correct the header, or copy the file again if it was cut short."
        )


def _not_a_number(path: Path, text: str, first_line: int) -> InputError:
    for number, line in enumerate(text.split("\n"), first_line):
        for word in line.split():
            try:
                float(word)
            except ValueError:
                fix = "Use blanks between values, and a decimal point" if "," in word else "Mend it"
                return InputError(f"{path}, line {number}: '{word[:40]}' is not a number. {fix}.")
    return InputError(f"{path} holds something that is not a number.")
