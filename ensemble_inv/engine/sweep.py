"""A sweep's own files: its table of results, and whether it is finished."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import csv_text
from ensemble_inv.store import integrity
from ensemble_inv.store.folder import REPORT, SUMMARY, RunFolder
from ensemble_inv.store.ledger import Ledger

TABLE = "sweep.csv"


def swept_keys(folder: RunFolder) -> list[str]:
    return list(folder.manifest["sweep"][0]["values"])


def results(folder: RunFolder) -> pd.DataFrame:
    """A row for each run: its folder, its swept values and, once it is finished, its figures."""
    rows = []
    for entry, part in zip(folder.manifest["sweep"], folder.parts(), strict=True):
        summary = part.summary() if part.finished else {}
        flat = pd.json_normalize(summary).iloc[0].to_dict() if summary else {}
        figures = {key: value for key, value in flat.items() if isinstance(value, int | float)}
        figures.pop("format", None)
        rows.append({"run": entry["folder"]} | entry["values"] | figures)
    return pd.DataFrame(rows)


def tabulate(folder: RunFolder) -> None:
    table = results(folder)
    folder.write(TABLE, csv_text(table))
    verdict = f"Ran {len(table)} combinations of {', '.join(swept_keys(folder))}."
    summary = {"method": "sweep", "verdict": [verdict], "runs": table.to_dict("records")}
    folder.files.write_json(SUMMARY, summary)


def mark(folder: RunFolder, finished: bool) -> None:
    Ledger(finished=folder.manifest["revision"] if finished else 0).write(folder.files)


def is_whole(folder: RunFolder) -> bool:
    """Whether a sweep and all its runs are finished, undamaged, and in its table."""
    # A run that was carried on by itself has taken more seconds than the table says.
    seconds = [part.summary().get("seconds") for part in folder.parts()]
    return (
        all(run.finished and run.files.exists(REPORT) for run in [folder, *folder.parts()])
        and seconds == [row.get("seconds") for row in folder.summary().get("runs", [])]
        and not any(integrity.damaged_results(part) for part in folder.parts())
    )


def require_unswept(folder: RunFolder, changes: Mapping[str, Any]) -> None:
    if swept := changes.keys() & swept_keys(folder):
        raise InputError(f"{min(swept)} is swept, so its values are fixed. Start a new sweep.")
