"""From a field to its simulated observations and misfit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import ForwardModel, HeadModel, PropertyModel
from ensemble_inv.methods.stages import Failure, Row


class Evaluation(NamedTuple):
    """`simulated` and `misfit` (with observations) and `head` (if asked), NaN after a failure."""

    row: Row
    failure: Failure | None


@dataclass(frozen=True, eq=False)
class Physics:
    """Hydraulic properties, a forward model, and what it should reproduce."""

    properties: PropertyModel
    model: ForwardModel
    observations: Observations
    keep_heads: bool = False
    """Whether members are stored with their heads. If so, `model` is a `HeadModel`."""

    def evaluate(
        self, field: np.ndarray, conductivity: np.ndarray, where: str, heads: bool = False
    ) -> Evaluation:
        """Run the forward model. A failure is returned, named after `where`, not raised."""
        properties = self.properties.properties(field, conductivity)
        row: Row = {}
        failure = None
        try:
            if heads:
                simulated, row["head"] = self.head_model.solve(properties)
            else:
                simulated = self.model(properties)
            self._require_numbers(simulated)
        except ForwardError as error:
            failure = Failure(where, error.reason, error.listing)
            simulated = np.full(len(self.observations), np.nan)
            if heads:
                row["head"] = np.full((len(self.head_model.times), *field.shape), np.nan)
        if len(self.observations):
            row |= {"simulated": simulated, "misfit": self.observations.misfit(simulated)}
        return Evaluation(row, failure)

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
