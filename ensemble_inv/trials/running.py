"""Take a trial from wherever it stands to its end, on one cluster."""

import contextlib
import functools
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd

from ensemble_inv.core.errors import ForwardError, InputError, RunError
from ensemble_inv.engine.cluster import Cluster
from ensemble_inv.engine.creating import create_run
from ensemble_inv.engine.failures import LAST_STOP
from ensemble_inv.engine.pool import Pool, task
from ensemble_inv.engine.progress import Cancelled, Listener, Progress
from ensemble_inv.engine.session import Session
from ensemble_inv.engine.tasks import Timed
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.estimates import estimate
from ensemble_inv.job.model import Job, origin_of
from ensemble_inv.job.snapshot import code_objects
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.store.files import Files, Location
from ensemble_inv.store.folder import FAILURES, MANIFEST, RunFolder
from ensemble_inv.trials.findings import verdict_of
from ensemble_inv.trials.folder import SUMMARY, TABLE, TrialFolder
from ensemble_inv.trials.overall import counts_of, figures_of, tabulate
from ensemble_inv.trials.reading import score_run
from ensemble_inv.trials.scoring import SOLVED_MEMBERS, SOLVED_PRIOR_MEMBERS
from ensemble_inv.trials.sources import choose_source
from ensemble_inv.trials.truths import Truths, require_triable

USUAL_TRUTHS, MOST_TRUTHS = 20, 1000
SETTING_UP_SECONDS = 4.0
"""For one truth: its run folder, the simulator's catalogues, and the conclusion."""


class Findings(NamedTuple):
    table: pd.DataFrame
    summary: dict[str, Any]


class Trial:
    """A job and its truths. Making one checks everything; only `carry_on` computes and writes."""

    def __init__(self, job: Job, out: Location, count: int | None, images: Sequence[Any]) -> None:
        try:
            require_triable(job)
        except InputError as error:
            raise origin_of(job).locate(error) from None
        self.problem = check_job(job)
        given = [_as_source(image) for image in images]
        source = choose_source(self.problem, given)
        if count is None:
            count = int(min(USUAL_TRUTHS, max(1, source.separate)))
        if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_TRUTHS:
            raise InputError(f"--truths {count}: give a whole number from 1 to {MOST_TRUTHS}.")
        if count > source.most:
            raise InputError(
                f"--truths {count}: the given fields hold only {source.most:.0f}. Ask for fewer, "
                "or give more with --truth-image."
            )
        self.count, self.truths = int(count), Truths(self.problem, source)
        self.folder = TrialFolder(out, job, given)
        self.notes = [source.description, *self.truths.caveats(self.count)]

    def missing(self) -> list[int]:
        return [one for one in range(self.count) if self.folder.scores_of(one) is None]

    def cost(self) -> tuple[int, float]:
        """Roughly, the flow runs and one core's seconds that the missing truths take."""
        one, left = estimate(self.problem), len(self.missing())
        flow_runs = one.flow_runs + SOLVED_MEMBERS + SOLVED_PRIOR_MEMBERS
        seconds = SETTING_UP_SECONDS + one.seconds * flow_runs / max(1, one.flow_runs)
        return left * flow_runs, left * seconds

    def carry_on(self, cluster: Cluster, listener: Listener) -> Findings:
        missing = self.missing()
        self.folder.begin()
        relay = _Relay(listener, self.count, self.count - len(missing))
        objects = code_objects(self.problem.job)
        with contextlib.ExitStack() as stack:
            pool = functools.cache(
                lambda: _ScoringPool(stack.enter_context(cluster.pool(relay.say)), self.folder)
            )
            session = Session(lambda: contextlib.nullcontext(pool()), relay, _no_report, objects)
            is_scoring = False
            for number in missing:
                if self._invert(number, session):
                    pool().score(number, cloudpickle.dumps(objects))
                    is_scoring = True
                relay.advance()
            if is_scoring:
                pool().wait()
        return self._conclude()

    def _invert(self, number: int, session: Session) -> bool:
        """Run the job on one truth's data. False if that truth's own flow cannot be solved."""
        url = self.folder.run_of(number)
        if not Files(url).exists(MANIFEST):
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                try:
                    job = self.truths.job(number, Path(scratch))
                except ForwardError as error:
                    self.folder.keep(number, {"outcome": f"truth not solved: {error.reason}"})
                    return False
                create_run(job, url)
        run = RunFolder.open(url)
        try:
            session.carry_on(run)
        except RunError as error:
            # A method that cannot cope with a truth is a finding. A lost cluster is not.
            if isinstance(error, Cancelled) or not run.files.exists(f"{FAILURES}/{LAST_STOP}"):
                raise
        return True

    def _conclude(self) -> Findings:
        table = tabulate([self.folder.scores_of(number) or {} for number in range(self.count)])
        summary = {
            "method": self.problem.job.method.name,
            "source": self.truths.source.kind,
            "verdict": verdict_of(table, self.problem),
            "notes": self.notes,
            **counts_of(table),
            "figures": {name: one._asdict() for name, one in figures_of(table).items()},
        }
        self.folder.files.write(TABLE, table.to_csv(float_format="%.6g", lineterminator="\n"))
        self.folder.files.write_json(SUMMARY, summary)
        return Findings(table, summary)


