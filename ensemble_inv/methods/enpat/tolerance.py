"""How far a member's readings are from the measured ones, at a tolerance that falls step by step.

For a reading with the residual r, the error sigma and the weight w, the mismatch is

    w / (sigma^2 / r^2 + n tolerance^2 / u^2)

where u is the share of prior members that lie between the two values, and n is the number of
readings of that well. At a tolerance of 0 this is the misfit. Above it, ranks put all wells on one
scale: a member whose pumping well sits in clay draws down by kilometres, and in metres that one
reading would decide everything.
"""

import numpy as np

from ensemble_inv.core.observations import Observations, group_rows
from ensemble_inv.methods.enpat.update import resolution_of

KEPT_SHARE = 0.5
"""The effective share of the members that one fall of the tolerance leaves."""
TOLERANCES = np.r_[0.0, 2 ** np.arange(-12, 4, 1 / 8)]


class Mismatch:
    """Of some `readings`. `prior` holds the prior members' values, as ``(member, reading)``."""

    def __init__(self, readings: Observations, prior: np.ndarray, rng: np.random.Generator) -> None:
        self._observed, self._weights = readings.value, readings.weight
        last_decimal = resolution_of(readings.value, np.empty(0))
        self._sigmas = np.where(readings.has_sigma, readings.sigma, last_decimal)
        # With their errors added, members that no reading could tell apart rank alike.
        self._prior = prior + self._sigmas * rng.standard_normal((len(prior), 1))
        self._observed_ranks = self._ranks(self._observed)
        self._wells, firsts = group_rows(readings.cell)
        self._counts = np.bincount(self._wells)[self._wells]
        self.well_cells = readings.cell[firsts]

    def _ranks(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.count_nonzero(self._prior < values, axis=0))

    def gaps(self, simulated: np.ndarray) -> np.ndarray:
        """For one member, ``(r / sigma)^2`` and ``u^2 / n``, as ``(2, reading)``."""
        between = np.abs(self._ranks(simulated) - self._observed_ranks)
        shares = (between + 1) / (len(self._prior) + 1)
        errors = (simulated - self._observed) / self._sigmas
        return np.array([errors**2, shares**2 / self._counts])

    def by_reading(self, gaps: np.ndarray, tolerance: float) -> np.ndarray:
        """For the `gaps` of one member, or of several along a first axis."""
        in_errors, in_ranks = gaps[..., 0, :], gaps[..., 1, :]
        return np.asarray(self._weights * in_errors / (1 + tolerance**2 * in_errors / in_ranks))

    def total(self, gaps: np.ndarray, tolerance: float) -> np.ndarray:
        """NaN for a member that could not be solved."""
        return np.asarray(self.by_reading(gaps, tolerance).sum(axis=-1))

    def by_well(self, gaps: np.ndarray, tolerance: float) -> np.ndarray:
        """As ``(member, well)``, in the order of `well_cells`."""
        return np.array([np.bincount(self._wells, own) for own in self.by_reading(gaps, tolerance)])


def weights_of(mismatches: np.ndarray) -> np.ndarray:
    """In proportion to ``exp(-mismatch / 2)``, and 0 for NaN. They sum to 1."""
    weights = np.nan_to_num(np.exp((np.nanmin(mismatches) - mismatches) / 2))
    return np.asarray(weights / weights.sum())


def effective_number(weights: np.ndarray) -> float:
    """Of weights that sum to 1."""
    return float(1 / (weights @ weights))


def tighten(
    mismatch: Mismatch, gaps: np.ndarray, counted: np.ndarray, least: float
) -> tuple[float, np.ndarray]:
    """The least tolerance that leaves `KEPT_SHARE` of the members, and their weights at it.

    `counted` is the mismatch by which each member has been chosen so far. Only the rest weighs
    now, so that no reading counts twice. If none leaves that many, the one that leaves most.
    """
    wanted = KEPT_SHARE * np.isfinite(mismatch.total(gaps, 0.0)).sum()
    tried = []
    for tolerance in [least, *TOLERANCES[least < TOLERANCES].tolist()]:
        weights = weights_of(mismatch.total(gaps, tolerance) - counted)
        if effective_number(weights) >= wanted:
            return tolerance, weights
        tried.append((tolerance, weights))
    return max(tried, key=lambda pair: effective_number(pair[1]))
