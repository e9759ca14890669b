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
from ensemble_inv.mps.lattice import UNKNOWN, Window, as_volume
from ensemble_inv.mps.repair import Specks
from ensemble_inv.mps.scales import continuity
from ensemble_inv.mps.typicality import Typicality
from ensemble_inv.mps.zones import (
    Trend,
    Zones,
    checked_map,
    checked_trend,
    facies_borders,
    has_patterns,
    side_by_side,
    zone_shares,
)

MAX_FACIES = 32
_PIECE = 2**18
PLANNING = threading.Lock()
"""Held while a plan is made, so that the threads of a worker share one."""


def facies_codes(image: np.ndarray) -> np.ndarray | None:
    """An image's codes in increasing order; None if its values are continuous."""
    flat, found = image.ravel(), np.empty(0)
    for start in range(0, flat.size, _PIECE):  # so that a large image is never copied
        piece = np.unique(flat[start : start + _PIECE])
        found = np.union1d(found, piece[~np.isnan(piece)])
        if len(found) > MAX_FACIES or (found != np.round(found)).any():
            return None
    return found.astype(np.int64)


def blank_field(shape: Sequence[int], codes: np.ndarray | None) -> np.ndarray:
    """A field of the smallest type for `codes`, all -1 or one below them; else all NaN."""
    if codes is None:
        return np.full(shape, np.nan)
    blank = min(-1, int(codes[0]) - 1)
    # A signed type that holds -n - 1 holds n too.
    dtype = np.min_scalar_type(min(blank - 1, -int(codes[-1]) - 1))
    return np.full(shape, blank, dtype)


