"""The flows of some targets, from the budget file that MODFLOW wrote."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.flow.modflow.targets import Target
from ensemble_inv.flow.modflow.text import ENCODING

_HEADER = np.dtype(
    [
        ("step", "<i4"),
        ("period", "<i4"),
        ("name", "S16"),
        ("sizes", "<i4", 3),
        ("form", "<i4"),
        ("", "V24"),
    ]
)
_LIST_HEADER = np.dtype([("", "V48"), ("package", "S16"), ("columns", "<i4")])
_ARRAY = 1


class Term(NamedTuple):
    """Where one array or list of one step lies in the file."""

    period: int
    """Counted from 0."""
    step: int
    name: str
    package: str
    """Empty for an array."""
    start: int
    entry: np.dtype
    size: int


def read_flows(path: Path, targets: Sequence[Target], periods: np.ndarray) -> np.ndarray:
    """Into the aquifer, as ``(step, target)``. `periods` has that of each step, counted from 0.

    A package may write several terms, as a drain does for what a mover takes. All are added.
    """
    flows, rows = np.zeros((len(periods), len(targets))), dict[tuple[int, int], int]()
    with path.open("rb") as file:
        for term in terms_in(file):
            if not term.package:
                continue
            row = rows.setdefault((term.period, term.step), len(rows))
            entries = read_term(file, term)
            for column, target in enumerate(targets):
                for part in target.parts:
                    if part.package.name != term.package:
                        continue
                    rates = entries["values"][:, 0]
                    if part.numbers is not None:
                        rates = rates[np.isin(entries["number"], part.numbers[term.period])]
                    flows[row, column] += rates.sum()
    if [period for period, _ in rows] != periods.tolist():
        raise ForwardError(f"MODFLOW 6 left {path.name} incomplete")
    return flows


def terms_in(file: BinaryIO) -> Iterator[Term]:
    """Each term of a budget file. The caller may read from the file between two."""
    while len(headers := np.fromfile(file, _HEADER, 1)):
        header, package = headers[0], ""
        entry: np.dtype
        if header["form"] == _ARRAY:
            entry, size = np.dtype("<f8"), abs(int(header["sizes"].prod()))
        else:
            names = np.fromfile(file, _LIST_HEADER, 1)[0]
            file.seek(16 * (int(names["columns"]) - 1), 1)  # those of the auxiliary values
            values = ("values", "<f8", (names["columns"],))
            entry = np.dtype([("cell", "<i4"), ("number", "<i4"), values])
            package, size = _word(names["package"]).lower(), int(np.fromfile(file, "<i4", 1)[0])
        when, start = (int(header["period"]) - 1, int(header["step"])), file.tell()
        yield Term(*when, _word(header["name"]), package, start, entry, size)
        file.seek(start + size * entry.itemsize)


def read_term(file: BinaryIO, term: Term) -> np.ndarray:
    file.seek(term.start)
    return np.fromfile(file, term.entry, term.size)


def _word(raw: bytes) -> str:
    return raw.decode(ENCODING).strip()
