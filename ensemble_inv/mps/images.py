"""Make a training image of channels and lenses; turn and stretch any image."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.grid import MAX_CELLS
from ensemble_inv.mps.lattice import as_volume, volume_shape
from ensemble_inv.mps.scales import by_axis

MOST_OBJECTS = 100_000


def channel_image(
    shape: Sequence[int] = (250, 250),
    *,
    channel_share: float = 0.28,
    width: float = 7.0,
    wavelength: float = 90.0,
    amplitude: float = 14.0,
    thickness: float = 4.0,
    lens_share: float = 0.0,
    lens_size: Sequence[float] = (2.0, 4.0, 8.0),
    lens_code: int = 2,
    seed: int = 0,
) -> np.ndarray:
    """Make an image of west-east channels (code 1) and elliptic lenses in a matrix (code 0).

    Parameters
    ----------
    shape
        ``(y, x)`` or ``(z, y, x)``.
    channel_share, lens_share
        Their shares of the whole image, which are met to within one body. Lenses touch no other
        body; if they run out of room, a warning gives the share that they reached.
    width, thickness
        Of a channel, in cells.
    wavelength, amplitude
        The distance between a channel's bends, and their swing to one side, in cells.
    lens_size
        A lens's ``(z, y, x)`` extent, in cells.
    lens_code
        The lenses' facies.
    seed
        The same seed gives the same image.

    Returns
    -------
    numpy.ndarray
        Facies codes, of `shape`.
    """
    sizes = [width, wavelength, thickness, *lens_size]
    if len(shape) not in (2, 3) or min(shape) < 1 or np.prod(shape) > MAX_CELLS or min(sizes) < 1:
        raise InputError("Give a shape as (y, x) or (z, y, x), and sizes of at least one cell.")
    if min(channel_share, lens_share) < 0 or channel_share + lens_share > 0.9:
        raise InputError("channel_share and lens_share are at least 0, and sum to at most 0.9.")
    rng = np.random.default_rng(seed)
    image = np.zeros(volume_shape(shape), np.int8)
    nz, ny, nx = image.shape
    z, y, x = np.ogrid[:nz, :ny, :nx]
    start = rng.random(2)
    for number in range(MOST_OBJECTS):
        # Stop if half a channel more would pass the share, but not before the first.
        half_of_one = 0.5 * width * min(thickness, nz) / (ny * nz) if image.any() else 0.0
        if (image == 1).mean() + half_of_one >= channel_share:
            break
        # Evenly spread positions: independent ones would leave some parts bare and others solid.
        across, height = (start + number * np.array([0.618034, 0.414214])) % 1
        # The centre line is a sum of three sines, and the cross-section half an ellipse.
        waves = wavelength * rng.uniform(0.75, 1.35, (3, 1)) * [[1.0], [2.3], [0.45]]
        swings = np.sin(2 * np.pi * (x.ravel() / waves + rng.random((3, 1))))
        centre = across * ny + amplitude * (np.array([0.7, 0.8, 0.15]) @ swings)
        slope = np.gradient(centre) if nx > 1 else 0
        aside = (y - centre) / (width / 2 * np.hypot(1, slope))
        below = (np.floor(height * (nz + thickness / 2)) - z) / thickness if nz > 1 else 0 * z
        image[(below >= 0) & (aside**2 + below**2 < 1)] = 1
    wanted = lens_share * image.size
    for _ in range(MOST_OBJECTS):
        if wanted <= 0:
            break
        wanted -= _add_lens(image, np.asarray(lens_size) * rng.uniform(0.4, 0.6), lens_code, rng)
    if wanted > 0:
        logging.getLogger("ensemble_inv").warning(
            "channel_image: lenses do not touch other bodies, so they fill only %.2f of the image, "
            "and not lens_share = %g.",
            lens_share - wanted / image.size,
            lens_share,
        )
    return image.reshape(shape)


def _add_lens(image: np.ndarray, radii: np.ndarray, code: int, rng: np.random.Generator) -> int:
    """Place one lens, unless it would touch another body, and return its number of cells."""
    centre = rng.integers(image.shape)
    low, high = np.maximum(0, centre - radii - 1), np.minimum(image.shape, centre + radii + 2)
    box = tuple(map(slice, low.astype(int), high.astype(int)))
    if image[box].any():
        return 0
    axes = zip(np.ogrid[box], centre, radii, strict=True)
    inside = sum(((along - middle) / radius) ** 2 for along, middle, radius in axes) <= 1
    image[box][inside] = code
    return int(np.sum(inside))


def transform_image(image: ArrayLike, rotation: float = 0.0, scale: ArrayLike = 1.0) -> np.ndarray:
    """Stretch an image, and then turn it.

    Parameters
    ----------
    image
        ``(y, x)`` or ``(z, y, x)``.
    rotation
        Degrees anticlockwise, about the vertical.
    scale
        One factor, or ``(x, y[, z])``.

    Returns
    -------
    numpy.ndarray
        An image just large enough. Each cell has the nearest old one's value, and is NaN beyond the
        old edges.
    """
    from scipy import ndimage

    volume = as_volume(image, "The image")
    factors = by_axis(scale).astype(float)
    factors[np.array(volume.shape) == 1] = 1
    cos, sin = np.round([np.cos(np.radians(rotation)), np.sin(np.radians(rotation))], 12)
    forward = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) * factors
    shape = np.rint(np.abs(forward) @ volume.shape).clip(1)
    if not (factors > 0).all() or shape.prod() > MAX_CELLS:
        raise InputError(f"scale = {scale!r} is not possible. Give positive factors near 1.")
    backward = np.linalg.inv(forward)
    offset = (np.array(volume.shape) - 1) / 2 - backward @ (shape - 1) / 2
    turned = ndimage.affine_transform(
        volume,
        backward,
        offset,
        tuple(shape.astype(int)),
        order=0,
        mode="grid-constant",
        cval=np.nan,
    )
    return np.asarray(turned if np.ndim(image) == 3 else turned[0])
