"""From each truth's scores to figures over all truths, with their standard errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ensemble_inv.trials.scoring import Scores

TOO_SURE = 2.0
"""A run is too sure if its Brier score is over so many times the ensemble's own variance."""
FELT = {
    "bulk_conductivity_x": "bulk conductivity along x",
    "bulk_conductivity_y": "bulk conductivity along y",
    "bulk_conductivity_z": "bulk conductivity along z",
    "edge_length": "length of facies edges",
}
"""The measures given as ratios to the truths'. Dead ends are not: a truth often has none."""
_ALWAYS = ("members", "brier", "prior_brier", "variance", "median_misfit", "flow_runs")


class Figure(NamedTuple):
    value: float
    error: float
    """The standard error over truths; NaN with one truth."""

    def shown(self, form: str = ".2f") -> str:
        if np.isnan(self.error):
            return "n/a" if np.isnan(self.value) else f"{self.value:{form}}"
        return f"{self.value:{form}} +/- {self.error:{form}}"


def tabulate(rows: Sequence[Scores]) -> pd.DataFrame:
    """A row for each truth. `trustworthy` is 1, 0, or NaN where the run did not say."""
    table = pd.DataFrame(rows)
    wanted = ["truth", "outcome", *_ALWAYS, "trustworthy", *table.columns]
    table = table.reindex(columns=list(dict.fromkeys(wanted))).set_index("truth").sort_index()
    table = table.astype({name: float for name in table.columns if name != "outcome"})
    is_too_sure = table["brier"] > TOO_SURE * table["variance"]
    return table.assign(
        too_sure=is_too_sure, falsely_trusted=is_too_sure & (table["trustworthy"] == 1)
    )


def mean_of(values: Any) -> Figure:
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return Figure(float(values[0]) if len(values) else np.nan, np.nan)
    return Figure(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))))


def ratio_of(above: Any, below: Any) -> Figure:
    """The ratio of two means. Its error is to first order, and allows for their being paired."""
    above, below = np.asarray(above, float), np.asarray(below, float)
    both = np.isfinite(above) & np.isfinite(below)
    above, below = above[both], below[both]
    if not below.sum():
        return Figure(np.inf if above.sum() else np.nan, np.nan)
    ratio = above.sum() / below.sum()
    return Figure(float(ratio), mean_of((above - ratio * below) / below.mean()).error)


def typical_ratio(above: Any, below: Any) -> Figure:
    """The geometric mean of the ratios, for figures that differ a thousandfold between truths."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithm = mean_of(np.log(np.asarray(above, float) / np.asarray(below, float)))
    value = float(np.exp(logarithm.value))
    return Figure(value, value * logarithm.error)


def figures_of(table: pd.DataFrame) -> dict[str, Figure]:
    """Means over the runs that gave members, and ratios."""
    scored = table[table["members"] > 0]
    left_out = ("outcome", "trustworthy", "too_sure", "falsely_trusted")
    figures = {name: mean_of(scored[name]) for name in table.columns if name not in left_out}
    figures |= {
        "flow_runs": mean_of(table["flow_runs"]),
        "brier_over_prior": ratio_of(scored["brier"], scored["prior_brier"]),
        # Whoever gets no member is left with the prior.
        "brier_over_prior_of_all": ratio_of(
            table["brier"].fillna(table["prior_brier"]), table["prior_brier"]
        ),
        "brier_over_variance": ratio_of(scored["brier"], scored["variance"]),
    }
    for key in FELT.keys() & set(table.columns):
        ratio = typical_ratio if key.startswith("bulk") else ratio_of
        figures[f"{key}_over_truth"] = ratio(scored[key], scored[f"true_{key}"])
    return dict(sorted(figures.items()))


def counts_of(table: pd.DataFrame) -> dict[str, int]:
    unsolved = table["members"].isna()
    return {
        "truths": len(table),
        "unsolved_truths": int(unsolved.sum()),
        "without_members": int((table["members"] == 0).sum()),
        "trusted": int((table["trustworthy"] == 1).sum()),
        "too_sure": int(table["too_sure"].sum()),
        "falsely_trusted": int(table["falsely_trusted"].sum()),
    }
