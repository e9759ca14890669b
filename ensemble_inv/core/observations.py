"""Measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

LEVELS = ("head", "drawdown", "head_difference")
"""The kinds of reading that follow from the heads at their places."""
CARRIED = ("travel_time", "concentration")
"""The kinds of reading that depend on porosity."""
_TYPES: dict[str, type] = {
    **dict.fromkeys(["name", "kind", "target", "place", "test", "reference"], object),
    **dict.fromkeys(["cell", "table", "series"], int),
    **dict.fromkeys(["has_sigma", "knows_sigma", "interpolate", "held_out"], bool),
}


class Reference(NamedTuple):
    """The second well of a head difference, in the terms of `Observations`."""

    x: float
    y: float
    z: float
    top: float
    bottom: float
    cell: int


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry for each reading, in the order of the job's tables and their rows."""

    name: np.ndarray
    kind: np.ndarray
    """One of `LEVELS`, or 'flow', 'travel_time', 'concentration' or 'other'."""
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    cell: np.ndarray
    """Flat index into a ``(z, y, x)`` array; -1 for a reading with no place."""
    time: np.ndarray
    """NaN for a reading with no time."""
    target: np.ndarray
    """The boundary or well that a flow or travel time refers to, or the name of a head
    difference's second well; else empty."""
    value: np.ndarray
    sigma: np.ndarray
    """The standard deviation of the reading's error, in the unit of `value`."""
    weight: np.ndarray
    """The factor on the reading's part of the misfit."""
    place: np.ndarray
    """The file and line, for messages."""
    has_sigma: np.ndarray
    """False where sigma is 1 only for want of another."""
    knows_sigma: np.ndarray
    """False where sigma is the median of its table's prior."""
    table: np.ndarray
    """The index of its [[observations]] table."""
    series: np.ndarray
    """Within a table, the same number for the readings of one well in one test."""
    test: np.ndarray
    """The name of the test that it was read in; else empty."""
    top: np.ndarray
    """The elevations between which it is screened; NaN for a point."""
    bottom: np.ndarray
    interpolate: np.ndarray
    """Whether its head is interpolated between cells' centres, and not simply its cell's."""
    held_out: np.ndarray
    """True for a reading that is simulated and scored, but never fitted."""
    reference: np.ndarray
    """The `Reference` whose head a head difference subtracts; else None."""

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        """One table after another. With no part, there are no readings."""
        columns = {}
        for name in (one.name for one in fields(cls)):
            empty: np.ndarray = np.empty(0, _TYPES.get(name, float))
            columns[name] = np.concatenate([empty, *(getattr(part, name) for part in parts)])
        return cls(**columns)

    def take(self, rows: np.ndarray) -> "Observations":
        """Some of the readings, by index or by mask."""
        return Observations(**{one.name: getattr(self, one.name)[rows] for one in fields(self)})

    def with_references(self) -> "Observations":
        """These readings, and after them each head difference again, moved to its second well."""
        differences = self.take(self.kind == "head_difference")
        columns = map(np.array, zip(*differences.reference, strict=True))
        place = dict(zip(Reference._fields, columns, strict=False))
        moved = replace(differences, name=differences.target, **place)
        return Observations.join([self, moved])

    def describe(self, row: int) -> str:
        """Such as 'B2 in test A at time 600'."""
        test = f" in test {self.test[row]}" if self.test[row] else ""
        time = "" if np.isnan(self.time[row]) else f" at time {self.time[row]:g}"
        return f"{self.name[row]}{test}{time}"

    def __len__(self) -> int:
        return len(self.value)

    @property
    def fitted(self) -> np.ndarray:
        """False for a reading that is held out, or has a weight of 0."""
        return np.asarray(~self.held_out & (self.weight > 0))

    @cached_property
    def precision(self) -> np.ndarray:
        """The factor on each squared residual, if errors are independent; 0 if held out."""
        return np.where(self.held_out, 0.0, self.weight / self.sigma**2)


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows in the order in which they first come. NaN equals NaN.

    Returns each row's number, and the first row that has each number.
    """
    groups = np.zeros(len(columns[0]), int)
    for column in columns:
        values, codes = np.unique(
            column.astype(str) if column.dtype == object else column, return_inverse=True
        )
        groups = np.unique(groups * len(values) + codes, return_inverse=True)[1]
    firsts = np.unique(groups, return_index=True)[1]
    order_of_appearance = np.argsort(np.argsort(firsts))
    return order_of_appearance[groups], np.sort(firsts)
