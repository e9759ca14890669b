"""Tests that differ in their periods, and so cannot share a matrix, as one forward model."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import (
    AdjointModel,
    ForwardModel,
    Linearisation,
    Properties,
    Sensitivities,
    Solution,
    approximation_of,
    why_no_adjoint,
)
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.setup import Setup


class _Runs(NamedTuple):
    """A `Linearisation`."""

    simulated: np.ndarray
    parts: list[tuple[np.ndarray, Linearisation]]
    """Each set-up's readings, and its run."""

    def add_gradients(self, weights: Any, into: Sensitivities) -> None:
        for rows, run in self.parts:
            run.add_gradients(weights[:, rows], into)


class Campaign:
    """A `HeadModel` and `AdjointModel`. `solver` makes one set-up's model, for its own readings."""

    def __init__(
        self,
        setups: Sequence[Setup],
        observations: Observations,
        solver: Callable[[Setup, Observations], SetupModel],
    ) -> None:
        self._count = len(observations)
        self._rows = [np.flatnonzero(np.isin(observations.test, list(s.tests))) for s in setups]
        self.models = [
            solver(setup, observations.take(rows))
            for setup, rows in zip(setups, self._rows, strict=True)
        ]

    @property
    def times(self) -> np.ndarray:
        """The end of each time step, of one test after another."""
        return np.concatenate([model.times for model in self.models])

    def __call__(self, properties: Properties, /) -> np.ndarray:
        return self._simulate(self.models, properties)

    @property
    def approximation(self) -> ForwardModel | None:
        """A quick estimate, if every set-up with readings has one. Else it would save little."""
        found = [approximation_of(model) for model in self.models]
        if any(len(rows) and one is None for one, rows in zip(found, self._rows, strict=True)):
            return None
        return partial(self._simulate, found)

    def _simulate(
        self, models: Sequence[ForwardModel | None], properties: Properties
    ) -> np.ndarray:
        simulated = np.empty(self._count)
        for model, rows in zip(models, self._rows, strict=True):
            if model is not None and len(rows):
                simulated[rows] = model(properties)
        return simulated

    def solve(self, properties: Properties) -> Solution:
        simulated, heads = np.empty(self._count), []
        for model, rows in zip(self.models, self._rows, strict=True):
            simulated[rows], own = model.solve(properties)
            heads.append(own)
        return Solution(simulated, np.concatenate(heads))

    def heads_at(self, properties: Properties, time: float) -> np.ndarray:
        """The first test's heads at one time, as ``(z, y, x)``."""
        return self.models[0].heads_at(properties, time)

    @property
    def why_no_adjoint(self) -> str | None:
        return next(filter(None, map(why_no_adjoint, self.models)), None)

    def linearise(self, properties: Properties) -> Linearisation:
        runs = _Runs(np.empty(self._count), [])
        for model, rows in zip(self.models, self._rows, strict=True):
            assert isinstance(model, AdjointModel)
            if len(rows):
                run = model.linearise(properties)
                runs.simulated[rows] = run.simulated
                runs.parts.append((rows, run))
        return runs


def models_of(model: ForwardModel | None) -> list[SetupModel]:
    """The set-up models within a forward model; none for a user's own model or function."""
    if isinstance(model, Campaign):
        return model.models
    return [model] if isinstance(model, SetupModel) else []


def setups_of(model: ForwardModel | None) -> list[Setup]:
    return [one.setup for one in models_of(model)]
