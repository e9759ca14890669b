"""What failed flow runs mean for a result. An aquifer that fails can never be a member."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from ensemble_inv.methods.stages import Conclusion, Doubt
from ensemble_inv.methods.verdict.judging import add_finding


class Cause(NamedTuple):
    pattern: str
    """It finds the cause in a failure's reason, which is all that a run folder keeps."""
    words: str
    harmless_share: float
    """Of all flow runs, up to which it raises no doubt."""
    advice: str


CAUSES = {
    # A well that had water speaks against such an aquifer, so to leave it out is mostly right.
    "dry_well": Cause(
        "fell dry",
        "dried a well",
        0.2,
        "Check the cell bottoms at the wells that failures/ names, and the lowest conductivity.",
    ),
    "not_converged": Cause(
        "not converge",
        "did not converge",
        0.05,
        "Give the model's solver more iterations, use NEWTON, or narrow the conductivities.",
    ),
    "timed_out": Cause("timed out", "timed out", 0.05, "Raise flow.timeout."),
    "other_failure": Cause("", "failed for another reason", 0.05, "Mend what failures/ reports."),
}


def cause_of(reason: str) -> str:
    """The first of `CAUSES` that fits."""
    return next(name for name, one in CAUSES.items() if re.search(one.pattern, reason, re.I))


def describe_failures(conclusion: Conclusion, reasons: Iterable[str], runs: int) -> None:
    """Count the failures of so many flow `runs` by cause, in the summary and the verdict."""
    counts = Counter(map(cause_of, reasons))
    conclusion.summary["failures_by_cause"] = {name: counts[name] for name in CAUSES}
    if not (failed := counts.total()):
        return
    runs = max(runs, failed)  # a stop may have kept a listing, and not yet the count
    causes = ", ".join(f"{count:,} {CAUSES[name].words}" for name, count in counts.most_common())
    sentence = f"{failed:,} of {runs:,} flow runs failed ({_percent(failed / runs)}): {causes}."
    doubts = []
    if "trustworthy" in conclusion.summary:
        sentence += " Such aquifers are left out, so the result leans away from them."
        for name, cause in CAUSES.items():
            if counts[name] > cause.harmless_share * runs:
                reason = f"{_percent(counts[name] / runs)} of its flow runs {cause.words}"
                doubts.append(Doubt(name, reason, cause.advice))
    add_finding(conclusion, sentence, doubts)


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"
