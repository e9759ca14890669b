"""From a file of forecasts to the changes that add them to a finished run."""

from pathlib import Path
from typing import Any, NamedTuple

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.settings import walk
from ensemble_inv.job.text.keys import Tables, assign
from ensemble_inv.job.text.reading import Origin, read_tables


class Addition(NamedTuple):
    """What a file of forecasts changes in a run."""

    changes: dict[str, Any]
    """New values by dotted key, as `extend` takes them."""
    notes: list[str]
    origin: Origin


def read_forecasts(path: Path, overrides: dict[str, Any], stored: Tables) -> Addition:
    """The file's forecasts, scenarios and porosities. It may be a whole job, such as the run's own.

    `stored` is the run's job.
    """
    tables, origin = read_tables(path)
    for key, value in overrides.items():
        assign(tables, key, value)
    if not tables.get("forecast"):
        raise InputError(f"{path} has no [[forecast]]. Add one.")
    changes = {name: tables.pop(name, None) for name in ("forecast", "scenario")}
    try:
        changes |= _take_porosities(tables, stored, origin.folder)
    except InputError as error:
        raise origin.locate(error) from None
    notes = []
    others = {key.split(".")[0] for key, one in walk(tables) if not isinstance(one, dict | list)}
    if others:
        notes.append(
            f"Only forecasts, scenarios and porosities are taken from {path}. The run keeps its "
            f"own {', '.join(sorted(others))}."
        )
    if earlier := [one["name"] for one in stored.get("forecast", [])]:
        notes.append(f"These replace the run's earlier forecasts: {', '.join(earlier)}.")
    return Addition(changes, notes, origin)


def _take_porosities(tables: Tables, stored: Tables, folder: Path) -> dict[str, Any]:
    """Move the porosities out of `tables`, as changes to the `stored` job.

    A facies is known by its code, or else by its name.
    """
    changes: dict[str, Any] = {}
    flow, facies = tables.get("flow"), tables.get("facies", [])
    if isinstance(flow, dict) and "porosity" in flow:
        given = flow.pop("porosity")
        given = {"file": given} if isinstance(given, str) else given
        if isinstance(given, dict) and isinstance(given.get("file"), str):
            given["file"] = folder / Path(given["file"]).expanduser()
        changes["flow.porosity"] = given
    if not isinstance(facies, list) or not all(isinstance(one, dict) for one in facies):
        raise InputError("facies: is a list of tables. Open each with [[facies]].")
    for number, table in enumerate(facies):
        if "porosity" not in table:
            continue
        tag = "code" if "code" in table else "name"
        known = [one.get(tag) for one in stored.get("facies", [])]
        own = table.pop(tag, None)
        if own is None or own not in known:
            listed = ", ".join(str(one["code"]) for one in stored.get("facies", [])) or "none"
            raise InputError(
                f"facies.{number}: the run has no such facies. Give one of its codes: {listed}."
            )
        changes[f"facies.{known.index(own)}.porosity"] = table.pop("porosity")
    return changes
