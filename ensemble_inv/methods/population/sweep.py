"""One member's moves at one temperature: a short Markov chain."""

import math
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.methods.moves.base import POSTERIOR, accepts
from ensemble_inv.methods.moves.tuning import Tuning, choose
from ensemble_inv.methods.physics import Solved
from ensemble_inv.methods.population.repertoire import Repertoire, Tally
from ensemble_inv.methods.stages import Failure, Row


class Orders(NamedTuple):
    """What all the members of an island do in one step."""

    step: int
    power: float
    moves: int
    tuning: Tuning
    chances: np.ndarray


class Sweep:
    """Use one for each member. `where` names it, for failures."""

    def __init__(self, repertoire: Repertoire, orders: Orders, where: str) -> None:
        self._repertoire, self._physics = repertoire, repertoire.physics
        self._orders, self._where = orders, where
        self.tally = Tally.empty(len(repertoire.kinds))
        self.failures: list[Failure] = []
        self.flow_runs = 0

    def run(self, aquifer: Aquifer, row: Row, rng: np.random.Generator) -> Solved:
        """The member after its moves. `row` has its misfit and deviance before them."""
        orders, free_kinds = self._orders, self._repertoire.free_kinds
        # Its readings are not carried from step to step, and moves are scored by them too.
        current = self._solve(aquifer)
        if math.isinf(current.deviance):  # as after a timeout, which depends on the machine
            return current._replace(misfit=row["misfit"], deviance=row["deviance"])
        for _ in range(orders.moves):
            if orders.chances.any():
                current = self._try(choose(orders.chances, rng.random()), current, rng)
            if free_kinds:
                current = self._try(free_kinds[rng.integers(len(free_kinds))], current, rng)
        return current

    def _try(self, kind: int, current: Solved, rng: np.random.Generator) -> Solved:
        orders, tally = self._orders, self.tally
        tally.tried[kind] += 1
        proposal = orders.tuning.move(self._repertoire.kinds, kind).propose(current.aquifer, rng)
        if proposal is None:
            return current
        if proposal.needs_flow:
            proposed = self._solve(proposal.aquifer)
        else:
            proposed = self._physics.scored(proposal.aquifer, current.simulated)
        rise = proposed.deviance - current.deviance
        if not accepts(rise, proposal.log_ratio, POSTERIOR / orders.power, rng.random()):
            return current
        shift = self._physics.observations.precision @ (proposed.simulated - current.simulated) ** 2
        tally.accepted[kind] += 1
        tally.renewed[kind] += proposal.changed
        tally.shifted[kind] += math.log1p(orders.power * shift)
        return proposed

    def _solve(self, aquifer: Aquifer) -> Solved:
        solved, failure, _ = self._physics.evaluate(aquifer, f"{self._where} run {self.flow_runs}")
        self.flow_runs += self._physics.runs_for(1)
        if failure:
            self.failures.append(failure)
        return solved
