"""The tables of the report."""

from typing import Any

import numpy as np
import pandas as pd

from ensemble_inv.engine import sweep
from ensemble_inv.methods.verdict.failed_runs import CAUSES
from ensemble_inv.report.bands import readings_and_bands
from ensemble_inv.report.view import NothingToShow, RunView

MOST_ROWS = 200
_IN_OWN_TABLES = (
    "versions.",
    "parameters.",
    "likeness.",
    "forecasts.",
    "comparisons.",
    "forward_runs",
    "failures_by_cause.",
)


def tables_of(view: RunView, summary: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The report's tables, by title. Those that a run has nothing for are empty."""
    if view.folder.is_sweep:
        runs = sweep.results(view.folder)
        is_detail = runs.columns.str.contains(
            r"^(?:proposals|proportions|likeness|comparisons)\.|prior\.|by_kind\."
        )
        return {"Runs": runs.loc[:, ~is_detail]}
    flat = pd.json_normalize(summary).iloc[0].items() if summary else ()
    figures = [
        (key, value)
        for key, value in flat
        if not isinstance(value, list) and not key.startswith(_IN_OWN_TABLES)
    ]
    return {
        "Agreement": _comparisons(summary),
        "Unknown numbers": _parameters(summary),
        "Training images": _numbered(summary.get("images", []), "image"),
        "Readings": _readings(view),
        "Chains": _numbered(summary.get("chains", []), "chain"),
        "Islands": _numbered(summary.get("islands", []), "island"),
        "Failed runs by cause": _failures(summary),
        "Failed runs": pd.DataFrame(view.folder.failures(MOST_ROWS + 1)),
        "Figures": pd.DataFrame(figures, columns=["figure", "value"]),
        "Versions": pd.DataFrame(
            summary.get("versions", {}).items(), columns=["package", "version"]
        ),
    }


def likeness_table(summary: dict[str, Any]) -> pd.DataFrame:
    """Each measure's mean, standard deviation and range. Empty if the summary lacks them."""
    likeness = summary.get("likeness", {})
    titles = {"image": "Crops of the image", "prior": "Prior members", "result": "Result"}
    return pd.DataFrame(
        {"Measure": own["label"][0].upper() + own["label"][1:]}
        | {
            f"{titles[name]} ({count})": _spread(own[name])
            for name, count in likeness["fields"].items()
        }
        for own in likeness.get("measures", {}).values()
    )


def _spread(figures: dict[str, Any]) -> str:
    def text(value: float, digits: int = 3) -> str:
        return f"{value:,.0f}" if value >= 10 ** (digits - 1) else f"{value:.{digits}g}"

    mean, (least, most) = text(figures["mean"]), figures["range"]
    if least == most:
        return mean
    return f"{mean} ± {text(figures['std'], 2)} ({text(least)} to {text(most)})"


def _failures(summary: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {"these runs": CAUSES[name].words, "count": count}
        | {"share of all flow runs": f"{count / max(summary['flow_runs'], count):.2%}"}
        for name, count in summary.get("failures_by_cause", {}).items()
        if count
    )


def _numbered(rows: list[dict[str, Any]], name: str) -> pd.DataFrame:
    return pd.DataFrame(rows).rename_axis(name).reset_index()


def _comparisons(summary: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "compared": kind,
            "worst": own["worst"],
            "R-hat": own["r_hat"],
            "passes up to": own["limit"],
            "disagree": "yes" if own["differs"] else "no",
            "independent members": own["effective_size"],
        }
        for kind, own in summary.get("comparisons", {}).items()
    )


def _parameters(summary: dict[str, Any]) -> pd.DataFrame:
    quantiles = {"5%": "low", "50%": "median", "95%": "high"}
    return pd.DataFrame(
        {"number": own["label"], "key": key}
        | {f"prior {share}": own["prior"][name] for share, name in quantiles.items()}
        | {share: own[name] for share, name in quantiles.items()}
        | {"presses on bound": own["presses"]}
        for key, own in summary.get("parameters", {}).items()
    )


def _readings(view: RunView) -> pd.DataFrame:
    try:
        readings, bands = readings_and_bands(view)
    except NothingToShow:
        return pd.DataFrame()
    table = readings[["name", "test", "kind", "time", "observed", "error"]].assign(
        **dict(zip(("5%", "50%", "95%"), bands[-1].values, strict=True)),
        fitted=np.where(readings["used"], "", "no"),
    )
    is_blank = table.isna().all() | (table == "").all()
    if not table["error"].any():
        is_blank["error"] = True
    return table.loc[:, ~is_blank]
