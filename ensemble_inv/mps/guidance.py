"""What steers a simulation beside its known cells: secondary maps, soft data and proportions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.bits import random_uniform
from ensemble_inv.core.compilation import inlined
from ensemble_inv.core.errors import InputError
from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.zones import Zones

Distance = Literal["categorical", "manhattan", "euclidean"]
TARGET_GAIN = 40.0
"""`Odds.gain` for given proportions. It is high, since they must be forced on the patterns."""
LEAST_GUIDED_GAIN = 8.0
"""The least with secondary maps: one that is smoother than its image favours the commonest
facies."""
SERVO_INERTIA = 30.0
"""The usual `Odds.inertia`. It keeps the first few draws from swinging the pull."""
NEW_FIELD = 0.7
"""With this share of the cells unknown, a field is new, and aims at proportions of its own."""
SUM_TOLERANCE = 0.02
"""How far from 1 a user's rounded shares or probabilities may sum."""
SPARSE_SHARE = 0.02
"""Soft data on fewer cells than this are points, and are drawn before all else."""


@dataclass(frozen=True, eq=False)
class Secondary:
    """A variable that is known on both the training image and the grid, and guides a simulation.

    Parameters
    ----------
    image
        Its values on the training image; NaN where unknown. If the training image is `Zones`, so is
        this, with images of the same shapes.
    map
        Its values on the grid, in the same unit; NaN where unknown.
    distance
        For direct sampling, how values are compared: "categorical", "manhattan" or "euclidean".
    threshold
        For direct sampling, the distance, from 0 to 1, within which they match.
    """

    image: ArrayLike | Zones
    map: ArrayLike
    distance: Distance = "manhattan"
    threshold: float = 0.05


class Odds(NamedTuple):
    """Factors on the training image's facies probabilities, as kernels take them."""

    shares: np.ndarray
    """The image's own proportions."""
    target: np.ndarray
    gain: float
    """How hard proportions are pulled to `target`; 0 for not at all."""
    soft: np.ndarray
    """``(cell, facies)`` probabilities over the image's proportions, NaN for none; or no rows."""
    points: np.ndarray
    """The flat indices of sparse soft data."""
    inertia: float = SERVO_INERTIA
    """Imagined cells at the target proportions. The more, the later a gap is made up."""


def target_shares(codes: np.ndarray, proportions: Mapping[int, float]) -> np.ndarray:
    """The wanted share of each code, in the order of `codes`."""
    shares = np.array([proportions.get(int(code), np.nan) for code in codes], dtype=float)
    are_shares = (shares > 0).all() and abs(shares.sum() - 1) < SUM_TOLERANCE
    if len(proportions) != len(codes) or not are_shares:
        raise InputError(
            f"proportions: give each of the image's codes ({', '.join(map(str, codes))}) a share "
            "above 0, and let them sum to 1."
        )
    return shares / shares.sum()


