"""A random walk that spreads as the advection-dispersion equation does, across any contrast.

A particle follows Pollock's path, and at random times it jumps. In a cell with the dispersion
tensor D, jumps come at a rate r and are normal with the covariance 2 D / r. A jump from a to b is
made with Metropolis' chance

    min(1, m(b) r(b) q(b -> a) / (m(a) r(a) q(a -> b))),

where m is the water in unit volume and q the normal density. So an even concentration stays
exactly even, and no solute gathers in clay, as it does in a plain walk.
"""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.flow.transport.pollock import exit_time, moved

MOVING, ARRIVED, LOST = range(3)
MOST_EVENTS = 1_000_000
"""Of one particle in one time step. Only water that stands still up to rounding needs more."""


class Medium(NamedTuple):
    """One time step. `low`, `high` and `strides` are those of `Speeds`, and so are the axes."""

    low: np.ndarray
    high: np.ndarray
    strides: np.ndarray
    edges: np.ndarray
    """``(axis, edge)``, each row filled up with its last."""
    counts: np.ndarray
    """Of cells along each axis."""
    jump_rates: np.ndarray
    roots: np.ndarray
    """``(cell, axis, axis)``: the lower Cholesky factor of a jump's covariance."""
    traffic: np.ndarray
    """m r in the chance of a jump: each cell's water in unit volume, times its rate of jumps."""
    drain_rates: np.ndarray
    """The share of a cell's water that wells and boundaries take in unit time."""
    is_trap: np.ndarray
    """Where they take all of it. A particle ends as it enters."""
    target_shares: np.ndarray
    """Of what they take, the share that the target does."""


class Watch(NamedTuple):
    """Cells in which the time that particles spend is summed."""

    numbers: np.ndarray
    """For each cell, its row of `dwell`; -1 if it has none."""
    times: np.ndarray
    dwell: np.ndarray
    """``(watched cell, time)``: the sum up to each of `times`."""


@kernel
def walk(
    medium: Medium,
    watch: Watch,
    cells: np.ndarray,
    places: np.ndarray,
    clocks: np.ndarray,
    fates: np.ndarray,
    until: float,
    rng: np.random.Generator,
) -> None:
    """Move particles in place, until a sink takes them or their clocks show `until`."""
    low, high, strides = medium.low, medium.high, medium.strides
    axes = len(strides)
    draws, work = np.empty(axes), np.empty((3, axes))
    for particle in range(len(cells)):
        if fates[particle] != MOVING:
            continue
        cell, place, clock = cells[particle], places[particle], clocks[particle]
        for _ in range(MOST_EVENTS):  # each is a crossing of a face, a jump, or the end
            drain = medium.drain_rates[cell]
            is_taken = medium.is_trap[cell]
            if is_taken:
                _add_dwell(watch, cell, clock, 1 / drain, True)
            else:
                rate = drain + medium.jump_rates[cell]
                wait = rng.standard_exponential() / rate if rate > 0 else np.inf
                step, leaving = min(wait, until - clock), -1
                for axis in range(axes):
                    time = exit_time(low[axis, cell], high[axis, cell], place[axis])
                    if time < step:
                        step, leaving = time, axis
                _add_dwell(watch, cell, clock, step, False)
                clock += step
                hop = 0
                for axis in range(axes):
                    behind, ahead = low[axis, cell], high[axis, cell]
                    if axis != leaving:
                        place[axis] = moved(behind, ahead, place[axis], step)
                    elif behind + (ahead - behind) * place[axis] > 0:
                        place[axis], hop = 0.0, strides[axis]
                    else:
                        place[axis], hop = 1.0, -strides[axis]
                if hop:
                    cell += hop
                    continue
                if step < wait or step == np.inf:
                    break
                is_taken = rng.random() * rate < drain
            if is_taken:
                fates[particle] = ARRIVED if rng.random() < medium.target_shares[cell] else LOST
                break
            for axis in range(axes):
                draws[axis] = rng.standard_normal()
            cell = _jump(medium, cell, place, draws, rng.random(), work)
        cells[particle], clocks[particle] = cell, clock


@inlined
def _add_dwell(watch: Watch, cell: int, clock: float, length: float, at_once: bool) -> None:
    """Count a stay that begins at `clock`: as far as each watched time, or all of it `at_once`."""
    row = watch.numbers[cell]
    if row < 0:
        return
    for at in range(len(watch.times)):
        if watch.times[at] > clock:
            watch.dwell[row, at] += length if at_once else min(length, watch.times[at] - clock)


@inlined
def _jump(
    medium: Medium,
    cell: int,
    place: np.ndarray,
    draws: np.ndarray,
    uniform_draw: float,
    work: np.ndarray,
) -> int:
    """The cell after a jump, with `place` changed if the jump is made.

    `draws` are standard normal. `back` are those that would give the same jump from its target.
    """
    roots, edges, traffic = medium.roots, medium.edges, medium.traffic
    shift, landing, back = work[0], work[1], work[2]
    target = halfway = 0
    for axis in range(len(draws)):
        shift[axis] = 0.0
        for other in range(axis + 1):
            shift[axis] += roots[cell, axis, other] * draws[other]
        index = cell // medium.strides[axis] % medium.counts[axis]
        start = edges[axis, index] + place[axis] * (edges[axis, index + 1] - edges[axis, index])
        end = start + shift[axis]
        if not edges[axis, 0] <= end < edges[axis, -1]:
            return cell
        halfway += medium.strides[axis] * _index_of(edges[axis], (start + end) / 2, index)
        index = _index_of(edges[axis], end, index)
        target += medium.strides[axis] * index
        landing[axis] = (end - edges[axis, index]) / (edges[axis, index + 1] - edges[axis, index])
    if target != cell:
        chance = 1.0
        if not medium.is_trap[target]:
            chance, exponent = traffic[target] / traffic[cell], 0.0
            for axis in range(len(draws)):
                back[axis] = shift[axis]
                for other in range(axis):
                    back[axis] -= roots[target, axis, other] * back[other]
                back[axis] /= roots[target, axis, axis]
                exponent += (draws[axis] ** 2 - back[axis] ** 2) / 2
                chance *= roots[cell, axis, axis] / roots[target, axis, axis]
            chance = min(1.0, chance * np.exp(exponent))
        if halfway != cell and halfway != target:  # a thin barrier must not be leapt
            chance *= min(1.0, traffic[halfway] / max(1e-300, min(traffic[cell], traffic[target])))
        if not uniform_draw < chance:
            return cell
    for axis in range(len(draws)):
        place[axis] = landing[axis]
    return target


@inlined
def _index_of(edges: np.ndarray, position: float, near: int) -> int:
    """The cell along one axis that holds a position, sought from the cell `near`."""
    while position < edges[near]:
        near -= 1
    while position >= edges[near + 1]:
        near += 1
    return near
