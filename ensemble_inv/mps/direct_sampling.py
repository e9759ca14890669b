"""Direct sampling (Mariethoz, Renard and Straubhaar, 2010, doi:10.1029/2008WR007621)."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ensemble_inv.core.bits import kernel_state
from ensemble_inv.core.errors import InputError
from ensemble_inv.core.settings import Settings
from ensemble_inv.mps import lattice, scanning
from ensemble_inv.mps.base import MAX_FACIES, ImageSimulator, as_indices
from ensemble_inv.mps.canvas import NO_OFFSETS, Frame, count_facies, open_nodes
from ensemble_inv.mps.guidance import Distance, Odds, Secondary
from ensemble_inv.mps.lattice import UNKNOWN, as_volume
from ensemble_inv.mps.repair import NO_CHECK, PatternCheck, erase_foreign, pattern_check
from ensemble_inv.mps.scales import default_levels
from ensemble_inv.mps.scanning import LANES, TOP, Event, Search
from ensemble_inv.mps.scopes import block_corners, build_scopes
from ensemble_inv.mps.zones import Trend, Zones

MOST_SEARCHED_CELLS = 1_000_000
LEAST_THRESHOLD = 1e-4
REPAIRS = 2
NEARBY_CELLS = 4
"""A cell with no known one within this distance is far from all."""
_KINDS = ("categorical", "manhattan", "euclidean")
_EVERY_CELL = np.ones(3, np.int64)


class DirectSamplingSettings(Settings):
    """A search of the image for each cell. It takes continuous and multivariate images too."""

    name: Literal["direct_sampling"] = "direct_sampling"
    neighbours: int = Field(30, ge=1, le=120)
    """How many of the known cells nearest to a cell are compared with the image."""
    radius: float | None = Field(None, ge=1)
    """How far from a cell its neighbours are looked for. At most, and by default, half the image.
    Unit: cells."""
    threshold: float | None = Field(None, ge=0, le=1)
    """The distance between neighbours and image, from 0 for equal to 1, at which the search ends.
    By default 0.02 for facies, else 0.03."""
    scan_fraction: float | None = Field(None, gt=0, le=1)
    """The largest share of the image, from 0 to 1, that is searched for one cell. By default half,
    or 30,000 cells."""
    distance: Distance | None = None
    """How neighbours are compared with the image: by the share that differ, their mean difference,
    or its root mean square. By default the first for facies, else the second."""
    weighting: float = Field(1.0, ge=0, le=4)
    """How much more near neighbours count: one that is h cells away has the weight 1 / h **
    weighting."""
    repair: bool = True
    """Whether to mend patterns and specks that the image never has, and to turn down windows that
    make a field unlike it."""


class _Plan(NamedTuple):
    search: Search
    frame: Frame
    image_frame: Frame
    patterns: PatternCheck
    steps: np.ndarray
    """The sub-grids by which windows are feathered."""
    columns: np.ndarray
    """For each column of `image_frame`, that of the zones' images side by side."""


