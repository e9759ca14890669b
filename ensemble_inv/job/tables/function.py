"""A user's Python function as the forward model, or as a test of proposals."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import model_validator

from ensemble_inv.core.user_code import FileFunction, UserFunction, loaded
from ensemble_inv.job.tables.sources import Source


class FunctionSource(Source):
    """A function in a Python file, written "file.py:name". In code, any callable will do."""

    name: str | None = None
    """The name of the function in `file`. No other file is copied to the run folder."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_value(cls, given: Any) -> Any:
        if isinstance(given, str) and (parts := re.fullmatch(r"(.+):([^\W\d]\w*)", given)):
            return {"file": parts[1], "name": parts[2]}
        return given if isinstance(given, dict | Source) else {"file": given}

    @classmethod
    def _from_memory(cls, given: Any) -> Any:
        if not callable(given):
            raise ValueError('expected "file.py:name", or a function')
        return given

    def load(self) -> Callable[..., Any]:
        return loaded(self.unloaded())

    def unloaded(self) -> UserFunction:
        """For another process to load: the file may take much memory, or a licence."""
        if not isinstance(self.file, Path):
            return self.file
        return FileFunction(self.file, self.name or "")
