"""Errors of readings, drawn as `core/likelihood.py` describes them."""

from itertools import pairwise

import numpy as np

from ensemble_inv.core.likelihood import Likelihood
from ensemble_inv.core.observations import group_rows
from ensemble_inv.core.unknowns import Parameters


def draw_errors(
    likelihood: Likelihood, parameters: Parameters, rng: np.random.Generator
) -> np.ndarray:
    """An error for each reading; 0 where the job gives no sigma.

    A weight says how much a reading counts, not how wrong it is, and so is left out.
    """
    readings = likelihood.readings
    sigma, shared_sigma, correlation_time, jitter = likelihood.terms(parameters)[readings.table].T
    sigma = np.where(readings.knows_sigma, readings.sigma, sigma)
    series = group_rows(readings.table, readings.series)[0]
    correlated, shared, independent = rng.standard_normal((3, len(readings)))
    order = np.lexsort([readings.time, series])
    for before, row in pairwise(order):
        if correlation_time[row] > 0 and series[before] == series[row]:
            correlation = np.exp(
                (readings.time[before] - readings.time[row]) / correlation_time[row]
            )
            correlated[row] = (
                correlation * correlated[before] + np.sqrt(1 - correlation**2) * correlated[row]
            )
    errors = sigma * correlated + shared_sigma * shared[series] + jitter * independent
    return np.where(readings.has_sigma, errors, 0.0)
