"""An image on cells of another size, stretched and turned in true lengths."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.streams import stream
from ensemble_inv.mps.base import cells, facies_codes

MOST_CELLS = 50_000_000
MOST_SAMPLES = 6
"""Points along each axis of a new cell, at which the old facies are counted."""
_MISSING = 255


def cell_map(
    shape: Sequence[int],
    old_size: Mapping[str, float],
    new_size: Mapping[str, float],
    rotation: float = 0.0,
    scale: float | Sequence[float] = 1.0,
) -> np.ndarray:
    """The matrix from a ``(z, y, x)`` step in old cells to the same step in new cells.

    new = diag(1 / new_size) @ turn(rotation) @ diag(scale * old_size) @ old

    Sizes are by axis. An axis that one of them lacks takes the other's size, and one along which
    the image has a single cell keeps that cell. `scale` is one factor or ``(x, y[, z])``.
    """
    factors = [*scale, 1.0][:3] if isinstance(scale, Sequence) else [scale] * 3
    horizontal = new_size.get("x") or new_size["y"]
    old = {axis: old_size.get(axis, new_size.get(axis, horizontal)) for axis in "xyz"}
    stretched = {axis: old[axis] * factor for axis, factor in zip("xyz", factors, strict=True)}
    is_oblique = _turn(rotation)[1, 1:].all()  # neither the sine nor the cosine is 0
    if is_oblique and 1 in shape[1:]:
        raise InputError("a section can be turned only by quarter turns. Change geology.rotation.")
    turned = _turn(rotation) * [stretched[a] for a in "zyx"]
    own = np.linalg.norm(turned, axis=1)
    forward = turned / [[new_size.get(a, size)] for a, size in zip("zyx", own, strict=True)]
    single = np.array(shape) == 1
    forward[:, single] /= np.linalg.norm(forward[:, single], axis=0)
    return np.asarray(forward)


def map_in_cells(shape: Sequence[int], rotation: float, scale: Sequence[float]) -> np.ndarray:
    """Like `cell_map`, for what `transform_image` does. `scale` is ``(x, y, z)``."""
    return np.asarray(_turn(rotation) * np.where(np.array(shape) == 1, 1, scale[::-1]))


def _turn(degrees: float) -> np.ndarray:
    cos, sin = np.round([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 12)
    return np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])


def is_identity(forward: np.ndarray) -> bool:
    """To the precision of a size that was stored as float32."""
    return np.allclose(forward, np.eye(3), rtol=0, atol=1e-5)


def resample(image: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """A ``(z, y, x)`` image on the new cells of a `cell_map`, as floats with NaN beyond its edges.

    A new cell takes the value at its centre, which keeps a histogram. If it covers several old
    cells of facies, each facies takes the cells that hold most of it, until it has its old share.
    """
    if is_identity(forward):
        return np.asarray(image, float)
    counts = np.rint(np.abs(forward) @ image.shape)
    if counts.prod() > MOST_CELLS or np.sum(counts > 1) < np.sum(np.array(image.shape) > 1):
        raise InputError(
            f"the image's {cells(image.shape)} would become {cells([int(n) for n in counts])} of "
            "the grid's size. Give the size of one cell, in the model's unit of length."
        )
    shape = tuple(int(count) for count in counts)
    backward = np.linalg.inv(forward)
    samples = np.ceil(np.linalg.norm(backward, axis=0) - 1e-5).clip(1, MOST_SAMPLES).astype(int)
    codes = facies_codes(image) if samples.max() > 1 else None
    if codes is None:
        return _sample(image, backward, shape, np.zeros(3), np.nan)
    indices = np.full(image.shape, _MISSING, np.uint8)
    for index, code in enumerate(codes):
        indices[image == code] = index
    votes = np.zeros((len(codes), *shape), np.uint8)
    for shift in itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in samples)):
        found = _sample(indices, backward, shape, np.array(shift), _MISSING)
        for index, own in enumerate(votes):
            own += found == index
    amounts = np.array([np.count_nonzero(indices == index) for index in range(len(codes))])
    present = votes.sum(axis=0, dtype=np.uint8) >= samples.prod() / 2
    return _apportion(votes, present, codes, amounts / amounts.sum())


def _sample(
    image: np.ndarray,
    backward: np.ndarray,
    shape: tuple[int, ...],
    shift: np.ndarray,
    outside: float,
) -> np.ndarray:
    """The old values at `shift` from each new cell's centre. The two images share their middle."""
    from scipy import ndimage

    offset = (np.array(image.shape) - 1) / 2 + backward @ (shift - (np.array(shape) - 1) / 2)
    return np.asarray(
        ndimage.affine_transform(
            image,
            backward,
            offset + 1e-6,  # a point on a face always takes the same side
            shape,
            output=float if np.isnan(outside) else image.dtype,
            order=0,
            mode="grid-constant",
            cval=outside,
        )
    )


def _apportion(
    votes: np.ndarray, present: np.ndarray, codes: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Give each facies its share of the `present` cells: those where it has the most `votes`.

    The rarest chooses first. A majority vote would shrink it, or wipe it out.
    """
    from scipy import ndimage

    # Ties fall alike over a few cells, or the edge of a layer would be speckled.
    noise = ndimage.gaussian_filter(stream(0, "ties").random(present.shape, np.float32), 2)
    *rarer, commonest = np.argsort(shares, kind="stable")
    values, free = np.where(present, float(codes[commonest]), np.nan), present.copy()
    for index in rarer:
        candidates = np.flatnonzero(free & (votes[index] > 0))
        order = np.lexsort((noise.ravel()[candidates], votes[index].ravel()[candidates]))
        wanted = max(1, round(shares[index] * present.sum()))
        chosen = candidates[order[::-1][:wanted]]
        values.ravel()[chosen], free.ravel()[chosen] = codes[index], False
    return values
