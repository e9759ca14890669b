"""What a move is, and the rule by which it is accepted."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ensemble_inv.core.aquifer import Aquifer

POSTERIOR = 2.0
"""The temperature at which ``exp(-misfit / temperature)`` is the Gaussian likelihood."""


class Proposal(NamedTuple):
    aquifer: Aquifer
    log_ratio: float
    """ln of ``prior(new) * chance(new -> old) / (prior(old) * chance(old -> new))``.

    It is 0 for a move that draws from the prior itself.
    """
    changed: float = 0.0
    """How much of the field it renews, from 0 to 1."""
    needs_flow: bool = True
    """False if the simulated readings stay as they are."""


class Move(Protocol):
    def propose(self, aquifer: Aquifer, rng: np.random.Generator) -> Proposal | None:
        """None if the aquifer stays as it is, so that there is nothing to solve."""
        ...


def accepts(rise: float, log_ratio: float, temperature: float, uniform_draw: float) -> bool:
    """Metropolis and Hastings' rule: true with chance ``exp(log_ratio - rise / temperature)``.

    `rise` is the proposal's deviance less the present one. The temperature may be 0.
    """
    if log_ratio:
        rise -= temperature * log_ratio
    return rise <= 0 or rise < -temperature * math.log1p(-uniform_draw)
