"""A trial's folder: what it is a trial of, a run folder and scores for each truth, the results."""

import hashlib
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ensemble_inv.core.errors import InputError
from ensemble_inv.job.model import Job
from ensemble_inv.job.snapshot import save_job
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.store import creation
from ensemble_inv.store.files import Files, Location
from ensemble_inv.trials.scoring import Scores

IDENTITY, TABLE, SUMMARY = "trial.json", "scores.csv", "summary.json"


class TrialFolder:
    def __init__(self, location: Location, job: Job, images: Sequence[GridSource]) -> None:
        """Refuse a place that holds anything but this trial. Nothing is written yet."""
        self.files, self._fingerprint = Files(location), _fingerprint(job, images)
        found = self.files.read_json(IDENTITY)
        if found is None:
            is_file = self.files.local is not None and self.files.local.is_file()
            if is_file or self.files.names():
                raise InputError(
                    f"{self.files.url} is taken, and not by a trial. Name a new folder with --out."
                )
        elif found != {"fingerprint": self._fingerprint}:
            raise InputError(
                f"{self.files.url} holds a trial of another job, or of other truths. Name a new "
                "folder with --out."
            )

    def begin(self) -> None:
        try:
            self.files.write_json(IDENTITY, {"fingerprint": self._fingerprint})
        except (NotADirectoryError, FileExistsError, PermissionError) as error:
            raise InputError(
                f"{self.files.url} cannot be made ({error.strerror}). Name another with --out."
            ) from None

    def run_of(self, number: int) -> str:
        return f"{self.files.url}/runs/{number:03d}"

    def scores_of(self, number: int) -> Scores | None:
        scores: Scores | None = self.files.read_json(f"scores/{number:03d}.json")
        return scores

    def keep(self, number: int, scores: Scores) -> None:
        self.files.write_json(f"scores/{number:03d}.json", {"truth": number} | scores)


def _fingerprint(job: Job, images: Sequence[GridSource]) -> str:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as draft:
        (Path(draft) / "job.toml").write_text(save_job(job, Path(draft)), encoding="utf-8")
        digest = hashlib.sha256(creation.fingerprint(Path(draft)).encode())
    for image in (source.read().astype(float) for source in images):
        digest.update(repr(image.shape).encode() + image.tobytes())
    return digest.hexdigest()
