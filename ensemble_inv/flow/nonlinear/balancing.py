"""The water balance of every node at given heads, and its derivatives by the heads."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.flow.nonlinear import laws, streams
from ensemble_inv.flow.nonlinear.terms import FIXED, RATE, inflow_of

DRY, FREE, HELD = range(3)
"""A node's status. A dry node has no flow at all; only the standard form has any."""
NO_MATRIX, PICARD, NEWTON = range(3)
"""Picard's matrix takes the conductances as they are. Newton's is the full derivative."""


class System(NamedTuple):
    """One aquifer's equations, and the state of their solution. Kernels change it in place."""

    nodes: np.ndarray
    links: np.ndarray
    screens: np.ndarray
    """``(screen, 2)``: top and bottom."""
    ghosts: np.ndarray
    smoothing: float
    """0 in the standard form."""
    conductances: np.ndarray
    """``(3, link)``, as `laws.LINK` describes."""
    capacities: np.ndarray
    """``(2, node)``: elastic and drainable."""
    weights: np.ndarray
    """The sum of each node's conductances when all cells are full."""
    scales: np.ndarray
    """A factor on the terms of each boundary."""
    status: np.ndarray
    heads: np.ndarray
    stored: np.ndarray
    """The water in each node when the step began."""
    saturation: np.ndarray
    """``(node, 2)``, with its derivative by the head."""
    surplus: np.ndarray
    """The net inflow to each free node, which the solution makes 0."""
    matrix: np.ndarray
    """Minus the derivative of `surplus`, in the layout of `plan_network`."""
    ties: np.ndarray
    """The part of the diagonal that is due to storage and boundaries."""
    leeway: np.ndarray
    """How far each head can move before it meets a kink in one of those."""
    received: np.ndarray
    """What each reach gets from upstream."""
    flows: np.ndarray
    """Empty, or room for the flow along each link, then of each term, then of each reach."""


class Loads(NamedTuple):
    """The boundaries of one period. An array of records has one row, or one for each step."""

    per_time: np.ndarray
    """One over the length of each step; 0 for steady flow."""
    lasting: np.ndarray
    """The `TERM` records that hold throughout the period."""
    varying: np.ndarray
    """Those that change from step to step."""
    reaches: np.ndarray
    outlets: np.ndarray


@inlined
def row_for(records: np.ndarray, step: int) -> int:
    """A step's row in an array that has one for each step, or one for all."""
    return min(step, len(records) - 1)


@inlined
def _highest_wet(system: System, node: int) -> int:
    while system.status[node] == DRY and system.nodes[node].below >= 0:
        node = system.nodes[node].below
    return node


@kernel(allocates=False)
def begin_step(system: System, loads: Loads, step: int) -> None:
    """Note the water that is stored, and set the fixed heads."""
    if loads.per_time[step] > 0:
        for at in range(len(system.nodes)):
            elastic, drainable = system.capacities[0, at], system.capacities[1, at]
            system.stored[at] = laws.stored_in(
                system.nodes[at], elastic, drainable, system.heads[at], system.smoothing
            )[0]
    for terms in (loads.lasting[0], loads.varying[row_for(loads.varying, step)]):
        for at in range(len(terms)):
            if terms[at].curve == FIXED:
                system.heads[terms[at].node] = terms[at].level


@inlined
def _start_nodes(system: System, per_time: float) -> None:
    """Set each node's saturation, and begin its `surplus`, `ties` and `leeway` with storage."""
    for at in range(len(system.nodes)):
        node, head = system.nodes[at], system.heads[at]
        full, slope = node.fullness, 0.0
        if node.is_convertible or system.smoothing > 0:
            full, slope = laws.saturation_of(node.top, node.bottom, head, system.smoothing)
        system.saturation[at, 0], system.saturation[at, 1] = full, slope
        volume = capacity = 0.0
        system.leeway[at] = np.inf
        if per_time > 0:
            if node.storage != laws.CONFINED:
                system.leeway[at] = min(abs(node.top - head), abs(head - node.bottom))
            elastic, drainable = system.capacities[0, at], system.capacities[1, at]
            volume, capacity = laws.stored_in(node, elastic, drainable, head, system.smoothing)
        system.surplus[at] = (system.stored[at] - volume) * per_time
        system.ties[at] = capacity * per_time