def _as_source(image: Any) -> GridSource:
    try:
        return GridSource.model_validate(image)
    except ValueError:
        if isinstance(image, str | Path):
            raise InputError(f"--truth-image {image}: no such file. Correct the path.") from None
        raise InputError("truth_images: give paths, or arrays as (y, x) or (z, y, x).") from None


def _no_report(folder: RunFolder) -> None:
    """A report takes longer than many a run. 'ensemble-inv report' writes one for any truth."""


class _ScoringPool:
    """A `Pool` that also scores finished truths, while the driver sets up and runs the next.

    A run's tasks are tagged ``(turn, their own tag)``, and a scoring task ``(None, its truth)``.
    """

    def __init__(self, pool: Pool, folder: TrialFolder) -> None:
        self._pool, self._folder = pool, folder
        self._scoring: set[int] = set()
        self._turn = 0
        self.slots, self.check_workers = pool.slots, pool.check_workers
        self.compiling = False

    def score(self, number: int, objects: bytes) -> None:
        self._turn += 1  # tasks that a stopped run left behind are not the next one's
        self._scoring.add(number)
        self._pool.submit((None, number), task(score_run, self._folder.run_of(number), objects))

    def submit(self, tag: Any, task: Callable[[], Timed]) -> None:
        self._pool.submit((self._turn, tag), task)

    def collect(self) -> list[tuple[Any, Timed]]:
        finished = []
        for (turn, tag), result in self._pool.collect():
            if turn is None:
                self._folder.keep(tag, result.value)
                self._scoring.remove(tag)
            elif turn == self._turn:
                finished.append((tag, result))
        self.compiling = self._pool.compiling
        return finished

    def wait(self) -> None:
        while self._scoring:
            self.slots()  # which also notices workers that have gone
            self.collect()


@dataclass
class _Relay:
    """Shows the truths as one stage, and says nothing twice."""

    listener: Listener
    total: int
    done: int
    _said: set[str] = field(default_factory=set)
    _ends: list[float] = field(default_factory=list)
    _workers: int = 1

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.listener.say(message)

    def show(self, progress: Progress) -> None:
        self._workers = progress.workers
        per_cent = 100 * progress.done // max(1, progress.total)
        headline = {f"{progress.stage.lower()} (%)": per_cent} | progress.headline
        self.listener.show(replace(self._progress(), headline=headline))

    def advance(self) -> None:
        self.done += 1
        self._ends.append(time.monotonic())
        self.listener.show(self._progress())

    def _progress(self) -> Progress:
        left = None
        if len(self._ends) > 1:  # the first truth holds start-up and compilation
            each = (self._ends[-1] - self._ends[0]) / (len(self._ends) - 1)
            left = each * (self.total - self.done)
        return Progress("Truths", self.done, self.total, self._workers, left)
