"""The keys of [flow] that a job with a model may leave out, and what settles them.

This takes flow runs, and depends on the machine. So a run stores the outcome, and keeps to it.
"""

import os
from collections.abc import Sequence
from typing import NamedTuple

from ensemble_inv.core.errors import ForwardError, InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.flow.modflow.agreement import Referee, trial_fields
from ensemble_inv.flow.modflow.existing import ExistingModel
from ensemble_inv.flow.modflow.lists import pumped_cells
from ensemble_inv.flow.modflow.native.model import why_not_native
from ensemble_inv.flow.modflow.running import HEADS, find_program, look_for_program, program_name
from ensemble_inv.flow.modflow.users_model import first_dry_well
from ensemble_inv.grid import Grid
from ensemble_inv.job.builders.flow import build_users_model
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.methods.statistics import counted

MOST_NAMED = 3


class Settled(NamedTuple):
    """The value of one key."""

    value: str
    reason: str = ""
    """A sentence for the user, unless there is nothing to tell."""


def settle_flow(
    flow: FlowTable,
    readings: Observations,
    conductivities: Sequence[float],
    is_inversion: bool,
) -> dict[str, Settled]:
    """A value for each of `solver` and `dry_wells` that a [flow] with a model leaves out.

    `conductivities` are those of the facies, from which the trial fields are made.
    """
    settled = {}
    if flow.dry_wells is None and not is_inversion:
        settled["dry_wells"] = Settled("allow")
    if flow.solver is None:
        settled["solver"] = _solver(with_settled(flow, settled), readings, conductivities)
    if flow.dry_wells is None and is_inversion:
        settled["dry_wells"] = _dry_wells(with_settled(flow, settled))
    return settled


def with_settled(flow: FlowTable, settled: dict[str, Settled]) -> FlowTable:
    return flow.model_copy(update={key: one.value for key, one in settled.items()})


def build_referee(flow: FlowTable, readings: Observations, grid: Grid | None = None) -> Referee:
    """What compares the two solvers, on properties of `grid` or else of the model's own cells."""
    native, modflow = (
        build_users_model(flow.model_copy(update={"solver": name}), readings, grid)
        for name in ("native", "modflow6")
    )
    assert isinstance(modflow, ExistingModel)
    return Referee(native, modflow)


def _solver(flow: FlowTable, readings: Observations, conductivities: Sequence[float]) -> Settled:
    assert flow.model is not None
    loaded = flow.model.loaded

    def modflow(reason: str) -> Settled:
        try:
            find_program(flow.program)
        except InputError as error:
            raise InputError(f"flow.model needs MODFLOW 6, because {reason}. {error}") from None
        reason = reason.replace(f"{loaded.deck.folder}{os.sep}", "")  # a run folder may be moved
        return Settled("modflow6", f"The model runs on MODFLOW 6, because {reason}.")

    try:
        lacking = why_not_native(loaded, readings)
    except InputError as error:  # MODFLOW may read it, or say better what is wrong
        return modflow(f"the native solver cannot read it: {str(error).rstrip('.')}")
    if lacking:
        more = f"; and {len(lacking) - MOST_NAMED} more" if len(lacking) > MOST_NAMED else ""
        return modflow(f"the native solver lacks {'; '.join(lacking[:MOST_NAMED])}{more}")
    covers = "The model runs on the native solver, because that covers every package and option"
    if look_for_program(flow.program) is None:
        absent = f"MODFLOW 6 was not found as '{program_name(flow.program)}'"
        return Settled("native", f"{covers}. {absent}, so the two were not compared.")
    referee, gaps = build_referee(flow, readings), []
    for label, properties in trial_fields(loaded, conductivities):
        if (found := referee.compare(properties)) is None:
            continue
        if found.fault:
            return modflow(f"the native solver disagrees with it: with {label}, {found.fault}")
        gaps.append(found.head_gap)
    if not gaps:
        return modflow(
            "it failed on every trial field, so the native solver could not be compared with it. "
            'To use that all the same, set flow.solver = "native"'
        )
    return Settled(
        "native",
        f"{covers}, and agrees with MODFLOW 6 on {counted(len(gaps), 'trial field')}: their heads "
        f"differ by at most {max(gaps):.1g}.",
    )


def _dry_wells(flow: FlowTable) -> Settled:
    """A well that is dry in the model as its author left it cannot speak against a field."""
    assert flow.model is not None
    loaded = flow.model.loaded
    pumped, npf = pumped_cells(loaded), loaded.package("npf")
    if any(map(len, pumped)) and npf.has("ICELLTYPE") and loaded.array(npf, "ICELLTYPE").any():
        _, own = next(trial_fields(loaded, []))
        try:
            outputs = build_users_model(flow, Observations.join([])).run(own)
        except ForwardError:
            return Settled("fail")
        if well := first_dry_well(loaded, pumped, outputs[HEADS]):
            return Settled(
                "allow",
                f"The pumping well in {well} falls dry with the model's own K, so a field may dry "
                'a pumping well. To count such a field as failed, set flow.dry_wells = "fail".',
            )
    return Settled("fail")
