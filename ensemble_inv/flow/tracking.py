"""Advective travel times, by Pollock's (1988) exact path through each cell."""

import numpy as np

from ensemble_inv.core.compilation import kernel


@kernel
def travel_time(
    flows: np.ndarray,
    pores: np.ndarray,
    shape: tuple[int, int, int],
    ends: np.ndarray,
    cell: int,
    within: np.ndarray,
) -> float:
    """The time from a point until the path enters a cell of `ends`; infinite if it never does.

    `flows` go from each cell to the next along z, y and x. `pores` are pore volumes. `within` is
    the point's place in its cell, from 0 to 1 on each axis.
    """
    strides, place, elapsed = (shape[1] * shape[2], shape[2], 1), within.copy(), 0.0
    speeds, slopes = np.empty(3), np.empty(3)
    for _ in range(len(pores)):  # heads fall along the path, so no cell is entered twice
        if ends[cell]:
            return elapsed
        soonest, leaving = np.inf, -1
        for axis in range(3):
            is_first = cell // strides[axis] % shape[axis] == 0
            low = 0.0 if is_first else flows[axis, cell - strides[axis]] / pores[cell]
            high = flows[axis, cell] / pores[cell]
            slope = slopes[axis] = high - low
            speed = speeds[axis] = low + slope * place[axis]
            gap, at_face = (1 - place[axis], high) if speed > 0 else (-place[axis], low)
            if speed * at_face > 0:
                time = np.log1p(slope * gap / speed) / slope if slope else gap / speed
                if time < soonest:
                    soonest, leaving = time, axis
        if leaving < 0:
            break
        for axis in range(3):
            slope = slopes[axis]
            if speeds[axis]:
                moved = speeds[axis] * (np.expm1(slope * soonest) / slope if slope else soonest)
                place[axis] = min(1.0, max(0.0, place[axis] + moved))
        forward = speeds[leaving] > 0
        cell += strides[leaving] if forward else -strides[leaving]
        place[leaving] = 0.0 if forward else 1.0
        elapsed += soonest
    return np.inf
