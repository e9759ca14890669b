"""A package's time series, as the values that they give each time step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.text import Block, Line, as_number, number_at
from ensemble_inv.flow.timing import Steps

METHODS = ("STEPWISE", "LINEAR", "LINEAREND")
NO_DATA = 3e30
Word = tuple[Line, int]
"""A line, and the position in it of a number or a series' name."""


class Series(NamedTuple):
    times: np.ndarray
    values: np.ndarray
    """``(time, column)``."""
    method: str
    source: Line

    def over(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """``(step, column)``: the mean over each step; for LINEAREND, the value at its end."""
        slack = 1e-9 * max(abs(ends[-1]), abs(self.times[-1]))
        first = ends[0] if self.method == "LINEAREND" else starts[0]
        is_short = self.method != "STEPWISE" and ends[-1] > self.times[-1] + slack
        if is_short or first < self.times[0] - slack:
            raise InputError(
                f"{self.source.place}: this series runs from {self.times[0]:g} to "
                f"{self.times[-1]:g}, and is needed from {first:g} to {ends[-1]:g}. Lengthen it."
            )
        means = self._at(ends)
        if self.method != "LINEAREND":
            for step in np.flatnonzero(ends > starts):
                inner = self.times[(self.times > starts[step]) & (self.times < ends[step])]
                knots = np.r_[starts[step], inner, ends[step]]
                shares = np.diff(knots) / (ends[step] - starts[step])
                means[step] = shares @ self._at((knots[:-1] + knots[1:]) / 2)
        return means

    def _at(self, times: np.ndarray) -> np.ndarray:
        before = (np.searchsorted(self.times, times, "right") - 1).clip(0)
        if self.method == "STEPWISE":
            return self.values[before]
        after = (before + 1).clip(max=len(self.times) - 1)
        spans = np.where(after > before, self.times[after] - self.times[before], np.inf)
        share = ((times - self.times[before]) / spans)[:, None]
        return np.asarray(self.values[before] * (1 - share) + self.values[after] * share)


class SeriesSet:
    """The series of numbers and of arrays that one package names in its options."""

    def __init__(self, loaded: Loaded, blocks: list[Block], steps: Steps) -> None:
        self._steps, self._series = steps, dict[str, Series]()
        for option in text.lines_of(blocks, "OPTIONS"):
            if option.keyword in ("TS6", "TAS6"):
                self._series |= _read(loaded, option)

    def named(self, word: Word, period: int) -> np.ndarray:
        """``(step, column)``, for the steps of a period."""
        line, position = word
        if (series := self._series.get(line.word(position).upper())) is None:
            raise InputError(
                f"{line.place}: '{line.word(position)}' is neither a number nor a time series. "
                "Correct it."
            )
        own = self._steps.period == period
        return series.over(np.r_[0.0, self._steps.ends[:-1]][own], self._steps.ends[own])

    def column(self, words: Sequence[Word | float]) -> "Column":
        return Column(self, words)


class Column:
    """A value for each entry of a list: a number, or a series."""

    def __init__(self, series: SeriesSet, words: Sequence[Word | float]) -> None:
        self._series, self._numbers = series, np.zeros(len(words))
        self._named: dict[str, tuple[Word, list[int]]] = {}
        for at, word in enumerate(words):
            if not isinstance(word, tuple):
                self._numbers[at] = word
                continue
            line, position = word
            written = line.word(position)
            if (number := as_number(written)) is not None:
                self._numbers[at] = number
            else:
                _, entries = self._named.setdefault(written.upper(), (word, []))
                entries.append(at)

    def during(self, period: int) -> np.ndarray:
        """``(step, entry)``, or ``(1, entry)`` if all are numbers."""
        found = [(self._series.named(word, period), own) for word, own in self._named.values()]
        values = np.tile(self._numbers, (len(found[0][0]) if found else 1, 1))
        for series, own in found:
            values[:, own] = series
        return values


def _read(loaded: Loaded, option: Line) -> dict[str, Series]:
    """By name in capitals, the series in the file that an option TS6 or TAS6 names."""
    file = GridData(loaded.deck, option.word(2))
    attributes = {line.keyword: line for line in text.lines_of(file.blocks, "ATTRIBUTES")}
    for keyword, line in attributes.items():
        if keyword.rstrip("S") not in ("NAME", "METHOD", "SFAC"):
            raise InputError(f"{line.place}: {keyword} is no attribute of a series. Remove it.")
    named = attributes.get("NAMES") or text.required(file.blocks, "ATTRIBUTES", "NAME", file.path)
    is_array, found = option.keyword == "TAS6", {}
    rows = text.lines_of(file.blocks, "TIMESERIES")
    names = named.words_before_comment[1:]
    if is_array:  # such a file holds one series
        names = names[:1]
    for at, name in enumerate(names, 1):
        if is_array:
            blocks = [one for one in file.blocks if one.name == "TIME"]
            shape = loaded.grid.shape[1:]
            times = np.array([number_at(one.begin, 2) for one in blocks])
            values = np.array(
                [file.values([one.begin, *one.lines], shape).ravel() for one in blocks]
            )
        else:
            times = np.array([number_at(row, 0) for row in rows])
            values = np.array([[number_at(row, at)] for row in rows]).reshape(-1, 1)
            times, values = times[values[:, 0] != NO_DATA], values[values[:, 0] != NO_DATA]
        given, scale = (_attribute(attributes, keyword, at) for keyword in ("METHOD", "SFAC"))
        method = ""
        if given is not None:
            line, position = given
            method = line.word(position).upper()
        if method not in METHODS:
            raise InputError(f"{file.path}: give {name} a METHOD, one of {', '.join(METHODS)}.")
        if not len(times) or (np.diff(times) <= 0).any():
            raise InputError(f"{file.path}: the times of {name} must rise. Correct them.")
        values = values * (number_at(*scale) if scale else 1.0)
        found[name.upper()] = Series(times, values, method, named)
    return found


def _attribute(attributes: dict[str, Line], keyword: str, position: int) -> Word | None:
    """The plural of a keyword gives a value for each series, and the singular one for all."""
    if f"{keyword}S" in attributes:
        return attributes[f"{keyword}S"], position
    return (attributes[keyword], 1) if keyword in attributes else None
