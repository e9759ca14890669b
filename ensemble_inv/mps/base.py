"""What both simulators do before and after their kernels: check, encode and decode."""

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.mps import guidance
from ensemble_inv.mps.guidance import Odds, Secondary
from ensemble_inv.mps.lattice import UNKNOWN, continuity
from ensemble_inv.mps.repair import Specks

MAX_FACIES = 32
_PLANNING = threading.Lock()


def facies_codes(image: np.ndarray) -> np.ndarray | None:
    """An image's codes in increasing order; None if its values are continuous."""
    values = np.unique(image[~np.isnan(image)])
    is_coded = len(values) <= MAX_FACIES and (values == np.round(values)).all()
    return values.astype(np.int64) if is_coded else None


def blank_field(shape: Sequence[int], codes: np.ndarray | None) -> np.ndarray:
    """A field of the smallest type for `codes`, all -1 or one below them; else all NaN."""
    if codes is None:
        return np.full(shape, np.nan)
    blank = min(-1, int(codes[0]) - 1)
    return np.full(shape, blank, np.min_scalar_type(min(blank - 1, -int(codes[-1]) - 1)))


def as_indices(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each value's place in `codes`, and `UNKNOWN` for any other."""
    indices = np.full(values.shape, UNKNOWN, np.uint8)
    for index, code in enumerate(codes.tolist()):
        indices -= (values == code).view(np.uint8) * np.uint8(UNKNOWN - index)
    return indices


def as_volume(array: ArrayLike, label: str) -> np.ndarray:
    values = np.asarray(array, dtype=float)
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(f"{label} has shape {values.shape}. Give it as (y, x) or (z, y, x).")
    return values.reshape(-1, *values.shape[-2:])


def cells(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape[::-1])) + " cells"


