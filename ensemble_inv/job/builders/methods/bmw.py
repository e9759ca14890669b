"""Method `bmw`, from its table."""

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.tables.methods import BmwTable
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.methods.bmw.method import Bmw
from ensemble_inv.methods.bmw.proxies import Proxies
from ensemble_inv.methods.bmw.sampler import BmwSampler
from ensemble_inv.methods.bmw.settings import Posterior
from ensemble_inv.methods.geology import Geology
from ensemble_inv.mps import Connected


def build_bmw(table: BmwTable, inputs: Inputs, geology: Geology) -> Bmw:
    physics = inputs.physics(geology.codes)
    if not len(physics.observations):
        raise InputError("Method 'bmw' needs readings to fit. Add an [[observations]] table.")
    if inputs.likelihood.has_unknowns and table.sampling is None:
        table = _in_posterior_mode(table, inputs)
    counts = dict(zip("zyx", geology.active.shape, strict=True))
    for number, proxy in enumerate(table.proxy):
        if geology.codes is None or proxy.code not in geology.codes:
            raise InputError(f"method.proxy.{number}.code: the image has no facies {proxy.code}.")
        if proxy.direction and (proxy.lag or 1) >= counts[proxy.direction]:
            raise InputError(
                f"method.proxy.{number}: the grid is too short along {proxy.direction}."
            )
    function = table.proxy_function.load() if table.proxy_function else None
    proxies = Proxies(table.proxy, int(geology.active.sum()), function)
    first = None if table.start is None else _first_field(inputs, geology, table.start)
    sampler = BmwSampler(table, geology, physics, inputs.seed, proxies, first, inputs.reference)
    return Bmw(sampler, inputs.suspects)


def _in_posterior_mode(table: BmwTable, inputs: Inputs) -> BmwTable:
    """Annealing stacks whatever fits within the errors, so they must be known."""
    key = next(one.key for one in inputs.unknowns if one.is_error)
    if table.mode == "anneal" or table.has_annealing_keys:
        raise InputError(
            f"{key}: annealing needs known errors, to tell what fits. Give a number, or remove "
            "method.mode, cooling, stack_threshold and stop, or use method 'population'."
        )
    least = Posterior().burn_in + Posterior().thin
    if table.iterations < least:
        raise InputError(
            f"method.iterations: with {key} unknown, 'bmw' samples the posterior, which needs "
            f"at least {least}. Raise it, or set method.posterior.burn_in."
        )
    inputs.notes.append(f"With {key} unknown, 'bmw' runs in its posterior mode.")
    return table.model_copy(update={"mode": "posterior"})


def _first_field(inputs: Inputs, geology: Geology, source: GridSource) -> np.ndarray:
    label = f"method.start: {source.label}"
    given = inputs.grid.fit(source.read(), label)
    if geology.codes is None:
        unknown = np.isnan(given)
    else:
        unknown = ~np.isin(given, geology.codes)
        for zones in geology.zones:
            for number, image in enumerate(zones.images):
                unknown |= np.equal(zones.map, number) & ~np.isin(given, np.unique(image))
    faults = {
        "is not a value of every image": unknown,
        "contradicts a borehole": geology.hard & (given != geology.blank),
    }
    for fault, cells in faults.items():
        cells_at_fault = np.argwhere(cells & geology.active)
        if len(cells_at_fault):
            z, y, x = cells_at_fault[0]
            raise InputError(
                f"{label} has {given[z, y, x]} in cell x {x}, y {y}, z {z}, which {fault}."
            )
    field = np.where(geology.active, given, geology.blank).astype(geology.blank.dtype)
    if isinstance(simulator := geology.simulators[0], Connected) and not simulator.holds(field):
        raise InputError(
            f"{label} does not join the points of geology.connected. Use one that does."
        )
    return field
