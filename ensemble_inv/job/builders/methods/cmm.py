"""Methods `cmm` and `hybrid`, from their tables."""

import numpy as np

from ensemble_inv.core.aquifer import NO_NOISE
from ensemble_inv.core.errors import InputError
from ensemble_inv.core.protocols import HeadModel
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.grid import mean_by_cell
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.tables.methods import CmmTable, ComparisonTable, HybridTable
from ensemble_inv.methods.cmm import Cmm
from ensemble_inv.methods.comparison import Comparison, MeasuredHeads
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.hybrid import Hybrid
from ensemble_inv.methods.physics import Physics

OPEN_RANGE = 1e4
"""Without facies or bounds, transmissivity stays within this factor of its first value."""


def build_cmm(table: CmmTable, inputs: Inputs) -> Cmm:
    truth = None
    comparison = _comparison(table, inputs, list(inputs.facies.conductivities.values()))
    if (inputs.observations.kind != "head").any():
        raise InputError("observations: method 'cmm' uses heads alone. Remove the other kinds.")
    if (reference := inputs.reference) is not None:
        codes = (
            np.unique(reference[inputs.grid.active]).astype(int) if inputs.facies.tables else None
        )
        physics = Physics(inputs.facies.properties(codes), None, inputs.likelihood)
        conductivity = physics.aquifer({"value": reference}, inputs.seed).conductivity
        truth = conductivity * comparison.thickness
    return Cmm(
        comparison,
        _measured(table, inputs),
        inputs.likelihood,
        table.iterations,
        table.tolerance,
        _margin(table, inputs),
        inputs.stores_heads,
        truth,
    )


def build_hybrid(table: HybridTable, inputs: Inputs, geology: Geology) -> Hybrid:
    physics = inputs.physics(geology.codes)
    if not all(hasattr(simulator, "guided_by") for simulator in geology.simulators):
        raise InputError("geology.simulator: method 'hybrid' needs one of our own simulators.")
    if any(len(image) > 1 for image in geology.images):
        raise InputError("geology.training_image: method 'hybrid' needs a 2-D image. Take a slice.")
    if geology.codes is None:
        extremes = np.array([f(image) for image in geology.images for f in (np.nanmin, np.nanmax)])
        conductivities = physics.properties.conductivity(extremes, {}, NO_NOISE).tolist()
    else:
        conductivities = [
            inputs.facies.conductivities.get(code, 0) for code in geology.codes.tolist()
        ]
    return Hybrid(
        geology,
        physics,
        _comparison(table, inputs, conductivities),
        _measured(table, inputs),
        inputs.seed,
        table.members,
        table.iterations,
        table.secondary_threshold,
        table.guided_share,
        table.boundary_threshold,
        _margin(table, inputs),
        inputs.facies.most_conductive(geology.codes),
        inputs.reference,
    )


def _comparison(table: ComparisonTable, inputs: Inputs, conductivities: list[float]) -> Comparison:
    grid = inputs.grid
    model = inputs.forward_model
    is_transient = isinstance(model, SetupModel) and not model.setup.periods[0].steady
    if not isinstance(model, HeadModel) or len(model.times) > 1 or is_transient:
        raise InputError(
            f"Method '{table.name}' needs the head field of one steady period. Remove "
            "[[flow.period]] or flow.function, or use method 'bmw' or 'enpat'."
        )
    first, bounds = table.initial_transmissivity, table.bounds
    if bounds is None and len(set(conductivities)) > 1:
        bounds = [min(conductivities) * grid.dz[0], max(conductivities) * grid.dz[0]]
    if bounds is None:
        first = first or max(conductivities, default=0) * grid.dz[0]
        if not first:
            raise InputError(
                "method.initial_transmissivity is missing. Add it, or bounds, or [[facies]]."
            )
        bounds = [first / OPEN_RANGE, first * OPEN_RANGE]
    first = first or float(np.sqrt(np.prod(bounds)))
    if not bounds[0] <= first <= bounds[1]:
        raise InputError(f"method.bounds: give [least, most], around the first guess of {first:g}.")
    return Comparison(
        grid, model, (bounds[0], bounds[1]), first, table.damping, table.weak_gradient
    )


def _measured(table: ComparisonTable, inputs: Inputs) -> MeasuredHeads:
    grid, readings, model = inputs.grid, inputs.observations, inputs.forward_model
    fixed = (
        np.flatnonzero(grid.active & ~model.setup.free)
        if isinstance(model, SetupModel)
        else np.empty(0, int)
    )
    if table.head_map is not None:
        label = f"method.head_map: {table.head_map.label}"
        heads = np.where(grid.active, grid.fit(table.head_map.read(), label), np.nan)
        if not np.nanmax(heads, initial=-np.inf) > np.nanmin(heads, initial=np.inf):
            raise InputError(f"{label} is flat, so it has no gradient to compare.")
        return MeasuredHeads(heads, None, fixed)
    is_head = (readings.kind == "head") & readings.fitted
    cells, means = mean_by_cell(readings.cell[is_head], readings.value[is_head])
    if len(cells) < 3:
        raise InputError(
            f"Method '{table.name}' needs method.head_map, or [[observations]] of head in at "
            "least 3 cells to interpolate one from."
        )
    inputs.notes.append(
        f"The head map passes exactly through {len(cells)} wells, whatever their sigma."
    )
    return MeasuredHeads(means, cells, fixed)


def _margin(table: ComparisonTable, inputs: Inputs) -> int:
    shortest = min(inputs.grid.shape[1:])
    if table.margin is not None and 2 * table.margin >= shortest:
        raise InputError(f"method.margin leaves no cell of a grid {shortest} across. Lower it.")
    return shortest // 4 if table.margin is None else table.margin