class ImageSimulator(ABC):
    """A simulator with a training image."""

    _settings: Any
    _guided_share = 1.0

    def __init__(
        self,
        image: ArrayLike,
        secondary: Sequence[Secondary],
        soft: Mapping[int, ArrayLike] | None,
        proportions: Mapping[int, float] | bool,
        continuous: bool = False,
    ) -> None:
        self._image = as_volume(image, "The training image")
        if np.isnan(self._image).all():
            raise InputError("The training image has no value: every cell is missing.")
        self._codes = None if continuous else facies_codes(self._image)
        self._secondary = [self._checked(at, one) for at, one in enumerate(secondary)]
        maps = {code: as_volume(one, f"soft[{code}]") for code, one in (soft or {}).items()}
        self._map_shapes = {
            f"secondary.{n}.map": np.shape(s.map) for n, s in enumerate(self._secondary)
        }
        self._map_shapes |= {f"soft[{code}]": one.shape for code, one in maps.items()}
        self._is_default_target = proportions is True
        self._plans: dict[tuple[int, ...], Any] = {}
        if self._map_shapes:
            self.require_fit(next(iter(self._map_shapes.values())))
        if self._codes is None:
            if maps or isinstance(proportions, Mapping):
                raise InputError("soft data and proportions need facies; this image is continuous.")
            self._odds = Odds(
                np.ones(1), np.ones(1), 0.0, *guidance.soft_odds(np.zeros(1), np.ones(1), {})
            )
            return
        self._specks = Specks(self._image, self._codes)
        shares = np.unique(self._image[~np.isnan(self._image)], return_counts=True)[1]
        target = shares = shares / shares.sum()
        if isinstance(proportions, Mapping):
            target = guidance.target_shares(self._codes, proportions)
        soft_odds, points = guidance.soft_odds(self._codes, shares, maps)
        gain = guidance.TARGET_GAIN if isinstance(proportions, Mapping) else 0.0
        if proportions is True and (len(points) or not maps):  # a soft map brings its own
            gain = guidance.IMAGE_GAIN
        self._odds = Odds(shares, target, gain, soft_odds, points)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_plans": {}}

    def guided_by(self, secondary: Sequence[Secondary], share: float = 1.0) -> Self:
        """A copy with further secondary variables.

        In direct sampling, only the first `share` of the cells drawn then heed any of them.
        """
        guided = copy.copy(self)
        guided._secondary = [
            self._checked(*one) for one in enumerate([*self._secondary, *secondary])
        ]
        guided._guided_share = share
        return guided

    def _checked(self, number: int, secondary: Secondary) -> Secondary:
        image = as_volume(secondary.image, f"secondary.{number}.training_image")
        if image.shape != self._image.shape or np.isnan(image).all():
            raise InputError(
                f"secondary.{number}.training_image has {cells(image.shape)}, and the training "
                f"image {cells(self._image.shape)}. Give a value for each of those cells."
            )
        return replace(secondary, image=image, map=as_volume(secondary.map, "A secondary map"))

    def require_fit(self, shape: Sequence[int]) -> None:
        """Raise `InputError` if a grid of this ``(z, y, x)`` shape cannot be simulated."""
        for label, own in self._map_shapes.items():
            if own != tuple(shape):
                raise InputError(
                    f"{label} has {cells(own)}, and the grid {cells(shape)}. Give a value for "
                    "each cell of the grid."
                )
        for axis, ours, theirs in zip("zyx", shape, self._image.shape, strict=True):
            if ours > 1 and theirs == 1:
                raise InputError(
                    f"training_image has one cell along {axis}, so it says nothing about the "
                    f"grid's {ours}. Use an image that extends along {axis}."
                )

    def simulate(self, shape: Sequence[int], seed: int | np.random.Generator = 0) -> np.ndarray:
        """A field of `shape` with no known cell."""
        blank = blank_field(shape, self._codes)
        return self.fill(blank, np.ones(shape, bool), np.random.default_rng(seed))

    def fill(self, field: np.ndarray, unknown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A copy of `field` with the cells where `unknown` is true drawn anew.

        Of the other cells, those that are NaN, or negative and below every code, are inactive.
        """
        values, wanted = self._volumes(field, unknown)
        if wanted.any():
            values[wanted] = self._draw(values, wanted, rng)
        return values.reshape(np.shape(field))

    def _volumes(self, field: np.ndarray, unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if np.ndim(field) not in (2, 3) or np.shape(field) != np.shape(unknown):
            raise InputError(
                f"field has shape {np.shape(field)}, and unknown {np.shape(unknown)}. Give both "
                "as (y, x) or as (z, y, x)."
            )
        values = np.array(field, float if self._codes is None else None, order="C", ndmin=3)
        return values, np.array(unknown, bool, order="C", ndmin=3)

    def _plan(self, shape: tuple[int, ...]) -> Any:
        if shape not in self._plans:
            self.require_fit(shape)
            with _PLANNING:  # or each thread of a worker would make its own
                if shape not in self._plans:
                    self._plans[shape] = self._make_plan(shape)
        return self._plans[shape]

    def _stretch(self, step: np.ndarray) -> np.ndarray:
        """Neighbourhoods reach farther along the axes on which the image is more continuous."""
        return np.sqrt(continuity(self._image, step).clip(max=16))

    def _odds_for(self, shape: tuple[int, ...]) -> Odds:
        """A small part of the image need not have the whole's proportions, so pull less."""
        share = np.sqrt(np.prod(shape) / self._image.size) if self._is_default_target else 1
        return self._odds._replace(gain=float(self._odds.gain * min(1, share)))

    def _known_indices(self, values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        assert self._codes is not None
        indices = as_indices(values, self._codes)
        foreign = (indices == UNKNOWN) & (values >= min(0, int(self._codes[0]))) & ~unknown
        if foreign.any():
            z, y, x = np.argwhere(foreign)[0]
            raise InputError(
                f"The known cell x {x}, y {y}, z {z} has code {values[z, y, x]}, which is not in "
                f"the training image ({', '.join(map(str, self._codes))}). Correct it."
            )
        indices |= unknown.view(np.uint8) * np.uint8(UNKNOWN)
        return indices

    def _tidied(self, indices: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """The codes of the unknown cells, once the specks among them are absorbed."""
        assert self._codes is not None
        if self._settings.repair:
            informed = ~np.isnan(self._odds.soft[:, 0]) if len(self._odds.soft) else None
            free = unknown if informed is None else unknown & ~informed.reshape(unknown.shape)
            indices = self._specks.absorb(indices, free)
        return self._codes.take(indices[unknown])

    @abstractmethod
    def _make_plan(self, shape: tuple[int, ...]) -> Any:
        """What depends only on the image and the grid's shape."""

    @abstractmethod
    def _draw(
        self, values: np.ndarray, unknown: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The values of the unknown cells, in the order of ``values[unknown]``."""
