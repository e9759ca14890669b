"""SFR: streams of wide rectangular reaches, with their diversions."""

import graphlib

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.native.reading import Reading, in_order, numbered
from ensemble_inv.flow.modflow.native.series import SeriesSet, Word
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.text import Line, number_at
from ensemble_inv.flow.nonlinear import streams
from ensemble_inv.flow.nonlinear.problem import Stream
from ensemble_inv.flow.nonlinear.terms import records

_STATUS = {"ACTIVE": streams.ROUTED, "SIMPLE": streams.GIVEN_STAGE, "INACTIVE": streams.CLOSED}
_RULES = {
    "FRACTION": streams.FRACTION,
    "EXCESS": streams.EXCESS,
    "THRESHOLD": streams.THRESHOLD,
    "UPTO": streams.UP_TO,
}
_FLOWS = ("INFLOW", "RAINFALL", "EVAPORATION", "RUNOFF")


def read_stream(reading: Reading, package: Package, boundary: int) -> Stream:
    """One SFR package, in each period. `boundary` is its place among the problem's boundaries."""
    reader, stream = _Reader(reading, package), Stream(boundary, [], [])
    for period, block in reading.periods(reader.file.blocks):
        if block is not None:
            for line in block.lines:
                reader.take(line)
        reaches, outlets = reader.during(period)
        stream.reaches.append(reaches)
        stream.outlets.append(outlets)
    return stream


class _Reader:
    """Holds each setting until it is given again."""

    def __init__(self, reading: Reading, package: Package) -> None:
        self._reading, self.file = reading, GridData(reading.loaded.deck, package.file)
        self._series = SeriesSet(reading.loaded, self.file.blocks, reading.steps)
        lines = in_order(text.lines_of(self.file.blocks, "PACKAGEDATA"), self.file)
        if not lines:
            raise InputError(f"{self.file.path}: PACKAGEDATA lists no reach. Add one.")
        self._count = count = len(lines)
        self._nodes, firsts = zip(*map(self._place, lines), strict=True)
        pairs = list(zip(lines, firsts, strict=True))
        # A reach's numbers are length, width, gradient, bed top, bed thickness, bed K, Manning's n,
        # connections and upstream fraction. Its stage is its bed top until a period gives one.
        self._shape = np.array([[number_at(line, at + k) for line, at in pairs] for k in range(5)])
        self._settings: dict[str, list[Word | float]] = {
            name: [(line, at + k) for line, at in pairs]
            for name, k in (("STAGE", 3), ("BEDK", 5), ("MANNING", 6), ("UPSTREAM_FRACTION", 8))
        }
        self._settings |= {name: [0.0] * count for name in _FLOWS}
        self._status = np.full(count, streams.ROUTED)
        self._units = 1.0
        for keyword, power in (("UNIT", 1), ("LENGTH", 1 / 3), ("TIME", 1)):
            if option := self.file.option(f"{keyword}_CONVERSION"):
                self._units *= number_at(option, 1) ** power
        self._connect()

    def _place(self, line: Line) -> tuple[int, int]:
        """A reach's node, and where its numbers begin."""
        if line.word(1).upper() == "NONE":
            return -1, 2
        node = self._reading.node_at(line, 1) if number_at(line, 1) else -1
        return node, 1 + self._reading.loaded.cell_words

    def _connect(self) -> None:
        """Find the outlets, and an order in which each reach follows all that feed it."""
        count, blocks = self._count, self.file.blocks
        rules, feeders = dict[tuple[int, int], int](), {at: list[int]() for at in range(count)}
        for line in text.lines_of(blocks, "CONNECTIONDATA"):
            for position in range(1, len(line.words_before_comment)):
                if (text.as_number(line.word(position)) or 0) < 0:  # a reach downstream
                    source, target = numbered(line, 0, count), numbered(line, position, count)
                    rules[source, target] = streams.SHARE
                    feeders[target].append(source)
        diversions = {}
        for line in text.lines_of(blocks, "DIVERSIONS"):
            pair = numbered(line, 0, count), numbered(line, 2, count)
            if pair not in rules or line.word(3).upper() not in _RULES:
                raise InputError(
                    f"{line.place}: give a downstream reach, and one of {', '.join(_RULES)}."
                )
            rules[pair] = _RULES[line.word(3).upper()]
            diversions[pair[0], number_at(line, 1)] = pair
        try:
            self._order = np.array(list(graphlib.TopologicalSorter(feeders).static_order()))
        except graphlib.CycleError:
            self._reading.lacks("reaches that flow in a circle", blocks[0].begin)
            self._order = np.arange(count)
        rank = np.argsort(self._order)
        pairs = sorted(
            rules, key=lambda pair: (rank[pair[0]], rules[pair] == streams.SHARE, pair[1])
        )
        self._ends = np.array(pairs, int).reshape(-1, 2).T
        self._rules = np.array([rules[pair] for pair in pairs], int)
        self._outlet_of = {key: pairs.index(pair) for key, pair in diversions.items()}
        self._diverted: list[Word | float] = [0.0] * len(pairs)

    def take(self, line: Line) -> None:
        """Take up the setting that a line of a period's block gives."""
        reach, keyword = numbered(line, 0, self._count), line.word(1).upper()
        if keyword in self._settings:
            self._settings[keyword][reach] = (line, 2)
        elif keyword == "STATUS" and line.word(2).upper() in _STATUS:
            self._status[reach] = _STATUS[line.word(2).upper()]
        elif keyword == "DIVERSION":
            if (outlet := self._outlet_of.get((reach, number_at(line, 2)))) is None:
                raise InputError(f"{line.place}: DIVERSIONS does not list this one. Add it.")
            self._diverted[outlet] = (line, 3)
        elif keyword != "AUXILIARY":
            self._reading.lacks(f"{keyword} in SFR", line)

    def during(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The `REACH` and `OUTLET` records of a period, with the settings taken so far."""
        given = {
            name: self._series.column(one).during(period) for name, one in self._settings.items()
        }
        length, width, gradient, top, thickness = self._shape
        with np.errstate(all="ignore"):  # a reach without a cell needs no bed
            conductance = np.nan_to_num(given["BEDK"] * length * width / thickness)
        reaches = records(
            streams.REACH,
            node=self._nodes,
            entry=np.arange(self._count),
            status=self._status,
            conductance=conductance,
            conveyance=self._units * width * np.sqrt(gradient) / given["MANNING"],
            top=top,
            bottom=top - thickness,
            stage=given["STAGE"],
            inflow=given["INFLOW"],
            gain=(given["RAINFALL"] - given["EVAPORATION"]) * length * width + given["RUNOFF"],
        )
        (sources, targets), is_share = self._ends, self._rules == streams.SHARE
        is_open = is_share & (self._status[targets] != streams.CLOSED)
        shares = given["UPSTREAM_FRACTION"][:, targets] * is_open
        totals = np.array([np.bincount(sources, row, self._count) for row in shares])[:, sources]
        diverted = self._series.column(self._diverted).during(period)
        value = np.where(is_share, shares / np.where(totals > 0, totals, 1), diverted)
        source, target = np.argsort(self._order)[self._ends]
        outlets = records(
            streams.OUTLET, source=source, target=target, rule=self._rules, value=value
        )
        return np.ascontiguousarray(reaches[:, self._order]), outlets
