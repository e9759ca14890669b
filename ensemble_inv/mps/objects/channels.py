"""Channels that cross the whole image."""

import math

import numpy as np

from ensemble_inv.mps.objects.frame import Frame, heading, size_factors
from ensemble_inv.mps.objects.sizes import Channels

LEEWAY = 0.15
"""By how much all channels may be widened or narrowed, to meet the share between two counts."""
MOST_CHANNELS = 100_000
# A centre line is a sum of three waves, whose weights have squares that add up to 1.
_WAVELENGTHS = np.array([1.0, 2.3, 0.45])
_WEIGHTS = np.array([0.8, 0.59, 0.11])
# Steps across and upward that spread any number of channels evenly. Independent places would
# leave some parts bare and others solid.
_SPREAD = np.array([0.618034, 0.414214])


def draw_channels(
    frame: Frame, channels: Channels, free: np.ndarray, variation: float, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """The cells among `free` that channels take, and the number of channels in the image."""
    wanted = max(1, min(round(channels.share * free.size), int(0.95 * free.sum())))
    # From the nearest channel's axis, in units that put its bed and banks at 1.
    distance = np.full(frame.shape, np.inf, np.float32)
    start, covered, count = rng.random(2), 0, 0
    for number in range(MOST_CHANNELS):
        across, height = (start + number * _SPREAD) % 1
        factor = size_factors(variation, rng, 1)[0]
        line = _centre_line(frame, channels, across, variation, rng)
        rows, columns, aside = _plan(frame, line, channels.width * factor, variation, rng)
        is_seen = False
        for layer, depth in _depths(frame, channels, height, factor, variation, rng).items():
            cells = layer, rows, columns
            own = np.where(aside == 0, 0, np.hypot(aside, depth))  # the axis is kept at any depth
            covered += int(np.sum((own < 1) & (distance[cells] >= 1) & free[cells]))
            distance[cells] = np.minimum(distance[cells], own)
            is_seen |= bool((own < 1).any())
        count += is_seen
        if count and covered * (1 + 0.5 / count) >= wanted:  # half a channel more would pass it
            break
    distance[~free] = np.inf
    bank = np.partition(distance, wanted - 1, axis=None)[wanted - 1]
    return distance <= np.clip(bank, 1 - LEEWAY, 1 + LEEWAY), count


def _centre_line(
    frame: Frame, channels: Channels, across: float, variation: float, rng: np.random.Generator
) -> np.ndarray:
    """``(point, 2)`` places as y and x, less than a cell apart, from outside to outside.

    `across` runs from 0 to 1 over every offset from which a channel could reach the image, so
    that its edges get as many as its middle.
    """
    cos, sin = heading(channels.direction)
    _, height, length = frame.lengths
    waves = channels.extents[0] * _WAVELENGTHS * size_factors(variation, rng, 3)
    swings = channels.swing * _WEIGHTS * size_factors(variation, rng, 3)
    margin = channels.width * (1 + variation) ** 2
    reach = channels.swing * _WEIGHTS.sum() * (1 + variation) + margin
    half_along = (abs(cos) * length + abs(sin) * height) / 2 + margin
    half_across = (abs(sin) * length + abs(cos) * height) / 2 + reach
    steepest = np.sum(2 * np.pi * swings / waves)
    step = 0.9 * frame.steps[1:].min() / math.hypot(1, steepest)
    along = np.arange(-half_along, half_along + step, step)
    phases = along[:, None] / waves + rng.random(3)
    aside = (2 * across - 1) * half_across + (np.sin(2 * np.pi * phases) * swings).sum(axis=1)
    y, x = height / 2 + along * sin + aside * cos, length / 2 + along * cos - aside * sin
    return np.stack([y, x], axis=1)


def _plan(
    frame: Frame, line: np.ndarray, width: float, variation: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns near a centre line, and their distances from it in half widths."""
    steps, shape = frame.steps[1:], frame.shape[1:]
    row, column = np.floor(line / steps).astype(int).T
    travelled = np.r_[0, np.hypot(*np.diff(line, axis=0).T).cumsum()] / width
    swelling = np.sin(2 * np.pi * (travelled / rng.uniform(5, 10) + rng.random()))
    radii = width / 2 * (1 + variation / 2 * swelling)
    distance = np.full(shape, np.inf, np.float32)

    def lower(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values.astype(np.float32))
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        np.minimum.at(distance.ravel(), (rows * shape[1] + columns)[inside], values[inside])

    # Eight discs to a width leave banks that are smooth to a hundredth of it.
    discs = np.unique((8 * travelled).astype(int), return_index=True)[1][:, None, None]
    high, wide = np.ceil(radii.max() * (1 + LEEWAY) / steps).astype(int)
    rows = row[discs] + np.arange(-high, high + 1)[:, None]
    columns = column[discs] + np.arange(-wide, wide + 1)
    north, east = (rows + 0.5) * steps[0], (columns + 0.5) * steps[1]
    lower(rows, columns, np.hypot(north - line[discs, 0], east - line[discs, 1]) / radii[discs])
    # The line's own cells, and one beside each diagonal step, join even the thinnest by faces.
    lower(row, column, np.zeros(1))
    lower(row[1:], column[:-1], np.zeros(1))
    rows, columns = np.nonzero(distance <= 1 + LEEWAY)
    return rows, columns, distance[rows, columns]


def _depths(
    frame: Frame,
    channels: Channels,
    height: float,
    factor: float,
    variation: float,
    rng: np.random.Generator,
) -> dict[int, float]:
    """The image's layers that a channel reaches, each with its depth as a share of the channel's.

    `height` runs from 0 to 1 over every level from which a channel could reach the image.
    """
    if "z" not in frame.cell_size:
        return {0: 0.0}
    typical, layers = channels.extents[2] / frame.steps[0], frame.shape[0]
    count = max(1, int(typical * factor + rng.random()))  # rounded by chance, to keep the mean
    top = int(height * (layers + math.ceil(typical * (1 + variation))))
    return {top - down: down / count for down in range(count) if 0 <= top - down < layers}
