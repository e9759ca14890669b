"""Whole files under one root, local or remote.

A reader never sees half of one, and nothing outside the root is written or deleted: every name
passes through `Files.path`, and every change on a disk through `Files.require_inside`.
"""

import json
import math
import os
import posixpath
import re
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import fsspec

from ensemble_inv.core.busy_files import when_free
from ensemble_inv.core.errors import InputError, import_extra
from ensemble_inv.core.paths import stays_inside
from ensemble_inv.store import disk

Location = str | os.PathLike[str]
CONFLICT, PRECONDITION_FAILED = 409, 412
"""How object stores say that a name is being written, and that it is taken."""
CONFLICT_PAUSES = (0.1, 0.3, 1.0)


class Files:
    """A folder, or a prefix in object storage."""

    def __init__(self, location: Location) -> None:
        # In file:///C:/runs, the last slash is no part of the path.
        text = re.sub(r"^file://(/(?=[A-Za-z]:/))?", "", os.fspath(location))
        self.local: Path | None = None
        if text.find("://") > 1:  # one letter is a drive
            self.url = _checked_url(text)
            # Another process writes here while we read, so listings must not be remembered.
            self.fs, self.root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        else:
            self.local = Path(text).expanduser().resolve()
            self.url = str(self.local)
            self.fs, self.root = fsspec.filesystem("file"), self.local.as_posix()
        self._unsynced: set[Path] = set()

    def path(self, name: str) -> str:
        if not stays_inside(name):
            raise InputError(
                f"{self.url}: '{name}' is not inside the run folder. Use a run folder as it was "
                "written."
            )
        return posixpath.join(self.root, name).rstrip("/")

    def require_inside(self, name: str) -> None:
        """Refuse a name that leads out of the folder, also by way of a symbolic link."""
        path = self.path(name)
        if not stays_inside(name, self.local):
            raise InputError(
                f"{path} leads out of the run folder, through a link to {os.path.realpath(path)}. "
                "Put a copy in the link's place."
            )

    def exists(self, name: str) -> bool:
        return bool(self.fs.exists(self.path(name)))

    def names(self, folder: str = "") -> list[str]:
        """What is directly in a folder; nothing if it is absent."""
        try:
            entries = self.fs.ls(self.path(folder), detail=False)
        except FileNotFoundError:
            return []
        names = (entry.rstrip("/").rpartition("/")[2] for entry in entries)
        return sorted(name for name in names if not name.endswith(disk.UNFINISHED))

    def read(self, name: str) -> bytes:
        path = self.path(name)
        if self.local is None:
            return bytes(self.fs.cat_file(path))
        return when_free(Path(path).read_bytes)

    def read_json(self, name: str) -> Any:
        """The file's content, or None if it is absent or not whole."""
        try:
            return json.loads(self.read(name))
        except (FileNotFoundError, NotADirectoryError, json.JSONDecodeError, UnicodeDecodeError):
            return None

    def write(self, name: str, content: bytes | str, synced: bool = True) -> None:
        """Replace a file at a stroke. If it is `synced`, it outlasts a power cut after `sync`."""
        data = content.encode() if isinstance(content, str) else content
        if self.local is None:
            self.fs.pipe_file(self.path(name), data)
            return
        disk.replace(self._target(name), data, synced)
        if synced:
            self._unsynced.update([self.local / folder for folder in Path(name).parents])

    def write_json(self, name: str, content: Any, synced: bool = True) -> None:
        self.write(name, json.dumps(_plain(content), indent=1) + "\n", synced)

    def sync(self) -> None:
        """Wait until all that was written so far is on the disk."""
        while self._unsynced:
            disk.sync_folder(self._unsynced.pop())

    def create(self, name: str, content: str) -> None:
        """Write a new file, or raise FileExistsError: of two who try at once, one fails."""
        if self.local is not None:
            disk.create(self._target(name), content.encode())
            return
        # After a conflict the other writer may have failed too, so ask again.
        for pause in CONFLICT_PAUSES:
            try:
                self.fs.pipe_file(self.path(name), content.encode(), mode="create")
                return
            except OSError as error:
                status = _http_status(error)
                if status == PRECONDITION_FAILED:
                    break
                if status != CONFLICT:
                    raise
            time.sleep(pause)
        raise FileExistsError(self.path(name))

    def remove(self, name: str) -> None:
        """Delete a file or a folder, if it is there."""
        if self.local is not None:
            disk.remove(self._target(name))
            return
        # fsspec's own recursive removal would take brackets in the root for a pattern.
        for path in self.fs.find(self.path(name)):
            self.fs.rm_file(path)

    def sweep_drafts(self) -> None:
        """Delete what a killed writer left half done."""
        if self.local is None:
            return
        for draft in list(self.local.rglob(f"*{disk.UNFINISHED}")):
            name = draft.relative_to(self.local)
            if name.parts[0] != "inputs":
                self.remove(name.as_posix())

    def _target(self, name: str) -> Path:
        """A place on the disk to change. If it is itself a link, only the link will change."""
        target = Path(self.path(name))
        self.require_inside(Path(name).parent.as_posix())
        return target


def _http_status(error: OSError) -> int | None:
    """s3fs knows only Amazon's wording of an answer, but keeps the answer as the cause."""
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode")


def _checked_url(text: str) -> str:
    parts = urlsplit(text)
    if "@" in text.partition("://")[2] or parts.query:
        raise InputError(
            "The run folder's address seems to hold credentials, which would end up in logs. "
            "Give s3://bucket/path, and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    if parts.scheme != "s3" or not parts.netloc:
        raise InputError(f"{text}: a run folder is a local path or s3://bucket/path.")
    import_extra("s3fs", "s3", "A run folder on S3")
    return text.rstrip("/")


def _plain(value: Any) -> Any:
    """Strict JSON: NumPy's numbers as Python's, and null for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
