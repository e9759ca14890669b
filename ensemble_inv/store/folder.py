"""Read a run folder: its job, its state and its results."""

import re
import tempfile
import time
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.paths import stays_inside
from ensemble_inv.store import claim
from ensemble_inv.store.files import Files, Location
from ensemble_inv.store.ledger import ENSEMBLE, Ledger

if TYPE_CHECKING:  # zarr and xarray load on demand, so that `status` answers at once
    import xarray as xr

    from ensemble_inv.store.arrays import StoredTable

FORMAT = 1
MANIFEST = "run.json"
SUMMARY = "summary.json"
REPORT = "report.html"
INPUTS = "inputs"
FAILURES = "failures"


class RunFolder:
    """A run, finished or under way."""

    def __init__(self, files: Files, manifest: dict[str, Any]) -> None:
        self.files, self.manifest = files, manifest
        self.url = files.url
        self._download: tempfile.TemporaryDirectory[str] | None = None

    @classmethod
    def open(cls, location: "Location | RunFolder") -> "RunFolder":
        if isinstance(location, RunFolder):
            return location
        files = Files(location)
        manifest = files.read_json(MANIFEST)
        if not isinstance(manifest, dict) or not isinstance(manifest.get("format"), int):
            raise InputError(
                f"{files.url} holds no run: {MANIFEST} is missing or unreadable. Give the folder "
                "that was --out, or start a run with 'ensemble-inv run'."
            )
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{files.url} has format {manifest['format']}, from ensemble-inv "
                f"{manifest.get('version')}. This one reads up to format {FORMAT}: upgrade it."
            )
        _require_own_names(files, manifest)
        return cls(files, manifest)

    @property
    def is_sweep(self) -> bool:
        return "sweep" in self.manifest

    def parts(self) -> list["RunFolder"]:
        """The runs of a sweep, or else this run alone."""
        if not self.is_sweep:
            return [self]
        names = [part["folder"] for part in self.manifest["sweep"]]
        for name in names:
            self.files.require_inside(name)
        return [RunFolder.open(f"{self.url}/{name}") for name in names]

    def job(self) -> dict[str, Any]:
        """The job's tables, with paths relative to `inputs_folder`."""
        if self.is_sweep:
            raise InputError(f"{self.url} is a sweep. Give one of its runs, under runs/.")
        return tomllib.loads(self.manifest["job"])

    def inputs_folder(self) -> Path:
        """A local folder with the inputs. A remote run's are fetched, for as long as this lives."""
        if self.files.local is not None:
            return self.files.local
        if self._download is None:
            # Windows cannot delete a file that is still mapped into memory.
            self._download = tempfile.TemporaryDirectory(
                prefix="ensemble-inv-", ignore_cleanup_errors=True
            )
            copy = Files(self._download.name)
            for name in self.manifest["inputs"]:
                copy.write(name, self.files.read(name), synced=False)
        return Path(self._download.name).resolve()

    def ledger(self) -> Ledger:
        return Ledger.read(self.files)

    @property
    def finished(self) -> bool:
        return bool(self.ledger().finished == self.manifest["revision"])

    def summary(self) -> dict[str, Any]:
        """summary.json; empty until the run has first finished."""
        return self.files.read_json(SUMMARY) or {}

    def status(self) -> dict[str, Any]:
        """status.json, with `state` one of running, finished, stopped, cancelled and failed."""
        number, holder = claim.current_claim(self.files)
        status = self.files.read_json(claim.STATUS) or {}
        alive = bool(number) and claim.is_alive(self.files, holder)
        if alive is None:
            alive = time.time() - status.get("updated", 0) < 2 * claim.SILENCE_SECONDS
        if alive:
            state = "running"
        elif self.finished:
            state = "finished"
        elif status.get("state") in ("failed", "cancelled"):
            state = status["state"]
        else:
            state = "stopped"
        return status | {"state": state}

    def cancel(self) -> bool:
        """Ask the driver, wherever it runs, to stop. False if there is none."""
        if self.status()["state"] != "running":
            return False
        self.files.write_json(
            claim.CANCEL, {"token": claim.current_claim(self.files)[1].get("token")}
        )
        return True

    def failure_files(self, stage: str = "") -> list[str]:
        """The listings of failed forward runs, of one stage or of all, relative to the folder."""
        paths = self.files.fs.find(self.files.path(f"{FAILURES}/{stage}"))
        names = (path.removeprefix(f"{self.files.root}/") for path in paths)
        return [name for name in names if name.endswith(".txt")]

    def failures(self, most: int | None = 1000) -> list[dict[str, str]]:
        """The first failed forward runs, each with `stage`, `where`, `reason` and `file`."""
        found = []
        for name in self.failure_files()[:most]:
            where, _, reason = self.files.read(name).decode().partition("\n")[0].partition(": ")
            stage = name.removeprefix(f"{FAILURES}/").rpartition("/")[0]
            found.append({"stage": stage, "where": where, "reason": reason, "file": name})
        return found

    def failed_members(self) -> dict[str, list[int]]:
        """By stage, in the stages' order, the stored members that had a failed forward run."""
        found = {}
        for stage, record in self.ledger().tables.items():
            if record.stage_of_chains:
                continue
            numbers = {failed_member(name) for name in self.failure_files(stage)}
            members = [n for n in numbers if n is not None and record.holds_any(n, n + 1)]
            if members:
                found[stage] = sorted(members)
        return found

    def has_failed_members(self) -> bool:
        """In this run, or in any run of this sweep."""
        return any(part.failed_members() for part in self.parts())

    def groups(self) -> list[str]:
        """The groups of ensemble.zarr that have something in them; '' is the root."""
        ledger = self.ledger()
        records = [record for record in ledger.tables.values() if record.store == ENSEMBLE]
        of_tables = {record.group for record in records}
        filled = [record.group for record in records if record.columns]
        others = [
            group for group, names in ledger.whole.items() if names and group not in of_tables
        ]
        return filled + others

    def dataset(self, group: str = "") -> "xr.Dataset":
        """A group of ensemble.zarr, read on demand. Members that are not finished are left out."""
        import xarray as xr

        from ensemble_inv.store.arrays import open_store

        if group not in (present := self.groups()):
            others = ", ".join(repr(name) for name in present) or "none yet"
            what = f"group '{group}'" if group else "ensemble yet"
            raise InputError(f"{self.url} has no {what}. Its groups: {others}.")
        store = open_store(self.files, ENSEMBLE)
        dataset = xr.open_zarr(store, group=group, consolidated=False, chunks=None, zarr_format=3)
        for name, record in self.ledger().tables.items():
            ours = (record.store, record.group) == (ENSEMBLE, group)
            if ours and record.stored < dataset.sizes[record.row_dimension]:
                dataset = dataset.isel({record.row_dimension: self.table(name).indices})
        return dataset

    def tables(self) -> list[str]:
        """The names of the stages' tables that have rows."""
        return [name for name, record in self.ledger().tables.items() if record.stored]

    def table(self, name: str) -> "StoredTable":
        """A stage's stored rows, such as 'chains' or 'chains/trace'."""
        from ensemble_inv.store.arrays import StoredTable

        return StoredTable(self.files, self.ledger().tables[name])

    def write(self, name: str, content: bytes | str) -> None:
        """Add or replace a file for people, such as the report."""
        self.files.write(name, content)


def failed_member(failure_file: str) -> int | None:
    """The member that a file in failures/ is about; None for a chain's proposal."""
    found = re.search(r"/member-(\d+)[^/]*$", failure_file)
    return int(found[1]) if found else None


def _require_own_names(files: Files, manifest: dict[str, Any]) -> None:
    """Refuse a manifest from which a name outside the run folder could be made."""
    advice = "Put the original back, or run the job into a new folder."
    try:
        parts = [part["folder"] for part in manifest.get("sweep", [])]
        strays = [name for name in [*manifest["inputs"], *parts] if not stays_inside(name)]
        is_whole = manifest["revision"] >= 1
    except (KeyError, TypeError):
        is_whole = False
    if not is_whole:
        raise InputError(f"{files.path(MANIFEST)} is damaged. {advice}")
    if strays:
        raise InputError(
            f"{files.path(MANIFEST)} names '{strays[0]}', which is outside the run folder. {advice}"
        )
