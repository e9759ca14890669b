"""Method `enpat`, from its table."""

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.tables.methods import EnpatTable
from ensemble_inv.methods.enpat.method import Enpat
from ensemble_inv.methods.enpat.plan import Assimilation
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
    if not np.isnan(readings.top[usable]).all():
        inputs.notes.append("EnPAT's updates take a screen for the one cell that holds most of it.")
    physics = inputs.physics(geology.codes)
    if not physics.gives_heads:
        raise InputError(
            "Method 'enpat' needs whole head fields, which flow.function lacks. Use 'bmw'."
        )
    if isinstance(geology.simulators[0], Connected):
        inputs.notes.append("geology.connected shapes the prior; EnPAT's updates may break it.")
    if geology.changes_across_site:
        inputs.notes.append(
            "Zones, trends and maps of rotation or scale shape the prior; EnPAT's updates do not "
            "heed them."
        )
    if (table.pilot_points or 0) > geology.active.sum():
        raise InputError(
            f"method.pilot_points: the grid has only {geology.active.sum()} active cells."
        )
    times = np.unique(readings.time[usable])[table.assimilate_every - 1 :: table.assimilate_every]
    steps = [Assimilation(float(t), np.flatnonzero(usable & (readings.time == t))) for t in times]
    if not steps:
        raise InputError("method.assimilate_every skips every reading time. Lower it.")
    if any(len(set(readings.kind[step.rows])) > 1 for step in steps):
        raise InputError("observations: EnPAT matches heads or drawdowns at one time, not both.")
    if np.ptp(readings.precision[usable]):
        inputs.notes.append(
            "EnPAT's updates trust all readings alike, whatever their weight or sigma."
        )
    if len(steps) > MANY_STEPS:
        inputs.notes.append(
            f"{len(steps)} updates may collapse the ensemble: see method.assimilate_every."
        )
    code = inputs.facies.most_conductive(geology.codes)
    return Enpat(table, geology, physics, inputs.seed, steps, code, inputs.reference)
