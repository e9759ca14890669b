"""One chain, as pure steps: make a move, solve, and accept or reject."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.streams import stream
from ensemble_inv.core.unknowns import coordinates, draw_parameters
from ensemble_inv.methods.bmw import tempering
from ensemble_inv.methods.bmw.proxies import Proxies
from ensemble_inv.methods.bmw.records import (
    ACCEPTED,
    FAILED,
    PROXY,
    REJECTED,
    UNCHANGED,
    Event,
    Recorder,
)
from ensemble_inv.methods.bmw.settings import BmwSettings
from ensemble_inv.methods.bmw.state import ChainState, StateColumns
from ensemble_inv.methods.bmw.temperature import Thermostat
from ensemble_inv.methods.bmw.walking import Walker
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.members import draw_member
from ensemble_inv.methods.moves.base import Proposal, accepts
from ensemble_inv.methods.moves.parameters import parameter_moves
from ensemble_inv.methods.moves.redraw import Redraw
from ensemble_inv.methods.moves.tuning import MoveKind, choose
from ensemble_inv.methods.moves.windows import WindowChoice
from ensemble_inv.methods.physics import Physics, Solved
from ensemble_inv.methods.stages import Failure, Row, Step

ADAPT_EVERY = 25
"""Window chances change only this often, so that proposals made ahead mostly stay valid."""
MEMORY = 0.97
"""How much of a window size's merit outlasts a try."""
WINDOWS_IN_AN_ITERATION = 4
"""The most that are drawn, under a cooling schedule, to get one that changes the field."""
PARAMETER_SHARE = 0.3
"""Of the iterations, those that move the unknown numbers in place of a window."""
AIMED_SHARE = 0.5
"""Of an adapting chain's windows, until it fits: near a reading, the worse fitted the likelier."""


class Trial(NamedTuple):
    """A proposed aquifer for one copy, solved and not yet judged."""

    solved: Solved | None
    """None if the move changed nothing."""
    outcome: int
    """ACCEPTED here means only that it could be solved."""
    failure: Failure | None = None
    log_ratio: float = 0.0
    changed: float = 0.0
    flow_runs: int = 0
    size: int | None = 0
    """The index of its window size; None for a move on the unknown numbers."""
    kind: int = 0
    """For a move on the unknown numbers, the index of its `MoveKind`."""
    uniform_draw: float = 0.0
    """For the Metropolis test."""


class Trials(NamedTuple):
    made_for: tuple[int, int]
    """The iteration, and the state's count of changes."""
    of_copies: list[Trial]


