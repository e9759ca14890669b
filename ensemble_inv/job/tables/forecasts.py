"""The [[forecast]] and [[scenario]] tables."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from ensemble_inv.core.settings import Settings
from ensemble_inv.flow.settings import Numbers, Period, Well
from ensemble_inv.flow.transport.settings import Dispersion

_PLACE = {"well", "x", "y", "z", "screen", "interpolate"}
_LIMIT = {"above", "below"}
_DISPERSION = {"dispersivity", "transverse_dispersivity", "vertical_dispersivity", "particles"}
_PLUME = {"x", "y", "z", "well", "boundary", "start", *_DISPERSION, *_LIMIT}
_KEYS = {
    "capture_zone": {"well", "times", "start", "x", "y"},
    "head": {"times", *_PLACE, *_LIMIT},
    "drawdown": {"times", *_PLACE, *_LIMIT},
    "flow": {"boundary", "times", *_LIMIT},
    "arrival": {"share", *_PLUME},
    "breakthrough": {"times", "mass_rate", "duration", *_PLUME},
}
"""The keys that each kind of forecast takes."""
_NEEDED = {
    "capture_zone": ("well", "times"),
    "flow": ("boundary",),
    "arrival": ("x", "y"),
    "breakthrough": ("x", "y", "times"),
}
_DEVICES = r"(?i)con|prn|aux|nul|(com|lpt)\d"
"""Windows allows no folder of these names."""


def _fit_for_a_folder(name: str) -> str:
    if not re.fullmatch(r"[^\W_]([\w -]{0,48}[\w-])?", name) or re.fullmatch(_DEVICES, name):
        raise ValueError(
            f"{name!r} cannot name a folder of the results. Use up to 50 letters, digits, blanks, "
            "_ and -, and begin with a letter or a digit"
        )
    return name


Name = Annotated[str, AfterValidator(_fit_for_a_folder)]


class DataWorthTable(Settings):
    """Map where one more head reading or borehole would narrow this forecast most."""

    sigma: PositiveFloat | None = None
    """The standard error of the further head reading. By default the median of the job's head
    readings. Unit: length."""
    scenario: str | None = None
    """The scenario whose forecast is to be narrowed. By default the base case."""
    time: NonNegativeFloat | None = None
    """The one of the forecast's `times` whose answer is to be narrowed. By default the last. Unit:
    time."""


class _Asked(Settings):
    name: Name
    """What the answers, and the variable in the group `forecasts`, call this forecast."""
    kind: Literal["capture_zone", "head", "drawdown", "flow", "arrival", "breakthrough"]
    """The quantity that is forecast."""
    well: str | None = None
    """The pumping well of a capture zone, or that a plume goes to. For a head or a drawdown, any
    place that the job names."""
    boundary: str | None = None
    """The boundary whose flow is asked for, or that a plume goes to; with flow.model, a package."""
    x: float | None = None
    """The easting of a head or a drawdown, of a plume's source, or of a zone's well if flow.model
    has no name for it. Unit: length."""
    y: float | None = None
    """The northing of the place that `x` gives. Unit: length."""
    z: float | None = None
    """The elevation of the place that `x` gives. A grid of one layer needs none. Unit: length."""
    screen: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """For a head or a drawdown, a screen's elevations as [bottom, top], in place of `z`. Unit:
    length."""
    interpolate: bool = False
    """Whether a head or a drawdown is interpolated between the cell centres around its place."""
    times: Annotated[list[NonNegativeFloat], Field(min_length=1)] | None = None
    """The times to answer for: travel times for a capture zone, times since `start` for a
    breakthrough, and else the model's times, by default its end. Unit: time."""
    start: NonNegativeFloat | None = None
    """The model's time at which particles set out. By default 0; for a capture zone, when its well
    first pumps. Unit: time."""
    above: float | None = None
    """A limit: the answer then gives the chance that the forecast is higher. Unit: that of the
    forecast."""
    below: float | None = None
    """A limit: the answer then gives the chance that the forecast is lower. Unit: that of the
    forecast."""
    share: float = Field(0.01, gt=0, le=1)
    """An arrival is the time by which this share of the release has come."""
    mass_rate: PositiveFloat | None = None
    """The rate at which a source gives solute. With it, a breakthrough is a concentration; without,
    the share of a sudden release that has arrived. Unit: mass/time."""
    duration: PositiveFloat | None = None
    """For how long the source gives `mass_rate`. By default for ever. Unit: time."""


