"""Whether members differ from crops of the image, by more than chance and by enough to matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.methods.likeness.measures import Measure
from ensemble_inv.methods.likeness.parts import LEAST_CROPS

CHANCE = 0.002
"""Of a false alarm on one mean. A run has five or more."""
MARGINS = {
    "share": (0.02, 0.0),
    "edges": (0.0, 0.06),
    "dead_ends": (0.5, 0.2),
    "conductivity": (0.0, 0.2),
}
"""A gap matters if it is over the first number, and over the second times the crops' figure."""
SPREAD_RATIO, LEAST_SPREAD = 0.7, 0.01
"""A share's spread matters if it is under this part of the crops', and theirs is over this."""
SPREAD_CHANCE = 0.01
"""Of a false alarm on it. A run of two facies has one such test."""
SITE_CHANCE = 0.005
"""Of a site outside the prediction interval. It must be outside the range too."""
LEAST_MEMBERS = 5
"""Fewer have no useful mean or spread."""


class Sample(NamedTuple):
    """One measure, on crops or on members."""

    values: np.ndarray
    weights: np.ndarray
    effective_size: float
    """As how many independent values they count."""

    @classmethod
    def of(cls, values: np.ndarray) -> "Sample":
        return cls(values, np.ones(len(values)), len(values))

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.weights))

    @property
    def std(self) -> float:
        count = len(self.values)
        squares = np.average((self.values - self.mean) ** 2, weights=self.weights)
        return float(np.sqrt(squares * count / (count - 1))) if count > 1 else np.nan


def means_differ(measure: Measure, members: Sample, crops: Sample) -> str | None:
    """Welch's test, for members that nothing conditions. Returns the finding in words."""
    from scipy import special

    if not _matters(measure, members.mean, crops.mean):
        return None
    variances = np.array([one.std**2 / one.effective_size for one in (members, crops)])
    if variances.any():
        each_freedom = [members.effective_size - 1, crops.effective_size - 1]
        freedom = variances.sum() ** 2 / (variances**2 / each_freedom).sum()
        allowed = special.stdtrit(freedom, 1 - CHANCE / 2) * np.sqrt(variances.sum())
        if abs(members.mean - crops.mean) <= allowed:
            return None
    return f"the mean {measure.label} is {_text(members.mean)} (crops: {_text(crops.mean)})"


def varies_too_little(measure: Measure, members: Sample, crops: Sample) -> str | None:
    """The F test on a share, for members that nothing conditions.

    It is one-sided, because crops that overlap understate how much their geology varies.
    """
    from scipy import special

    if measure.kind != "share" or crops.std < LEAST_SPREAD:
        return None
    ratio = members.std / crops.std
    chance = special.fdtr(members.effective_size - 1, crops.effective_size - 1, ratio**2)
    if ratio > SPREAD_RATIO or chance > SPREAD_CHANCE:
        return None
    return (
        f"the {measure.label} varies too little between members, with a standard deviation of "
        f"{members.std:.2g} (crops: {crops.std:.2g})"
    )


def lies_outside(
    measure: Measure, members: Sample, references: Sequence[Sample], named: str
) -> str | None:
    """For conditioned members. They describe one site, which may be like any of the references."""
    median = float(np.median(members.values))
    least = min(one.values.min() for one in references)
    most = max(one.values.max() for one in references)
    if not _matters(measure, median, float(np.clip(median, least, most))):
        return None
    if any(_could_be_one_of(measure, median, one) for one in references):
        return None
    span = _text(least) if least == most else f"{_text(least)} to {_text(most)}"
    return f"the median {measure.label} is {_text(median)} ({named}: {span})"


def _could_be_one_of(measure: Measure, value: float, sample: Sample) -> bool:
    """Student's prediction interval: a few crops do not span all that their geology can give."""
    from scipy import special

    if sample.effective_size < LEAST_CROPS:  # too few for an interval: their range must do
        return False
    if measure.kind == "conductivity":
        value, sample = np.log(value), sample._replace(values=np.log(sample.values))
    allowed = special.stdtrit(sample.effective_size - 1, 1 - SITE_CHANCE / 2) * sample.std
    if measure.kind == "dead_ends":  # a count varies as Poisson's does, even if none was seen
        poisson = np.sqrt(sample.mean + 1 / sample.effective_size)
        allowed = max(allowed, special.ndtri(1 - SITE_CHANCE / 2) * poisson)
    return bool(abs(value - sample.mean) <= allowed * np.sqrt(1 + 1 / sample.effective_size))


def _matters(measure: Measure, value: float, reference: float) -> bool:
    absolute, relative = MARGINS[measure.kind]
    return abs(value - reference) > max(absolute, relative * reference)


def _text(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
