"""All that an island knows between two steps."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.methods.moves.tuning import Tuning
from ensemble_inv.methods.population.repertoire import Tally
from ensemble_inv.methods.stages import Row, Rows

MEMBER = "member_"
"""What the stored columns of the members begin with."""


class Island(NamedTuple):
    """Its members have equal weights, and are next to be moved at `power`."""

    members: Rows
    """The field, noise and parameters as far as there are any; misfit, deviance and ancestor."""
    tuning: Tuning
    tally: Tally
    """Of the last steps, the older fading."""
    power: float = 0.0
    """Of the likelihood: 0 gives the prior, and 1 the posterior."""
    log_evidence: float = 0.0
    """At that power, less the likelihood's constant."""
    step: int = 0
    moves: int = 0
    """For each member in the next step."""
    path_moves: int = 0
    """Of those, the most that one flow run judges; 0 if they are not screened."""
    sweeps_at_one: int = 0
    """Steps made at the power 1."""
    steps_left: float = 100.0
    """A guess, for the progress display."""
    flow_runs: int = 0

    def pack(self) -> Row:
        row = {MEMBER + name: column for name, column in self.members.items()}
        learnt = self.tuning._asdict() | self.tally._asdict()
        # Without unknown numbers, the covariance is empty.
        row |= {f"tuning_{name}": column for name, column in learnt.items() if column.size}
        # The fields that have a default are the plain numbers.
        return row | {name: getattr(self, name) for name in self._field_defaults}

    @classmethod
    def unpack(cls, row: Row) -> "Island":
        members = {name.removeprefix(MEMBER): row[name] for name in row if name.startswith(MEMBER)}
        tuning = Tuning(row["tuning_steps"], row.get("tuning_covariance", np.eye(0)))
        tally = Tally(*(row[f"tuning_{name}"] for name in Tally._fields))
        numbers = {name: row[name].item() for name in cls._field_defaults}
        return cls(members, tuning, tally, **numbers)
