"""How one ensemble compares with its truth. Members have equal weight."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.errors import InputError, RunError
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.likeness.findings import MOST_CELLS, MOST_SOLVED_CELLS
from ensemble_inv.methods.likeness.parts import at_most, fullest_box
from ensemble_inv.methods.members import draw_member
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.statistics import evenly_spaced, moments
from ensemble_inv.metrics import count_dead_ends, edge_length
from ensemble_inv.metrics.permeameter import Permeameter

SURE = 0.95
"""A cell is sure of a facies whose probability is above this."""
INTERVAL = (0.05, 0.95)
MOST_MEMBERS = 1000
SOLVED_MEMBERS, SOLVED_PRIOR_MEMBERS, MEASURED_MEMBERS = 100, 50, 10
"""How many are solved for their heads; and measured for bulk conductivity, edges and ends."""
MOST_PLACES, MOST_TIMES = 2000, 20
FIXED = 1e-6
"""A head is taken as fixed if its prior interval is under this share of the 90th percentile's."""
Scores = dict[str, Any]


class Ensemble(NamedTuple):
    """Members that are read on demand, since all of them may not fit in memory."""

    size: int
    read: Callable[[np.ndarray], Iterable[Aquifer]]
    """The members with these increasing indices."""

    @classmethod
    def of(cls, members: Sequence[Aquifer]) -> "Ensemble":
        return cls(len(members), lambda rows: (members[row] for row in rows))

    def some(self, most: int) -> Iterable[Aquifer]:
        return self.read(evenly_spaced(np.arange(self.size), most))


