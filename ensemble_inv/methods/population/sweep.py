"""One member's moves at one temperature: a short Markov chain."""

import math
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.methods.moves.base import POSTERIOR, Proposal, accepts
from ensemble_inv.methods.moves.screening import Estimated, ScreenedPath
from ensemble_inv.methods.moves.tuning import Tuning, choose
from ensemble_inv.methods.physics import Solved
from ensemble_inv.methods.population.repertoire import Repertoire, Tally
from ensemble_inv.methods.stages import Failure, Row


class SweepPlan(NamedTuple):
    """What all the members of an island do in one step."""

    step: int
    power: float
    moves: int
    tuning: Tuning
    chances: np.ndarray
    path_moves: int
    """The most moves that are made on the model's approximation before a flow run; 0 for none."""


class Sweep:
    """One member's moves in one step, and their record. `where` names the member, for failures."""

    def __init__(self, repertoire: Repertoire, plan: SweepPlan, where: str) -> None:
        self._repertoire, self._physics = repertoire, repertoire.physics
        self._plan, self._where = plan, where
        self._temperature = POSTERIOR / plan.power
        self.tally = Tally.empty(len(repertoire.kinds))
        self.failures: list[Failure] = []
        self.flow_runs = 0
        self.merits: list[float] = []
        """The `ScreenedPath.merit` of each path that a flow run has judged."""

    def run(self, aquifer: Aquifer, row: Row, rng: np.random.Generator) -> Solved:
        """The member after its moves. `row` has its misfit and deviance before them."""
        plan = self._plan
        # Its readings are not carried from step to step, and moves are scored by them too.
        current = self._solve(aquifer)
        if math.isinf(current.deviance):  # as after a timeout, which depends on the machine
            return current._replace(misfit=row["misfit"], deviance=row["deviance"])
        if plan.path_moves and plan.chances.any():
            return self._run_screened(current, rng)
        for _ in range(plan.moves):
            if plan.chances.any():
                current = self._try(choose(plan.chances, rng.random()), current, rng)
            current = self._try_free(current, rng)
        return current

    def _run_screened(self, current: Solved, rng: np.random.Generator) -> Solved:
        moves = self._plan.moves
        if (readings := self._physics.estimate(current.aquifer)) is None:
            readings = current.simulated  # as `_estimate` would give
            self.merits.append(0.0)
        paths = math.ceil(moves / self._plan.path_moves)
        for path_moves in map(len, np.array_split(np.arange(moves), paths)):
            current, readings = self._try_path(path_moves, current, readings, rng)
            for _ in range(path_moves):
                current = self._try_free(current, rng)
        return current

    def _try_path(
        self, moves: int, current: Solved, readings: np.ndarray, rng: np.random.Generator
    ) -> tuple[Solved, np.ndarray]:
        """The member after some screened moves, and its estimated `readings`."""
        start = Estimated(current.aquifer, readings)
        path, passed = ScreenedPath(self._physics, self._temperature, current, start), []
        for _ in range(moves):
            kind, before = choose(self._plan.chances, rng.random()), path.end
            proposal = self._propose(kind, before.aquifer, rng)
            if proposal and path.passes(proposal, self._estimate(proposal.aquifer), rng.random()):
                passed.append((kind, proposal, path.end.readings - before.readings))
        if not passed:
            return current, readings
        solved = self._solve(path.end.aquifer)
        chance = path.chance_of_end(solved)
        self.merits.append(path.merit(solved, chance))
        if rng.random() >= chance:
            return current, readings
        for move in passed:
            self._count_accepted(*move)
        return solved, path.end.readings

    def _try_free(self, current: Solved, rng: np.random.Generator) -> Solved:
        """A move that needs no flow run, if there is any."""
        kinds = self._repertoire.free_kinds
        return self._try(kinds[rng.integers(len(kinds))], current, rng) if kinds else current

    def _try(self, kind: int, current: Solved, rng: np.random.Generator) -> Solved:
        proposal = self._propose(kind, current.aquifer, rng)
        if proposal is None:
            return current
        if proposal.needs_flow:
            proposed = self._solve(proposal.aquifer)
        else:
            proposed = self._physics.scored(proposal.aquifer, current.simulated)
        rise = proposed.deviance - current.deviance
        if not accepts(rise, proposal.log_ratio, self._temperature, rng.random()):
            return current
        self._count_accepted(kind, proposal, proposed.simulated - current.simulated)
        return proposed

    def _propose(self, kind: int, aquifer: Aquifer, rng: np.random.Generator) -> Proposal | None:
        self.tally.tried[kind] += 1
        return self._plan.tuning.move(self._repertoire.kinds, kind).propose(aquifer, rng)

    def _count_accepted(self, kind: int, proposal: Proposal, change: np.ndarray) -> None:
        """`change` is that of the simulated readings."""
        shift = self._physics.observations.precision @ change**2
        self.tally.accepted[kind] += 1
        self.tally.renewed[kind] += proposal.changed
        self.tally.shifted[kind] += math.log1p(self._plan.power * shift)

    def _estimate(self, aquifer: Aquifer) -> np.ndarray:
        """Where the approximation fails, the model stands in: only it may rule a field out."""
        readings = self._physics.estimate(aquifer)
        return self._solve(aquifer).simulated if readings is None else readings

    def _solve(self, aquifer: Aquifer) -> Solved:
        solved, failure, _ = self._physics.evaluate(aquifer, f"{self._where} run {self.flow_runs}")
        self.flow_runs += self._physics.runs_for(1)
        if failure:
            self.failures.append(failure)
        return solved
