"""The verdict's sentences and keys. A method gathers its doubts, and then asks for the verdict."""

import math
from collections.abc import Sequence

import numpy as np

from ensemble_inv.methods.fitness import Fit
from ensemble_inv.methods.stages import Conclusion, Doubt
from ensemble_inv.methods.statistics import counted
from ensemble_inv.methods.verdict.agreement import Agreement, Parts
from ensemble_inv.methods.verdict.comparing import ENOUGH, Comparison

NOTHING_NEXT = "What next: Nothing more needs computing."
FEWEST_PARTS = 4
"""Fewer may well have missed the same layout of the geology, and then agree."""
FAR_TOO_FEW = 5
"""With fewer independent members, the error exceeds the spread by over a half, as a variance."""
STRAY_SHARE = 0.1
"""Of the parts, how many may be stuck without a doubt being raised."""
HUGE_R_HAT = 10
MARGIN = 1.2
"""On the number of parts that is advised, since an effective size is only an estimate."""


def pronounce(
    conclusion: Conclusion, fit: Fit, parts: Parts, agreement: Agreement, remedy: str
) -> None:
    """Put the verdict before the method's own sentences. `remedy` is the advice if it misfits."""
    size, noun = agreement.effective_size, parts.noun
    summary = conclusion.summary
    summary["effective_sample_size"] = size
    summary["converged"] = not agreement.differences and size >= ENOUGH
    if agreement.comparisons:
        summary["r_hat"] = max(one.r_hat for one in agreement.comparisons.values())
        summary["comparisons"] = {
            kind: one._asdict() | {"differs": one.differs}
            for kind, one in agreement.comparisons.items()
        }
    sentences = [fit.sentence]
    if agreement.compared == 1:
        sentences.append(f"All members come from one {noun}, which cannot show what it has missed.")
    elif agreement.compared:
        sentences += [_on_agreement(agreement, parts), _on_worth(agreement, summary["members"])]
    conclusion.doubts += _doubts_on_size(agreement, parts)
    _close(conclusion, fit, remedy, sentences)


def pronounce_unchecked(conclusion: Conclusion, fit: Fit, remedy: str, why: str) -> None:
    """For a method with no independent parts. `why` says why its spread cannot be vouched for."""
    advice = "For an uncertainty that is tested, run method 'population'."
    if conclusion.summary.get("collapsed"):
        reason = "the ensemble has collapsed, and is far too sure"
        conclusion.doubts.append(Doubt("collapsed", reason, advice, is_grave=True))
    conclusion.doubts.append(Doubt("unchecked", why, advice))
    conclusion.summary["converged"] = False
    _close(conclusion, fit, remedy, [fit.sentence])


def doubt_strays(
    conclusion: Conclusion, fit: Fit, parts: Parts, misfits: np.ndarray, advice: str
) -> None:
    """The median member may fit while whole parts, whose members count alike, are stuck."""
    order = np.argsort(parts.of_member, kind="stable")
    numbers, starts = np.unique(parts.of_member[order], return_index=True)
    by_part = zip(numbers, np.split(misfits[order], starts[1:]), strict=True)
    are_stuck = [not np.median(own) <= fit.stray_limit for number, own in by_part if number >= 0]
    if fit.is_within_errors and np.mean(are_stuck) > STRAY_SHARE:
        reason = (
            f"the members of {sum(are_stuck)} of the {len(are_stuck)} {parts.noun}s do not fit "
            "the readings"
        )
        conclusion.doubts.append(Doubt("stuck_parts", reason, advice))


def parts_wanted(count: int, effective_size: float, target: float = ENOUGH) -> int:
    """How many parts would be worth `target` members, if `count` are worth `effective_size`."""
    wanted = math.ceil(MARGIN * count * target / max(effective_size, 1.0))
    return max(wanted, count + 1, FEWEST_PARTS)


def _close(conclusion: Conclusion, fit: Fit, remedy: str, sentences: list[str]) -> None:
    """Add the doubts on the fit, and open the verdict with its headline, `sentences` and advice."""
    doubts, summary = conclusion.doubts, conclusion.summary
    if not fit.is_within_errors and summary.get("members") != 0:
        if conclusion.warnings and "likely_cause" in summary:
            remedy = f"Check the set-up, as the warnings say. {remedy}"
        doubts.insert(0, Doubt("misfit", fit.fault, remedy, is_grave=True))
    if not fit.has_errors:
        reason = "some readings have no sigma, so nothing says how closely they should be fitted"
        doubts.append(Doubt("no_sigma", reason, "Give each reading a sigma, or a prior for it."))
    summary["fit"] = fit.is_within_errors
    headline, what_next = _weigh_doubts(conclusion)
    conclusion.verdict[:0] = [headline, *sentences, what_next]


