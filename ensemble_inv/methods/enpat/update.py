"""A step of the paper's rule: from an ensemble, its forecast and the readings to new members."""

import numpy as np

from ensemble_inv.core.bits import kernel_state
from ensemble_inv.core.errors import RunError
from ensemble_inv.methods.enpat.search import (
    FIELD,
    HEAD,
    LANES,
    WORDS,
    Library,
    Pattern,
    Rules,
    rebuild,
)
from ensemble_inv.methods.enpat.settings import EnpatSettings
from ensemble_inv.methods.geology import Geology
from ensemble_inv.mps import lattice
from ensemble_inv.mps.base import as_indices
from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.repair import Specks

MOST_DIGITS = 6
POOLED_VALUES = 200_000
NONE_SOLVED = "No member could be solved, so there is nothing to match. See failures/."


class Ranks:
    """Values as their rank in a pooled ensemble, from 0 to 254.

    A member whose well sits in clay draws down by kilometres, and would flatten any linear scale.
    """

    def __init__(self, pooled: np.ndarray, resolution: float = 0.0) -> None:
        self._resolution = resolution
        stride = (1 + pooled.size // POOLED_VALUES) | 1  # odd, or it might keep to a few columns
        sample = pooled.ravel()[::stride]
        levels = (np.arange(UNKNOWN - 1) + 0.5) / (UNKNOWN - 1)
        self._edges = np.nanquantile(self._rounded(sample), levels, method="nearest")

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        return np.rint(values.astype(float) / self._resolution) if self._resolution else values

    def of(self, values: np.ndarray) -> np.ndarray:
        """A dry cell ranks lowest."""
        rounded = np.nan_to_num(self._rounded(values), nan=-np.inf)
        low, high = (np.searchsorted(self._edges, rounded, side) for side in ("left", "right"))
        return np.asarray((low + high) // 2, np.uint8)


def resolution_of(values: np.ndarray, sigmas: np.ndarray) -> float:
    """The least difference that readings can tell: their error, or else their last decimal."""
    if len(sigmas):
        return float(sigmas.min())
    exact = (digits for digits in range(MOST_DIGITS) if (np.round(values, digits) == values).all())
    return 10.0 ** -max(2, next(exact, MOST_DIGITS))


class Update:
    """Built once a step in each process. `fields` and `heads` have members first."""

    def __init__(
        self,
        settings: EnpatSettings,
        geology: Geology,
        fields: np.ndarray,
        heads: np.ndarray,
        read_cells: np.ndarray,
        readings: np.ndarray,
        resolution: float,
    ) -> None:
        self._geology, self._fields, shape = geology, fields, geology.active.shape
        self._specks = None
        if settings.repair and len(geology.images) == 1 and geology.codes is not None:
            self._specks = Specks(geology.images, geology.codes)
        solved = ~np.isnan(heads).all(axis=(1, 2, 3))
        if not solved.any():
            raise RunError(NONE_SOLVED)
        head_ranks = Ranks(heads, resolution)
        codes = geology.codes
        encode = Ranks(fields).of if codes is None else lambda values: as_indices(values, codes)

        # The library: every member's field and heads, with a border of one cell.
        border = (np.array(shape) > 1).astype(int)
        self._nearest = _nearest_active(geology.active, border)
        members = len(fields) + -len(fields) % (LANES * WORDS)  # rounded up to whole vectors
        values = np.full((2, self._nearest.size, members), UNKNOWN, np.uint8)
        for member in np.flatnonzero(solved):
            values[FIELD, :, member] = encode(fields[member]).ravel()[self._nearest.ravel()]
            values[HEAD, :, member] = head_ranks.of(heads[member]).ravel()[self._nearest.ravel()]
        around = np.concatenate([[[0, 0, 0]], lattice.nearest_offsets(border)])
        self.library = Library(
            values=values,
            planes=_facies_planes(values[FIELD], 0 if codes is None else len(codes)),
            present=_bits(np.pad(solved, (0, members - len(solved)))),
            shifts=lattice.flat_offsets(around, self._nearest.shape),
            active=np.pad(geology.active, [(side, side) for side in border]).ravel(),
        )

        # The canvas that a new member starts from: hard data and readings, within a margin.
        patterns = (settings.facies_pattern, settings.head_pattern)
        margin = np.minimum(int(max(one.radius for one in patterns)), np.array(shape) - 1)
        read_indices, read_ranks = np.unravel_index(read_cells, shape), head_ranks.of(readings)
        self._canvas = np.full((2, *(2 * margin + shape)), UNKNOWN, np.uint8)
        self._inside = tuple(map(slice, margin, margin + shape))
        self._canvas[FIELD][self._inside][geology.hard] = encode(geology.blank[geology.hard])
        self._canvas[HEAD][self._inside][read_indices] = read_ranks

        offsets = np.concatenate([[[0, 0, 0]], lattice.nearest_offsets(margin)])
        lengths = np.linalg.norm(offsets, axis=1)
        read_places = np.column_stack(read_indices) + border
        read_in_library = lattice.flat_offsets(read_places, self._nearest.shape)
        self.rules = Rules(
            canvas_offsets=lattice.flat_offsets(offsets, self._canvas.shape[1:]),
            library_offsets=lattice.flat_offsets(offsets, self._nearest.shape),
            nearness=1 / lengths.clip(1),
            reach=tuple(int((lengths <= one.radius).sum()) for one in patterns),  # type: ignore[arg-type]
            neighbours=tuple(one.neighbours for one in patterns),  # type: ignore[arg-type]
            thresholds=tuple(float(one.threshold) for one in patterns),  # type: ignore[arg-type]
            head_weight=float(settings.head_weight),
            readings=np.column_stack([read_in_library, read_ranks]),
            strides=(self._nearest[0].size, self._nearest.shape[2]),
        )

        # The cells to rebuild, each by its index on the canvas and in the library.
        self._open = geology.active & ~geology.hard
        places = np.argwhere(self._open)
        self._path = np.stack(
            [
                lattice.flat_offsets(places + margin, self._canvas.shape[1:]),
                lattice.flat_offsets(places + border, self._nearest.shape),
            ],
            axis=1,
        )
        self._pilots = len(places) // 5 if settings.pilot_points is None else settings.pilot_points

    def member(self, rng: np.random.Generator) -> np.ndarray:
        """A new field."""
        order, canvas = rng.permutation(len(self._path)), self._canvas.copy()
        path, pattern = self._path[order], Pattern.room_for(self.library, self.rules)
        rebuild(
            canvas.reshape(2, -1),
            path,
            self._pilots,
            self.library,
            self.rules,
            pattern,
            kernel_state(rng),
        )
        field, codes = self._geology.blank.copy(), self._geology.codes
        if codes is None:
            # The canvas has only ranks, so the values come from where `rebuild` took those.
            donors, cells = path[:, 0], self._nearest.ravel()[path[:, 1]]
            copied = self._fields.reshape(len(self._fields), -1)[donors, cells]
            field[self._open] = copied[np.argsort(order)]
            return field
        indices = canvas[FIELD][self._inside]
        if self._specks:
            indices = self._specks.absorb(indices, self._open)
        field[self._open] = codes[indices[self._open]]
        return field


def _facies_planes(indices: np.ndarray, count: int) -> np.ndarray:
    """`Library.planes` for `count` facies, from their indices as ``(cell, member)``."""
    cells, members = indices.shape
    planes = np.empty((cells, count, members // 64), np.uint64)
    for facies in range(count):
        planes[:, facies] = _bits(indices == facies)
    return planes


def _bits(mask: np.ndarray) -> np.ndarray:
    return np.packbits(mask, axis=-1, bitorder="little").view("<u8")


def _nearest_active(active: np.ndarray, border: np.ndarray) -> np.ndarray:
    """For each cell of the bordered grid, the flat index of the nearest active cell."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(~active, return_distances=False, return_indices=True)
    return np.pad(
        np.ravel_multi_index(tuple(nearest), active.shape),
        [(side, side) for side in border],
        "edge",
    )
