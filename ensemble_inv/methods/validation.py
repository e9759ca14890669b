"""Checks of a result on the readings: those that it never saw, and the errors that it assumed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv.core.observations import group_rows
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import Conclusion, Doubt, Table
from ensemble_inv.methods.statistics import counted, evenly_spaced, root_mean_square

MOST_MEMBERS = 1000
VALUES_READ_AT_ONCE = 2**20
LOW_COVERAGE = 0.7
"""The 90 % intervals are too narrow if they hold a smaller share of the held-out readings."""
HIGH_AUTOCORRELATION = 0.7
"""A correlation between successive residuals above which errors are plainly not independent."""
LONG_SERIES = 20
"""The fewest readings in which that correlation is tested."""
BIAS_CHANCE = 0.01
"""How seldom independent shared errors would lean as far to one side, for that to be told."""


def validate(conclusion: Conclusion, physics: Physics, members: Table, prior: Table | None) -> None:
    """Add each reading's prediction to the group 'statistics', and score those held out.

    `prior` is None for members that were not fitted to the readings. No doubt is then raised.
    """
    readings = physics.observations
    if not len(readings) or not len(members) or (found := predict(physics, members)) is None:
        return
    conclusion.groups["statistics"] = conclusion.groups["statistics"].merge(found)
    if prior is not None:
        _warn_of_autocorrelation(conclusion, physics, found["predicted"].values)
        _warn_of_bias(conclusion, physics, found["predicted"].values)
    if not readings.held_out.any():
        return
    figures = conclusion.summary["held_out"] = _held_out_figures(physics, found)
    before = None if prior is None else predict(physics, prior)
    if before is not None:
        figures["prior"] = _held_out_figures(physics, before)
    kinds = figures["by_kind"]
    errors = []
    for kind, own in kinds.items():
        words = f"{own['rmse']:.3g}"
        if len(kinds) > 1:
            words += f" in {kind}"
        if before is not None:
            words += f" (prior: {figures['prior']['by_kind'][kind]['rmse']:.3g})"
        errors.append(words)
    inside = round(figures["coverage"] * figures["readings"])
    conclusion.verdict.append(
        f"On {counted(figures['readings'], 'held-out reading')}, the ensemble's mean misses by "
        f"{' and '.join(errors)}, as a root mean square. Its 90 % intervals, with the readings' "
        f"errors, hold {inside} of them ({figures['coverage']:.0%})."
    )
    coverage = min(figures["coverage"], _coverage_by_well(physics, found))
    if coverage < LOW_COVERAGE and figures["readings"] - inside > 1 and prior is not None:
        conclusion.warnings.append(
            "The intervals miss too many held-out readings, so the ensemble is too sure. "
            "Allow for more error (sigma, shared_sigma), or make more numbers unknown."
        )
        _doubt(conclusion, "held_out", "its intervals miss too many held-out readings")


def _doubt(conclusion: Conclusion, name: str, reason: str) -> None:
    conclusion.doubts.append(Doubt(name, reason, "Mend the readings' errors, as the warnings say."))


def predict(physics: Physics, members: Table) -> xr.Dataset | None:
    """By reading: the members' mean, its typical error, and the chance of a lower value.

    That chance takes in each member's own errors. A reading is inside the 90 % interval if it is
    between 0.05 and 0.95. None if no member was solved.
    """
    from scipy.special import ndtr

    observed = physics.observations.value
    sums, count = np.zeros((3, len(observed))), 0
    for simulated, errors in _solved_members(physics, members):
        with np.errstate(over="ignore"):
            sums += simulated, errors**2, ndtr((observed - simulated) / errors.clip(1e-300))
        count += 1
    if not count:
        return None
    mean, variance, chance = sums / count
    columns = {"predicted": mean, "error": np.sqrt(variance), "chance_below": chance}
    return xr.Dataset({name: ("observation", column) for name, column in columns.items()})


def _solved_members(physics: Physics, members: Table) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The simulated readings and their errors, of evenly spaced members."""
    rows = evenly_spaced(np.arange(len(members)), MOST_MEMBERS)
    blocks = min(len(rows), 1 + len(rows) * len(physics.observations) // VALUES_READ_AT_ONCE)
    for block in np.array_split(rows, blocks):
        own = zip(
            members.read("simulated", block), physics.parameters_of(members, block), strict=True
        )
        for simulated, parameters in own:
            if not np.isnan(simulated).any():
                # A row without a sigma has 1 for want of another, which is no error to add.
                errors = physics.likelihood.total_errors(parameters)
                yield simulated, np.where(physics.observations.has_sigma, errors, 0.0)


def _is_inside_interval(prediction: xr.Dataset) -> np.ndarray:
    return np.abs(prediction["chance_below"].values - 0.5) <= 0.45


def _coverage_by_well(physics: Physics, prediction: xr.Dataset) -> float:
    """Each well of each test counts once, so that one logger's rows cannot hide the others."""
    readings, rows = physics.observations, physics.observations.held_out
    wells = group_rows(readings.table[rows], readings.series[rows])[0]
    inside = np.bincount(wells, _is_inside_interval(prediction)[rows])
    return float(np.mean(inside / np.bincount(wells)))


def _held_out_figures(physics: Physics, prediction: xr.Dataset) -> dict[str, Any]:
    readings = physics.observations
    misses = prediction["predicted"].values - readings.value
    is_inside = _is_inside_interval(prediction)

    def figures(rows: np.ndarray) -> dict[str, Any]:
        return {
            "readings": int(rows.sum()),
            "rmse": root_mean_square(misses[rows]),
            "coverage": float(is_inside[rows].mean()),
        }

    kinds = dict.fromkeys(readings.kind[readings.held_out])
    by_kind = {kind: figures(readings.held_out & (readings.kind == kind)) for kind in kinds}
    return figures(readings.held_out) | {"by_kind": by_kind}


def _warn_of_autocorrelation(
    conclusion: Conclusion, physics: Physics, predicted: np.ndarray
) -> None:
    readings = physics.observations
    series = group_rows(readings.table, readings.series)[0]
    is_checked = readings.fitted & ~np.isnan(readings.time)
    for number in np.flatnonzero(np.bincount(series[is_checked]) >= LONG_SERIES):
        rows = np.flatnonzero(is_checked & (series == number))
        table, rows = readings.table[rows[0]], rows[np.argsort(readings.time[rows])]
        errors = physics.likelihood.errors[table]
        residuals = (predicted - readings.value)[rows]
        if errors.shared_sigma:
            residuals -= residuals.mean()
        lagged, squares = residuals[1:] @ residuals[:-1], residuals @ residuals
        if not errors.correlation_time and lagged > HIGH_AUTOCORRELATION * squares:
            conclusion.warnings.append(
                f"The residuals of {readings.name[rows[0]]} follow each other in time, and its "
                f"{len(rows):,} readings were counted as independent, so the result is too sure. "
                f"Set observations.{table}.correlation_time."
            )
            _doubt(conclusion, "lasting_errors", "errors that last were counted as independent")
            return


def _warn_of_bias(conclusion: Conclusion, physics: Physics, predicted: np.ndarray) -> None:
    """Shared errors of one sign are a bias, which the fit forgives and a forecast inherits."""
    from scipy.special import stdtr

    readings = physics.observations
    for table, errors in enumerate(physics.likelihood.errors):
        rows = np.flatnonzero((readings.table == table) & readings.fitted)
        if not errors.shared_sigma or not len(rows):
            continue
        series = np.unique(readings.series[rows], return_inverse=True)[1]
        offsets = np.bincount(series, (predicted - readings.value)[rows]) / np.bincount(series)
        count, bias = len(offsets), offsets.mean()
        if count < 3 or not offsets.std():
            continue
        t_statistic = abs(bias) / offsets.std(ddof=1) * np.sqrt(count)
        if 2 * stdtr(count - 1, -t_statistic) > BIAS_CHANCE:
            continue
        fix = "Check the datum, the boundaries and the rates."
        if len(rows) > count and not errors.correlation_time:
            fix = (
                "The shapes of the curves may have been fitted at the cost of their level, because "
                f"each reading counts as independent: give observations.{table}.correlation_time a "
                "prior."
            )
        conclusion.warnings.append(
            f"The members lie {abs(bias):.2g} {'above' if bias > 0 else 'below'} the fitted "
            f"readings of observations.{table} on average, which is more than independent shared "
            f"errors explain. Forecasts will have that bias. {fix}"
        )
        _doubt(conclusion, "bias", f"it lies to one side of observations.{table}")
