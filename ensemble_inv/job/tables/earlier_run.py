"""An earlier run's folder, as an input of a job."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.job.tables.sources import Source
from ensemble_inv.store.folder import MANIFEST, RunFolder

_COPIED = ("facies", "value", "conductivity", "parameters", "chain", "island")
_UNKNOWNS = "unknowns.json"
_LAYOUT = "grid.json"
_DOUBT = "doubt.txt"
BLOCK_CELLS = 2**23


class StoredUnknown(NamedTuple):
    """An unknown number of an earlier run."""

    identity: list[str]
    """Its key, as `naming.identity_of` gives it."""
    label: str
    prior: dict[str, list[float]]
    occurrence: int
    """Which of the keys with that identity it is, counted from 0."""


class RunSource(Source):
    """An earlier run's folder. Its members are copied, so the new run stands alone."""

    group: str = ""
    """The group of that run whose members are taken, such as "prior" or "best". By default its
    result."""

    def columns(self) -> Mapping[str, Any]:
        """The members' arrays by name, with members along the first axis. They are read on demand.

        `file` is a run folder, or else the copy that `save` made of one, which has no manifest.
        """
        if not (self.file / MANIFEST).exists() and (saved := sorted(self.file.glob("*.npy"))):
            return {path.stem: np.load(path, mmap_mode="r", allow_pickle=False) for path in saved}
        folder = RunFolder.open(self.file)
        if not folder.finished:
            raise InputError(f"method.run: {self.file} is not finished. Resume it first.")
        dataset = folder.dataset(self.group)
        return {name: dataset[name].variable for name in _COPIED if name in dataset}

    def unknowns(self) -> list[StoredUnknown]:
        """The run's unknown numbers, in the order of the column `parameters`."""
        if not (self.file / MANIFEST).exists():
            saved = self.file / _UNKNOWNS
            listed = json.loads(saved.read_text("utf-8")) if saved.exists() else []
            return [StoredUnknown(*one) for one in listed]
        if "parameters" not in self.columns():
            return []
        stored = RunFolder.open(self.file).dataset("setup")["parameter_description"].values
        return [StoredUnknown(*json.loads(text)) for text in stored]

    def layout(self) -> dict[str, Any] | None:
        """Its grid's edges along 'x', 'y' and 'z', and 'rotation'; None if a copy lacks them."""
        if not (self.file / MANIFEST).exists():
            saved = self.file / _LAYOUT
            return json.loads(saved.read_text("utf-8")) if saved.exists() else None
        setup = RunFolder.open(self.file).dataset("setup")
        edges = {axis: setup[f"{axis}_edges"].values.tolist() for axis in "xyz"}
        return edges | {"rotation": float(setup.attrs["rotation"])}

    def doubt(self) -> str | None:
        """The first sentence of its verdict, if the members failed their checks."""
        if not (self.file / MANIFEST).exists():
            saved = self.file / _DOUBT
            return saved.read_text("utf-8") if saved.exists() else None
        summary = RunFolder.open(self.file).summary()
        if summary.get("trustworthy") is False and self.group != "prior":
            return str(summary["verdict"][0])
        return summary.get("inherited_doubt")

    def save(self, folder: Path) -> Path:
        if doubt := self.doubt():
            (folder / _DOUBT).write_text(doubt, encoding="utf-8")
        if layout := self.layout():
            (folder / _LAYOUT).write_text(json.dumps(layout), encoding="utf-8")
        if unknowns := self.unknowns():
            (folder / _UNKNOWNS).write_text(json.dumps(unknowns), encoding="utf-8")
        for name, column in self.columns().items():
            copy = np.lib.format.open_memmap(
                folder / f"{name}.npy", "w+", column.dtype, column.shape
            )
            for rows in row_blocks(column):
                copy[rows] = column[rows]
            copy.flush()
        return folder


def row_blocks(column: Any) -> list[slice]:
    """Slices of members that fit in memory."""
    size = max(1, BLOCK_CELLS * len(column) // column.size)
    return [slice(start, start + size) for start in range(0, len(column), size)]