def as_indices(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each value's place in `codes`, and `UNKNOWN` for any other."""
    indices = np.full(values.shape, UNKNOWN, np.uint8)
    for index, code in enumerate(codes.tolist()):
        # indices[values == code] = index, as arithmetic, which is quicker than a masked store
        indices -= (values == code).view(np.uint8) * np.uint8(UNKNOWN - index)
    return indices


def cells(shape: Sequence[int]) -> str:
    """A shape as messages give it, x first: '30 x 24 x 1 cells'."""
    return " x ".join(map(str, shape[::-1])) + " cells"


class ImageSimulator(ABC):
    """A simulator with a training image."""

    _settings: Any
    _guided_share = 1.0

    def __init__(
        self,
        image: ArrayLike | Zones,
        secondary: Sequence[Secondary],
        soft: Mapping[int, ArrayLike] | None,
        proportions: Mapping[int, float] | bool,
        trend: Trend = "",
        continuous: bool = False,
    ) -> None:
        self._zones = checked_map(image) if isinstance(image, Zones) else None
        images = image.images if isinstance(image, Zones) else [image]
        self._image, self._boxes = side_by_side(images, "The training image")
        self._trend = checked_trend(trend)
        if any(np.isnan(own).all() for own in self._zone_images):
            raise InputError("The training image has no value: every cell is missing.")
        varied = [box for box in self._boxes if has_patterns(self._image[box])]
        self._patterned_boxes = varied or self._boxes
        self._codes = None if continuous else facies_codes(self._image)
        self._secondary = [self._checked(at, one) for at, one in enumerate(secondary)]
        maps = {code: as_volume(one, f"soft[{code}]") for code, one in (soft or {}).items()}
        self._map_shapes = self._shapes_of_maps(maps)
        self._is_typical = False
        """Whether fields should have the proportions that crops of the image have."""
        self._plans: dict[tuple[int, ...], tuple[Any, Typicality | None]] = {}
        if self._map_shapes:
            self.require_fit(next(iter(self._map_shapes.values())))
        if self._codes is None:
            if maps or isinstance(proportions, Mapping):
                raise InputError("soft data and proportions need facies; this image is continuous.")
            no_soft_data = guidance.soft_odds(np.zeros(1), np.ones(1), {})
            self._odds = Odds(np.ones(1), np.ones(1), 0.0, *no_soft_data)
            return
        self._specks = Specks(self._zone_images, self._codes)
        self._zone_shares = zone_shares(self._zone_images, self._codes)
        if self._zones is not None:
            self._borders = facies_borders(self._zones, self._zone_shares)
        self._odds = self._facies_odds(self._codes, maps, proportions)
        # A soft map, zones and a trend each bring their own proportions. Soft points do not.
        has_soft_map = bool(maps) and not len(self._odds.points)
        is_stationary = not has_soft_map and len(self._boxes) == 1 and not trend
        self._is_typical = proportions is True and is_stationary

    def _shapes_of_maps(self, soft: Mapping[int, np.ndarray]) -> dict[str, tuple[int, ...]]:
        """Of all that is given on the grid, by its name in messages."""
        shapes = {
            f"secondary.{number}.map": np.shape(secondary.map)
            for number, secondary in enumerate(self._secondary)
        }
        shapes |= {f"soft[{code}]": one.shape for code, one in soft.items()}
        if self._zones is not None:
            shapes["The map of zones"] = self._zones.shape
        for axis, positions in self._trend.items():
            if positions is not None:
                shapes[f"trend[{'zyx'[axis]!r}]"] = positions.shape
        return shapes

    def _facies_odds(
        self,
        codes: np.ndarray,
        soft: Mapping[int, np.ndarray],
        proportions: Mapping[int, float] | bool,
    ) -> Odds:
        """What the soft data and any given proportions ask of every draw."""
        counts = np.array([np.count_nonzero(self._image == code) for code in codes])
        shares = counts / counts.sum()
        target, gain = shares, 0.0
        if isinstance(proportions, Mapping):
            if self._trend or not self._zone_shares.all():
                raise InputError(
                    "proportions: a trend, or zones with different facies, set the shares from "
                    "place to place. Remove proportions."
                )
            target, gain = guidance.target_shares(codes, proportions), guidance.TARGET_GAIN
        soft_odds, points = guidance.soft_odds(codes, shares, soft)
        if soft and self._zones is not None:
            soft_odds = guidance.soft_odds_in_zones(codes, self._zone_shares, self._zones, soft)
        return Odds(shares, target, gain, soft_odds, points)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_plans": {}}

    @property
    def _zone_images(self) -> list[np.ndarray]:
        return [self._image[box] for box in self._boxes]

    @property
    def _patterned_images(self) -> list[np.ndarray]:
        """The zones' images of several values. They set the levels and neighbourhoods for all."""
        return [self._image[box] for box in self._patterned_boxes]

    def guided_by(self, secondary: Sequence[Secondary], share: float = 1.0) -> Self:
        """A copy with further secondary variables.

        Parameters
        ----------
        secondary
            Variables that are known on both the image and the grid.
        share
            In direct sampling, only this share of the cells, those drawn first, then follow any
            secondary variable.
        """
        guided = copy.copy(self)  # by way of `__getstate__`, so it makes plans of its own
        variables = [*self._secondary, *secondary]
        guided._secondary = [self._checked(number, one) for number, one in enumerate(variables)]
        guided._map_shapes = self._map_shapes | guided._shapes_of_maps(soft={})
        guided._guided_share = share
        return guided

    def _checked(self, number: int, secondary: Secondary) -> Secondary:
        images = secondary.image.images if isinstance(secondary.image, Zones) else [secondary.image]
        image = side_by_side(images, f"secondary.{number}.training_image")[0]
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
        for axis, ours, theirs in zip("zyx", shape, self._smallest_image, strict=True):
            if ours > 1 and theirs == 1:
                raise InputError(
                    f"training_image has one cell along {axis}, so it says nothing about the "
                    f"grid's {ours}. Use an image that extends along {axis}."
                )

    def simulate(self, shape: Sequence[int], seed: int | np.random.Generator = 0) -> np.ndarray:
        """Draw a field with no known cell.

        Parameters
        ----------
        shape
            The grid's, as ``(y, x)`` or ``(z, y, x)``.
        seed
            The same seed gives the same field.

        Returns
        -------
        numpy.ndarray
            The image's codes or values, of `shape`.
        """
        blank = blank_field(shape, self._codes)
        return self.fill(blank, np.ones(shape, bool), np.random.default_rng(seed))

    def fill(self, field: np.ndarray, unknown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw some cells of a field anew, to match the others.

        Parameters
        ----------
        field
            ``(y, x)`` or ``(z, y, x)``. Cells that are NaN, or negative and below every code, are
            inactive.
        unknown
            True in the cells to draw. If it comes from `feather`, this is a step of a chain: a draw
            that is less like the image than `field` may be turned down.
        rng
            The source of every random draw.

        Returns
        -------
        numpy.ndarray
            A copy of `field` with those cells drawn, or as it was if the draw is turned down.
        """
        values, wanted = self._volumes(field, unknown)
        if not wanted.any():
            return values.reshape(np.shape(field))
        typicality = self._plan_and_typicality(values.shape)[1]
        is_step = isinstance(unknown, Window)
        odds = self._odds if is_step else self._odds_for(values, wanted, typicality, rng)
        drawn = self._draw(values, wanted, odds, rng)
        is_checked = is_step and (drawn != values[wanted]).any()
        if not is_checked or self._accepts(values, wanted, drawn, rng):
            values[wanted] = drawn
        return values.reshape(np.shape(field))

    def accepts_change(self, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
        """The check that `fill` makes of a window, for two whole ``(z, y, x)`` fields."""
        changed = old != new
        return self._accepts(old, changed, new[changed], rng)

    def _accepts(
        self, values: np.ndarray, unknown: np.ndarray, drawn: np.ndarray, rng: np.random.Generator
    ) -> bool:
        """Metropolis' rule on likeness to the image, for `drawn` in the `unknown` cells."""
        typicality = self._plan_and_typicality(values.shape)[1]
        if typicality is None or self._codes is None or not self._settings.repair:
            return True
        old = as_indices(values, self._codes)
        if (old[unknown] == UNKNOWN).any():  # the window was blanked, so there is nothing to keep
            return True
        new = old.copy()
        new[unknown] = as_indices(drawn, self._codes)
        if self._zones is not None:  # or a channel that runs up to such a zone would be a dead end
            old[self._borders] = new[self._borders] = UNKNOWN
        return typicality.accepts(old, new, rng)

    def _volumes(self, field: np.ndarray, unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if np.ndim(field) not in (2, 3) or np.shape(field) != np.shape(unknown):
            raise InputError(
                f"field has shape {np.shape(field)}, and unknown {np.shape(unknown)}. Give both "
                "as (y, x) or as (z, y, x)."
            )
        values = np.array(field, float if self._codes is None else None, order="C", ndmin=3)
        return values, np.array(unknown, bool, order="C", ndmin=3)

    def _plan(self, shape: tuple[int, ...]) -> Any:
        return self._plan_and_typicality(shape)[0]

    def _plan_and_typicality(self, shape: tuple[int, ...]) -> tuple[Any, Typicality | None]:
        if shape not in self._plans:
            self.require_fit(shape)
            with PLANNING:
                if shape not in self._plans:
                    self._plans[shape] = self._make_plan(shape), self._make_typicality(shape)
        return self._plans[shape]

    def _make_typicality(self, shape: tuple[int, ...]) -> Typicality | None:
        if self._codes is None:
            return None
        images = []
        for image, box in zip(self._zone_images, self._boxes, strict=True):
            if box not in self._patterned_boxes:  # of one facies, and maybe too small for crops
                image = np.full(self._smallest_image, np.nanmin(image))
            images.append(as_indices(image, self._codes))
        areas: ArrayLike = [1]
        if self._zones is not None:
            areas = np.bincount(self._zones.ravel(), minlength=len(images))
        return Typicality(images, areas, len(self._codes), shape, self._is_typical)

    @property
    def _smallest_image(self) -> np.ndarray:
        return np.min([own.shape for own in self._patterned_images], axis=0)

    def _stretch(self, step: np.ndarray) -> np.ndarray:
        """Neighbourhoods reach farther along the axes on which the image is more continuous."""
        lengths = np.min([continuity(own, step) for own in self._patterned_images], axis=0)
        return np.sqrt(lengths.clip(max=16))

    def _odds_for(
        self,
        values: np.ndarray,
        unknown: np.ndarray,
        typicality: Typicality | None,
        rng: np.random.Generator,
    ) -> Odds:
        """A new field aims at the proportions of one crop of the image, so that fields differ as
        crops do. A part of a field aims at none: it cannot make up for the rest."""
        if typicality is None or self._codes is None or not self._is_typical:
            return self._odds
        drawn = np.count_nonzero(unknown)
        active = np.count_nonzero(unknown | (values >= min(0, int(self._codes[0]))))
        if drawn < guidance.NEW_FIELD * active:
            return self._odds
        target, gain = typicality.draw_aim(int(active), rng)
        if self._secondary:  # they tell this site's shares, and a random crop's would fight them
            return self._odds._replace(gain=max(gain, guidance.LEAST_GUIDED_GAIN))
        return self._odds._replace(target=target, gain=gain, inertia=float(drawn))

    def _known_indices(self, values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """The field's facies indices; `UNKNOWN` where it is inactive, or to be drawn."""
        assert self._codes is not None
        indices = as_indices(values, self._codes)
        foreign = (indices == UNKNOWN) & (values >= min(0, int(self._codes[0]))) & ~unknown
        if foreign.any():
            z, y, x = np.argwhere(foreign)[0]
            raise InputError(
                f"The known cell x {x}, y {y}, z {z} has code {values[z, y, x]}, which is not in "
                f"the training image ({', '.join(map(str, self._codes))}). Correct it."
            )
        indices |= unknown.view(np.uint8) * np.uint8(UNKNOWN)  # which has every bit set
        return indices

    def _tidied(self, indices: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """The codes of the unknown cells, once the specks among them are absorbed."""
        assert self._codes is not None
        if self._settings.repair:
            free = unknown
            if len(self._odds.soft):  # a speck may be what soft data ask for
                free = unknown & np.isnan(self._odds.soft[:, 0]).reshape(unknown.shape)
            drawn, indices = indices, self._specks.absorb(indices, free)
            if self._zones is not None:  # a speck on a border may not take the other zone's facies
                changed = np.nonzero(indices != drawn)
                is_own = self._zone_shares[self._zones[changed], indices[changed]] > 0
                indices[changed] = np.where(is_own, indices[changed], drawn[changed])
        return self._codes.take(indices[unknown])

    @abstractmethod
    def _make_plan(self, shape: tuple[int, ...]) -> Any:
        """What depends only on the image and the grid's shape."""

    @abstractmethod
    def _draw(
        self, values: np.ndarray, unknown: np.ndarray, odds: Odds, rng: np.random.Generator
    ) -> np.ndarray:
        """The values of the unknown cells, in the order of ``values[unknown]``."""
