"""All writing of results. Only the driver writes, so a stray task can damage nothing."""

import math
import posixpath
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ensemble_inv.store.arrays import CODECS, StoredResults, fill_value, open_array, open_store
from ensemble_inv.store.claim import Claim
from ensemble_inv.store.folder import FAILURES, RunFolder
from ensemble_inv.store.ledger import CHECKPOINT, ENSEMBLE, TableRecord, gaps, merged

Rows = Mapping[str, np.ndarray]
CHUNK_BYTES = 2**21
LOG_CHUNK_ROWS = 8192


class Writer:
    """Writes arrays, then the ledger. Until `commit`, a crash simply loses the new rows."""

    def __init__(self, folder: RunFolder, claim: Claim) -> None:
        self.folder, self.claim, self.files = folder, claim, folder.files
        self.ledger = folder.ledger()
        self.results = StoredResults(self.files, self.ledger.tables)
        self._stores = {name: open_store(self.files, name, True) for name in (ENSEMBLE, CHECKPOINT)}
        self._arrays: dict[tuple[str, str, str], zarr.Array] = {}
        self._committed_at = time.monotonic()

    def reopen(self) -> None:
        """Mark the run as under way. Consolidated metadata would go stale, so they go."""
        self.files.sweep_drafts()
        self.ledger.finished = 0
        self.commit()
        self._reset_group("", {"complete": False}, keep=True)

    def commit(self) -> None:
        self.claim.require_held()
        now = time.monotonic()
        self.ledger.seconds += now - self._committed_at
        self._committed_at = now
        self.ledger.write(self.files)

    def begin_table(self, name: str, wanted: TableRecord) -> TableRecord:
        """The table's record, with the rows that are already stored and still valid."""
        record = self.ledger.tables.get(name)
        if record is not None and (
            record.version != wanted.version or record.length > wanted.length
        ):
            self.drop_table(name)
        record = self.ledger.tables.setdefault(name, wanted)
        if record.length != wanted.length:
            self._unlabel(record)
            record.length = wanted.length
            for column in record.columns:
                self._array(record, column)  # which resizes it
        return record

    def drop_table(self, name: str) -> None:
        """Forget a table, and only then delete it."""
        record = self.ledger.tables.pop(name)
        self.ledger.forward_runs.pop(name, None)
        self._unlabel(record)
        self.commit()
        self.files.remove(f"{FAILURES}/{name}")
        for column in record.columns:
            self._arrays.pop((record.store, record.group, column), None)
            self.files.remove(posixpath.join(record.store, record.group, column))

    def forget_rows(self, name: str, ranges: Iterable[tuple[int, int]]) -> None:
        """Mark some of a table's rows as not stored, with their share of its forward runs."""
        record = self.ledger.tables[name]
        before = record.stored
        missing = merged([*gaps(record.done, record.length), *ranges])
        record.done = gaps(missing, record.length)
        runs = self.ledger.forward_runs.get(name, 0)
        self.ledger.forward_runs[name] = runs * record.stored // max(1, before)

    def put(
        self,
        record: TableRecord,
        indices: np.ndarray,
        rows: Rows,
        dimensions: Mapping[str, tuple[str, ...]] | None = None,
    ) -> None:
        """Store rows at increasing `indices`. The first rows settle the columns."""
        self.claim.require_held()
        if not record.columns:
            self._create(record, rows, dimensions or {}, most_rows=min(record.length, 256))
        chunks, starts = np.unique(indices // record.chunk, return_index=True)
        parts = [slice(*pair) for pair in zip(starts, [*starts[1:], None], strict=False)]
        for column in record.columns:
            array = self._array(record, column)
            for chunk, part in zip(chunks.tolist(), parts, strict=True):
                start = chunk * record.chunk
                stop = min(start + record.chunk, record.length)
                if record.holds_any(start, stop):
                    block = np.array(array[start:stop])
                else:  # whatever a crash left here is not read
                    block = np.full((stop - start, *array.shape[1:]), array.fill_value, array.dtype)
                block[indices[part] - start] = rows[column][part]
                array[start:stop] = block
        runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else []
        record.done = merged([*record.done, *([int(run[0]), int(run[-1]) + 1] for run in runs)])

    def append(self, stage: str, log: str, rows: Rows) -> None:
        """Add rows to the end of a chain stage's log."""
        name = f"{stage}/{log}"
        empty = TableRecord(CHECKPOINT, name, 0, "row", stage_of_chains=stage)
        record = self.ledger.tables.setdefault(name, empty)
        start = record.length
        record.length += len(next(iter(rows.values())))
        if not record.columns:
            self._create(record, rows, {}, most_rows=LOG_CHUNK_ROWS)
        self.put(record, np.arange(start, record.length), rows)

    def swap(self, name: str, indices: np.ndarray, rows: Rows) -> None:
        """Replace a whole table. Two copies alternate, so the committed one stays untouched."""
        old = self.ledger.tables[name]
        group = f"{name}/state-b" if old.group.endswith("-a") else f"{name}/state-a"
        new = replace(old, group=group, done=[])
        # The other copy may date from before an extension, and have chunks of another size.
        arrays = [self._arrays.get((CHECKPOINT, group, column)) for column in old.columns]
        if any(array is None or array.chunks[0] != old.chunk for array in arrays):
            new.columns = []
        self.put(new, indices, rows)
        self.ledger.tables[name] = new

    def put_whole(self, group: str, dataset: xr.Dataset) -> None:
        """Add small arrays to a group of ensemble.zarr, replacing any of the same name."""
        self.claim.require_held()
        store = self._stores[ENSEMBLE]
        self.remove_whole(group, [str(name) for name in dataset.variables])
        parent = zarr.open_group(store, path=group, mode="a", use_consolidated=False)
        for name, variable in dataset.variables.items():
            self._put_variable(posixpath.join(group, str(name)), variable)
        # xarray takes the group's attribute 'coordinates' for those that are not dimensions.
        extra = {str(name) for name in dataset.coords if name not in dataset.dims}
        extra |= set(str(parent.attrs.get("coordinates", "")).split())
        labels = {"coordinates": " ".join(sorted(extra))} if extra else {}
        parent.attrs.update(dataset.attrs | labels)
        self.ledger.whole[group] += map(str, dataset.variables)

    def remove_whole(self, group: str, names: list[str] | None = None) -> None:
        """Delete these arrays of a group's, or all that `put_whole` wrote."""
        present = self.ledger.whole.get(group, [])
        doomed = [name for name in present if names is None or name in names]
        self.ledger.whole[group] = [name for name in present if name not in doomed]
        if doomed:
            self.ledger.labelled.pop(group, None)
            self.commit()
        for name in doomed:
            self.files.remove(posixpath.join(ENSEMBLE, group, name))
        if names is None:
            self._reset_group(group, {} if group else {"complete": False}, keep=False)

    def seal(self) -> None:
        """Let plain xarray open the finished ensemble quickly."""
        store = self._stores[ENSEMBLE]
        zarr.open_group(store, mode="r+", use_consolidated=False).attrs["complete"] = True
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(store)

    def dimensions(self, record: TableRecord) -> dict[str, int]:
        """The sizes of a table's axes, by name."""
        arrays: list[Any] = [self._array(record, column) for column in record.columns]
        return {
            name: size
            for array in arrays
            for name, size in zip(array.metadata.dimension_names, array.shape, strict=True)
        }

    def _unlabel(self, record: TableRecord) -> None:
        if record.store == ENSEMBLE:
            self.remove_whole(record.group)

    def _reset_group(self, group: str, attributes: dict[str, Any], keep: bool) -> None:
        """Rewrite a group's own metadata, whatever state they are in, and keep its members."""
        name = posixpath.join(ENSEMBLE, group, "zarr.json")
        kept = (self.files.read_json(name) or {}).get("attributes", {}) if keep else {}
        metadata = {"zarr_format": 3, "node_type": "group", "attributes": kept | attributes}
        self.files.write_json(name, metadata)

    def _put_variable(self, path: str, variable: xr.Variable) -> None:
        values = variable.to_numpy()
        is_text = values.dtype.kind in "OUT"
        if is_text:
            values = values.astype(np.dtypes.StringDType())
        chunks: tuple[int, ...] = ()
        if values.ndim:
            rows = max(1, 4 * CHUNK_BYTES * len(values) // max(1, values.nbytes))
            length, *others = (max(1, size) for size in values.shape)
            chunks = (min(rows, length), *others)
        array = zarr.create_array(
            self._stores[ENSEMBLE],
            name=path,
            shape=values.shape,
            dtype=str if is_text else values.dtype,
            chunks=chunks,
            compressors=CODECS,
            dimension_names=[str(name) for name in variable.dims],
            attributes=dict(variable.attrs),
            config={"write_empty_chunks": True},
            overwrite=True,
        )
        if values.size:
            array[...] = values

    def _create(
        self,
        record: TableRecord,
        rows: Rows,
        dimensions: Mapping[str, tuple[str, ...]],
        most_rows: int,
    ) -> None:
        """Make an array for each of these rows' columns, in chunks of at most `most_rows`."""
        widest = max(column.itemsize * math.prod(column.shape[1:]) for column in rows.values())
        record.chunk = max(1, min(most_rows, int(CHUNK_BYTES // max(1, widest))))
        for name, column in rows.items():
            axes = dimensions.get(name) or [f"{name}_{axis}" for axis in range(1, column.ndim)]
            self._arrays[record.store, record.group, name] = zarr.create_array(
                self._stores[record.store],
                name=posixpath.join(record.group, name),
                shape=(record.length, *column.shape[1:]),
                dtype=column.dtype,
                chunks=(record.chunk, *(max(1, size) for size in column.shape[1:])),
                fill_value=fill_value(column.dtype),
                compressors=CODECS,
                dimension_names=[record.row_dimension, *axes],
                config={"write_empty_chunks": True},
                overwrite=True,
            )
        record.columns = list(rows)

    def _array(self, record: TableRecord, column: str) -> zarr.Array:
        """A column's array, opened once, and resized to the record's length."""
        key = (record.store, record.group, column)
        if key not in self._arrays:
            self._arrays[key] = open_array(self._stores[record.store], record.group, column)
        array = self._arrays[key]
        if array.shape[0] != record.length:
            array.resize((record.length, *array.shape[1:]))
        return array
