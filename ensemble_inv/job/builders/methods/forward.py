"""Method `forward`, from its table."""

from typing import Any

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.streams import stream
from ensemble_inv.core.unknowns import draw_parameters
from ensemble_inv.grid import Grid
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.tables.earlier_run import row_blocks
from ensemble_inv.job.tables.methods import ForwardTable
from ensemble_inv.methods.forward import Forward
from ensemble_inv.methods.stages import Row
from ensemble_inv.mps.base import blank_field

DRAWS = 100
"""How many times the unknown numbers are drawn for one field, by default."""


def build_forward(table: ForwardTable, inputs: Inputs) -> Forward:
    grid = inputs.grid
    if table.facies is not None:
        label = f"method.facies: {table.facies.label}"
        columns = {"facies" if inputs.facies.tables else "value": table.facies.read()[None]}
    else:
        assert table.run is not None
        label, columns = f"method.run: {table.run.label}", dict(table.run.columns())
    variable = "facies" if "facies" in columns else "value"
    fields: Any = columns.get(variable, [])
    if not len(fields):
        raise InputError(f'{label} has no members. For an empty stack, try group = "best".')
    grid.fit(np.asarray(fields[0]), label)
    warnings = _of_another_grid(table.run.layout() if table.run else None, grid)
    inputs.notes.extend(warnings)  # so that `check` says it too
    by_block = [np.unique(np.asarray(fields[rows])[:, grid.active]) for rows in row_blocks(fields)]
    values = np.unique(np.concatenate(by_block))
    if np.isnan(values).any() or (variable == "facies" and (values != np.round(values)).any()):
        raise InputError(f"{label} has missing or fractional codes in active cells. Correct them.")
    codes = values.astype(int) if variable == "facies" else None
    physics, blank = inputs.physics(codes, keep_heads=True), blank_field(grid.shape, codes)
    if codes is None:
        inputs.facies.require_positive(values, label)

    count, stored = len(fields), columns.pop("parameters", None)
    if "conductivity" in columns:
        _require_no_new_conductivity(inputs)
    if table.facies is not None:
        if table.members and not (inputs.unknowns or physics.properties.noisy_means):
            raise InputError(
                "method.members: nothing is unknown, so all would be alike. Remove it."
            )
        count = table.members or (DRAWS if inputs.unknowns else 1)

    def member(number: int) -> Row:
        source = number if table.facies is None else 0
        row = {name: np.asarray(column[source]) for name, column in columns.items()}
        if stored is not None and inputs.inherited:
            own = np.asarray(stored[number])
            values = dict(draw_parameters(inputs.unknowns, stream(inputs.seed, "forecast", number)))
            values |= {key: own[column] for key, column in inputs.inherited.items()}
            row["parameters"] = np.array(list(values.values()))
        return row | {variable: np.where(grid.active, row[variable], blank).astype(blank.dtype)}

    doubt = table.run.doubt() if table.run else None
    return Forward(
        member, count, codes, grid.active, physics, inputs.seed, inputs.reference, warnings, doubt
    )


def _require_no_new_conductivity(inputs: Inputs) -> None:
    for key in (unknown.key for unknown in inputs.unknowns if unknown.key not in inputs.inherited):
        if key.startswith("facies.") and key.split(".")[2] in ("conductivity", "variogram"):
            raise InputError(
                f"{key}: the members of method.run bring their own conductivity, cell by cell, so "
                "this prior would have no effect. Give what their job gave."
            )


def _of_another_grid(earlier: dict[str, Any] | None, grid: Grid) -> list[str]:
    """A warning if the earlier run's grid differs: members are taken over cell by cell."""
    if earlier is None:
        return []
    changes = []
    for axis in "xyz":
        before, now = np.array(earlier[axis]), grid.edges(axis)
        if np.abs(before - now).max() > 1e-6 * np.diff(now).min():
            spans = [f"{edges[0]:.10g} to {edges[-1]:.10g}" for edges in (before, now)]
            moved = f"{axis} ran from {spans[0]}, and now from {spans[1]}"
            changes.append(
                moved if spans[0] != spans[1] else f"the cells along {axis} differ in size"
            )
    if not np.isclose(earlier["rotation"], grid.rotation):
        changes.append(
            f"it was turned by {earlier['rotation']:g} degrees, and now by {grid.rotation:g}"
        )
    if not changes:
        return []
    return [
        f"method.run was made on another grid ({'; '.join(changes)}). Its members are moved or "
        "stretched cell by cell, and no longer honour their boreholes and readings. Give this job "
        "the same grid, unless that is meant."
    ]
