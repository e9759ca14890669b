"""Multiple-grid simulation (Straubhaar and Malinverni, 2013)."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ensemble_inv.core.bits import kernel_state
from ensemble_inv.core.errors import InputError
from ensemble_inv.core.settings import Settings
from ensemble_inv.mps import lattice
from ensemble_inv.mps.base import MAX_FACIES, ImageSimulator, as_indices
from ensemble_inv.mps.canvas import (
    NO_OFFSETS,
    Frame,
    open_nodes,
)
from ensemble_inv.mps.catalogue import (
    BINS,
    build_catalogue,
    scratch_for,
)
from ensemble_inv.mps.guidance import Odds, Secondary
from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.levels import Draw, Level, draw_nodes, nodes_near_data
from ensemble_inv.mps.repair import NO_CHECK, pattern_check

Levels = Annotated[int, Field(ge=1, le=10)]
Nodes = Annotated[int, Field(ge=1, le=400)]
DEFAULT_NODES = (48, 80, 120)
"""From the finest level up. Coarse levels have few cells, and settle what is connected."""
FIELD_REPAIRS, WINDOW_REPAIRS = (1, 2, 3), (5, 4, 1)
"""Rounds, from the finest level up. A window's seams would pile up, but mending its coarse levels
would keep a chain from the rare shapes that the readings may call for."""
GUIDED_LEVELS = 2
"""Secondary maps act on this many of the coarsest levels; on finer ones they fray the bodies."""


class MultigridSettings(Settings):
    """Counts of patterns on nested sub-grids. The fastest choice for facies."""

    name: Literal["multigrid"] = "multigrid"
    levels: Levels | Annotated[list[Levels], Field(min_length=2, max_length=3)] | None = None
    """Sub-grids, or [x, y, z] for each axis. By default, from the sizes of image and grid."""
    neighbours: Nodes | Annotated[list[Nodes], Field(min_length=1)] | None = None
    """Nodes in the template, or a list for each level, coarsest first. By default, 48 to 120."""
    conditioning: Literal["spread", "relocate"] = "spread"
    """How coarse levels learn of hard data. Relocation is biased near small bodies."""
    repair: bool = True
    """Draw again where a pattern is foreign to the image, and absorb specks that it never has."""


class _Plan(NamedTuple):
    levels: list[Level]
    frame: Frame
    odds: Odds


class Multigrid(ImageSimulator):
    """Facies from the pattern counts of a training image, drawn from coarse to fine.

    `image` has NaN in missing cells. `soft` maps a code to its probability in each cell, NaN for
    none. `proportions` are the share of each code; true for the image's, false for no control.
    `settings` are `levels`, `neighbours`, `conditioning` and `repair`, as in a job file.
    """

    def __init__(
        self,
        image: ArrayLike,
        *,
        secondary: Sequence[Secondary] = (),
        soft: Mapping[int, ArrayLike] | None = None,
        proportions: Mapping[int, float] | bool = True,
        **settings: Any,
    ) -> None:
        self._settings = MultigridSettings(**settings)
        self._steps: dict[tuple[int, ...], np.ndarray] = {}
        super().__init__(image, secondary, soft, proportions)
        if self._codes is None:
            raise InputError(
                f"training_image is continuous (it has fractions, or over {MAX_FACIES} values), "
                'and the multiple-grid simulator needs facies. Use name = "direct_sampling".'
            )

    def require_fit(self, shape: Sequence[int]) -> None:
        super().require_fit(shape)
        neighbours, levels = self._settings.neighbours, len(self._level_steps(tuple(shape)))
        if isinstance(neighbours, list) and len(neighbours) != levels:
            raise InputError(
                f"simulator.neighbours lists {len(neighbours)} templates, but there are {levels} "
                "levels. Give one number for each, or set levels to match."
            )

    def feather(self, window: np.ndarray) -> np.ndarray:
        """The cells to redraw for a boolean window, so that it leaves no seam."""
        return lattice.feathered(window, self._level_steps((1, *window.shape)[-3:]))

    def _level_steps(self, shape: tuple[int, ...]) -> np.ndarray:
        if shape not in self._steps:
            given, neighbours = self._settings.levels, self._settings.neighbours
            if given is None:
                levels = lattice.default_levels(self._image, shape)
                if isinstance(neighbours, list):
                    levels = np.maximum(1, levels + len(neighbours) - levels.max())
            else:
                levels = np.array([given] * 3 if isinstance(given, int) else [*given, 1][2::-1])
            self._steps[shape] = lattice.level_steps(np.where(np.array(shape) > 1, levels, 1))
        return self._steps[shape]

    def _make_plan(self, shape: tuple[int, ...]) -> _Plan:
        assert self._codes is not None
        steps, image = self._level_steps(shape), as_indices(self._image, self._codes)
        room = np.minimum(shape, image.shape) - 1
        usual = np.take(DEFAULT_NODES, range(len(steps)), mode="clip")[::-1]
        sizes = np.broadcast_to(self._settings.neighbours or usual, len(steps))[::-1]
        templates = [
            lattice.nearest_offsets(room // step, size, self._stretch(step)) * step
            for step, size in zip(steps, sizes, strict=True)
        ]
        margin = np.abs(np.concatenate([*templates, steps * (room > 0)])).max(axis=0)
        bins = [_quantile_bins(one) for one in self._secondary]
        frame = Frame(shape, margin, [on_grid for _, on_grid in bins])
        levels = []
        for level, (step, template) in enumerate(zip(steps, templates, strict=True)):
            guides = [on_image for on_image, _ in bins if level >= len(steps) - GUIDED_LEVELS]
            finer = steps[max(0, level - 1)]
            around = lattice.nearest_offsets((step > finer).astype(int)) * finer
            offsets = [
                frame.size * np.arange(1, len(guides) + 1),
                lattice.flat_offsets(template, frame.shape),
            ]
            catalogue = build_catalogue(image, len(self._codes), template, guides)
            enclosed = lattice.flat_offsets(around, frame.shape)
            # Mending the coarsest level would straighten channels and thin out their junctions.
            is_mended = self._settings.repair and level < max(1, len(steps) - 1)
            patterns = pattern_check(image, step, frame.shape, margin) if is_mended else NO_CHECK
            levels.append(Level(step, catalogue, np.concatenate(offsets), enclosed, patterns))
        return _Plan(levels, frame, self._odds_for(shape))

    def _draw(
        self, values: np.ndarray, unknown: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        assert self._codes is not None
        levels, frame, odds = self._plan(values.shape)
        canvas, grid, is_open = frame.canvas(self._known_indices(values, unknown), unknown)
        box = lattice.bounding_box(unknown)
        scratch = scratch_for([level.catalogue for level in levels], len(self._codes))
        steered = Draw(canvas, scratch, odds, np.zeros(len(self._codes)), kernel_state(rng))
        # Proportions among the few cells near data say nothing about the field's.
        unsteered = steered._replace(odds=odds._replace(gain=0.0))
        if len(odds.points):
            draw_nodes(
                unsteered,
                levels[0],
                canvas.place(odds.points[unknown.ravel()[odds.points]]),
                0,
                box,
            )
        if self._settings.conditioning == "spread":
            for finer, level in itertools.pairwise(levels):
                for nodes in nodes_near_data(canvas, box, level, finer):
                    if len(nodes):
                        draw_nodes(unsteered, finer, nodes, 0, box)
        is_open &= grid == UNKNOWN  # a coarse level would mend these blind to the data
        data = grid.copy() if self._settings.conditioning == "relocate" else None
        is_window = (box[1] - box[0]).tolist() != list(values.shape)
        for number, level in reversed(list(enumerate(levels))):
            lent = (
                _relocate(data, grid, unknown, level.step) if data is not None and number else None
            )
            repairs = (WINDOW_REPAIRS if is_window else FIELD_REPAIRS)[min(number, 2)]
            nodes = open_nodes(canvas, box, level.step, NO_OFFSETS)
            draw_nodes(steered, level, nodes, repairs if lent is None else 0, box)
            if lent is not None:
                grid[lent] = UNKNOWN
        return self._tidied(grid, unknown)


def _relocate(
    data: np.ndarray, grid: np.ndarray, unknown: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Lend each datum to its nearest node, if that is open, and return those nodes."""
    places = np.argwhere(data != UNKNOWN)
    nodes = (
        np.minimum((places + (step - 1) // 2) // step, (np.array(grid.shape) - 1) // step) * step
    )
    order = np.argsort(((places - nodes) ** 2).sum(axis=1), kind="stable")
    order = order[unknown[*nodes[order].T] & (grid[*nodes[order].T] == UNKNOWN)]
    nearest = order[np.unique(nodes[order], axis=0, return_index=True)[1]]
    grid[*nodes[nearest].T] = data[*places[nearest].T]
    return tuple(nodes[nearest].T)


def _quantile_bins(secondary: Secondary) -> tuple[np.ndarray, np.ndarray]:
    """The variable on the image and on the grid, both in bins of the image's quantiles."""
    image = np.asarray(secondary.image)
    ordered = np.sort(image[~np.isnan(image)])

    def binned(values: np.ndarray) -> np.ndarray:
        rank = sum(np.searchsorted(ordered, values, side) for side in ("left", "right"))
        bins = np.minimum(rank * BINS // (2 * len(ordered)), BINS - 1)
        return np.where(np.isnan(values), UNKNOWN, bins).astype(np.uint8)

    return binned(image), binned(np.asarray(secondary.map))