@dataclass(frozen=True, eq=False)
class Scorer:
    inputs: Inputs

    @property
    def geology(self) -> Geology:
        assert self.inputs.geology is not None
        return self.inputs.geology

    @cached_property
    def physics(self) -> Physics:
        return self.inputs.physics(self.geology.codes)

    def score(self, truth: Aquifer, members: Ensemble, prior: Ensemble) -> Scores:
        """The columns of docs/trial.md. With no member, only those of the prior."""
        scores: Scores = {"members": members.size}
        scores["prior_brier"] = self._cells(truth, prior)["brier"]
        if not members.size:
            return scores
        return (
            scores
            | self._cells(truth, members)
            | self._heads(truth, members, prior)
            | self._parameters(truth, members)
            | self._likeness(truth, members)
        )

    def draw_prior(self, count: int) -> Ensemble:
        """New prior members, for a method that keeps no prior ensemble."""
        seed = self.inputs.seed
        rows = (draw_member(self.geology, seed, member) for member in range(count))
        return Ensemble.of([self.physics.aquifer(row, seed, at) for at, row in enumerate(rows)])

    def _cells(self, truth: Aquifer, members: Ensemble) -> Scores:
        """The map's error and the members' variance. Boreholes, always right, are left out."""
        geology, cells = self.geology, self.geology.active & ~self.geology.hard

        def values(aquifer: Aquifer) -> np.ndarray:
            if geology.is_uniform:
                return np.asarray(np.log10(aquifer.conductivity[cells]))
            if geology.codes is None:
                return np.asarray(aquifer.field[cells])
            return np.asarray(aquifer.field[cells] == geology.codes[:, None], float)

        mean, variance = moments(values(one)[None] for one in members.some(MOST_MEMBERS))
        true = values(truth)
        if not has_facies(geology):
            return {"brier": np.mean((mean - true) ** 2), "variance": variance.mean()}
        # Half the sum over facies: for two, that is the usual (probability of sand - truth)^2.
        return {
            "brier": ((mean - true) ** 2).sum(axis=0).mean() / 2,
            "variance": variance.sum(axis=0).mean() / 2,
            "sure_and_wrong": ((mean > SURE + 1e-9) & (true == 0)).any(axis=0).mean(),
        }

    def _heads(self, truth: Aquifer, members: Ensemble, prior: Ensemble) -> Scores:
        if not self.physics.gives_heads and not self.physics.observations.held_out.any():
            return {}
        true = self._unfitted_heads(truth)
        if not true.size:
            return {}
        low, high = _interval([self._unfitted_heads(one) for one in members.some(SOLVED_MEMBERS)])
        prior_heads = [self._unfitted_heads(one) for one in prior.some(SOLVED_PRIOR_MEMBERS)]
        prior_low, prior_high = _interval(prior_heads)
        prior_width = prior_high - prior_low
        is_scored = np.isfinite(true) & np.isfinite(prior_width)
        if is_scored.any():  # a fixed head is always covered, and would flatter
            is_scored &= prior_width > FIXED * np.quantile(prior_width[is_scored], 0.9)
        if not is_scored.any():
            return {}
        return {
            "head_coverage": ((low <= true) & (true <= high))[is_scored].mean(),
            "head_width": np.nan_to_num(high - low)[is_scored].mean(),
            "prior_head_width": prior_width[is_scored].mean(),
        }

    def _unfitted_heads(self, aquifer: Aquifer) -> np.ndarray:
        """Heads where nothing is read; of a model that gives none, the held-out readings."""
        physics = self.physics
        solved, _, head = physics.evaluate(aquifer, "scoring", physics.gives_heads)
        if head is None:
            return np.asarray(solved.simulated[physics.observations.held_out])
        times = evenly_spaced(np.arange(len(head))[::-1], MOST_TIMES)
        return np.asarray(head.reshape(len(head), -1)[np.ix_(times, self._unfitted_cells)].ravel())

    @cached_property
    def _unfitted_cells(self) -> np.ndarray:
        """A sample of cells, from columns with no fitted reading: a screen spans several layers."""
        readings, is_unfitted = self.physics.observations, self.geology.active.copy()
        read = readings.cell[readings.fitted & (readings.cell >= 0)]
        _, rows, columns = np.unravel_index(read, is_unfitted.shape)
        is_unfitted[:, rows, columns] = False
        cells = np.flatnonzero(is_unfitted)
        return np.sort(np.random.default_rng(0).permutation(cells)[:MOST_PLACES])

    def _parameters(self, truth: Aquifer, members: Ensemble) -> Scores:
        """Each unknown number's interval. A logarithmic prior's widths are in factors of ten."""
        unknowns = self.physics.unknowns
        scores: Scores = {}
        drawn = [one.parameters for one in members.some(MOST_MEMBERS)] if unknowns else []
        for key, _, prior in unknowns:
            scale: Callable[[Any], Any] = np.log10 if prior.is_logarithmic else np.asarray
            low, high = _interval(scale([one[key] for one in drawn]))
            scores |= {
                f"{key}:truth": truth.parameters[key],
                f"{key}:coverage": float(low <= scale(truth.parameters[key]) <= high),
                f"{key}:width": float(high - low),
                f"{key}:prior_width": np.ptp(scale([prior.quantile(one) for one in INTERVAL])),
            }
        return scores

    def _likeness(self, truth: Aquifer, members: Ensemble) -> Scores:
        sample = list(members.some(MEASURED_MEMBERS))
        scores: Scores = {}
        for key, measure in self._measures():
            try:
                scores |= {
                    key: np.mean([measure(one) for one in sample]),
                    f"true_{key}": measure(truth),
                }
            except (InputError, RunError):  # no path joins the faces, or too great a contrast
                scores |= {key: np.nan, f"true_{key}": np.nan}
        return scores

    def _measures(self) -> Iterator[tuple[str, Callable[[Aquifer], float]]]:
        """The measures of docs/likeness.md, by name. Of a large grid, a part is measured."""
        grid, physics = self.inputs.grid, self.physics
        if has_facies(self.geology):
            part = fullest_box(grid.active, at_most(grid.shape, MOST_CELLS))
            code = self.inputs.facies.most_conductive(self.geology.codes)
            active = grid.active[part]
            assert code is not None
            yield "edge_length", lambda one: edge_length(one.field[part], active=active)
            yield "dead_ends", lambda one: count_dead_ends(one.field[part], code, active)
        flow = self.inputs.facies.flow
        if flow is not None and flow.function and not self.inputs.facies.conductivities:
            return
        box = fullest_box(grid.active, at_most(grid.shape, MOST_SOLVED_CELLS))
        sizes = [along[own] for along, own in zip((grid.dz, grid.dy, grid.dx), box, strict=True)]

        def bulk_conductivity(axis: str) -> Callable[[Aquifer], float]:
            permeameter = Permeameter(grid.active[box], axis, sizes[::-1])

            def measure(aquifer: Aquifer) -> float:
                _, horizontal, vertical = physics.properties.properties(aquifer)
                if vertical is None:
                    vertical = horizontal
                return permeameter.measure(horizontal[box], vertical[box])

            return measure

        for axis, side in zip("xyz", grid.active[box].shape[::-1], strict=True):
            if side > 1:
                yield f"bulk_conductivity_{axis}", bulk_conductivity(axis)


def has_facies(geology: Geology) -> bool:
    return geology.codes is not None and not geology.is_uniform


def _interval(values: Any) -> np.ndarray:
    """The ends of the 90 % interval along the first axis, of the values that are not NaN.

    Weibull's rule puts the k-th of n values at k / (n + 1), so that the interval holds a further
    draw nine times in ten, for any n from 19 on. NumPy's default holds it less often.
    """
    values = np.asarray(values, float)
    if not np.isnan(values).any():
        return np.asarray(np.quantile(values, INTERVAL, axis=0, method="weibull"))
    bounds, is_known = np.full((2, values.shape[1]), np.nan), ~np.isnan(values).all(axis=0)
    bounds[:, is_known] = np.nanquantile(values[:, is_known], INTERVAL, axis=0, method="weibull")
    return bounds
