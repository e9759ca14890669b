"""From a [[forecast]] to the question as the answers put it."""

from collections.abc import Sequence

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.observations import Observations
from ensemble_inv.io.units import ModelUnits, in_words
from ensemble_inv.job.builders.forecasts.measures import times_of
from ensemble_inv.job.tables.forecasts import DataWorthTable, ForecastTable
from ensemble_inv.methods.forecasts.questions import BASE, Limit, Question, WorthWanted

_SYMBOLS = {"meter": "m", "foot": "ft", "centimeter": "cm"}


def build_question(
    table: ForecastTable,
    key: str,
    units: ModelUnits,
    scenarios: Sequence[str],
    readings: Observations,
) -> Question:
    sides = [side for side in ("above", "below") if getattr(table, side) is not None]
    return Question(
        table.name,
        table.kind,
        _subject(table),
        times_of(table),
        _unit(table, units),
        in_words(units.time) if units.time else "",
        Limit(sides[0], getattr(table, sides[0])) if sides else None,
        _worth(table, f"{key}.data_worth", scenarios, readings),
    )


def _subject(table: ForecastTable) -> str:
    """What is forecast, in the words of the answers."""
    place = {"x": table.x, "y": table.y, "z": table.z}
    point = ", ".join(f"{axis} = {at:.10g}" for axis, at in place.items() if at is not None)
    name = table.well or table.boundary
    if table.kind == "capture_zone":
        return f"well {name}"
    if table.kind == "flow":
        return f"the flow from {name} into the aquifer"
    if table.kind == "arrival":
        return f"the time until {100 * table.share:g} % of a release at {point} has reached {name}"
    if table.mass_rate:
        return f"the concentration in the water that {name} takes, from a source at {point},"
    if table.kind == "breakthrough":
        return f"the share of a release at {point} that has reached {name}"
    return f"the {table.kind} at {name or point}"


def _unit(table: ForecastTable, units: ModelUnits) -> str:
    length = _SYMBOLS.get(units.length or "", units.length or "")
    if table.kind == "arrival":
        return in_words(units.time) if units.time else ""
    if not length or table.kind == "breakthrough":
        return f"per {length}³" if length and table.mass_rate else ""
    if table.kind == "flow":
        return f"{length}³/{units.time}" if units.time else ""
    return f"{length}²" if table.kind == "capture_zone" else length


def _worth(
    table: ForecastTable, key: str, scenarios: Sequence[str], readings: Observations
) -> WorthWanted | None:
    if not table.data_worth:
        return None
    given = table.data_worth if isinstance(table.data_worth, DataWorthTable) else DataWorthTable()
    sigmas = readings.sigma[np.isin(readings.kind, ["head", "drawdown"]) & readings.has_sigma]
    if given.sigma is None and not len(sigmas):
        raise InputError(
            f"{key}: no head reading has a sigma, so the error of a new one is not known. Give "
            "it, as in data_worth = { sigma = 0.05 }."
        )
    if (scenario := given.scenario or BASE) not in scenarios:
        raise InputError(
            f"{key}.scenario: there is none named '{scenario}'. {suggest(scenario, scenarios)}"
        )
    times = table.times or [np.nan]
    if given.time is not None and given.time not in times:
        raise InputError(f"{key}.time: {given.time:g} is not among the forecast's times. Add it.")
    at = len(times) - 1 if given.time is None else times.index(given.time)
    return WorthWanted(given.sigma or float(np.median(sigmas)), scenario, at)
