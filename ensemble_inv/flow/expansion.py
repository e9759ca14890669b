"""All the time steps of one period, from a single factorisation.

With constant stresses, backward Euler's change of head after n steps is a function of one matrix:

    h_n - h_0 = g_n(B) v,    B = (A + M / t)^-1 M / t

A is the flow matrix, M the storage, and v the change after one step of any length t. Whatever the
aquifer, the eigenvalues m of B lie between 0 and 1. With q = t / (the length of step n),

    g_0 = 0,    g_n(m) = (1 + q m g_(n-1)(m)) / (1 - m + q m)

So each g_n is expanded once in Chebyshev polynomials. A term then costs one substitution, where a
step of a new length costs a factorisation.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-8
"""The error of g_n, and so about that of a head as a share of the largest change in v."""
ROUGH_TOLERANCE = 3e-2
"""For an estimate. Its error is much the same in similar aquifers, and drops out between them."""
NODES = 512
"""The Chebyshev nodes at which each g_n is sampled."""
FACTORISATION = 5
"""About what a factorisation costs, in substitutions, on a grid of one layer. In 3-D it is more."""


class Expansion(NamedTuple):
    shift: float
    """The length t."""
    coefficients: np.ndarray
    """``(step, term)``."""

    @property
    def solves(self) -> int:
        """One for v, and one for each later term."""
        return int(self.coefficients.shape[1])

    def terms(
        self, first: np.ndarray, apply: Callable[[np.ndarray], np.ndarray]
    ) -> Iterator[np.ndarray]:
        """The vectors ``T_k(2 B - 1) v``. `first` is v, and `apply` multiplies by B."""
        earlier, term = first, 2 * apply(first) - first
        yield earlier
        yield term
        for _ in range(2, self.coefficients.shape[1]):
            following = apply(term)
            following *= 4
            following -= term
            following -= term
            following -= earlier
            earlier, term = term, following
            yield term


def plan_expansion(lengths: np.ndarray, needed: np.ndarray, tolerance: float) -> Expansion | None:
    """The shortest expansion within `tolerance` at the `needed` steps, if it halves the work."""
    stepping = len(lengths) + FACTORISATION * (1 + np.count_nonzero(np.diff(lengths)))
    most_terms = min(stepping / 2 - FACTORISATION, NODES / 2)
    if most_terms < 2 or not needed.any():
        return None
    shifts = np.geomspace(lengths.min(), lengths.sum(), 24)
    expansions = (_expand(lengths, needed, float(shift), tolerance) for shift in shifts)
    shortest = min(expansions, key=lambda expansion: expansion.coefficients.shape[1])
    return shortest if shortest.coefficients.shape[1] <= most_terms else None


def _expand(lengths: np.ndarray, needed: np.ndarray, shift: float, tolerance: float) -> Expansion:
    """The expansion for one length t, cut off where the terms left out sum to `tolerance`."""
    from scipy.fft import dct

    eigenvalues = (1 + np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2
    values = np.zeros((1 + len(lengths), NODES))
    for step, length in enumerate(lengths):
        weighted = eigenvalues * shift / length
        values[step + 1] = (1 + weighted * values[step]) / (1 - eigenvalues + weighted)
    coefficients = dct(values[1:]) / NODES
    coefficients[:, 0] /= 2
    # For each k, the most that the terms from k on can add at a needed step.
    tails = np.abs(coefficients[needed, ::-1]).cumsum(axis=1)[:, ::-1].max(axis=0)
    count = max(2, int(np.count_nonzero(tails > tolerance)))
    return Expansion(shift, coefficients[:, :count].copy())
