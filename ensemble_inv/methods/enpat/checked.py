"""The default rule: match heads within a tolerance, and check each change by its flow run."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from ensemble_inv.methods.enpat.method import Enpat
from ensemble_inv.methods.enpat.rounds import AQUIFER_COLUMNS, COLUMNS, Forecaster, Round
from ensemble_inv.methods.members import unstack
from ensemble_inv.methods.stages import Batch, Cost, MemberStage, Results, Table

FIRST_ROUNDS, LATER_ROUNDS = 5, 2
"""Of one step. The first starts from the prior, and has farthest to go. Neither depends on the
steps to come, so that new readings leave the earlier steps as they are."""
REDRAWN_SHARE = 0.4
"""About the share of a field that one try simulates."""


class CheckedEnpat(Enpat):
    def _step_stages(self, results: Results, number: int, fields: Table) -> Iterator[MemberStage]:
        count, rounds = self.settings.members, FIRST_ROUNDS if number == 1 else LATER_ROUNDS
        so_far = np.concatenate([step.rows for step in self.steps[:number]])
        forecaster, name = Forecaster(self.physics, so_far), f"forecast-{number}"
        forecast = partial(self._forecast, fields, forecaster)
        yield MemberStage(name, "forecasting", count, forecast, dimensions=COLUMNS)
        for at in range(1, rounds + 1):
            tables = results["prior"], fields, results[name]
            this_round = cache(partial(Round, self, (number, at), forecaster, *tables))
            is_last = at == rounds
            name = f"step-{number}" if is_last else f"round-{number}-{at}"
            yield MemberStage(
                name,
                f"round {at} of {rounds}",
                count,
                partial(_renew, this_round),
                f"step_{number}" if is_last else None,
                dimensions=COLUMNS,
            )
            fields = results[name]

    def cost(self) -> Cost:
        members, steps = self.settings.members, len(self.steps)
        tries = self.settings.tries * (FIRST_ROUNDS + LATER_ROUNDS * (steps - 1))
        bytes_a_cell = 12 + 8 * len(self.physics.properties.noisy_means)
        return Cost(
            members * (2 + steps + tries),
            members * (1 + REDRAWN_SHARE * tries),
            bytes=bytes_a_cell * members * self.geology.active.size,
        )

    def _deciding_columns(self) -> list[np.ndarray]:
        readings = self.physics.observations
        return [*super()._deciding_columns(), readings.weight, readings.has_sigma]

    def _forecast(self, fields: Table, forecaster: Forecaster, members: np.ndarray) -> Batch:
        rows = unstack(fields, members, [one for one in AQUIFER_COLUMNS if one in fields.columns])
        found = [
            forecaster(self.physics.aquifer(row, self.seed, member), f"member {member}")
            for member, row in zip(members, rows, strict=True)
        ]
        failures = [failure for _, failure in found if failure]
        return Batch({"forecast": np.array([values for values, _ in found])}, failures, len(found))


def _renew(this_round: Callable[[], Round], members: np.ndarray) -> Batch:
    return this_round().members(members)
