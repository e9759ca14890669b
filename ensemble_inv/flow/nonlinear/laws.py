"""How saturation, stored water and the conductance between two nodes depend on the heads."""

from typing import Any

import numpy as np

from ensemble_inv.core.compilation import inlined, kernel

SMOOTHING = 1e-6
"""In the Newton form, saturation bends over this share of a cell's thickness at either end."""

AVERAGINGS = ("harmonic", "logarithmic", "amt-lmk", "amt-hmk")
"""The last two take the arithmetic mean of thickness, and a logarithmic or harmonic one of K."""
_AMT_LMK, _AMT_HMK = 2, 3

CONFINED, CONVERTIBLE, ELASTIC_WHEN_FULL = range(3)
NODE = np.dtype(
    [
        ("top", float),
        ("bottom", float),
        ("fullness", float),  # the saturation of a cell that is not convertible
        ("floor", float),  # the bottom of its column
        ("wetting", float),  # MODFLOW's WETDRY
        ("below", np.int32),  # the next node down, or -1
        ("storage", np.int16),
        ("is_convertible", np.bool_),
        ("is_well", np.bool_),
    ]
)

CONSTANT, UPSTREAM, HARMONIC, LOGARITHMIC, MEAN_THICKNESS, VERTICAL, DEWATERED, SCREEN = range(8)
LINK = np.dtype(
    [
        ("first", np.uint32),  # the upper cell of a vertical link, and the cell of a screen
        ("second", np.uint32),
        ("law", np.int16),
        ("is_perched", np.bool_),
        ("axis", np.int8),  # z, y or x; -1 for a screen
        ("screen", np.int32),  # its place among the screens
    ]
)
"""A link has three numbers for each aquifer: a, b and a barrier's resistance r. With t for the
saturated thickness of its two cells, and s for a saturation, its conductance is

| Law | Conductance |
|---|---|
| `CONSTANT` | a |
| `UPSTREAM` | a s, of the cell with the higher head |
| `HARMONIC` | 1 / (1 / (a t1) + 1 / (b t2)) |
| `LOGARITHMIC` | the logarithmic mean of a t1 and b t2 |
| `MEAN_THICKNESS` | a (t1 + t2) / 2 |
| `VERTICAL`, `DEWATERED` | 1 / (t1 / a + t2 / b), where `VERTICAL` takes the lower cell as full |
| `SCREEN` | a s, of the screen |

A barrier adds the resistance ``2 r / (t1 + t2)``.
"""


GHOST = np.dtype([("link", np.int32), ("node", np.int32), ("other", np.int64), ("weight", float)])
"""For the flow along a link, one end's head is moved by this weight towards another node's."""


@inlined
def saturation_of(top: float, bottom: float, head: float, smoothing: float) -> tuple[float, float]:
    """The saturated share of an interval, and its derivative by the head.

    It is ``(head - bottom) / (top - bottom)``, kept between 0 and 1. With `smoothing`, parabolas
    round off the two corners, each over that share of the interval.
    """
    if head >= top:
        return 1.0, 0.0
    if head <= bottom:
        return 0.0, 0.0
    slope = 1 / ((top - bottom) * (1 - smoothing))
    below, above, bend = head - bottom, top - head, smoothing * (top - bottom)
    if below < bend:
        return slope * below * below / (2 * bend), slope * below / bend
    if above < bend:
        return 1 - slope * above * above / (2 * bend), slope * above / bend
    return slope * (below - bend / 2), slope


@inlined
def stored_in(
    node: Any, elastic: float, drainable: float, head: float, smoothing: float
) -> tuple[float, float]:
    """The water that a node holds, less a constant, and its derivative by the head.

    `elastic` and `drainable` are the volumes that a unit fall of head releases. With s for the
    saturation and b for the thickness, it holds

        CONFINED             elastic (head - bottom)
        CONVERTIBLE          drainable b s + elastic s (head - bottom - b s / 2)
        ELASTIC_WHEN_FULL    drainable b s + elastic max(head - top, 0)
    """
    if node.storage == CONFINED:
        return elastic * (head - node.bottom), elastic
    thickness = node.top - node.bottom
    full, slope = saturation_of(node.top, node.bottom, head, smoothing)
    volume, capacity = drainable * thickness * full, drainable * thickness * slope
    if node.storage == CONVERTIBLE:
        pressure = head - node.bottom - thickness * full / 2
        return volume + elastic * full * pressure, capacity + elastic * full
    if head >= node.top:
        return volume + elastic * (head - node.top), capacity + elastic
    return volume, capacity


