"""Keep the failed forward runs of a stage, and stop when there are too many."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from ensemble_inv.core.errors import RunError
from ensemble_inv.methods.stages import Failure
from ensemble_inv.store.folder import FAILURES, failed_member
from ensemble_inv.store.writer import Writer

LAST_STOP = "last-stop"
"""Why the job stopped, and the failures whose work was not stored, which `resume` tries again."""
LISTING_CHARACTERS = 50_000


class FailureLog:
    """Counts one stage's forward runs."""

    def __init__(self, writer: Writer, stage: str, allowed_share: float) -> None:
        self._writer, self._stage, self._allowed = writer, stage, allowed_share
        self._runs = writer.ledger.forward_runs.get(stage, 0)
        _remove_outdated(writer, stage)
        # By name, because a crash may leave the listing of a proposal that is then made again.
        self._failed = set(writer.folder.failure_files(stage))
        self._unsaved: list[Failure] = []
        self._runs_this_sitting = self._failed_this_sitting = 0

    def count(self, forward_runs: int, failures: Sequence[Failure]) -> None:
        self._runs += forward_runs
        self._failed.update(_listing_file(self._stage, failure.where) for failure in failures)
        self._unsaved += failures
        self._runs_this_sitting += forward_runs
        self._failed_this_sitting += len(failures)

    def require_tolerable(self, final: bool) -> None:
        """At the stage's end all its failures count, whether or not they have been saved."""
        is_too_many = len(self._failed) > self._allowed * self._runs if final else self._hopeless()
        if self._allowed == 1 or not is_too_many:
            return
        self._write(LAST_STOP)
        message = (
            f"{len(self._failed)} of {self._runs} forward runs failed, more than "
            f"engine.max_failure_share = {self._allowed:g} allows. Most often: "
            f"{self._commonest_reason().rstrip('.')}. The listings are in "
            f"{self._writer.files.url}/{FAILURES}. {self._remedy()} Or accept the failures with "
            "'ensemble-inv extend DIR --set engine.max_failure_share=1'."
        )
        # So the folder exists even if every listing was saved. A .txt would count as a failure.
        self._writer.files.write(f"{FAILURES}/{LAST_STOP}/stop.log", f"{message}\n")
        raise RunError(message)

    def save(self) -> None:
        self._write(self._stage)
        self._writer.ledger.forward_runs[self._stage] = self._runs

    def _hopeless(self) -> bool:
        """Whether to stop before the stage's end.

        Earlier sittings alone cannot stop it: their fault may have been mended, and a crash leaves
        listings whose runs the ledger has not counted.
        """
        in_all = self._exceeds_bad_luck(len(self._failed), self._runs)
        return in_all and self._exceeds_bad_luck(self._failed_this_sitting, self._runs_this_sitting)

    def _exceeds_bad_luck(self, failed: int, runs: int) -> bool:
        """Whether the failures pass the allowed share by more than three standard deviations."""
        expected = self._allowed * runs
        return failed > expected + 3 * math.sqrt(expected * (1 - self._allowed))

    def _write(self, folder: str) -> None:
        for where, reason, listing in self._unsaved:
            text = f"{where}: {' '.join(reason.split())}\n\n{listing[-LISTING_CHARACTERS:]}"
            self._writer.files.write(_listing_file(folder, where), text)
        self._unsaved = []

    def _commonest_reason(self) -> str:
        """From the listings, since an earlier sitting may have met the failures."""
        reasons = {
            failure["where"]: failure["reason"]
            for failure in self._writer.folder.failures(None)
            if failure["stage"] in (self._stage, LAST_STOP)
        }
        return Counter(sorted(reasons.values())).most_common(1)[0][0]

    def _remedy(self) -> str:
        """What to do once the cause is mended. A plain `resume` keeps the saved failures."""
        if not self._writer.folder.failure_files(self._stage):
            return "Mend the cause and resume."
        if self._writer.ledger.tables[self._stage].stage_of_chains:
            return "Mend the cause and start a new run, since failed proposals stay rejected."
        return "Mend the cause and run 'ensemble-inv resume DIR --retry-failed'."


def _listing_file(folder: str, where: str) -> str:
    name = re.sub(r"\W+", "-", where)
    return f"{FAILURES}/{folder}/{name}.txt"


def _remove_outdated(writer: Writer, stage: str) -> None:
    """Delete the listings of members that are about to be computed, and may not fail again."""
    record = writer.ledger.tables[stage]
    if record.stage_of_chains:
        return
    for name in writer.folder.failure_files(stage):
        member = failed_member(name)
        if member is not None and not record.holds_any(member, member + 1):
            writer.files.remove(name)
