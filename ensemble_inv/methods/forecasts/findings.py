"""Add the forecasts' answers to what a method has concluded."""

from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv.methods.forecasts import sentences, siting
from ensemble_inv.methods.forecasts.figures import TIME, answer, figures_of
from ensemble_inv.methods.forecasts.measures import SHARE_TAKEN
from ensemble_inv.methods.forecasts.questions import BASE, PRIOR, RESULT, Question
from ensemble_inv.methods.forecasts.stages import Forecasting
from ensemble_inv.methods.stages import Conclusion, Results, Table

WEAK_WELL = 0.5
"""A well that takes less of the water in its cells has a zone that is narrower than a cell."""


def describe_forecasts(
    conclusion: Conclusion, forecasting: Forecasting, results: Results, members: Table
) -> None:
    """`members` is the method's result."""
    cases, grid = forecasting.cases, forecasting.grid
    tables = {
        ensemble: {case.name: results[case.group(ensemble)] for case in cases}
        for ensemble in (RESULT, PRIOR)
        if cases[0].group(ensemble) in results
    }
    summaries: dict[str, Any] = {}
    for question in forecasting.questions:
        figures = {
            ensemble: {name: figures_of(question, table, grid) for name, table in own.items()}
            for ensemble, own in tables.items()
        }
        found = answer(question, figures)
        told = [
            sentence
            for case in cases
            for sentence in sentences.tell(question, found, case, grid, len(tables[RESULT][BASE]))
        ]
        summary: dict[str, Any] = {
            "kind": question.kind,
            "sentences": told,
            "figures": _listed(found),
        }
        if question.worth:
            name, own = question.worth.scenario, tables[RESULT]
            maps = siting.map_worth(
                forecasting, question, figures[RESULT][name], members, own[BASE], own[name]
            )
            found = found.assign(maps)
            summary["data_worth"] = {key.removesuffix("_worth"): maps[key].attrs for key in maps}
            if maps:
                told += sentences.tell_worth(question, maps)
            else:
                conclusion.warnings.append(
                    f"Data worth for '{question.name}' needs {siting.FEWEST_MEMBERS} members or "
                    "more, not all of one island or ancestor, so it is left out."
                )
        conclusion.groups[f"answer_{question.name}"] = found
        conclusion.warnings += _warnings(question, found, tables[RESULT])
        summaries[question.name] = summary
    told = [sentence for one in summaries.values() for sentence in one["sentences"]]
    conclusion.summary |= {"forecasts": summaries, "answers": told + _caveats(conclusion)}


def _listed(found: xr.Dataset) -> list[dict[str, Any]]:
    """An entry for each ensemble, scenario and time. JSON has no infinity, so that is None."""
    entries = []
    for ensemble, scenario, at in np.ndindex(found["quantiles"].shape[:3]):
        low, median, high = found["quantiles"].values[ensemble, scenario, at]
        numbers = {"time": found[TIME].values[at]}
        for name in ("chance", "chance_of_arrival"):
            if name in found:
                numbers[name] = found[name].values[ensemble, scenario, at]
        numbers |= {"high": high, "low": low, "median": median}
        entry: dict[str, Any] = {
            "ensemble": found["ensemble"].values[ensemble],
            "scenario": found["scenario"].values[scenario],
            "members": int(found["members"].values[ensemble, scenario]),
        }
        for name, value in numbers.items():
            entry[name] = float(value) if np.isfinite(value) else None
        entries.append(entry)
    return entries


def _warnings(question: Question, found: xr.Dataset, tables: dict[str, Table]) -> list[str]:
    warnings = []
    for name, table in tables.items():
        where = f"'{question.name}'"
        if name != BASE:
            where += f" in scenario '{name}'"
        solved = int(found["members"].sel(ensemble=RESULT, scenario=name))
        lost = len(table) - solved
        if lost:
            warnings.append(
                f"The answer to {where} leaves out {lost} of {len(table)} members, whose flow "
                "could not be solved (see failures/). They may be the worst cases."
            )
        if not question.is_zone:
            continue
        shares = table.read(question.name + SHARE_TAKEN)
        shares = shares[~np.isnan(shares)]  # NaN if the flow failed, or the well takes no water
        idle = solved - len(shares)
        if 0 < idle < solved:
            warnings.append(
                f"In {idle} members {question.subject} takes no water, as when its cell falls dry. "
                f"They count with an empty zone in {where}."
            )
        if len(shares) and np.median(shares) < WEAK_WELL:
            warnings.append(
                f"The zone {where} is drawn too wide: {question.subject} takes only "
                f"{100 * np.median(shares):.2g} % of the water that enters its cell, and all of "
                "that counts as captured. Smaller cells around the well would narrow it."
            )
    return warnings


def _caveats(conclusion: Conclusion) -> list[str]:
    """An answer is quoted without the verdict, so it carries the gist of that."""
    summary = conclusion.summary
    if summary.get("trustworthy") is False or "inherited_doubt" in summary:
        return [
            "These answers come from an ensemble that did not pass its checks, so they may be "
            "wrong or too sure. See the verdict."
        ]
    if worth := summary.get("effective_sample_size"):
        return [
            f"The members are worth about {worth:.0f} independent ones, so each chance has a "
            f"standard error of up to {50 / np.sqrt(worth):.0f} percentage points."
        ]
    return []
