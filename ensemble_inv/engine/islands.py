"""Schedule a stage of islands: the members of each step are spread over the workers."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ensemble_inv.engine import tasks
from ensemble_inv.engine.failures import FailureLog
from ensemble_inv.engine.pool import Pool, task
from ensemble_inv.engine.states import StatefulWork
from ensemble_inv.methods.stages import IslandStage
from ensemble_inv.store.writer import Writer

PER_CENT = 100
"""The number of steps is not known beforehand, so progress is counted in hundredths."""


@dataclass
class _Step:
    """One island's step under way."""

    pieces: Sequence[Any]
    handed_out: int = 0
    results: dict[int, Any] = field(default_factory=dict)


class IslandWork(StatefulWork):
    """Islands take turns, so workers need not wait for the last member of a step."""

    def __init__(
        self,
        stage: IslandStage,
        writer: Writer,
        failures: FailureLog,
        assignment: tasks.Assignment,
        batch: int | None,
    ) -> None:
        super().__init__(stage, writer, failures)
        self._count, self._sampler = stage.count, stage.sampler
        self._assignment, self._fixed_batch = assignment, batch
        self._ready = deque(one for one in range(stage.count) if self._progress(one) < 1)
        self._steps: dict[int, _Step] = {}
        self._running, self._batch, self.total = 0, 1, PER_CENT

    @property
    def done(self) -> int:
        if not self._ready and not self._steps:
            return PER_CENT
        mean = sum(map(self._progress, range(self._count))) / self._count
        return min(PER_CENT - 1, int(PER_CENT * mean))

    def feed(self, pool: Pool, slots: int) -> None:
        # Two tasks a slot, so that a worker has the next one at hand.
        while self._ready and self._running < 2 * slots:
            island = self._ready[0]
            if island not in self._steps:
                self._steps[island] = _Step(self._sampler.split(island, self._states.get(island)))
            step = self._steps[island]
            islands_left = len({*self._ready, *self._steps})
            share = max(1, len(step.pieces) * islands_left // (2 * slots))
            start = step.handed_out
            size = self._fixed_batch or min(self._batch, share)
            stop = min(len(step.pieces), start + size)
            work = task(tasks.work_on_members, self._assignment, island, step.pieces[start:stop])
            pool.submit((island, start), work)
            self._running += 1
            step.handed_out = stop
            if stop == len(step.pieces):
                self._ready.popleft()

    def absorb(self, tag: Any, result: tasks.Timed) -> None:
        island, start = tag
        step = self._steps[island]
        step.results |= dict(enumerate(result.value, start))
        self._running -= 1
        pieces_a_task = len(result.value) * tasks.TASK_SECONDS / max(result.seconds, 1e-6)
        self._batch = max(1, min(int(pieces_a_task), 2 * self._batch))  # a later step may be longer
        if len(step.results) == len(step.pieces):
            results = [step.results[at] for at in range(len(step.pieces))]
            gathered = self._sampler.gather(island, self._states.get(island), results)
            self._keep(island, tasks.Stretch.of([gathered]))
            del self._steps[island]
            if self._progress(island) < 1:
                self._ready.append(island)

    def _progress(self, island: int) -> float:
        return self._sampler.progress(self._states[island]) if island in self._states else 0.0
