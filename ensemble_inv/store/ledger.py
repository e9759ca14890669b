"""The record of what is complete. It is written after the data, so it never promises too much."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

from ensemble_inv.store.files import Files

LEDGER = "ledger.json"
ENSEMBLE = "ensemble.zarr"
CHECKPOINT = "checkpoint.zarr"

Ranges = list[list[int]]
"""Sorted ``[start, stop]`` pairs that neither touch nor overlap."""


def merged(ranges: Iterable[Iterable[int]]) -> Ranges:
    """The union of any ranges."""
    union: Ranges = []
    for start, stop in sorted(map(tuple, ranges)):
        if union and start <= union[-1][1]:
            union[-1][1] = max(union[-1][1], stop)
        elif start < stop:
            union.append([start, stop])
    return union


def gaps(ranges: Ranges, length: int) -> Ranges:
    """What `ranges` leave of ``range(length)``."""
    bounds = [0, *(min(bound, length) for pair in ranges for bound in pair), length]
    return merged(zip(bounds[::2], bounds[1::2], strict=True))


@dataclass
class TableRecord:
    """Arrays that share their first axis, and which of their rows are stored."""

    store: str
    group: str
    length: int
    row_dimension: str = "member"
    version: str = ""
    stage_of_chains: str = ""
    """For states and logs, the chain stage that they belong to."""
    columns: list[str] = field(default_factory=list)
    chunk: int = 1
    done: Ranges = field(default_factory=list)

    @property
    def stored(self) -> int:
        return sum(stop - start for start, stop in self.done)

    def holds_any(self, start: int, stop: int) -> bool:
        return any(first < stop and start < last for first, last in self.done)


@dataclass
class Ledger:
    """Everything that a resumed run may rely on."""

    tables: dict[str, TableRecord] = field(default_factory=dict)
    """In the order in which they were begun. A chain stage's logs are 'stage/log'."""
    whole: dict[str, list[str]] = field(default_factory=dict)
    """By group of ensemble.zarr, the arrays that are written at once: coordinates, maps, traces."""
    labelled: dict[str, int] = field(default_factory=dict)
    """By group, the revision of the job whose coordinates it has."""
    forward_runs: dict[str, int] = field(default_factory=dict)
    seconds: float = 0.0
    finished: int = 0
    """The revision of the job that was last run to its end."""

    @classmethod
    def read(cls, files: Files) -> "Ledger":
        content = files.read_json(LEDGER) or {}
        tables = {name: TableRecord(**record) for name, record in content.pop("tables", {}).items()}
        return cls(tables, **content)

    def write(self, files: Files) -> None:
        files.write_json(LEDGER, asdict(self), durable=True)
