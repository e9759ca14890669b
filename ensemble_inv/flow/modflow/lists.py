"""The entries that a boundary package lists in each period."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.text import Block, Line, number_at, setting

STRESSES = {"chd": 1, "wel": 1, "rch": 1, "evt": 3, "riv": 3, "drn": 2, "ghb": 2}
"""The packages that list their entries by period, and how many values follow an entry's cell."""
FEATURES = {"sfr": 10, "maw": 5, "lak": 2, "uzf": 8}
"""Those that number their entries in PACKAGEDATA, and how many values follow number and cell."""
Found = TypeVar("Found")


class Entries:
    """One package's entries. They are numbered from 1, as MODFLOW's budget numbers them."""

    def __init__(self, loaded: Loaded, package: Package) -> None:
        self._loaded, self._kind = loaded, package.kind
        self.blocks = loaded.deck.blocks(package.file)
        self.are_arrays = self.has_option("READASARRAYS")
        self._values = (STRESSES | FEATURES)[package.kind]
        if segments := setting(self.blocks, "DIMENSIONS", "NSEG"):
            self._values += 2 * (int(number_at(segments, 1)) - 1)
        if self.has_option("SURF_RATE_SPECIFIED"):
            self._values += 1
        for option in text.lines_of(self.blocks, "OPTIONS"):
            if option.keyword in ("AUX", "AUXILIARY"):
                self._values += len(option.words) - 1

    def has_option(self, keyword: str) -> bool:
        return setting(self.blocks, "OPTIONS", keyword) is not None

    def rows(self, period: Block) -> list[Line]:
        """A period's list as text, even if it is kept in a binary file."""
        if not period.lines or period.lines[0].keyword != "OPEN/CLOSE":
            return period.lines
        source, words = period.lines[0], self._loaded.cell_words
        record = np.dtype([("cell", "<i4", (words,)), ("values", "<f8", (self._values,))])
        content = self._loaded.deck.path(source.word(1)).read_bytes()
        if len(content) % record.itemsize:
            raise InputError(
                f"{source.place}: the file does not hold rows of {self._values} values."
            )
        return [
            source._replace(text=" ".join(map(repr, cell.tolist() + values.tolist())))
            for cell, values in np.frombuffer(content, record)
        ]

    def by_period(self, find: Callable[[dict[int, Line]], Found]) -> list[Found]:
        """For each period, what `find` makes of its entries. A list holds until the next one."""
        count = len(self._loaded.periods)
        if self._kind in FEATURES:
            lines = text.lines_of(self.blocks, "PACKAGEDATA")
            return [find({int(number_at(line, 0)): line for line in lines})] * count
        found = [find({})] * count
        for block in self.blocks:
            if block.name == "PERIOD" and not self.are_arrays:
                first = int(number_at(block.begin, 2)) - 1
                found[first:] = [find(dict(enumerate(self.rows(block), 1)))] * (count - first)
        return found

    def boundname(self, entry: Line) -> str:
        """An entry's name as written, in a package that has BOUNDNAMES; empty if it has none."""
        words, cell_words = entry.words_before_comment, self._loaded.cell_words
        if self._kind in ("maw", "lak"):  # their cells are in another block
            cell_words = 0
        elif self._kind == "sfr" and words[1].upper() == "NONE":
            cell_words = 1
        number_words = 1 if self._kind in FEATURES else 0
        at = number_words + cell_words + self._values
        return words[at] if at < len(words) else ""


def pumped_cells(loaded: Loaded) -> list[np.ndarray]:
    """For each period, the cells of the WEL entries whose rate is not 0."""

    def pumping(entries: dict[int, Line]) -> list[int]:
        return [
            loaded.cell_at(line, 0)
            for line in entries.values()
            if text.as_number(line.word(loaded.cell_words)) != 0
        ]

    wells = [one for one in loaded.flow_model.packages if one.kind == "wel"]
    lists = [Entries(loaded, package).by_period(pumping) for package in wells]
    return [
        np.array([cell for own in lists for cell in own[period]], int)
        for period in range(len(loaded.periods))
    ]