@inlined
def conductance_of(
    law: int, a: float, b: float, resistance: float, t1: float, t2: float
) -> tuple[float, float, float]:
    """The conductance by a law that takes both thicknesses, and its derivatives by them.

    The table under `LINK` has the formulas.
    """
    if law == HARMONIC:
        share = 1 / (a * t1 + b * t2)
        value, by_first = a * t1 * b * t2 * share, a * (b * t2 * share) ** 2
        by_second = b * (a * t1 * share) ** 2
    elif law == MEAN_THICKNESS:
        value, by_first, by_second = a * (t1 + t2) / 2, a / 2, a / 2
    elif law != LOGARITHMIC:  # VERTICAL or DEWATERED
        value = 1 / (t1 / a + t2 / b)
        by_first, by_second = -value * value / a, -value * value / b
    elif 0.995 < b * t2 / (a * t1) < 1.005:  # as MODFLOW does
        value, by_first, by_second = (a * t1 + b * t2) / 2, a / 2, b / 2
    else:
        logarithm = np.log(b * t2 / (a * t1))
        value = (b * t2 - a * t1) / logarithm
        by_first, by_second = (value / t1 - a) / logarithm, (b - value / t2) / logarithm
    if not value > 0:
        return 0.0, 0.0, 0.0
    if resistance > 0:
        barrier = 2 * resistance / (t1 + t2)
        passed = 1 / (1 + value * barrier)
        widening = value * value * barrier / (t1 + t2)
        by_first, by_second = (by_first + widening) * passed**2, (by_second + widening) * passed**2
        value *= passed
    return value, by_first, by_second


@kernel(allocates=False)
def combine_halves(
    links: np.ndarray,
    thickness: np.ndarray,
    averaging: int,
    numbers: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Turn a and b, which hold each half cell's part, into the numbers that a link's law takes.

    Its conductance when both cells are full is added to their `weights`.
    """
    for at in range(len(links)):
        link, a, b = links[at], numbers[0, at], numbers[1, at]
        full = a
        if link.axis >= 0:
            # The laws from HARMONIC on follow `AVERAGINGS`, whose last two are MEAN_THICKNESS.
            law = VERTICAL if link.axis == 0 else HARMONIC + min(averaging, _AMT_LMK)
            if law == MEAN_THICKNESS:
                mean = HARMONIC if averaging == _AMT_HMK else LOGARITHMIC
                a = conductance_of(mean, a, b, 0.0, 1.0, 1.0)[0]
            first, second = thickness[link.first], thickness[link.second]
            full = conductance_of(law, a, b, numbers[2, at], first, second)[0]
        numbers[0, at] = full if link.law <= UPSTREAM else a  # that is, CONSTANT or UPSTREAM
        weights[link.first] += full
        weights[link.second] += full


@inlined
def screen_saturation(
    top: float, bottom: float, in_cell: float, in_well: float, smoothing: float
) -> tuple[float, float, float]:
    """A screen's saturation, and its derivatives by the heads in the cell and in the well.

    The Newton form takes it at the higher head. The standard form takes it at their mean, and
    counts a head below the screen as at its bottom.
    """
    if smoothing > 0:
        full, slope = saturation_of(top, bottom, max(in_cell, in_well), smoothing)
        return (full, 0.0, slope) if in_well > in_cell else (full, slope, 0.0)
    full, slope = saturation_of(top, bottom, (max(in_cell, bottom) + max(in_well, bottom)) / 2, 0.0)
    return full, slope / 2 * (in_cell > bottom), slope / 2 * (in_well > bottom)
