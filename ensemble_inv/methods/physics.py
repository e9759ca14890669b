"""From a field to an aquifer, and from an aquifer to its simulated readings and their misfit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import NO_NOISE, Aquifer
from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.likelihood import Likelihood
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import (
    AdjointModel,
    ForwardModel,
    HeadModel,
    PropertyModel,
    approximation_of,
    why_no_adjoint,
)
from ensemble_inv.core.streams import stream
from ensemble_inv.core.unknowns import Parameters, Unknown, draw_parameters
from ensemble_inv.methods.linearised import Linearised
from ensemble_inv.methods.stages import Failure, Row, Table


class Solved(NamedTuple):
    """An aquifer, and how it fits. One that could not be solved has an infinite misfit."""

    aquifer: Aquifer
    simulated: np.ndarray
    misfit: float
    deviance: float
    """Minus twice the log likelihood, less a constant. With known errors it is the misfit."""


class Evaluation(NamedTuple):
    solved: Solved
    failure: Failure | None
    head: np.ndarray | None = None
    """If it was asked for; NaN after a failure."""


@dataclass(frozen=True, eq=False)
class Physics:
    """Hydraulic properties, a forward model, and what it should reproduce."""

    properties: PropertyModel
    model: ForwardModel | None
    """None if nothing is solved."""
    likelihood: Likelihood
    unknowns: Sequence[Unknown] = ()
    keep_heads: bool = False
    """Whether members are stored with their heads. If so, `model` is a `HeadModel`."""

    @property
    def observations(self) -> Observations:
        return self.likelihood.readings

    def aquifer(self, row: Row, seed: int, *index: int) -> Aquifer:
        """The aquifer that a row stands for. What the row lacks is drawn for this index."""
        field, conductivity = field_of(row), row.get("conductivity")
        if "parameters" in row:
            parameters = self.named(row["parameters"])
        else:
            parameters = draw_parameters(self.unknowns, stream(seed, "parameters", *index))
        noise = row.get("noise", NO_NOISE)
        if conductivity is None:
            if "noise" not in row:
                noise = self.draw_noise(field.shape, stream(seed, "properties", *index))
            conductivity = self.properties.conductivity(field, parameters, noise)
        return Aquifer(field, conductivity, int(row.get("image", 0)), parameters, noise)

    def parameters_of(self, table: Table, members: np.ndarray) -> list[Parameters]:
        """The unknown numbers of some stored members."""
        if not self.unknowns:
            return [{}] * len(members)
        return [self.named(values) for values in table.read("parameters", members)]

    def named(self, values: np.ndarray) -> Parameters:
        """One row of the column `parameters`, by key."""
        return dict(zip((one.key for one in self.unknowns), values.tolist(), strict=True))

    def draw_noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((len(self.properties.noisy_means), *shape))

    def changed(self, aquifer: Aquifer, **parts: Any) -> Aquifer:
        """The aquifer with some parts replaced, and the conductivity that follows from them."""
        new = aquifer._replace(**parts)
        conductivity = self.properties.conductivity(new.field, new.parameters, new.noise)
        return new._replace(conductivity=conductivity)

    def columns(self, aquifer: Aquifer) -> Row:
        """What a result holds of an aquifer, beside its field and its image."""
        row: Row = {}
        if self.properties.random:
            row["conductivity"] = aquifer.conductivity
        if self.unknowns:
            row["parameters"] = np.array([aquifer.parameters[one.key] for one in self.unknowns])
        return row

    def evaluate(self, aquifer: Aquifer, where: str, heads: bool = False) -> Evaluation:
        """Run the forward model. A failure is returned, named after `where`, not raised."""
        if self.model is None:
            return Evaluation(self.scored(aquifer, np.empty(0)), None)
        properties, head = self.properties.properties(aquifer), None
        try:
            if heads:
                simulated, head = self.head_model.solve(properties)
            else:
                simulated = self.model(properties)
            self._require_numbers(simulated)
        except ForwardError as error:
            if heads:
                head = np.full((len(self.head_model.times), *aquifer.field.shape), np.nan)
            failure = Failure(where, error.reason, error.listing)
            return Evaluation(self.unsolved(aquifer), failure, head)
        return Evaluation(self.scored(aquifer, simulated), None, head)

    @property
    def why_no_adjoint(self) -> str | None:
        """None if the readings can be differentiated; else the reason, in words for a user."""
        return why_no_adjoint(self.model)

    def linearise(self, aquifer: Aquifer, where: str) -> tuple[Evaluation, Linearised | None]:
        """What `evaluate` gives, to the bit, and from the same flow run the readings' derivatives.

        These are None if the model has no adjoint, or if the run failed.
        """
        if not isinstance(self.model, AdjointModel) or self.model.why_no_adjoint:
            return self.evaluate(aquifer, where), None
        try:
            run = self.model.linearise(self.properties.properties(aquifer))
            self._require_numbers(run.simulated)
        except ForwardError as error:
            failure = Failure(where, error.reason, error.listing)
            return Evaluation(self.unsolved(aquifer), failure), None
        evaluation = Evaluation(self.scored(aquifer, run.simulated), None)
        return evaluation, Linearised(aquifer, self.properties, run)

    @cached_property
    def approximation(self) -> ForwardModel | None:
        """The model's cheap stand-in, if it has one."""
        return approximation_of(self.model)

    def estimate(self, aquifer: Aquifer) -> np.ndarray | None:
        """The readings by the `approximation`; None if it fails."""
        assert self.approximation is not None
        try:
            estimated = self.approximation(self.properties.properties(aquifer))
        except ForwardError:
            return None
        return estimated if np.isfinite(estimated).all() else None

    def runs_for(self, evaluations: int) -> int:
        """How many flow runs so many calls of `evaluate` take: none without a model."""
        return 0 if self.model is None else evaluations

    def scored(self, aquifer: Aquifer, simulated: np.ndarray) -> Solved:
        """Score readings that are already simulated. A NaN among them means a failed run."""
        misfit, deviance = self.likelihood.score(simulated, aquifer.parameters)
        if np.isnan(misfit):
            return self.unsolved(aquifer)
        deviance += self.properties.deviance(aquifer.parameters)
        return Solved(aquifer, simulated, misfit, deviance)

    def unsolved(self, aquifer: Aquifer) -> Solved:
        return Solved(aquifer, np.full(len(self.observations), np.nan), np.inf, np.inf)

    @property
    def gives_heads(self) -> bool:
        return isinstance(self.model, HeadModel)

    @property
    def head_model(self) -> HeadModel:
        """The model, for methods whose jobs were checked to have one that gives heads."""
        assert isinstance(self.model, HeadModel)
        return self.model

    def _require_numbers(self, simulated: np.ndarray) -> None:
        if not np.isfinite(simulated).all():
            first = int(np.argmin(np.isfinite(simulated)))
            name = self.observations.name[first]
            raise ForwardError(f"the model gave {simulated[first]} for observation {name}")


def field_of(row: Row) -> np.ndarray:
    """The row's facies or continuous values."""
    return row["facies"] if "facies" in row else row["value"]
