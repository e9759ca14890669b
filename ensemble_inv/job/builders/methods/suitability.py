"""What a method cannot use. It says so, and does not run as if the key were not there."""

from collections.abc import Iterator, Sequence

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.unknowns import Unknown
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.grid import Grid
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.observations import ObservationTable

FITTING = ("population", "bmw", "enpat", "cmm", "hybrid")
WITHOUT_LIKELIHOOD = ("enpat", "cmm", "hybrid")
"""These change fields by rules of their own, so they weigh no prior and no error model."""
_FITTED_KINDS = {"enpat": ["head", "drawdown"], "hybrid": ["head"]}


def require_suitable(
    method: str,
    grid: Grid,
    flow: FlowTable | None,
    tables: Sequence[ObservationTable],
    readings: Observations,
    unknowns: Sequence[Unknown],
) -> None:
    if method in WITHOUT_LIKELIHOOD and isinstance(grid, GridBeneath):
        raise InputError(
            f"Method '{method}' needs a head for each cell of the geology, and a DISV model has "
            "one for each of its own. Use method 'population' or 'bmw'."
        )
    if method in ("cmm", "hybrid") and grid.shape[0] > 1:
        raise InputError(
            f"Method '{method}' works in 2-D, on transmissivity, and the grid has {grid.shape[0]} "
            "layers. Use one layer, or method 'bmw'."
        )
    if (
        method == "enpat"
        and not (np.isin(readings.kind, ["head", "drawdown"]) & (readings.time > 0)).any()
    ):
        raise InputError(
            "Method 'enpat' needs heads or drawdowns with times, and the observations have "
            "none. Add a time column, or use method 'bmw' for steady heads."
        )
    if method in FITTING and len(readings) and readings.held_out.all():
        raise InputError(
            f"observations.{len(tables) - 1}.hold_out: every reading is held out, so none is left "
            'to fit. Hold out only some, as in hold_out = { name = ["B1"] }.'
        )
    if method in FITTING and len(readings) and not readings.fitted.any():
        raise InputError("observations: every reading to fit has a weight of 0. Raise some.")
    if method in WITHOUT_LIKELIHOOD:
        unusable = next(_needing_likelihood(flow, tables, unknowns), None)
        if unusable is not None:
            key, what, fix = unusable
            raise InputError(
                f"{key}: method '{method}' cannot use {what}. {fix}, or use method 'population'."
            )
    for number, kind in _unfitted_kinds(method, readings):
        # Release 0.1 took flows of a job's own set-up, and such jobs must go on running.
        if kind == "head_difference" or (kind == "flow" and flow is not None and flow.model):
            raise InputError(
                f"observations.{number}: method '{method}' cannot fit readings of kind '{kind}'. "
                "Set hold_out = true to have them only scored, or use method 'population'."
            )


def note_unfitted(method: str, readings: Observations, notes: list[str]) -> None:
    for number, kind in _unfitted_kinds(method, readings):
        notes.append(
            f"observations.{number}: method '{method}' scores readings of kind '{kind}', and does "
            "not fit them. Method 'population' does."
        )


def _unfitted_kinds(method: str, readings: Observations) -> list[tuple[int, str]]:
    """The tables, with their kinds, that are meant to be fitted and that the method cannot fit."""
    if method not in _FITTED_KINDS:
        return []
    own = readings.take(readings.fitted & ~np.isin(readings.kind, _FITTED_KINDS[method]))
    return list(dict.fromkeys(zip(own.table.tolist(), own.kind, strict=True)))


def _needing_likelihood(
    flow: FlowTable | None, tables: Sequence[ObservationTable], unknowns: Sequence[Unknown]
) -> Iterator[tuple[str, str, str]]:
    """Each key, what it is, and how to do without."""
    for unknown in unknowns:
        yield unknown.key, "a prior", "Give a number"
    if flow is not None and flow.test:
        yield "flow.test", "tests", "Put one test's wells in [[flow.well]]"
    for number, table in enumerate(tables):
        for name in ("shared_sigma", "correlation_time", "interpolate"):
            if getattr(table, name):
                yield f"observations.{number}.{name}", "this key", "Remove it"
