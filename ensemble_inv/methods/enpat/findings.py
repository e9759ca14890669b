"""How the ensemble changed from step to step, and how well it forecasts."""

from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv import metrics
from ensemble_inv.methods import diversity
from ensemble_inv.methods.enpat.plan import EnpatPlan
from ensemble_inv.methods.enpat.trust import add_trust
from ensemble_inv.methods.fitness import judge_members
from ensemble_inv.methods.stages import Conclusion, Results, Table
from ensemble_inv.methods.statistics import counted, describe_members
from ensemble_inv.methods.validation import validate
from ensemble_inv.methods.verdict.judging import pronounce_unchecked

TRACES = {
    "aae": "Average absolute error",
    "aes": "Average ensemble spread",
    "west_east_connectivity": "Members connected west to east",
    "bodies": "Bodies",
}
"""The titles of the figures in the group 'history'."""
COLLAPSED_SPREAD = 0.1
"""An ensemble has collapsed if it keeps less than this share of the prior's spread."""
MEMBERS_LABELLED = 200
"""Bodies are counted in at most so many members."""


def conclude(method: EnpatPlan, results: Results) -> Conclusion:
    geology, steps = method.geology, method.steps
    names = ["prior", *(f"step-{number}" for number in range(1, len(steps))), "posterior"]
    described = [
        describe_members(results[n], geology.codes, geology.active, method.reference) for n in names
    ]
    figures = [
        _figures(method, results[name], *one) for name, one in zip(names, described, strict=True)
    ]
    history = xr.concat([maps[["mean", "variance"]] for maps, _ in described], "step")
    history = history.assign({key: ("step", [one[key] for one in figures]) for key in figures[0]})
    step_times = [0, *(step.time for step in steps)]
    history = history.assign_coords(step=np.arange(len(names)), step_time=("step", step_times))
    used = np.zeros(len(method.physics.observations), bool)
    used[np.concatenate([step.rows for step in steps])] = True
    history["assimilated"] = ("observation", used)

    _, prior = described[0]
    maps, summary = described[-1]
    for name, own, traced in (("prior", prior, figures[0]), ("posterior", summary, figures[-1])):
        errors = np.abs(results[name].read("simulated") - method.physics.observations.value)
        own |= traced | {"assimilated_error": _median_rmse(errors[:, used])}
        if not used.all():
            own["forecast_error"] = _median_rmse(errors[:, ~used])
    samples = [diversity.sample_of(results[name], geology)[1] for name in ("posterior", "prior")]
    summary |= {
        "steps": len(steps),
        "prior": prior,
        "distinct_members": diversity.count_distinct(*samples),
    }
    verdict, warnings = _judge(summary)
    conclusion = Conclusion({"history": history, "statistics": maps}, summary, verdict, warnings)
    add_trust(conclusion, method, results)
    validate(conclusion, method.physics, results["posterior"], results["prior"])
    fit = judge_members(method.physics, results["posterior"], results["prior"], used=used)
    remedy = "For a closer fit, run method 'population'."
    why = "EnPAT's members all shape each other, so nothing independent has checked its spread"
    if method.settings.rule == "paper":
        why = "the paper's rule tends to be far too sure, and nothing independent has checked it"
    pronounce_unchecked(conclusion, fit, remedy, why)
    return conclusion


def _median_rmse(errors: np.ndarray) -> float:
    """The median member's RMSE."""
    return float(np.nanmedian(np.sqrt((errors**2).mean(axis=1))))


def _figures(
    method: EnpatPlan, members: Table, maps: xr.Dataset, summary: dict[str, Any]
) -> dict[str, float]:
    """For facies, AAE and AES are those of indicators, so that the codes' values do not matter."""
    geology, reference = method.geology, method.reference
    if geology.codes is None:
        figures = {"aes": float(maps["variance"].mean())}
        if reference is not None:
            sums = (
                len(block) * metrics.average_absolute_error(block, reference)
                for block in members.blocks("value")
            )
            figures["aae"] = sum(sums) / len(members)
        return figures
    chances = maps["probability"].values[:, geology.active]
    figures = {"aes": float((1 - (chances**2).sum(axis=0)).mean() / 2)}
    if reference is not None:
        figures["aae"] = 1 - summary["agreement"]
    west, east = np.flatnonzero(geology.active.any(axis=(0, 1)))[[0, -1]]
    bodies, crossings = [], []
    for first in range(0, min(len(members), MEMBERS_LABELLED), 20):
        for field in members.read("facies", slice(first, first + 20)):
            labels = metrics.label_bodies(field, int(method.conductive_code or 0))
            bodies.append(labels.max())
            crossings.append(np.intersect1d(labels[..., west], labels[..., east]).any())
    return figures | {
        "bodies": float(np.mean(bodies)),
        "west_east_connectivity": float(np.mean(crossings)),
    }


def _judge(summary: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The verdict's sentences, and the warnings. It adds 'collapsed' to the summary."""
    prior, warnings = summary["prior"], []
    before, after = prior["assimilated_error"], summary["assimilated_error"]
    verdict = [
        f"Over {counted(summary['steps'], 'step')}, the median member's RMSE went from "
        f"{before:.3g} to {after:.3g}."
    ]
    if "forecast_error" in summary:
        verdict.append(
            f"On the readings that were not used, it went from {prior['forecast_error']:.3g} to "
            f"{summary['forecast_error']:.3g}."
        )
    left = summary["aes"] / (prior["aes"] or 1)
    verdict.append(
        f"The spread is {left:.0%} of the prior's. Of {counted(summary['members'], 'member')}, "
        f"{summary['distinct_members']} are really distinct."
    )
    summary["collapsed"] = bool(
        left < COLLAPSED_SPREAD or summary["distinct_members"] < min(10, summary["members"] / 2)
    )
    if summary["collapsed"]:
        warnings.append(
            "The ensemble has collapsed, so it understates the uncertainty. Use more members, "
            "fewer steps (method.assimilate_every), or a head_pattern.threshold above 0."
        )
    if not after < before:
        warnings.append(
            "The members fit no better than the prior's. Raise method.pilot_points or "
            "method.members, or check the flow set-up."
        )
    return verdict, warnings
