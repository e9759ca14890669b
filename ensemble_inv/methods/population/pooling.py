"""From islands to one ensemble: the evidence for each training image, and its share of members."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.streams import stream

RESAMPLINGS = 2000
RULED_OUT = 0.05
"""An image with less probability has next to no members."""


class Evidence(NamedTuple):
    """Arrays by training image."""

    log_evidence: np.ndarray
    """The natural logarithm of the readings' density, on average over the image's aquifers."""
    error: np.ndarray
    """Its standard error, from the islands' differences; NaN with one island."""
    probability: np.ndarray


def weigh_images(log_evidences: np.ndarray, weights: np.ndarray) -> Evidence:
    """`log_evidences` is ``(island, image)``, and `weights` are the images' prior chances.

    The probabilities are averaged over the evidence's own error, so that a difference between
    images that the islands cannot confirm does not pass for certainty.
    """
    from scipy.special import logsumexp, softmax

    islands = len(log_evidences)
    mean = logsumexp(log_evidences, axis=0) - np.log(islands)
    if islands == 1:
        return Evidence(mean, np.full(len(mean), np.nan), softmax(mean + np.log(weights)))
    error = log_evidences.std(axis=0, ddof=1) / np.sqrt(islands)
    draws = mean + error * stream(0, "evidence").standard_normal((RESAMPLINGS, len(mean)))
    return Evidence(mean, error, softmax(draws + np.log(weights), axis=1).mean(axis=0))


def unsafely_ruled_out(evidence: Evidence, weights: np.ndarray, islands: int) -> np.ndarray:
    """The images that may trail the likeliest only because their islands got stuck.

    An island's evidence is right on average, and its logarithm is not: with a variance s² between
    islands, that is typically s² / 2 too low. Few islands show s² poorly, so its upper 95 % bound
    is taken. One island shows none.
    """
    from scipy.special import chdtri

    log_chances = evidence.log_evidence + np.log(weights)
    likeliest = evidence.probability.argmax()
    variance = islands * evidence.error**2
    largest_variance = variance * (islands - 1) / chdtri(islands - 1, 0.95)
    shortfall = largest_variance / 2 if islands > 1 else np.inf
    could_win = log_chances + shortfall > log_chances[likeliest]
    return np.flatnonzero(could_win & (evidence.probability < RULED_OUT))


def pool(probability: np.ndarray, islands: int, members: int) -> np.ndarray:
    """The ``(island, member)`` pairs of the result, for `islands` of each image.

    The likeliest image keeps all its members, and each other one as many as its probability is
    worth beside that. So all have equal weight, and none is there twice.
    """
    images, pairs = len(probability), []
    for image, share in enumerate(probability / probability.max()):
        count = round(share * islands * members)
        evenly_spread = np.arange(count) * islands * members // max(1, count)
        own_island, member = np.divmod(evenly_spread, members)
        # The islands take the images in turn.
        pairs.append(np.column_stack([image + images * own_island, member]))
    pooled = np.concatenate(pairs)
    return pooled[np.argsort(pooled[:, 0], kind="stable")]
