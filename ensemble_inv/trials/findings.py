"""What a trial found, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.methods.statistics import counted
from ensemble_inv.trials.overall import FELT, Figure, counts_of, figures_of
from ensemble_inv.trials.scoring import has_facies

MOST_ERROR_OVER_VARIANCE = 1.25
"""The most that the Brier score may exceed the ensembles' variance by, as a factor."""
LEAST_COVERAGE = 0.85
FEW_TRUTHS, FEW_MEMBERS = 10, 19
FAR_FROM_FIT = 2.0
"""A median misfit of so many times what the truth's own stays under."""
Figures = dict[str, Figure]


def verdict_of(table: pd.DataFrame, inputs: Inputs) -> list[str]:
    counts, figures = counts_of(table), figures_of(table)
    sentences = list(_runs(table, counts, inputs))
    scored = int((table["members"] > 0).sum())
    if not scored:
        return [*sentences, "Nothing could be scored. Let the method run longer, and try again."]
    sentences += [
        *_cells(figures, counts, inputs),
        *_intervals(table, figures, inputs),
        *_flow(figures),
        *_own_verdicts(table, counts, scored),
    ]
    return [*sentences, _conclusion(figures, scored, counts["without_members"])]


def _runs(table: pd.DataFrame, counts: dict[str, int], inputs: Inputs) -> Iterator[str]:
    if counts["unsolved_truths"]:
        yield (
            f"The flow of {counts['unsolved_truths']} of {counted(len(table), 'truth')} could not "
            "be solved. The table gives the reasons."
        )
    runs = len(table) - counts["unsolved_truths"]
    if not runs:
        return
    sentence = f"{runs - counts['without_members']} of {counted(runs, 'run')} gave members."
    if table["flow_runs"].notna().any():
        sentence += f" A run took {table['flow_runs'].mean():,.0f} flow runs on average."
    if table["median_misfit"].notna().any():
        sentence += f" The median misfit was {table['median_misfit'].median():.3g}"
        if inputs.observations.has_sigma.all():
            sentence += f"; a fit is under {inputs.likelihood.expected_misfit():.3g}"
        sentence += "."
    yield sentence
    limit = FAR_FROM_FIT * inputs.likelihood.expected_misfit()
    far = int((table["median_misfit"] > limit).sum())
    if far and inputs.observations.has_sigma.all():
        yield (
            f"In {counted(far, 'run')} the members were far from a fit, so the readings may hold "
            "more than the method drew from them."
        )


def _cells(figures: Figures, counts: dict[str, int], inputs: Inputs) -> Iterator[str]:
    assert inputs.geology is not None
    if np.isnan(figures["brier_over_prior"].value):  # no cell is uncertain
        return
    if has_facies(inputs.geology):
        error = "error of the facies map (its Brier score)"
    else:
        values = "log10 conductivity" if inputs.geology.is_uniform else "the field"
        error = f"mean squared error of {values}"
    yield (
        f"With the readings, the {error} went from {figures['prior_brier'].value:.3g} to "
        f"{figures['brier'].value:.3g}: {figures['brier_over_prior'].shown()} of the prior's."
    )
    if counts["without_members"]:
        yield (
            "If a run with no member leaves you with the prior, that is "
            f"{figures['brier_over_prior_of_all'].shown()}."
        )
    yield (
        f"That error is {figures['brier_over_variance'].shown()} times the ensembles' own "
        "variance; in honest ones the two are equal."
    )
    if "sure_and_wrong" in figures:
        yield f"{figures['sure_and_wrong'].shown('.1%')} of cells were sure and wrong."


