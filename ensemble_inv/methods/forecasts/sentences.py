"""A forecast's answer in words, from the group 'answer_NAME'."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ensemble_inv.grid import Grid
from ensemble_inv.methods.forecasts.figures import TIME, cell_areas
from ensemble_inv.methods.forecasts.questions import BASE, PRIOR, RESULT, Case, Question

MOST_TIMES_TOLD = 3
"""Of a longer series, only the time that matters most is put in words."""
_NOUNS = {"capture_zone": "area", "arrival": "time", "breakthrough": "value"}
POSSIBLE, LIKELY = 0.05, 0.5
_IN_A_DAY = {"seconds": 86400, "minutes": 1440, "hours": 24}


def tell(question: Question, answer: xr.Dataset, case: Case, grid: Grid, members: int) -> list[str]:
    """The sentences of one scenario. `members` counts the failed ones too."""
    own = answer.sel(scenario=case.name)
    opening = "" if case.name == BASE else f"in scenario '{case.name}', "
    if not own["members"].sel(ensemble=RESULT):
        return [_capital(f"{opening}no member gives an answer to '{question.name}'.")]
    sentences = []
    for at in _times_told(question, own.sel(ensemble=RESULT)):
        now = own.isel({TIME: at})
        result = now.sel(ensemble=RESULT)
        if question.is_zone:
            words = _zone(question, result, grid)
        elif question.kind == "arrival":
            words = _arrival(question, result, case.lasts)
        else:
            when = _when(question, result, case.lasts)
            words = f"{question.subject}{when} is {_range(question, result)}."
        if question.limit:
            words += f" The chance that it is {_limit(question)} is {_chance(result, 'chance')}."
        if case.name != BASE and _has_change(result, case.lasts):
            words += f" The change from the base case is {_range(question, result, 'change')}."
        if PRIOR in now["ensemble"] and now["members"].sel(ensemble=PRIOR):
            prior = now.sel(ensemble=PRIOR)
            what = _NOUNS.get(question.kind, question.kind)
            before = _range(question, prior, lasts=case.lasts)
            words += f" Before the readings were used, the {what} was {before}"
            words += f", and that chance {_chance(prior, 'chance')}." if question.limit else "."
        if lost := members - int(result["members"]):
            words += f" This leaves out {lost} of {members} members, whose flow failed."
            if question.limit:
                words += _chance_with_failed(result, members)
        sentences.append(_capital(opening + words))
    return sentences


def tell_worth(question: Question, maps: Mapping[str, xr.Variable]) -> list[str]:
    sentences = []
    for name, reading in (("head_worth", "head reading"), ("borehole_worth", "borehole")):
        found = maps[name].attrs
        place = ", ".join(f"{axis} = {found[axis]:.8g}" for axis in "xyz" if axis in found)
        if found["is_above_noise"]:
            sentences.append(
                f"One more {reading} would narrow '{question.name}' most at {place}: by about "
                f"{_percent(found['best'])} of its variance, where chance alone shows up to "
                f"{_percent(found['noise'])}."
            )
        elif found["best"] > 0:
            sentences.append(
                f"No place for one more {reading} stands out for '{question.name}'. The best, at "
                f"{place}, shows {_percent(found['best'])} of its variance, and chance alone up to "
                f"{_percent(found['noise'])}. More independent members would tell."
            )
        else:
            sentences.append(
                f"The members show no use of one more {reading} for '{question.name}'."
            )
    return sentences


def _has_change(result: xr.Dataset, lasts: bool) -> bool:
    """Two arrivals past the model's end are both stored as infinite, but need not be equal."""
    is_cut_short = not lasts and result.get("chance_of_arrival", 1) < 1
    return bool(np.isfinite(result["change"]).all() and not is_cut_short)


def _times_told(question: Question, result: xr.Dataset) -> list[int]:
    count = len(question.times)
    if question.is_zone or count <= MOST_TIMES_TOLD:
        return list(range(count))
    # The time with the highest chance, then with the worst median, then the latest: the last key
    # of `lexsort` counts first.
    sign = -1 if question.limit and question.limit.side == "below" else 1
    keys = [np.arange(count)]
    if question.limit or question.kind == "breakthrough":
        keys.append(sign * result["quantiles"].values[:, 1])
    if question.limit:
        keys.append(result["chance"].values)
    return [int(np.lexsort(keys)[-1])]


def plain_time(time: float, unit: str) -> tuple[float, str]:
    """Zones are known by their days or years, even if the model runs in seconds."""
    days = time / _IN_A_DAY.get(unit, np.inf)
    if days < 1:
        return time, unit
    count, unit = (days, "days") if days < 1000 else (days / 365.25, "years")
    return float(f"{count:.4g}"), unit


