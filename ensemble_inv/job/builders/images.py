"""Training images on the grid's cells: read and resampled, or made from sizes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.grid import Grid
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.geology import ImageSizes, ImageSource
from ensemble_inv.metrics import body_sizes
from ensemble_inv.mps import object_image, transform_image
from ensemble_inv.mps.base import cells, facies_codes
from ensemble_inv.mps.resampling import cell_map, is_identity, map_in_cells, resample
from ensemble_inv.mps.transforms import Transform, part_that_fits

SAME_SIZE = 0.01
"""Sizes that differ by less than this fraction are not worth a note."""
STAYS_JOINED = 0.7
"""Bodies have broken up if resampling leaves less than this share of their connectivity."""
CellSize = dict[str, float]


class TrainingImage(NamedTuple):
    """A training image as it was read or made, before it is fitted to the grid."""

    key: str
    label: str
    """How messages name it."""
    values: np.ndarray
    weight: float
    cell_size: CellSize | None
    """None if it states none, and is turned and stretched in cells."""
    is_made: bool = False
    has_order: bool = False
    """Whether it is of layers that come once, from the bottom up."""


class PlacedImage(NamedTuple):
    """An image turned, stretched and resampled to the grid's cells."""

    source: TrainingImage
    transform: Transform
    forward: np.ndarray
    """The matrix from the source's cells to the grid's: see `cell_map`."""
    part: tuple[slice, ...]
    """What is used of the source."""
    values: np.ndarray
    """``(z, y, x)`` floats, NaN where missing."""


def read_images(
    key: str, given: ImageSource | ImageSizes | list[ImageSource | ImageSizes], survey: Survey
) -> list[TrainingImage]:
    if isinstance(given, list):
        sources = {f"{key}.{number}": source for number, source in enumerate(given)}
    else:
        sources = {key: given}
    return [
        _made(key, source, survey) if isinstance(source, ImageSizes) else _read(key, source, survey)
        for key, source in sources.items()
    ]


def image_of_one_facies(key: str, code: int, grid: Grid) -> TrainingImage:
    """Any size would do: simulators take no scales from such an image."""
    return TrainingImage(key, key, np.full(np.minimum(grid.shape, 32), code), 1.0, None)


def place_image(
    image: TrainingImage, transform: Transform, grid: Grid, most_cells: float, whole_axes: str
) -> PlacedImage:
    """An image turned, stretched and resampled to the grid's cells.

    If it would exceed `most_cells`, only its middle is used; but all of it along `whole_axes`.
    """
    shape = image.values.shape
    try:
        if image.cell_size is None:
            forward = map_in_cells(shape, *transform)
        else:
            forward = cell_map(shape, image.cell_size, usual_cell_size(grid), *transform)
        part = part_that_fits(shape, forward, most_cells, whole_axes)
        values = _transformed(image.values[part], image, transform, forward)
    except InputError as error:
        raise InputError(f"{image.key}: {error}") from None
    return PlacedImage(image, transform, forward, part, values)


def note_placing(placed: Sequence[PlacedImage], survey: Survey) -> None:
    """Note what resampling did to one image, where it is placed on the fewest cells."""
    image = min(placed, key=lambda one: abs(np.linalg.det(one.forward)))
    source, usual = image.source, usual_cell_size(survey.grid)
    if source.cell_size is None:
        return
    key = source.key if source.is_made else f"{source.key}.cell_size"
    size = source.cell_size
    before = source.values[image.part]
    if not is_identity(image.forward):
        survey.notes.extend(f"{key}: {change}" for change in _changed_bodies(before, image.values))
    if size:
        survey.notes.extend(_uneven_cells(survey.grid, usual))
    if size and not source.is_made and not is_identity(image.forward):
        count = f"{cells(image.values.shape)}" if len(placed) == 1 else "cells"
        survey.notes.append(
            f"{key}: {cells(before.shape)} of {_sizes(size)} are resampled to {count} of "
            f"{_sizes({axis: usual.get(axis) or size[axis] for axis in size})}."
        )


def secondary_image(key: str, values: np.ndarray, image: PlacedImage) -> np.ndarray:
    """Another variable on the cells of an image, taken to the grid's as that was."""
    source = image.source
    if source.is_made:
        raise InputError(
            f"{key}: an image made from sizes has no other variable. Write it to a file with "
            "'ensemble-inv image', work out the variable on that, and give both files."
        )
    if values.shape != source.values.shape:
        raise InputError(
            f"{key} has {cells(values.shape)}, and the training image "
            f"{cells(source.values.shape)}. Give a value for each of those cells."
        )
    return _transformed(values[image.part], source, image.transform, image.forward)


def _transformed(
    values: np.ndarray, image: TrainingImage, transform: Transform, forward: np.ndarray
) -> np.ndarray:
    if image.cell_size is not None:
        return resample(values, forward)
    if transform == Transform():
        return np.asarray(values, float)
    return transform_image(values, *transform)


