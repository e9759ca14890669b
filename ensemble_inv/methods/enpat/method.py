"""The stages of EnPAT: draw the prior, update it at each reading time, and forecast with that."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ensemble_inv.methods.enpat import findings
from ensemble_inv.methods.enpat.plan import EnpatPlan
from ensemble_inv.methods.members import evaluate_members, prior_stage, unstack
from ensemble_inv.methods.stages import Batch, Conclusion, Cost, MemberStage, Results, Stage, Table

RESULT_COLUMNS = ("facies", "value", "image", "noise", "ancestor")


class Enpat(EnpatPlan, ABC):
    """A subclass has the rule of the updates."""

    def stages(self, results: Results) -> Iterator[Stage]:
        readings, count, geology = self.physics.observations, self.settings.members, self.geology
        everything = _digest(
            readings.cell,
            readings.time,
            readings.value,
            readings.precision,
            self.physics.head_model.times,
        )
        yield replace(prior_stage(geology, self.physics, self.seed, count), version=everything)
        latest, version = "prior", ""
        for number, step in enumerate(self.steps, 1):
            # A step stays valid for as long as the readings up to it do.
            used = (column[step.rows] for column in self._deciding_columns())
            version = _digest(version, step.time, *used)
            for stage in self._step_stages(results, number, results[latest]):
                label = f"Step {number} of {len(self.steps)}, {stage.label}"
                yield replace(stage, label=label, version=version)
            latest = f"step-{number}"
        yield MemberStage(
            "posterior",
            "Forecasting with the result",
            count,
            partial(self._evaluate, results[latest]),
            "",
            version=_digest(version, everything),
        )

    @abstractmethod
    def _step_stages(self, results: Results, number: int, fields: Table) -> Iterator[MemberStage]:
        """From the ensemble in `fields` to the table 'step-NUMBER'. Steps count from 1."""

    @abstractmethod
    def cost(self) -> Cost: ...

    def conclude(self, results: Results) -> Conclusion:
        return findings.conclude(self, results)

    def _deciding_columns(self) -> list[np.ndarray]:
        """What an update knows of each reading."""
        readings = self.physics.observations
        return [readings.cell, readings.value, readings.sigma]

    def _evaluate(self, last: Table, members: np.ndarray) -> Batch:
        rows = unstack(last, members, [name for name in RESULT_COLUMNS if name in last.columns])
        batch = evaluate_members(rows, members, self.physics, self.seed)
        batch.rows.pop("noise", None)  # the result has the conductivity that follows from it
        return batch


def _digest(*parts: object) -> str:
    text = repr([np.asarray(part).tolist() for part in parts])
    return hashlib.sha256(text.encode()).hexdigest()[:16]
