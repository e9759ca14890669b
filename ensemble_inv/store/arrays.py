"""Tables as zarr arrays, with a checksum in every chunk."""

import posixpath
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import FsspecStore, WrapperStore

from ensemble_inv.core.errors import RunError
from ensemble_inv.store.files import Files
from ensemble_inv.store.ledger import TableRecord
from ensemble_inv.store.local_store import FolderStore

CODECS = (ZstdCodec(level=1), Crc32cCodec())


class MissingChunkError(RunError):
    """zarr would read such a chunk as the fill value."""


class _StrictStore(WrapperStore[Any]):
    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return _required(key, await super().get(key, prototype, byte_range))

    def get_sync(self, key: str, **options: Any) -> Any:
        """Newer versions of zarr may read this way."""
        return _required(key, self._store.get_sync(key, **options))


def _required(key: str, found: Any) -> Any:
    is_chunk = "c" in key.split("/")[1:]  # zarr keeps an array's chunks under NAME/c
    if found is None and is_chunk:
        raise MissingChunkError(f"The stored chunk {key} is missing. 'resume' recomputes it.")
    return found


def open_store(files: Files, name: str, writable: bool = False) -> Any:
    """One of the run's zarr stores. Reading it, a missing chunk is an error."""
    store: Any
    if writable:
        files.require_inside(name)
    if files.local is not None:
        store = FolderStore(files, name, read_only=not writable)
    else:
        options = {"use_listings_cache": False}
        store = FsspecStore.from_url(f"{files.url}/{name}", options, read_only=not writable)
    return store if writable else _StrictStore(store)


def open_array(store: Any, group: str, name: str) -> zarr.Array:
    mode: Any = "r" if store.read_only else "r+"
    array = zarr.open_array(store, path=posixpath.join(group, name), mode=mode, zarr_format=3)
    # A chunk that is all fill value must exist too, or it could not be told from a lost one.
    metadata: Any = array.metadata
    return zarr.Array(
        zarr.AsyncArray(metadata, array.store_path, config={"write_empty_chunks": True})
    )


def fill_value(dtype: np.dtype) -> Any:
    """What a row reads as before it is written: never a plausible facies or head."""
    if dtype.kind == "f":
        return np.nan
    return np.iinfo(dtype).min if dtype.kind == "i" else dtype.type(0)


class StoredTable:
    """Reads the rows of one table."""

    def __init__(self, files: Files, record: TableRecord) -> None:
        self.columns = list(record.columns)
        self._record = record
        self._store = open_store(files, record.store)
        self._arrays: dict[str, zarr.Array] = {}

    def __len__(self) -> int:
        return self._record.stored

    @cached_property
    def indices(self) -> np.ndarray:
        """Where the stored rows lie. A stage under way has gaps, which readers do not see."""
        return np.concatenate([np.arange(*pair) for pair in self._record.done or [[0, 0]]])

    def read(self, column: str, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        if column not in self._arrays:
            if column not in self.columns:
                raise KeyError(column)
            self._arrays[column] = open_array(self._store, self._record.group, column)
        array, wanted = self._arrays[column], self.indices[rows]
        values = np.empty((len(wanted), *array.shape[1:]), array.dtype)
        # A chunk at a time: zarr would unpack all that a scattered selection touches at once.
        size = self._record.chunk
        order = np.argsort(wanted, kind="stable")
        chunks, starts = np.unique(wanted[order] // size, return_index=True)
        for chunk, places in zip(chunks.tolist(), np.split(order, starts[1:]), strict=False):
            block = np.asarray(array[chunk * size : (chunk + 1) * size])
            values[places] = block[wanted[places] - chunk * size]
        return values

    def blocks(self, column: str) -> Iterator[np.ndarray]:
        """A column's rows in order, about 4 MB at a time."""
        # Not the chunk size, which depends on how the run was extended: sums would differ by it.
        size = max(1, 2**22 // max(1, self.read(column, slice(1)).nbytes))
        for start in range(0, len(self), size):
            yield self.read(column, slice(start, start + size))


class StoredResults(Mapping[str, StoredTable]):
    """The tables of a ledger, by name."""

    def __init__(self, files: Files, records: Mapping[str, TableRecord]) -> None:
        self._files, self._records = files, records

    def __getitem__(self, name: str) -> StoredTable:
        return StoredTable(self._files, self._records[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)
