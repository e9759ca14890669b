"""Keep a chain of windows on the geology of the image.

A window must meet the field all around it, and where it fails a channel ends. Left alone, such
faults pile up; always drawn again, they take the junctions with them. So a window is a proposal,
kept by Metropolis' rule with a penalty that is learnt from crops of the image.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.compilation import kernel
from ensemble_inv.mps.crops import LARGEST_SHARE_OF_SIDE, measures_of_sites
from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.morphology import FIRST_RING, morphology, rings_for

FREE_ENDS, FREE_SHARES = 1.5, 1.0
"""How many of the crops' standard deviations cost nothing."""
ENDS_WEIGHT = 4.0
"""The weight of one facies' ends, over all rings. That of all shares and edges together is 1."""
GAIN_PER_PRECISION, LEAST_GAIN, MOST_GAIN = 0.15, 2.0, 60.0
"""The pull's gain is 0.15 times the facies' least ``(share / its spread) ** 2``, within these."""
LEAST_SHARE = 0.002
"""No facies is aimed at less, since the pull divides by its aim."""
FIELDS_REMEMBERED = 8


class _Rule(NamedTuple):
    """For each of `morphology`'s measures."""

    mean: np.ndarray
    below: np.ndarray
    above: np.ndarray
    """So far below and above the mean, it costs nothing."""
    unit: np.ndarray
    weight: np.ndarray


class Typicality:
    """What sites like the image have, on a grid of `shape`, and how far a field is from them.

    `images` hold facies indices, one for each zone, and `areas` are the zones' sizes. Unless
    fields should be `typical` of the image, only ends that it seldom has count against them.
    """

    def __init__(
        self,
        images: Sequence[np.ndarray],
        areas: ArrayLike,
        facies: int,
        shape: Sequence[int],
        typical: bool,
    ) -> None:
        smallest = np.min([image.shape for image in images], axis=0)
        self._rings = rings_for(np.minimum(shape, LARGEST_SHARE_OF_SIDE * smallest))
        self._facies, self._cells = facies, int(np.prod(shape))
        # A chain offers many windows on one field.
        self._remembered = lru_cache(FIELDS_REMEMBERED)(
            lambda cells: self.penalty(np.frombuffer(cells, np.uint8).reshape(shape).copy())
        )
        sites = [measures_of_sites(image, shape, self._measure) for image in images]
        self._shares = sites[0][:, :, 0]
        weights = np.asarray(areas) / np.sum(areas)
        self._mean = np.tensordot(weights, [own.mean(axis=0) for own in sites], 1)
        self._spread = np.sqrt(np.tensordot(weights, [own.var(axis=0) for own in sites], 1))
        # Where no crop has an end, the unit is about as many cells as one end makes.
        first, second, radius = self._rings.T
        third = 3 - first - second  # the axis across a ring's plane
        one_end = radius**2 * np.minimum(radius, np.take(shape, third)) / 2
        self._unit = np.hypot(self._spread, np.r_[[1] * FIRST_RING, one_end] / np.prod(shape))

        is_end = np.arange(self._mean.shape[1]) >= FIRST_RING
        free = np.where(is_end, FREE_ENDS, FREE_SHARES) * self._spread
        varying = int((self._spread[:, :FIRST_RING] > 0).sum())
        weight = np.where(is_end, ENDS_WEIGHT / max(1, len(self._rings)), 1 / max(1, varying))
        if not typical:
            is_rare_end = is_end & (self._mean <= self._spread)
            weight = np.where(is_rare_end, weight, 0.0)
        self._rule = _Rule(
            self._mean,
            free if typical else np.full_like(free, np.inf),
            free,
            self._unit,
            np.broadcast_to(weight, self._mean.shape).copy(),
        )

    def _measure(self, indices: np.ndarray) -> np.ndarray:
        return np.asarray(morphology(np.ascontiguousarray(indices), self._facies, self._rings))

    def _widening(self, active: int) -> float:
        """How many times more than the whole grid a site of so many cells varies."""
        return math.sqrt(self._cells / max(1, active))

    def draw_aim(self, active: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """The facies' shares in one site of so many cells, and the gain of the pull toward them.

        The less sites vary, the harder the pull. A needless one adds bodies, since a body that is
        begun cannot be taken back.
        """
        shares, widening = self._shares[rng.integers(len(self._shares))], self._widening(active)
        shares = shares + (widening - 1) * (shares - self._mean[:, 0])
        precision = ((self._mean / self._unit)[:, 0].min() / widening) ** 2
        gain = float(np.clip(GAIN_PER_PRECISION * precision, LEAST_GAIN, MOST_GAIN))
        return shares.clip(LEAST_SHARE), gain

    def penalty(self, indices: np.ndarray) -> float:
        """0 for a field like most crops. It is linear in the ends, so that one which the data
        force does not freeze the rest, and quadratic in the shares and edges."""
        widening = self._widening(int(np.count_nonzero(indices != UNKNOWN)))
        return float(_penalty(self._measure(indices), widening, *self._rule))

    def accepts(self, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
        """Metropolis' rule."""
        rise = self._remembered(new.tobytes()) - self._remembered(old.tobytes())
        return rng.standard_exponential() >= rise


@kernel(allocates=False)
def _penalty(
    measures: np.ndarray,
    widening: float,
    mean: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    unit: np.ndarray,
    weight: np.ndarray,
) -> float:
    """The sum of ``weight * gap`` over the ends, and of ``weight * gap ** 2`` over the rest.

    A gap is how far a measure lies outside the range that costs nothing, in its `unit`.
    """
    total = 0.0
    for facies in range(measures.shape[0]):
        for at in range(measures.shape[1]):
            offset = (measures[facies, at] - mean[facies, at]) / widening
            gap = max(0.0, -offset - below[facies, at], offset - above[facies, at])
            gap /= unit[facies, at]
            total += weight[facies, at] * (gap if at >= FIRST_RING else gap * gap)
    return total
