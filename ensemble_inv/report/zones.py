"""Maps of a forecast: a capture zone, and where to measure next."""

import itertools
import textwrap
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.methods.forecasts.questions import BASE, PRIOR, RESULT
from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.report.answers import WORTH, ZONE_CHANCES, Answer, Case
from ensemble_inv.report.drawing import (
    draw_map,
    draw_points,
    drawn_axes,
    in_view,
    literal,
    panels,
    styled,
)
from ensemble_inv.report.site_map import SiteMap, boundary_in_plan
from ensemble_inv.report.view import Run, RunView

MOST_TIMES = MOST_SCENARIOS = 3
_ZONE_COLOURS = ["#e3edf7", "#a9cbe8", "#5a9bd0", "#174f8a"]


@styled
def plot_zone(
    run: Run, name: str, time: float | None = None, scenario: str = BASE, prior: bool = False
) -> Figure:
    """A map of a capture zone, north up, with a scale, the wells, a legend and the verdict.

    Parameters
    ----------
    run
        A finished run's folder, or ``s3://bucket/path``.
    name
        The `name` of one of its forecasts of the kind 'capture_zone'.
    time
        One of the forecast's travel times, in the job's unit of time. By default the first.
    scenario
        The `name` of a ``[[scenario]]``. By default the base case.
    prior
        Whether to map the ensemble as it was before the readings were used.

    Returns
    -------
    matplotlib.figure.Figure
        In map coordinates, the chance that ground at any depth drains to the well within that
        time, in classes divided at 5, 50 and 95 %. A model of one row or column is drawn upright.
    """
    answer = Answer.named(RunView.of(run), name)
    if not answer.is_zone:
        raise InputError(f"'{name}' is not a capture zone. Draw it with plot_answer.")
    if time is None:
        time = answer.times[0]
    case = Case(PRIOR if prior else RESULT, scenario)
    if time not in answer.times:
        raise InputError(f"'{name}' has no time {time:g}. Choose from {answer.times}.")
    known = answer.view.need(answer.cases(case.ensemble), f"{case.ensemble} members for '{name}'")
    if case not in known:
        advice = suggest(scenario, [one.scenario for one in known])
        raise InputError(f"'{name}' has no answer in a scenario '{scenario}'. {advice}")
    return _zone_map(answer, case, time, [case])


def zone_maps(answer: Answer) -> Iterator[Callable[[], Figure]]:
    """For the report: the cases side by side at the first time, and then the other times."""
    first = answer.times[0]
    cases = [one for one in answer.cases() if answer.of(one)["plan_probability"].max() > 0]
    if not cases:
        return
    main, *others = cases[: 1 + MOST_SCENARIOS]
    others += [one for one in answer.cases(PRIOR) if one.scenario == main.scenario]
    for case in (main, *others):
        yield partial(_zone_map, answer, case, first, [main, *others])
    for time in evenly_spaced(np.array(answer.times), MOST_TIMES)[1:]:
        yield partial(_zone_map, answer, main, time, [main])


def _chances(answer: Answer, case: Case, time: float) -> np.ndarray:
    return answer.of(case)["plan_probability"][answer.times.index(time)].values


