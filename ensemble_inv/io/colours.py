"""Facies codes from the colours of a picture."""

from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import InputError

MAX_CODES = 32
_BRIGHTNESS = [0.299, 0.587, 0.114]  # of red, green and blue


def picture_values(path: Path, pixels: np.ndarray, other_fix: str = "") -> np.ndarray:
    """Grey as it is, and a few colours as codes from dark to light.

    The last axis holds grey, or red, green and blue, and then any opacity. A pixel is missing
    if it is transparent or NaN. `other_fix` ends the error for too many colours.
    """
    channels = pixels[..., : 1 if pixels.shape[-1] < 3 else 3]
    present = ~np.isnan(channels).any(axis=-1)
    if pixels.shape[-1] in (2, 4):
        present &= pixels[..., -1] != 0
    if (_are_equal(channels, channels[..., :1]) | ~present).all():
        return channels[..., 0] if present.all() else np.where(present, channels[..., 0], np.nan)
    # One pass for each colour: sorting the pixels takes many times their room.
    colours: list[np.ndarray] = []
    found, left = np.zeros(present.shape, np.uint8), present.copy()
    while left.any():
        if len(colours) == MAX_CODES:
            raise InputError(
                f"{path} has {len(np.unique(channels[present], axis=0))} colours, too many for "
                "facies. Save it with one colour for each and no smoothing, or in grey. "
                f"{other_fix}".strip()
            )
        colour = channels[np.unravel_index(left.argmax(), left.shape)]
        own = _are_equal(channels, colour)
        found[own], left[own] = len(colours), False
        colours.append(colour)
    table = np.array(colours, float)
    # By brightness, and where that is equal by red, green and blue.
    ranks = np.argsort(np.lexsort([*table.T[::-1], table @ _BRIGHTNESS])).astype(np.float32)
    return np.where(present, ranks[found], np.nan)


def _are_equal(channels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Pixel by pixel. NumPy is slow to reduce along a short last axis."""
    return np.asarray(np.logical_and.reduce(list(np.moveaxis(channels == other, -1, 0))))


def is_grey(channels: np.ndarray) -> bool:
    return bool((channels == channels[..., :1]).all())
