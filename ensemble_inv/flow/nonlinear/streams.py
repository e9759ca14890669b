"""Streams that are routed from reach to reach, and can leak no more than they carry.

A reach is a wide channel. Its depth d lets Manning's equation carry the flow at its middle:

    conveyance * d^(5/3) = inflow at the top + (inflow from the sides - leakage) / 2
    leakage = conductance * (bed top + d - max(head, bed bottom))
"""

from typing import Any

import numpy as np

from ensemble_inv.core.compilation import inlined

ROUTED, GIVEN_STAGE, CLOSED = range(3)
REACH = np.dtype(
    [
        ("node", np.int32),  # -1 for a reach that meets no cell
        ("boundary", np.int32),
        ("entry", np.int32),
        ("status", np.int32),
        ("conductance", float),
        ("conveyance", float),
        ("top", float),  # of the bed
        ("bottom", float),
        ("stage", float),  # if it is given
        ("inflow", float),  # at its top, beside what other reaches pass on
        ("gain", float),  # rain and runoff less evaporation, along it
    ]
)
"""Reaches are listed so that each comes after all that feed it."""

SHARE, FRACTION, EXCESS, THRESHOLD, UP_TO = range(5)
OUTLET = np.dtype(
    [("source", np.int32), ("target", np.int32), ("rule", np.int64), ("value", float)]
)
"""In the order of their sources. Diversions come first, and then the shares of what is left."""


@inlined
def _depth(conveyance: float, half_conductance: float, flow: float) -> float:
    """The root of ``conveyance * d^(5/3) + half_conductance * d = flow``."""
    if flow <= 0:
        return 0.0
    # In the cube root of d the left side is convex, so Newton's steps descend to the root.
    root = min((flow / conveyance) ** 0.2, (flow / half_conductance) ** (1 / 3))
    for _ in range(30):
        square = root * root
        excess = (conveyance * square + half_conductance) * square * root - flow
        change = excess / ((5 * conveyance * square + 3 * half_conductance) * square)
        root -= change
        if change <= 1e-9 * root:
            break
    return float(root**3)


@inlined
def leakage_of(
    reach: Any, received: float, head: float, is_joined: bool
) -> tuple[float, float, float]:
    """The leakage to the aquifer, its derivative by the head, and the flow out of the reach."""
    if reach.status == CLOSED:
        return 0.0, 0.0, 0.0
    at_top = received + reach.inflow
    available = max(at_top + reach.gain, 0.0)
    if not is_joined or reach.conductance <= 0:
        return 0.0, 0.0, available
    conductance, fall = reach.conductance, reach.top - max(head, reach.bottom)
    if reach.status == GIVEN_STAGE:
        depth = max(reach.stage - reach.top, 0.0)
        wetted = min(depth / 1e-5, 1.0)  # MODFLOW closes a bed gradually as it dries
        conductance *= wetted * (2 - wetted)
        slope = -conductance
    else:
        at_middle = (at_top + available) / 2
        depth = _depth(reach.conveyance, conductance / 2, at_middle - conductance * fall / 2)
        widening = 5 / 3 * reach.conveyance * depth ** (2 / 3)
        slope = -conductance * widening / (widening + conductance / 2)
    leakage = conductance * (fall + depth)
    if leakage >= available:
        return available, 0.0, 0.0
    return leakage, slope if head > reach.bottom else 0.0, available - leakage


@inlined
def taken_by(outlet: Any, flow: float) -> float:
    """What an outlet takes of the flow that is left."""
    if outlet.rule <= FRACTION:  # or SHARE
        return float(flow * outlet.value)
    if outlet.rule == EXCESS:
        return float(max(flow - outlet.value, 0.0))
    if outlet.rule == THRESHOLD:
        return outlet.value if flow >= outlet.value else 0.0
    return float(min(flow, outlet.value))