@dataclass(frozen=True, eq=False)
class BmwSampler:
    """A `Sampler` whose states are `ChainState`s."""

    settings: BmwSettings
    geology: Geology
    physics: Physics
    seed: int
    proxies: Proxies
    first_field: np.ndarray | None = None
    reference: np.ndarray | None = None

    @property
    def threshold(self) -> float:
        return self._thermostat.threshold

    @property
    def settles(self) -> bool:
        """Whether an annealed chain that fits goes on at the posterior's temperature."""
        return bool(self._thermostat.once_fitted) and self.settings.cooling is None

    @cached_property
    def windows(self) -> WindowChoice:
        active, weights = self.geology.active, getattr(self.settings.window, "weights", None)
        return WindowChoice(active, self.settings.window_sizes(len(active)), weights)

    @cached_property
    def _parameter_moves(self) -> list[MoveKind]:
        return parameter_moves(self.physics)

    @cached_property
    def _parameter_share(self) -> float:
        has_field = not self.geology.is_uniform or self.physics.properties.noisy_means
        return PARAMETER_SHARE if has_field else 1.0

    @cached_property
    def _thermostat(self) -> Thermostat:
        return Thermostat.of(self.settings, self.physics.likelihood)

    @cached_property
    def _columns(self) -> StateColumns:
        return StateColumns(self.geology.variable, self.physics, self.seed)

    @cached_property
    def _recorder(self) -> Recorder:
        return Recorder(
            self.settings, self.geology, self._thermostat, self._columns, self.reference
        )

    def pack(self, state: ChainState) -> Row:
        return self._columns.pack(state)

    def unpack(self, row: Row) -> ChainState:
        return self._columns.unpack(row)

    def start(self, chain: int) -> Step:
        count = self.settings.sampling.temperatures if self.settings.sampling else 1
        trials = [self._first_trial(chain, copy) for copy in range(count)]
        copies = tuple(trial.solved for trial in trials if trial.solved is not None)
        merits = np.zeros((count, len(self.windows.sizes)))
        walkers = []
        if self.physics.unknowns:
            kinds = len(self._parameter_moves)
            walkers = [Walker.first(kinds, self._coordinates(copy)) for copy in copies]
        state = ChainState(
            copies=copies,
            best=copies[0],
            walkers=tuple(walkers),
            merits=merits,
            chances=np.array([self.windows.thresholds(row) for row in merits]),
            gaps=tempering.first_gaps(
                count, int(np.count_nonzero(self.physics.observations.fitted))
            ),
            matching=np.float32(np.nan),
            stack_sum=np.zeros(np.count_nonzero(self.geology.active), np.float32),
        )
        return self._step(state, trials, trials[0].outcome, np.nan, moved=True)

    def propose(self, chain: int, state: ChainState, ahead: int) -> Trials:
        iteration = state.iteration + 1 + ahead
        trials = [self._try(chain, iteration, state, copy) for copy in range(len(state.copies))]
        return Trials((iteration, state.changes), trials)

    def advance(self, chain: int, state: ChainState, proposal: Trials) -> Step | None:
        iteration, sampling = state.iteration + 1, self.settings.sampling
        if proposal.made_for != (iteration, state.changes):
            return None
        state, changes_before = state._replace(iteration=iteration), state.changes
        adapts = sampling is None or iteration <= sampling.burn_in
        stalled, judged = iteration - state.progress_at, []
        for copy, rung in enumerate(tempering.ladder(state.gaps)):
            misfit = state.copies[copy].misfit
            temperature = self._thermostat.temperature(iteration, misfit, stalled, rung)
            state, outcome = self._judge(state, copy, proposal.of_copies[copy], temperature, adapts)
            judged.append((outcome, temperature))
        if sampling is not None and len(state.copies) > 1:
            spaces_ladder = adapts and 2 * iteration > sampling.burn_in
            rng = stream(self.seed, "swap", chain, iteration)
            state = tempering.swapped(state, rng, spaces_ladder)
        moved = state.changes > changes_before
        if adapts and (self.windows.adapts or state.walkers) and iteration % ADAPT_EVERY == 0:
            state = self._adapted(state)
        return self._step(state, proposal.of_copies, *judged[0], moved=moved)

    def remaining(self, state: ChainState) -> int:
        return 0 if self.stopped_by(state) else self.settings.iterations - state.iteration

    def stopped_by(self, state: ChainState) -> str | None:
        """The rule that has ended a chain."""
        stop = self.settings.stop
        if stop.misfit is not None and state.best.misfit <= stop.misfit:
            return "misfit"
        if stop.stack_size and state.stacked >= stop.stack_size:
            return "stack_size"
        if stop.stationarity and state.stationary >= stop.stationarity.updates:
            return "stationarity"
        if stop.no_improvement and state.iteration - state.improved_at >= stop.no_improvement:
            return "no_improvement"
        return "iterations" if state.iteration >= self.settings.iterations else None

    def headline(self, states: Sequence[ChainState]) -> dict[str, float]:
        return {
            "best misfit": min(state.best.misfit for state in states),
            "stack": sum(state.stacked for state in states),
        }

    def _first_trial(self, chain: int, copy: int) -> Trial:
        index = (chain, copy) if copy else (chain,)  # a cold chain starts from that prior member
        row = draw_member(self.geology, self.seed, *index)
        if self.first_field is not None:
            row[self.geology.variable] = self.first_field
        aquifer = self.physics.aquifer(row, self.seed, *index)
        return self._solve(Proposal(aquifer, 0.0), None, chain, 0, copy)

    def _try(self, chain: int, iteration: int, state: ChainState, copy: int) -> Trial:
        rng, current = stream(self.seed, "window", chain, iteration, copy), state.copies[copy]
        size_draw, uniform_draw, aim_draw = rng.random(3).tolist()
        size: int | None = int(np.searchsorted(state.chances[copy][:-1], size_draw, "right"))
        kind = 0
        if math.isinf(current.misfit):
            proposal: Proposal | None = self._new_start(current, rng)
        elif state.walkers and rng.random() < self._parameter_share:
            kinds, size = self._parameter_moves, None
            kind = choose(np.array([one.weight for one in kinds]), size_draw)
            proposal = state.walkers[copy].tuning.move(kinds, kind).propose(current.aquifer, rng)
        else:
            target = self._target(current, aim_draw / AIMED_SHARE)
            window = partial(self.windows.window, size or 0, around=target)
            move = Redraw(
                self.geology, self.physics, window, self.settings.feathered, renews_noise=True
            )
            proposal = self._new_window(move, current.aquifer, rng)
        if proposal is None:
            return Trial(None, UNCHANGED, size=size, kind=kind)
        trial = self._solve(proposal, current, chain, iteration, copy)
        return trial._replace(size=size, kind=kind, uniform_draw=uniform_draw)

    def _new_window(
        self, move: Redraw, aquifer: Aquifer, rng: np.random.Generator
    ) -> Proposal | None:
        """A cooling schedule counts iterations, so none is spent on a window that changed nothing.

        Otherwise it must be: a chain that skipped such windows would not keep to its posterior.
        """
        is_scheduled = self.settings.cooling is not None and not self.settings.sampling
        for _ in range(WINDOWS_IN_AN_ITERATION if is_scheduled else 1):
            if (proposal := move.propose(aquifer, rng)) is not None:
                return proposal
        return None

    def _new_start(self, current: Solved, rng: np.random.Generator) -> Proposal:
        """For a copy that has had nothing solvable yet, and so has nothing to keep."""
        geology, physics, aquifer = self.geology, self.physics, current.aquifer
        field = geology.fill(aquifer.field, geology.active & ~geology.hard, aquifer.image, rng)
        parameters = draw_parameters(physics.unknowns, rng)
        noise = physics.draw_noise(field.shape, rng)
        return Proposal(
            physics.changed(aquifer, field=field, parameters=parameters, noise=noise), 0.0, 1.0
        )

    def _target(self, current: Solved, aim: float) -> int:
        """The cell of a reading, chosen by its squared residual; or -1 for a window anywhere.

        `aim` is a uniform draw, and from 1 up gives -1. So does a posterior, which aiming biases.
        """
        is_descending = not self.settings.sampling and not self._thermostat.fits(current.misfit)
        if aim >= 1 or not is_descending or not self.windows.adapts:
            return -1
        totals = np.cumsum(self.physics.likelihood.squared_residuals(current.simulated))
        reading = np.searchsorted(totals[:-1], aim * totals[-1], "right")
        return int(self.physics.observations.cell[reading])

    def _solve(
        self, proposal: Proposal, current: Solved | None, chain: int, iteration: int, copy: int
    ) -> Trial:
        aquifer = proposal.aquifer
        if current is not None and not proposal.needs_flow:
            solved = self.physics.scored(aquifer, current.simulated)
            return Trial(solved, ACCEPTED, None, proposal.log_ratio)
        if not self.proxies.accept(aquifer.field):
            return Trial(self.physics.unsolved(aquifer), PROXY)
        where = f"chain {chain} iteration {iteration}" + (f" copy {copy}" if copy else "")
        solved, failure, _ = self.physics.evaluate(aquifer, where)
        outcome = FAILED if failure else ACCEPTED
        return Trial(solved, outcome, failure, proposal.log_ratio, proposal.changed, flow_runs=1)

    def _judge(
        self, state: ChainState, copy: int, trial: Trial, temperature: float, adapts: bool
    ) -> tuple[ChainState, int]:
        """The state after one copy's trial, and the outcome."""
        before, outcome, gain = state.copies[copy], trial.outcome, 0.0
        if outcome == ACCEPTED and trial.solved is not None:
            rise = trial.solved.deviance - before.deviance
            if accepts(rise, trial.log_ratio, temperature, trial.uniform_draw):
                copies = (*state.copies[:copy], trial.solved, *state.copies[copy + 1 :])
                state = state._replace(copies=copies, changes=state.changes + 1)
                gain = self._gain(before.misfit, trial.solved.misfit, trial.changed)
            else:
                outcome = REJECTED
        if adapts and trial.size is None:
            walkers = list(state.walkers)
            walkers[copy] = walkers[copy].noted(trial.kind, outcome == ACCEPTED)
            state = state._replace(walkers=tuple(walkers))
        elif adapts and self.windows.adapts and outcome != UNCHANGED:
            merits = state.merits.copy()
            merits[copy, trial.size] += (1 - MEMORY) * (gain - merits[copy, trial.size])
            state = state._replace(merits=merits)
        return state, outcome

    def _adapted(self, state: ChainState) -> ChainState:
        walkers = (
            walker.adapted(self._parameter_moves, self._coordinates(copy))
            for walker, copy in zip(state.walkers, state.copies, strict=False)
        )
        chances = np.array([self.windows.thresholds(row) for row in state.merits])
        return state._replace(walkers=tuple(walkers), chances=chances, changes=state.changes + 1)

    def _coordinates(self, copy: Solved) -> np.ndarray:
        return coordinates(self.physics.unknowns, copy.aquifer.parameters)

    def _gain(self, before: float, after: float, changed: float) -> float:
        """A size earns the misfit's relative fall; once that is low, the share of cells moved."""
        if self.settings.sampling or self._thermostat.fits(before):
            return changed
        return min(1.0, max(0.0, 1 - after / (before or 1)))

    def _step(
        self, state: ChainState, trials: list[Trial], outcome: int, temperature: float, moved: bool
    ) -> Step:
        cold = trials[0]
        runs = sum(trial.flow_runs for trial in trials)
        tested = np.nan if cold.solved is None or outcome in (PROXY, FAILED) else cold.solved.misfit
        window = 0 if cold.size is None or not state.iteration else self.windows.sizes[cold.size][2]
        event = Event(outcome, tested, float(temperature), window, moved)
        state, logs = self._recorder.record(state._replace(runs=state.runs + runs), event)
        return Step(state, logs, [trial.failure for trial in trials if trial.failure], runs)
