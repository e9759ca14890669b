"""The [synthetic] table, by which a trial puts one truth's data in place of the measured ones."""

import zipfile

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.job.tables.sources import Source


class SyntheticSource(Source):
    """Written by `ensemble-inv trial`. Its values replace those of the readings, the boreholes and
    the measured conductivities, whose places and errors stay."""

    def array(self, name: str, count: int | None = None) -> np.ndarray:
        """One of its arrays, which must have `count` entries."""
        try:
            with np.load(self.file, allow_pickle=False) as arrays:
                values = np.asarray(arrays[name])
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            values = None
        if values is None or (count is not None and values.shape != (count,)):
            raise InputError(
                f"synthetic: {self.label} lacks this job's {name}. Remove [synthetic]: only "
                "'ensemble-inv trial' writes it."
            )
        return values