@inlined
def _conductance(system: System, at: int) -> tuple[float, float, float]:
    """That of a link whose law is not `CONSTANT`, and its derivatives by the two heads."""
    link, a, saturation = system.links[at], system.conductances[0, at], system.saturation
    first, second = link.first, link.second
    if link.law == laws.UPSTREAM:
        if system.heads[first] > system.heads[second]:
            return a * saturation[first, 0], a * saturation[first, 1], 0.0
        return a * saturation[second, 0], 0.0, a * saturation[second, 1]
    if link.law == laws.SCREEN:
        top, bottom = system.screens[link.screen, 0], system.screens[link.screen, 1]
        full, by_cell, by_well = laws.screen_saturation(
            top, bottom, system.heads[first], system.heads[second], system.smoothing
        )
        return a * full, a * by_cell, a * by_well
    height1 = system.nodes[first].top - system.nodes[first].bottom
    height2 = system.nodes[second].top - system.nodes[second].bottom
    full2, slope2 = saturation[second, 0], saturation[second, 1]
    if link.law == laws.VERTICAL:
        full2, slope2 = 1.0, 0.0
    b, resistance = system.conductances[1, at], system.conductances[2, at]
    value, by_first, by_second = laws.conductance_of(
        link.law, a, b, resistance, height1 * saturation[first, 0], height2 * full2
    )
    return value, by_first * height1 * saturation[first, 1], by_second * height2 * slope2


@inlined
def _add_links(system: System, mode: int, keeps_flows: bool) -> None:
    """Add the flow along each link, ``Q = conductance * (first head - second head)``.

    `on_first` is dQ/dh of the first node, and `on_second` minus that of the second.
    """
    links, heads, status, matrix = system.links, system.heads, system.status, system.matrix
    upper, lower = matrix[len(heads) :], matrix[len(heads) + len(links) :]
    for at in range(len(links)):
        link = links[at]
        first, second = link.first, link.second
        value, by_first, by_second = system.conductances[0, at], 0.0, 0.0
        if status[first] == DRY or status[second] == DRY:
            value = 0.0
        elif link.law != laws.CONSTANT:
            value, by_first, by_second = _conductance(system, at)
        drop, on_second = heads[first] - heads[second], value
        if link.is_perched and heads[second] < system.nodes[second].top:
            drop, on_second = heads[first] - system.nodes[first].bottom, 0.0
        system.surplus[first] -= value * drop
        system.surplus[second] += value * drop
        if keeps_flows:
            system.flows[at] = value * drop
        if mode != NO_MATRIX:
            on_first = value
            if mode == NEWTON:
                on_first, on_second = on_first + by_first * drop, on_second - by_second * drop
            matrix[first] += on_first
            matrix[second] += on_second
            is_open = status[first] == FREE and status[second] == FREE
            upper[at], lower[at] = (-on_second, -on_first) if is_open else (0.0, 0.0)


@inlined
def _add_ghosts(system: System) -> None:
    """Add each ghost's outflow from its node: ``conductance * weight * (h_other - h_node)``."""
    heads, status = system.heads, system.status
    for number in range(len(system.ghosts)):
        ghost = system.ghosts[number]
        link, value = system.links[ghost.link], system.conductances[0, ghost.link]
        if status[link.first] == DRY or status[link.second] == DRY or status[ghost.other] == DRY:
            continue
        if link.law != laws.CONSTANT:
            value = _conductance(system, ghost.link)[0]
        outflow = value * ghost.weight * (heads[ghost.other] - heads[ghost.node])
        flow = outflow if ghost.node == link.first else -outflow
        system.surplus[link.first] -= flow
        system.surplus[link.second] += flow
        if len(system.flows):
            system.flows[ghost.link] += flow


