"""Where the true fields of a trial come from: if it can be helped, not from the simulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.streams import stream
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.builders.layouts import Layout, build_layouts
from ensemble_inv.job.tables.geology import GeologyTable, ImageSizes
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.methods.geology import Geology
from ensemble_inv.metrics.cropping import whole_corners
from ensemble_inv.mps.base import cells, facies_codes
from ensemble_inv.mps.zones import trend_indices

WITHHELD_SHARES = (0.25, 0.5)
LEAST_TILES = 10
"""A withheld part must hold so many truths side by side."""
STEERING = ("secondary", "soft", "connected")
"""Keys of [geology] that say what a crop of the image would not obey."""


@dataclass(frozen=True)
class FieldSource:
    kind: str
    """'given', 'withheld', 'objects' or 'prior'."""
    description: str
    """Sentences for the user."""
    draw: Callable[[int], np.ndarray]
    """The field of a truth, from its number alone."""
    changes: dict[str, Any] = field(default_factory=dict)
    """Changes to the job by dotted key, so that its simulator does not see the truths."""
    separate: float = np.inf
    """How many truths there are before they overlap."""
    most: float = np.inf
    """How many there are at all."""


@dataclass(frozen=True, eq=False)
class Crops:
    """Boxes of some images: first those that lie side by side, shuffled, and then any others."""

    images: Sequence[np.ndarray]
    shape: tuple[int, ...]
    seed: int

    @cached_property
    def corners(self) -> list[np.ndarray]:
        return [whole_corners(image, self.shape) for image in self.images]

    @cached_property
    def tiles(self) -> list[tuple[int, np.ndarray]]:
        """The boxes that lie side by side, shuffled: each one's image and corner."""
        steps = tuple(slice(None, None, side) for side in self.shape)
        tiles = [
            (number, place * self.shape)
            for number, corners in enumerate(self.corners)
            for place in np.argwhere(corners[steps])
        ]
        return [tiles[at] for at in stream(self.seed, "trial tiles").permutation(len(tiles))]

    @property
    def count(self) -> int:
        return sum(int(corners.sum()) for corners in self.corners)

    def __call__(self, number: int) -> np.ndarray:
        if number < len(self.tiles):
            image, corner = self.tiles[number]
        else:
            rng = stream(self.seed, "trial crop", number)
            counts = [corners.sum() for corners in self.corners]
            image = int(rng.choice(len(counts), p=np.divide(counts, self.count)))
            corner = rng.choice(np.argwhere(self.corners[image]))
        return self.images[image][tuple(map(slice, corner, corner + self.shape))]


def choose_source(problem: Problem, given: Sequence[GridSource]) -> FieldSource:
    geology, table = problem.geology, problem.job.geology
    assert geology is not None
    if given:
        return _given(problem, geology, given)
    if table is None:
        return _prior(problem, geology, "the job has no training image")
    if steering := _steering(table):
        return _prior(problem, geology, f"no crop of an image would obey geology.{steering[0]}")
    if not geology.images:
        return _prior(problem, geology, "the job has no training image")
    if all(isinstance(one, ImageSizes) for one in _listed(table.training_image)):
        return _objects(problem, geology, table)
    if geology.changes_across_site:
        return _prior(problem, geology, "its geology changes across the site")
    return _withheld(problem, geology, table)


def _steering(table: GeologyTable) -> list[str]:
    keys = [key for key in (*STEERING, "zone") if getattr(table, key)]
    return keys if isinstance(table.proportions, bool) else [*keys, "proportions"]


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _prior(problem: Problem, geology: Geology, reason: str) -> FieldSource:
    description = (
        f"The truths are drawn from the job's own prior, since {reason}. That flatters: no real "
        "aquifer follows the prior so well."
    )
    if not geology.is_uniform:
        description += " For a harder test, give other fields with --truth-image."
    return FieldSource(
        "prior", description, lambda n: geology.draw(stream(problem.seed, "trial field", n))[0]
    )


def _given(problem: Problem, geology: Geology, given: Sequence[GridSource]) -> FieldSource:
    if geology.is_uniform:
        raise InputError(
            "--truth-image: the job has no [geology], so its truths are drawn from its variogram "
            "and priors. Remove this option."
        )
    shape, images = problem.grid.shape, [_checked(one, problem, geology) for one in given]
    crops = Crops(images, shape, problem.seed)
    description = "The truths are cut from the fields that you gave."
    if any(np.array_equal(one, own, equal_nan=True) for one in images for own in geology.images):
        description += " One is the training image itself, which flatters: the simulator saw it."
    if problem.job.geology and (steering := _steering(problem.job.geology)):
        description += f" They are scored whether or not they obey geology.{steering[0]}."
    return FieldSource("given", description, crops, {}, len(crops.tiles), crops.count)


