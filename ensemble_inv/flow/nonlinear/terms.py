"""What a boundary brings to a node, as a curve of inflow against the node's head.

With ``x = (head - low) / (high - low)``, kept between 0 and 1, the curves are:

| Curve | Inflow | For |
|---|---|---|
| `RATE` | ``rate`` | wells, recharge |
| `LEAK` | ``rate * (level - clip(head, low, high))`` | rivers, drains, general heads, evaporation |
| `FADING` | ``rate * x² (3 - 2 x)`` | a well that runs dry |
| `CHOKING` | ``rate * (1 - x² (3 - 2 x))`` | an injection well that fills up |
| `RAMP` | ``rate * (low - head) * x`` | a drain that opens gradually |
| `CUBIC_RAMP` | ``rate * (low - head) * x² (2 - x)`` | the same, smoothly |

`FIXED` holds the head at `level`, and `SHUT` takes a well out of the equations.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.compilation import inlined

RATE, LEAK, FADING, CHOKING, RAMP, CUBIC_RAMP, FIXED, SHUT = range(8)

TERM = np.dtype(
    [
        ("node", np.int32),
        ("boundary", np.int32),  # its boundary's place in the problem's list
        ("entry", np.int32),  # its place in that boundary's list for the period
        ("curve", np.int16),
        ("descends", np.bool_),  # from a dry cell to the highest wet one beneath
        ("rate", float),  # or conductance: what a multiplier scales
        ("level", float),
        ("low", float),
        ("high", float),
    ],
    align=True,
)


class Boundary(Protocol):
    """Wells, rivers and the like: one package of a model, or one table of a job."""

    @property
    def kind(self) -> str:
        """Its line in a budget, such as 'riv'."""
        ...

    @property
    def name(self) -> str: ...

    def terms(self, period: int) -> np.ndarray:
        """`TERM` records as ``(step, term)``, or ``(1, term)`` if they hold throughout."""
        ...


class Listed(NamedTuple):
    """A `Boundary` whose terms are ready."""

    kind: str
    name: str
    by_period: list[np.ndarray]

    def terms(self, period: int) -> np.ndarray:
        return self.by_period[period]


def make_terms(
    curve: ArrayLike,
    nodes: np.ndarray,
    low: ArrayLike = -np.inf,
    high: ArrayLike = np.inf,
    **fields: ArrayLike,
) -> np.ndarray:
    """Records for `Boundary.terms`. Each field is one value, ``(entry,)`` or ``(step, entry)``."""
    entries = np.arange(len(nodes))
    return records(TERM, curve=curve, node=nodes, entry=entries, low=low, high=high, **fields)


def records(dtype: np.dtype, **fields: ArrayLike) -> np.ndarray:
    """A 2-D array of records. Fields are broadcast together, and those not given are 0."""
    found = np.zeros(np.broadcast_shapes((1, 1), *map(np.shape, fields.values())), dtype)
    for name, values in fields.items():
        found[name] = values
    return found


def side_by_side(parts: list[np.ndarray], dtype: np.dtype = TERM) -> np.ndarray:
    """Join arrays that have one row, or one for each step."""
    joined = np.empty((max(map(len, parts), default=1), sum(one.shape[1] for one in parts)), dtype)
    start = 0
    for part in parts:
        joined[:, start : start + part.shape[1]] = part
        start += part.shape[1]
    return joined


@inlined
def inflow_of(term: Any, head: float, is_exact: bool) -> tuple[float, float]:
    """The inflow at a head, and its derivative by the head.

    Unless that `is_exact`, it takes x as given, as MODFLOW's Picard iteration does.
    """
    if term.curve == RATE:
        return term.rate, 0.0
    if term.curve == LEAK:
        slope = -term.rate if term.low < head < term.high else 0.0
        return term.rate * (term.level - min(max(head, term.low), term.high)), slope
    if term.curve >= FIXED:  # or SHUT
        return 0.0, 0.0
    x = min(max((head - term.low) / (term.high - term.low), 0.0), 1.0)
    by_head = 1 / (term.high - term.low) if is_exact and 0 < x < 1 else 0.0
    if term.curve <= CHOKING:  # or FADING
        share, slope = x * x * (3 - 2 * x), 6 * x * (1 - x) * by_head
        if term.curve == FADING:
            return term.rate * share, term.rate * slope
        return term.rate * (1 - share), -term.rate * slope
    share, slope = (x, 1.0) if term.curve == RAMP else (x * x * (2 - x), x * (4 - 3 * x))
    drop = term.low - head
    return term.rate * drop * share, term.rate * (drop * slope * by_head - share)
