"""Layers that rise and fall together, and each swell and thin a little on their own."""

import math

import numpy as np

from ensemble_inv.mps.objects.frame import Frame, size_factors
from ensemble_inv.mps.objects.sizes import Layers

WAVES = 6


def wavelength_of(frame: Frame, layers: Layers) -> float:
    """The one given, or else one that the cells can show."""
    return layers.wavelength or max(50 * np.mean(layers.thickness), 40 * frame.steps[1:].max())


def undulation_of(layers: Layers) -> float:
    return min(layers.thickness) / 2 if layers.undulation is None else layers.undulation


def draw_layers(
    frame: Frame, layers: Layers, variation: float, rng: np.random.Generator
) -> np.ndarray:
    """The code of every cell."""
    dz, wavelength = frame.steps[0], wavelength_of(frame, layers)
    thickness = _thicknesses(frame, layers, variation, rng)
    codes = np.resize(layers.facies, len(thickness)).astype(np.uint8)
    period, undulation = thickness.sum(), undulation_of(layers)
    rise = undulation * _relief(frame, wavelength, rng)
    height = (np.arange(frame.shape[0])[:, None, None] + 0.5) * dz - rise
    if layers.repeat:  # from a random start, so that no layer favours a height
        height = (height + period * rng.random()) % period
    # Each base moves by less than half of what its two layers have beyond one cell.
    thinner = np.minimum(thickness, np.roll(thickness, 1))
    play = np.minimum(variation * thinner, (thinner - dz).clip(0) / 2)
    if not undulation:
        play = np.zeros_like(play)
    bases = [
        level + most * np.tanh(_relief(frame, wavelength, rng))
        for level, most in zip(thickness.cumsum() - thickness, play, strict=True)
    ]
    image = np.full(frame.shape, codes[-1 if layers.repeat else 0])
    for code, base in zip(codes, bases, strict=True):
        image[height >= base] = code
    if layers.repeat:
        image[height >= bases[0] + period] = codes[0]
    return image


def _thicknesses(
    frame: Frame, layers: Layers, variation: float, rng: np.random.Generator
) -> np.ndarray:
    """Of whole series that fill the image, bottom first. Each layer keeps its mean."""
    given, dz = np.array(layers.thickness), frame.steps[0]
    if not layers.repeat:
        return given
    repeats = max(1, math.ceil((frame.lengths[0] - dz / 2) / given.sum()))
    changes = size_factors(variation, rng, repeats * len(given)).reshape(repeats, -1)
    changes -= changes.mean(axis=0)
    room = np.minimum(variation, 1 - dz / given).clip(0)
    changes *= np.minimum(1, room / np.abs(changes).max(axis=0).clip(1e-12))
    return np.ravel(given * (1 + changes))


def _relief(frame: Frame, wavelength: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth ``(y, x)`` surface with the variance of a sine, alike in all directions."""
    _, dy, dx = frame.steps
    y, x = np.ogrid[: frame.shape[1], : frame.shape[2]]
    angles = np.pi * (np.arange(WAVES) + rng.random(WAVES)) / WAVES
    if not {"x", "y"} <= frame.cell_size.keys():  # a section shows the waves at their own length
        angles[:] = 0 if "x" in frame.cell_size else np.pi / 2
    relief = np.zeros(frame.shape[1:])
    for angle in angles:
        along = x * dx * math.cos(angle) + y * dy * math.sin(angle)
        relief += np.sin(2 * np.pi * (along / (wavelength * rng.uniform(0.7, 1.4)) + rng.random()))
    return np.asarray(relief / math.sqrt(WAVES))
