"""How much one more reading would narrow a forecast, in each place where it could be taken.

With the members' covariances, a reading d with the error sigma removes the share

    sum_j cov(f_j, d)^2 / (var d + sigma^2) / sum_j var f_j

of the variance of the forecast's parts f_j. A finite ensemble shows some worth even for an idle
reading, and the more so if its members are kin. So the same is found with the forecasts dealt to
other members at random, whole families at a time. The mean of those maps is taken off, and their
peaks say how high chance alone reaches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SHUFFLES = 59
"""With the real map they make 60, so that a level of 5 % falls between two of them."""
_CHANCE_PEAKS = 3
"""That level is the shuffles' third highest peak: 5 % of 60."""
MOST_PATTERNS = 12
"""So many of a zone's principal patterns are tried. The rest count as unexplained."""
_BLOCK_CELLS = 4096


class Worth(NamedTuple):
    shares: np.ndarray
    """For each cell, the share of the forecast's variance that a reading there would remove."""
    noise: float
    """What the best cell shows by chance, in all but 5 % of cases."""


def worth_of(
    products: np.ndarray,
    readings: Sequence[np.ndarray],
    families: np.ndarray,
    rng: np.random.Generator,
    sigma: float | None,
) -> Worth:
    """The worth of one more reading in each cell.

    Parameters
    ----------
    products
        ``(member, member)``: the scalar products of the members' forecasts.
    readings
        ``(member, cell)``: what each member would read. Where `sigma` is None, the reading is a
        class, and there is an array for each class that says whether it is found.
    families
        For each member, a label that it shares with its kin.
    rng
        For the shuffles.
    sigma
        The reading's error, in its own unit.
    """
    count, cells = readings[0].shape
    # The forecasts' principal components, scaled so that their variances sum to 1.
    centred = products - products.mean(axis=0) - products.mean(axis=1)[:, None] + products.mean()
    variances, patterns = np.linalg.eigh(centred)
    if not variances[-1] > 1e-12 * np.abs(products).max():
        return Worth(np.zeros(cells), 0.0)
    is_kept = variances > 1e-9 * variances[-1]
    is_kept[:-MOST_PATTERNS] = False
    patterns = patterns[:, is_kept] * np.sqrt(variances[is_kept] / np.trace(centred))
    kin = [np.flatnonzero(families == label) for label in np.unique(families)]
    orders = np.tile(np.arange(count), (1 + SHUFFLES, 1))  # the first stays the real one
    for order in orders[1:]:
        order[np.concatenate(kin)] = np.concatenate([kin[at] for at in rng.permutation(len(kin))])
    dealt = patterns[orders].transpose(0, 2, 1).reshape(-1, count)
    shares, peaks = np.empty(cells), np.zeros(SHUFFLES)
    for first in range(0, cells, _BLOCK_CELLS):
        block = slice(first, first + _BLOCK_CELLS)
        maps = sum(_explained(dealt, one[:, block].astype(float), sigma) for one in readings)
        assert isinstance(maps, np.ndarray)
        by_chance = maps[1:].mean(axis=0)
        excess = (maps - by_chance) / np.maximum(1 - by_chance, 1e-9)
        shares[block], peaks = excess[0].clip(0, 1), np.maximum(peaks, excess[1:].max(axis=1))
    return Worth(shares, float(np.sort(peaks)[-_CHANCE_PEAKS]))


def _explained(dealt: np.ndarray, values: np.ndarray, sigma: float | None) -> np.ndarray:
    """The share of the forecast's variance that `values` explain, as ``(shuffle, cell)``.

    For a class, it is that class's part of the variance between classes.
    """
    mean = values.mean(axis=0)
    gaps = np.nan_to_num(values - mean)  # a cell that is dry in some member tells nothing here
    spread = len(values) * mean if sigma is None else (gaps**2 + sigma**2).sum(axis=0)
    squares = ((dealt @ gaps) ** 2).reshape(1 + SHUFFLES, -1, values.shape[1]).sum(axis=1)
    return np.divide(squares, spread, out=np.zeros_like(squares), where=spread > 0)
