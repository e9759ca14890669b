"""Delayed acceptance: make a few moves on a cheap approximation, then let one flow run judge them.

The method is Christen and Fox's (2005, doi:10.1198/106186005X76983), with several moves in its
first stage (Lykkegaard et al., 2023, doi:10.1137/22M1476770).

The approximation is shifted by its error at the start x, so it need only show how readings change.
The way back from the end y would be shifted by the error at y. So y is accepted with the chance

    min(1, posterior(y) * chance(the same path backward) / (posterior(x) * chance(the path)))

where a path includes the proposals that were turned down. The chain is then exact whatever the
approximation, and a poor one only slows it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.methods.moves.base import Proposal
from ensemble_inv.methods.physics import Physics, Solved

LONGEST_PATH = 16
"""The most moves that one flow run judges. If it turns them down, all are lost."""
MOST_ERROR = 0.5
"""The largest useful error of an estimated change in the readings, as a share of the true one."""
POOR_MERIT, GOOD_MERIT = 0.5, 0.8


def adapted_length(length: int, merits: Sequence[float]) -> int:
    """The moves of the next paths, given the `merit` of the last ones. 0 ends screening."""
    if not merits:
        return length
    if np.mean(merits) < POOR_MERIT:
        return length // 4
    return min(2 * length, LONGEST_PATH) if np.mean(merits) > GOOD_MERIT else length


class Estimated(NamedTuple):
    aquifer: Aquifer
    readings: np.ndarray
    """By the approximation, not shifted. NaN if it cannot be solved."""


class _Trial(NamedTuple):
    """One move of a path."""

    before: Estimated
    proposed: Estimated
    log_ratio: float
    passed: bool

    def backward(self) -> "_Trial":
        """A move that was made is undone, and one that was turned down is turned down again."""
        return _Trial(self.proposed, self.before, -self.log_ratio, True) if self.passed else self


class ScreenedPath:
    """Some moves from `start`, whose estimate is `estimated`.

    Their number must be fixed beforehand, and their kinds drawn independently by fixed chances.
    """

    def __init__(
        self, physics: Physics, temperature: float, start: Solved, estimated: Estimated
    ) -> None:
        self._physics, self._temperature, self._start = physics, temperature, start
        self._shift = start.simulated - estimated.readings
        self._trials: list[_Trial] = []
        self.end = estimated

    def passes(self, proposal: Proposal, readings: np.ndarray, uniform_draw: float) -> bool:
        """Whether a proposal from `end`, with these estimated readings, becomes the new `end`."""
        trial = _Trial(self.end, Estimated(proposal.aquifer, readings), proposal.log_ratio, False)
        passed = uniform_draw < math.exp(self._log_pass(trial, self._shift))
        self._trials.append(trial._replace(passed=passed))
        if passed:
            self.end = trial.proposed
        return passed

    def chance_of_end(self, solved: Solved) -> float:
        """The chance of going to `end`, given its flow run. Else the chain stays at the start."""
        if math.isinf(solved.deviance):
            return 0.0
        shift_back, log_ratio = solved.simulated - self.end.readings, 0.0
        for trial in self._trials:
            log_ratio += trial.log_ratio if trial.passed else 0.0
            log_ratio += self._log_chance(trial.backward(), shift_back)
            log_ratio -= self._log_chance(trial, self._shift)
        rise = solved.deviance - self._start.deviance
        return math.exp(min(0.0, log_ratio - rise / self._temperature))

    def merit(self, solved: Solved, chance_of_end: float) -> float:
        """How well the approximation served, from 0 to 1.

        The chance alone would flatter one that overstates changes, and so passes only idle moves.
        """
        precision = self._physics.observations.precision
        change = solved.simulated - self._start.simulated
        error = self.end.readings + self._shift - solved.simulated
        is_close = precision @ error**2 <= MOST_ERROR**2 * (precision @ change**2)
        return chance_of_end if is_close else 0.0

    def _log_pass(self, trial: _Trial, shift: np.ndarray) -> float:
        """Metropolis and Hastings' rule, on the shifted approximation."""
        before, after = (
            self._physics.scored(one.aquifer, one.readings + shift).deviance
            for one in (trial.before, trial.proposed)
        )
        return min(0.0, trial.log_ratio - (after - before) / self._temperature)

    def _log_chance(self, trial: _Trial, shift: np.ndarray) -> float:
        """The logarithm of the chance that the trial goes as it did."""
        log_pass = self._log_pass(trial, shift)
        if trial.passed:
            return log_pass
        return math.log(-math.expm1(log_pass)) if log_pass else -math.inf
