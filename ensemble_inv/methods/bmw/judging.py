"""What is doubtful in a BMW run, for the verdict that all methods share."""

from collections import Counter

import numpy as np

from ensemble_inv.methods.bmw.sampler import BmwSampler
from ensemble_inv.methods.fitness import Fit, judge_members
from ensemble_inv.methods.stages import Conclusion, Doubt, Results
from ensemble_inv.methods.statistics import counted
from ensemble_inv.methods.verdict.agreement import Parts, measure_agreement
from ensemble_inv.methods.verdict.judging import doubt_strays, pronounce

LEAST_PRODUCTIVE = 0.5
"""The share of chains that must fit. The few that do have found only what is easy to find."""
OVERFIT_CHANCE = 0.05
"""A threshold is too low if the true aquifer has less than this chance to be under it."""


def needs_diagnosis(sampler: BmwSampler, results: Results) -> bool:
    """Whether to look for a fault in the set-up.

    Not if annealing has reached its threshold; nor if the best fields are within the errors, since
    the threshold then asks for too much.
    """
    if sampler.settings.sampling:
        return not _fit(sampler, results).is_within_errors
    if len(results["stack"]):
        return False
    likelihood = sampler.physics.likelihood
    is_within_errors = np.median(results["best"].read("misfit")) <= likelihood.expected_misfit()
    return not (likelihood.readings.has_sigma.all() and is_within_errors)


def judge(conclusion: Conclusion, sampler: BmwSampler, results: Results) -> None:
    members, settings, fit = results["stack"], sampler.settings, _fit(sampler, results)
    parts = Parts("chain", settings.chains, members.read("chain"), are_series=True)
    if not len(members):
        remedy = _advice_for_empty(conclusion.summary["best_misfit"])
        conclusion.warnings.append(remedy)
        reason = f"no chain got under the misfit of {sampler.threshold:.3g}"
        conclusion.doubts.insert(0, Doubt("empty", reason, remedy, is_grave=True))
    elif settings.sampling:
        remedy = "If the set-up is right, lengthen method.posterior.burn_in."
        advice = "Run again with a longer method.posterior.burn_in."
        doubt_strays(conclusion, fit, parts, members.read("misfit"), advice)
    else:
        remedy = "Lower method.stack_threshold, or leave it out so that it follows from the sigmas."
        _doubt_stack(conclusion, sampler, fit)
    _doubt_starts(conclusion, sampler)
    _tell_of_work(conclusion)
    agreement = measure_agreement(members, parts, sampler.geology, sampler.physics)
    pronounce(conclusion, fit, parts, agreement, remedy)


def _fit(sampler: BmwSampler, results: Results) -> Fit:
    if len(members := results["stack"]):
        threshold = sampler.settings.stack_threshold
        return judge_members(sampler.physics, members, results["prior"], threshold)
    best = results["best"].read("misfit").min()
    return Fit(
        False, f"The best misfit is {best:.3g}. Each chain's best field is in the group 'best'."
    )


def _advice_for_empty(best_misfit: float) -> str:
    if np.isinf(best_misfit):
        return (
            "No field passed the proxies and could be solved. Widen their bounds, or see failures/."
        )
    return (
        "If the set-up is right, raise method.iterations (with 'ensemble-inv extend'), leave "
        "window and cooling out so that they adapt, or raise method.stack_threshold above "
        f"{best_misfit:.3g}."
    )


def _doubt_stack(conclusion: Conclusion, sampler: BmwSampler, fit: Fit) -> None:
    count = sampler.settings.chains
    productive = sum(chain["members"] > 0 for chain in conclusion.summary["chains"])
    conclusion.verdict.insert(
        0,
        f"{productive} of {counted(count, 'chain')} got under the misfit of "
        f"{sampler.threshold:.3g}. The best is {conclusion.summary['best_misfit']:.3g}.",
    )
    if productive < LEAST_PRODUCTIVE * count:
        advice = "Raise method.iterations, with 'ensemble-inv extend'."
        reason = f"only {productive} of its {count} chains found an aquifer that fits"
        conclusion.doubts.insert(0, Doubt("stuck_parts", reason, advice, is_grave=True))
    elif productive < count:
        conclusion.warnings.append(
            f"{counted(count - productive, 'chain')} gave no member, and may have been on the way "
            "to other layouts. To see, raise method.iterations, with 'ensemble-inv extend'."
        )
    least = sampler.physics.likelihood.expected_misfit(OVERFIT_CHANCE)
    if fit.has_errors and sampler.threshold < least:
        reason = "its threshold is so low that the members fit the readings' noise"
        conclusion.doubts.append(Doubt("overfit", reason, "Leave method.stack_threshold out."))


def _doubt_starts(conclusion: Conclusion, sampler: BmwSampler) -> None:
    if sampler.first_field is not None:
        reason = "all its chains began at one field, so they are not independent"
        conclusion.doubts.append(Doubt("shared_start", reason, "Leave method.start out."))
    if sampler.settings.sampling and len(sampler.geology.simulators) > 1:
        reason = "each chain keeps its training image, so the readings have not weighed the images"
        conclusion.doubts.append(Doubt("images", reason, "Method 'population' weighs them."))


def _tell_of_work(conclusion: Conclusion) -> None:
    summary, verdict = conclusion.summary, conclusion.verdict
    stops = Counter(chain["stopped_by"] for chain in summary["chains"])
    del stops["iterations"]
    verdict += [f"{counted(count, 'chain')} ended by stop.{rule}." for rule, count in stops.items()]
    if summary["proposals"]["proxy"]:
        verdict.append(f"The proxies saved {counted(summary['proposals']['proxy'], 'flow run')}.")
