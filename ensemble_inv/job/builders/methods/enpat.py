"""Method `enpat`, from its table."""

from collections.abc import Iterator

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.tables.methods import EnpatTable
from ensemble_inv.methods.enpat.checked import CheckedEnpat
from ensemble_inv.methods.enpat.method import Enpat
from ensemble_inv.methods.enpat.paper import PaperEnpat
from ensemble_inv.methods.enpat.plan import Assimilation
from ensemble_inv.methods.enpat.settings import EnpatSettings
from ensemble_inv.methods.geology import Geology
from ensemble_inv.mps import Connected

MANY_STEPS = 30


def build_enpat(table: EnpatTable, inputs: Inputs, geology: Geology) -> Enpat:
    readings = inputs.observations
    usable = np.isin(readings.kind, ["head", "drawdown"]) & (readings.time > 0) & readings.fitted
    usable &= readings.time <= (table.assimilate_until or np.inf)
    if not usable.any():
        raise InputError(
            "method.assimilate_until comes before every reading that is not held out. Raise it."
        )
    physics = inputs.physics(geology.codes)
    if not physics.gives_heads:
        raise InputError(
            "Method 'enpat' needs a model that gives whole head fields, which flow.function is "
            "not. Use 'bmw'."
        )
    if (table.pilot_points or 0) > geology.active.sum():
        raise InputError(
            f"method.pilot_points: the grid has only {geology.active.sum()} active cells."
        )
    times = np.unique(readings.time[usable])[table.assimilate_every - 1 :: table.assimilate_every]
    steps = [Assimilation(float(t), np.flatnonzero(usable & (readings.time == t))) for t in times]
    if not steps:
        raise InputError("method.assimilate_every skips every reading time. Lower it.")
    code = inputs.facies.most_conductive(geology.codes)
    if table.rule == "paper":
        _require_paper_can_run(table, readings, steps)
        inputs.notes.extend(_paper_notes(readings.take(usable), geology, len(steps)))
        return PaperEnpat(table, geology, physics, inputs.seed, steps, code, inputs.reference)
    inputs.notes.extend(_checked_notes(table, readings.take(usable), len(steps)))
    return CheckedEnpat(table, geology, physics, inputs.seed, steps, code, inputs.reference)


def _require_paper_can_run(
    table: EnpatTable, readings: Observations, steps: list[Assimilation]
) -> None:
    if "tries" in table.model_fields_set:
        raise InputError('method.tries has no effect with rule = "paper". Remove one of the two.')
    if any(len(set(readings.kind[step.rows])) > 1 for step in steps):
        raise InputError(
            "observations: the paper's rule matches heads or drawdowns at one time, not both. "
            "Remove method.rule."
        )


def _paper_notes(used: Observations, geology: Geology, steps: int) -> Iterator[str]:
    if not np.isnan(used.top).all():
        yield "EnPAT's updates take a screen for the one cell that holds most of it."
    if isinstance(geology.simulators[0], Connected):
        yield "geology.connected shapes the prior; EnPAT's updates may break it."
    if geology.changes_across_site:
        yield (
            "Zones, trends and maps of rotation or scale shape the prior; EnPAT's updates do not "
            "heed them."
        )
    if np.ptp(used.precision):
        yield "EnPAT's updates trust all readings alike, whatever their weight or sigma."
    if steps > MANY_STEPS:
        yield f"{steps} updates may collapse the ensemble: see method.assimilate_every."


def _checked_notes(table: EnpatTable, used: Observations, steps: int) -> Iterator[str]:
    usual = EnpatSettings()
    for key in ("facies_pattern", "head_weight", "repair"):
        if getattr(table, key) != getattr(usual, key):
            yield f'method.{key} has no effect, unless method.rule = "paper".'
    if not used.has_sigma.all():
        yield (
            "EnPAT takes readings without a sigma to be right to their last decimal. If they are "
            "measured, give their sigma."
        )
    if steps > MANY_STEPS:
        yield f"Each of {steps} updates costs its own flow runs: see method.assimilate_every."
