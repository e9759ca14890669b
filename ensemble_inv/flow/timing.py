"""Read a model's steps at the times of the readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.flow.settings import Period
from ensemble_inv.flow.setup import step_lengths


class Steps(NamedTuple):
    """The time steps of some periods, one after another."""

    lengths: np.ndarray
    ends: np.ndarray
    period: np.ndarray
    is_steady: np.ndarray

    @classmethod
    def of(cls, periods: Sequence[Period]) -> "Steps":
        lengths = [step_lengths(one.length, one.steps, one.multiplier) for one in periods]
        starts = np.cumsum([0.0, *(one.length for one in periods)])
        ends = [start + np.cumsum(own) for start, own in zip(starts, lengths, strict=False)]
        period = np.repeat(np.arange(len(periods)), [one.steps for one in periods])
        is_steady = np.array([one.steady for one in periods])[period]
        return cls(np.concatenate(lengths), np.concatenate(ends), period, is_steady)


class Blend(NamedTuple):
    """Linear interpolation in a series whose row 0 is the start, and row n the end of step n."""

    before: np.ndarray
    after: np.ndarray
    share: np.ndarray
    """The weight of row `after`. Row `before` has the rest."""

    @classmethod
    def at(
        cls, wanted: np.ndarray | float, ends: np.ndarray, steady: np.ndarray | None = None
    ) -> "Blend":
        """NaN, or a time past the end, stands for the end.

        A step that `steady` marks has its heads at once, and keeps them to its end.
        """
        knots = np.r_[0.0, ends]
        times = np.nan_to_num(wanted, nan=knots[-1]).clip(0, knots[-1])
        # Lengths of 0.1 and 0.7 sum to just under 0.8, which is still the end of that step.
        after = np.searchsorted(knots, times * (1 - 1e-13)).clip(1)
        length = knots[after] - knots[after - 1]  # a steady period may have none
        elapsed, divisor = times - knots[after - 1], np.where(length > 0, length, 1)
        share = np.where(length > 0, elapsed / divisor, 1.0).clip(max=1)
        if steady is not None:
            share = np.where(steady[after - 1], 1.0, share)
        return cls(np.where(share == 1, after, after - 1), after, share)

    @classmethod
    def for_readings(
        cls,
        readings: Observations,
        ends: np.ndarray,
        is_timeless: bool,
        steady: np.ndarray | None = None,
    ) -> "Blend":
        """In a model of one steady period, the times of the readings do not matter."""
        return cls.at(
            np.full(len(readings), np.nan) if is_timeless else readings.time, ends, steady
        )

    def of(self, series: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The values of a ``(row, column)`` series at these times, each in its one of `columns`."""
        earlier, later = series[self.before, columns], series[self.after, columns]
        return np.asarray(earlier + self.share * (later - earlier))


def require_times(observations: Observations, ends: np.ndarray, is_timeless: bool) -> None:
    """Every reading of a model that changes needs a time within it."""
    times = observations.time
    outside = ~((times >= 0) & (times <= ends[-1] * (1 + 1e-6)))
    if not is_timeless and outside.any():
        first = int(np.argmax(outside))
        what = "has no time" if np.isnan(times[first]) else f"is at time {times[first]:g}"
        raise InputError(
            f"{observations.place[first]}: {observations.name[first]} {what}, and the model runs "
            f"from 0 to {ends[-1]:g}. Give a time within that, or lengthen the periods."
        )
