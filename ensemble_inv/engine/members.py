"""Schedule a stage of independent members."""

import math
from collections import deque
from typing import Any

import numpy as np

from ensemble_inv.engine import tasks
from ensemble_inv.engine.failures import FailureLog
from ensemble_inv.engine.pool import Pool, task
from ensemble_inv.methods.stages import DIMENSIONS, Batch, MemberStage, Rows
from ensemble_inv.store.ledger import CHECKPOINT, ENSEMBLE, TableRecord, gaps
from ensemble_inv.store.writer import Writer


class MemberWork:
    """Hands out the missing members in batches of about a second, and stores what comes back."""

    def __init__(
        self,
        stage: MemberStage,
        writer: Writer,
        failures: FailureLog,
        assignment: tasks.Assignment,
        batch: int | None,
    ) -> None:
        self._stage, self._writer, self._failures = stage, writer, failures
        self._assignment, self._fixed_batch = assignment, batch
        self._record = writer.ledger.tables[stage.name]
        self._waiting = deque(gaps(self._record.done, stage.count))
        self._unsaved: dict[int, Rows] = {}
        self._running, self._batch = 0, 1
        self.done, self.total, self.unsaved_bytes = self._record.stored, stage.count, 0

    @staticmethod
    def record(stage: MemberStage) -> TableRecord:
        store, group = (CHECKPOINT, stage.name) if stage.group is None else (ENSEMBLE, stage.group)
        return TableRecord(store, group, stage.count, stage.row_dimension, stage.version)

    def headline(self) -> dict[str, float]:
        return {}

    def feed(self, pool: Pool, slots: int) -> None:
        # Two tasks a slot, so that a worker has the next one at hand.
        while self._waiting and self._running < 2 * slots:
            # Towards the end, smaller batches let the workers finish together.
            waiting = sum(stop - start for start, stop in self._waiting)
            share = math.ceil(waiting / (2 * slots))
            size = self._fixed_batch or min(self._batch, max(share, self._batch // 8, 1))
            start, stop = self._waiting.popleft()
            if start + size < stop:
                self._waiting.appendleft([start + size, stop])
                stop = start + size
            pool.submit((start, stop), task(tasks.compute_members, self._assignment, start, stop))
            self._running += 1

    def absorb(self, tag: Any, result: tasks.Timed) -> None:
        start, stop = tag
        batch: Batch = result.value
        size = sum(column.nbytes for column in batch.rows.values())
        self._running -= 1
        self._unsaved[start] = batch.rows
        self._failures.count(batch.forward_runs, batch.failures)
        self.done += stop - start
        self.unsaved_bytes += size
        scale = min(tasks.TASK_SECONDS / max(result.seconds, 1e-6), tasks.TASK_BYTES / max(size, 1))
        self._batch = max(1, int((stop - start) * scale))

    def save(self) -> None:
        if not self._stage.count and not self._record.columns:  # an empty table needs columns too
            self._unsaved[0] = self._stage.compute(np.arange(0)).rows
        if not self._unsaved:
            return
        starts = sorted(self._unsaved)
        parts = [self._unsaved.pop(start) for start in starts]
        lengths = [len(next(iter(part.values()))) for part in parts]
        indices = np.concatenate([np.arange(n) + at for at, n in zip(starts, lengths, strict=True)])
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self._writer.put(self._record, indices, rows, {**DIMENSIONS, **self._stage.dimensions})
        self.unsaved_bytes = 0
