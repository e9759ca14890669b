"""What every method is given, what it returns, and how its flow runs are counted."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.studies.channels import images, steady_job, wells
from ensemble_inv import Job
from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.flow.native import NativeModel
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.methods.physics import Physics
from ensemble_inv.trials.sources import choose_source
from ensemble_inv.trials.truths import Truths

SIDE, WELLS, TIMES = 60, 16, (1000.0, 2000.0, 3000.0)


class Result(NamedTuple):
    members: list[Aquifer]
    """Of equal weight."""
    extras: dict


@functools.cache
def truths() -> Truths:
    """A case that all five can take: EnPAT needs times, and neither it nor PoPEx takes priors.

    The pumping well is logged, as it would be. Otherwise its drawdown is of two kinds, a
    hundredfold apart, which is unfair to a linear update.
    """
    places = wells(SIDE, WELLS)
    job: Job = steady_job(SIDE, WELLS, {"name": "bmw"}).changed(
        {
            "geology.hard_data": places[places["name"] == "PW"].assign(facies=1),
            "flow.specific_storage": 1e-3,
            "flow.initial_head": 9.5,
            "flow.period": [{"length": TIMES[-1], "steps": len(TIMES)}],
            "observations.0.file": pd.concat(places.assign(time=one, value=9.5) for one in TIMES),
        }
    )
    problem = check_job(job)
    return Truths(problem, choose_source(problem, [GridSource(file=images()[1])]))


def problem_of(job: Job) -> Problem:
    """For drawing and scoring. All truths share one simulator, whose catalogues take seconds."""
    problem, simulators = check_job(job), truths().problem.geology.simulators
    return replace(problem, geology=replace(problem.geology, simulators=simulators))


@dataclass
class Meter:
    """Every call of the solver is a flow run, with its adjoint if it has one."""

    flow_runs: int = 0
    records: list[tuple[int, float]] = field(default_factory=list)
    """The flow runs so far and the misfit, at each new best misfit."""
    _is_solving: bool = False

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for name in ("__call__", "solve", "heads_at", "linearise"):
                counted = self._counted(getattr(NativeModel, name))
                stack.enter_context(mock.patch.object(NativeModel, name, counted))
            stack.enter_context(mock.patch.object(Physics, "scored", self._noted(Physics.scored)))
            yield

    def _counted(self, solve):
        def counted(*arguments, **keywords):
            was_solving, self._is_solving = self._is_solving, True
            self.flow_runs += not was_solving
            try:
                return solve(*arguments, **keywords)
            finally:
                self._is_solving = was_solving

        return counted

    def _noted(self, score):
        def noted(*arguments, **keywords):
            solved = score(*arguments, **keywords)
            if solved.misfit < (self.records[-1][1] if self.records else np.inf):
                self.records.append((self.flow_runs, solved.misfit))
            return solved

        return noted
