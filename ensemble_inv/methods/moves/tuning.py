"""How long the steps of each kind of move are, learnt from how often they are accepted."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ensemble_inv.methods.moves.base import Move

PSEUDO_TRIES = 4
"""Tries that are taken to have gone as they should, so that a few real ones change little."""
MOST_CHANGE = 3.0
"""The largest factor on a step in one adaptation."""
_NORMAL = NormalDist()


class MoveKind(NamedTuple):
    make: Callable[[float, np.ndarray], Move]
    """The move, given its step and the covariance of the unknowns."""
    longest_step: float = 1.0
    acceptance: float = 0.25
    """The share of accepted moves that the step adapts to."""
    weight: float = 1.0
    """Its relative chance among the moves on the unknowns."""
    needs_flow: bool = True

    @classmethod
    def fixed(cls, move: Move) -> "MoveKind":
        """For a move that has no step to adapt."""
        return cls(lambda step, covariance: move)


class Tuning(NamedTuple):
    """It changes only between stretches of moves, so that each stretch is a plain Markov chain."""

    steps: np.ndarray
    """By kind of move."""
    covariance: np.ndarray
    """Of the unknowns' coordinates."""

    @classmethod
    def first(cls, kinds: int, unknowns: int) -> "Tuning":
        """For a start in the prior: steps of 1, and independent unknowns."""
        return cls(np.ones(kinds), np.eye(unknowns))

    def move(self, kinds: Sequence[MoveKind], number: int) -> Move:
        return kinds[number].make(float(self.steps[number]), self.covariance)

    def with_steps_adapted(
        self, kinds: Sequence[MoveKind], tried: np.ndarray, accepted: np.ndarray
    ) -> "Tuning":
        """A Gaussian step s is accepted with chance ``2 Phi(-c s)``: that is solved for s."""
        steps = self.steps.copy()
        for number, kind in enumerate(kinds):
            successes = accepted[number] + PSEUDO_TRIES * kind.acceptance
            rate = successes / (tried[number] + PSEUDO_TRIES)
            factor = _NORMAL.inv_cdf(kind.acceptance / 2) / _NORMAL.inv_cdf(rate / 2)
            factor = min(max(factor, 1 / MOST_CHANGE), MOST_CHANGE)
            steps[number] = min(max(steps[number] * factor, 1e-9), kind.longest_step)
        return self._replace(steps=steps)

    def with_covariance(self, seen: np.ndarray, share: float) -> "Tuning":
        """Blend in a newly seen covariance. The rest keeps the matrix invertible."""
        blended = (1 - share) * self.covariance + share * seen
        floor = 1e-9 * np.diag(np.diag(blended)) + 1e-24 * np.eye(len(seen))
        return self._replace(covariance=blended + floor)


def choose(chances: np.ndarray, uniform_draw: float) -> int:
    """An index, by chances that need not sum to 1."""
    totals = np.cumsum(chances)
    return int(np.searchsorted(totals[:-1], uniform_draw * totals[-1], "right"))
