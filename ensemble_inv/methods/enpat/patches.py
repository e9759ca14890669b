"""What a member may try: a window of fresh geology, or a patch from a member that fits there."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.errors import InputError
from ensemble_inv.methods.enpat.plan import EnpatPlan
from ensemble_inv.methods.enpat.tolerance import weights_of
from ensemble_inv.methods.moves.redraw import Redraw
from ensemble_inv.methods.statistics import effective_number

ANYWHERE, NEAR_WELL, PATCH = (0.25, 2.0), (0.08, 0.6), (0.2, 1.0)
"""The least and the most side of each kind of box, as a share of the grid's."""
SCATTER = 0.08
"""Of a box's centre around a well, as a share of the grid's side."""
CANDIDATES = 16
"""Donors that are drawn by their heads, and then compared on their facies."""
RIM = 7
"""That comparison reaches this many cells beyond the box."""


class Member(NamedTuple):
    aquifer: Aquifer
    ancestor: int
    """The prior member that it descends from."""
    origin: np.ndarray
    """The prior member that each cell descends from. A patch brings its donor's."""


class Box(NamedTuple):
    """In cells, as ``(z, y, x)``."""

    centre: np.ndarray
    reach: np.ndarray

    def cells(self, shape: tuple[int, ...]) -> np.ndarray:
        starts = np.rint(self.centre - self.reach).clip(0).astype(int)
        stops = np.rint(self.centre + self.reach).astype(int) + 1
        inside = np.zeros(shape, bool)
        inside[tuple(map(slice, starts, stops))] = True
        return inside


class Donors(NamedTuple):
    """The ensemble, as a library of patterns."""

    fields: np.ndarray
    noise: np.ndarray | None
    images: np.ndarray
    ancestors: np.ndarray
    origins: np.ndarray
    unused_mismatch: np.ndarray
    """``(member, well)``: what a finer tolerance would add. NaN for a member that failed."""


class Patches:
    """With no `donors`, every try is a fresh window."""

    def __init__(self, plan: EnpatPlan, well_cells: np.ndarray, donors: Donors | None) -> None:
        self._geology, self._physics, self._donors = plan.geology, plan.physics, donors
        self._pattern, self._shape = plan.settings.head_pattern, plan.geology.active.shape
        self._active = np.argwhere(plan.geology.active)
        self._wells = np.column_stack(np.unravel_index(well_cells, self._shape))
        open_cells = int((plan.geology.active & ~plan.geology.hard).sum())
        pilots = plan.settings.pilot_points
        self._pilot_share = 1 / 5 if pilots is None else pilots / max(1, open_cells)

    def propose(self, member: Member, rng: np.random.Generator) -> Member | None:
        """None if the member stays as it is."""
        kinds = [ANYWHERE, NEAR_WELL]
        if self._donors is not None and self._pilot_share:
            kinds.append(PATCH)
        kind = kinds[rng.integers(len(kinds))]
        box = self._box(kind, rng)
        if kind is PATCH:
            return self._borrow(member, box, rng)
        window = box.cells(self._shape)
        redraw = Redraw(self._geology, self._physics, lambda _: window, renews_noise=True)
        proposal = redraw.propose(member.aquifer, rng)
        return None if proposal is None else member._replace(aquifer=proposal.aquifer)

    def _box(self, kind: tuple[float, float], rng: np.random.Generator) -> Box:
        sides = np.array(self._shape)
        if kind is ANYWHERE:
            centre = rng.choice(self._active)
        else:
            centre = (rng.choice(self._wells) + rng.normal(0, SCATTER * sides)).clip(0, sides - 1)
        least, most = np.log(kind)
        return Box(centre, sides / 2 * np.exp(rng.uniform(least, most, 3)))

    def _borrow(self, member: Member, box: Box, rng: np.random.Generator) -> Member | None:
        """Copy a donor's pilot points, and let the simulator join them to the field around."""
        geology, aquifer, donors = self._geology, member.aquifer, self._donors
        assert donors is not None
        window = box.cells(self._shape)
        erased = np.asarray(geology.erase(window, aquifer.image))
        donor = self._choose_donor(member, box, rng)
        if donor is None:
            return None
        pilots = window & erased & (rng.random(self._shape) < self._pilot_share)
        known = np.where(erased, geology.blank, aquifer.field)
        known[pilots] = donors.fields[donor][pilots]
        try:
            field = geology.fill(known, erased & ~pilots, aquifer.image, rng)
        except InputError:  # the pilot points cut a connection that the geology demands
            return None
        if not geology.accepts(aquifer.field, field, aquifer.image, rng):
            return None
        noise = aquifer.noise
        if donors.noise is not None:
            noise = np.where(window, donors.noise[donor], noise)
        elif (field == aquifer.field)[erased].all():
            return None
        patched = self._physics.changed(aquifer, field=field, noise=noise)
        return Member(
            patched, member.ancestor, np.where(window, donors.origins[donor], member.origin)
        )

    def _choose_donor(self, member: Member, box: Box, rng: np.random.Generator) -> int | None:
        """One of another family that fits the wells near the box, and the facies around it."""
        donors = self._donors
        assert donors is not None
        mismatches = donors.unused_mismatch @ self._nearness(box)
        mismatches[donors.ancestors == member.ancestor] = np.nan
        mismatches[donors.images != member.aquifer.image] = np.nan
        eligible = np.isfinite(mismatches).sum()
        if not eligible:
            return None
        weights = weights_of(mismatches)
        while effective_number(weights) < np.sqrt(eligible):  # flatten them, to keep a choice
            mismatches /= 2
            weights = weights_of(mismatches)
        candidates = rng.choice(len(weights), CANDIDATES, p=weights)

        window = box.cells(self._shape)
        rim = Box(box.centre, box.reach + RIM).cells(self._shape) & ~window & self._geology.active
        theirs, ours = donors.fields[candidates][:, rim], member.aquifer.field[rim]
        apart = np.abs(theirs - ours) if self._geology.codes is None else theirs != ours
        return int(candidates[np.argmin(apart.sum(axis=1))])

    def _nearness(self, box: Box) -> np.ndarray:
        """Each well's weight for a box: Gaussian over the box's reach, and 0 beyond the pattern."""
        offsets = self._wells - box.centre
        distances = np.linalg.norm(offsets, axis=1)
        nearest = np.argsort(distances, kind="stable")[: self._pattern.neighbours]
        nearest = nearest[distances[nearest] <= max(self._pattern.radius, distances.min())]
        nearness = np.zeros(len(offsets))
        nearness[nearest] = np.exp(-((offsets[nearest] / box.reach) ** 2).sum(axis=1) / 2)
        return nearness
