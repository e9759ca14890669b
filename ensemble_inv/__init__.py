"""Aquifer models that look like a training image and fit measured heads."""

import importlib
from typing import TYPE_CHECKING, Any

from ensemble_inv.core.version import __version__ as __version__

if TYPE_CHECKING:
    from ensemble_inv.api import extend, open_run, resume, run, trial
    from ensemble_inv.core.errors import ForwardError, InputError, RunError
    from ensemble_inv.core.protocols import ForwardModel, Properties, Simulator
    from ensemble_inv.grid import Grid
    from ensemble_inv.io import read_grid, read_points
    from ensemble_inv.job.model import Job

__all__ = [
    "ForwardError",
    "ForwardModel",
    "Grid",
    "InputError",
    "Job",
    "Properties",
    "RunError",
    "Simulator",
    "extend",
    "open_run",
    "read_grid",
    "read_points",
    "resume",
    "run",
    "trial",
]

# Lightest first: names load on demand, so that `--help` does not wait for Dask and numba.
_HOMES = ["core.errors", "core.protocols", "grid", "io", "job.model", "api"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
