"""The folder of an existing MODFLOW 6 simulation, as an input of a job."""

import shutil
from functools import cached_property
from pathlib import Path

from ensemble_inv.flow.modflow.deck import NAME_FILE
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.job.tables.sources import Source
from ensemble_inv.store.folder import MANIFEST


class ModelSource(Source):
    """A folder that holds mfsim.nam, and every file that the simulation reads."""

    @property
    def folder(self) -> Path:
        is_name_file = self.file.name.lower() == NAME_FILE
        return Path(self.file.parent if is_name_file else self.file)

    @cached_property
    def loaded(self) -> Loaded:
        return Loaded(self.folder)

    def save(self, folder: Path) -> Path:
        inputs = self.loaded.deck.inputs
        needed = {str(one).casefold() for path in inputs for one in (path, *path.parents)}

        def is_foreign(path: Path) -> bool:
            """Run folders, ours among them, may lie inside the model's."""
            if str(path).casefold() in needed:
                return False
            return path.name.startswith(".") or not path.exists() or (path / MANIFEST).exists()

        def foreign_names(parent: str, names: list[str]) -> list[str]:
            return [name for name in names if is_foreign(Path(parent, name))]

        target = folder / "model"
        shutil.copytree(self.folder, target, ignore=foreign_names, copy_function=shutil.copyfile)
        for path in (target, *target.rglob("*")):
            if path.is_dir():
                path.chmod(0o755)  # a read-only original must not make a run that cannot be deleted
        return target
