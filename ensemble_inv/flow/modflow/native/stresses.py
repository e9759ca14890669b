"""CHD, WEL, RCH, EVT, GHB, RIV and DRN, as the terms of our equations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.griddata import GridData, split_arrays
from ensemble_inv.flow.modflow.lists import Entries
from ensemble_inv.flow.modflow.native.reading import Reading
from ensemble_inv.flow.modflow.native.series import SeriesSet
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.running import flipped
from ensemble_inv.flow.modflow.text import Block, Line, number_at
from ensemble_inv.flow.nonlinear import terms
from ensemble_inv.flow.nonlinear.network import Network
from ensemble_inv.flow.nonlinear.terms import make_terms, side_by_side

COLUMNS = {
    "chd": ["HEAD"],
    "wel": ["RATE"],
    "rch": ["RECHARGE"],
    "evt": ["SURFACE", "RATE", "DEPTH"],
    "ghb": ["HEAD", "CONDUCTANCE"],
    "riv": ["HEAD", "CONDUCTANCE", "BOTTOM"],
    "drn": ["ELEVATION", "CONDUCTANCE"],
}
"""The values that follow an entry's cell."""
_MULTIPLIED = {"chd": "HEAD", "wel": "RATE", "rch": "RECHARGE", "evt": "RATE"}
"""What AUXMULTNAME multiplies, if not the conductance."""
_VARYING_FACTOR = "a time series as AUXMULTNAME"
"""On a value that is no series itself, some versions of MODFLOW keep it as it was at first."""
NARROWEST = 1e-6
"""The depth over which evaporation sets in where a model has it start at once."""

Source = Callable[[int], np.ndarray]
"""From a period to values as ``(step, entry)``, or ``(1, entry)``."""


class _List(NamedTuple):
    """The entries that hold in a period. A node is -1 where an array meets an inactive cell."""

    nodes: np.ndarray
    columns: dict[str, Source]


