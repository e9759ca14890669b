"""Set islands or chains against each other: on the misfit, readings, numbers and cells."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.methods import diversity
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import Table
from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.methods.verdict.comparing import Comparison, compare_each, compare_whole

MOST_READINGS = 2000


class Parts(NamedTuple):
    """The independent parts of a run."""

    noun: str
    """'island' or 'chain'. Its plural is the job's key for their number."""
    setting: int
    """The value of that key."""
    of_member: np.ndarray
    """Each member's part; -1 leaves a member out of the comparison."""
    are_series: bool = False
    """Whether a part's members follow each other in time, so that its halves must agree too."""


class Agreement(NamedTuple):
    compared: int
    """How many parts have members."""
    comparisons: dict[str, Comparison]
    """By 'misfit', 'readings', 'parameters', 'field' and 'cells', as far as there are any."""

    @property
    def differences(self) -> list[Comparison]:
        return [one for one in self.comparisons.values() if one.differs]

    @property
    def effective_size(self) -> float:
        """The least of the comparisons'. A lone part cannot show what it missed, so counts as 1."""
        if self.compared < 2:
            return float(self.compared)
        # No single cell matters enough to say what the ensemble is worth: 'field' speaks for them.
        sizes = [one.effective_size for kind, one in self.comparisons.items() if kind != "cells"]
        return round(min(sizes, default=1.0), 6)  # 20 members must not come out as 19.999...


def measure_agreement(
    members: Table, parts: Parts, geology: Geology, physics: Physics
) -> Agreement:
    """Compare the parts on each kind of quantity, in a sample of the members that were solved."""
    if not len(members):
        return Agreement(0, {})
    rows, cells = diversity.sample_of(members, geology)
    misfits = members.read("misfit", rows) if len(physics.observations) else np.zeros(len(rows))
    kept = np.flatnonzero((parts.of_member[rows] >= 0) & np.isfinite(misfits))
    kept = kept[np.argsort(parts.of_member[rows[kept]], kind="stable")]
    sizes = np.unique(parts.of_member[rows[kept]], return_counts=True)[1]
    pieces = halves(sizes) if parts.are_series else sizes
    if len(pieces) < 2:
        return Agreement(len(sizes), {})

    quantities = {}
    readings = physics.observations
    if len(readings):
        chosen = evenly_spaced(np.arange(len(readings)), MOST_READINGS)
        blocks = np.array_split(rows, min(len(rows), 1 + len(rows) * len(readings) // 2**22))
        simulated = np.concatenate([members.read("simulated", one)[:, chosen] for one in blocks])
        names = [f"the reading {readings.describe(row)}" for row in chosen]
        quantities["misfit"] = misfits[:, None], ["the misfit"]
        quantities["readings"] = simulated, names
    if physics.unknowns:
        names = [f"the {unknown.label}" for unknown in physics.unknowns]
        quantities["parameters"] = members.read("parameters", rows), names
    if not geology.is_uniform or "conductivity" in members.columns:
        quantities["field"] = cells, ["the field as a whole"]
        quantities["cells"] = cells, ["single cells"] * cells.shape[1]

    def compare(kind: str, own_sizes: np.ndarray) -> Comparison:
        values, names = quantities[kind]
        if kind == "field":
            return compare_whole(values[kept], own_sizes, names[0])
        return compare_each(values[kept], own_sizes, names)

    comparisons = {kind: compare(kind, pieces) for kind in quantities}
    if len(pieces) > len(sizes) > 1:  # the halves of a chain that has not mixed are not two members
        for kind in comparisons.keys() - {"cells"}:
            size = min(comparisons[kind].effective_size, compare(kind, sizes).effective_size)
            comparisons[kind] = comparisons[kind]._replace(effective_size=size)
    return Agreement(len(sizes), comparisons)


def halves(sizes: np.ndarray) -> np.ndarray:
    """Each chain of four members or more, cut in two."""
    first = np.where(sizes >= 4, sizes // 2, 0)
    both = np.column_stack([first, sizes - first]).ravel()
    return both[both > 0]
