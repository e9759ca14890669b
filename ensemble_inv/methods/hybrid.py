"""The hybrid of Comunian and Giudici (2018): the comparison model guides direct sampling."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ensemble_inv import metrics
from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.streams import stream
from ensemble_inv.methods import diversity
from ensemble_inv.methods.comparison import Comparison, MeasuredHeads, inner_cells
from ensemble_inv.methods.fitness import Fit, judge_head_map, judge_members
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.members import evaluate_members, prior_stage, stack
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import (
    SPACE,
    Batch,
    Conclusion,
    Cost,
    Failure,
    MemberStage,
    Results,
    Row,
    Stage,
    Table,
)
from ensemble_inv.methods.statistics import counted, describe_members, root_mean_square
from ensemble_inv.methods.validation import validate
from ensemble_inv.methods.verdict.judging import pronounce_unchecked
from ensemble_inv.mps import Secondary, Zones

TRACES = {
    "head_rmse": "Head RMSE",
    "jaccard": "Jaccard index",
    "bodies": "Bodies",
    "intrinsic_connectivity": "Intrinsic connectivity",
}
"""The titles of the figures in the group 'history'."""
MOST_PATCHES_ACROSS = 3
SCORES = "iteration_"
"""The start of the columns that score a member after each iteration."""


class Patch(NamedTuple):
    """A piece of an image, the size of the grid, on which the flow problem can be posed."""

    image: int
    """Among those of all simulators' zones."""
    rows: np.ndarray
    columns: np.ndarray
    """Indices into the image. Beyond a small image's edge they run back, mirrored."""


