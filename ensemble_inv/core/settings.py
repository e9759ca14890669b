"""The base of every settings object, in job files and in code."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Frozen and checked. The docstring under a field is its entry in the job reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )
