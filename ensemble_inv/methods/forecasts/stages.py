"""The stages that follow any method's: each of its members, under each scenario."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.protocols import Properties
from ensemble_inv.core.streams import stream
from ensemble_inv.flow.transport.fields import Porosity
from ensemble_inv.grid import Grid
from ensemble_inv.methods.forecasts.measures import Flowing
from ensemble_inv.methods.forecasts.questions import (
    BASE,
    CANDIDATE_HEADS,
    PRIOR,
    RESULT,
    Case,
    Question,
)
from ensemble_inv.methods.members import stack, unstack
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import (
    SPACE,
    Batch,
    Failure,
    MemberStage,
    Method,
    Results,
    Row,
    Stage,
    Table,
)

_AQUIFER_COLUMNS = ("facies", "value", "conductivity", "parameters")


@dataclass(frozen=True, eq=False)
class Forecasting:
    """A job's forecasts."""

    questions: Sequence[Question]
    cases: Sequence[Case]
    """The base case first."""
    grid: Grid
    physics: Physics
    """It turns a stored member into an aquifer, and solves nothing."""
    porosity: Porosity
    seed: int
    version: str
    """Changes with whatever in the job a forecast depends on."""
    thickness: np.ndarray | None = None
    """For a method whose result is the last of some maps of transmissivity."""

    def after(self, method: Method, results: Results) -> Iterator[Stage]:
        """The method's stages, and then these."""
        sources: dict[str, MemberStage] = {}
        for stage in method.stages(results):
            if isinstance(stage, MemberStage) and stage.group in ("", PRIOR):
                sources[stage.group or RESULT] = stage
            yield stage
        for ensemble in (RESULT, PRIOR):
            if ensemble not in sources:
                continue
            for case in self.cases:
                yield self._stage(case, ensemble, sources[ensemble], results)

    def coordinates(self) -> dict[str, np.ndarray]:
        return {one.time_dimension: one.times for one in self.questions}

    def runs_for(self, members: int) -> int:
        """The flow runs that so many members take, in all the scenarios."""
        return members * sum(case.flow_runs for case in self.cases)

    def _stage(
        self, case: Case, ensemble: str, source: MemberStage, results: Results
    ) -> MemberStage:
        label = "Forecasting" if case.name == BASE else f"Forecasting '{case.name}'"
        dimensions: dict[str, tuple[str, ...]] = {}
        for question in self.questions:
            dimensions |= question.dimensions
        is_one_map = self.thickness is not None
        if case.name == BASE and ensemble == RESULT and any(one.worth for one in self.questions):
            dimensions[CANDIDATE_HEADS] = SPACE
        return MemberStage(
            case.group(ensemble),
            label if ensemble == RESULT else f"{label} with the prior",
            1 if is_one_map else source.count,
            partial(self._compute, case, results[source.name], dimensions),
            group=case.group(ensemble),
            dimensions=dimensions,
            # More iterations give another last map, while more members leave the earlier ones.
            version=f"{self.version} {source.version} {source.count if is_one_map else 0}",
        )

    def _compute(
        self, case: Case, table: Table, dimensions: dict[str, tuple[str, ...]], members: np.ndarray
    ) -> Batch:
        sizes = dict(zip(SPACE, self.grid.shape, strict=True))
        sizes |= {name: len(times) for name, times in self.coordinates().items()}
        unsolved = {
            name: np.full([sizes[axis] for axis in axes], np.nan, "f4" if axes == SPACE else "f8")
            for name, axes in dimensions.items()
        }
        if not len(members):
            return Batch({name: value[None][:0] for name, value in unsolved.items()})
        rows, failures = [], []
        for member, properties in zip(members, self._aquifers(table, members), strict=True):
            try:
                row = self.forecast(case, properties, int(member))
                rows.append({name: row[name] for name in unsolved})
            except ForwardError as error:
                rows.append(unsolved)
                failures.append(Failure(f"member {member}", error.reason, error.listing))
        return Batch(stack(rows), failures, len(members) * case.flow_runs)

    def _aquifers(self, table: Table, members: np.ndarray) -> Iterator[Properties]:
        if self.thickness is not None:
            last = table.read("transmissivity", slice(-1, None))[0]
            conductivity = np.nan_to_num(last / self.thickness, nan=1.0)
            yield Properties(conductivity, conductivity)
            return
        columns = [name for name in _AQUIFER_COLUMNS if name in table.columns]
        for member, row in zip(members, unstack(table, members, columns), strict=True):
            yield self.physics.properties.properties(self.physics.aquifer(row, self.seed, member))

    def forecast(self, case: Case, properties: Properties, member: int) -> Row:
        """All the columns of one aquifer."""
        kept = {key: one for key, one in properties.parameters.items() if key not in case.replaced}
        stressed = properties.with_parameters(kept)
        history = case.flow.history(stressed)
        at_rest = case.at_rest.history(properties) if case.at_rest else history
        porosity = self.porosity.of(properties)
        flowing = Flowing(history, properties.conductivity, porosity, at_rest.heads[0])
        row: Row = {CANDIDATE_HEADS: history.heads[-1].reshape(self.grid.shape).astype("f4")}
        for name, measure in case.measures.items():
            # The same draws in every scenario, so that their differences are not the walk's.
            columns = measure(flowing, stream(self.seed, f"forecast {name}", member))
            row |= {name + ending: values for ending, values in columns.items()}
        return row
