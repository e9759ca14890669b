"""How large an image must be for its bodies, and whether its cells can show them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.mps.base import cells
from ensemble_inv.mps.objects.frame import Frame, heading
from ensemble_inv.mps.objects.layers import undulation_of, wavelength_of
from ensemble_inv.mps.objects.sizes import Channels, Layers, Lenses, Sizes

USUAL_CELLS = 1_000_000
"""A default size shrinks toward this, since a simulator's time and memory grow with its image."""
MOST_CELLS = 30_000_000
MOST_SHRINKING = 0.4
"""Each side keeps at least this share of the length that would be ample for its bodies."""


def fit_frame(sizes: Sizes, cell_size: Mapping[str, float], at_least: Mapping[str, int]) -> Frame:
    """The size that is given, or else one for many bodies and `at_least` cells along each axis."""
    one_cell = Frame((1, 1, 1), cell_size)
    extends = np.array([axis in cell_size for axis in "zyx"])
    counts = np.ones(3)
    if sizes.size is None:
        counts[extends] = (_ample_lengths(sizes, one_cell) / one_cell.steps)[extends]
    elif len(sizes.size) != len(cell_size):
        raise InputError(f"size: give {len(cell_size)} lengths, along {', '.join(cell_size)}.")
    else:
        counts[extends] = sizes.size[::-1] / one_cell.steps[extends]
    may_change = extends.copy()
    if sizes.layers is not None and not sizes.layers.repeat:
        height = sum(sizes.layers.thickness)
        if sizes.size is not None and abs(counts[0] - height / one_cell.steps[0]) > 1:
            raise InputError(f"size: layers that do not repeat are {height:g} high. Give that.")
        counts[0], may_change[0] = height / one_cell.steps[0], False
    if sizes.size is None:
        wanted = np.maximum(counts, [at_least.get(axis, 1) for axis in "zyx"])
        wanted = np.where(may_change, wanted, counts)
        shrinking = min(1, USUAL_CELLS / wanted.prod()) ** (1 / may_change.sum())
        counts[may_change] = np.maximum(shrinking * wanted, MOST_SHRINKING * counts)[may_change]
        if sizes.layers is not None:  # whole series, so that shares follow the thicknesses
            series = sum(sizes.layers.thickness) / one_cell.steps[0]
            counts[0] = series * round(counts[0] / series)
    if counts.prod() > MOST_CELLS:
        raise InputError(
            f"size: the image would have {counts.prod():.3g} cells, and the limit is "
            f"{MOST_CELLS:,}. Use larger cells or a smaller image, and one unit for all lengths."
        )
    nz, ny, nx = (round(count) for count in counts)
    frame = Frame((nz, ny, nx), cell_size)
    if min(np.array(frame.shape)[extends]) < 2:
        raise InputError(f"size: that is {cells(frame.shape)}. Give lengths, not counts of cells.")
    for key, body in sizes.bodies().items():
        _require_room(frame, key, body)
    return frame


def _ample_lengths(sizes: Sizes, frame: Frame) -> np.ndarray:
    """``(z, y, x)`` lengths that hold many of each kind of body."""
    lengths = [frame.steps * (20, 100, 100)]
    for body in sizes.bodies().values():
        along, across, thickness = body.extents
        if isinstance(body, Channels):  # five bends, of fewer side by side if they are stacked
            abreast = 8 if "z" in frame.cell_size else 15
            across = max(abreast * across / max(body.share, 0.1), 10 * body.swing)
            lengths.append(_box(body.direction, 5 * along, across, 10 * thickness))
        else:  # eighty lenses on a map
            count = 8 / math.sqrt(max(body.share, 0.05))
            lengths.append(count * _box(body.direction, along, across, thickness))
    if (layers := sizes.layers) is not None:
        horizontal = 4 * wavelength_of(frame, layers) if undulation_of(layers) else 0
        lengths.append(np.array([6 * sum(layers.thickness), horizontal, horizontal]))
    return np.asarray(np.max(lengths, axis=0))


