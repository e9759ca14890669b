"""Which solver ran a user's model, and what MODFLOW 6 makes of some members of the native one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.modflow.running import look_for_program
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.builders.solver import Settled, build_referee
from ensemble_inv.methods.physics import field_of
from ensemble_inv.methods.stages import Conclusion, Doubt, Table
from ensemble_inv.methods.statistics import counted, evenly_spaced
from ensemble_inv.methods.verdict.judging import add_finding

CHECKED_MEMBERS = 4
ADVICE = 'Run the job again with flow.solver = "modflow6".'


def describe_solver(
    conclusion: Conclusion, problem: Problem, members: Table, settled: Settled | None
) -> None:
    """Add to the conclusion which solver ran a flow.model, and whether MODFLOW 6 agrees with it.

    `settled` is None if the job names its solver.
    """
    flow = problem.job.flow
    if flow is None or flow.model is None or problem.forward_model is None:
        return
    reason = settled.reason if settled else "The job sets flow.solver."
    figures: dict[str, Any] = {"name": flow.solver, "reason": reason}
    conclusion.summary["solver"] = figures
    if flow.solver != "native" or not len(members):
        return
    figures["members_checked"] = 0
    if look_for_program(flow.program) is None:
        add_finding(conclusion, "MODFLOW 6 was not found, so it has checked no member.")
        return
    referee = build_referee(flow, problem.observations, problem.grid)
    tried = {number: referee.compare(own) for number, own in _chosen(problem, members)}
    found = {number: one for number, one in tried.items() if one is not None}
    faults = {number: one for number, one in found.items() if one.fault}
    figures |= {"members_checked": len(found), "members_disagreeing": len(faults)}
    if found:
        figures["largest_head_gap"] = max(one.head_gap for one in found.values())
        figures["largest_gap_in_sigmas"] = max(one.reading_gap for one in found.values())
    sentences, doubts = [], []
    if faults:
        number, worst = max(faults.items(), key=lambda item: item[1].reading_gap)
        reason = (
            f"MODFLOW 6 and the native solver disagree on {len(faults)} of "
            f"{counted(len(found), 'checked member')}"
        )
        sentences.append(f"{reason}: for member {number}, {worst.fault}.")
        doubts.append(Doubt("solver", reason, ADVICE, is_grave=worst.reading_gap > 1))
    elif found:
        sentences.append(
            f"MODFLOW 6 agrees with the native solver on {counted(len(found), 'checked member')}: "
            f"their heads differ by at most {figures['largest_head_gap']:.1g}."
        )
    if unsolved := len(tried) - len(found):
        sentences.append(f"MODFLOW 6 failed on {counted(unsolved, 'member')} that it was to check.")
    if sentences:
        add_finding(conclusion, " ".join(sentences), doubts)


def _chosen(problem: Problem, members: Table) -> Iterator[tuple[int, Properties]]:
    """Members from all through the result, and so from different islands or chains."""
    numbers = evenly_spaced(np.arange(len(members)), CHECKED_MEMBERS)
    if "transmissivity" in members.columns:  # the iterations of `cmm`, whose last is its estimate
        conductivity = members.read("transmissivity", numbers)[-1] / problem.grid.dz[0]
        yield int(numbers[-1]), Properties(conductivity, conductivity)
        return
    names = {"facies", "value", "conductivity", "parameters"}.intersection(members.columns)
    for number in numbers.tolist():
        row = {name: members.read(name, np.array([number]))[0] for name in names}
        field = field_of(row)[problem.grid.active]
        physics = problem.physics(np.unique(field).astype(int) if "facies" in row else None)
        yield number, physics.properties.properties(physics.aquifer(row, problem.seed, number))
