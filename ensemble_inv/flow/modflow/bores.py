"""A set-up's wells that have a radius, as MODFLOW's MAW package."""

import numpy as np

from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.modflow.text import Block, Line, as_text
from ensemble_inv.flow.nonlinear.setups import SetupNetwork
from ensemble_inv.flow.setup import Setup

BORES, LEVELS = "flow.maw", "ensemble_inv.maw.hds"


def bores_text(network: SetupNetwork, setup: Setup, test: str, properties: Properties) -> str:
    """Each screen's conductance is given, since MODFLOW's own takes a cell as screened in full."""
    screens, grid = network.network.screens, setup.grid
    cells = network.network.layout.cells[screens.cells]
    conductances = properties.conductivity.ravel()[cells] / screens.by_conductivity
    z, y, x = np.unravel_index(cells, grid.shape)
    wells, connections = [], []
    for number, well in enumerate(network.bores, 1):
        own = np.flatnonzero(screens.wells == number - 1)
        bottom, start = screens.levels[own, 1].min(), setup.initial_head[well.cells[0]]
        wells.append([number, well.radius, bottom, max(start, bottom), "SPECIFIED", len(own)])
        for count, at in enumerate(own, 1):
            cell = [grid.shape[0] - z[at], grid.shape[1] - y[at], x[at] + 1]
            connections.append([number, count, *cell, *screens.levels[at], conductances[at], 0])
    blocks: dict[str, list[list]] = {
        "OPTIONS": [["NO_WELL_STORAGE"], ["HEAD FILEOUT", LEVELS]],
        "DIMENSIONS": [["NMAWWELLS", len(wells)]],
        "PACKAGEDATA": wells,
        "CONNECTIONDATA": connections,
    }
    in_use = {well.key: well for well in setup.tests[test]}
    for period in range(len(setup.periods)):
        rows = blocks[f"PERIOD {period + 1}"] = []
        for number, well in enumerate(network.bores, 1):
            if well.key not in in_use:
                rows.append([number, "STATUS INACTIVE"])
                continue
            rate = in_use[well.key].rates[period]
            (low,), (high,) = network.fading(well)
            rows.append([number, "RATE", rate])
            if setup.specific_yield is not None:  # the scaling also holds an injection back
                rows.append([number, "RATE_SCALING", low if rate < 0 else 1e10, high - low])
    return as_text(
        Block(Line(f"BEGIN {name}"), [Line(" ".join(map(str, row))) for row in rows])
        for name, rows in blocks.items()
    )
