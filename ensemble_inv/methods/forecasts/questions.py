"""What is asked of an ensemble, and under which stresses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.transport.fields import FlowSource
from ensemble_inv.methods.forecasts.measures import SHARE_TAKEN, Measure
from ensemble_inv.methods.stages import SPACE

BASE = "base"
"""The name of the job's own stresses, among its scenarios."""
RESULT, PRIOR = "result", "prior"
CANDIDATE_HEADS = "candidate_heads"
"""The column with the heads that one more reading would find."""


class Limit(NamedTuple):
    side: str
    """'above' or 'below'."""
    value: float

    def is_passed(self, values: np.ndarray) -> np.ndarray:
        return values > self.value if self.side == "above" else values < self.value


class WorthWanted(NamedTuple):
    """A request for maps of data worth, for a forecast in one scenario and at one of its times."""

    sigma: float
    """The error of one more head reading."""
    scenario: str
    time_index: int


@dataclass(frozen=True, eq=False)
class Question:
    """One [[forecast]]."""

    name: str
    kind: str
    subject: str
    """Such as 'the head at B3'; for a capture zone, the well."""
    times: np.ndarray
    """One NaN if none is given."""
    unit: str
    """Of its figures, for a capture zone of its area; empty if not known."""
    time_unit: str
    limit: Limit | None = None
    worth: WorthWanted | None = None

    @property
    def is_zone(self) -> bool:
        return self.kind == "capture_zone"

    @property
    def time_dimension(self) -> str:
        return f"{self.name}_time"

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        """Its columns, with their axes after `member`."""
        if self.is_zone:
            return {self.name: SPACE, self.name + SHARE_TAKEN: ()}
        return {self.name: () if self.kind == "arrival" else (self.time_dimension,)}


@dataclass(frozen=True, eq=False)
class Case:
    """The base case or a scenario."""

    name: str
    flow: FlowSource
    at_rest: FlowSource | None
    """Drawdown counts from its first heads. None if those of `flow` serve, or none is asked for."""
    measures: Mapping[str, Measure]
    """By the forecast's name."""
    replaced: tuple[str, ...]
    """The keys for which it has values of its own, in place of each member's."""
    lasts: bool
    """Whether its flow ends steady, so that particles can be followed to their ends."""

    @property
    def flow_runs(self) -> int:
        """For each member."""
        return 1 if self.at_rest is None else 2

    def group(self, ensemble: str) -> str:
        """Its group in ensemble.zarr, which is its stage's name too."""
        return group_of(ensemble, self.name)


def group_of(ensemble: str, scenario: str) -> str:
    """Where in ensemble.zarr the members' own forecasts are."""
    prefix = "prior_" if ensemble == PRIOR else ""
    suffix = "" if scenario == BASE else f"_{scenario}"
    return f"{prefix}forecasts{suffix}"


def is_forecast(stage: str) -> bool:
    return stage.removeprefix("prior_").startswith("forecasts")
