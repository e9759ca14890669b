"""A number that is not known exactly: how a job states it, and its distribution."""

import math
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ensemble_inv.core.settings import Settings

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_NORMAL = NormalDist()
_HALF_WIDTH = math.sqrt(3)
"""Half the range of a uniform distribution whose standard deviation is 1."""
_MOST_DECADES = 10.0


class Distribution(NamedTuple):
    """A prior, seen along a coordinate that has mean 0 and standard deviation 1.

        coordinate = (x - centre) / spread

    x is the number, or its log10. Samplers move along the coordinate.
    """

    is_logarithmic: bool
    is_normal: bool
    centre: float
    spread: float
    low: float
    """The least coordinate."""
    high: float

    def value(self, coordinate: float) -> float:
        x = self.centre + self.spread * coordinate
        return float(10.0**x if self.is_logarithmic else x)

    def coordinate(self, value: float) -> float:
        x = math.log10(value) if self.is_logarithmic else value
        return (x - self.centre) / self.spread

    def log_density(self, coordinate: float) -> float:
        """The log density of the coordinate, up to a constant."""
        if not self.low < coordinate < self.high:
            return -math.inf
        return -(coordinate**2) / 2 if self.is_normal else 0.0

    def quantile(self, share: float) -> float:
        """The value that this share of the prior lies under."""
        if not self.is_normal:
            return self.value(self.low + share * (self.high - self.low))
        first, last = _NORMAL.cdf(self.low), _NORMAL.cdf(self.high)
        share = first + share * (last - first)
        return self.value(_NORMAL.inv_cdf(min(max(share, 1e-15), 1 - 1e-15)))

    @property
    def share_cut_off(self) -> float:
        """The share of a normal distribution that lies where the number cannot."""
        return 1 - _NORMAL.cdf(self.high) + _NORMAL.cdf(self.low) if self.is_normal else 0.0


class Prior(Settings):
    """What is known of an unknown number. Give one of these keys, in the number's own unit."""

    uniform: Pair | None = None
    """[least, most]: every value between them is as likely as any other."""
    log_uniform: Pair | None = None
    """[least, most], both above 0: every factor of ten is as likely. It suits a conductivity."""
    normal: Pair | None = None
    """[mean, standard deviation]. Values that the number cannot take are left out."""
    log_normal: Pair | None = None
    """[median, standard deviation of log10]: with 0.3, two draws in three are within a factor 2."""

    limits: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    """The values that the number can take."""

    @field_validator("uniform", "log_uniform", "normal", "log_normal")
    @classmethod
    def _is_possible(cls, pair: list[float] | None, info: ValidationInfo) -> list[float] | None:
        if pair is None:
            return None
        form, (first, second) = str(info.field_name), pair
        if form.endswith("uniform") and first > second:
            raise ValueError(f"the range is reversed. Write it as [{second:g}, {first:g}]")
        if form.endswith("uniform") and first == second:
            raise ValueError(f"the range is empty. Widen it, or write the number {first:g} alone")
        if form.endswith("normal") and second <= 0:
            raise ValueError("the second number is a standard deviation. Give one above 0")
        if form == "log_uniform" and second < 0 and cls.limits[0] < 0:
            raise ValueError("a logarithmic prior cannot be negative. Use uniform for this range")
        if form.startswith("log") and first <= 0:
            raise ValueError(
                f"a logarithmic prior cannot reach {first:g}. Give values above 0 (not their "
                f"logarithms), or use {form.removeprefix('log_')}"
            )
        if form == "log_normal" and second > _MOST_DECADES:
            raise ValueError("the second number is in factors of ten. For a factor 2, give 0.3")
        least, most = cls.limits
        for value in pair if form.endswith("uniform") else [first]:
            if not least <= value <= most:
                allowed = f"above {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
                raise ValueError(f"this number cannot be {value:g}. Keep the prior {allowed}")
        return pair

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("give one of uniform, log_uniform, normal and log_normal")
        return self

    def _form_and_pair(self) -> tuple[str, float, float]:
        """The one key that was given, and its two numbers."""
        form, (first, second) = self.model_dump(exclude_none=True).popitem()
        return form, first, second

    def __str__(self) -> str:
        form, first, second = self._form_and_pair()
        return f"{form} [{first:g}, {second:g}]"

    def distribution(self) -> Distribution:
        form, first, second = self._form_and_pair()
        is_logarithmic = form.startswith("log")
        least, most = self.limits
        if is_logarithmic:
            first, least, most = math.log10(first), -math.inf, math.log10(most)
        if form.endswith("normal"):
            low, high = (least - first) / second, (most - first) / second
            return Distribution(is_logarithmic, True, first, second, low, high)
        last = math.log10(second) if is_logarithmic else second
        centre, spread = (first + last) / 2, (last - first) / (2 * _HALF_WIDTH)
        return Distribution(is_logarithmic, False, centre, spread, -_HALF_WIDTH, _HALF_WIDTH)


class PositivePrior(Prior):
    limits: ClassVar[tuple[float, float]] = (0.0, math.inf)


class SharePrior(Prior):
    limits: ClassVar[tuple[float, float]] = (0.0, 1.0)


#: A key of one of these types takes a number or a prior.
Real = float | Prior
Positive = PositiveFloat | PositivePrior
NonNegative = NonNegativeFloat | PositivePrior
Share = Annotated[float, Field(gt=0, le=1)] | SharePrior


def typical(given: Any) -> Any:
    """A prior's median, also within a list. Anything else is returned as it is."""
    if isinstance(given, list):
        return [typical(one) for one in given]
    return given.distribution().quantile(0.5) if isinstance(given, Prior) else given
