"""The keys of a job that say how to read a table."""

from typing import Literal

from pydantic import Field, field_validator

from ensemble_inv.core.errors import suggest
from ensemble_inv.core.settings import Settings
from ensemble_inv.io.annotations import is_annotation
from ensemble_inv.io.columns import ROLES


class TableFormat(Settings):
    """What a table cannot say about itself."""

    columns: dict[str, str] = Field(default_factory=dict)
    """Your own headings for columns that are not recognised, as in { x = "Rechtswert", value = "GW
    level" }."""
    units: dict[str, str] = Field(default_factory=dict)
    """The units of columns, in place of any that the file states, as in { value = "cm bgl", time =
    "min" }."""
    ignore: list[str] = Field(default_factory=list)
    """The headings of columns that are not to be read."""
    sheet: str | None = None
    """The name of the sheet to read, in an xlsx file that has several tables."""
    decimal: Literal[".", ","] | None = None
    """The file's decimal mark. It is needed if the numbers could be read either way, as 1,234
    can."""
    date_format: str | None = None
    """The form of the file's dates, as in "%d/%m/%Y %H:%M". It is needed if they could be read in
    two ways."""
    encoding: str | None = None
    """The code page of a file that is neither Unicode nor Windows-1252, such as "cp1250"."""
    missing: float | None = None
    """The value that marks an empty cell, such as -9999."""

    @field_validator("columns", "units")
    @classmethod
    def _known_meanings(cls, given: dict[str, str]) -> dict[str, str]:
        if unknown := given.keys() - ROLES.keys():
            role = next(iter(unknown))
            raise ValueError(f"'{role}' is not a meaning of a column. {suggest(role, ROLES)}")
        return given

    @field_validator("units")
    @classmethod
    def _known_units(cls, given: dict[str, str]) -> dict[str, str]:
        for unit in given.values():
            if not is_annotation(unit):
                raise ValueError(f"'{unit}' is not a known unit. Write it as in ft, m bgl or L/s")
        return given
