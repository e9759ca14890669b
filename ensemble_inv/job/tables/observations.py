"""The [[observations]] tables."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from ensemble_inv.core.priors import Positive
from ensemble_inv.core.settings import Settings
from ensemble_inv.io.dates import parse_zone
from ensemble_inv.job.tables.sources import TableSource
from ensemble_inv.job.tables.units import TimeUnit


class HoldOut(Settings):
    """Which readings of a table are held out. A reading must meet every key that is given."""

    test: Annotated[list[str], Field(min_length=1)] | None = None
    """The names of the tests whose readings are held out."""
    name: Annotated[list[str], Field(min_length=1)] | None = None
    """The names of the wells whose readings are held out."""
    after: float | None = None
    """The model's time after which readings are held out. Unit: time."""

    @field_validator("test", "name", mode="before")
    @classmethod
    def _from_one_name(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _picks_some(self) -> Self:
        if self.test is None and self.name is None and self.after is None:
            raise ValueError("give test, name or after; or write hold_out = true for all")
        return self


class ObservationTable(TableSource):
    """A table of readings of one kind, with the columns name, x, y, z, time, value and sigma, as
    far as they apply."""

    kind: Literal[
        "head", "drawdown", "head_difference", "flow", "travel_time", "concentration", "other"
    ] = "head"
    """What was measured. A head difference is a well's head less its reference's. A flow is a
    volume in unit time, positive into the aquifer. 'other' is for flow.function."""
    weight: PositiveFloat = 1.0
    """The factor on this table's part of the misfit. A column 'weight' multiplies it."""
    sigma: Positive | None = None
    """The standard error of rows that give none: a number or a prior. By default 1. Unit: that of
    the readings in the model."""
    shared_sigma: Positive | None = None
    """A further standard error, common to all readings of one well in one test: a number or a
    prior. Unit: that of the readings in the model."""
    correlation_time: Positive | None = None
    """The time over which the correlation of a well's errors falls by a factor e: a number or a
    prior. Unit: time."""
    jitter: Positive | None = None
    """With correlation_time, a further standard error that is new in every row, as a logger's noise
    is: a number or a prior. Unit: that of the readings in the model."""
    interpolate: bool = False
    """Whether a reading is interpolated between the cell centres around its well, in place of
    taking its cell's value."""
    hold_out: bool | HoldOut = False
    """Readings to simulate and score, but not to fit: true for all, or a table that picks some."""
    test: str | None = None
    """The name of the [[flow.test]] that a row belongs to, if it names none itself."""
    name: str | None = None
    """The name of the well that a row belongs to, if it names none itself, as in one logger's
    file."""
    target: str | None = None
    """The boundary of a flow, or the well or boundary of a travel time, for rows that give none."""
    reference: str | None = None
    """The well whose head a head difference subtracts, for rows that name none."""
    start: datetime.datetime | None = None
    """The date at which the model's time is 0. By default MODFLOW's START_DATE_TIME."""
    time_zone: str | None = None
    """The time zone of dates, and of a start, that give none: "+10:00", "UTC" or
    "Europe/Berlin"."""
    time_unit: TimeUnit | None = None
    """The model's time unit, as units.time gives it for the whole job."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, given: str | None) -> str | None:
        if given is not None and parse_zone(given) is None:
            raise ValueError(f"'{given}' names no one zone. Write as in +10:00 or Europe/Berlin")
        return given

    @field_validator("hold_out", mode="before")
    @classmethod
    def _says_what_it_names(cls, given: Any) -> Any:
        if isinstance(given, list):
            raise ValueError(f"say what these are: {{ name = {given} }} or {{ test = {given} }}")
        return given

    @model_validator(mode="after")
    def _has_a_base_error(self) -> Self:
        if self.jitter is not None and self.correlation_time is None:
            raise ValueError("without correlation_time, sigma is the jitter. Remove jitter")
        return self

    @model_validator(mode="after")
    def _refers_as_its_kind_does(self) -> Self:
        if self.kind != "head_difference" and self.reference is not None:
            raise ValueError('reference is for kind = "head_difference". Set that, or remove it')
        if self.kind == "head_difference" and self.target is not None:
            raise ValueError("the second well of a head difference is its reference. Rename target")
        return self