def _made(key: str, sizes: ImageSizes, survey: Survey) -> TrainingImage:
    grid, size = survey.grid, usual_cell_size(survey.grid)
    counts = dict(zip("zyx", grid.shape, strict=True))
    try:
        values, notes = object_image(sizes, size, at_least=counts)
    except InputError as error:
        raise InputError(f"{key}.{error}") from None
    survey.notes.extend(f"{key}.{note}" for note in notes)
    if grid.rotation and sizes.bodies():
        survey.notes.append(
            f"{key}: directions count from the grid's x axis, which is {grid.rotation:g} degrees "
            "anticlockwise from east."
        )
    label = f"{key} (made from sizes)"
    has_order = bool(sizes.layers and not sizes.layers.repeat)
    return TrainingImage(key, label, values, sizes.weight, size, is_made=True, has_order=has_order)


def _read(key: str, source: ImageSource, survey: Survey) -> TrainingImage:
    values, stated = source.read_with_cell_size()
    usual, size = usual_cell_size(survey.grid), None
    axes = [axis for axis, count in zip("xyz", values.shape[::-1], strict=True) if count > 1]
    if source.cell_size is None:
        compared = {axis: stated[axis] for axis in axes if axis in stated and axis in usual}
        if any(abs(own / usual[axis] - 1) > SAME_SIZE for axis, own in compared.items()):
            survey.notes.append(
                f"{key}: {source.file.name} states cells of {_sizes(compared)}, but they are taken "
                f"to be the grid's, {_sizes({axis: usual[axis] for axis in compared})}. Set "
                'cell_size = "file" to resample it, or cell_size = "grid" if this is meant.'
            )
    else:
        size = _given_cell_size(f"{key}.cell_size", source, stated, axes, usual)
    return TrainingImage(key, source.label, values, source.weight, size)


def _given_cell_size(
    key: str, source: ImageSource, stated: CellSize, axes: list[str], usual: CellSize
) -> CellSize:
    """The size that `cell_size` gives, along those of the image's `axes` that it speaks of."""
    given = source.cell_size
    if given == "grid":
        return {}
    if given == "file":
        for axis in axes:
            if axis not in stated and axis in usual:
                raise InputError(
                    f"{key}: {source.label} states no single cell size along {axis}. Give "
                    "numbers, as in cell_size = [10.0, 10.0, 0.5]."
                )
        return {axis: stated[axis] for axis in axes if axis in stated}
    assert given is not None
    sizes = given if isinstance(given, list) else [given] * 3
    if len(sizes) == 2 and len(axes) == 2 and "z" in axes:
        raise InputError(f"{key}: two sizes are x and y, and this is a section. Give [x, y, z].")
    return {axis: size for axis, size in zip("xyz", sizes, strict=False) if axis in axes}


def _changed_bodies(before: np.ndarray, after: np.ndarray) -> Iterator[str]:
    codes = facies_codes(before)
    if codes is None:
        return
    for code in codes.tolist():
        sizes = body_sizes(before, code), body_sizes(after, code)
        old, new = map(len, sizes)
        # The chance that two cells are in one body. A count alone would be swayed by specks.
        was_joined, is_joined = (np.sum((one / max(1, one.sum())) ** 2) for one in sizes)
        if new > old and is_joined < STAYS_JOINED * was_joined:
            yield (
                f"thin bodies of code {code} break up on the grid's cells ({old:,} become "
                f"{new:,}), which changes the flow through them. Smaller cells would keep them."
            )
        elif new < old / 2 - 2:
            yield (
                f"bodies of code {code} merge or vanish on the grid's cells ({old:,} become "
                f"{new:,}). Smaller cells would keep them."
            )


def usual_cell_size(grid: Grid) -> CellSize:
    """The commonest size of the active cells, along the axes of a map, a section or a volume."""
    usual = {}
    for axis in _spanned_axes(grid):
        sizes = _active_sizes(grid, axis)
        _, first, counts = np.unique(np.log(sizes).round(4), return_index=True, return_counts=True)
        commonest = sizes[first[counts == counts.max()]]
        usual[axis] = float(commonest[(len(commonest) - 1) // 2])
    return usual


def _spanned_axes(grid: Grid) -> str:
    nz, ny, nx = grid.shape
    if nz == 1:
        return "xy"
    if ny == 1:
        return "xz"
    return "yz" if nx == 1 else "xyz"


def _active_sizes(grid: Grid, axis: str) -> np.ndarray:
    others = tuple(at for at, name in enumerate("zyx") if name != axis)
    return np.asarray(getattr(grid, f"d{axis}")[grid.active.any(axis=others)])


def _uneven_cells(grid: Grid, usual: CellSize) -> Iterator[str]:
    for axis, size in usual.items():
        sizes = _active_sizes(grid, axis)
        if axis == "z" and grid.surfaces is not None:
            sizes = np.diff(grid.surfaces, axis=0)[grid.active]
        if np.ptp(sizes) > SAME_SIZE * size:
            yield (
                f"The grid's cells measure {sizes.min():.4g} to {sizes.max():.4g} along {axis}. "
                f"Bodies have their true size in cells of {size:.4g}, and stretch with the others."
            )


def _sizes(size: CellSize) -> str:
    return " x ".join(f"{one:.6g}" for one in size.values())