def _intervals(table: pd.DataFrame, figures: Figures, inputs: Inputs) -> Iterator[str]:
    if "head_coverage" in figures:
        yield (
            f"Where nothing was fitted, the 90% intervals held "
            f"{figures['head_coverage'].shown('.0%')} of the true heads. They were "
            f"{figures['head_width'].value:.3g} wide, and the prior's "
            f"{figures['prior_head_width'].value:.3g}."
        )
    if few := int(table["members"].between(1, FEW_MEMBERS - 1).sum()):
        yield f"{counted(few, 'run')} had under {FEW_MEMBERS} members: too few for a 90% interval."
    for key, label, prior in inputs.unknowns:
        held = table[f"{key}:coverage"].dropna()
        now, before = (figures[f"{key}:{name}"].value for name in ("width", "prior_width"))
        if prior.is_logarithmic:
            widths = f"a factor of {10**now:.3g}, and the prior's {10**before:.3g}"
        else:
            widths = f"{now:.3g}, and the prior's {before:.3g}"
        yield (
            f"The 90% interval of the {label} held the truth in {held.sum():.0f} of "
            f"{counted(len(held), 'run')}. It spanned {widths}."
        )


def _flow(figures: Figures) -> Iterator[str]:
    ratios = [
        f"{label} {figures[f'{key}_over_truth'].shown()}"
        for key, label in FELT.items()
        if f"{key}_over_truth" in figures
    ]
    if ratios:
        yield f"What flow feels, as members over truths: {'; '.join(ratios)}."
    if "dead_ends" in figures:
        yield (
            f"A member has {figures['dead_ends'].shown('.1f')} dead ends, and a truth "
            f"{figures['true_dead_ends'].shown('.1f')}."
        )


def _own_verdicts(table: pd.DataFrame, counts: dict[str, int], scored: int) -> Iterator[str]:
    sentence = (
        f"The error was over twice the variance in {counts['too_sure'] or 'none'} of "
        f"{counted(scored, 'run')}."
    )
    if table["trustworthy"].notna().any():
        trusted = counted(counts["trusted"], "run") if counts["trusted"] else "No run"
        sentence += f" {trusted} passed every check of the verdict"
        if counts["trusted"] and counts["too_sure"]:
            sentence += f", and {counts['falsely_trusted'] or 'none'} of these had such an error"
        sentence += "."
    yield sentence


def _conclusion(figures: Figures, scored: int, without_members: int) -> str:
    """Good news needs the figures to be good. Bad news also needs them to be beyond chance."""
    gain, overconfidence = figures["brier_over_prior_of_all"], figures["brier_over_variance"]
    # How far each sign of being too sure is beyond its limit. Above 0 is bad.
    excesses = [Figure(overconfidence.value - MOST_ERROR_OVER_VARIANCE, overconfidence.error)]
    for name, figure in figures.items():
        if name == "head_coverage":
            excesses.append(Figure(LEAST_COVERAGE - figure.value, figure.error))
        elif name.endswith(":coverage"):  # each truth is in or out, so the error is a binomial's
            error = np.sqrt(0.9 * 0.1 / scored)
            # Above 0 at two errors under 90 %, and beyond chance at three.
            excesses.append(Figure(0.9 - 2 * error - figure.value, error / 2))
    if scored < 3:
        return "In short: these are too few truths to judge by. Raise --truths."
    if gain.value + 2 * gain.error < 1:
        of_gain = f"these readings remove about {1 - gain.value:.0%} of the error in the map"
    elif gain.value - 2 * gain.error > 1:
        of_gain = "this method makes the map worse than using no readings"
    else:
        of_gain = "no gain in the map could be shown from these readings"
    if any(one.value > 2 * np.nan_to_num(one.error) for one in excesses):
        of_intervals = (
            "The ensembles are too sure, so do not rely on their intervals: give the method more "
            "members or moves, or use another."
        )
    elif any(one.value > 0 for one in excesses):
        of_intervals = "The ensembles may be too sure; more truths would tell."
    elif without_members:
        of_intervals = (
            "The runs that gave members were not too sure, but had perhaps the easier truths."
        )
    elif scored < FEW_TRUTHS:
        of_intervals = "Nothing shows the ensembles to be too sure, but these are few truths."
    else:
        of_intervals = "The ensembles claim no more than they know."
    return f"In short: {of_gain}. {of_intervals}"
