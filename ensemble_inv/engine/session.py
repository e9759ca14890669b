"""Hold a run folder, and drive it, or each run of a sweep, to the end."""

import contextlib
import errno
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ensemble_inv.core.errors import InputError, RunError
from ensemble_inv.core.version import __version__
from ensemble_inv.engine import retrying, sweep
from ensemble_inv.engine.continuity import require_same_readings
from ensemble_inv.engine.driver import Driver
from ensemble_inv.engine.pool import Pool
from ensemble_inv.engine.progress import Cancelled, Listener, Progress
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.extension import is_same_job, require_extension, require_same_porosity
from ensemble_inv.job.model import Job
from ensemble_inv.job.snapshot import (
    is_enpat_of_first_release,
    load_job,
    moved_program,
    save_job,
    stored_settled,
)
from ensemble_inv.store import integrity
from ensemble_inv.store.claim import Claim
from ensemble_inv.store.creation import begin_revision, revise_manifest
from ensemble_inv.store.folder import REPORT, RunFolder
from ensemble_inv.store.writer import Writer


@dataclass
class Session:
    """One sitting at a run: where its tasks go, who watches, and what reports on it."""

    open_pool: Callable[[], contextlib.AbstractContextManager[Pool]]
    listener: Listener
    write_report: Callable[[RunFolder], object]
    objects: dict[str, Any] = field(default_factory=dict)
    """Functions and simulators passed in code, by key."""
    retry_failed: bool = False
    """Whether members whose forward run failed are computed again."""

    def carry_on(self, folder: RunFolder, changes: Mapping[str, Any] | None = None) -> None:
        """Compute whatever is missing or damaged, after extending the job by `changes`."""
        if self.retry_failed and not folder.has_failed_members():
            self.listener.say(retrying.NOTHING_TO_RETRY)
        with _storage_errors(folder), contextlib.ExitStack() as stack:
            # The cluster starts only if there is work, and once for all the runs of a sweep.
            pool = functools.cache(lambda: stack.enter_context(self.open_pool()))
            if not folder.is_sweep:
                self._finish(folder, changes or {}, pool, self.listener)
            elif changes or self._retries(folder) or not sweep.is_whole(folder):
                self._finish_sweep(folder, changes or {}, pool)

    def _retries(self, folder: RunFolder) -> bool:
        return self.retry_failed and folder.has_failed_members()

    def _finish_sweep(
        self, folder: RunFolder, changes: Mapping[str, Any], pool: Callable[[], Pool]
    ) -> None:
        sweep.require_unswept(folder, changes)
        with _claimed(folder, self.listener) as (_, listener):
            sweep.mark(folder, finished=False)
            parts = folder.parts()
            for number, part in enumerate(parts, 1):
                prefix = f"Run {number} of {len(parts)}: "
                self._finish(part, changes, pool, replace(listener, prefix=prefix))
            sweep.tabulate(folder)
            self.write_report(folder)
            sweep.mark(folder, finished=True)

    def _finish(
        self,
        folder: RunFolder,
        changes: Mapping[str, Any],
        pool: Callable[[], Pool],
        listener: Listener,
    ) -> None:
        has_work = changes or not folder.finished or self._retries(folder)
        if has_work or integrity.damaged_results(folder):
            with _claimed(folder, listener) as (claim, listener):
                # Another driver may have extended the job since we first looked.
                folder.manifest = RunFolder.open(folder.url).manifest
                if changes and is_enpat_of_first_release(folder) and not folder.finished:
                    # New readings draw the prior again, and today's simulator gives other fields
                    # than those that a half-done first step has forecast.
                    listener.say("Finishing the run as it stands, before it is extended.")
                    self._drive(folder, claim, {}, pool, listener)
                self._drive(folder, claim, changes, pool, listener)
        if not folder.files.exists(REPORT):
            self.write_report(folder)

    def _drive(
        self,
        folder: RunFolder,
        claim: Claim,
        changes: Mapping[str, Any],
        pool: Callable[[], Pool],
        listener: Listener,
    ) -> None:
        if lost := integrity.damaged_inputs(folder):
            raise InputError(
                f"{folder.url}: {lost[0]}, so the run cannot go on. Put the original back."
            )
        if (version := folder.manifest["version"]) != __version__:
            listener.say(f"The run began under ensemble-inv {version}; this is {__version__}.")
        if program := moved_program(folder.job()):
            listener.say(f"The run's flow.program is not on this machine. Using {program}.")
        job = load_job(folder, self.objects)
        problem = _checked(folder, job)
        damages = integrity.damaged_results(folder)
        if not damages:
            require_same_readings(folder, problem)
        if changes:
            job = job.model_copy(update={"method": problem.job.method})  # with its actual sizes
            problem = self._extended(folder, job, changes)
        for note in dict.fromkeys(problem.notes):  # now, while a misread table costs nothing
            listener.say(f"Note: {note}")
        writer = Writer(folder, claim)
        writer.reopen()
        for damage in damages[:10]:
            listener.say(f"{damage}. Computing it again.")
        integrity.forget(writer, damages)
        if self.retry_failed:
            retrying.forget_failed_members(writer, listener.say)
        while growth := Driver(problem, self.objects, writer, pool, listener).drive():
            listener.say(growth.message)
            problem = self._extended(folder, problem.job, growth.changes)

    def _extended(self, folder: RunFolder, job: Job, changes: Mapping[str, Any]) -> Problem:
        """Check the extended job, and only then make it the folder's."""
        extended = job.changed(changes)
        require_extension(job, extended)
        problem = _checked(folder, extended)
        require_same_porosity(job, extended, problem.observations)
        if settled := problem.settled:  # chosen only now, since the run had no use for its model
            extended = extended.changed({f"flow.{key}": one.value for key, one in settled.items()})
        inputs, revision = folder.inputs_folder(), folder.manifest["revision"] + 1
        begin_revision(folder.files, revision)
        text = save_job(extended, inputs, revision)
        if text != folder.manifest["job"]:
            revise_manifest(folder.files, inputs, text)
            folder.manifest = RunFolder.open(folder.url).manifest
        stored = load_job(folder, self.objects)
        if settled or not is_same_job(stored, extended):  # as when new inputs have been copied
            return _checked(folder, stored)
        return problem


