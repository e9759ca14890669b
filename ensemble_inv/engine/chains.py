"""Schedule a stage of chains: a stretch of steps a task, or proposals made ahead."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from ensemble_inv.engine import tasks
from ensemble_inv.engine.failures import FailureLog
from ensemble_inv.engine.pool import Pool, task
from ensemble_inv.engine.states import StatefulWork
from ensemble_inv.methods.stages import ChainStage, Step
from ensemble_inv.store.writer import Writer

SLOW_STEP_SECONDS = 0.05
"""Above this, a step outweighs a round trip to the scheduler, and can be a task of its own."""
MOST_AHEAD = 64


@dataclass
class _Round:
    """Proposals for one chain's next steps, all made from its current state."""

    size: int
    proposals: dict[int, Any] = field(default_factory=dict)


class ChainWork(StatefulWork):
    """Keeps every chain's state, and takes the chains in turn."""

    def __init__(
        self,
        stage: ChainStage,
        writer: Writer,
        failures: FailureLog,
        assignment: tasks.Assignment,
        batch: int | None,
    ) -> None:
        super().__init__(stage, writer, failures)
        self._stage, self._sampler = stage, stage.sampler
        self._assignment, self._batch = assignment, batch
        self._left = [self._remaining(chain) for chain in range(stage.count)]
        self._ready = deque(chain for chain in range(stage.count) if self._left[chain])
        self._rounds: dict[int, _Round] = {}
        self._running, self._step_seconds = 0, 0.0
        self.total = stage.count * max(1, stage.steps)

    @property
    def done(self) -> int:
        return max(0, self.total - sum(self._left))

    def feed(self, pool: Pool, slots: int) -> None:
        while self._ready and self._running < 2 * slots:
            chain, assignment = self._ready.popleft(), self._assignment
            state = self._states.get(chain)
            # By how many steps ahead a proposal is made; None for a task that returns a Stretch.
            work: dict[int | None, Any]
            if state is None:
                work = {None: task(tasks.start_chain, assignment, chain)}
            elif (width := self._proposals_at_once(chain, slots)) > 1:
                self._rounds[chain] = _Round(width)
                work = {
                    k: task(tasks.propose_ahead, assignment, chain, state, k) for k in range(width)
                }
            else:
                work = {None: task(tasks.advance_chain, assignment, chain, state, self._batch)}
            for ahead, piece in work.items():
                pool.submit((chain, ahead), piece)
            self._running += len(work)

    def absorb(self, tag: Any, result: tasks.Timed) -> None:
        chain, ahead = tag
        self._running -= 1
        if ahead is None:
            if chain in self._states:
                self._time_step(result.seconds / result.value.steps)
            self._take(chain, result.value)
            return
        self._time_step(result.seconds)
        current = self._rounds[chain]
        current.proposals[ahead] = result.value
        if len(current.proposals) == current.size:
            self._take(chain, self._advance_through(chain, self._rounds.pop(chain)))

    def _remaining(self, chain: int) -> int:
        if chain not in self._states:
            return max(1, self._stage.steps)
        return int(self._sampler.remaining(self._states[chain]))

    def _proposals_at_once(self, chain: int, slots: int) -> int:
        """How many proposals to make at once: several only if steps are slow and workers idle."""
        if not self._stage.speculate or self._step_seconds < SLOW_STEP_SECONDS:
            return 1
        unfinished = sum(left > 0 for left in self._left)
        return min(slots // unfinished, self._left[chain], MOST_AHEAD)

    def _time_step(self, seconds: float) -> None:
        """Keep a moving average of how long a step takes."""
        weight = 0.2 if self._step_seconds else 1.0
        self._step_seconds += weight * (seconds - self._step_seconds)

    def _advance_through(self, chain: int, made: _Round) -> tasks.Stretch:
        """Take the proposals in order, until the chain has moved from where they were made."""
        steps: list[Step] = []
        state = self._states[chain]
        for ahead in range(made.size):
            step = self._sampler.advance(chain, state, made.proposals[ahead])
            if step is None:
                break
            steps.append(step)
            state = step.state
            if not self._sampler.remaining(state):
                break
        return tasks.Stretch.of(steps)

    def _take(self, chain: int, stretch: tasks.Stretch) -> None:
        self._keep(chain, stretch)
        self._left[chain] = self._remaining(chain)
        if self._left[chain]:
            self._ready.append(chain)