class Stress:
    """A `Boundary`: one package. It keeps the numbers as given, and makes terms on demand."""

    def __init__(self, reading: Reading, package: Package, network: Network) -> None:
        self.kind, self.name = package.kind, package.name
        self._network, self._file = network, GridData(reading.loaded.deck, package.file)
        file, segments = self._file, text.setting(self._file.blocks, "DIMENSIONS", "NSEG")
        self._bends = int(number_at(segments, 1)) - 1 if segments else 0
        self._descends = self.kind in ("rch", "evt") and not file.option("FIXED_CELL")
        self._names = self._column_names(reading)
        self._factor, self._depth = map(self._auxiliary, ("AUXMULTNAME", "AUXDEPTHNAME"))
        self._reduction = None
        if option := file.option("AUTO_FLOW_REDUCE"):
            share = number_at(option, 1)
            self._reduction = min(share, 1.0) if share > 0 else 0.1
        series = SeriesSet(reading.loaded, file.blocks, reading.steps)
        if file.option("READASARRAYS"):
            self._lists = list(self._from_arrays(reading, series))
        else:
            self._lists = list(self._from_lists(reading, series, Entries(reading.loaded, package)))

    def terms(self, period: int) -> np.ndarray:
        nodes, columns = self._lists[period]
        if not len(nodes):
            return make_terms(terms.RATE, nodes)
        values = {name: source(period) for name, source in columns.items()}
        if self._factor:
            name = _MULTIPLIED.get(self.kind, "CONDUCTANCE")
            values[name] = values[name] * values[self._factor]
        makers = {
            "chd": self._chd,
            "wel": self._wel,
            "rch": self._rch,
            "evt": self._evt,
            "ghb": self._ghb,
            "riv": self._riv,
            "drn": self._drn,
        }
        found = makers[self.kind](nodes, values)
        found["descends"] = self._descends
        return np.ascontiguousarray(found[:, found["node"][0] >= 0])

    def _chd(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
        return make_terms(terms.FIXED, nodes, level=values["HEAD"])

    def _wel(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
        rate, cells = values["RATE"], self._network.nodes[nodes]
        if self._reduction is None:
            return make_terms(terms.RATE, nodes, rate=rate)
        curve = np.where((rate < 0) & cells["is_convertible"], terms.FADING, terms.RATE)
        high = cells["bottom"] + self._reduction * (cells["top"] - cells["bottom"])
        return make_terms(curve, nodes, cells["bottom"], high, rate=rate)

    def _rch(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
        rate = values["RECHARGE"] * self._network.layout.area[nodes]
        return make_terms(terms.RATE, nodes, rate=rate)

    def _evt(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
        """Each segment takes its part of the rate as the head rises through it."""
        depths = [np.zeros(1), *(values[f"PXDP{at}"] for at in range(self._bends)), np.ones(1)]
        shares: list[np.ndarray | float] = [
            values.get("PETM0", 1.0),
            *(values[f"PETM{at + 1}"] for at in range(self._bends)),
            0.0,
        ]
        rate, parts = values["RATE"] * self._network.layout.area[nodes], []
        for at in range(self._bends + 1):
            high = values["SURFACE"] - depths[at] * values["DEPTH"]
            width = np.maximum((depths[at + 1] - depths[at]) * values["DEPTH"], NARROWEST)
            low, slope = high - width, rate * (shares[at] - shares[at + 1]) / width
            parts.append(make_terms(terms.LEAK, nodes, low, high, rate=slope, level=low))
        return side_by_side(parts)

    def _ghb(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
        return make_terms(terms.LEAK, nodes, rate=values["CONDUCTANCE"], level=values["HEAD"])

    def _riv(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
        rate, level = values["CONDUCTANCE"], values["HEAD"]
        return make_terms(terms.LEAK, nodes, values["BOTTOM"], rate=rate, level=level)

    def _drn(self, nodes: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
        depth = values[self._depth] if self._depth else np.zeros(1)
        low = values["ELEVATION"] + np.minimum(depth, 0)
        ramp = terms.CUBIC_RAMP if self._network.form.is_newton else terms.RAMP
        curve = np.where(depth == 0, terms.LEAK, ramp)
        high = np.where(depth == 0, np.inf, low + np.abs(depth))
        return make_terms(curve, nodes, low, high, rate=values["CONDUCTANCE"], level=low)

    def _column_names(self, reading: Reading) -> list[str]:
        """Auxiliary ones start with a blank, so that they cannot be taken for the others."""
        names = COLUMNS[self.kind] + [f"PXDP{at}" for at in range(self._bends)]
        names += [f"PETM{at + 1}" for at in range(self._bends)]
        if option := self._file.option("SURF_RATE_SPECIFIED"):
            names.append("PETM0")
            if not self._bends:
                reading.lacks("SURF_RATE_SPECIFIED with one segment", option)
        for line in text.lines_of(self._file.blocks, "OPTIONS"):
            if line.keyword in ("AUX", "AUXILIARY"):
                names += [f" {word.upper()}" for word in line.words[1:]]
        return names

    def _auxiliary(self, keyword: str) -> str | None:
        """The column that an option names."""
        if (option := self._file.option(keyword)) is None:
            return None
        if (name := f" {option.word(1).upper()}") not in self._names:
            raise InputError(f"{option.place}: AUXILIARY does not list this name. Add it.")
        return name

    def _is_used(self, name: str) -> bool:
        return not name.startswith(" ") or name in (self._factor, self._depth)

    def _from_lists(self, reading: Reading, series: SeriesSet, entries: Entries) -> Iterator[_List]:
        current = _List(np.empty(0, int), {})
        for _, block in reading.periods(self._file.blocks):
            if block is not None:
                rows = entries.rows(block)
                columns: dict[str, Source] = {
                    name: series.column([(row, at) for row in rows]).during
                    for at, name in enumerate(self._names, reading.loaded.cell_words)
                    if self._is_used(name)
                }
                self._check_factors(reading, rows)
                current = _List(np.array([reading.node_at(row, 0) for row in rows], int), columns)
            yield current

    def _check_factors(self, reading: Reading, rows: list[Line]) -> None:
        if self._factor is None:
            return
        names = (self._factor, _MULTIPLIED.get(self.kind, "CONDUCTANCE"))
        positions = [reading.loaded.cell_words + self._names.index(name) for name in names]
        for row in rows:
            factor, value = (text.as_number(row.word(at)) for at in positions)
            if factor is None and value is not None:
                reading.lacks(_VARYING_FACTOR, row)

    def _from_arrays(self, reading: Reading, series: SeriesSet) -> Iterator[_List]:
        """An array holds until it is given again."""
        shape = reading.loaded.grid.shape
        by_layer = flipped(reading.layout.node_of.reshape(shape)).reshape(shape[0], -1)
        nodes, columns, of_series = by_layer[0], dict[str, Source](), list[str]()
        for _, block in reading.periods(self._file.blocks):
            arrays = split_arrays([block], "PERIOD") if block else {}
            for name, lines in arrays.items():
                column = name if name in self._names else f" {name}"
                if name == f"I{self.kind.upper()}":
                    layers = self._file.values(lines, shape[1:]).ravel().astype(int)
                    if layers.min() < 1 or layers.max() > shape[0]:
                        raise InputError(f"{lines[0].place}: give layers from 1 to {shape[0]}.")
                    nodes = by_layer[layers - 1, np.arange(len(layers))]
                elif column not in self._names:
                    reading.lacks(f"the array {name} of {self.kind.upper()}", lines[0])
                elif self._is_used(column) and lines[0].has("TIMEARRAYSERIES"):
                    columns[column] = partial(series.named, (lines[0], 2))
                    if column == self._factor:
                        reading.lacks(_VARYING_FACTOR, lines[0])
                elif self._is_used(column):
                    columns[column] = partial(_always, self._file.values(lines, shape[1:]))
            if block is not None:
                self._check_arrays(reading, block, columns, of_series)
                of_series = [line.keyword for line in block.lines if line.has("TIMEARRAYSERIES")]
                of_series = [name for name in of_series if name in columns]
            is_complete = all(name in columns for name in self._names if self._is_used(name))
            yield _List(nodes if is_complete else nodes[:0], dict(columns))

    def _check_arrays(
        self, reading: Reading, block: Block, columns: dict[str, Source], of_series: list[str]
    ) -> None:
        """What MODFLOW makes of an array that is left out depends on its version."""
        given: dict[str, list[Line]] = split_arrays([block], "PERIOD")
        needed = [name for name in self._names if self._is_used(name) and name not in columns]
        if not (given or self._factor):
            needed = []
        changes_rate = self._factor or f"I{self.kind.upper()}" in given
        if changes_rate and _MULTIPLIED[self.kind] not in given:
            needed.append(_MULTIPLIED[self.kind])
        # A series that a later block does not name again stops at the value that it had.
        needed += [name for name in of_series if name not in given]
        if needed:
            reading.lacks(
                f"a period of {self.kind.upper()} without {needed[0].strip()}", block.begin
            )


def _always(values: np.ndarray, period: int) -> np.ndarray:
    """With `values` bound, a `Source` that is the same in every period."""
    return values.reshape(1, -1)
