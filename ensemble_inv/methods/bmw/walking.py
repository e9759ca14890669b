"""How a chain learns its moves on the unknown numbers, one copy at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.methods.moves.tuning import MoveKind, Tuning

NEWEST_SHARE = 0.08
"""Of the newest values in the mean and the covariance, which so follow the last dozen or so."""


class Walker(NamedTuple):
    """A copy's `Tuning`, and what it has seen since that last changed."""

    steps: np.ndarray
    covariance: np.ndarray
    mean: np.ndarray
    """Of the unknowns' coordinates."""
    tried: np.ndarray
    """By kind of move, since the last adaptation."""
    accepted: np.ndarray

    @classmethod
    def first(cls, kinds: int, coordinates: np.ndarray) -> "Walker":
        tuning = Tuning.first(kinds, len(coordinates))
        return cls(*tuning, coordinates, np.zeros(kinds), np.zeros(kinds))

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.steps, self.covariance)

    def noted(self, kind: int, is_accepted: bool) -> "Walker":
        """With one more try of a kind of move counted."""
        tried, accepted = self.tried.copy(), self.accepted.copy()
        tried[kind] += 1
        if is_accepted:
            accepted[kind] += 1
        return self._replace(tried=tried, accepted=accepted)

    def adapted(self, kinds: Sequence[MoveKind], coordinates: np.ndarray) -> "Walker":
        """With the tries so far used up, and the chain's present values taken in."""
        offset = coordinates - self.mean
        tuning = self.tuning.with_steps_adapted(kinds, self.tried, self.accepted)
        tuning = tuning.with_covariance(np.outer(offset, offset), NEWEST_SHARE)
        mean = self.mean + NEWEST_SHARE * offset
        return Walker(*tuning, mean, np.zeros_like(self.tried), np.zeros_like(self.accepted))