@styled
def _zone_map(answer: Answer, case: Case, time: float, beside: list[Case]) -> Figure:
    """One map of a zone, in the same view as the cases `beside` it, with the first one outlined."""
    view, chances = answer.view, _chances(answer, case, time)
    members, well = int(answer.of(case)["members"]), answer.stored.attrs["subject"]
    title = f"Ground that drains to {well} within {answer.duration(time)}"
    if answer.stored["members"].size > 1:
        title += f"\n{case.label[0].upper()}{case.label[1:]}"
    if _is_section(view):
        upright = answer.of(case)["probability"][answer.times.index(time)].values
        return _section(view, upright, f"{title}\nChance, from {members:,} members", cmap="Blues")
    focus = np.any([_chances(answer, one, time) >= ZONE_CHANCES[0] for one in beside], axis=0)
    drawn = SiteMap(view, focus | (_chances(answer, beside[0], time) > 0))
    if members == 1:
        drawn.classes(np.where(chances > 0, 0, np.nan), _ZONE_COLOURS[2:3], ["in the zone"])
        legend, remark = "One model, which tells nothing of the uncertainty", "One member."
    else:
        classes = np.where(chances > 0, np.digitize(chances, ZONE_CHANCES), np.nan)
        steps = [f"{100 * chance:g}" for chance in ZONE_CHANCES]
        between = [f"{low} to {high} %" for low, high in itertools.pairwise(steps)]
        drawn.classes(
            classes, _ZONE_COLOURS, [f"under {steps[0]} %", *between, f"{steps[-1]} % or more"]
        )
        legend = "Chance that the ground lies in the zone"
        remark = f"From {members:,} members. Uncoloured ground is in the zone of none."
    if lost := answer.by_member(case).sizes["member"] - members:
        remark += f" It leaves out {lost:,} whose flow failed."
    if view.setup.sizes["z"] > 1:
        remark += " A place counts if the ground at any depth there does."
    if (boundary_in_plan(view.setup) & (chances >= ZONE_CHANCES[0])).any():
        remark += " The zone reaches a boundary, and its water may come from beyond."
    if case != beside[0]:
        other = "with the readings" if case.ensemble == PRIOR else beside[0].label
        drawn.outline(_chances(answer, beside[0], time) >= 0.5, f"50 %, {other[:24]}")
    _add_new_wells(drawn, view, case.scenario, well.removeprefix("well "))
    drawn.wells_in(answer.well_columns(case), well.removeprefix("well "))
    return drawn.finished(title, legend, remark)


def _add_new_wells(drawn: SiteMap, view: RunView, scenario: str, except_for: str) -> None:
    """Mark the wells that a scenario adds, which the group 'setup' lacks."""
    for table in view.folder.job().get("scenario", []):
        if table["name"] != scenario:
            continue
        for well in table.get("well", []):
            if "x" in well and well["name"] != except_for:
                drawn.point("well", well["x"], well["y"], well["name"])


def worth_maps(answer: Answer) -> Iterator[Callable[[], Figure]]:
    """Maps of data worth, if some place stands out from the noise. Others would only mislead."""
    for variable in WORTH:
        if variable in answer.stored and answer.stored[variable].attrs["is_above_noise"]:
            yield partial(_worth_map, answer, variable)


@styled
def _worth_map(answer: Answer, variable: str) -> Figure:
    view, stored = answer.view, answer.stored[variable]
    shares, found = np.fmax.reduce(stored.values, axis=0), stored.attrs
    title = f"Where one more {WORTH[variable]} would narrow '{answer.name}'"
    if _is_section(view):
        telling = stored.where(stored > found["noise"]).values
        return _section(view, telling, f"{title}\nShare of its variance", cmap="YlOrBr")
    steps = np.linspace(found["noise"], found["best"], 4)
    is_telling = shares > steps[0]
    drawn = SiteMap(view, is_telling | np.outer(in_view(view.setup, "y"), in_view(view.setup, "x")))
    digits = int(np.clip(np.ceil(-np.log10(100 * (steps[1] - steps[0]))), 0, 3))
    labels = [
        f"{100 * a:.{digits}f} to {100 * b:.{digits}f} %" for a, b in itertools.pairwise(steps)
    ]
    classes = np.where(is_telling, np.digitize(shares, steps[1:-1]), np.nan)
    drawn.classes(classes, list(colormaps["YlOrBr"]([0.25, 0.5, 0.8])), labels)
    drawn.point("best", found["x"], found["y"])
    remark = f"Uncoloured ground shows no more than chance alone, {100 * steps[0]:.{digits}f} %."
    if view.setup.sizes["z"] > 1:
        remark += " Each place is shown at its best depth."
    return drawn.finished(title, "Share of the forecast's variance that it would remove", remark)


def _is_section(view: RunView) -> bool:
    return drawn_axes(view.setup["active"].shape)[1] == "z"


def _section(view: RunView, shares: np.ndarray, title: str, cmap: str) -> Figure:
    """A model of one row or column is drawn upright, since its plan is a line."""
    figure, (axes,) = panels(1, aspect=0.9, width=5.3)
    lines = "\n".join(literal(line, 60) for line in title.split("\n"))
    draw_map(axes, view.setup, shares, lines, bar=True, cmap=cmap, vmin=0)
    draw_points(axes, view.setup)
    figure.supxlabel(
        "\n".join(map(partial(literal, most=80), textwrap.wrap(view.judgement, 74))), fontsize=9
    )
    return figure
