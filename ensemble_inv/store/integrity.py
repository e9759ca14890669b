"""Find what is missing or damaged in a run folder, and mark it to be computed again."""

import posixpath
from collections.abc import Iterator
from typing import Any, NamedTuple

from ensemble_inv.store.arrays import MissingChunkError, open_array, open_store
from ensemble_inv.store.creation import checksum
from ensemble_inv.store.folder import SUMMARY, RunFolder
from ensemble_inv.store.ledger import ENSEMBLE, LEDGER, TableRecord
from ensemble_inv.store.writer import Writer


class Damage(NamedTuple):
    """One faulty file, and what depends on it."""

    path: str
    fault: str
    table: str | None = None
    rows: tuple[int, int] | None = None
    """The table's rows that are lost; None for all."""
    group: str | None = None
    """The group of ensemble.zarr whose coordinates or summaries are lost."""

    def __str__(self) -> str:
        return f"{self.path} is {self.fault}"


def damaged_inputs(folder: RunFolder) -> list[Damage]:
    """Inputs that are not what they were. These cannot be computed again."""
    found = []
    for name, expected in folder.manifest["inputs"].items():
        try:
            with folder.files.fs.open(folder.files.path(name), "rb") as file:
                if checksum(file) != expected:
                    found.append(Damage(name, "changed"))
        except FileNotFoundError:
            found.append(Damage(name, "missing"))
    return found


def damaged_results(folder: RunFolder) -> list[Damage]:
    """Read everything that the ledger says is stored."""
    files, ledger = folder.files, folder.ledger()
    found = [
        damage for name, record in ledger.tables.items() for damage in _scan(folder, name, record)
    ]
    store = open_store(files, ENSEMBLE)
    for group, names in ledger.whole.items():
        for name in names:
            if fault := _fault(store, group, name, ...):
                found.append(Damage(posixpath.join(ENSEMBLE, group, name), fault, group=group))
        metadata = posixpath.join(ENSEMBLE, group, "zarr.json")
        if names and files.read_json(metadata) is None:
            found.append(Damage(metadata, "unreadable", group=group))
    if ledger.finished and not folder.summary():
        found.append(Damage(SUMMARY, "unreadable"))
    if files.read_json(LEDGER) is None and files.exists(ENSEMBLE):
        found.append(Damage(LEDGER, "unreadable"))
    return found


def _scan(folder: RunFolder, name: str, record: TableRecord) -> Iterator[Damage]:
    store = open_store(folder.files, record.store)
    for column in record.columns:
        path = posixpath.join(record.store, record.group, column)
        if _fault(store, record.group, column, slice(0)):
            yield Damage(f"{path}/zarr.json", "unreadable", name)
            continue
        for start in range(0, record.length, record.chunk):
            stop = min(start + record.chunk, record.length)
            if not record.holds_any(start, stop):
                continue
            if fault := _fault(store, record.group, column, slice(start, stop)):
                yield Damage(f"{path}/c/{start // record.chunk}", fault, name, (start, stop))


def _fault(store: Any, group: str, name: str, selection: Any) -> str | None:
    try:
        open_array(store, group, name)[selection]
    except (MissingChunkError, FileNotFoundError):
        return "missing"
    except (ValueError, RuntimeError, KeyError, TypeError):  # a storage fault is not damage
        return "damaged"
    return None


def forget(writer: Writer, damages: list[Damage]) -> None:
    """Take what is damaged out of the ledger, so that the run computes it again."""
    ledger = writer.ledger
    for damage in damages:
        if damage.group is not None:
            writer.remove_whole(damage.group)
        if damage.table is None or damage.table not in ledger.tables:
            continue
        record = ledger.tables[damage.table]
        if record.stage_of_chains:
            # A chain cannot be entered midway, and the later stages copy from it.
            names = list(ledger.tables)
            for name in reversed(names[names.index(record.stage_of_chains) :]):
                writer.drop_table(name)
        elif damage.rows is None:
            writer.drop_table(damage.table)
        else:
            writer.forget_rows(damage.table, [damage.rows])
    writer.commit()