def _box(direction: float, along: float, across: float, height: float) -> np.ndarray:
    """The ``(z, y, x)`` lengths of the box around an ellipsoid."""
    cos, sin = heading(direction)
    return np.array(
        [height, math.hypot(along * sin, across * cos), math.hypot(along * cos, across * sin)]
    )


def _require_room(frame: Frame, key: str, body: Channels | Lenses) -> None:
    along, across, thickness = body.extents
    box = _box(body.direction, across if isinstance(body, Channels) else along, across, thickness)
    for axis, own, length in zip("zyx", box, frame.lengths, strict=True):
        if axis in frame.cell_size and own > length:
            raise InputError(
                f"{key}: one of them measures {own:.4g} along {axis}, and the image only "
                f"{length:.4g}. Make the image larger, or them smaller."
            )


def check_resolution(sizes: Sizes, cell_size: Mapping[str, float]) -> list[str]:
    """Refuse what is thinner than a cell. Returns notes on what barely shows, or not at all."""
    frame, notes = Frame((1, 1, 1), cell_size), []
    for key, body in sizes.bodies().items():
        if body.thickness is not None and "z" not in cell_size:
            notes.append(f"{key}.thickness is not used, as the image is a map.")
        for name, length, step in _spans(frame, body):
            is_default = getattr(body, name) is None
            _require_a_cell(f"{key}.{name}", length, step, is_default)
            if length < 2 * step:
                notes.append(
                    f"{key}.{name} is only {length / step:.2g} cells, so fields may break such "
                    "bodies up. Three cells or more are safer."
                )
    if sizes.layers is not None:
        notes += _check_layers(frame, sizes.layers)
    return notes


def _spans(frame: Frame, body: Channels | Lenses) -> Iterator[tuple[str, float, float]]:
    """Each size that the image shows, with its key and a cell's size in its direction."""
    along, across, thickness = body.extents
    cos, sin = heading(body.direction)
    x, y = "x" in frame.cell_size, "y" in frame.cell_size
    if isinstance(body, Lenses) and ((x and cos) or (y and sin)):
        yield "length", along, frame.step_along(body.direction)
    if isinstance(body, Channels) or (x and sin) or (y and cos):
        yield "width", across, frame.step_along(body.direction + 90)
    if isinstance(body, Channels) and body.swing:
        yield "wavelength", along, frame.step_along(body.direction)
    if "z" in frame.cell_size:
        yield "thickness", thickness, frame.cell_size["z"]


def _check_layers(frame: Frame, layers: Layers) -> list[str]:
    if "z" not in frame.cell_size:
        raise InputError(
            "layers: a map cannot show them. They need cells along z: a section, or 3-D."
        )
    thinnest, dz = min(layers.thickness), frame.cell_size["z"]
    _require_a_cell("layers.thickness", thinnest, dz)
    if not undulation_of(layers):
        return ["layers.wavelength is not used, as they are flat."] if layers.wavelength else []
    wavelength, step = wavelength_of(frame, layers), frame.steps[1:].max()
    if wavelength < 4 * step:
        raise InputError(
            f"layers.wavelength: cells of {step:g} cannot show waves of {wavelength:g}. Give at "
            "least four cells."
        )
    steepest = 2 * np.pi * undulation_of(layers) / wavelength
    if thinnest < max(2 * dz, dz + steepest * step):
        return [
            f"layers.thickness: a layer of {thinnest:g} may break where it steps up or down, in "
            f"cells {dz:g} high. Set layers.undulation to 0, or use thinner cells."
        ]
    return []


def _require_a_cell(key: str, length: float, step: float, is_default: bool = False) -> None:
    if length < step * (1 - 1e-9):
        given = f"the default of {length:g}" if is_default else f"{length:g}"
        raise InputError(
            f"{key}: {given} is less than one cell, which is "
            f"{step:.4g} that way. Give more, or use smaller cells."
        )
