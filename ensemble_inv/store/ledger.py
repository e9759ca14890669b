"""The record of what is complete. It is written after the data, so it never promises too much."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.paths import stays_inside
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
    """`ENSEMBLE` or `CHECKPOINT`."""
    group: str
    length: int
    """How many rows it has once it is complete."""
    row_dimension: str = "member"
    version: str = ""
    """The stage's. Rows that were stored under another version are computed again."""
    stage_of_chains: str = ""
    """For states and logs, the chain stage that they belong to."""
    columns: list[str] = field(default_factory=list)
    chunk: int = 1
    """How many rows a zarr chunk holds."""
    done: Ranges = field(default_factory=list)
    """The rows that are stored."""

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
        advice = "Delete it, and 'ensemble-inv resume' computes the run again."
        try:
            records = content.pop("tables", {})
            ledger = cls({name: TableRecord(**one) for name, one in records.items()}, **content)
            strays = ledger._strays()
        except (AttributeError, TypeError):
            raise InputError(f"{files.path(LEDGER)} is not a run's ledger. {advice}") from None
        if strays:
            raise InputError(
                f"{files.path(LEDGER)} names '{strays[0]}', which is outside the run's results. "
                f"{advice}"
            )
        return ledger

    def write(self, files: Files) -> None:
        files.sync()  # what the ledger lists
        files.write_json(LEDGER, asdict(self))
        files.sync()  # the ledger itself, before what it has dropped is deleted

    def _strays(self) -> list[str]:
        """Names that lead out of their own store or group, if only as far as the inputs."""
        stores = [record.store for record in self.tables.values()]
        names = [*self.tables, *self.whole]
        for record in self.tables.values():
            names += [record.group, *record.columns]
        for arrays in self.whole.values():
            names += arrays
        strays = [store for store in stores if store not in (ENSEMBLE, CHECKPOINT)]
        return strays + [name for name in names if not stays_inside(name)]
