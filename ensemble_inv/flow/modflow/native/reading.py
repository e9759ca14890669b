"""What the readers of all packages share."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.native.coverage import Gap
from ensemble_inv.flow.modflow.text import Block, Line, number_at
from ensemble_inv.flow.nonlinear.network import Layout
from ensemble_inv.flow.timing import Steps


@dataclass(frozen=True, eq=False)
class Reading:
    """A model that is being read, and what has been found lacking so far."""

    loaded: Loaded
    layout: Layout
    steps: Steps
    gaps: list[Gap] = field(default_factory=list)

    def lacks(self, what: str, line: Line) -> None:
        """Note something that our solver lacks, at the first line that has it."""
        if all(gap.what != what for gap in self.gaps):
            self.gaps.append(Gap(what, line))

    def node_at(self, line: Line, position: int) -> int:
        """The node of the cell that a line gives from one of its words on."""
        if (node := int(self.layout.node_of[self.loaded.cell_at(line, position)])) < 0:
            raise InputError(f"{line.place}: IDOMAIN makes this cell inactive. Remove the line.")
        return node

    def on_nodes(self, package: GridData, name: str, default: float | None = None) -> np.ndarray:
        """An array's value at each node. Without a `default`, the package must have the array."""
        if default is not None and not package.has(name):
            return np.full(len(self.layout.cells), default)
        return np.asarray(self.loaded.array(package, name).ravel()[self.layout.cells])

    def periods(self, blocks: list[Block]) -> Iterator[tuple[int, Block | None]]:
        """Each period, counted from 0, and the block that begins with it."""
        given = {number_at(one.begin, 2) - 1: one for one in blocks if one.name == "PERIOD"}
        return ((period, given.get(period)) for period in range(len(self.loaded.periods)))


def numbered(line: Line, position: int, count: int) -> int:
    """The well or reach that a word gives, counted from 0."""
    number = abs(number_at(line, position))
    if not 1 <= number <= count:
        raise InputError(f"{line.place}: {number:g} is not a number from 1 to {count}. Correct it.")
    return int(number) - 1


def in_order(lines: list[Line], package: GridData) -> list[Line]:
    """The lines of PACKAGEDATA, by the numbers that they start with."""
    found = {numbered(line, 0, len(lines)): line for line in lines}
    if len(found) < len(lines):
        raise InputError(f"{package.path}: PACKAGEDATA gives a number twice. Correct it.")
    return [found[number] for number in range(len(lines))]
