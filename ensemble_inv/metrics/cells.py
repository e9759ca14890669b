"""Check the fields, masks and cell sizes that measures are given."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError

CellSize = float | Sequence[ArrayLike]
"""One size for all axes, or ``(dx, dy[, dz])``, each a number or one for each cell along it."""


def values_and_active(field: ArrayLike, active: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The field as an array, and where it is both active and not NaN."""
    values = np.asarray(field)
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(f"The field has shape {values.shape}. Give it as (y, x) or (z, y, x).")
    if active is None:
        return values, ~np.isnan(values)
    mask = np.asarray(active) > 0
    if np.array(mask, ndmin=3).shape != np.array(values, ndmin=3).shape:
        raise InputError(f"active has shape {mask.shape}. Give it the field's, {values.shape}.")
    return values, mask.reshape(values.shape) & ~np.isnan(values)


def cell_sizes(cell_size: CellSize, shape: tuple[int, ...]) -> list[np.ndarray]:
    """For each axis of an array, in its order, the sizes shaped to broadcast against it."""
    given = [cell_size] * len(shape) if np.isscalar(cell_size) else list(cell_size)  # type: ignore[arg-type]
    if len(given) == 2 and len(shape) == 3 and shape[0] == 1:
        given.append(1.0)
    if len(given) not in (len(shape), 3):
        raise InputError("cell_size: give one number, or (dx, dy), or with layers (dx, dy, dz).")
    sizes = []
    for name, own, count in zip("xyz", given, shape[::-1], strict=False):
        along = np.asarray(own, float)
        if along.shape not in [(), (count,)] or not (np.isfinite(along) & (along > 0)).all():
            raise InputError(f"cell_size: d{name} must be one positive size, or a list of {count}.")
        sizes.append(np.broadcast_to(along, count))
    return list(np.ix_(*sizes[::-1]))


def sides(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Indices of the cells before, and of those after, each inner face across an axis."""
    whole = (slice(None),) * axis
    return (*whole, slice(None, -1)), (*whole, slice(1, None))
