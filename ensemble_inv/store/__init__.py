"""The run folder, on a disk or in object storage. docs/run-folder.md describes the format."""

from ensemble_inv.store.folder import RunFolder

__all__ = ["RunFolder"]
