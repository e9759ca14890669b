"""Training images on the grid's cells: read and resampled, or made from sizes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.grid import Grid
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.geology import GeologyTable, ImageSizes, ImageSource
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.metrics import body_sizes
from ensemble_inv.mps import object_image, transform_image
from ensemble_inv.mps.base import cells, facies_codes
from ensemble_inv.mps.resampling import cell_map, is_identity, resample

SAME_SIZE = 0.01
"""Sizes that differ by less than this fraction are not worth a note."""
STAYS_JOINED = 0.7
CellSize = dict[str, float]


class TrainingImage(NamedTuple):
    values: np.ndarray
    """``(z, y, x)`` floats on the grid's cells, NaN where missing."""
    label: str
    """How messages name it."""
    weight: float
    file_shape: tuple[int, ...] | None
    """As it was read; None if it was made from sizes."""
    forward: np.ndarray | None
    """Its `cell_map`; None if it states no cell size, and is turned and stretched in cells."""


def build_images(table: GeologyTable, survey: Survey) -> list[TrainingImage]:
    given, key = table.training_image, "geology.training_image"
    if isinstance(given, list):
        sources = {f"{key}.{number}": source for number, source in enumerate(given)}
    else:
        sources = {} if given is None else {key: given}
    return [
        _made(table, key, source, survey)
        if isinstance(source, ImageSizes)
        else _read(table, key, source, survey)
        for key, source in sources.items()
    ]


def secondary_image(
    table: GeologyTable, key: str, source: GridSource, image: TrainingImage
) -> np.ndarray:
    """Another variable on the cells of `image`, taken to the grid's as that was."""
    if image.file_shape is None:
        raise InputError(
            f"{key}: an image made from sizes has no other variable. Write it to a file with "
            "'ensemble-inv image', work out the variable on that, and give both files."
        )
    values = source.read()
    if image.forward is None:
        return _turned_in_cells(table, values)
    if values.shape != image.file_shape:
        raise InputError(
            f"{key} has {cells(values.shape)}, and the training image {cells(image.file_shape)}. "
            "Give a value for each of those cells."
        )
    return resample(values, image.forward)


def _made(table: GeologyTable, key: str, sizes: ImageSizes, survey: Survey) -> TrainingImage:
    grid, size = survey.grid, _usual_cell_size(survey.grid)
    counts = dict(zip("zyx", grid.shape, strict=True))
    try:
        values, notes = object_image(sizes, size, at_least=counts)
    except InputError as error:
        raise InputError(f"{key}.{error}") from None
    survey.notes.extend([*(f"{key}.{note}" for note in notes), *_uneven_cells(grid, size)])
    if grid.rotation and sizes.bodies():
        survey.notes.append(
            f"{key}: directions count from the grid's x axis, which is {grid.rotation:g} degrees "
            "anticlockwise from east."
        )
    if sizes.layers is not None and not sizes.layers.repeat:
        survey.notes.append(
            f"{key}.layers: the image shows which layer lies on which. It does not by itself hold "
            "them at their heights in the grid."
        )
    values, forward = _on_grid_cells(table, key, values, size, survey)
    return TrainingImage(values, f"{key} (made from sizes)", sizes.weight, None, forward)


def _read(table: GeologyTable, key: str, source: ImageSource, survey: Survey) -> TrainingImage:
    values, stated = source.read_with_cell_size()
    shape, usual = values.shape, _usual_cell_size(survey.grid)
    axes = [axis for axis, count in zip("xyz", shape[::-1], strict=True) if count > 1]
    if source.cell_size is None:
        compared = {axis: stated[axis] for axis in axes if axis in stated and axis in usual}
        if any(abs(size / usual[axis] - 1) > SAME_SIZE for axis, size in compared.items()):
            survey.notes.append(
                f"{key}: {source.file.name} states cells of {_sizes(compared)}, but they are taken "
                f"to be the grid's, {_sizes({axis: usual[axis] for axis in compared})}. Set "
                'cell_size = "file" to resample it, or cell_size = "grid" if this is meant.'
            )
        values = _turned_in_cells(table, values)
        return TrainingImage(values, source.label, source.weight, shape, None)
    key = f"{key}.cell_size"
    size = _given_cell_size(key, source, stated, axes, usual)
    values, forward = _on_grid_cells(table, key, values, size, survey)
    if size:
        survey.notes.extend(_uneven_cells(survey.grid, usual))
    if size and not is_identity(forward):
        survey.notes.append(
            f"{key}: {cells(shape)} of {_sizes(size)} are resampled to {cells(values.shape)} of "
            f"{_sizes({axis: usual.get(axis) or size[axis] for axis in size})}."
        )
    return TrainingImage(values, source.label, source.weight, shape, forward)


def _given_cell_size(
    key: str, source: ImageSource, stated: CellSize, axes: list[str], usual: CellSize
) -> CellSize:
    """Along those of the image's `axes` for which the key gives one."""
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


def _on_grid_cells(
    table: GeologyTable, key: str, values: np.ndarray, size: CellSize, survey: Survey
) -> tuple[np.ndarray, np.ndarray]:
    usual = _usual_cell_size(survey.grid)
    try:
        forward = cell_map(values.shape, size, usual, table.rotation, table.scale)
        resampled = resample(values, forward)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if not is_identity(forward):
        survey.notes.extend(f"{key}: {change}" for change in _changed_bodies(values, resampled))
    return resampled, forward


def _turned_in_cells(table: GeologyTable, values: np.ndarray) -> np.ndarray:
    if table.rotation == 0 and table.scale == 1:
        return np.asarray(values, float)
    try:
        return transform_image(values, table.rotation, table.scale)
    except InputError as error:
        raise InputError(f"geology.{error}") from None


def _changed_bodies(before: np.ndarray, after: np.ndarray) -> Iterator[str]:
    codes = facies_codes(before)
    for code in [] if codes is None else codes.tolist():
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


def _usual_cell_size(grid: Grid) -> CellSize:
    """The commonest size of the active cells, along the axes of a map, a section or a volume."""
    nz, ny, nx = grid.shape
    axes = "xy" if nz == 1 else "xz" if ny == 1 else "yz" if nx == 1 else "xyz"
    usual = {}
    for axis in axes:
        sizes = _active_sizes(grid, axis)
        _, first, counts = np.unique(np.log(sizes).round(4), return_index=True, return_counts=True)
        commonest = sizes[first[counts == counts.max()]]
        usual[axis] = float(commonest[(len(commonest) - 1) // 2])
    return usual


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