def _checked(source: GridSource, problem: Problem, geology: Geology) -> np.ndarray:
    label, grid = f"--truth-image: {source.label}", problem.grid
    image = source.read().astype(float)
    if image.shape == grid.shape and not np.isnan(image[grid.active]).any():
        image[~grid.active] = image[grid.active][0]  # it may lack the inactive cells
    if not whole_corners(image, grid.shape).any():
        raise InputError(
            f"{label} has {cells(image.shape)}, and no box of the grid's {cells(grid.shape)} fits "
            "in those that have values. Give a field of at least the grid's size."
        )
    if geology.codes is None:
        problem.facies.require_positive(image, label)
        return image
    foreign = np.setdiff1d(image[~np.isnan(image)], geology.codes)
    if len(foreign):
        raise InputError(
            f"{label} has the value {foreign[0]:g}, and the job's facies are "
            f"{', '.join(map(str, geology.codes))}. Give it those codes."
        )
    return image


def _withheld(problem: Problem, geology: Geology, table: GeologyTable) -> FieldSource:
    """Truths from a part of each training image, which the simulator is then not given.

    The images are split as the simulator has them: turned, and on the grid's cells.
    """
    parts = [_split(image, problem.grid.shape) for image in geology.images]
    splits = [part for part in parts if part is not None]
    if len(splits) < len(parts):
        reason = f"half its image would not hold {LEAST_TILES} truths side by side"
        return _prior(problem, geology, reason)
    crops = [Crops([withheld], problem.grid.shape, problem.seed) for _, withheld in splits]
    kept = [
        {"file": _compact(part), "weight": one.weight}
        for (part, _), one in zip(splits, _listed(table.training_image), strict=True)
    ]
    changes = {
        "geology.training_image": kept if len(kept) > 1 else kept[0],
        "geology.rotation": None,
        "geology.scale": None,
    }

    def draw(number: int) -> np.ndarray:
        *earlier, image = [_image_of(problem, geology, truth) for truth in range(number + 1)]
        return crops[image](earlier.count(image))  # the image's next crop that no truth has had

    share = splits[0][1].size / geology.images[0].size
    description = (
        f"The truths are cut from {share:.0%} of the training image, which is withheld from the "
        "simulator."
    )
    return FieldSource("withheld", description, draw, changes, sum(len(c.tiles) for c in crops))


def _image_of(problem: Problem, geology: Geology, number: int) -> int:
    rng = stream(problem.seed, "trial image", number)
    return int(rng.choice(len(geology.weights), p=geology.weights))


def _split(image: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray] | None:
    """The part that the simulator keeps, and the part withheld. None if the image is too small."""
    codes = facies_codes(image)
    for share in WITHHELD_SHARES:
        for axis in np.argsort(-np.divide(image.shape, shape), kind="stable"):
            kept, withheld = np.split(image, [round((1 - share) * image.shape[axis])], axis)
            if len(Crops([withheld], shape, 0).tiles) < LEAST_TILES:
                continue
            if codes is None or all((kept == code).any() for code in codes):
                return kept, withheld
    return None


def _compact(image: np.ndarray) -> np.ndarray:
    """As bytes if that loses nothing, since every truth's run folder keeps a copy."""
    with np.errstate(invalid="ignore"):
        small = image.astype(np.uint8)
    return small if np.array_equal(small, image) else image


def _objects(problem: Problem, geology: Geology, table: GeologyTable) -> FieldSource:
    """Each truth is cut from a new image of the same sizes."""
    shape, survey = problem.grid.shape, problem.facies.survey

    def layout_of(number: int) -> Layout:
        sizes = _listed(table.training_image)[_image_of(problem, geology, number)]
        seed = sizes.seed + 1 + int(stream(problem.seed, "trial objects", number).integers(2**31))
        other = table.model_copy(update={"training_image": sizes.model_copy(update={"seed": seed})})
        notes = list(survey.notes)
        layout = build_layouts(other, survey)[0][0]
        survey.notes[:] = notes  # those on a truth's image are not the job's
        return layout

    def box_in(image: np.ndarray, layout: Layout) -> tuple[int, ...]:
        """Along a trend the grid spans the whole image."""
        sides = zip("zyx", image.shape, shape, strict=True)
        return tuple(whole if axis in layout.trend else side for axis, whole, side in sides)

    def draw(number: int) -> np.ndarray:
        layout = layout_of(number)
        image = layout.images[0].values
        box = box_in(image, layout)
        corners = np.argwhere(whole_corners(image, box))
        corner = stream(problem.seed, "trial crop", number).choice(corners)
        indices = list(np.indices(shape, sparse=True))
        for name, positions in layout.trend.items():
            axis = "zyx".index(name)
            indices[axis] = trend_indices(shape, axis, positions, box[axis])
        return image[tuple(map(slice, corner, corner + box))][tuple(indices)]

    first = layout_of(0)
    if len(first.images) > 1:
        return _prior(problem, geology, "its geology changes across the site")
    if not all(whole_corners(image, box_in(image, first)).any() for image in geology.images):
        return _prior(problem, geology, "the image made from its sizes does not cover the grid")
    description = "The truths are made of objects of the job's sizes, and not by the simulator."
    return FieldSource("objects", description, draw)
