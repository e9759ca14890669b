"""The table of methods, from their stored scores."""

from collections.abc import Iterator

import numpy as np

from ensemble_inv.trials.overall import FELT, Figure, counts_of, figures_of, tabulate

NOT_SCORES = ("records", "settings")
OFF_BUDGET = 1.2
COLUMNS = {
    "head_coverage": ("Coverage of unread heads", ".0%"),
    "head_width": ("Interval, m", ".3f"),
    "brier": ("Brier", ".3f"),
    "brier_over_prior": ("Over the prior's", ".2f"),
    "brier_over_variance": ("Over the variance", ".2f"),
    "sure_and_wrong": ("Sure and wrong", ".1%"),
    **{f"{key}_over_truth": (label.capitalize(), ".2f") for key, label in FELT.items()},
    "dead_ends": ("Dead ends", ".1f"),
    "true_dead_ends": ("The truths'", ".1f"),
}
del COLUMNS["bulk_conductivity_z_over_truth"]


def is_off_budget(flow_runs: float, budget: int) -> bool:
    return not 1 / OFF_BUDGET < flow_runs / budget < OFF_BUDGET


def lines(found: dict[str, dict[int, dict]], budget: int) -> Iterator[str]:
    """`found` has scores by method and truth. Only the truths that all have are used."""
    shared = sorted(set.intersection(*(set(own) for own in found.values())))
    if not shared:
        yield "No truth has been run by all of these methods."
        return
    yield f"Truths: {len(shared)}. Budget: {budget:,} flow runs. +/- is a standard error.\n"
    heads = ["Method", "Flow runs", "No member", "Median misfit", "Best misfit"]
    heads += ["Flow runs to PoPEx's best misfit", *(label for label, _ in COLUMNS.values())]
    heads += ["Seconds"]
    yield f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|"
    for method, own in found.items():
        rows = [own[truth] for truth in shared]
        table = tabulate([{k: v for k, v in row.items() if k not in NOT_SCORES} for row in rows])
        figures, runs = figures_of(table), table["flow_runs"].mean()
        cells = [
            method,
            f"{runs:,.0f}" + (" (off budget)" if is_off_budget(runs, budget) else ""),
            str(counts_of(table)["without_members"]),
            f"{table['median_misfit'].median():,.0f}" if table["members"].any() else "n/a",
            f"{np.median([row['records'][-1][1] for row in rows]):,.0f}",
            _to_match(rows, [found["popex"][one] for one in shared]) if "popex" in found else "n/a",
            *(
                figures.get(key, Figure(np.nan, np.nan)).shown(form)
                for key, (_, form) in COLUMNS.items()
            ),
            f"{table['seconds'].mean():.0f}",
        ]
        yield f"| {' | '.join(cells)} |"
    yield (
        "\nMisfits and the flow runs to PoPEx's best are medians over truths. The latter count "
        "until any one model is as good, with chains and islands run one after another. Bulk "
        "conductivity and edges are the members' over the truths'. Runs with no member "
        "are left out of the ensembles' scores."
    )


def _to_match(rows: list[dict], rivals: list[dict]) -> str:
    needed = [
        next((runs for runs, misfit in row["records"] if misfit <= rival["records"][-1][1]), np.inf)
        for row, rival in zip(rows, rivals, strict=True)
    ]
    median = f"{np.median(needed):,.0f}" if np.isfinite(np.median(needed)) else "not reached"
    return f"{median} ({np.isfinite(needed).sum()} of {len(needed)} got there)"
