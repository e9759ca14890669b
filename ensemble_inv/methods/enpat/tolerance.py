"""How far a member's readings are from the measured ones, at a tolerance that falls step by step.

For a reading with the residual r, the error sigma and the weight w, the mismatch is

    w / (sigma^2 / r^2 + n tolerance^2 / u^2)

where u is the share of prior members that lie between the two values, and the reading is the nth
of its well. At a tolerance of 0 this is the misfit. Above it, ranks put all wells on one scale: a
member whose pumping well sits in clay draws down by kilometres, and in metres that one reading
would decide everything. A well's later readings mostly repeat its earlier ones, hence n.
"""

import numpy as np

from ensemble_inv.core.observations import Observations, group_rows
from ensemble_inv.methods.enpat.update import resolution_of
from ensemble_inv.methods.statistics import effective_number

KEPT_SHARE = 0.5
"""The effective share of the members that one fall of the tolerance leaves."""
TOLERANCES = np.r_[0.0, 2 ** np.arange(-12, 4, 1 / 8)]
UNUSED = 1e9
"""The tolerance of a reading that is not used yet: so wide that any member matches it."""


class Mismatch:
    """Of `readings` in order of time. `prior` has the prior's values, as ``(member, reading)``."""

    def __init__(self, readings: Observations, prior: np.ndarray, rng: np.random.Generator) -> None:
        self._observed, self._weights = readings.value, readings.weight
        last_decimal = resolution_of(readings.value, np.empty(0))
        self._sigmas = np.where(readings.has_sigma, readings.sigma, last_decimal)
        # With their errors added, members that no reading could tell apart rank alike.
        self._prior = prior + self._sigmas * rng.standard_normal((len(prior), 1))
        self._observed_ranks = self._ranks(self._observed)
        self._wells, firsts = group_rows(readings.cell)
        self._ordinals = np.zeros(len(readings))
        for well in range(len(firsts)):
            is_own = self._wells == well
            self._ordinals[is_own] = 1 + np.arange(is_own.sum())
        self.well_cells = readings.cell[firsts]

    def _ranks(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.count_nonzero(self._prior < values, axis=0))

    def gaps(self, simulated: np.ndarray) -> np.ndarray:
        """For one member, ``(r / sigma)^2`` and ``u^2 / n``, as ``(2, reading)``."""
        between = np.abs(self._ranks(simulated) - self._observed_ranks)
        shares = (between + 1) / (len(self._prior) + 1)
        errors = (simulated - self._observed) / self._sigmas
        return np.array([errors**2, shares**2 / self._ordinals])

    def by_reading(self, gaps: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
        """Each reading's mismatch, for the `gaps` of one member or of several on a first axis."""
        in_errors, in_ranks = gaps[..., 0, :], gaps[..., 1, :]
        return np.asarray(self._weights * in_errors / (1 + tolerances**2 * in_errors / in_ranks))

    def total(self, gaps: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
        """The sum over the readings; NaN for a member that could not be solved."""
        return np.asarray(self.by_reading(gaps, tolerances).sum(axis=-1))

    def by_well(self, gaps: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
        """The sums over each well's readings, as ``(member, well)`` in `well_cells`' order."""
        return np.array(
            [np.bincount(self._wells, own) for own in self.by_reading(gaps, tolerances)]
        )


def weights_of(mismatches: np.ndarray) -> np.ndarray:
    """In proportion to ``exp(-mismatch / 2)``, and 0 for NaN. They sum to 1."""
    weights = np.nan_to_num(np.exp((np.nanmin(mismatches) - mismatches) / 2))
    return np.asarray(weights / weights.sum())


def tighten(
    mismatch: Mismatch, gaps: np.ndarray, earlier: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's tolerance, as low as leaves `KEPT_SHARE` of the members, and their weights.

    `earlier` has the tolerances of the readings that the members were chosen by, which come first.
    None rises, so no reading is forgotten. Only what their fall adds weighs, so none counts twice.
    """
    before = np.pad(earlier, (0, gaps.shape[-1] - len(earlier)), constant_values=UNUSED)
    counted = mismatch.total(gaps, before)
    wanted = KEPT_SHARE * np.isfinite(counted).sum()
    for ceiling in [*TOLERANCES.clip(least), UNUSED]:
        tolerances = np.minimum(before, ceiling)
        weights = weights_of(mismatch.total(gaps, tolerances) - counted)
        if effective_number(weights) >= wanted:
            break
    return tolerances, weights
