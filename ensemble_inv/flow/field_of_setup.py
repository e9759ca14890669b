"""The flow field of a problem that the job itself describes."""

import numpy as np

from ensemble_inv.flow.boundaries import Recharge
from ensemble_inv.flow.setup import NO_TEST, Setup, cell_volumes
from ensemble_inv.flow.transport.fields import Exchange, FlowField


def field_of_setup(
    setup: Setup, faces: np.ndarray, period: int, heads: np.ndarray, conductivity: np.ndarray
) -> FlowField:
    """The flows of one step of linear flow, from its flat `heads` and `Equations.face_flows`.

    Flow between two fixed cells is set to 0 in `faces` itself, since flow readings leave it out.
    """
    grid, free = setup.grid, setup.free.ravel()
    net_outflows = np.zeros(grid.size)
    for flows, stride in zip(faces, (grid.size // grid.shape[0], grid.shape[2], 1), strict=True):
        flows[:-stride] *= free[:-stride] | free[stride:]
        net_outflows += flows
        net_outflows[stride:] -= flows[:-stride]
    exchanges = [Exchange(one.name, one.cells, net_outflows[one.cells]) for one in setup.fixed]
    for one in setup.boundaries(NO_TEST):
        supply, conductance = one.terms(period, heads, conductivity)
        rates = (supply - conductance * heads[one.cells]) * free[one.cells]
        exchanges.append(Exchange(one.name, one.cells, rates, isinstance(one, Recharge)))
    return FlowField(faces, cell_volumes(grid) * grid.active.ravel(), exchanges, int(period))