class DirectSampling(ImageSimulator):
    """Values copied from the places of a training image that best match each cell's neighbours.

    The image may be continuous. Use `simulate` for a new field, and `fill` to complete or change
    one.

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
        The keys of a job's [geology.simulator], such as `neighbours`, `radius` and `threshold`.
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
        self._settings = DirectSamplingSettings(**settings)
        distance = self._settings.distance
        continuous = distance in ("manhattan", "euclidean")
        super().__init__(image, secondary, soft, proportions, trend, continuous)
        self._range = np.nanmin(self._image), np.nanmax(self._image)
        for number, (own, kind) in enumerate(zip(self._images, self._distances, strict=True)):
            key = f"secondary.{number - 1}.distance" if number else "simulator.distance"
            if kind not in _KINDS:
                raise InputError(f"{key} is {kind!r}. Choose from: {', '.join(_KINDS)}.")
            is_coded = len(np.unique(own)) <= MAX_FACIES + 1 if number else self._codes is not None
            if kind == "categorical" and not is_coded:
                raise InputError(f"{key} is 'categorical', but the image is continuous. Remove it.")

    @property
    def _images(self) -> list[np.ndarray]:
        return [self._image, *(np.asarray(one.image) for one in self._secondary)]

    @property
    def _distances(self) -> list[str]:
        usual = "manhattan" if self._codes is None else "categorical"
        return [self._settings.distance or usual, *(one.distance for one in self._secondary)]

    def feather(self, window: np.ndarray) -> np.ndarray:
        """The cells to redraw for a boolean window, so that it leaves no seam."""
        return lattice.feathered(window, self._plan(lattice.volume_shape(window.shape)).steps)

    def simulate_jointly(
        self, shape: Sequence[int], seed: int | np.random.Generator = 0
    ) -> np.ndarray:
        """Draw the image's variable and the secondary ones at once.

        Where a secondary map is NaN, its value is copied from the same place as the first's.

        Parameters
        ----------
        shape
            The grid's, as ``(y, x)`` or ``(z, y, x)``.
        seed
            The same seed gives the same fields.

        Returns
        -------
        numpy.ndarray
            Of ``(variable, *shape)``, the image's own first.
        """
        blank = as_volume(np.full(shape, np.nan), "The field")
        unknown, rng = np.ones(blank.shape, bool), np.random.default_rng(seed)
        odds = self._odds_for(blank, unknown, self._plan_and_typicality(blank.shape)[1], rng)
        sources = self._sample(blank, unknown, odds, rng, traced=True)[1]
        copied = np.array([self._copy(image, sources, blank.shape) for image in self._images])
        copied = copied.reshape(-1, *blank.shape)
        for layer, secondary in zip(copied[1:], self._secondary, strict=True):
            np.copyto(layer, secondary.map, where=~np.isnan(secondary.map))
        return copied.reshape(-1, *shape)

    def _make_plan(self, shape: tuple[int, ...]) -> _Plan:
        settings = self._settings
        room = np.minimum(self._smallest_image // 2, np.array(shape) - 1)
        stretch = self._stretch(_EVERY_CELL)
        offsets = _within(settings.radius, room, stretch)
        reach = np.abs(offsets).max(axis=0)
        variables = zip(self._images, self._distances, strict=True)
        encoded = [_encode(own, own, kind) for own, kind in variables]
        maps = [
            _encode(np.asarray(one.map), np.asarray(one.image), one.distance)
            for one in self._secondary
        ]
        frame = Frame(shape, reach, maps)
        # Neither a block nor a neighbourhood may reach from one zone's image into the next.
        columns = _kept_apart(self._boxes, max(reach[2], LANES))
        apart = [own[..., columns] for own in encoded]
        image_frame = Frame(apart[0].shape, reach + [0, 0, LANES], apart[1:])  # noqa: RUF005
        on_image = image_frame.canvas(apart[0], apart[0] == UNKNOWN)[0]
        corners = [block_corners(encoded[0][box] != UNKNOWN) for box in self._boxes]
        lefts = np.searchsorted(columns, [box[2].start for box in self._boxes])
        starts = np.concatenate(
            [np.add(own, [0, 0, left]) for own, left in zip(corners, lefts, strict=True)]
        )
        scopes = build_scopes(
            np.array([own.shape for own in self._zone_images]),
            [len(own) for own in corners],
            np.ones((1, 1)) if self._codes is None else self._zone_shares,
            np.zeros(shape, np.uint8) if self._zones is None else self._zones,
            self._trend,
            settings.scan_fraction,
        )
        usual = 0.02 if self._codes is not None else 0.03
        thresholds = [usual if settings.threshold is None else settings.threshold]
        thresholds += [one.threshold for one in self._secondary]
        lengths = np.linalg.norm(offsets / stretch * stretch.max(), axis=1).clip(1)
        search = Search(
            image=on_image.values,
            blocks=on_image.place(np.ravel_multi_index(tuple(starts.T), apart[0].shape)),
            corners=np.concatenate(corners),
            scopes=scopes,
            canvas_offsets=lattice.flat_offsets(offsets, frame.shape),
            image_offsets=lattice.flat_offsets(offsets, image_frame.shape),
            nearness=lengths**-settings.weighting,
            distances=np.array([_KINDS.index(kind) for kind in self._distances]),
            thresholds=np.maximum(thresholds, LEAST_THRESHOLD),
            facies=0 if self._codes is None else len(self._codes),
            nearby=int(((offsets**2).sum(axis=1) <= NEARBY_CELLS**2).sum()),
        )
        is_mended = settings.repair and self._codes is not None
        check = pattern_check(encoded[0], frame.shape, reach) if is_mended else NO_CHECK
        levels = np.min([default_levels(own, shape) for own in self._patterned_images], axis=0)
        return _Plan(search, frame, image_frame, check, lattice.level_steps(levels), columns)

    def _draw(
        self, values: np.ndarray, unknown: np.ndarray, odds: Odds, rng: np.random.Generator
    ) -> np.ndarray:
        grid, sources = self._sample(values, unknown, odds, rng, traced=self._codes is None)
        if self._codes is None:
            return self._copy(self._image, sources[unknown.ravel()], values.shape)
        return self._tidied(grid, unknown)

    def _sample(
        self,
        values: np.ndarray,
        unknown: np.ndarray,
        odds: Odds,
        rng: np.random.Generator,
        traced: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The encoded field and, if `traced`, where in the image each cell came from."""
        search, frame, _, patterns, *_ = self._plan(values.shape)
        if self._codes is None:
            known = _quantise(np.where(unknown, np.nan, values), *self._range)
        else:
            known = self._known_indices(values, unknown)
        canvas, grid, _ = frame.canvas(known, unknown)
        event, state = Event.room_for(search, self._settings.neighbours), kernel_state(rng)
        box, tally = lattice.bounding_box(unknown), np.zeros(search.facies)
        sources = np.zeros(values.size if traced else 0, np.int64)
        odds = odds._replace(shares=odds.shares.copy())  # the kernel writes each zone's there

        def draw(cells: np.ndarray, search: Search = search) -> None:
            count_facies(canvas, _EVERY_CELL, tally)
            scanning.sample_cells(canvas, cells, search, event, odds, tally, sources, state)

        if len(odds.points):
            draw(canvas.place(odds.points[unknown.ravel()[odds.points]]))
        cells = open_nodes(canvas, box, _EVERY_CELL, NO_OFFSETS)
        if self._guided_share < 1:
            guided, cells = np.split(
                rng.permutation(cells), [round(self._guided_share * len(cells))]
            )
            draw(guided)
            search = search._replace(distances=search.distances[:1])  # no secondary variables
        draw(cells, search)
        if patterns.erased and not traced:
            for _ in range(REPAIRS):
                draw(erase_foreign(canvas, box, _EVERY_CELL, patterns), search)
        return grid, sources

    def _copy(self, image: np.ndarray, sources: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The values of `image` at the `sources` that `_sample` traced; NaN where it found none."""
        plan = self._plan(shape)
        frame = plan.image_frame
        places = zip(np.unravel_index(sources.clip(0), frame.shape), frame.inside, strict=True)
        z, y, x = ((place - part.start).clip(0) for place, part in places)
        return np.where(sources < 0, np.nan, image[z, y, plan.columns[x]])


def _kept_apart(boxes: Sequence[tuple[slice, ...]], gap: int) -> np.ndarray:
    """The columns of images side by side, with the empty one between two repeated `gap` times."""
    repeats = np.ones(boxes[-1][2].stop, int)
    repeats[[box[2].stop for box in boxes[:-1]]] = gap
    return np.repeat(np.arange(len(repeats)), repeats)


def _within(radius: float | None, room: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Zero, then the offsets within the radius and ±`room`, nearest first."""
    limit = float(min(radius or np.inf, max(1, room.max())))
    while np.prod(2 * np.minimum(room, limit) + 1) > 2 * MOST_SEARCHED_CELLS:
        limit *= 0.9
    offsets = lattice.nearest_offsets(np.minimum(room, int(limit)), None, stretch)
    return np.concatenate([[[0, 0, 0]], offsets[(offsets**2).sum(axis=1) <= limit**2]])


def _encode(values: np.ndarray, image: np.ndarray, distance: str) -> np.ndarray:
    """One byte a cell, on the image's scale."""
    if distance == "categorical":
        return as_indices(values, np.unique(image[~np.isnan(image)]))
    return _quantise(values, np.nanmin(image), np.nanmax(image))


def _quantise(values: np.ndarray, low: float, high: float) -> np.ndarray:
    scaled = np.rint((values - low) * (TOP / ((high - low) or 1))).clip(0, TOP)
    return np.nan_to_num(scaled, nan=UNKNOWN).astype(np.uint8)
