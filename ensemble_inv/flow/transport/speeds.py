"""From the flows between cells to the speeds of the water in their pores."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.transport.fields import FlowField, History

_NEARLY_DRY = 1e-9
"""Water that passes through a dry cell takes this share of the time that a full one would."""
_ROUNDING = 1e-9


class Speeds(NamedTuple):
    """In cell widths for unit time, as ``(axis, cell)``, along the axes that have several cells."""

    low: np.ndarray
    """At each cell's face to the cell before it."""
    high: np.ndarray
    """At its face to the cell after it."""
    strides: np.ndarray
    """Between the flat indices of neighbours along each axis."""
    pores: np.ndarray
    """The volume of water in each cell."""

    @classmethod
    def of(cls, field: FlowField, porosity: np.ndarray, shape: tuple[int, int, int]) -> "Speeds":
        axes = long_axes(shape)
        strides = np.array([shape[1] * shape[2], shape[2], 1])[axes]
        high = field.faces[axes]
        low = np.zeros_like(high)
        for row, stride in enumerate(strides):
            low[row, stride:] = high[row, :-stride]
        for one in field.exchanges:
            if one.is_recharge and shape[0] > 1:  # it enters through the top
                np.subtract.at(high[0], one.cells, np.maximum(one.rates, 0))
        least = _NEARLY_DRY * field.volumes.max()
        pores = np.where(field.volumes > 0, porosity * field.volumes, least)
        return cls(low / pores, high / pores, strides, pores)

    @property
    def leaving(self) -> np.ndarray:
        """The share of each cell's water that flows on to its neighbours in unit time."""
        return np.asarray((np.maximum(self.high, 0) - np.minimum(self.low, 0)).sum(axis=0))

    def traps(self, outflows: np.ndarray) -> np.ndarray:
        """True where wells and boundaries, which take `outflows`, leave no water to flow on."""
        return np.asarray((outflows > 0) & (self.leaving * self.pores <= _ROUNDING * outflows))


def long_axes(shape: tuple[int, int, int]) -> list[int]:
    """The axes that have more than one cell. Particles move along no other."""
    return [axis for axis in range(3) if shape[axis] > 1]


def steps_between(
    history: History, start: float, stop: float = np.inf
) -> Iterator[tuple[int, float]]:
    """Each step between two times, with its end or `stop`. A steady last step never ends."""
    ends = history.ends.copy()
    if history.is_steady[-1]:
        ends[-1] = np.inf
    for step in np.flatnonzero(ends > start).tolist():
        yield step, float(min(ends[step], stop))
        if ends[step] >= stop:
            return
