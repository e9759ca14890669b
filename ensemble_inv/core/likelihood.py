"""How well simulated readings agree with the measured ones, given their errors.

The errors of one well in one test are Gaussian, with the covariance

    C_ij = sigma_i sigma_j exp(-|t_i - t_j| / correlation_time) + shared_sigma^2 + jitter^2 [i = j]

and independent of all others. For residuals r, each such series adds ``weight * rᵀ C^-1 r`` to the
misfit. The deviance is minus twice the log likelihood, less a constant. Where C is unknown it adds
``weight * ln det C``, so that a larger error does not come free.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.compilation import kernel
from ensemble_inv.core.observations import Observations, group_rows
from ensemble_inv.core.unknowns import Parameters


class Errors(NamedTuple):
    """The terms of C for one table. An absent one is 0; an unknown one has its prior's median."""

    sigma: float = 1.0
    """For the rows whose sigma is unknown."""
    shared_sigma: float = 0.0
    """The standard deviation of an error that all readings of a series share."""
    correlation_time: float = 0.0
    """The time in which the correlation of the errors of size `sigma` falls to 1 / e."""
    jitter: float = 0.0
    """The standard deviation of a further error that is new at each reading."""


class Score(NamedTuple):
    misfit: float
    deviance: float


class _Series(NamedTuple):
    """The fitted readings, series by series, and in each by time."""

    rows: np.ndarray
    starts: np.ndarray
    """Where each series begins in `rows`, and the last one ends."""
    tables: np.ndarray
    """The table of each series."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    readings: Observations
    errors: Sequence[Errors]
    """By table."""
    has_unknowns: bool = False
    """Whether any error is an unknown number."""

    def score(self, simulated: np.ndarray, parameters: Parameters) -> Score:
        if self._is_plain:
            misfit = float(self.squared_residuals(simulated).sum())
            return Score(misfit, misfit)
        misfit, log_determinant = self._filtered(simulated - self.readings.value, parameters)
        return Score(misfit, misfit + log_determinant if self.has_unknowns else misfit)

    def squared_residuals(self, simulated: np.ndarray) -> np.ndarray:
        """Each reading's part of the misfit, were the errors known and independent."""
        return np.asarray(self.readings.precision * (simulated - self.readings.value) ** 2)

    def total_errors(self, parameters: Parameters) -> np.ndarray:
        """The standard deviation of each reading's error, all its terms together."""
        sigma, shared, _, jitter = self.terms(parameters)[self.readings.table].T
        sigma = np.where(self.readings.knows_sigma, self.readings.sigma, sigma)
        return np.asarray(np.sqrt(sigma**2 + shared**2 + jitter**2))

    @cached_property
    def constant(self) -> float:
        """What the deviance lacks to be minus twice the log density of the readings."""
        constant = float(np.log(2 * np.pi) * self._fitted_weights.sum())
        if self.has_unknowns:
            return constant
        if self._is_plain:
            sigmas = self.readings.sigma[~self.readings.held_out]
            return constant + float(2 * self._fitted_weights @ np.log(sigmas))
        return constant + self._filtered(np.zeros(len(self.readings)), {})[1]

    def expected_misfit(self, chance: float = 0.95) -> float:
        """What the true aquifer's misfit stays under with this chance, if the errors are right."""
        from scipy.special import chdtri

        total, squares = self._fitted_weights.sum(), (self._fitted_weights**2).sum()
        if not total:
            return 0.0
        # Satterthwaite: a weighted sum of squared normals is nearly a scaled chi-square.
        scale, degrees_of_freedom = squares / total, total**2 / squares
        return float(scale * chdtri(degrees_of_freedom, round(1 - chance, 12)))

    @property
    def _fitted_weights(self) -> np.ndarray:
        return np.asarray(self.readings.weight[~self.readings.held_out])

    @cached_property
    def _is_plain(self) -> bool:
        """Whether every error is a known sigma alone, so that the misfit is a sum of squares."""
        return not self.has_unknowns and not any(
            one.shared_sigma or one.correlation_time or one.jitter for one in self.errors
        )

    @cached_property
    def _series(self) -> _Series:
        readings = self.readings
        series = group_rows(readings.table, readings.series, readings.weight)[0]  # one weight each
        rows = np.lexsort([readings.time, series])
        rows = rows[readings.fitted[rows]]
        starts = np.flatnonzero(np.diff(series[rows], prepend=-1))
        return _Series(rows, np.r_[starts, len(rows)], readings.table[rows[starts]])

    def terms(self, parameters: Parameters) -> np.ndarray:
        """A member's own error terms, as ``(table, term)`` in the order of `Errors`."""
        terms = [
            parameters.get(f"observations.{table}.{name}", value)
            for table, errors in enumerate(self.errors)
            for name, value in zip(Errors._fields, errors, strict=True)
        ]
        return np.reshape(terms, (-1, len(Errors._fields)))

    def _filtered(self, residuals: np.ndarray, parameters: Parameters) -> tuple[float, float]:
        readings, series = self.readings, self._series
        columns = (readings.time, readings.sigma, readings.knows_sigma, readings.weight)
        return _filter(
            residuals, *columns, series.rows, series.starts, self.terms(parameters)[series.tables]
        )


