"""Multiple-grid simulation (Straubhaar and Malinverni, 2013)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ensemble_inv.core.bits import kernel_state
from ensemble_inv.core.errors import InputError
from ensemble_inv.core.settings import Settings
from ensemble_inv.mps import lattice
from ensemble_inv.mps.base import MAX_FACIES, PLANNING, ImageSimulator, as_indices
from ensemble_inv.mps.canvas import (
    NO_OFFSETS,
    Frame,
    open_nodes,
)
from ensemble_inv.mps.catalogue import (
    Catalogue,
    Guide,
    build_catalogue,
    scratch_for,
)
from ensemble_inv.mps.crops import sample_cells
from ensemble_inv.mps.guidance import NEW_FIELD, SERVO_INERTIA, Odds, Secondary
from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.levels import Draw, Level, draw_nodes, nodes_near_data
from ensemble_inv.mps.repair import NO_CHECK, pattern_check
from ensemble_inv.mps.scales import by_axis, default_levels
from ensemble_inv.mps.zones import Trend, Zones, trend_guide, zone_guide

Levels = Annotated[int, Field(ge=1, le=10)]
Nodes = Annotated[int, Field(ge=1, le=400)]
NODES_FROM_FINEST, NODES_FROM_COARSEST = (28, 60, 120), (80, 48, 0)
"""A level's template has the larger of these. The coarse levels settle what is connected."""
NODES_AMONG_DATA = (48, 80, 120)
"""From the finest level, for a new field with hard data. A body must see a datum from afar to turn
toward it, or the datum is left as a speck."""
MOST_CATALOGUED, MOST_CATALOGUED_IN_3D = 250_000, 400_000
WANTED_FOR_A_ZONE, MOST_FOR_ALL_ZONES = 50_000, 1_000_000
"""Cells of the image whose patterns are kept. Time and memory grow with them."""
BINS, BIN_TOLERANCE = 16, 3
GUIDED_LEVELS = 2
"""Secondary maps, and the pull to the image's proportions, act on this many of the coarsest
levels. On finer ones they fray the bodies."""
REPAIRS = 3


class MultigridSettings(Settings):
    """Counts the image's patterns, and draws from coarse to fine. The fastest choice for facies."""

    name: Literal["multigrid"] = "multigrid"
    levels: Levels | Annotated[list[Levels], Field(min_length=2, max_length=3)] | None = None
    """The number of [levels](terms.md#drawing-geology), or [x, y, z] for each axis. With n levels,
    the coarsest nodes are 2 ** (n - 1) cells apart. By default, from the sizes of image and
    grid."""
    neighbours: Nodes | Annotated[list[Nodes], Field(min_length=1)] | None = None
    """How many nodes around a cell are compared with the image, or a list with a number for each
    level, coarsest first. By default, 28 to 120."""
    conditioning: Literal["spread", "relocate"] = "spread"
    """How coarse levels learn of a borehole between their nodes: by drawing the nodes around it
    first, or by moving it to the nearest. Moving is biased near small bodies."""
    repair: bool = True
    """Whether to mend patterns and specks that the image never has, and to turn down windows that
    make a field unlike it."""


class _Plan(NamedTuple):
    levels: list[Level]
    frame: Frame


