"""Measure crops of the images, prior members and the result alike, and warn where they differ."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ensemble_inv.core.streams import stream
from ensemble_inv.grid import Grid
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.likeness import judging, parts
from ensemble_inv.methods.likeness.judging import Sample
from ensemble_inv.methods.likeness.measures import (
    Materials,
    Measure,
    facies_measures,
    flow_measures,
)
from ensemble_inv.methods.stages import Conclusion, Table
from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.metrics.cropping import cut_crops, whole_corners
from ensemble_inv.mps.zones import zone_shares

MOST_CELLS, MOST_SOLVED_CELLS = 130_000, 20_000
"""Of the part of a field that is measured, and of the part of that in which flow is solved."""
FEWEST_FIELDS, MOST_FIELDS, CELLS_IN_ALL = 12, 20, 200_000
"""Of crops, of prior members and of the result, as many are measured as have `CELLS_IN_ALL` cells,
within these bounds."""
Samples = dict[str, Sample]
"""By the key of the measure."""


@dataclass(frozen=True, eq=False)
class Likeness:
    geology: Geology
    grid: Grid
    materials: Materials
    is_steered: bool
    """Whether the job asks for a prior unlike the image, as by soft data or given proportions."""
    seed: int

    def describe(self, conclusion: Conclusion, prior: Table, result: Table | None) -> None:
        """Add `likeness` to the summary, and any warnings. `result` is None for a prior alone."""
        from scipy import linalg, ndimage  # noqa: F401 (threads are limited only once it is loaded)

        active = self.grid.active
        extent = active[ndimage.find_objects(active.view(np.uint8))[0]].shape
        has_crops = not self.geology.changes_across_site
        if has_crops:
            shape = parts.shape_for_crops(extent, self.geology.images, MOST_CELLS)
        else:
            shape = parts.at_most(extent, MOST_CELLS)
        if shape is None:
            reason = "A training image is too small, or has too many gaps, to give crops."
            conclusion.summary["likeness"] = {"description": reason, "measures": {}}
            return
        box, solved = parts.fullest_box(active, shape), parts.at_most(shape, MOST_SOLVED_CELLS)
        count = int(np.clip(CELLS_IN_ALL // math.prod(shape), FEWEST_FIELDS, MOST_FIELDS))
        with threadpool_limits(1):  # sums split over threads come out differently, and slower
            if not (measures := self._measures(box, solved)):  # one cell of a continuous field
                return
            samples = {"image": self._on_crops(measures, shape, count)} if has_crops else {}
            for name, table in (("prior", prior), ("result", result)):
                if table is not None and len(table):
                    rows = _measured(measures, self._members(table, box, count))
                    samples[name] = {key: Sample.of(values) for key, values in rows.items()}
        kept = [
            one
            for one in measures
            if all(np.isfinite(own[one.key].values).all() for own in samples.values())
        ]
        lost = [one.label for one in measures if one not in kept]
        conclusion.summary["likeness"] = {
            "description": self._description(extent, box, solved, lost),
            "shape": list(shape),
            "solved_shape": list(solved),
            "fields": {name: len(own[measures[0].key].values) for name, own in samples.items()},
            "measures": {
                one.key: {"label": one.label}
                | {name: _figures(own[one.key]) for name, own in samples.items()}
                for one in kept
            },
        }
        conclusion.warnings += self._judge_prior(kept, samples) + self._judge_result(kept, samples)

    def _measures(self, box: parts.Box, solved: parts.Shape) -> list[Measure]:
        """Crops get the inactive cells and the cell sizes of this box too."""
        grid, active = self.grid, self.grid.active[box]
        sizes = [along[own] for along, own in zip((grid.dz, grid.dy, grid.dx), box, strict=True)]
        return facies_measures(self.materials, active) + flow_measures(
            self.materials, active, sizes, parts.fullest_box(active, solved)
        )

    def _on_crops(self, measures: Sequence[Measure], shape: parts.Shape, count: int) -> Samples:
        """Each image gives as many, so that the range covers an unlikely one too."""
        images, weights = self.geology.images, self.geology.weights
        each = max(parts.LEAST_CROPS, count // len(images))
        crops = (
            crop
            for number, image in enumerate(images)
            for crop in cut_crops(
                image, shape, whole_corners(image, shape), each, stream(self.seed, "crops", number)
            )
        )
        independent_crops = [min(each, parts.room_for(image, shape)) for image in images]
        pooled = float(1 / (weights**2 / independent_crops).sum())
        effective_size = max(min(independent_crops), pooled)
        return {
            key: Sample(values, weights.repeat(each), effective_size)
            for key, values in _measured(measures, crops).items()
        }

    def _members(self, table: Table, box: parts.Box, count: int) -> Iterator[np.ndarray]:
        rows = evenly_spaced(np.arange(len(table)), count)
        pieces = min(len(rows), 1 + len(rows) * self.grid.size // 2**20)
        for piece in np.array_split(rows, pieces):
            for field in table.read(self.geology.variable, piece):
                yield field[box]

    def _judge_prior(self, measures: Sequence[Measure], samples: dict[str, Samples]) -> list[str]:
        if self.is_steered or not {"image", "prior"} <= samples.keys():
            return []
        found = []
        for measure in measures:
            members, crops = samples["prior"][measure.key], samples["image"][measure.key]
            if self.geology.hard.any() or members.effective_size < judging.LEAST_MEMBERS:
                found.append(judging.lies_outside(measure, members, [crops], "crops"))
                continue
            found.append(judging.means_differ(measure, members, crops))
            if len(self.geology.images) == 1:  # or it turns on which images the members drew
                found.append(judging.varies_too_little(measure, members, crops))
        advice = "Look at the members, and try other settings of geology.simulator."
        if self.geology.hard.any():
            advice += " The boreholes may also ask for other geology than the image has."
        return _warning("The prior's members are unlike crops of the training image", found, advice)

    def _judge_result(self, measures: Sequence[Measure], samples: dict[str, Samples]) -> list[str]:
        """What the prior gives too is not the inversion's doing, and is told of the prior."""
        against = [name for name in ("image", "prior") if name in samples]
        if "result" not in samples or (self.is_steered and "prior" not in samples):
            return []
        if "image" in samples:
            unlike = "the training image and the prior"
            named = "crops and prior" if "prior" in samples else "crops"
        elif "prior" in samples and all(
            own.effective_size >= judging.LEAST_MEMBERS for own in samples["prior"].values()
        ):
            unlike, named = "the prior", "prior"
        else:
            return []
        found = [
            judging.lies_outside(
                one, samples["result"][one.key], [samples[name][one.key] for name in against], named
            )
            for one in measures
        ]
        return _warning(
            f"The result is unlike {unlike}",
            found,
            "The data may ask for that, if the image or the conductivities do not suit the site. "
            "Otherwise the method has distorted the geology. Look at the members.",
        )

    def _description(
        self, extent: parts.Shape, box: parts.Box, solved: parts.Shape, lost: list[str]
    ) -> str:
        shape = self.grid.active[box].shape
        if self.geology.changes_across_site:
            sentences = [
                "The geology changes across the site, so no crop of an image stands for it, and "
                "only a result is judged, against the prior.",
                *self._expected_shares(box),
                f"Fields are measured in {_cells(shape)}.",
            ]
        else:
            where = "" if shape == extent else ", against a part of the grid of that size"
            sentences = [f"Crops of the image have {_cells(shape)}{where}."]
        if solved != shape:
            sentences.append(f"Flow is solved in {_cells(solved)} of those.")
        sentences.append(self.materials.description)
        if lost:
            sentences.append(
                f"Left out, since no active cells join the faces or the contrast is too great: "
                f"{', '.join(lost)}."
            )
        if self.is_steered and not self.geology.changes_across_site:
            sentences.append("The job steers the prior away from the image, so it is not judged.")
        return " ".join(sentences)

    def _expected_shares(self, box: parts.Box) -> list[str]:
        """Shares add up over zones, as no other measure does. A trend needs the whole grid."""
        geology, active = self.geology, self.grid.active
        if geology.codes is None or active[box].sum() < active.sum():
            return []
        by_simulator = []
        for zones in geology.zones:
            by_zone = zone_shares([np.asarray(image) for image in zones.images], geology.codes)
            zone_of_cell = np.asarray(zones.map)[active]
            by_simulator.append(by_zone[zone_of_cell].mean(axis=0))
        shares = np.average(by_simulator, axis=0, weights=geology.weights)
        listed = (
            f"{share:.3f} for {name}"
            for name, share in zip(self.materials.names.values(), shares, strict=True)
        )
        return [f"Weighted by their cells on the grid, the images' shares are {', '.join(listed)}."]


def _measured(measures: Sequence[Measure], fields: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    rows = np.array([[one.of(field) for one in measures] for field in fields], float)
    return {one.key: column for one, column in zip(measures, rows.T, strict=True)}


def _figures(sample: Sample) -> dict[str, Any]:
    mean, std, least, most = (
        float(f"{value:.5g}")
        for value in (sample.mean, sample.std, sample.values.min(), sample.values.max())
    )
    return {"mean": mean, "std": std, "range": [least, most]}


def _warning(opening: str, found: list[str | None], advice: str) -> list[str]:
    return [f"{opening}: {'; '.join(filter(None, found))}. {advice}"] if any(found) else []


def _cells(shape: parts.Shape) -> str:
    nz, ny, nx = shape
    return f"{nx} x {ny} x {nz} cells" if nz > 1 else f"{nx} x {ny} cells"
