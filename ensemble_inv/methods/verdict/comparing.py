"""Whether independent parts agree on some quantities, and how many members they are worth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.methods.verdict.rhat import Variances, folded, normal_scores, worst_by_chance

HARMLESS = 1.1
"""An R-hat up to this is never called a disagreement."""
ENOUGH = 20
"""Independent members, for a result or for one part. They put the error of a mean at 0.22 of the
spread, and leave about one member beyond each end of a 90 % interval."""


class Comparison(NamedTuple):
    worst: str
    """The quantity that the parts differ most on."""
    r_hat: float
    limit: float
    """The R-hat that passes, given how many quantities there are."""
    effective_size: float

    @property
    def differs(self) -> bool:
        return self.r_hat > self.limit * (1 + 1e-9)


def compare_each(values: np.ndarray, sizes: np.ndarray, names: Sequence[str]) -> Comparison:
    """By the worst of the quantities, each rank-normalised, in its level and in its spread.

    The least of many noisy effective sizes is too low, so the worst quantity's counts only if the
    parts really differ on it. Otherwise that of all together does.
    """
    # A quantity with two values, such as a facies' indicator, has no spread apart from its level.
    is_graded = ((values > values.min(axis=0)) & (values < values.max(axis=0))).any(axis=0)
    levels = normal_scores(values)
    scores = np.hstack([levels, normal_scores(folded(values[:, is_graded]))])
    quantities = np.r_[np.arange(len(is_graded)), np.flatnonzero(is_graded)]
    variances = Variances.of(scores, sizes)
    worst = int(variances.r_hat().argmax())
    r_hat = float(variances.r_hat()[worst])
    size = float(Variances.of(levels, sizes).pooled().effective_size()[0])
    limit = _limit(r_hat, scores, sizes, pooled=False)
    found = Comparison(names[quantities[worst]], r_hat, limit, size)
    if found.differs:
        return found._replace(effective_size=min(size, float(variances.effective_size()[worst])))
    return found


def compare_whole(values: np.ndarray, sizes: np.ndarray, name: str) -> Comparison:
    """By variances summed over the quantities, as the Brier score sums over cells."""
    centred = values - values.mean(axis=0, dtype=float)
    centred /= np.abs(centred).max() or 1.0
    variances = Variances.of(centred, sizes).pooled()
    r_hat, size = float(variances.r_hat()[0]), float(variances.effective_size()[0])
    return Comparison(name, r_hat, _limit(r_hat, centred, sizes, pooled=True), size)


def _limit(r_hat: float, values: np.ndarray, sizes: np.ndarray, pooled: bool) -> float:
    """The largest R-hat that passes: what chance gives, for parts of at most `ENOUGH` members.

    Members of one part are always a little alike, so a large part need not be worth all of them.
    """
    if r_hat <= HARMLESS:
        return HARMLESS
    return max(HARMLESS, worst_by_chance(values, np.minimum(sizes, ENOUGH), pooled))
