"""Moves on the unknown numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.unknowns import Unknown, coordinates
from ensemble_inv.methods.moves.base import Move, Proposal
from ensemble_inv.methods.moves.tuning import MoveKind
from ensemble_inv.methods.physics import Physics

LONGEST_STEP = 4.0
"""In standard deviations."""
ACCEPTANCE_IN_1D = 0.44
"""The share of accepted steps at which a random walk in one dimension mixes fastest."""


@dataclass(frozen=True, eq=False)
class Walk:
    """A Gaussian step of some unknowns, along their priors' coordinates."""

    physics: Physics
    unknowns: Sequence[Unknown]
    factor: np.ndarray
    """The step's covariance is this matrix times its transpose."""

    def propose(self, aquifer: Aquifer, rng: np.random.Generator) -> Proposal | None:
        before = coordinates(self.unknowns, aquifer.parameters)
        after = before + self.factor @ rng.standard_normal(len(before))
        parameters, log_ratio = dict(aquifer.parameters), 0.0
        for unknown, old, new in zip(self.unknowns, before.tolist(), after.tolist(), strict=True):
            log_ratio += unknown.prior.log_density(new) - unknown.prior.log_density(old)
            if log_ratio == -math.inf:
                return None
            parameters[unknown.key] = unknown.prior.value(new)
        if all(unknown.is_error for unknown in self.unknowns):
            return Proposal(aquifer._replace(parameters=parameters), log_ratio, needs_flow=False)
        return Proposal(self.physics.changed(aquifer, parameters=parameters), log_ratio)


@dataclass(frozen=True, eq=False)
class Trade:
    """Raise a facies' conductivity and lower its Gaussian field by as much, or the reverse.

    No cell's conductivity changes, so readings cannot hold this move back, as they do a `Walk`.
    """

    physics: Physics
    mean: Unknown
    """The facies' conductivity."""
    number: int
    """The index of its Gaussian field in an aquifer's noise."""

    def propose(self, aquifer: Aquifer, rng: np.random.Generator) -> Proposal | None:
        rise = self.physics.properties.unit_rise(self.number, aquifer.parameters)
        if not (precision := float(np.vdot(rise, rise))):
            return None
        # The shift of log10 conductivity, drawn as the noise's own prior would have it.
        likeliest = np.vdot(rise, aquifer.noise[self.number]) / precision
        shift = float(likeliest + rng.standard_normal() / math.sqrt(precision))
        prior, old = self.mean.prior, aquifer.parameters[self.mean.key]
        new = old * 10**shift
        after, before = prior.coordinate(new), prior.coordinate(old)
        log_ratio = prior.log_density(after) - prior.log_density(before)
        if log_ratio == -math.inf:
            return None
        if not prior.is_logarithmic:  # its density is for the number, and the shift for its log
            log_ratio += math.log(new / old)
        noise = aquifer.noise.copy()
        noise[self.number] -= shift * rise
        parameters = {**aquifer.parameters, self.mean.key: new}
        return Proposal(
            self.physics.changed(aquifer, parameters=parameters, noise=noise), log_ratio
        )


def parameter_moves(physics: Physics) -> list[MoveKind]:
    """Each unknown alone; those that the flow depends on, together; and each trade."""
    unknowns, means = list(physics.unknowns), physics.properties.noisy_means
    kinds = [
        MoveKind(
            partial(_walk, physics, [at]),
            LONGEST_STEP,
            ACCEPTANCE_IN_1D,
            needs_flow=not one.is_error,
        )
        for at, one in enumerate(unknowns)
    ]
    physical = [at for at, one in enumerate(unknowns) if not one.is_error]
    if len(physical) > 1:
        kinds.append(
            MoveKind(partial(_walk, physics, physical), LONGEST_STEP, weight=len(physical))
        )
    for unknown in unknowns:
        if unknown.key in means:
            kinds.append(MoveKind.fixed(Trade(physics, unknown, means.index(unknown.key))))
    return kinds


def _walk(physics: Physics, chosen: list[int], step: float, covariance: np.ndarray) -> Move:
    """Steps follow the covariance of the unknowns, so they run along the ridges between them."""
    factor = step * np.linalg.cholesky(covariance[np.ix_(chosen, chosen)])
    return Walk(physics, [physics.unknowns[at] for at in chosen], factor)
