"""What the readings have said of each unknown number."""

from typing import Any

import numpy as np

from ensemble_inv.core.unknowns import Unknown
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import Conclusion, Doubt, Table

QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}
EDGE = 0.05
"""The share of a uniform prior's range, at each end, that counts as its edge."""
PRESSING_SHARE = 0.25
"""A number presses on a bound if this share of the members lie in the edge there."""
FAR = 2.5
"""It presses on a normal prior if its median is so many standard deviations from the mean."""
MOST_TOLD = 8
"""The verdict lists at most so many numbers."""


def describe_parameters(
    conclusion: Conclusion, physics: Physics, members: Table, was_inverted: bool
) -> None:
    """Add each number's 90 % interval before and after, and warn of those that press on a bound."""
    if not physics.unknowns or not len(members):
        return
    figures: dict[str, dict[str, Any]] = {}
    told = []
    for unknown, values in zip(physics.unknowns, members.read("parameters").T, strict=True):
        before = {name: unknown.prior.quantile(share) for name, share in QUANTILES.items()}
        after = {name: float(np.quantile(values, share)) for name, share in QUANTILES.items()}
        side = _pressed_side(unknown, values) if was_inverted else None
        figures[unknown.key] = {"label": unknown.label, "prior": before, **after, "presses": side}
        told.append(
            f"{unknown.label} {_digits(after['median'], after)} ({_interval(after)}; before: "
            f"{_interval(before)})"
        )
        if side is not None:
            conclusion.warnings.append(_warning(unknown, side))
            reason = f"the {unknown.label} is at the edge of its prior"
            conclusion.doubts.append(Doubt("prior_edge", reason, "See the warnings on the priors."))
    conclusion.summary["parameters"] = figures
    if was_inverted:
        more = f"; and {len(told) - MOST_TOLD} more" if len(told) > MOST_TOLD else ""
        conclusion.verdict.append(
            f"The unknown numbers, with their 90 % intervals: {'; '.join(told[:MOST_TOLD])}{more}."
        )


def _interval(quantiles: dict[str, float]) -> str:
    return f"{_digits(quantiles['low'], quantiles)} to {_digits(quantiles['high'], quantiles)}"


def _digits(value: float, quantiles: dict[str, float]) -> str:
    """The value, with enough digits to tell the interval's ends apart, as for a head of 312.45."""
    width = max(quantiles["high"] - quantiles["low"], 1e-7 * abs(value), 1e-300)
    digits = 2 + int(np.log10(max(10.0, 10 * abs(value) / width)))
    return f"{value:.{digits}g}"


def _pressed_side(unknown: Unknown, values: np.ndarray) -> str | None:
    prior = unknown.prior
    places = np.array([prior.coordinate(value) for value in values.tolist()])
    if prior.is_normal:
        lower, upper = np.median(places) < -FAR, np.median(places) > FAR
    else:
        edge = EDGE * (prior.high - prior.low)
        lower = np.mean(places < prior.low + edge) > PRESSING_SHARE
        upper = np.mean(places > prior.high - edge) > PRESSING_SHARE
    if lower:
        return "lower"
    return "upper" if upper else None


def _warning(unknown: Unknown, side: str) -> str:
    prior = unknown.prior
    if prior.is_normal:
        fact = f"lies far out in the {side} tail of its prior"
    else:
        bound = prior.value(prior.low if side == "lower" else prior.high)
        fact = f"presses on the {side} bound of its prior, {bound:.6g}"
    fix = "Widen the prior, or look for a fault that this number is making up for."
    if unknown.is_error and side == "lower":
        fix = "The readings may be better than it allows: widen the prior."
    elif unknown.is_error:
        fix = "The model misses by more than it allows: look for a fault in the set-up."
    return f"The {unknown.label} ({unknown.key}) {fact}. {fix}"
