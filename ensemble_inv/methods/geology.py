"""The prior: whole fields and redrawn windows, from one simulator for each training image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import RunError
from ensemble_inv.core.protocols import Simulator
from ensemble_inv.mps.zones import Zones


class Site(NamedTuple):
    """A job's zones as its user knows them, for overviews and reports."""

    names: Sequence[str]
    map: np.ndarray
    """Each cell's index in `names`; -1 if it is inactive."""
    zone_of_image: Sequence[int]
    """For each of `Geology.images`."""


@dataclass(frozen=True)
class _Uniform:
    code: int

    def fill(self, field: np.ndarray, unknown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.where(unknown, self.code, field)


@dataclass(frozen=True, eq=False)
class Geology:
    """Simulators with their weights, and the cells that they must leave alone."""

    simulators: Sequence[Simulator]
    weights: np.ndarray
    """The chance that a member comes from each simulator; they sum to 1."""
    images: Sequence[np.ndarray]
    """The training images, NaN where missing; none for a user's own simulator without one.

    There is one for each simulator, or with zones one for each zone, as most of its cells have it.
    """
    codes: np.ndarray | None
    """The facies codes in increasing order; None for a continuous image."""
    blank: np.ndarray
    """A field of the right dtype with the hard data, and a code of no facies (or NaN) elsewhere."""
    hard: np.ndarray
    """True in the cells with hard data."""
    active: np.ndarray
    borehole_names: Sequence[str] = ()
    borehole_cells: Sequence[int] | np.ndarray = ()
    changes_across_site: bool = False
    """True with zones, maps of rotation or scale, or a trend. A field is then unlike any crop of
    one of `images`."""
    zones: Sequence[Zones] = ()
    """For each simulator, every image that it follows, and where. Without zones or maps, one."""
    site: Site | None = None
    """None if the job has no zones."""

    @classmethod
    def uniform(cls, blank: np.ndarray, code: int, active: np.ndarray) -> "Geology":
        """One facies everywhere, for a job with no training image."""
        return cls(
            [_Uniform(code)], np.ones(1), [], np.array([code]), blank, np.zeros_like(active), active
        )

    @property
    def is_uniform(self) -> bool:
        return isinstance(self.simulators[0], _Uniform)

    @property
    def variable(self) -> str:
        """The name under which fields are stored."""
        return "value" if self.codes is None else "facies"

    def heights(self, field: np.ndarray) -> np.ndarray:
        """The active cells' values, from 0 up: a facies' index, or the excess over the least value.

        Relative changes of these do not depend on which codes the user chose.
        """
        values = field[self.active]
        if self.codes is not None:
            return np.searchsorted(self.codes, values).astype(np.float32)
        return (values - min(map(np.nanmin, self.images), default=0)).astype(np.float32)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """A new field, and the index of the training image that it follows."""
        image = int(rng.choice(len(self.simulators), p=self.weights))
        return self.fill(self.blank, self.active & ~self.hard, image, rng), image

    def erase(self, window: np.ndarray, image: int, feathered: bool = True) -> np.ndarray:
        """The cells to redraw for a boolean window."""
        feather = getattr(self.simulators[image], "feather", None)
        if feathered and feather is not None:
            window = feather(window)
        return window & self.active & ~self.hard

    def accepts(
        self, old: np.ndarray, new: np.ndarray, image: int, rng: np.random.Generator
    ) -> bool:
        """Whether the simulator lets a field that was pieced together replace `old`."""
        accepts = getattr(self.simulators[image], "accepts_change", None)
        return accepts is None or bool(accepts(old, new, rng))

    def fill(
        self, field: np.ndarray, unknown: np.ndarray, image: int, rng: np.random.Generator
    ) -> np.ndarray:
        """A copy of `field` with its unknown cells redrawn."""
        filled = np.asarray(self.simulators[image].fill(field.copy(), unknown, rng))
        if filled.shape != field.shape:
            raise RunError(f"The simulator returned shape {filled.shape}, not {field.shape}.")
        # Whatever a user's simulator does, known cells stay as they were.
        return np.where(unknown, filled, field).astype(field.dtype, copy=False)
