"""MAW: wells that have a water level of their own, and are open to several cells."""

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.native.reading import Reading, in_order, numbered
from ensemble_inv.flow.modflow.native.series import SeriesSet, Word
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.text import Line, number_at
from ensemble_inv.flow.nonlinear import terms
from ensemble_inv.flow.nonlinear.network import Screens, thiem_resistance
from ensemble_inv.flow.nonlinear.terms import Listed, make_terms

EQUATIONS = ("SPECIFIED", "THIEM", "SKIN", "CUMULATIVE", "MEAN")
_CURVES = {"ACTIVE": terms.RATE, "CONSTANT": terms.FIXED, "INACTIVE": terms.SHUT}


class Wells:
    """One MAW package. `first` counts the wells of earlier ones.

    `fullness` is the saturation of the cells that are not convertible.
    """

    def __init__(
        self, reading: Reading, package: Package, first: int, fullness: np.ndarray
    ) -> None:
        self._reading, self._file = reading, GridData(reading.loaded.deck, package.file)
        self._series = SeriesSet(reading.loaded, self._file.blocks, reading.steps)
        self._wells = in_order(text.lines_of(self._file.blocks, "PACKAGEDATA"), self._file)
        radii = np.array([number_at(line, 1) for line in self._wells])
        self.areas = np.pi * radii**2
        if self._file.option("NO_WELL_STORAGE"):
            self.areas = np.zeros(len(radii))
        self.start = self._series.column([(line, 3) for line in self._wells]).during(0)[0]
        lines = text.lines_of(self._file.blocks, "CONNECTIONDATA")
        if not lines:
            raise InputError(f"{self._file.path}: CONNECTIONDATA lists no well. Add one.")
        cells, wells, *rest = zip(*(self._screen(line, fullness) for line in lines), strict=True)
        if len(set(wells)) < len(self._wells):
            raise InputError(f"{self._file.path}: a well has no line in CONNECTIONDATA. Add one.")
        self.screens = Screens(np.array(cells), first + np.array(wells), *map(np.array, rest))
        nodes = len(reading.layout.cells) + first + np.arange(len(self._wells))
        self.boundary = Listed(package.kind, package.name, self._terms(nodes))

    def _screen(
        self, line: Line, fullness: np.ndarray
    ) -> tuple[int, int, list[float], float, float]:
        """One connection: node, well, top and bottom, and the two resistances of `Screens`."""
        layout, well = self._reading.layout, numbered(line, 0, len(self._wells))
        node, own = self._reading.node_at(line, 2), self._wells[well]
        first = 2 + self._reading.loaded.cell_words
        top, bottom, skin, skin_radius = (number_at(line, first + at) for at in range(4))
        radius, equation = number_at(own, 1), own.word(4).upper()
        if equation not in EQUATIONS:
            self._reading.lacks(f"the conductance {equation} of MAW", own)
        levels = [layout.top[node], layout.bottom[node]]
        length = (levels[0] - levels[1]) * fullness[node]
        if equation == "MEAN" and (top < levels[0] or bottom > levels[1]):
            levels = [min(top, levels[0]), max(bottom, levels[1])]
            length = levels[0] - levels[1]
        fixed = by_conductivity = 0.0
        with np.errstate(divide="ignore"):  # a closed screen has an infinite resistance
            if equation == "SPECIFIED":
                fixed = 1 / np.float64(skin)
            elif equation == "MEAN":
                fixed = (skin_radius - radius) / (np.pi * (radius + skin_radius) * length * skin)
            elif equation != "SKIN":
                by_conductivity = thiem_resistance(layout.area[node], radius, length)
        if equation in ("SKIN", "CUMULATIVE") and skin > 0:
            across_skin = np.log(skin_radius / radius) / (2 * np.pi * length)
            fixed, by_conductivity = across_skin / skin, by_conductivity - across_skin
        return node, well, levels, fixed, by_conductivity

    def _terms(self, nodes: np.ndarray) -> list[np.ndarray]:
        """The wells' terms in each period. A setting holds until it is given again."""
        count, by_period = len(nodes), []
        rates: list[Word | float] = [0.0] * count
        heads: list[Word | float] = self.start.tolist()
        curves, (low, high) = np.full(count, terms.RATE), np.zeros((2, count))
        for period, block in self._reading.periods(self._file.blocks):
            lines = block.lines if block else []
            for line in lines:
                well, keyword = numbered(line, 0, count), line.word(1).upper()
                if keyword == "STATUS" and line.word(2).upper() in _CURVES:
                    curves[well] = _CURVES[line.word(2).upper()]
                elif keyword == "RATE":
                    rates[well] = (line, 2)
                elif keyword == "WELL_HEAD":
                    heads[well] = (line, 2)
                elif keyword == "RATE_SCALING":
                    low[well] = number_at(line, 2)
                    high[well] = low[well] + number_at(line, 3)
                elif keyword != "AUXILIARY" and not (keyword == "HEAD_LIMIT" and line.has("OFF")):
                    self._reading.lacks(f"{keyword} in MAW", line)
            rate, level = (self._series.column(words).during(period) for words in (rates, heads))
            scaled = np.where(rate < 0, terms.FADING, terms.CHOKING)
            curve = np.where((curves == terms.RATE) & (high > low), scaled, curves)
            by_period.append(make_terms(curve, nodes, low, high, rate=rate, level=level))
        return by_period
