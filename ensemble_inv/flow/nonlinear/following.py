"""Compiled parts of the iteration: drying and wetting, and the steps that give no trouble."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.flow.nonlinear.balancing import (
    DRY,
    FREE,
    NEWTON,
    NO_MATRIX,
    PICARD,
    Loads,
    System,
    balance,
    begin_step,
)
from ensemble_inv.flow.nonlinear.factoring import Factors, factor, substitute

TOLERANCE = 1e-6
"""The error that is left in any head, in the model's unit of length."""
MOST_ITERATIONS = 40
SAFE_LOSS = 0.25
"""A cell that loses more than this share of its saturated thickness may be about to dry."""
SLOW_RATIO = 0.15
"""The matrix is factored anew once a change is more than this share of the one before."""
SPARE_ITERATIONS = 8
"""It is also factored anew once the old factor has cost this many extra iterations."""


class Wetting(NamedTuple):
    """MODFLOW's REWET."""

    factor: float
    interval: int
    is_from_threshold: bool
    """Whether a wetted cell's head follows from its threshold, and not from its neighbour's."""


@inlined
def _has_converged(change: float, previous: float) -> bool:
    """If changes keep falling at this rate, ``change² / (previous - change)`` is still to come."""
    if change <= TOLERANCE / 1000:
        return True
    return change <= 20 * TOLERANCE and change * change <= TOLERANCE * (previous - change)


@inlined
def _has_loosened(system: System, ties: np.ndarray) -> bool:
    """Whether a node has lost most of the `ties` that it had, as when its cell has filled up.

    The old factor would then make small changes, and they would pass for convergence.
    """
    has_loosened = False
    for at in range(len(ties)):
        has_loosened |= system.ties[at] < ties[at] / 2
    return has_loosened


@inlined
def _advance(system: System, start: np.ndarray) -> tuple[float, bool]:
    """Add the change that is in `surplus`. Its size, and whether it met no kink.

    The size is infinite if a cell has lost so much since the `start` that it might dry.
    """
    largest, is_smooth = 0.0, True
    for at in range(len(system.nodes)):
        node, change = system.nodes[at], system.surplus[at]
        system.heads[at] += change
        lowest = node.floor if system.smoothing > 0 else node.bottom
        depth, first_depth = system.heads[at] - lowest, min(start[at], node.top) - lowest
        may_dry = node.is_convertible and first_depth > max(depth / (1 - SAFE_LOSS), 0.0)
        if np.isnan(change) or may_dry:
            return np.inf, False
        largest = max(largest, abs(change))
        is_smooth &= abs(change) <= max(system.leeway[at], TOLERANCE / 1000)
    return largest, is_smooth


@inlined
def _stays_wet(system: System, loads: Loads, factors: Factors, step: int) -> bool:
    """Take one Picard iteration, of a symmetric matrix. False if it empties a cell."""
    balance(system, loads, step, PICARD)
    factor(factors, system.matrix, True)
    substitute(factors, system.surplus, False)
    is_wet = True
    for at in range(len(system.nodes)):
        system.heads[at] += system.surplus[at]
        if system.nodes[at].is_convertible and system.status[at] == FREE:
            is_wet &= system.heads[at] > system.nodes[at].bottom
    return is_wet


@kernel
def follow(
    system: System,
    loads: Loads,
    factors: Factors,
    is_symmetric: bool,
    opens_with_picard: bool,
    first: int,
    series: np.ndarray,
) -> int:
    """Solve the steps from `first` on by Newton's method, keeping a factor while it serves.

    Each step's heads go into its row of `series`. The first step has begun already. Returns the
    first step that is not solved, which has then begun, and has its heads as they were. A Picard
    iteration that opens the first step is kept.
    """
    if opens_with_picard and not _stays_wet(system, loads, factors, first):
        return first
    heads = system.heads
    # Of the factor in use: the `ties` and `per_time` of its matrix, and its spare iterations.
    ties, factored_for, spare = np.zeros(len(heads)), np.nan, 0
    for step in range(first, len(series)):
        if step > first:
            begin_step(system, loads, step)
        for at in range(len(heads)):
            series[step, at] = heads[at]
        per_time, previous, setbacks, is_solved = loads.per_time[step], 0.0, 0, False
        is_stale = spare <= 0 or not abs(per_time - factored_for) <= 1e-6 * per_time
        for iteration in range(MOST_ITERATIONS):
            balance(system, loads, step, NEWTON if is_stale else NO_MATRIX)
            if not is_stale and _has_loosened(system, ties):
                is_stale = True
                continue
            if is_stale:
                if not factor(factors, system.matrix, is_symmetric):
                    break
                factored_for, spare = per_time, SPARE_ITERATIONS
                for at in range(len(heads)):
                    ties[at] = system.ties[at]
            substitute(factors, system.surplus, False)
            change, is_smooth = _advance(system, series[step])
            is_solved = is_smooth and _has_converged(change, previous)
            if 0 < previous <= change:
                setbacks += 1
            if is_solved or change == np.inf or setbacks > 2:
                break
            if iteration >= 2:
                spare -= 1
            # A fresh factor is judged by its second change, unless its first one gained nothing.
            worst_ratio = 1.0 if is_stale else SLOW_RATIO
            is_stale = 0 < previous < change / worst_ratio
            previous = change
        for at in range(len(heads)):
            if is_solved:
                series[step, at] = np.nan if system.status[at] == DRY else heads[at]
            else:
                heads[at] = series[step, at]
        if not is_solved:
            return step
    return len(series)


@kernel(allocates=False)
def rewet(system: System, wetting: Wetting, neighbours: np.ndarray, starts: np.ndarray) -> int:
    """Wet the dry cells whose neighbours stand high enough, in MODFLOW's order, and count them.

    Rows ``starts[i]`` to ``starts[i + 1]`` of `neighbours` give node and axis of those of cell i.
    """
    count = 0
    for at in range(len(system.nodes)):
        node = system.nodes[at]
        if system.status[at] != DRY or node.wetting == 0:
            continue
        for row in range(starts[at], starts[at + 1]):
            other, is_vertical = neighbours[row, 0], neighbours[row, 1] == 0
            rise = system.heads[other] - node.bottom
            can_wet = system.status[other] == FREE and (is_vertical or node.wetting > 0)
            if can_wet and rise >= abs(node.wetting):
                rise = abs(node.wetting) if wetting.is_from_threshold else rise
                system.heads[at], system.status[at] = node.bottom + wetting.factor * rise, FREE
                count += 1
                break
    return count
