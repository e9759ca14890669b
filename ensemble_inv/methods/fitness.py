"""Whether a result fits the readings within their errors. `fit` means this for every method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.likelihood import Likelihood
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import Table
from ensemble_inv.methods.statistics import evenly_spaced, root_mean_square
from ensemble_inv.methods.validation import MOST_MEMBERS, predict

PLAINLY_WORSE = 6.6
"""The deviance by which a constant must beat the members: chi-square's at 1 %."""
STRAY_CHANCE = 0.999
"""A part is stuck if its median misfit is more than noise gives with this chance."""
_Misses = dict[int, tuple[np.ndarray, np.ndarray]]
"""By table: its fitted readings, and the mean member's misses."""


class Fit(NamedTuple):
    is_within_errors: bool
    sentence: str
    """For the verdict: whether it fits, with the figures that show it."""
    has_errors: bool = True
    """False if the errors had to be assumed."""
    stray_limit: float = np.inf
    """The median misfit above which an island or a chain is stuck."""
    fault: str = "it does not fit the readings within their errors"
    """What to say if it does not fit."""


def judge_members(
    physics: Physics,
    members: Table,
    prior: Table,
    threshold: float | None = None,
    used: np.ndarray | None = None,
) -> Fit:
    """Whether the median member fits.

    `used` marks the readings that count, if not all fitted ones do. An unknown error grows to cover
    any misfit, so there the members must also be no worse than a constant.
    """
    likelihood, readings = physics.likelihood, physics.observations
    if not len(readings):
        return Fit(True, "There are no readings to fit.")
    if used is None:
        misfits = [table.read("misfit") for table in (members, prior)]
    else:
        likelihood = replace(
            likelihood, readings=replace(readings, held_out=readings.held_out | ~used)
        )
        misfits = [_rescored(likelihood, physics, table) for table in (members, prior)]
    median, before = map(_median, misfits)
    fit = judge_misfit(likelihood, median, before, threshold)
    if not fit.is_within_errors:
        return fit
    tables = _misses_where_error_is_unknown(physics, members)
    if not tables:
        return fit
    clauses = []
    for table, (observed, misses) in tables.items():
        where = f"in observations.{table}, " if len(likelihood.errors) > 1 else ""
        clauses.append(
            f"{where}the ensemble's mean misses them by {root_mean_square(misses):.3g} as a root "
            f"mean square, and their own standard deviation is {observed.std():.3g}"
        )
    figures = "; ".join(clauses)
    if not any(_is_worse_than_constant(observed, misses) for observed, misses in tables.values()):
        return fit._replace(
            sentence=f"The readings are fitted within the errors found for them: {figures}."
        )
    return fit._replace(
        is_within_errors=False,
        sentence=f"The readings are not fitted: {figures}.",
        fault="it does not fit the readings, whose error has only grown to cover that",
    )


def judge_misfit(
    likelihood: Likelihood, misfit: float, before: float, threshold: float | None = None
) -> Fit:
    """`before` is the misfit that the method started from.

    Where readings have no sigma, the user's `threshold` stands in for their errors. Without one
    either, the error of 1 may be far too easy, so the misfit must also have fallen.
    """
    readings = likelihood.readings
    has_errors = bool(readings.has_sigma[readings.fitted].all())
    limit, stray_limit = likelihood.expected_misfit(), likelihood.expected_misfit(STRAY_CHANCE)
    if has_errors:
        is_fit, scale = misfit <= limit, "noise alone explains up to"
    elif threshold is not None:
        limit = stray_limit = threshold
        is_fit, scale = misfit <= limit, "for want of sigmas, the threshold of a fit is"
    else:
        is_fit = misfit <= limit and misfit < before
        scale = "for want of sigmas, a fit is one that has fallen, and is at most"
    sentence = (
        f"The readings are {'' if is_fit else 'not '}fitted: the typical misfit is {misfit:.3g} "
        f"(at the start: {before:.4g}), and {scale} {limit:.3g}."
    )
    return Fit(bool(is_fit), sentence, has_errors, stray_limit)


def judge_head_map(error: float, before: float) -> Fit:
    """A map has no sigma, and is judged as readings without one are, by root mean squares."""
    is_fit = bool(error <= 1 and error < before)
    sentence = (
        f"The heads differ from the map by {error:.3g} as a root mean square, and those of a "
        f"uniform aquifer by {before:.3g}."
    )
    return Fit(is_fit, sentence, fault="it does not fit the head map")


def _median(misfits: np.ndarray) -> float:
    """Of the members that could be solved."""
    solved = misfits[np.isfinite(misfits)]
    return float(np.median(solved)) if len(solved) else np.inf


def _rescored(likelihood: Likelihood, physics: Physics, members: Table) -> np.ndarray:
    rows = evenly_spaced(np.arange(len(members)), MOST_MEMBERS)
    pairs = zip(members.read("simulated", rows), physics.parameters_of(members, rows), strict=True)
    return np.array([likelihood.score(*pair).misfit for pair in pairs])


def _misses_where_error_is_unknown(physics: Physics, members: Table) -> _Misses:
    # The key of an unknown error begins 'observations.NUMBER.'.
    tables = {int(one.key.split(".")[1]) for one in physics.unknowns if one.is_error}
    if not tables or (found := predict(physics, members)) is None:
        return {}
    readings = physics.observations
    misses = found["predicted"].values - readings.value
    rows = {table: (readings.table == table) & readings.fitted for table in sorted(tables)}
    return {table: (readings.value[own], misses[own]) for table, own in rows.items() if own.any()}


def _is_worse_than_constant(observed: np.ndarray, misses: np.ndarray) -> bool:
    """For n readings, whether ``n ln(mean square miss / their variance) > PLAINLY_WORSE``."""
    if len(observed) < 5 or not observed.std():
        return False
    return bool(np.mean(misses**2) > observed.var() * np.exp(PLAINLY_WORSE / len(observed)))