@kernel(allocates=False)
def _filter(
    residuals: np.ndarray,
    times: np.ndarray,
    sigmas: np.ndarray,
    knows_sigma: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
) -> tuple[float, float]:
    """The weighted sums of ``rᵀ C^-1 r`` and ``ln det C``, in one pass and with no matrix.

    Write C = A + shared^2 u uᵀ, where u is all ones. A Kalman filter follows the autocorrelated
    error. For a series x, it gives each reading's innovation v(x), the part that earlier readings
    do not predict, and that part's variance S. Then

        xᵀ A^-1 y = sum(v(x) v(y) / S)        ln det A = sum(ln S)

    It is run on r and on u at once, and Sherman and Morrison's formula adds the shared error:

        rᵀ C^-1 r = rᵀ A^-1 r - shared^2 (rᵀ A^-1 u)^2 / widening
        ln det C = ln det A + ln widening        widening = 1 + shared^2 uᵀ A^-1 u
    """
    misfit = log_determinant = 0.0
    for series in range(len(starts) - 1):
        unknown_sigma, shared = terms[series, 0], terms[series, 1]
        correlation_time, jitter = terms[series, 2], terms[series, 3]
        estimate_r = estimate_u = 0.0  # of the autocorrelated error, in sigmas
        variance = 1.0  # of those estimates
        sum_rr = sum_ru = sum_uu = sum_logs = 0.0
        for at in range(starts[series], starts[series + 1]):
            # Predict from the reading before.
            row, correlation = rows[at], 0.0
            if correlation_time > 0 and at > starts[series]:
                correlation = np.exp((times[rows[at - 1]] - times[row]) / correlation_time)
            estimate_r, estimate_u = correlation * estimate_r, correlation * estimate_u
            variance = 1 - correlation**2 * (1 - variance)

            sigma = sigmas[row] if knows_sigma[row] else unknown_sigma
            innovation_variance = sigma**2 * variance + jitter**2
            innovation_r = residuals[row] - sigma * estimate_r
            innovation_u = 1 - sigma * estimate_u
            sum_rr += innovation_r**2 / innovation_variance
            sum_ru += innovation_r * innovation_u / innovation_variance
            sum_uu += innovation_u**2 / innovation_variance
            sum_logs += np.log(innovation_variance)

            # Update by this reading.
            gain = sigma * variance / innovation_variance
            estimate_r += gain * innovation_r
            estimate_u += gain * innovation_u
            variance *= jitter**2 / innovation_variance
        weight = weights[rows[starts[series]]]
        widening = 1 + shared**2 * sum_uu
        misfit += weight * (sum_rr - shared**2 * sum_ru**2 / widening)
        log_determinant += weight * (sum_logs + np.log(widening))
    return misfit, log_determinant
