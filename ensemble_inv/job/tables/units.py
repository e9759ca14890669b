"""The [units] table."""

from typing import Any, Literal

from pydantic import field_validator

from ensemble_inv.core.settings import Settings
from ensemble_inv.io.units import in_words, spelt

TimeUnit = Literal["seconds", "minutes", "hours", "days", "years"]


class UnitsTable(Settings):
    """The units of the job's own numbers. A table that names other units is converted to these."""

    length: Literal["meters", "feet", "centimeters"] | None = None
    """The unit of every length in the job. By default MODFLOW's LENGTH_UNITS, or else as the
    tables' headings have it."""
    time: TimeUnit | None = None
    """The unit of every time in the job. By default MODFLOW's TIME_UNITS, or else as the tables'
    headings have it."""

    @field_validator("length", "time", mode="before")
    @classmethod
    def _in_any_spelling(cls, given: Any) -> Any:
        unit = spelt(given) if isinstance(given, str) else None
        return given if unit is None else in_words(unit)
