"""How readily a worse model is accepted."""

from dataclasses import dataclass

import numpy as np

from ensemble_inv.core.observations import Observations
from ensemble_inv.methods.bmw.settings import BmwSettings

POSTERIOR = 2.0
"""The temperature at which ``exp(-misfit / temperature)`` is the Gaussian likelihood."""
RELATIVE = 0.6
"""At temperature T, n readings settle at a misfit of n T / 2. Below 2 here, it keeps falling."""
MOST_READINGS = 30
"""A logger's readings are not independent, so beyond this they do not make a chain colder."""
PATIENCE = 200
"""Iterations without progress that double the temperature."""
MOST_REHEATING = 4.0
SWAP_RATE = 0.3


def expected_misfit(observations: Observations) -> float:
    """What the true model's misfit stays under 19 times in 20, if the sigmas are right."""
    from scipy.special import chdtri

    total, squares = observations.weight.sum(), (observations.weight**2).sum()
    return float(squares / total * chdtri(total**2 / squares, 0.05))  # Satterthwaite's chi-square


@dataclass(frozen=True)
class Thermostat:
    settings: BmwSettings
    readings: int
    floor: float
    """The coldest that an adapting chain gets: there it roams among fields that fit."""

    @classmethod
    def of(
        cls, settings: BmwSettings, observations: Observations, threshold: float
    ) -> "Thermostat":
        knows_enough = settings.stack_threshold is not None or observations.has_sigma.all()
        count = len(observations)
        return cls(settings, min(count, MOST_READINGS), knows_enough * threshold / max(count, 4))

    def temperature(self, iteration: int, misfit: float, stalled: int, rung: float) -> float:
        """`stalled` counts iterations without progress. `rung` is a tempered copy's own."""
        cooling, sampling = self.settings.cooling, self.settings.sampling
        if cooling is not None:
            return cooling.initial_temperature * cooling.factor ** (
                (iteration - 1) // cooling.every
            )
        if sampling is not None and 2 * iteration > sampling.burn_in:
            return rung
        reheating = min(2 ** min(stalled / PATIENCE, 10), MOST_REHEATING)
        following = RELATIVE * reheating * misfit / self.readings
        return max(following, self.floor if sampling is None else rung)


def first_gaps(rungs: int, readings: int) -> np.ndarray:
    """Logarithms of the ratios between neighbouring temperatures."""
    return np.full(rungs - 1, min(1.0, 3 / np.sqrt(readings)))


def ladder(gaps: np.ndarray) -> list[float]:
    return [POSTERIOR, *(POSTERIOR * np.exp(np.cumsum(gaps))).tolist()]
