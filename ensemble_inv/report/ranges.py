"""A forecast's range in the base case, in each scenario, and before the readings were used."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ensemble_inv.methods.forecasts.questions import PRIOR
from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.report.answers import Answer, Case
from ensemble_inv.report.bands import Band
from ensemble_inv.report.drawing import OBSERVED, Picture, literal, styled
from ensemble_inv.report.view import Run, RunView

MOST_SCENARIOS = 5
MOST_BARS = 3
"""For each case, one for each time. More times make a curve."""
_WIDTH = 5.3
_VALUES = {"capture_zone": "area", "arrival": "time of arrival", "flow": "flow into the aquifer"}


@styled
def plot_answer(run: Run, name: str) -> Figure:
    """A forecast's range in the base case and the first five scenarios, beside the prior.

    Parameters
    ----------
    run
        A finished run's folder, or ``s3://bucket/path``.
    name
        The `name` of one of its ``[[forecast]]`` tables.

    Returns
    -------
    matplotlib.figure.Figure
        In the job's units: the median, and a bar or band that holds nine members in ten. For a
        capture zone, the value is its area in plan. For an arrival, a curve gives the chance that
        it has arrived by each time.
    """
    answer = Answer.named(RunView.of(run), name)
    cases = answer.view.need(answer.cases(), f"solved member for '{name}'")[: 1 + MOST_SCENARIOS]
    cases = [*answer.cases(PRIOR)[:1], *cases]
    figure, attributes = Picture(dpi=150, layout="constrained"), answer.stored.attrs
    axes, kind = figure.add_subplot(), attributes["kind"]
    quantity = _VALUES.get(kind, kind)
    if kind == "breakthrough":
        quantity = (
            "share arrived" if attributes["subject"].startswith("the share") else "concentration"
        )
    if attributes["unit"]:
        quantity += f" ({attributes['unit']})"
    if kind == "arrival":
        height = _draw_arrivals(axes, answer, cases, quantity)
    elif len(answer.times) > MOST_BARS and not answer.is_zone:
        height = _draw_curves(axes, answer, cases, quantity)
    else:
        height = _draw_bars(axes, answer, cases, quantity)
    subject = ("the zone of " if answer.is_zone else "") + attributes["subject"].rstrip(",")
    lines = textwrap.wrap(subject[0].upper() + subject[1:], 56, max_lines=3)
    figure.suptitle("\n".join(literal(line, 60) for line in lines), fontsize=11)
    figure.set_label(f"{' '.join(lines)}: {quantity} in each case")
    keys = axes.get_legend_handles_labels()[0]
    if keys:
        figure.legend(handles=keys, loc="outside lower left", ncols=2)
    legend_rows = math.ceil(len(keys) / 2)
    figure.set_size_inches(_WIDTH, height + 0.2 * (len(lines) + legend_rows))
    return figure


def _band(answer: Answer, case: Case) -> Band:
    return Band(literal(case.label, 36), answer.colour(case), answer.of(case)["quantiles"].values.T)


def _draw_limit(axes: Axes, answer: Answer, is_upright: bool) -> None:
    if (limit := answer.stored.attrs.get("limit")) is not None:
        draw = axes.axvline if is_upright else axes.axhline
        draw(limit, color=OBSERVED, linestyle="--", linewidth=1.2, label=f"limit, {limit:.8g}")


def _limits(answer: Answer, cases: list[Case], rows: np.ndarray) -> tuple[float, float]:
    """An axis that holds the result and any limit, and the prior up to three spans beyond them."""
    limit = [answer.stored.attrs["limit"]] if "limit" in answer.stored.attrs else []
    values = {case: _band(answer, case).take(rows).values for case in cases}
    results = [values[case].ravel() for case in cases if case.ensemble != PRIOR]
    needed = np.concatenate([limit, *results])
    low, high = needed.min(), needed.max()
    span = high - low or abs(high) or 1.0
    prior = values[cases[0]]
    low = np.clip(prior.min(), low - 3 * span, low)
    high = np.clip(prior.max(), high, high + 3 * span)
    margin = 0.05 * (high - low or span)
    return low - margin, high + margin


def _draw_bars(axes: Axes, answer: Answer, cases: list[Case], quantity: str) -> float:
    """A row for each time and case. Like the two below, it returns the inches that it needs."""
    shown = evenly_spaced(np.argsort(answer.times), MOST_BARS)
    left, right = _limits(answer, cases, shown)
    rows = [(at, case) for at in shown for case in cases]
    for row, (at, case) in enumerate(rows):
        band = _band(answer, case)
        low, median, high = band.values[:, at]
        axes.barh(row, high - low, 0.3, low, color=band.colour)
        axes.plot(median, row, "o", color="black", markerfacecolor="white")
        for end, marker, is_cut in ((left, "<", low < left), (right, ">", high > right)):
            if is_cut:
                axes.plot(end, row, marker, color=band.colour, markersize=15, clip_on=False)
        words = (
            case.label if len(shown) == 1 else f"{answer.duration(answer.times[at])}: {case.label}"
        )
        if "chance" in answer.stored:
            members, side = int(answer.of(case)["members"]), answer.stored.attrs["limit_side"]
            count = round(members * float(answer.of(case)["chance"][at]))
            words += f" ({count:,} of {members:,} {side})"
        plate = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        axes.text(
            0, row - 0.27, literal(words, 75), transform=axes.get_yaxis_transform(), bbox=plate
        )
    _draw_limit(axes, answer, is_upright=True)
    axes.set(xlim=(left, right), ylim=(len(rows) - 0.6, -0.75), yticks=[])
    axes.set(xlabel=f"{quantity}: median and 90 % range")
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=5)
    return 0.7 + 0.45 * len(rows)


def _draw_curves(axes: Axes, answer: Answer, cases: list[Case], quantity: str) -> float:
    order, unit = np.argsort(answer.times), answer.stored.attrs["time_unit"]
    for case in cases:
        is_filled = case in cases[:2]  # more ribbons than two make mud
        _band(answer, case).take(order).draw_ribbon(axes, np.sort(answer.times), is_filled)
    _draw_limit(axes, answer, is_upright=False)
    axes.set(xlabel=f"time ({unit})" if unit else "time", ylim=_limits(answer, cases, order))
    axes.set(ylabel=f"{quantity}:\nmedian and 90 % range")
    return 3.2


def _draw_arrivals(axes: Axes, answer: Answer, cases: list[Case], quantity: str) -> float:
    """The share of members in which it has arrived, since in some it never does."""
    times = {case: np.sort(answer.by_member(case).dropna("member").values) for case in cases}
    known = np.concatenate([*times.values(), [answer.stored.attrs.get("limit", np.inf)]])
    known = known[np.isfinite(known) & (known > 0)]
    first, last = (known.min() / 1.2, known.max() * 1.2) if len(known) else (0.0, 1.0)
    for case, own in times.items():
        steps = np.r_[first, own[np.isfinite(own)].clip(first), last]
        shares = np.searchsorted(own, steps, side="right") / len(own)
        axes.step(
            steps, shares, where="post", color=answer.colour(case), label=literal(case.label, 36)
        )
    _draw_limit(axes, answer, is_upright=True)
    axes.set(xscale="log" if last > 30 * first > 0 else "linear", xlim=(first, last))
    axes.set(xlabel=quantity, ylabel="chance that it has arrived", ylim=(-0.02, 1.02))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return 3.2