class Multigrid(ImageSimulator):
    """Facies from the pattern counts of a training image, drawn from coarse to fine.

    Use `simulate` for a new field, and `fill` to complete or change one.

    Parameters
    ----------
    image
        The training image, as ``(y, x)`` or ``(z, y, x)`` with NaN in missing cells; or `Zones`.
    secondary
        Variables that are known on both the image and the grid.
    soft
        By facies code, its probability in each cell of the grid; NaN where nothing is known.
    proportions
        The share of each code to aim at. True aims each field at those of a random crop of the
        image, and false at none.
    trend
        The axes, as "z" or "xz", along which the grid keeps the image's order.
    **settings
        `levels`, `neighbours`, `conditioning` and `repair`, as in a job's [geology.simulator].
    """

    def __init__(
        self,
        image: ArrayLike | Zones,
        *,
        secondary: Sequence[Secondary] = (),
        soft: Mapping[int, ArrayLike] | None = None,
        proportions: Mapping[int, float] | bool = True,
        trend: Trend = "",
        **settings: Any,
    ) -> None:
        self._settings = MultigridSettings(**settings)
        self._steps: dict[tuple[int, ...], np.ndarray] = {}
        self._plans_among_data: dict[tuple[int, ...], _Plan] = {}
        super().__init__(image, secondary, soft, proportions, trend)
        if self._codes is None:
            raise InputError(
                f"training_image is continuous (it has fractions, or over {MAX_FACIES} values), "
                'and the multiple-grid simulator needs facies. Use name = "direct_sampling".'
            )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_plans_among_data": {}}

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
        return lattice.feathered(window, self._level_steps(lattice.volume_shape(window.shape)))

    def _level_steps(self, shape: tuple[int, ...]) -> np.ndarray:
        if shape not in self._steps:
            given, neighbours = self._settings.levels, self._settings.neighbours
            if given is None:
                each = [default_levels(own, shape, self._codes) for own in self._patterned_images]
                levels = np.min(each, axis=0)
                if isinstance(neighbours, list):
                    levels = np.maximum(1, levels + len(neighbours) - levels.max())
            else:
                levels = by_axis(given)
            self._steps[shape] = lattice.level_steps(np.where(np.array(shape) > 1, levels, 1))
        return self._steps[shape]

    def _plan_for(self, known: np.ndarray, unknown: np.ndarray) -> _Plan:
        usual: _Plan = self._plan(known.shape)
        data, drawn = np.count_nonzero(known != UNKNOWN), np.count_nonzero(unknown)
        if self._settings.neighbours or not data or drawn < NEW_FIELD * (drawn + data):
            return usual
        with PLANNING:
            if known.shape not in self._plans_among_data:
                self._plans_among_data[known.shape] = self._make_plan(known.shape, NODES_AMONG_DATA)
        return self._plans_among_data[known.shape]

    def _template_sizes(self, levels: int, from_finest: Sequence[int]) -> np.ndarray:
        """The number of nodes in each level's template, finest first."""
        if self._settings.neighbours:
            return np.flip(np.broadcast_to(self._settings.neighbours, levels))
        # A list's last number stands for all further levels.
        counted_up = np.take(from_finest, range(levels), mode="clip")
        counted_down = np.take(NODES_FROM_COARSEST, range(levels), mode="clip")
        return np.maximum(counted_up, np.flip(counted_down))

    def _make_plan(
        self, shape: tuple[int, ...], from_finest: Sequence[int] = NODES_FROM_FINEST
    ) -> _Plan:
        assert self._codes is not None
        steps, image = self._level_steps(shape), as_indices(self._image, self._codes)
        room = np.minimum(shape, self._smallest_image) - 1
        sizes = self._template_sizes(len(steps), from_finest)
        templates = [
            lattice.nearest_offsets(room // step, size, self._stretch(step)) * step
            for step, size in zip(steps, sizes, strict=True)
        ]
        margin = np.abs(np.concatenate([*templates, steps * (room > 0)])).max(axis=0)
        on_every_level = []  # the guides of zones and trends
        if self._zones is not None:
            on_every_level.append(zone_guide(image.shape, self._boxes, self._zones))
        zones = np.zeros(shape, np.uint8) if self._zones is None else self._zones
        for axis, positions in self._trend.items():
            on_every_level.append(trend_guide(image.shape, self._boxes, zones, axis, positions))
        guides = [*on_every_level, *map(_quantile_bins, self._secondary)]
        frame = Frame(shape, margin, [guide.on_grid for guide in guides])
        most = most_catalogued(image.shape, len(self._boxes)) // len(self._boxes)
        trend_axis = max(self._trend, default=None)  # tiles leave most gaps along the last axes
        cells = [sample_cells(image[box] != UNKNOWN, most, trend_axis) for box in self._boxes]
        levels = []
        for level, (step, template) in enumerate(zip(steps, templates, strict=True)):
            own = guides if level >= len(steps) - GUIDED_LEVELS else on_every_level
            finer = steps[max(0, level - 1)]
            around = lattice.nearest_offsets((step > finer).astype(int)) * finer
            offsets = [
                frame.size * np.arange(1, len(own) + 1),
                lattice.flat_offsets(template, frame.shape),
            ]
            catalogue = self._catalogue(image, cells, template, own)
            enclosed = lattice.flat_offsets(around, frame.shape)
            patterns = NO_CHECK
            if self._settings.repair and level == 0:
                # Only the centre: to draw its neighbours again too would cut thin channels.
                patterns = pattern_check(image, frame.shape, margin)
                patterns = patterns._replace(erased=min(1, patterns.erased))
            levels.append(Level(step, catalogue, np.concatenate(offsets), enclosed, patterns))
        return _Plan(levels, frame)

    def _catalogue(
        self, image: np.ndarray, cells: list[np.ndarray], template: np.ndarray, guides: list[Guide]
    ) -> Catalogue:
        """Of the patterns at each zone's `cells`, which count within that zone's own image."""
        assert self._codes is not None
        zones = list(zip(self._boxes, cells, strict=True))

        def at_cells(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values[box].ravel()[own] for box, own in zones])

        around = (lattice.values_around(image[box], own, template) for box, own in zones)
        return build_catalogue(
            at_cells(image),
            map(np.concatenate, zip(*around, strict=True)),
            len(self._codes),
            [(at_cells(guide.on_image), guide.classes, guide.tolerance) for guide in guides],
            None if self._zone_shares.all() else self._zone_shares == 0,
        )

    def _draw(
        self, values: np.ndarray, unknown: np.ndarray, odds: Odds, rng: np.random.Generator
    ) -> np.ndarray:
        assert self._codes is not None
        known = self._known_indices(values, unknown)
        levels, frame = self._plan_for(known, unknown)
        canvas, grid, is_open = frame.canvas(known, unknown)
        box = lattice.bounding_box(unknown)
        scratch = scratch_for([level.catalogue for level in levels], len(self._codes))
        origin = box[0] + (rng.random(3) * (box[1] - box[0])).astype(int)
        steered = Draw(canvas, scratch, odds, np.zeros(len(self._codes)), kernel_state(rng), origin)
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
            for nodes, finer in nodes_near_data(canvas, box, levels):
                if len(nodes):
                    draw_nodes(unsteered, finer, nodes, 0, box)
        is_open &= grid == UNKNOWN  # repair leaves these, which may stand for soft data
        data = grid.copy() if self._settings.conditioning == "relocate" else None
        for number, level in reversed(list(enumerate(levels))):
            is_finest, lent = number == 0, None
            if data is not None and not is_finest:
                lent = _relocate(data, grid, unknown, level.step)
            nodes, draw = open_nodes(canvas, box, level.step, NO_OFFSETS), steered
            if self._is_typical:
                # The pull is on the layout, and toward the whole field's shares, not each part's.
                is_layout = number >= len(levels) - GUIDED_LEVELS
                gentle = odds._replace(inertia=SERVO_INERTIA + len(nodes))
                draw = steered._replace(odds=gentle) if is_layout else unsteered
            draw_nodes(draw, level, nodes, REPAIRS if is_finest else 0, box)
            if lent is not None:
                grid[lent] = UNKNOWN
        return self._tidied(grid, unknown)


def most_catalogued(shape: tuple[int, ...], zones: int = 1) -> int:
    """The number of cells whose patterns are kept, over the images of all zones."""
    for_one = MOST_CATALOGUED if shape[0] == 1 else MOST_CATALOGUED_IN_3D
    return int(np.clip(WANTED_FOR_A_ZONE * zones, for_one, MOST_FOR_ALL_ZONES))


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


def _quantile_bins(secondary: Secondary) -> Guide:
    """The variable on the image and on the grid, both in bins of the image's quantiles."""
    image = np.asarray(secondary.image)
    ordered = np.sort(image[~np.isnan(image)])

    def binned(values: np.ndarray) -> np.ndarray:
        # Twice the mid-rank, so that equal values fall in the middle of their range.
        rank = sum(np.searchsorted(ordered, values, side) for side in ("left", "right"))
        bins = np.minimum(rank * BINS // (2 * len(ordered)), BINS - 1)
        return np.where(np.isnan(values), UNKNOWN, bins).astype(np.uint8)

    return Guide(binned(image), binned(np.asarray(secondary.map)), BINS, BIN_TOLERANCE)
