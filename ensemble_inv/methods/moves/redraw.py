"""Moves on the field. Each draws from the prior, so only the fit decides whether it is kept."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.moves.base import Proposal
from ensemble_inv.methods.physics import Physics

DrawWindow = Callable[[np.random.Generator], np.ndarray]
"""Gives a boolean ``(z, y, x)`` array."""


@dataclass(frozen=True, eq=False)
class Redraw:
    """BMW's move: erase a window, and simulate it anew from the cells around it."""

    geology: Geology
    physics: Physics
    window: DrawWindow
    feathered: bool = True
    renews_noise: bool = False
    """Whether the conductivity within each facies is drawn anew too."""

    def propose(self, aquifer: Aquifer, rng: np.random.Generator) -> Proposal | None:
        window, noise = self.window(rng), aquifer.noise
        cells = self.geology.erase(window, aquifer.image, self.feathered)
        field = self.geology.fill(aquifer.field, cells, aquifer.image, rng)
        changed = np.count_nonzero((field != aquifer.field) & cells)
        if self.renews_noise and len(noise):
            noise = _mixed(noise, window, 1.0, rng)
            changed = changed or np.count_nonzero(window)
        if not changed:
            return None
        redrawn = self.physics.changed(aquifer, field=field, noise=noise)
        return Proposal(redrawn, 0.0, changed / field.size)


@dataclass(frozen=True, eq=False)
class Perturb:
    """Mix fresh noise into a window of the Gaussian fields (Cotter et al., 2013)."""

    physics: Physics
    window: DrawWindow
    step: float
    """The factor on the fresh noise, up to 1."""

    def propose(self, aquifer: Aquifer, rng: np.random.Generator) -> Proposal:
        window = self.window(rng)
        noise = _mixed(aquifer.noise, window, self.step, rng)
        renewed = window.mean() * (1 - math.sqrt(1 - self.step**2))
        return Proposal(self.physics.changed(aquifer, noise=noise), 0.0, renewed)


def _mixed(
    noise: np.ndarray, window: np.ndarray, step: float, rng: np.random.Generator
) -> np.ndarray:
    """In the window, ``sqrt(1 - step^2) noise + step fresh``, which is standard normal again."""
    mixed, inside = noise.copy(), noise[:, window]
    mixed[:, window] = math.sqrt(1 - step**2) * inside + step * rng.standard_normal(inside.shape)
    return mixed
