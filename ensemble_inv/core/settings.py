"""The base of every settings object, in job files and in code."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import PydanticCustomError

from ensemble_inv.core.errors import suggest


class Settings(BaseModel):
    """Frozen and checked. The docstring under a field is its entry in the job reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_slips(cls, given: Any) -> Any:
        """Name a misspelt key's nearest neighbour, and do not let `true` pass for the number 1."""
        if not isinstance(given, dict):
            return given
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in given.items():
            field = fields.get(key) or cls.model_fields.get(key)
            if field is None:
                problem = f"unknown key '{key}'. {suggest(str(key), fields)}"
            elif isinstance(value, bool) and not _takes_booleans(field.annotation):
                problem = f"'{key}' cannot be true or false"
            else:
                continue
            raise PydanticCustomError("key", "{problem}", {"problem": problem, "key": key})
        return given


def _takes_booleans(annotation: Any) -> bool:
    if annotation is bool or annotation is Any or isinstance(annotation, bool):
        return True
    return any(_takes_booleans(part) for part in get_args(annotation))


def walk(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every value in some settings or tables, with its dotted key, parents first."""
    yield key, value
    items: Any = ()
    if isinstance(value, Settings):
        fields = type(value).model_fields
        items = ((field.alias or name, getattr(value, name)) for name, field in fields.items())
    elif isinstance(value, Mapping):
        items = value.items()
    elif isinstance(value, list | tuple):
        items = enumerate(value)
    for name, item in items:
        yield from walk(item, f"{key}.{name}" if key else str(name))
