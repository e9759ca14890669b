"""Which changes leave what a run has stored valid."""

import re
from typing import Any

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import CARRIED, Observations
from ensemble_inv.core.priors import Prior
from ensemble_inv.core.settings import walk
from ensemble_inv.job.model import Job
from ensemble_inv.job.text.keys import as_tables


def require_extension(old: Job, new: Job) -> None:
    """Refuse a change after which the stored work would belong to another job."""
    allowed = sorted(f"method.{key}" for key in old.method.extendable)
    takes_readings = old.method.takes_new_readings
    for key, before, after in _differences(as_tables(old), as_tables(new)):
        if key.startswith("engine") or (takes_readings and key.startswith("observations")):
            continue
        if key.split(".")[0] in ("forecast", "scenario") or _is_porosity(key):
            continue
        if takes_readings and _only_adds_periods(key, before, after):
            continue
        if not any(f"{key}.".startswith(f"{name}.") for name in allowed):
            others = ["the readings", "the forecasts"] if takes_readings else ["the forecasts"]
            choices = ", ".join([*allowed, *others, "[engine]"])
            raise InputError(
                f"{key} cannot change in a run that has begun. For method '{old.method.name}' "
                f"these can: {choices}. For anything else, start a new run."
            )
    for key in old.method.extendable:
        before, after = getattr(old.method, key, None), getattr(new.method, key, None)
        if isinstance(before, int) and isinstance(after, int) and after < before:
            raise InputError(
                f"method.{key} is {before}, and {after} would throw stored work away. Raise it."
            )


def is_same_job(one: Job, other: Job) -> bool:
    return not _differences(as_tables(one), as_tables(other))


def require_same_porosity(old: Job, new: Job, readings: Observations) -> None:
    """A porosity may change for a forecast's sake, unless the members depend on it."""
    values = [dict(walk(job)) for job in (old, new)]
    for key, *_ in _differences(as_tables(old), as_tables(new)):
        if not _is_porosity(key):
            continue
        key = key[: key.index(".porosity")] + ".porosity"
        if any(isinstance(given.get(key), Prior) for given in values):
            raise InputError(
                f"{key}: a run that has begun cannot gain, lose or change a prior. Give a number "
                "or what it had, or forecast from its members with method 'forward'."
            )
        if np.isin(readings.kind, CARRIED).any() and not (new.flow and new.flow.model):
            raise InputError(f"{key} cannot change, since readings depend on it. Leave it out.")


def _is_porosity(key: str) -> bool:
    return bool(re.match(r"(flow|facies\.\d+)\.porosity\b", key))


def _only_adds_periods(key: str, before: Any, after: Any) -> bool:
    lengthens = isinstance(before, list) and isinstance(after, list)
    about_time = key == "flow.period" or (key.startswith("flow.") and key.endswith(".rate"))
    return about_time and lengthens and after[: len(before)] == before


def _differences(old: Any, new: Any, key: str = "") -> list[tuple[str, Any, Any]]:
    """Each dotted key at which two sets of tables differ, with its old and its new value."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(name, old.get(name), new.get(name)) for name in old | new]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = list(zip(map(str, range(len(old))), old, new, strict=True))
    else:
        same = old is new or (type(old).__module__ == type(new).__module__ and old == new)
        return [] if same else [(key, old, new)]
    prefix = f"{key}." if key else ""
    return [found for name, a, b in pairs for found in _differences(a, b, prefix + name)]