def _zone(question: Question, result: xr.Dataset, grid: Grid) -> str:
    time, (count, unit) = float(result[TIME]), plain_time(float(result[TIME]), question.time_unit)
    zone = f"{count:g}-{unit.removesuffix('s')} zone of {question.subject}"
    if not unit:
        zone = f"zone that drains to {question.subject} within a time of {time:g}"
    chances = result["plan_probability"].values
    if not np.nanmax(chances):
        return f"{question.subject} takes no water, so it has no zone at a time of {time:g}."
    words = f"the {zone} has an area of {_range(question, result)}."
    if (chances[_rim(grid)] >= POSSIBLE).any():
        words += " It reaches the edge of the model, beyond which nothing is counted."
    if result["members"] == 1:
        return words
    possible, likely = (cell_areas(grid)[chances >= least].sum() for least in (POSSIBLE, LIKELY))
    return (
        f"{words} The ground with a chance of {_percent(POSSIBLE)} or more to lie in it covers "
        f"{_amount(possible, question.unit)}, and that with {_percent(LIKELY)} or more "
        f"{_amount(likely, question.unit)}."
    )


def _rim(grid: Grid) -> np.ndarray:
    """The outermost active cells in plan. Those of a section are its two ends."""
    from scipy import ndimage

    is_active = grid.active.any(axis=0)
    is_inner = ndimage.binary_erosion(is_active.squeeze()).reshape(is_active.shape)
    return np.asarray(is_active & ~is_inner)


def _arrival(question: Question, result: xr.Dataset, lasts: bool) -> str:
    words = f"{question.subject} is {_range(question, result, lasts=lasts)}."
    if result["chance_of_arrival"] < 1 or not lasts:
        when = "at all" if lasts else "before the model ends"
        words += (
            f" The chance that so much arrives {when} is {_chance(result, 'chance_of_arrival')}."
        )
    return words


def _when(question: Question, result: xr.Dataset, lasts: bool) -> str:
    time = float(result[TIME])
    if np.isnan(time):
        return "" if lasts else " when the model ends"
    if question.time_unit:
        return f" after {_amount(time, question.time_unit, 6)}"
    return f" at time {time:g}"


def _range(
    question: Question, found: xr.Dataset, variable: str = "quantiles", lasts: bool = True
) -> str:
    """Unless the flow `lasts`, an infinite time only says that the model ended first."""
    low, median, high = found[variable].values.tolist()
    # Enough digits to show the spread of a head that lies far above its datum.
    digits = 3
    if np.isfinite(high) and high > low:
        digits = int(np.clip(2 + np.log10(max(abs(low), abs(high)) / (high - low)) + 0.5, 3, 6))
    elif question.kind == "head":
        digits = 5
    endless = "infinite" if lasts else "longer than the model runs"

    def in_words(value: float, unit: str = "") -> str:
        return endless if np.isinf(value) else _amount(value, unit, digits)

    middle = in_words(median, question.unit)
    if found["members"] == 1 or np.isinf(low):
        return middle
    ends = " to ".join(map(in_words, (low, high)))
    return f"{middle} (90 % range: {ends})"


def _limit(question: Question) -> str:
    assert question.limit is not None
    return f"{question.limit.side} {_amount(question.limit.value, question.unit, 8)}"


def _chance(found: xr.Dataset, variable: str) -> str:
    """A count of none or all is not a certainty, and is not put as one."""
    chance, members = float(found[variable]), int(found["members"])
    if members == 1:
        return f"not known from one member, in which it is {'so' if chance else 'not so'}"
    if chance in (0, 1):
        return f"{'high: all' if chance else 'low: none'} of {members} members"
    return _percent(chance)


def _chance_with_failed(found: xr.Dataset, members: int) -> str:
    """A member may have failed because it passes the limit, as when its well falls dry."""
    solved = int(found["members"])
    passed = round(float(found["chance"]) * solved)
    least, most = (_percent(count / members) for count in (passed, passed + members - solved))
    return f" With them, the chance could be anything from {least} to {most}."


def _percent(share: float) -> str:
    if 0 < share < 0.01:
        return "under 1 %"
    return "over 99 %" if 0.99 < share < 1 else f"{100 * share:.0f} %"


def _amount(value: float, unit: str, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0  # the sum turns -0 into 0
    number = f"{rounded:,.12g}" if abs(rounded) < 1e10 else f"{rounded:g}"
    return f"{number} {unit}".strip()


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]
