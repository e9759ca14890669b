"""One round of the default rule: tighten the tolerance, choose parents, and let each member try."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.errors import RunError
from ensemble_inv.core.streams import stream
from ensemble_inv.flow.native import NativeModel
from ensemble_inv.methods.enpat.ancestry import choose_parents
from ensemble_inv.methods.enpat.patches import Donors, Member, Patches
from ensemble_inv.methods.enpat.plan import EnpatPlan
from ensemble_inv.methods.enpat.tolerance import Mismatch, tighten
from ensemble_inv.methods.enpat.update import NONE_SOLVED
from ensemble_inv.methods.members import stack
from ensemble_inv.methods.moves.base import POSTERIOR, accepts
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import SPACE, Batch, Failure, Row, Table

COLUMNS = {
    "origin": SPACE,
    "noise": ("gaussian_field", *SPACE),
    "forecast": ("reading_so_far",),
    "tolerance": ("reading_so_far",),
}
"""The further axes of a round's columns."""
AQUIFER_COLUMNS = ("facies", "value", "image", "noise")
MOST_RANKED = 1000
"""Prior members that readings are ranked among."""
FINER = 3
"""Donors are judged at a tolerance this many times finer than the ensemble's."""


class Forecaster:
    """Simulates the readings in `rows`. The native solver stops at the last of them."""

    def __init__(self, physics: Physics, rows: np.ndarray) -> None:
        self._physics, self.rows = physics, rows

    @cached_property
    def _shortened(self) -> tuple[Physics, np.ndarray | slice]:
        """The physics to run, and which of its readings are `rows`."""
        physics, model = self._physics, self._physics.model
        if not isinstance(model, NativeModel):
            return physics, self.rows
        readings = physics.observations.take(self.rows)
        shorter = NativeModel(model.setup, readings, model.linear_solver)
        likelihood = replace(physics.likelihood, readings=readings)
        return replace(physics, model=shorter, likelihood=likelihood), slice(None)

    def __call__(self, aquifer: Aquifer, where: str) -> tuple[np.ndarray, Failure | None]:
        """NaN after a failure."""
        physics, rows = self._shortened
        solved, failure, _ = physics.evaluate(aquifer, where)
        return solved.simulated[rows], failure


class Round:
    """Built once in each process. `forecasts` has the readings of the members of `before`."""

    def __init__(
        self,
        plan: EnpatPlan,
        index: tuple[int, int],
        forecaster: Forecaster,
        prior: Table,
        before: Table,
        forecasts: Table,
    ) -> None:
        self._plan, self._index = plan, index
        self._forecaster = forecaster
        self._mismatch = mismatch = _mismatch_of(plan, forecaster.rows, prior)
        self._forecasts = forecasts.read("forecast")
        if np.isnan(self._forecasts).any(axis=1).all():
            raise RunError(NONE_SOLVED)
        self._columns = _starting_columns(plan, before)
        self._gaps = np.array([mismatch.gaps(own) for own in self._forecasts])
        least = plan.settings.head_pattern.threshold
        self._tolerances, weights = tighten(mismatch, self._gaps, tolerances_of(before), least)
        rng = stream(plan.seed, "parents", *index)
        self._parents = choose_parents(weights, self._columns["ancestor"], rng)
        # Donors are chosen by the mismatch that the tolerance still hides. Once it is at its least,
        # choosing them would count the readings twice.
        donors = self._donors() if self._tolerances.max() > least else None
        self._patches = Patches(plan, mismatch.well_cells, donors)

    def members(self, members: np.ndarray) -> Batch:
        rows, failures, flow_runs = [], [], 0
        for member in members:
            row, own_failures, own_runs = self._renew(int(member))
            rows.append(row)
            failures += own_failures
            flow_runs += own_runs
        return Batch(stack(rows), failures, flow_runs)

    def _renew(self, number: int) -> tuple[Row, list[Failure], int]:
        """A copy of its parent after its tries, each kept or not by Metropolis' rule."""
        rng, parent = stream(self._plan.seed, "tries", *self._index, number), self._parents[number]
        member, forecast = self._member(parent), self._forecasts[parent]
        mismatch = float(self._mismatch.total(self._gaps[parent], self._tolerances))
        failures, flow_runs = [], 0
        for attempt in range(self._plan.settings.tries):
            proposal = self._patches.propose(member, rng)
            if proposal is None:
                continue
            simulated, failure = self._forecaster(
                proposal.aquifer, f"member {number} try {attempt}"
            )
            flow_runs += 1
            if failure:
                failures.append(failure)
                continue
            proposed = float(self._mismatch.total(self._mismatch.gaps(simulated), self._tolerances))
            if accepts(proposed - mismatch, 0.0, POSTERIOR, rng.random()):
                member, forecast, mismatch = proposal, simulated, proposed
        return self._row(member) | {"forecast": forecast}, failures, flow_runs

    def _member(self, number: int) -> Member:
        columns, plan = self._columns, self._plan
        row = {name: columns[name][number] for name in AQUIFER_COLUMNS if name in columns}
        aquifer = plan.physics.aquifer(row, plan.seed, number)
        return Member(aquifer, int(columns["ancestor"][number]), columns["origin"][number])

    def _row(self, member: Member) -> Row:
        aquifer = member.aquifer
        row: Row = {
            self._plan.geology.variable: aquifer.field,
            "ancestor": np.int32(member.ancestor),
            "origin": member.origin,
            "tolerance": self._tolerances,
        }
        if "image" in self._columns:
            row["image"] = np.int16(aquifer.image)
        if len(aquifer.noise):
            row["noise"] = aquifer.noise
        return row

    def _donors(self) -> Donors:
        columns, count = self._columns, len(self._gaps)
        finer, now = (
            self._mismatch.by_well(self._gaps, tolerances)
            for tolerances in (self._tolerances / FINER, self._tolerances)
        )
        return Donors(
            columns[self._plan.geology.variable],
            columns.get("noise"),
            columns.get("image", np.zeros(count, int)),
            columns["ancestor"],
            columns["origin"],
            finer - now,
        )


def tolerances_of(table: Table) -> np.ndarray:
    """Of the readings that a round has used. The prior has used none."""
    return table.read("tolerance", slice(0, 1))[0] if "tolerance" in table.columns else np.empty(0)


def _mismatch_of(plan: EnpatPlan, rows: np.ndarray, prior: Table) -> Mismatch:
    """For the readings in `rows`, ranked among the prior's."""
    values = prior.read("simulated", slice(0, MOST_RANKED))[:, rows]
    solved = values[~np.isnan(values).any(axis=1)]
    return Mismatch(plan.physics.observations.take(rows), solved, stream(plan.seed, "errors"))


def _starting_columns(plan: EnpatPlan, table: Table) -> dict[str, np.ndarray]:
    """A round's own columns; or the prior's, whose members are their own ancestors."""
    wanted = (*AQUIFER_COLUMNS, "ancestor", "origin")
    columns = {name: table.read(name) for name in wanted if name in table.columns}
    if "ancestor" in columns:
        return columns
    numbers, fields = np.arange(len(table), dtype=np.int32), columns[plan.geology.variable]
    columns["ancestor"] = numbers
    columns["origin"] = np.broadcast_to(numbers.reshape(-1, 1, 1, 1), fields.shape)
    if plan.physics.properties.noisy_means:
        rows = ({plan.geology.variable: field} for field in fields)
        aquifers = (plan.physics.aquifer(row, plan.seed, at) for at, row in enumerate(rows))
        columns["noise"] = np.array([aquifer.noise for aquifer in aquifers])
    return columns
