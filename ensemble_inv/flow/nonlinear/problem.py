"""A flow problem in full: the network, its time steps and its boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.nonlinear import streams
from ensemble_inv.flow.nonlinear.balancing import Loads
from ensemble_inv.flow.nonlinear.following import Wetting
from ensemble_inv.flow.nonlinear.network import Barriers, Network
from ensemble_inv.flow.nonlinear.relaxing import Relaxation
from ensemble_inv.flow.nonlinear.terms import FIXED, SHUT, Boundary, side_by_side
from ensemble_inv.flow.timing import Steps

MOST_KEPT_BYTES = 2**27
"""Of the periods' terms. Those of later periods are made anew for each run."""


class Stream(NamedTuple):
    """Reaches and their outlets by period, each with one row or one for each step."""

    boundary: int
    """The one that names it in a budget."""
    reaches: list[np.ndarray]
    outlets: list[np.ndarray]


class PeriodLoads(NamedTuple):
    loads: Loads
    first_step: int
    held: np.ndarray
    """The nodes whose head is fixed."""
    shut: np.ndarray
    """The wells that are out of use."""


class Values(NamedTuple):
    """What differs between aquifers."""

    conductivity: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Of the grid's cells, along z, y and x."""
    capacities: np.ndarray
    """``(2, node)``: the water that a unit fall of head releases elastically, and by draining."""
    start: np.ndarray
    """Each node's head at the start, which is also the first guess of a steady solution."""
    scales: np.ndarray
    """A factor on the rates or conductances of each boundary."""


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    steps: Steps
    boundaries: Sequence[Boundary]
    streams: Sequence[Stream] = ()
    barriers: Sequence[Barriers | None] = ()
    """By period, or empty."""
    wetting: Wetting | None = None
    relaxation: Relaxation = field(default_factory=Relaxation)
    counts_between_fixed: bool = False
    """Whether a fixed head's flow includes that to other fixed heads, as in MODFLOW's OBS."""
    _kept: dict[int, PeriodLoads] = field(default_factory=dict, init=False)

    def barriers_in(self, period: int) -> Barriers | None:
        return self.barriers[period] if self.barriers else None

    def loads_in(self, period: int) -> PeriodLoads:
        if period in self._kept:
            return self._kept[period]
        found = self._gathered(period)
        sizes = [array.nbytes for one in [found, *self._kept.values()] for array in one.loads]
        if sum(sizes) <= MOST_KEPT_BYTES:
            self._kept[period] = found
        return found

    def _gathered(self, period: int) -> PeriodLoads:
        first, last = np.searchsorted(self.steps.period, [period, period + 1]).tolist()
        lengths = self.steps.lengths[first:last]
        per_time = np.zeros(len(lengths)) if self.steps.is_steady[first] else 1 / lengths
        parts = [boundary.terms(period).copy() for boundary in self.boundaries]
        for number, part in enumerate(parts):
            part["boundary"] = number
        lasting = side_by_side([part for part in parts if len(part) == 1])
        varying = side_by_side([part for part in parts if len(part) > 1])
        curves = np.append(lasting["curve"][0], varying["curve"][0])
        nodes = np.append(lasting["node"][0], varying["node"][0])
        loads = Loads(per_time, lasting, varying, *self._streams_in(period))
        return PeriodLoads(loads, first, nodes[curves == FIXED], nodes[curves == SHUT])

    def _streams_in(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The reaches and outlets of all the streams, numbered as if they were one."""
        reaches, outlets, count = [], [], 0
        for stream in self.streams:
            reaches.append(stream.reaches[period].copy())
            outlets.append(stream.outlets[period].copy())
            reaches[-1]["boundary"] = stream.boundary
            outlets[-1]["source"] += count
            outlets[-1]["target"] += count
            count += reaches[-1].shape[1]
        return side_by_side(reaches, streams.REACH), side_by_side(outlets, streams.OUTLET)
