"""Keep the states of a stage's chains or islands, and the rows that they log."""

from typing import Any

import numpy as np

from ensemble_inv.engine.failures import FailureLog
from ensemble_inv.engine.tasks import Stretch
from ensemble_inv.methods.members import stack, unstack
from ensemble_inv.methods.stages import ChainStage, IslandStage, Rows
from ensemble_inv.store.ledger import CHECKPOINT, TableRecord
from ensemble_inv.store.writer import Writer


class StatefulWork:
    """States and logs are saved together, so a resumed run finds them in step."""

    def __init__(
        self, stage: ChainStage | IslandStage, writer: Writer, failures: FailureLog
    ) -> None:
        self._name, self._stateful = stage.name, stage.sampler
        self._writer, self._failures = writer, failures
        table = writer.results[stage.name]
        stored = map(stage.sampler.unpack, unstack(table, np.arange(len(table))))
        self._states: dict[int, Any] = dict(zip(table.indices.tolist(), stored, strict=True))
        self._unsaved: dict[str, list[Rows]] = {}
        self._moved, self.unsaved_bytes = False, 0

    @staticmethod
    def record(stage: ChainStage | IslandStage) -> TableRecord:
        group = f"{stage.name}/state-b"  # `Writer.swap` alternates, and so writes state-a first
        return TableRecord(CHECKPOINT, group, stage.count, "chain", stage_of_chains=stage.name)

    def headline(self) -> dict[str, float]:
        return self._stateful.headline(list(self._states.values())) if self._states else {}

    def save(self) -> None:
        if not self._moved:
            return
        for log, parts in self._unsaved.items():
            rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            self._writer.append(self._name, log, rows)
        numbers = sorted(self._states)
        states = stack([self._stateful.pack(self._states[number]) for number in numbers])
        self._writer.swap(self._name, np.array(numbers), states)
        self._unsaved, self.unsaved_bytes, self._moved = {}, 0, False

    def _keep(self, number: int, stretch: Stretch) -> None:
        self._states[number], self._moved = stretch.state, True
        self._failures.count(stretch.forward_runs, stretch.failures)
        for log, rows in stretch.logs.items():
            length = len(next(iter(rows.values())))
            self._unsaved.setdefault(log, []).append(
                rows | {"chain": np.full(length, number, "i4")}
            )
            self.unsaved_bytes += sum(column.nbytes for column in rows.values())