class ForecastTable(Dispersion, _Asked):
    """A question that every member answers: see [forecasts](forecasts.md)."""

    data_worth: DataWorthTable | bool | None = None
    """Whether to map where one more reading or borehole would narrow this forecast most: true, or a
    table as below."""

    @model_validator(mode="before")
    @classmethod
    def _one_time_as_a_list(cls, given: Any) -> Any:
        if isinstance(given, dict) and type(given.get("times")) in (int, float):
            given = given | {"times": [given["times"]]}
        return given

    @field_validator("times")
    @classmethod
    def _each_once(cls, times: list[float] | None) -> list[float] | None:
        if times and len(set(times)) < len(times):
            raise ValueError("a time is listed twice. Remove one")
        return times

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        if idle := sorted(given - _KEYS[self.kind] - {"name", "kind", "data_worth"}):
            raise ValueError(f"kind '{self.kind}' does not use {' or '.join(idle)}. Remove it")
        if missing := [name for name in _NEEDED.get(self.kind, ()) if name not in given]:
            raise ValueError(f"kind '{self.kind}' needs {' and '.join(missing)}. Add it")
        if "above" in given and "below" in given:
            raise ValueError("give either above or below. For both, add a second [[forecast]]")
        if "duration" in given and "mass_rate" not in given:
            raise ValueError("duration is that of a source with a mass_rate. Add mass_rate")
        if self.is_plume and len(given & {"well", "boundary"}) != 1:
            raise ValueError("say where the plume goes: give either well or boundary")
        places = given & {"well", "x", "y"}
        if self.kind in ("head", "drawdown") and places not in ({"well"}, {"x", "y"}):
            raise ValueError("give either the name of a well, or x and y")
        if len(given & {"x", "y"}) == 1:
            raise ValueError("give both x and y")
        if self.screen and (self.z is not None or self.screen[0] == self.screen[1]):
            raise ValueError("give either z, or a screen of some length")
        return self

    @property
    def is_plume(self) -> bool:
        return self.kind in ("arrival", "breakthrough")

    @property
    def follows_particles(self) -> bool:
        return self.is_plume or self.kind == "capture_zone"


class ScenarioWell(Well):
    """A new well; or, with the name of one that the model has, its new rate or place."""

    name: str
    """What forecasts call this well."""
    rate: Numbers  # type: ignore[assignment]
    """The pumping rate, or a list with one for each period. A negative rate extracts, and 0 shuts
    the well off. Unit: length³/time."""


class ScenarioTable(Settings):
    """Other pumping, recharge or periods for the same members. Every forecast is made for each
    scenario too."""

    name: Name
    """What the answers call this scenario."""
    well: list[ScenarioWell] = Field(default_factory=list)
    recharge: Numbers | None = None
    """The recharge in place of flow.recharge: a number, or a list with one for each period. Unit:
    length/time."""
    recharge_factor: NonNegativeFloat | None = None
    """A factor on each member's own recharge, or on that of flow.model."""
    period: Annotated[list[Period], Field(min_length=1)] | None = None
    """Stress periods in place of the model's, with the keys of [[flow.period]]."""
    flow: dict[str, Numbers] = Field(default_factory=dict)
    """New values for other numbers of [flow], each in its own unit, by their dotted keys in quotes,
    as in `{ specific_storage = 1e-4, "fixed_head.0.head" = 11.5 }`."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        recharges = [self.recharge is not None, self.recharge_factor is not None]
        if not (self.well or self.period or self.flow or any(recharges)):
            raise ValueError("it changes nothing. Give it a well, a recharge or periods")
        if all(recharges):
            raise ValueError("give either recharge or recharge_factor")
        return self
