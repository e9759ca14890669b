"""A true aquifer, what would have been measured in it, and the job that inverts those data."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.errors import ForwardError, InputError
from ensemble_inv.core.streams import stream
from ensemble_inv.flow.properties import FaciesProperties, LogNormal, Material
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.model import Job
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.physics import Physics
from ensemble_inv.trials.noise import draw_errors
from ensemble_inv.trials.sources import FieldSource


def require_triable(job: Job) -> None:
    name = job.method.name
    if job.sweep:
        raise InputError("sweep: a trial tries one job. Remove it, as with --set sweep=")
    if job.synthetic is not None:
        raise InputError("synthetic: this is the job of one truth. Give the job that it came from.")
    if name in ("prior", "forward", "cmm"):
        lack = "gives one field and no ensemble" if name == "cmm" else "fits no readings"
        raise InputError(
            f"method.name: '{name}' {lack}, so a trial has nothing to score. Use 'population', "
            "'bmw', 'enpat' or 'hybrid'."
        )
    if not job.observations and getattr(job.method, "head_map", None) is None:
        raise InputError(
            "observations: a trial needs the places of the readings. Add an [[observations]] "
            "table; its values are not used."
        )


@dataclass(frozen=True, eq=False)
class Truths:
    """A trial's truths. Each follows from the job's seed and its number, whatever the method."""

    problem: Problem
    source: FieldSource

    def job(self, number: int, scratch: Path) -> Job:
        """The job with this truth's data, for which a file is written in `scratch`.

        It raises `ForwardError` if the truth's flow cannot be solved.
        """
        problem, geology, physics = self.problem, self._geology, self._unconditioned
        head_map = getattr(problem.job.method, "head_map", None)
        field = np.where(geology.active, self.source.draw(number), geology.blank)
        field = field.astype(geology.blank.dtype)
        seed = int(stream(problem.seed, "trial seed", number).integers(2**31))
        with threadpool_limits(1):  # sums split over threads come out differently
            # A seed of its own, or the truth would share its draws with a member of the prior.
            truth = physics.aquifer({geology.variable: field}, seed + 1)
            solved, failure, head = physics.evaluate(truth, "truth", head_map is not None)
        if failure is not None:
            raise ForwardError(failure.reason, failure.listing)
        errors = draw_errors(problem.likelihood, truth.parameters, stream(seed, "trial errors"))
        arrays: dict[str, Any] = {
            "readings": solved.simulated + errors,
            "boreholes": field[geology.hard],
            "field": field,
            "conductivity": truth.conductivity,
            "parameters": [truth.parameters[one.key] for one in problem.unknowns],
        }
        np.savez_compressed(scratch / "truth.npz", **arrays, **self._measurements(truth))
        changes = self.source.changes | {
            "seed": seed,
            "synthetic": scratch / "truth.npz",
            "reference": None if geology.is_uniform else {"facies": field},
        }
        if head_map is not None and head is not None:
            is_mapped = ~np.isnan(problem.grid.fit(head_map.read(), "method.head_map"))
            changes["method.head_map"] = {"file": np.where(is_mapped, head[-1], np.nan)}
        if getattr(problem.job.method, "start", None) is not None:  # it has the real boreholes
            changes["method.start"] = None
        return problem.job.changed(changes)

    def caveats(self, count: int) -> list[str]:
        """What the user should know of the first `count` truths."""
        problem, found = self.problem, []
        if count > self.source.separate:
            found.append(
                f"Only {self.source.separate:.0f} truths fit side by side. The others overlap "
                "them, so the error bars are too small."
            )
        if not problem.observations.has_sigma.all():
            found.append("Readings with no sigma get no noise, which flatters. Give their sigma.")
        if getattr(problem.job.method, "head_map", None) is not None:
            found.append("The head map is each truth's own, with no error, which flatters.")
        if getattr(problem.job.method, "start", None) is not None:
            found.append("method.start is left out, since it belongs to the real site.")
        if until := getattr(problem.job.method, "until", None):
            found.append(
                f"With method.until, each truth's run may grow, for up to {until.minutes:g} min. "
                "The cost counts only the job's own size."
            )
        return found

    @property
    def _geology(self) -> Geology:
        assert self.problem.geology is not None
        return self.problem.geology

    @cached_property
    def _physics(self) -> Physics:
        return self.problem.physics(self._geology.codes)

    @cached_property
    def _unconditioned(self) -> Physics:
        """The physics, with Gaussian fields that are simulated free of measured conductivities."""
        properties = self._physics.properties
        assert isinstance(properties, FaciesProperties)
        if not properties.random:
            return self._physics
        materials = [
            replace(one, spread=_without_measurements(one.spread)) for one in properties.materials
        ]
        return replace(self._physics, properties=replace(properties, materials=materials))

    def _measurements(self, truth: Aquifer) -> dict[str, Any]:
        """The log10 conductivity of each facies' own field, in the cells where it was measured."""
        found = {}
        for material, noise in zip(_varying(self._physics), truth.noise, strict=True):
            free = _without_measurements(material.spread)
            assert free is not None
            assert material.spread is not None
            mean, cells = material.mean(truth.parameters), material.spread.measured_cells
            if len(cells):
                departures = free.departures(mean, truth.parameters, noise.ravel())
                found[f"{material.key}.measurements"] = np.log10(mean) + departures[cells]
        return found


def stored_truth(problem: Problem, physics: Physics) -> Aquifer:
    """The true aquifer of a job that `Truths.job` made."""
    source = problem.job.synthetic
    assert source is not None
    parameters = physics.named(source.array("parameters"))
    return Aquifer(source.array("field"), source.array("conductivity"), parameters=parameters)


def _varying(physics: Physics) -> list[Material]:
    assert isinstance(physics.properties, FaciesProperties)
    return [one for one in physics.properties.materials if one.spread is not None]


def _without_measurements(spread: LogNormal | None) -> LogNormal | None:
    if spread is None:
        return None
    variogram = spread.variogram.model_copy(update={"method": "simulation"})
    return LogNormal(spread.key, spread.grid, variogram, np.empty(0, int), np.empty(0))
