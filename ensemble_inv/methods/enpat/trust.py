"""Whether the ensemble's spread can be believed."""

import numpy as np

from ensemble_inv.methods.diversity import MOST_CELLS
from ensemble_inv.methods.enpat.ancestry import effective_members
from ensemble_inv.methods.enpat.plan import EnpatPlan
from ensemble_inv.methods.enpat.rounds import tolerances_of
from ensemble_inv.methods.stages import Conclusion, Results, Table
from ensemble_inv.methods.statistics import counted

LEAST_EFFECTIVE_SIZE = 5
"""The mean of n independent members errs by (n + 1) / (n - 1) times their variance: here 1.5."""


def add_trust(conclusion: Conclusion, plan: EnpatPlan, results: Results) -> None:
    """Add the rule, what the members are worth, and how closely the readings were matched."""
    summary = conclusion.summary
    summary["rule"] = plan.settings.rule
    if plan.settings.rule == "paper":
        conclusion.warnings.append(
            "The paper's rule copies the few members that match best, so the ensemble tends to "
            "collapse: it is too sure, and its map may be worse than the prior's. For a "
            'better uncertainty, start a new run with method.rule = "checked".'
        )
        return
    last = results[f"step-{len(plan.steps)}"]
    worth, tolerance = _effective_size(plan, last), float(tolerances_of(last).max())
    summary |= {
        "ancestors": len(np.unique(last.read("ancestor"))),
        "effective_sample_size": worth,
        "tolerance": tolerance,
    }
    conclusion.verdict.append(
        f"The members descend from {summary['ancestors']} of the prior's, and are worth about "
        f"{counted(int(worth), 'independent member')}."
    )
    if tolerance > plan.settings.head_pattern.threshold:
        conclusion.verdict.append(
            f"The tolerance ended at {min(1.0, tolerance):.1%} and not at 0: a member counted as a "
            "match if no more than that share of the prior's members lay between it and a reading. "
            "So the readings may have more to tell. Raise method.tries or method.members to use it."
        )
    if worth < LEAST_EFFECTIVE_SIZE and not summary["collapsed"]:
        summary["collapsed"] = True
        conclusion.warnings.append(
            "The ensemble has collapsed onto a few ancestors, so it understates the uncertainty. "
            "Raise method.members."
        )


def _effective_size(plan: EnpatPlan, members: Table) -> float:
    geology = plan.geology
    cells = np.random.default_rng(0).permutation(np.flatnonzero(geology.active))[:MOST_CELLS]

    def at_cells(column: str) -> np.ndarray:
        blocks = (block.reshape(len(block), -1)[:, cells] for block in members.blocks(column))
        return np.concatenate(list(blocks))

    origins = at_cells("origin")
    values = at_cells(geology.variable)
    if geology.codes is None:
        return effective_members(values, origins)
    indicators = np.hstack([values == code for code in geology.codes])
    return effective_members(indicators, np.tile(origins, len(geology.codes)))
