"""The job's unknown numbers; and those that may be to blame when nothing fits."""

import numpy as np

from ensemble_inv.core.observations import CARRIED, Observations
from ensemble_inv.core.priors import Prior, typical
from ensemble_inv.core.settings import Settings, walk
from ensemble_inv.core.unknowns import Unknown
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.text.keys import as_tables
from ensemble_inv.job.text.naming import label_of
from ensemble_inv.methods.probes import Suspect

NOTED_SHARE = 0.01
"""A normal prior that loses more than this to impossible values is mentioned."""
MOST_SUSPECTS = 12
_SCALES = ("conductance", "recharge", "specific_storage", "specific_yield", "factor", "rate")
_LEVELS = ("head", "initial_head", "stage", "elevation", "rise")


def find_unknowns(job: Settings, notes: list[str]) -> list[Unknown]:
    """Every prior, in the order of the job's tables."""
    tables, unknowns = as_tables(job), []
    for key, prior in walk(job):
        if isinstance(prior, Prior) and not key.startswith("sweep."):
            unknowns.append(Unknown(key, label_of(tables, key), prior.distribution()))
            if (share := unknowns[-1].prior.share_cut_off) > NOTED_SHARE:
                notes.append(f"{key}: {share:.0%} of its prior is impossible, and is left out.")
    return unknowns


def find_suspects(job: Settings) -> list[Suspect]:
    """The numbers to vary when nothing fits: at most `MOST_SUSPECTS` known, and as many unknown."""
    tables, suspects = as_tables(job), []
    if not tables.get("facies"):
        suspects.append(Suspect("geology.training_image", "conductivity", 1.0, scales_cells=True))
    for key, given in walk(job):
        if not isinstance(given, float | Prior) or not key.startswith(("facies.", "flow.")):
            continue
        name = next(part for part in reversed(key.split(".")) if not part.isdigit())
        if name not in ("conductivity", *_LEVELS, *_SCALES) and ".parameters." not in key:
            continue
        suspect = Suspect(key, label_of(tables, key), typical(given), isinstance(given, Prior))
        if key.startswith("facies.") and name == "conductivity":
            code = tables["facies"][int(key.split(".")[1])]["code"]
            suspects.append(suspect._replace(scales_cells=True, code=code))
        elif name in _LEVELS:
            suspects.append(suspect._replace(is_level=True))
        elif suspect.value:
            suspects.append(suspect)
    known = [one for one in suspects if not one.is_unknown]
    return known[:MOST_SUSPECTS] + [one for one in suspects if one.is_unknown][:MOST_SUSPECTS]


def note_idle_unknowns(
    unknowns: list[Unknown], flow: FlowTable | None, readings: Observations, survey: Survey
) -> None:
    """Note the priors that no reading depends on. They are allowed: a forecast may need them."""
    if flow is None or flow.function is not None or not len(readings):
        return
    periods = [test.period or flow.period for test in flow.test] or [flow.period]
    is_idle = {
        ".porosity": not np.isin(readings.kind, CARRIED).any(),
        "flow.specific_storage": all(period.steady for own in periods for period in own),
        "flow.specific_yield": all(period.steady for own in periods for period in own),
        "flow.initial_head": all(not own or own[0].steady for own in periods),
        ".vertical_conductivity": survey.grid.shape[0] == 1,
    }
    for unknown in unknowns:
        if any(idle and unknown.key.endswith(ending) for ending, idle in is_idle.items()):
            survey.notes.append(f"{unknown.key}: no reading depends on it, so it keeps its prior.")
