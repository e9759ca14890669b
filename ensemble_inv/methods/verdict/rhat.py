"""R-hat and the effective sample size of independent parts, and the R-hat that chance gives.

`values` is always ``(member, quantity)``, with the members of one part together, and `sizes` counts
the members of each part. Nothing here depends on their order within a part.
"""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.streams import stream

SHUFFLES = 99
"""Independent members beat the worst of so many shuffles once in a hundred times."""
LEAST_WITHIN = 1e-4
"""Of the variance between parts. It keeps R-hat at 100 where no part varies at all."""


class Variances(NamedTuple):
    """By quantity, the variance within the parts, and that between their means."""

    within: np.ndarray
    between: np.ndarray
    offsets: np.ndarray
    """What of `between` is the parts' own, and not chance. As an estimate it can be negative."""
    sizes: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, sizes: np.ndarray) -> "Variances":
        """For two parts or more."""
        from scipy.sparse import csr_array

        count = len(values)
        membership = csr_array((np.ones(count), np.arange(count), np.r_[0, np.cumsum(sizes)]))
        means = membership @ values / sizes[:, None]
        squares = np.einsum("mq,mq->q", values, values) - sizes @ means**2
        within = squares.clip(0) / max(1, count - len(sizes))
        # The one-way analysis of variance, for parts of any sizes.
        among = sizes @ (means - sizes @ means / count) ** 2
        offsets = (among - (len(sizes) - 1) * within) / (count - sizes @ sizes / count)
        return cls(within, means.var(axis=0, ddof=1), offsets, sizes)

    def pooled(self) -> "Variances":
        """All the quantities as one, each counting by its variance."""
        within, between, offsets = (
            one.sum(keepdims=True) for one in (self.within, self.between, self.offsets)
        )
        return Variances(within, between, offsets, self.sizes)

    def r_hat(self) -> np.ndarray:
        """The standard deviation of all members over that within a part; 1 if nothing varies."""
        within = np.maximum(self.within, LEAST_WITHIN * self.between)
        total = within * (1 - np.mean(1 / self.sizes)) + self.between
        return np.sqrt(np.divide(total, within, out=np.ones_like(total), where=within > 1e-12))

    def effective_size(self) -> np.ndarray:
        """How many independent members would give as good a mean as these, of equal weight, do.

        Each part is taken to have an offset of its own, which its members cannot average away. A
        part of near copies is so worth one member, and a large one outweighs the others.
        """
        count, offsets = self.sizes.sum(), self.offsets.clip(0)
        of_mean = offsets * np.sum((self.sizes / count) ** 2) + self.within / count
        total = offsets + self.within
        return np.divide(total, of_mean, out=np.full_like(total, count), where=total > 1e-12)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each quantity's ranks as normal quantiles (Vehtari et al., 2021, doi:10.1214/20-BA1221)."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    return np.asarray(ndtri((rankdata(values, axis=0) - 3 / 8) / (len(values) + 1 / 4)))


def folded(values: np.ndarray) -> np.ndarray:
    """Distances from the median. They show parts that differ in spread, and not in level."""
    return np.asarray(np.abs(values - np.median(values, axis=0)))


def worst_by_chance(values: np.ndarray, sizes: np.ndarray, pooled: bool) -> float:
    """The largest R-hat among all the quantities, when members are dealt to the parts at random.

    A member keeps all its quantities, so a thousand that move together count as one. `sizes` may
    add up to fewer members than there are.
    """
    rng, worst = stream(0, "shuffle"), 1.0
    for _ in range(SHUFFLES):
        dealt = Variances.of(values[rng.permutation(len(values))[: sizes.sum()]], sizes)
        worst = max(worst, float((dealt.pooled() if pooled else dealt).r_hat().max()))
    return worst
