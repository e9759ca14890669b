"""For `method.until`: whether a run gets more islands or chains, or why it stops."""

from typing import Any, NamedTuple

from ensemble_inv.job.tables.methods import MethodTable, UntilTable
from ensemble_inv.methods.stages import Conclusion
from ensemble_inv.methods.statistics import counted
from ensemble_inv.methods.verdict.judging import NOTHING_NEXT, parts_wanted

MOST_GROWTH = 3
"""The most that one round multiplies the islands or chains by. A few tell their worth roughly."""


class Growth(NamedTuple):
    changes: dict[str, Any]
    """New values by dotted key, as `extend` takes them."""
    message: str


def grow_or_stop(method: MethodTable, conclusion: Conclusion, seconds: float) -> Growth | None:
    """`seconds` is the run's time so far. On stopping, the reason is added to the conclusion."""
    until: UntilTable | None = getattr(method, "until", None)
    if until is None:
        return None
    key, summary = method.parts_key, conclusion.summary
    part = key.removesuffix("s")  # "island" or "chain"
    count, worth = getattr(method, key), summary["effective_sample_size"]
    # How many fit in the time limit. The prior and the start-up count, which errs on the safe side.
    affordable = int(count * 60 * until.minutes / max(seconds, 1e-3))
    is_short = worth < until.worth or any(doubt.wants_parts for doubt in conclusion.doubts)
    is_in_vain = any(doubt.is_grave and not doubt.wants_parts for doubt in conclusion.doubts)
    if summary["trustworthy"] and not is_short:
        reason, words = "good_enough", "it is good enough"
    elif is_in_vain or not is_short:
        reason, words = "other_doubts", f"more {key} would not mend what is wrong"
    elif count >= until.most:
        reason, words = "most", "method.until.most allows no more"
    elif affordable <= count:
        reason = "time"
        words = f"one more would pass the time limit, method.until.minutes = {until.minutes:g}"
    else:
        wanted = parts_wanted(count, worth, until.worth) if worth < until.worth else 2 * count
        wanted = min(wanted, MOST_GROWTH * count, until.most, affordable)
        message = (
            f"With {counted(count, part)}, the result is worth about "
            f"{counted(int(worth), 'independent member')}. Going on to {wanted}."
        )
        return Growth({f"method.{key}": wanted}, message)
    summary["until"] = {"stopped_by": reason, key: count}
    conclusion.verdict.insert(1, f"The run stopped at {counted(count, part)}, because {words}.")
    if is_short and NOTHING_NEXT in conclusion.verdict:  # it passes, but more was asked of it
        conclusion.verdict[conclusion.verdict.index(NOTHING_NEXT)] = (
            f"What next: For the {until.worth} independent members that method.until.worth asks "
            f"for, raise method.until.{'most' if reason == 'most' else 'minutes'} with "
            "'ensemble-inv extend'."
        )
    return None