def soft_odds(
    codes: np.ndarray, shares: np.ndarray, soft: Mapping[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """`Odds.soft` and `Odds.points`. Facies with no probability share what is left of 1."""
    if not soft:
        return np.empty((0, len(codes)), np.float32), np.empty(0, np.int64)
    if foreign := soft.keys() - set(codes.tolist()):
        code = next(iter(foreign))
        raise InputError(f"soft: code {code} is not in the training image, which has {codes}.")
    shape = next(iter(soft.values())).shape
    given = np.full((np.prod(shape), len(codes)), np.nan)
    for at, code in enumerate(codes.tolist()):
        given[:, at] = soft[code].ravel() if code in soft else np.nan
    open_shares = np.isnan(given) * shares
    rest, is_whole = 1 - np.nansum(given, axis=1), ~open_shares.any(axis=1)
    wrong = (given < 0).any(axis=1) | (rest < -SUM_TOLERANCE) | (is_whole & (rest > SUM_TOLERANCE))
    if wrong.any():
        z, y, x = np.unravel_index(np.argmax(wrong), shape)
        raise InputError(
            f"soft: the probabilities in cell x {x}, y {y}, z {z} are {given[np.argmax(wrong)]}. "
            "Each is from 0 to 1, and over all facies they sum to 1."
        )
    filling = open_shares * (rest.clip(0) / open_shares.sum(axis=1).clip(1e-12))[:, None]
    informed = ~np.isnan(given).all(axis=1)
    odds = np.where(informed[:, None], np.nan_to_num(given) + filling, np.nan) / shares
    points = np.flatnonzero(informed) if informed.mean() < SPARSE_SHARE else np.empty(0, np.int64)
    return odds.astype(np.float32), points


def soft_odds_in_zones(
    codes: np.ndarray, shares: np.ndarray, zones: np.ndarray, soft: Mapping[int, np.ndarray]
) -> np.ndarray:
    """`Odds.soft`, with each cell's probabilities over the `zone_shares` of its own zone."""
    own, trace = shares[zones.ravel()], 1e-9
    odds = soft_odds(codes, own.clip(trace), soft)[0]
    impossible = np.argwhere((own == 0) & (odds * trace > 0.02))
    if len(impossible):
        cell, facies = impossible[0]
        z, y, x = np.unravel_index(cell, zones.shape)
        raise InputError(
            f"soft: the probabilities in cell x {x}, y {y}, z {z} call for code {codes[facies]}, "
            "which the image of that cell's zone lacks. Leave them missing there, or correct them."
        )
    return np.asarray(odds * (own > 0))


@inlined
def draw_facies(
    weights: np.ndarray,
    tally: np.ndarray,
    odds: Odds,
    cell: int,
    weighs_soft: bool,
    state: np.ndarray,
) -> int:
    """Draw from the image's `weights`, which are overwritten, times the soft and servo factors.

    Unless `weighs_soft`, soft data only rule facies out. The servo pulls the proportions drawn so
    far, which `tally` counts, toward the target. For a facies that falls short,

        lack = 1 - (tally + inertia * target) / ((sum of tallies + inertia) * target)
        factor = 1 + gain * lack

    and one in excess is divided by ``1 + gain * |lack|``.
    """
    facies = len(weights)
    if len(odds.soft) and not np.isnan(odds.soft[cell, 0]):
        total = 0.0
        for k in range(facies):
            weights[k] *= odds.soft[cell, k] if weighs_soft else odds.soft[cell, k] > 0
            total += weights[k]
        if total == 0:  # the image offers only what the data rule out
            for k in range(facies):
                weights[k] = odds.soft[cell, k] * odds.shares[k]
    seen = odds.inertia
    for k in range(facies):
        seen += tally[k]
    total = 0.0
    for k in range(facies):
        if odds.gain:
            wanted = odds.target[k]
            lack = 1 - (tally[k] + odds.inertia * wanted) / (seen * wanted)
            # Near exp(gain * lack), but cheaper, and gentler when far off.
            pull = 1 + odds.gain * abs(lack)
            weights[k] *= pull if lack > 0 else 1 / pull
        total += weights[k]
    return _choose(weights, total, state)


@inlined
def requested_facies(odds: Odds, cell: int, room: np.ndarray, state: np.ndarray) -> int:
    """A facies to ask the image for, or `UNKNOWN` to take what it offers.

    Asked so, an image that offers its own proportions gives the soft probabilities.
    """
    least, total = np.inf, 0.0
    for k in range(len(room)):
        least = min(least, odds.soft[cell, k])
    if not random_uniform(state) >= least or np.isnan(odds.soft[cell, 0]):
        return UNKNOWN
    for k in range(len(room)):
        room[k] = (odds.soft[cell, k] - least) * odds.shares[k]
        total += room[k]
    return _choose(room, total, state)


@inlined
def _choose(weights: np.ndarray, total: float, state: np.ndarray) -> int:
    """An index, with the chance of its weight. Rounding never gives one of no weight."""
    threshold, chosen = random_uniform(state) * total, 0
    for k in range(len(weights)):
        if weights[k] > 0 and threshold >= 0:
            chosen = k
        threshold -= weights[k]
    return chosen
