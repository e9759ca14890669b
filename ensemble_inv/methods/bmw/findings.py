"""What the chains found, in figures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ensemble_inv.methods import diversity
from ensemble_inv.methods.bmw import judging
from ensemble_inv.methods.bmw.history import stack_moments, trace_history
from ensemble_inv.methods.bmw.records import OUTCOMES
from ensemble_inv.methods.bmw.sampler import BmwSampler
from ensemble_inv.methods.learnt import describe_parameters
from ensemble_inv.methods.members import unstack
from ensemble_inv.methods.probes import Suspect, diagnose
from ensemble_inv.methods.stages import Conclusion, Results, Table
from ensemble_inv.methods.statistics import describe_members, describe_prior
from ensemble_inv.methods.validation import validate


def conclude(sampler: BmwSampler, results: Results, suspects: Sequence[Suspect]) -> Conclusion:
    geology, members, states = sampler.geology, results["stack"], results["chains"]
    maps, summary = describe_members(members, geology.codes, geology.active, sampler.reference)
    history = trace_history(results["chains/trace"])
    outcomes = history["outcome"].values[:, 1:]  # iteration 0 is the start, and no proposal
    counts = {name: int((outcomes == code).sum()) for code, name in enumerate(OUTCOMES)}
    chains = list(_chain_figures(sampler, states, members))
    summary |= {
        "mode": "anneal" if sampler.settings.sampling is None else "posterior",
        "best_misfit": min(chain["best_misfit"] for chain in chains),
        "prior": describe_prior(results["prior"], geology, sampler.reference),
        "proposals": counts,
        "flow_runs_saved": counts["proxy"] + counts["unchanged"],
        "chains": chains,
    }
    if sampler.settings.sampling is None:
        summary["stack_threshold"] = sampler.threshold
    else:
        summary["swaps"] = int(states.read("swaps").sum())
    if "head_rmse" in results["best"].columns:
        summary["head_rmse"] = float(np.median(results["best"].read("head_rmse")))
    if len(members):
        samples = [diversity.sample_of(table, geology)[1] for table in (members, results["prior"])]
        summary["distinct_members"] = diversity.count_distinct(*samples)
        history = history.merge(stack_moments(members, geology))
    conclusion = Conclusion({"history": history, "statistics": maps}, summary)
    if judging.needs_diagnosis(sampler, results):
        diagnose(conclusion, sampler.physics, results["best"], results, suspects)
    describe_parameters(conclusion, sampler.physics, members, was_inverted=True)
    validate(conclusion, sampler.physics, members, results["prior"])
    judging.judge(conclusion, sampler, results)
    return conclusion


def _chain_figures(sampler: BmwSampler, states: Table, members: Table) -> Iterator[dict[str, Any]]:
    counts = np.bincount(members.read("chain"), minlength=len(states))
    for chains in np.array_split(np.arange(len(states)), 1 + len(states) // 32):
        for chain, state in zip(chains, map(sampler.unpack, unstack(states, chains)), strict=True):
            yield {
                "best_misfit": state.best.misfit,
                "members": int(counts[chain]),
                "iterations": state.iteration,
                "flow_runs": state.runs,
                "stopped_by": sampler.stopped_by(state),
            }
