"""A user's Python function as the forward model, or as a test of proposals."""

import hashlib
import importlib.util
import multiprocessing
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from pydantic import model_validator

from ensemble_inv.core.errors import ForwardError, InputError, RunError, suggest
from ensemble_inv.core.protocols import Properties
from ensemble_inv.job.sources import Source


class FunctionSource(Source):
    """A function in a Python file, written "file.py:name". In code, any callable will do."""

    name: str | None = None
    """The function's name. Only this one file is copied to the run folder."""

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
        if not isinstance(self.file, Path):
            return self.file
        label = f"ensemble_inv_user_{hashlib.sha256(bytes(self.file)).hexdigest()[:12]}"
        module = sys.modules[label] = importlib.util.module_from_spec(
            importlib.machinery.ModuleSpec(label, None)
        )
        module.__file__ = str(self.file)
        try:  # not by import, which would leave a cache beside the user's file
            exec(compile(self.file.read_bytes(), self.file, "exec"), module.__dict__)
        except Exception as error:
            frames = [
                f
                for f in traceback.extract_tb(error.__traceback__)
                if f.filename == module.__file__
            ]
            line = f", line {frames[-1].lineno}" if frames else ""
            raise InputError(f"{self.file}{line} cannot be loaded: {error!r}. Mend it.") from error
        functions = [name for name, value in vars(module).items() if callable(value)]
        if self.name not in functions:
            raise InputError(
                f"{self.file} has no function '{self.name or ''}'. Write it as \"file.py:name\". "
                f"{suggest(self.name or '', functions)}"
            )
        return getattr(module, str(self.name))


@dataclass(frozen=True)
class FunctionModel:
    """A `ForwardModel`. Whatever the function raises costs only that run."""

    function: Callable[[Properties], Any]
    count: int
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.timeout and "fork" not in multiprocessing.get_all_start_methods():
            raise InputError("flow.timeout: this system cannot stop a function. Remove the key.")

    def __call__(self, properties: Properties, /) -> np.ndarray:
        copies = Properties(*(None if one is None else one.copy() for one in properties))  # type: ignore[arg-type]
        simulated, failure = (
            self._attempt(copies) if self.timeout is None else self._attempt_apart(copies)
        )
        if failure:
            raise ForwardError(*failure)
        if simulated.shape != (self.count,):
            raise RunError(
                f"flow.function returned shape {simulated.shape}. It must return {self.count} "
                "values, one for each reading, in the order of the tables and their rows."
            )
        return np.asarray(simulated)

    def _attempt(self, properties: Properties) -> tuple[Any, tuple[str, ...]]:
        try:
            return np.array(self.function(properties), float, ndmin=1), ()
        except ForwardError as error:
            return None, (error.reason, error.listing)
        except (Exception, SystemExit) as error:
            return None, (f"the function raised {error!r}", traceback.format_exc())

    def _attempt_apart(self, properties: Properties) -> tuple[Any, tuple[str, ...]]:
        """In a child process, since a thread cannot be stopped."""
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=lambda: theirs.send(self._attempt(properties)))
        child.start()
        theirs.close()
        try:
            if ours.poll(self.timeout):
                return ours.recv()
            for process in psutil.Process(child.pid).children(recursive=True):
                process.kill()
            return None, (f"the function timed out after {self.timeout:g} s",)
        except EOFError:
            return None, ("the function crashed its process",)
        finally:
            child.kill()
            child.join()
            ours.close()