def _checked(folder: RunFolder, job: Job) -> Problem:
    """The problem of a run's job, with notes on what was settled when the run began."""
    problem = check_job(job)
    problem.notes[:0] = [one.reason for one in stored_settled(folder).values() if one.reason]
    return problem


@dataclass(frozen=True)
class _Relay:
    """Passes progress on, publishes it for `status`, and notices `cancel`."""

    claim: Claim
    listener: Listener
    prefix: str = ""

    def say(self, message: str) -> None:
        self.listener.say(message)

    def show(self, progress: Progress) -> None:
        if self.claim.cancelled:
            raise Cancelled("The run was cancelled.")
        progress = replace(progress, stage=self.prefix + progress.stage)
        self.claim.status = {"state": "running"} | asdict(progress)
        self.listener.show(progress)


@contextlib.contextmanager
def _claimed(folder: RunFolder, listener: Listener) -> Iterator[tuple[Claim, _Relay]]:
    """Hold the folder, and leave in its status how the sitting ended."""
    with Claim(folder.files, listener.say) as claim:
        ending = {"state": "stopped"}
        try:
            yield claim, _Relay(claim, listener)
            ending = {"state": "finished"}
        except Cancelled:
            ending = {"state": "cancelled"}
            raise
        except Exception as error:
            ending = {"state": "failed", "message": str(error) or type(error).__name__}
            raise
        finally:
            claim.status = claim.status | ending


@contextlib.contextmanager
def _storage_errors(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise RunError(
                f"No space is left for {folder.url} ({error.strerror}). Free some."
            ) from error
        raise
