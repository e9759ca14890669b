"""How readily a worse model is accepted."""

from dataclasses import dataclass

from ensemble_inv.core.likelihood import Likelihood
from ensemble_inv.methods.bmw.settings import BmwSettings
from ensemble_inv.methods.moves.base import POSTERIOR

TEMPERATURE_PER_MISFIT = 0.6
"""An adapting chain's temperature is this times its misfit per reading. At temperature T, n
readings settle at a misfit of n T / 2, so with a factor below 2 the misfit keeps falling."""
MOST_READINGS = 30
"""A logger's readings are not independent, so beyond this they do not make a chain colder."""
PATIENCE = 200
"""Iterations without progress that double the temperature."""
MOST_REHEATING = 4.0


@dataclass(frozen=True)
class Thermostat:
    """Gives a copy's temperature in each iteration."""

    settings: BmwSettings
    readings: int
    """How many count as independent."""
    threshold: float
    """The misfit under which an aquifer fits."""
    floor: float
    """The coldest that an adapting chain gets."""
    once_fitted: float
    """The temperature of an annealed chain that fits, or 0 to leave that to `floor`."""
    noise: float
    """The part of the misfit that no aquifer can remove, and that must not heat a chain."""

    @classmethod
    def of(cls, settings: BmwSettings, likelihood: Likelihood) -> "Thermostat":
        threshold = settings.stack_threshold or likelihood.expected_misfit()
        fitted = likelihood.readings.take(likelihood.readings.fitted)
        knows_enough = settings.stack_threshold is not None or fitted.has_sigma.all()
        count = len(fitted)
        floor = threshold / max(count, 4) if knows_enough else 0.0
        once_fitted = noise = 0.0
        if fitted.has_sigma.all() and not settings.stack_threshold and not settings.sampling:
            # The threshold's slack grows with the number of readings, and the posterior's spread
            # does not. So the errors set the stack's width, and the threshold only admits to it.
            once_fitted = POSTERIOR
            noise = fitted.weight.sum() * max(0.0, 1 - MOST_READINGS / max(count, 1))
        return cls(settings, min(count, MOST_READINGS), threshold, floor, once_fitted, float(noise))

    def fits(self, misfit: float) -> bool:
        """Whether a chain is under the threshold, so that its misfit need fall no further."""
        return bool(self.floor and misfit < self.threshold)

    def temperature(self, iteration: int, misfit: float, stalled: int, rung: float) -> float:
        """`stalled` counts iterations without progress. `rung` is a tempered copy's own."""
        cooling, sampling = self.settings.cooling, self.settings.sampling
        if cooling is not None:
            coolings = (iteration - 1) // cooling.every
            return cooling.initial_temperature * cooling.factor**coolings
        if sampling is not None and 2 * iteration > sampling.burn_in:
            return rung
        if self.once_fitted and self.fits(misfit):
            return self.once_fitted
        reheating = min(2 ** min(stalled / PATIENCE, 10), MOST_REHEATING)
        following = TEMPERATURE_PER_MISFIT * reheating * (misfit - self.noise) / self.readings
        return max(following, self.floor if sampling is None else rung)
