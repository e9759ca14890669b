"""Pollock's (1988) exact path through a cell, for many particles at once.

Along each axis the speed is linear between the cell's two faces, ``v(p) = low + (high - low) p``,
with p from 0 to 1. So after a time t

    p(t) = p + v(p) (exp(slope t) - 1) / slope,

and a face is reached at t = ln(v_face / v(p)) / slope.

The logarithm and the exponential are written out, to 10 digits: calls to the library's would keep
the compiler from moving four particles with each instruction.
"""

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel

LANES = 256
"""Particles that move together. Their numbers fit in the fastest cache."""
_LN_2 = float(np.log(2))
_FRACTION_BITS = 52
_NEARLY_FLAT = 1e-20
"""A slope of 0 becomes this share of the speed, which changes no digit and spares a branch."""
_TINY = 1e-300


@inlined
def exit_time(low: float, high: float, place: float) -> float:
    """Until a face is reached along one axis; infinite if the speed falls to 0 before."""
    speed = low + (high - low) * place
    slope = high - low if high != low else _NEARLY_FLAT * speed
    at_face = high if speed > 0 else low
    gap = 1 - place if speed > 0 else -place
    # ln(a / b) = k ln 2 + 2 artanh((a - c) / (a + c)), where c = 2^k b is the nearest such to a.
    speed_bits = np.float64(speed).view(np.int64)
    apart = np.float64(at_face).view(np.int64) - speed_bits
    doublings = (apart + (1 << (_FRACTION_BITS - 1))) >> _FRACTION_BITS  # k, from the exponents
    near = np.int64(speed_bits + (doublings << _FRACTION_BITS)).view(np.float64)
    s = (slope * gap if doublings == 0 else at_face - near) / (at_face + near)
    s2 = s * s
    s4 = s2 * s2
    series = (1 + s2 * (1 / 3)) + s4 * ((1 / 5 + s2 * (1 / 7)) + s4 * (1 / 9 + s2 * (1 / 11)))
    time = (np.int32(doublings) * _LN_2 + 2 * s * series) / slope
    return time if speed * at_face > 0 else np.inf


@inlined
def moved(low: float, high: float, place: float, time: float) -> float:
    """The place along one axis after a time in which no face is passed."""
    speed = low + (high - low) * place
    slope = high - low if high != low else _NEARLY_FLAT * abs(speed) + _TINY
    # exp(x) - 1 = 2^k (exp(r) - 1) + 2^k - 1, where r = x - k ln 2 is small.
    x = min(700.0, max(-700.0, slope * time))
    doublings = np.floor(x * (1 / _LN_2) + 0.5)
    r = x - doublings * _LN_2
    r2 = r * r
    later = (1 / 120 + r * (1 / 720)) + r2 * (1 / 5040 + r * (1 / 40320) + r2 * (1 / 362880))
    series = r * ((1 + r * 0.5) + r2 * ((1 / 6 + r * (1 / 24)) + r2 * later))
    # 2^k, from the bits of a float whose biased exponent is k + 1023.
    power = np.int64((np.int64(np.int32(doublings)) + 1023) << _FRACTION_BITS).view(np.float64)
    return min(1.0, max(0.0, place + speed / slope * (power * series + (power - 1))))


@kernel
def upstream_of(
    ends: np.ndarray, low: np.ndarray, high: np.ndarray, strides: np.ndarray
) -> np.ndarray:
    """True for the cells from which some water flows into a cell of `ends`, and for those."""
    found, queue, count = ends.copy(), np.empty(len(ends), np.int64), 0
    for cell in range(len(ends)):
        if ends[cell]:
            queue[count] = cell
            count += 1
    done = 0
    while done < count:
        cell = queue[done]
        done += 1
        for axis in range(len(strides)):
            for other, inflow in (
                (cell - strides[axis], low[axis, cell]),
                (cell + strides[axis], -high[axis, cell]),
            ):
                # Recharge enters through a face that has no cell beyond it.
                if inflow > 0 and other < len(ends) and not found[other]:
                    found[other], queue[count] = True, other
                    count += 1
    return found


