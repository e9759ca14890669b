"""Whole files under one root, local or remote. A reader never sees half of one."""

import json
import os
import uuid
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import fsspec

from ensemble_inv.core.errors import InputError, import_extra

Location = str | os.PathLike[str]
UNFINISHED = ".partial"
"""The ending of a file that is being written, as in zarr."""


class Files:
    """A folder, or a prefix in object storage."""

    def __init__(self, location: Location) -> None:
        text = os.fspath(location).removeprefix("file://")
        self.local: Path | None = None
        if "://" in text:
            self.url = _checked_url(text)
            # Another process writes here while we read, so listings must not be remembered.
            self.fs, self.root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        else:
            self.local = Path(text).expanduser().resolve()
            self.url = str(self.local)
            self.fs, self.root = fsspec.filesystem("file"), self.local.as_posix()

    def path(self, name: str) -> str:
        return f"{self.root}/{name}".rstrip("/")

    def exists(self, name: str) -> bool:
        return bool(self.fs.exists(self.path(name)))

    def names(self, folder: str = "") -> list[str]:
        """What is directly in a folder; nothing if it is absent."""
        try:
            entries = self.fs.ls(self.path(folder), detail=False)
        except FileNotFoundError:
            return []
        names = (entry.rstrip("/").rpartition("/")[2] for entry in entries)
        return sorted(name for name in names if not name.endswith(UNFINISHED))

    def read(self, name: str) -> bytes:
        return bytes(self.fs.cat_file(self.path(name)))

    def read_json(self, name: str) -> Any:
        """The file's content, or None if it is absent or not whole."""
        try:
            return json.loads(self.read(name))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None

    def write(self, name: str, content: bytes | str, durable: bool = False) -> None:
        """Replace a file at a stroke. A durable one also survives a power cut."""
        data = content.encode() if isinstance(content, str) else content
        if self.local is None:
            self.fs.pipe_file(self.path(name), data)
            return
        target = self.local / name
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f"{target.name}.{uuid.uuid4().hex}{UNFINISHED}")
        try:
            with draft.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def write_json(self, name: str, content: Any, durable: bool = False) -> None:
        self.write(name, json.dumps(_plain(content), indent=1) + "\n", durable)

    def create(self, name: str, content: str) -> None:
        """Write a new file, or raise FileExistsError: of two who try at once, one fails."""
        if self.local is None:
            self.fs.pipe_file(self.path(name), content.encode(), mode="create")
            return
        (self.local / name).parent.mkdir(exist_ok=True)
        with (self.local / name).open("x") as file:
            file.write(content)

    def remove(self, name: str) -> None:
        """Delete a file or a folder, if it is there."""
        # fsspec's own recursive removal would take brackets in the root for a pattern.
        if self.local is not None and (self.local / name).is_dir():
            self.fs.rm(self.path(name), recursive=True)
            return
        for path in self.fs.find(self.path(name)):
            self.fs.rm_file(path)

    def sweep_drafts(self) -> None:
        """Delete what a killed writer left half done."""
        for draft in self.local.rglob(f"*{UNFINISHED}") if self.local else ():
            if draft.relative_to(self.url).parts[0] != "inputs":
                draft.unlink(missing_ok=True)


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
    if isinstance(value, float) and not abs(value) < float("inf"):
        return None
    return value
