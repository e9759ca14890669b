"""The three ways in which things go wrong, and helpers to word them."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place and the fix."""


class RunError(RuntimeError):
    """A run stopped for a known reason that is not bad input. What is stored can be resumed."""


class ForwardError(RuntimeError):
    """One forward run failed. It costs that proposal or member, not the job.

    Raise it from your own forward model for an aquifer that cannot be solved.

    Parameters
    ----------
    reason
        One line, such as "the solver did not converge". The report lists it.
    listing
        Any longer output of the model. Its end is kept in the run folder, under ``failures/``.
    """

    def __init__(self, reason: str, listing: str = "") -> None:
        super().__init__(reason)
        self.reason = reason
        self.listing = listing


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else ""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. Install it with the "
            f"'{extra}' extra: pip install \".[{extra}]\" in the ensemble-inv checkout."
        ) from error