@dataclass(frozen=True, eq=False)
class Hybrid:
    """In each iteration a member is drawn anew, guided by a CMM update of its last field."""

    geology: Geology
    physics: Physics
    comparison: Comparison
    measured: MeasuredHeads
    seed: int
    members: int
    iterations: int
    secondary_threshold: float
    """Direct sampling's threshold on the estimate of log10 transmissivity."""
    guided_share: float
    """The share of the cells, drawn first, that follow the estimate."""
    boundary_threshold: float | None
    """The threshold on the distance to the boundaries; None if that guides nothing."""
    margin: int
    """The scores that end in '_inner' leave out so many cells along the grid's sides."""
    conductive_code: int | None = None
    reference: np.ndarray | None = None

    def stages(self, results: Results) -> Iterator[Stage]:
        solved = self.physics if len(self.physics.observations) or self.physics.keep_heads else None
        yield prior_stage(self.geology, solved, self.seed, self.members)
        yield MemberStage(
            "training", "Comparing models on the image", len(self._patches), self._train
        )
        guides = cache(partial(self._training_images, results["training"]))

        def compute(members: np.ndarray) -> Batch:
            made = [self._member(int(member), guides()) for member in members]
            batch = evaluate_members([row for row, _ in made], members, solved, self.seed)
            failures = [failure for _, own in made for failure in own]
            return Batch(
                batch.rows,
                [*failures, *batch.failures],
                batch.forward_runs + len(members) * self.iterations,
            )

        scores = {f"{SCORES}head_rmse": ("cycle",), f"{SCORES}scores": ("cycle", "score")}
        yield MemberStage(
            "hybrid", "Drawing guided members", self.members, compute, "", dimensions=scores
        )

    @cached_property
    def _images(self) -> list[np.ndarray]:
        return [np.asarray(image) for zones in self.geology.zones for image in zones.images]

    @cached_property
    def _patches(self) -> list[Patch]:
        _, ny, nx = self.geology.active.shape
        return [
            Patch(number, rows, columns)
            for number, image in enumerate(self._images)
            for rows, columns in itertools.product(
                _spans(image.shape[1], ny), _spans(image.shape[2], nx)
            )
        ]

    def _transmissivity(self, field: np.ndarray, *index: int) -> np.ndarray:
        conductivity = self.physics.aquifer({"value": field}, self.seed, *index).conductivity
        return np.where(self.geology.active, conductivity * self.comparison.thickness, np.nan)

    def _train(self, patches: np.ndarray) -> Batch:
        """The preliminary step: what each CMM iteration would make of the image as a site."""
        from scipy import ndimage

        comparison, rows = self.comparison, []
        for number in patches:
            patch = self._patches[number]
            field = self._images[patch.image][:, patch.rows][..., patch.columns]
            nearest = ndimage.distance_transform_edt(
                np.isnan(field), return_distances=False, return_indices=True
            )
            truth = self._transmissivity(field[*nearest], patch.image, number)
            measured = self.measured.as_map(
                comparison, comparison.needed_heads(truth, "the training image")
            )
            estimates = [comparison.start()]
            for _ in range(self.iterations):
                heads = comparison.needed_heads(estimates[-1], "the training image")
                estimates.append(comparison.update(estimates[-1], heads, measured))
            rows.append({"estimates": np.log10(estimates[1:])})
        return Batch(stack(rows), forward_runs=len(patches) * (1 + self.iterations))

    def _training_images(self, training: Table) -> list[np.ndarray]:
        """By image: each iteration's log10 estimate, and then the distance to the boundaries."""
        images = [np.full((self.iterations + 1, *one.shape), np.nan) for one in self._images]
        for patch, estimates in zip(self._patches, training.read("estimates"), strict=True):
            layers = np.concatenate([estimates, self._boundary_distance[None]])
            ny, nx = np.minimum(layers.shape[2:], images[patch.image].shape[2:])
            images[patch.image][..., patch.rows[:ny, None], patch.columns[:nx]] = layers[
                ..., :ny, :nx
            ]
        return images

    @cached_property
    def _boundary_distance(self) -> np.ndarray:
        from scipy import ndimage

        inside = np.pad(self.geology.active[0], 1)
        return np.asarray(ndimage.distance_transform_edt(inside)[None, 1:-1, 1:-1])

    @cached_property
    def _head_map(self) -> np.ndarray:
        return self.measured.as_map(self.comparison)

    @cached_property
    def _first_estimate(self) -> np.ndarray:
        start = self.comparison.start()
        return self.comparison.update(
            start, self.comparison.needed_heads(start, "a uniform aquifer"), self._head_map
        )

    def _member(self, member: int, guides: list[np.ndarray]) -> tuple[Row, list[Failure]]:
        geology, comparison = self.geology, self.comparison
        rng = stream(self.seed, "hybrid", member)
        image = int(rng.choice(len(geology.simulators), p=geology.weights))
        first, zones = sum(len(own.images) for own in geology.zones[:image]), geology.zones[image]
        own_guides = guides[first : first + len(zones.images)]

        def secondary_variable(layer: int, on_grid: np.ndarray, threshold: float) -> Secondary:
            on_images = Zones([guide[layer] for guide in own_guides], zones.map)
            return Secondary(on_images, on_grid, threshold=threshold)

        estimate = self._first_estimate
        errors, scores, failures = [], [], []
        for iteration in range(self.iterations):
            secondary = [
                secondary_variable(iteration, np.log10(estimate), self.secondary_threshold)
            ]
            if self.boundary_threshold is not None:
                secondary.append(
                    secondary_variable(-1, self._boundary_distance, self.boundary_threshold)
                )
            guided = geology.simulators[image].guided_by(secondary, self.guided_share)  # type: ignore[attr-defined]
            field = replace(geology, simulators=[guided]).fill(
                geology.blank, geology.active & ~geology.hard, 0, rng
            )
            transmissivity = self._transmissivity(field, member)
            try:
                heads = comparison.heads(transmissivity)
                estimate = comparison.update(transmissivity, heads, self._head_map)
                errors.append(root_mean_square(heads - self._head_map))
            except ForwardError as error:  # the next iteration keeps the last estimate
                where = f"member {member} iteration {iteration + 1}"
                failures.append(Failure(where, error.reason, error.listing))
                errors.append(np.nan)
            scores.append(list(self._score(field).values()))
        row: Row = {geology.variable: field, f"{SCORES}head_rmse": np.array(errors)}
        if self.conductive_code is not None:
            row[f"{SCORES}scores"] = np.array(scores)
        if len(geology.simulators) > 1:
            row["image"] = np.int16(image)
        return row, failures

    def _score(self, field: np.ndarray) -> dict[str, float]:
        """The paper's measures of the most conductive facies, everywhere and inside the margin."""
        code, active = self.conductive_code, self.geology.active
        if code is None:
            return {}
        scores: dict[str, float] = {}
        for suffix, cells in (("", active), ("_inner", inner_cells(active, self.margin))):
            own = (field == code) & cells
            figures = {
                "proportion": own.sum() / max(1, cells.sum()),
                "bodies": metrics.count_bodies(own),
                "intrinsic_connectivity": metrics.intrinsic_connectivity(own),
                "total_connectivity": metrics.total_connectivity(own)
                * (own.size / max(1, cells.sum())) ** 2,
            }
            if self.reference is not None:
                true = (self.reference == code) & cells
                figures["jaccard"] = metrics.jaccard_index(own, true)
                figures["right_share"], figures["wrong_share"] = metrics.right_and_wrong_shares(
                    own, true
                )
            scores |= {name + suffix: float(value) for name, value in figures.items()}
        return scores

    def cost(self) -> Cost:
        return Cost(self.members * self.iterations, self.members * (1 + 2 * self.iterations))

    def conclude(self, results: Results) -> Conclusion:
        geology, members = self.geology, results["hybrid"]
        maps, summary = describe_members(members, geology.codes, geology.active, self.reference)
        maps["head_map"] = (SPACE, self._head_map)
        maps["first_estimate"] = (SPACE, self._first_estimate)
        unguided = [
            self._score(field) for field in results["prior"].read(geology.variable, slice(100))
        ]
        traces = {"head_rmse": members.read(f"{SCORES}head_rmse")}
        if unguided[0]:
            traces |= dict(
                zip(unguided[0], np.moveaxis(members.read(f"{SCORES}scores"), -1, 0), strict=True)
            )
        history = xr.Dataset(
            {name: (("member", "iteration"), values) for name, values in traces.items()}
        )
        history["iteration"] = 1 + np.arange(self.iterations)
        summary |= {name: float(history[name][:, -1].mean()) for name in traces}
        prior: dict[str, Any] = {
            name: float(np.mean([one[name] for one in unguided])) for name in unguided[0]
        }
        samples = [diversity.sample_of(table, geology)[1] for table in (members, results["prior"])]
        summary |= {
            "prior": prior,
            "margin": self.margin,
            "distinct_members": diversity.count_distinct(*samples),
        }
        verdict = [
            f"The head map guided {counted(self.members, 'member')}, of which "
            f"{summary['distinct_members']} are really distinct.",
            f"The map spans {np.nanmax(self._head_map) - np.nanmin(self._head_map):.3g}. The "
            "hybrid places bodies; it does not fit heads exactly.",
        ]
        if "jaccard" in summary:
            verdict.append(
                f"The Jaccard index against the reference is {summary['jaccard']:.2f} "
                f"({prior['jaccard']:.2f} without heads)."
            )
        conclusion = Conclusion({"history": history, "statistics": maps}, summary, verdict)
        validate(conclusion, self.physics, members, results["prior"])
        why = "the heads only guide the hybrid's members, so their spread is no uncertainty"
        remedy = "For a closer fit, run method 'population' on readings."
        pronounce_unchecked(conclusion, self._fit(results, summary["head_rmse"]), remedy, why)
        return conclusion

    def _fit(self, results: Results, head_rmse: float) -> Fit:
        if self.physics.observations.fitted.any():
            return judge_members(self.physics, results["hybrid"], results["prior"])
        uniform = self.comparison.needed_heads(self.comparison.start(), "a uniform aquifer")
        return judge_head_map(head_rmse, root_mean_square(uniform - self._head_map))


def _spans(image_length: int, grid_length: int) -> list[np.ndarray]:
    """Along one axis, the indices of each patch. They are spread evenly over the image."""
    count = min(math.ceil(image_length / grid_length), MOST_PATCHES_ACROSS)
    starts = np.linspace(0, max(0, image_length - grid_length), count)
    period = 2 * image_length  # the image, and then its mirror image
    along = [(int(start) + np.arange(grid_length)) % period for start in starts]
    return [np.minimum(indices, period - 1 - indices) for indices in along]
