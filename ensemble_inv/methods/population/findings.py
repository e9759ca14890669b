"""What the islands found, in figures and in plain words."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ensemble_inv.methods import diversity
from ensemble_inv.methods.fitness import judge_members
from ensemble_inv.methods.learnt import describe_parameters
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.population.pooling import Evidence, unsafely_ruled_out
from ensemble_inv.methods.population.sampler import PopulationSampler
from ensemble_inv.methods.probes import Suspect, diagnose
from ensemble_inv.methods.stages import Conclusion, Doubt, Results, Table
from ensemble_inv.methods.statistics import describe_members, describe_prior
from ensemble_inv.methods.traces import by_part_and_step
from ensemble_inv.methods.validation import validate
from ensemble_inv.methods.verdict.agreement import Parts, measure_agreement
from ensemble_inv.methods.verdict.judging import doubt_strays, pronounce

TRACES = {
    "power": "Power of the likelihood",
    "median_misfit": "Median misfit",
    "accepted": "Share of moves accepted",
    "moves": "Moves for each member",
    "ancestors": "First members with descendants",
    "flow_runs": "Flow runs",
}
"""The titles of the figures in the group 'history'."""
SURE = 0.95
"""An image with this probability is taken to have won, however rough the evidence."""


def conclude(
    sampler: PopulationSampler,
    results: Results,
    evidence: Evidence,
    suspects: Sequence[Suspect],
    reference: np.ndarray | None,
) -> Conclusion:
    geology, physics, members = sampler.geology, sampler.physics, results["posterior"]
    maps, summary = describe_members(members, geology.codes, geology.active, reference)
    summary["prior"] = describe_prior(results["prior"], geology, reference)
    summary["islands"] = _island_figures(sampler, results["islands"])
    history = trace_history(results["islands/trace"])
    conclusion = Conclusion({"history": history, "statistics": maps}, summary)
    samples = [diversity.sample_of(table, geology)[1] for table in (members, results["prior"])]
    summary["distinct_members"] = diversity.count_distinct(*samples)
    fit = judge_members(physics, members, results["prior"])
    parts = _parts(sampler, members, evidence)
    more_moves = f"again with method.moves = {3 * sampler.most_moves}."
    medians = np.array([island["median_misfit"] for island in summary["islands"]])
    fitting = int(np.sum(medians <= physics.likelihood.expected_misfit()))
    # One island that fits, where most do not, clears the set-up.
    is_search_at_fault = 0 < fitting <= len(medians) / 2 and fit.has_errors
    is_search_at_fault &= not physics.likelihood.has_unknowns
    if not fit.is_within_errors and not is_search_at_fault:
        diagnose(conclusion, physics, members, results, suspects)
    was_inverted = len(physics.observations) > 0 or _has_measurements(physics, members)
    if len(physics.observations):
        doubt_strays(conclusion, fit, parts, members.read("misfit"), f"Run {more_moves}")
    elif was_inverted:
        conclusion.verdict.append("Only the measured conductivities have shaped the members.")
    else:
        conclusion.verdict.append("The members are those of the prior.")
    describe_parameters(conclusion, physics, members, was_inverted)
    validate(conclusion, physics, members, results["prior"])
    _judge_images(conclusion, sampler, evidence)
    if is_search_at_fault:
        remedy = f"With {fitting} of the {len(medians)} islands fitting, the others need longer"
    else:
        remedy = "If the set-up is right, the islands have not found the aquifers that fit"
    remedy += f": run {more_moves}"
    pronounce(conclusion, fit, parts, measure_agreement(members, parts, geology, physics), remedy)
    return conclusion


def _parts(sampler: PopulationSampler, members: Table, evidence: Evidence) -> Parts:
    """Islands of different images need not agree, so only the likeliest image's are compared."""
    islands = members.read("island")
    is_compared = islands % len(evidence.probability) == evidence.probability.argmax()
    return Parts("island", sampler.islands, np.where(is_compared, islands, -1))


def trace_history(trace: Table) -> xr.Dataset:
    """``(island, step)`` arrays; NaN after an island's last step."""
    history = by_part_and_step(trace, TRACES, "island", "step").astype(float)
    return history.where(history["flow_runs"] >= 0)


def _island_figures(sampler: PopulationSampler, states: Table) -> list[dict[str, float]]:
    constant = sampler.physics.likelihood.constant
    columns = {
        "image": [sampler.image_of(island) for island in range(len(states))],
        "steps": states.read("step").tolist(),
        "flow_runs": states.read("flow_runs").tolist(),
        "median_misfit": np.median(states.read("member_misfit"), axis=1).tolist(),
        "log_evidence": (states.read("log_evidence") - constant / 2).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _has_measurements(physics: Physics, members: Table) -> bool:
    """Whether measured conductivities bear on an unknown number."""
    return bool(physics.properties.deviance(physics.parameters_of(members, np.arange(1))[0]))


def _judge_images(conclusion: Conclusion, sampler: PopulationSampler, evidence: Evidence) -> None:
    weights, summary = sampler.geology.weights, conclusion.summary
    total = np.logaddexp.reduce(evidence.log_evidence + np.log(weights))
    summary["log_evidence"] = float(total)
    if len(weights) == 1:
        summary["log_evidence_error"] = float(evidence.error[0])
        return
    names = ("prior_probability", "log_evidence", "log_evidence_error", "probability")
    rows = zip(*(column.tolist() for column in (weights, *evidence)), strict=True)
    summary["images"] = [dict(zip(names, row, strict=True)) for row in rows]
    told = [
        f"image {number}, {one['probability']:.0%} (before: {one['prior_probability']:.0%}; log "
        f"evidence {one['log_evidence']:.1f} +- {one['log_evidence_error']:.1f})"
        for number, one in enumerate(summary["images"])
    ]
    conclusion.verdict.append(
        f"Given the readings, the training images have these chances, and the members follow them "
        f"in those shares: {'; '.join(told)}."
    )
    if evidence.probability.max() < SURE and not (evidence.error < 1).all():
        reason = "the islands differ too much on the evidence to rank the training images"
        conclusion.doubts.append(Doubt("images", reason, "Add islands.", wants_parts=True))
    elif len(rivals := unsafely_ruled_out(evidence, weights, sampler.islands)):
        reason = (
            f"training image {rivals[0]} is all but ruled out, by islands that differ so much "
            "that they may only be stuck"
        )
        advice = (
            f"Run again with method.moves = {3 * sampler.most_moves}, or with that image alone."
        )
        conclusion.doubts.append(Doubt("images", reason, advice))
