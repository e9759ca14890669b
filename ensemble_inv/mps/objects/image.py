"""From sizes to an image: channels first, lenses in what is left, and then the layers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.streams import stream
from ensemble_inv.mps.objects.channels import draw_channels
from ensemble_inv.mps.objects.fitting import check_resolution, fit_frame
from ensemble_inv.mps.objects.frame import Frame, heading
from ensemble_inv.mps.objects.layers import draw_layers
from ensemble_inv.mps.objects.lenses import draw_lenses
from ensemble_inv.mps.objects.sizes import Channels, Lenses, Sizes

FEW_BODIES = 8


class ObjectImage(NamedTuple):
    values: np.ndarray
    """The facies codes, as ``(z, y, x)``."""
    notes: list[str]
    """Where the image falls short of what was asked. Each opens with its key."""


def object_image(
    sizes: Sizes | Mapping[str, Any],
    cell_size: Mapping[str, float],
    *,
    at_least: Mapping[str, int] | None = None,
) -> ObjectImage:
    """A training image of channels, lenses and layers, and any notes on it.

    Parameters
    ----------
    sizes
        The keys of ``[geology.training_image]``, such as ``{"channels": {"width": 50.0}}``.
    cell_size
        In the unit of `sizes`, for each axis that the image extends along: ``{"x": 10, "y": 10}``
        makes a map, "x" and "z" a section, and all three a volume.
    at_least
        Cells along each axis that a default size should reach, as far as its limit allows.

    Returns
    -------
    ObjectImage
        `values`, the facies codes as ``(z, y, x)``; and `notes`, a sentence on each way in which
        the image falls short of `sizes`.
    """
    sizes = sizes if isinstance(sizes, Sizes) else Sizes.model_validate(sizes)
    steps = {axis: float(cell_size[axis]) for axis in "xyz" if axis in cell_size}
    if len(steps) < max(2, len(cell_size)) or not all(0 < s < np.inf for s in steps.values()):
        raise InputError("cell_size: give a positive size for two or three of x, y and z.")
    notes = check_resolution(sizes, steps)
    frame = fit_frame(sizes, steps, at_least or {})
    if sizes.layers is None:
        values = np.full(frame.shape, sizes.host_codes()[0], np.uint8)
    else:
        values = draw_layers(frame, sizes.layers, sizes.variation, stream(sizes.seed, "layers"))
    free, codes = np.ones(frame.shape, bool), sizes.body_codes()
    for number, (key, body) in enumerate(sizes.bodies().items()):
        rng = stream(sizes.seed, "bodies", number)
        if isinstance(body, Channels):
            taken, count = draw_channels(frame, body, free, sizes.variation, rng)
            if _lies_along_section(frame, body):
                notes.append(
                    f"{key}.direction: they wind in and out of the section, which shows pieces "
                    "of them. Turn them by 90 degrees to cut across them."
                )
        else:
            taken, count, touching = draw_lenses(frame, body, free, sizes.variation, rng)
            if touching > 0.1 * count:
                notes.append(
                    f"{key}.share: {touching} of {count} lenses found no room of their own, and "
                    "merge into larger bodies."
                )
        values[taken], free[taken] = codes[key], False
        notes += _shortcomings(key, body, float(taken.mean()), count)
    return ObjectImage(values, notes)


def _lies_along_section(frame: Frame, channels: Channels) -> bool:
    """Whether the image is a section, and the channels run within 30 degrees of it."""
    cos, sin = heading(channels.direction)
    if "x" not in frame.cell_size:
        return abs(cos) < 0.5
    return "y" not in frame.cell_size and abs(sin) < 0.5


def _shortcomings(key: str, body: Channels | Lenses, share: float, count: int) -> list[str]:
    notes = []
    if abs(share - body.share) > min(0.01, 0.1 * body.share):
        notes.append(
            f"{key}.share: they take {share:.3f} of the image, not {body.share:g}. A larger "
            "image would come closer."
        )
    if count < FEW_BODIES:
        notes.append(
            f"{key}: the image holds only {count}, too few to show how they vary. Give it a "
            "larger size."
        )
    return notes
