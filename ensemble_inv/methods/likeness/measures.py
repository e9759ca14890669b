"""What is measured on each crop and member."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError, RunError
from ensemble_inv.methods.likeness.parts import Box
from ensemble_inv.metrics import count_dead_ends, edge_length
from ensemble_inv.metrics.permeameter import Permeameter


@dataclass(frozen=True)
class Materials:
    """What the values of a field mean."""

    conductivities: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    """From a field to its horizontal and vertical conductivity."""
    description: str
    """A sentence that states those conductivities."""
    names: Mapping[int, str]
    """Of each facies by code; empty for a continuous image."""
    conductive: int | None = None
    """The facies whose dead ends are counted."""


class Measure(NamedTuple):
    key: str
    label: str
    kind: Literal["share", "edges", "dead_ends", "conductivity"]
    of: Callable[[np.ndarray], float]


def facies_measures(materials: Materials, active: np.ndarray) -> list[Measure]:
    """Shares, edges and dead ends, for fields of `active`'s shape. Of two shares, one says all."""
    names, conductive = materials.names, materials.conductive
    if conductive is None:
        return []

    def share(code: int) -> Measure:
        label = f"share of {names[code]}"
        return Measure(f"share_{code}", label, "share", lambda f: np.mean(f[active] == code))

    def edges(field: np.ndarray) -> float:
        return edge_length(field, active=active)

    def dead_ends(field: np.ndarray) -> float:
        return count_dead_ends(field, conductive, active)

    codes = [conductive] if len(names) == 2 else list(names)
    return [
        *map(share, codes),
        Measure("edge_length", "length of facies edges", "edges", edges),
        Measure("dead_ends", f"number of dead ends of {names[conductive]}", "dead_ends", dead_ends),
    ]


def flow_measures(
    materials: Materials, active: np.ndarray, sizes: Sequence[np.ndarray], box: Box
) -> list[Measure]:
    """Bulk conductivities in a box of such fields. `sizes` are their cells', along z, y and x."""
    inside = active[box]
    cell_size = [along[own] for along, own in zip(sizes, box, strict=True)][::-1]

    def along(axis: str) -> Measure:
        permeameter = Permeameter(inside, axis, cell_size)

        def measure(field: np.ndarray) -> float:
            try:
                return permeameter.measure(*materials.conductivities(field[box]))
            except (InputError, RunError):  # too great a contrast must not cost a finished run
                return np.nan

        label = f"bulk conductivity along {axis}"
        return Measure(f"bulk_conductivity_{axis}", label, "conductivity", measure)

    return [along(axis) for axis, side in zip("xyz", inside.shape[::-1], strict=True) if side > 1]