@inlined
def _add_terms(system: System, terms: np.ndarray, mode: int, first_flow: int) -> None:
    """Add the boundaries' inflows. `first_flow` is where these terms start in `flows`."""
    for at in range(len(terms)):
        term, inflow = terms[at], 0.0
        node = np.uint32(_highest_wet(system, term.node) if term.descends else term.node)
        if system.status[node] == FREE:
            head = system.heads[node]
            inflow, slope = inflow_of(term, head, mode != PICARD)
            scale = system.scales[np.uint32(term.boundary)]
            inflow *= scale
            system.surplus[node] += inflow
            if term.curve != RATE:
                system.ties[node] -= slope * scale
                nearest = min(abs(head - term.low), abs(term.high - head))
                system.leeway[node] = min(system.leeway[node], nearest)
        if len(system.flows):
            system.flows[first_flow + at] = inflow


@inlined
def _add_streams(system: System, reaches: np.ndarray, outlets: np.ndarray, first_flow: int) -> None:
    """Route the water down the reaches, and add what each leaks to its cell."""
    for at in range(len(reaches)):
        system.received[at] = 0.0
    outlet = 0
    for at in range(len(reaches)):
        node = _highest_wet(system, max(reaches[at].node, 0))
        is_joined = reaches[at].node >= 0 and system.status[node] == FREE
        leakage, slope, left = streams.leakage_of(
            reaches[at], system.received[at], system.heads[node], is_joined
        )
        system.surplus[node] += leakage
        system.ties[node] -= slope
        if len(system.flows):
            system.flows[first_flow + at] = leakage
        while outlet < len(outlets) and outlets[outlet].source == at:
            taken = streams.taken_by(outlets[outlet], left)
            system.received[outlets[outlet].target] += taken
            if outlets[outlet].rule != streams.SHARE:
                left -= taken
            outlet += 1


@inlined
def _keep_regular(system: System) -> None:
    """Raise the diagonal a little, since nodes cut off from all boundaries make it singular.

    That changes the iterations, but not the heads at which every `surplus` is 0.
    """
    for at in range(len(system.nodes)):
        diagonal, weight = system.matrix[at] * (1 + 1e-14), system.weights[at]
        if system.smoothing > 0 and system.saturation[at, 0] < system.smoothing:
            diagonal += 1e-9 * weight
        if diagonal == 0:
            diagonal = weight if weight > 0 else 1.0
        system.matrix[at] = diagonal


@kernel(allocates=False)
def balance(system: System, loads: Loads, step: int, mode: int) -> None:
    """Fill `surplus` and, as `mode` says, `matrix`.

    The matrix leaves out the ghost nodes, and how a reach's leakage changes the flow below it.
    """
    _start_nodes(system, loads.per_time[step])
    first_flow = len(system.links)
    for terms in (loads.lasting[0], loads.varying[row_for(loads.varying, step)]):
        _add_terms(system, terms, mode, first_flow)
        first_flow += len(terms)
    reaches = loads.reaches[row_for(loads.reaches, step)]
    _add_streams(system, reaches, loads.outlets[row_for(loads.outlets, step)], first_flow)
    if mode == NO_MATRIX and not len(system.flows):  # compiled apart, with no derivatives
        _add_links(system, NO_MATRIX, False)
    else:
        for at in range(len(system.nodes)):
            system.matrix[at] = system.ties[at]
        _add_links(system, mode, len(system.flows) > 0)
        _keep_regular(system)
    _add_ghosts(system)
    for at in range(len(system.nodes)):
        if system.status[at] != FREE:
            system.surplus[at], system.matrix[at] = 0.0, 1.0