@kernel
def advect(
    low: np.ndarray,
    high: np.ndarray,
    strides: np.ndarray,
    stops: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    clocks: np.ndarray,
    until: float,
) -> None:
    """Move particles in place, until they enter a cell of `stops` or their clocks show `until`.

    `low` and `high` are ``(axis, cell)``: the speeds at a cell's faces, in cell widths for unit
    time. `places` is ``(axis, particle)``. A particle that comes to rest has the time `until`.
    """
    axes = len(strides)
    # Each lane holds one particle: `numbers` says which, and `now_in` its cell. In each pass it
    # moves for the time in `steps`, and `hops` is added to its cell.
    lows, highs = np.empty((axes, LANES)), np.empty((axes, LANES))
    within, steps = np.empty((axes, LANES)), np.empty(LANES)
    hops, numbers = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    now_in, deadlines = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    elapsed = np.empty(LANES)
    count = waiting = crossings = 0
    while True:
        while count < LANES and waiting < len(cells):
            if not stops[cells[waiting]]:
                numbers[count], now_in[count] = waiting, cells[waiting]
                elapsed[count] = clocks[waiting]
                deadlines[count] = crossings + len(stops)  # rounding may make water circle
                for axis in range(axes):
                    within[axis, count] = places[axis, waiting]
                count += 1
            waiting += 1
        if count == 0:
            return
        crossings += 1
        for lane in range(count):
            steps[lane] = until - elapsed[lane]
            hops[lane] = 0
        for axis in range(axes):
            _gather(low[axis], high[axis], now_in, count, lows[axis], highs[axis])
            _find_exits(lows[axis], highs[axis], within[axis], strides[axis], count, steps, hops)
        for axis in range(axes):
            _move(lows[axis], highs[axis], within[axis], strides[axis], count, steps, hops)
        for lane in range(count):
            elapsed[lane] += steps[lane]
            now_in[lane] += hops[lane]
        for lane in range(count - 1, -1, -1):
            is_at_rest = hops[lane] == 0 or crossings > deadlines[lane]
            if is_at_rest or stops[np.uint64(now_in[lane])]:
                number, count = numbers[lane], count - 1  # the last lane takes this one's place
                cells[number] = now_in[lane]
                clocks[number] = until if is_at_rest else elapsed[lane]
                numbers[lane], now_in[lane] = numbers[count], now_in[count]
                elapsed[lane], deadlines[lane] = elapsed[count], deadlines[count]
                for axis in range(axes):
                    places[axis, number] = within[axis, lane]
                    within[axis, lane] = within[axis, count]


@inlined
def _gather(
    low: np.ndarray,
    high: np.ndarray,
    cells: np.ndarray,
    count: int,
    lows: np.ndarray,
    highs: np.ndarray,
) -> None:
    for lane in range(count):
        cell = np.uint64(cells[lane])
        lows[lane], highs[lane] = low[cell], high[cell]


@inlined
def _find_exits(
    lows: np.ndarray,
    highs: np.ndarray,
    within: np.ndarray,
    stride: int,
    count: int,
    steps: np.ndarray,
    hops: np.ndarray,
) -> None:
    """Shorten the step of each particle that leaves sooner along this axis."""
    for lane in range(count):
        low, high, place = lows[lane], highs[lane], within[lane]
        time, step, hop = exit_time(low, high, place), steps[lane], hops[lane]
        across = stride if low + (high - low) * place > 0 else -stride
        hops[lane] = across if time < step else hop
        steps[lane] = time if time < step else step


@inlined
def _move(
    lows: np.ndarray,
    highs: np.ndarray,
    within: np.ndarray,
    stride: int,
    count: int,
    steps: np.ndarray,
    hops: np.ndarray,
) -> None:
    """Move each particle along this axis. One that hops starts at its next cell's near face."""
    for lane in range(count):
        place = moved(lows[lane], highs[lane], within[lane], steps[lane])
        place = 0.0 if hops[lane] == stride else place
        within[lane] = 1.0 if hops[lane] == -stride else place
