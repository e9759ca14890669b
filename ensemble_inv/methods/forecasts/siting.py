"""Where to measure next: the worth of a head reading and of a borehole, for one forecast."""

from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv.core.streams import stream
from ensemble_inv.methods.forecasts.figures import Figures, cell_areas
from ensemble_inv.methods.forecasts.questions import CANDIDATE_HEADS, Question
from ensemble_inv.methods.forecasts.stages import Forecasting
from ensemble_inv.methods.forecasts.worth import Worth, worth_of
from ensemble_inv.methods.stages import SPACE, Table
from ensemble_inv.methods.statistics import evenly_spaced

FEWEST_MEMBERS = 20
MOST_MEMBERS = 400
MOST_BYTES = 2**27
"""No more members are used than fit in this with a field each."""
LEAST_EXCESS = 0.01
"""By how much of the variance a place must beat chance. With few islands, near ties are common."""
_PARTS_OF_ONE_CHAIN = 10


def map_worth(
    forecasting: Forecasting,
    question: Question,
    figures: Figures,
    members: Table,
    base: Table,
    scenario: Table,
) -> dict[str, xr.Variable]:
    """`head_worth` and `borehole_worth`; none if there are too few members, or all are kin.

    `base` and `scenario` are the members' forecasts, and `figures` those of the latter.
    """
    assert question.worth is not None
    grid, at = forecasting.grid, question.worth.time_index
    solved = np.flatnonzero(~np.isnan(figures.values[:, at]))
    most = int(np.clip(MOST_BYTES // (4 * grid.size), 2 * FEWEST_MEMBERS, MOST_MEMBERS))
    rows = evenly_spaced(solved, most)
    heads = base.read(CANDIDATE_HEADS, rows).reshape(len(rows), grid.size)
    is_solved = ~np.isnan(heads).all(axis=1)
    rows, heads = rows[is_solved], heads[is_solved]
    if len(rows) < FEWEST_MEMBERS:
        return {}
    families = _families(members, rows)
    if (families == families[0]).all():  # every shuffle would be the real map
        return {}
    if question.is_zone:
        zones = (scenario.read(question.name, rows) <= question.times[at]).any(axis=1)
        parts = (zones * np.sqrt(cell_areas(grid)))[:, zones.any(axis=0) & ~zones.all(axis=0)]
    elif question.kind == "arrival":  # by rank, since some may be infinite
        times = figures.values[rows, at]
        parts = np.searchsorted(np.sort(times), times)[:, None].astype(float)
    else:
        parts = figures.values[rows, at, None] - figures.values[rows[0], at]
    products = parts @ parts.T
    readings = {"head": ([heads], question.worth.sigma), "borehole": _logs(members, rows)}
    maps = {}
    for kind, (values, sigma) in readings.items():
        rng = stream(forecasting.seed, f"worth {question.name} {kind}")
        maps[f"{kind}_worth"] = _as_map(
            forecasting, worth_of(products, values, families, rng, sigma)
        )
    return maps


def _logs(members: Table, rows: np.ndarray) -> tuple[list[np.ndarray], float | None]:
    """What a borehole finds: the facies; where there is only one, the conductivity."""
    if "value" in members.columns:
        return [members.read("value", rows).reshape(len(rows), -1)], 0.0
    facies = members.read("facies", rows).reshape(len(rows), -1)
    codes = np.unique(facies[:, (facies != facies[0]).any(axis=0)])
    if not len(codes) and "conductivity" in members.columns:
        return [np.log10(members.read("conductivity", rows)).reshape(len(rows), -1)], 0.0
    return [facies == code for code in codes.tolist() or [0]], None


def _families(members: Table, rows: np.ndarray) -> np.ndarray:
    """For each member, a label that it shares with those that it is not independent of."""
    for column in ("island", "chain", "ancestor"):
        if column in members.columns:
            labels = members.read(column, rows)
            if column == "chain" and (labels == labels[0]).all():
                return np.arange(len(rows)) * _PARTS_OF_ONE_CHAIN // len(rows)
            return labels
    return rows


def _as_map(forecasting: Forecasting, worth: Worth) -> xr.Variable:
    grid = forecasting.grid
    shares = np.where(grid.active, worth.shares.reshape(grid.shape), np.nan)
    layer, row, column = np.unravel_index(np.nanargmax(shares), grid.shape)
    x, y = grid.to_world(grid.centres("x")[column], grid.centres("y")[row])
    levels = grid.column_levels(np.array([row * grid.shape[2] + column]))[:, 0]
    best = float(np.nanmax(shares))
    attributes: dict[str, Any] = {"best": best, "noise": worth.noise}
    attributes |= {
        "is_above_noise": best > worth.noise + LEAST_EXCESS,
        "x": float(x),
        "y": float(y),
    }
    if grid.shape[0] > 1:
        attributes["z"] = float(levels[layer : layer + 2].mean())
    return xr.Variable(SPACE, shares, attributes)
