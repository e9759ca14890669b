"""Make a run folder so that it is either whole or not a run at all."""

import contextlib
import hashlib
import secrets
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ensemble_inv.core.busy_files import when_free
from ensemble_inv.core.errors import InputError
from ensemble_inv.core.version import __version__
from ensemble_inv.store import disk
from ensemble_inv.store.files import Files
from ensemble_inv.store.folder import FORMAT, INPUTS, MANIFEST

ORIGINAL = "job.original.toml"
BEING_MADE = "being-made"
COPY_NOTICE = """\
# The job of this run, with its own copy of the inputs. It can be run again elsewhere.
# Editing it does not change this run: 'ensemble-inv extend' does.
"""


def require_vacant(files: Files) -> None:
    """Refuse a place that holds anything but the remains of a run that never began."""
    if files.local is not None and files.local.is_file():
        raise InputError(f"{files.url} is a file. Choose a new folder for the run.")
    if files.local is None and not files.fs.exists(files.root.partition("/")[0]):
        raise InputError(f"{files.url}: the bucket does not exist, or is closed to us.")
    names = files.names()
    if MANIFEST in names:
        raise InputError(
            f"{files.url} already holds a run, which is never overwritten. Carry it on with "
            "'ensemble-inv resume', or choose another folder."
        )
    if names and BEING_MADE not in names:
        raise InputError(f"{files.url} is not empty. Choose a new folder for the run.")


@contextlib.contextmanager
def staged(files: Files) -> Iterator[Path]:
    """An empty local folder whose content becomes the run folder when the block ends."""
    require_vacant(files)
    target = files.local if files.local is not None and not files.local.exists() else None
    parent = Path(tempfile.gettempdir()) if target is None else target.parent
    draft = parent / f".ensemble-inv-{secrets.token_hex(6)}"
    try:
        draft.mkdir(parents=True)
    except (NotADirectoryError, FileExistsError, PermissionError) as error:
        raise InputError(
            f"{files.url} cannot be made ({error.strerror}). Choose another."
        ) from None
    try:
        yield draft
        require_vacant(files)
        if target is not None:
            disk.sync_tree(draft)
            when_free(lambda: draft.rename(target))
            disk.sync_folder(parent)
        else:
            _copy_in(draft, files)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _copy_in(draft: Path, files: Files) -> None:
    files.write(BEING_MADE, "")
    for name in _listing(draft, ""):
        if name != MANIFEST:
            files.write(name, (draft / name).read_bytes())
    files.sync()
    files.write(MANIFEST, (draft / MANIFEST).read_bytes())
    files.sync()
    files.remove(BEING_MADE)


def write_manifest(draft: Path, **content: Any) -> None:
    """Make a folder with its inputs into revision 1 of a run."""
    manifest = {
        "format": FORMAT,
        "id": uuid.uuid4().hex,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "version": __version__,
        "revision": 1,
        "defaults": 2,  # release 0.1, whose defaults were others, wrote none
        "inputs": _checksums(draft),
    }
    if "job" in content:
        (draft / "job.toml").write_text(COPY_NOTICE + content["job"], encoding="utf-8")
    manifest |= content | {"fingerprint": fingerprint(draft)}
    Files(draft).write_json(MANIFEST, manifest, synced=False)


def begin_revision(files: Files, revision: int) -> None:
    """Make room for a revision's new inputs, which are copied in by plain paths."""
    files.require_inside(INPUTS)
    for name in files.names(INPUTS):
        if name.endswith(f".revision-{revision}"):  # of an extension that was never recorded
            files.remove(f"{INPUTS}/{name}")


def revise_manifest(files: Files, local: Path, job: str) -> None:
    """Replace the job at a stroke. `local` has all its inputs, the new ones too."""
    manifest = files.read_json(MANIFEST)
    inputs = _checksums(local)
    for name in inputs.keys() - manifest["inputs"].keys():
        files.write(name, (local / name).read_bytes())  # on a disk too, so that it is synced
    files.sync()
    manifest |= {"job": job, "inputs": inputs, "revision": manifest["revision"] + 1}
    files.write_json(MANIFEST, manifest)
    files.sync()
    files.write("job.toml", COPY_NOTICE + job)


def fingerprint(draft: Path) -> str:
    """Equal for two new run folders if, and only if, their jobs and inputs are."""
    names = [name for name in _listing(draft, "") if not name.endswith((MANIFEST, ORIGINAL))]
    digest = hashlib.sha256()
    for name in names:
        with (draft / name).open("rb") as file:
            digest.update(f"{name} {checksum(file)}\n".encode())
    return digest.hexdigest()


def checksum(file: Any) -> str:
    """SHA-256 of an open binary file."""
    digest = hashlib.sha256()
    while block := file.read(2**22):
        digest.update(block)
    return digest.hexdigest()


def _checksums(folder: Path) -> dict[str, str]:
    sums = {}
    for name in _listing(folder, INPUTS):
        with (folder / name).open("rb") as file:
            sums[name] = checksum(file)
    return sums


def _listing(folder: Path, under: str) -> list[str]:
    paths = (path for path in (folder / under).rglob("*") if path.is_file())
    return sorted(p.relative_to(folder).as_posix() for p in paths if "__pycache__" not in p.parts)