def add_finding(conclusion: Conclusion, sentence: str, doubts: Sequence[Doubt] = ()) -> None:
    """For what is found once the method has concluded. It may change a pronounced verdict."""
    verdict = conclusion.verdict
    if "trustworthy" not in conclusion.summary:  # a method that fits nothing pronounces none
        verdict.append(sentence)
        conclusion.warnings += [f"Beware: {one.reason}. {one.advice}" for one in doubts]
        return
    at = next(at for at, one in enumerate(verdict) if one.startswith("What next:"))
    conclusion.doubts += doubts
    verdict[0], verdict[at] = _weigh_doubts(conclusion)
    verdict.insert(at, sentence)


def _weigh_doubts(conclusion: Conclusion) -> tuple[str, str]:
    """Put them in the summary, and return the verdict's first sentence and its advice."""
    doubts, summary = conclusion.doubts, conclusion.summary
    doubts.sort(key=lambda doubt: not doubt.is_grave)
    summary["trustworthy"], summary["doubts"] = not doubts, [doubt.name for doubt in doubts]
    if not doubts:
        headline = "This result passes every check, and is as good as its geology and flow model."
        return headline, NOTHING_NEXT
    # A grave doubt is to be mended first, which may change the rest.
    pressing = doubts[:1] if doubts[0].is_grave else doubts
    advice = " ".join(dict.fromkeys(doubt.advice for doubt in pressing))
    return _headline(doubts), f"What next: {advice}"


def _headline(doubts: list[Doubt]) -> str:
    if doubts[0].name == "empty":
        return f"The stack is empty, so there is no result: {doubts[0].reason}."
    opening = "Do not rely on this result" if doubts[0].is_grave else "Use this result with care"
    return f"{opening}: {'; '.join(doubt.reason for doubt in doubts)}."


def _doubts_on_size(agreement: Agreement, parts: Parts) -> list[Doubt]:
    size, compared, noun = agreement.effective_size, agreement.compared, parts.noun
    if not compared or (size >= ENOUGH and compared >= FEWEST_PARTS):
        return []
    wanted = parts_wanted(parts.setting, size)
    advice = f"Add {noun}s, with: ensemble-inv extend DIR --set method.{noun}s={wanted}"
    advice += " (or give method.until the minutes to add them)."
    if compared == 1:
        reason = f"all its members come from one {noun}"
    elif size < ENOUGH:
        reason = f"its {noun}s disagree, and " if agreement.differences else ""
        reason += f"it is worth only about {_members(size)}, where {ENOUGH} are needed"
    else:
        reason = f"{compared} {noun}s are too few to show what they have all missed"
    return [Doubt("too_few", reason, advice, is_grave=size < FAR_TOO_FEW, wants_parts=True)]


def _on_agreement(agreement: Agreement, parts: Parts) -> str:
    subject = f"The {agreement.compared} independent {parts.noun}s"
    if agreement.differences:
        return f"{subject} disagree on {', on '.join(map(_with_r_hat, agreement.differences))}."
    # Only a kind whose limit is of some use can show agreement: with one member in each part,
    # chance gives any R-hat.
    telling = [one for one in agreement.comparisons.values() if one.limit < HUGE_R_HAT]
    if agreement.effective_size < ENOUGH or not telling:
        return f"{subject} hold too few members to tell whether they agree."
    worst = max(telling, key=lambda one: one.r_hat)
    return f"{subject} agree. They differ most on {_with_r_hat(worst)}."


def _on_worth(agreement: Agreement, members: int) -> str:
    size = agreement.effective_size
    sentence = f"The {members} members are worth about {_members(size)}."
    if size < ENOUGH:
        return f"{sentence} So few understate the uncertainty, and miss its tails."
    if agreement.differences:
        return (
            f"{sentence} That is enough in spite of the disagreement, as long as all are used "
            "together: no part alone shows the whole uncertainty."
        )
    return sentence


def _members(size: float) -> str:
    """Rounded down, so that what falls short never reads as enough."""
    return counted(max(1, int(size)), "independent member")


def _with_r_hat(one: Comparison) -> str:
    shown = f"{one.r_hat:.2f}" if one.r_hat < HUGE_R_HAT else f"over {HUGE_R_HAT}"
    return f"{one.worst} (R-hat {shown}, where up to {one.limit:.2f} passes)"
