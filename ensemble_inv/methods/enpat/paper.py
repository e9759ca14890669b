"""The paper's rule: at each reading time, rebuild every member from the best patterns of all."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.streams import stream
from ensemble_inv.grid import mean_by_cell
from ensemble_inv.methods.enpat.method import Enpat
from ensemble_inv.methods.enpat.plan import Assimilation
from ensemble_inv.methods.enpat.update import Update, resolution_of
from ensemble_inv.methods.members import unstack
from ensemble_inv.methods.stages import SPACE, Batch, Cost, Failure, MemberStage, Results, Table


class PaperEnpat(Enpat):
    def _step_stages(self, results: Results, number: int, fields: Table) -> Iterator[MemberStage]:
        step, count = self.steps[number - 1], self.settings.members
        yield MemberStage(
            f"forecast-{number}",
            "forecasting",
            count,
            partial(self._forecast, fields, step),
            dimensions={"forecast": SPACE},
        )
        update = cache(partial(self._update, fields, results[f"forecast-{number}"], step))
        rebuild = partial(self._rebuild, update, number)
        yield MemberStage(f"step-{number}", "matching", count, rebuild, f"step_{number}")

    def cost(self) -> Cost:
        members, steps, active = self.settings.members, len(self.steps), self.geology.active
        comparisons = members**2 * steps * int(active.sum())
        # A cell is matched with the 27 around it in 3-D, and with 9 in one layer.
        seconds = comparisons * (9e-9 if len(active) > 1 else 3e-9)
        return Cost(members * (2 + steps), members, seconds, 12 * members * int(active.sum()))

    def _forecast(self, fields: Table, step: Assimilation, members: np.ndarray) -> Batch:
        """From time zero, since a rebuilt member has no heads of its own."""
        physics, model = self.physics, self.physics.head_model
        is_drawdown = physics.observations.kind[step.rows[0]] == "drawdown"
        heads, failures = np.full((len(members), *self.geology.active.shape), np.nan), []
        for at, row in enumerate(unstack(fields, members, [self.geology.variable])):
            aquifer = physics.aquifer(row, self.seed, members[at])
            properties = physics.properties.properties(aquifer)
            try:
                forecast = model.heads_at(properties, step.time)
                heads[at] = model.heads_at(properties, 0.0) - forecast if is_drawdown else forecast
            except ForwardError as error:
                failures.append(Failure(f"member {members[at]}", error.reason, error.listing))
        return Batch({"forecast": heads.astype(np.float32)}, failures, len(members))

    def _update(self, fields: Table, forecast: Table, step: Assimilation) -> Update:
        readings = self.physics.observations
        cells, values = mean_by_cell(readings.cell[step.rows], readings.value[step.rows])
        ensemble = fields.read(self.geology.variable), forecast.read("forecast")
        sigmas = readings.sigma[step.rows][readings.has_sigma[step.rows]]
        resolution = resolution_of(readings.value[step.rows], sigmas)
        return Update(self.settings, self.geology, *ensemble, cells, values, resolution)

    def _rebuild(self, update: Callable[[], Update], number: int, members: np.ndarray) -> Batch:
        fields = [
            update().member(stream(self.seed, "update", number, member)) for member in members
        ]
        return Batch({self.geology.variable: np.array(fields)})
