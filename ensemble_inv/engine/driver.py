"""Take one run from wherever it stands to its end."""

import contextlib
import copy
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

from ensemble_inv.core.version import __version__
from ensemble_inv.engine import publishing
from ensemble_inv.engine.chains import ChainWork
from ensemble_inv.engine.cross_check import describe_solver
from ensemble_inv.engine.failures import LAST_STOP, FailureLog
from ensemble_inv.engine.growing import Growth, grow_or_stop
from ensemble_inv.engine.islands import IslandWork
from ensemble_inv.engine.members import MemberWork
from ensemble_inv.engine.pool import Pool
from ensemble_inv.engine.progress import Listener, Pace, Progress
from ensemble_inv.engine.tasks import Assignment
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.snapshot import stored_settled
from ensemble_inv.methods.forecasts.questions import is_forecast
from ensemble_inv.methods.stages import ChainStage, IslandStage, MemberStage, Stage
from ensemble_inv.methods.verdict.failed_runs import describe_failures
from ensemble_inv.store.folder import FAILURES
from ensemble_inv.store.writer import Writer

CHECKPOINT_SECONDS = 4.0
MOST_UNSAVED_BYTES = 2**24
SHOW_SECONDS = 0.2
Work = MemberWork | ChainWork | IslandWork
_WORK: dict[type, Any] = {MemberStage: MemberWork, ChainStage: ChainWork, IslandStage: IslandWork}


class Driver:
    """Runs a method's stages in order, skipping what the run folder already holds."""

    def __init__(
        self,
        problem: Problem,
        objects: dict[str, Any],
        writer: Writer,
        pool: Callable[[], Pool],
        listener: Listener,
    ) -> None:
        self._problem, self._writer, self._listener = problem, writer, listener
        self._open_pool = pool
        folder = writer.folder
        self._assign = functools.partial(
            Assignment,
            folder.url,
            folder.manifest["id"],
            f"{writer.claim.token}/{folder.manifest['revision']}",
            __version__,
            cloudpickle.dumps(objects),
        )
        self._told_compiling = self._told_waiting = self._checked = False

    def drive(self) -> Growth | None:
        """Finish the run; or leave it unfinished, and return the extension that its job wants."""
        writer, method = self._writer, self._problem.method
        writer.files.remove(f"{FAILURES}/{LAST_STOP}")
        labels = publishing.Labels(self._problem, writer)
        earlier: list[str] = []
        for stage in self._problem.stages(writer.results):
            self._run_stage(stage, earlier, labels)
            earlier.append(stage.name)
        for name in list(writer.ledger.tables):
            if is_forecast(name) and name not in earlier:  # of a scenario that the job has dropped
                writer.drop_table(name)
        conclusion = method.conclude(writer.results)
        # What fails under a forecast's stresses says nothing against the members.
        failures = [one for one in writer.folder.failures(None) if not is_forecast(one["stage"])]
        runs = [n for stage, n in writer.ledger.forward_runs.items() if not is_forecast(stage)]
        describe_failures(conclusion, [one["reason"] for one in failures], sum(runs))
        members = publishing.ensembles(writer)[""]
        solver = stored_settled(writer.folder).get("solver")
        describe_solver(conclusion, self._problem, members, solver)
        writer.commit()  # brings the ledger's time up to date
        growth = grow_or_stop(self._problem.job.method, conclusion, writer.ledger.seconds)
        if growth is None:
            publishing.publish(self._problem, writer, labels, conclusion)
        return growth

    def _run_stage(self, stage: Stage, earlier: list[str], labels: publishing.Labels) -> None:
        writer, settings = self._writer, self._problem.job.engine
        kind = _WORK[type(stage)]
        writer.begin_table(stage.name, kind.record(stage))
        tables = {
            name: copy.deepcopy(record)
            for name, record in writer.ledger.tables.items()
            if (record.stage_of_chains or name) in earlier
        }
        assignment = self._assign(stage.name, tables)
        # That a scenario dries a well in most members is an answer, and no reason to stop.
        allowed = 1.0 if is_forecast(stage.name) else settings.max_failure_share
        failures = FailureLog(writer, stage.name, allowed)
        work = kind(stage, writer, failures, assignment, settings.batch)

        def checkpoint() -> None:
            work.save()
            failures.save()
            labels.attach(writer.ledger.tables[stage.name])
            writer.commit()

        if work.done < work.total:
            self._work_through(work, stage.label, assignment, failures, checkpoint)
        checkpoint()

    def _work_through(
        self,
        work: Work,
        label: str,
        assignment: Assignment,
        failures: FailureLog,
        checkpoint: Callable[[], None],
    ) -> None:
        pool, pace = self._open_pool(), Pace()
        next_checkpoint, next_show = time.monotonic() + CHECKPOINT_SECONDS, 0.0
        while work.done < work.total:
            with _saving_on_stop(checkpoint):
                slots = self._slots(pool, assignment)
                work.feed(pool, slots)
                if time.monotonic() > next_show:
                    self._show(label, work, slots, pace)
                    next_show = time.monotonic() + SHOW_SECONDS
            if time.monotonic() > next_checkpoint or work.unsaved_bytes > MOST_UNSAVED_BYTES:
                checkpoint()  # after feeding, so that the workers are busy meanwhile
                next_checkpoint = time.monotonic() + CHECKPOINT_SECONDS
            with _saving_on_stop(checkpoint):
                finished = pool.collect()
            for tag, result in finished:
                work.absorb(tag, result)
            failures.require_tolerable(final=work.done == work.total)
        with _saving_on_stop(checkpoint):
            self._show(label, work, slots, pace)

    def _slots(self, pool: Pool, assignment: Assignment) -> int:
        """How many tasks can run now. It also checks the first workers, and explains any wait."""
        slots = pool.slots()
        if slots and not self._checked:
            pool.check_workers(assignment)
        if not slots and not self._told_waiting:
            self._listener.say("The cluster has no workers. Waiting for one to join.")
        if pool.compiling and not self._told_compiling:
            self._listener.say("Compiling the kernels. This happens once on each machine.")
        self._checked = bool(slots)
        self._told_waiting, self._told_compiling = not slots, pool.compiling
        return slots

    def _show(self, label: str, work: Work, slots: int, pace: Pace) -> None:
        seconds_left = pace.seconds_left(work.done, work.total)
        progress = Progress(label, work.done, work.total, slots, seconds_left, work.headline())
        self._listener.show(progress)


@contextlib.contextmanager
def _saving_on_stop(checkpoint: Callable[[], None]) -> Iterator[None]:
    """Save a checkpoint if the block is interrupted or fails.

    Only for code that leaves no result half taken in. A stop elsewhere keeps the last checkpoint.
    """
    try:
        yield
    except BaseException:
        checkpoint()
        raise
