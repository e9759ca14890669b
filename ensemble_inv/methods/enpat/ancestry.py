"""Keep many prior members among the ensemble's ancestors, and say what it is still worth."""

import numpy as np

from ensemble_inv.methods.population.cooling import resample

ENOUGH_FAMILIES = 20
"""The mean of so many independent members errs by only a twentieth of their variance."""
SMALLEST_FAMILY = 3
"""If families could not grow to this, weights would have next to no effect."""


def least_families(members: int) -> float:
    """The square root splits more members between more families and larger ones."""
    return float(max(members**0.5, min(ENOUGH_FAMILIES, members / SMALLEST_FAMILY)))


def choose_parents(
    weights: np.ndarray, ancestors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A parent for each member, by weight, but in no fewer than about `least_families`."""
    families = np.unique(ancestors, return_inverse=True)[1]
    shares = np.bincount(families, weights)
    allowed = _capped(shares, 1 / least_families(len(weights)))
    within_family = weights / np.where(shares > 0, shares, 1)[families]
    order = np.argsort(families, kind="stable")  # so that a family gets within one of its due
    return np.asarray(order[resample((within_family * allowed[families])[order], rng)])


def _capped(shares: np.ndarray, most: float) -> np.ndarray:
    """Shares of at most `most`. What the large ones lose goes to the others, in proportion."""
    is_full = np.zeros(len(shares), bool)
    while (rest := np.where(is_full, 0.0, shares)).any():
        capped = np.where(is_full, most, rest / rest.sum() * (1 - most * is_full.sum()))
        if (capped <= most).all():
            return capped.clip(0)
        is_full |= capped > most
    return np.asarray(is_full / is_full.sum())


def effective_members(values: np.ndarray, origins: np.ndarray) -> float:
    """How many independent members would give the ensemble's mean as precisely.

    Both are ``(member, feature)``; `origins` names the prior member that each value descends from.
    Values of one origin may be alike, so the mean's error comes from the scatter between origins.
    The result is pooled over the features.
    """
    count, spread, error = len(values), 0.0, 0.0
    for own, labels in zip(values.T.astype(float), origins.T, strict=True):
        departures = (own - own.mean()) / count
        shares = np.bincount(labels) / count
        spread += own.var()
        if shares.max() == 1:
            error += own.var()
        else:
            error += (np.bincount(labels, departures) ** 2).sum() / (1 - shares @ shares)
    if not spread:
        return 1.0
    return float(max(1.0, spread / max(error, spread / count)))
