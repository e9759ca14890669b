"""What `check` says that it understood."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ensemble_inv.cli.display import paragraph
from ensemble_inv.core.priors import Prior
from ensemble_inv.core.protocols import HeadModel
from ensemble_inv.engine.progress import duration
from ensemble_inv.flow.boundaries import FixedHeadCells, GeneralHeadCells, boundary_levels
from ensemble_inv.flow.campaign import setups_of
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.flow.setup import NO_TEST, Setup
from ensemble_inv.job.assembly import Problem
from ensemble_inv.job.estimates import estimate
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.statistics import counted
from ensemble_inv.metrics import proportions
from ensemble_inv.mps.base import cells

MOST_LISTED = 24
Lines = Iterator[tuple[str, str]]
"""Each is a label for the margin, and its text."""


def print_overview(problem: Problem, sweep: Mapping[str, list[Any]]) -> None:
    parts = (
        _grid(problem),
        _images(problem.geology),
        _boreholes(problem.geology),
        _facies(problem),
        _flow(problem),
        _readings(problem),
        _unknowns(problem),
        _forecasts(problem),
        _work(problem, sweep),
    )
    for label, text in (line for part in parts for line in part):
        paragraph(f"{label:<10}{text}", " " * 10)


def _grid(problem: Problem) -> Lines:
    grid = problem.grid
    spans = ", ".join(f"{a} {grid.edges(a)[0]:.10g} to {grid.edges(a)[-1]:.10g}" for a in "xyz")
    turned = f", turned by {grid.rotation:g} degrees" if grid.rotation else ""
    yield "Grid", f"{cells(grid.shape)}, {grid.active.sum():,} active; {spans}{turned}"
    if isinstance(grid, GridBeneath):
        held = grid.cells_in_a_polygon
        yield (
            "",
            f"These carry the geology, in cells of {_span(grid.dx)} by {_span(grid.dy)}; [grid] "
            f"sets others. Each of the model's {len(held):,} DISV cells in plan takes the mean of "
            f"{held.min():.3g} to {held.max():.3g} of them.",
        )


def _images(geology: Geology | None) -> Lines:
    if geology is None:
        return
    for number, image in enumerate(geology.images):
        if geology.codes is None:
            content = f"continuous, {np.nanmin(image):.4g} to {np.nanmax(image):.4g}"
        else:
            shares = proportions(image)
            content = ", ".join(f"{share:.0%} code {code}" for code, share in shares.items())
        if np.isnan(image).any():
            content += f"; {np.isnan(image).mean():.0%} missing"
        site = geology.site
        where = "" if site is None else f"In {site.names[site.zone_of_image[number]]}: "
        yield "Image", f"{where}{cells(image.shape)}; {content}"


def _boreholes(geology: Geology | None) -> Lines:
    if geology is None or not geology.hard.any():
        return
    text = f"{counted(int(geology.hard.sum()), 'cell')} known"
    if geology.codes is not None:
        known = Counter(geology.blank[geology.hard].tolist())
        text += "".join(f"; {count} of code {code}" for code, count in sorted(known.items()))
    yield "Boreholes", text


def _facies(problem: Problem) -> Lines:
    for table in problem.job.facies:
        text = f"{table.code} {table.name or ''}".strip()
        if isinstance(table.conductivity, Prior):
            text += f": conductivity {table.conductivity}"
        elif table.conductivity:
            text += f": conductivity {table.conductivity:g}"
        if table.variogram:
            text += f"; {table.variogram.model} variogram"
        yield "Facies", text


def _flow(problem: Problem) -> Lines:
    if (model := problem.forward_model) is None:
        return
    if not isinstance(model, HeadModel):
        yield "Flow", "your own function"
        return
    solver = (problem.job.flow and problem.job.flow.solver) or "native"
    if not (setups := setups_of(model)):
        steps = counted(len(model.times), "step")
        yield "Flow", f"your MODFLOW 6 model, {steps} to time {model.times[-1]:g}; {solver} solver"
        return
    first = setups[0]
    tests = [(name, setup) for setup in setups for name in setup.tests if name != NO_TEST]
    yield "Flow", f"{counted(len(tests), 'test') if tests else _timing(first)}; {solver} solver"
    lines = [("Boundary", _boundary("fixed head", one)) for one in first.fixed]
    lines += [("Boundary", _boundary(one.source.replace("_", " "), one)) for one in first.general]
    lines += [
        ("Well", f"{one.name}: rate {_span(one.rates)}{_direction(one.rates)}")
        for one in first.tests.get(NO_TEST, [])
    ]
    for name, setup in tests:
        wells = ", ".join(f"{one.name} at rate {_span(one.rates)}" for one in setup.tests[name])
        lines.append(("Test", f"{name}: {_timing(setup)}; {wells or 'no well'}"))
    yield from lines[:MOST_LISTED]
    if len(lines) > MOST_LISTED:
        yield "", f"and {len(lines) - MOST_LISTED} more"


def _direction(rates: np.ndarray) -> str:
    """A wrong sign is a common slip, and easier to see in words."""
    words = {"extracts": (rates < 0).any(), "injects": (rates > 0).any()}
    done = " and ".join(word for word, is_done in words.items() if is_done)
    return f", so it {done}" if done else ""


def _timing(setup: Setup) -> str:
    if setup.is_timeless:
        return "steady"
    steps, end = sum(one.steps for one in setup.periods), sum(one.length for one in setup.periods)
    return f"{counted(steps, 'step')} to time {end:g}"


def _boundary(kind: str, boundary: FixedHeadCells | GeneralHeadCells) -> str:
    levels = _span(boundary_levels(boundary))
    return f"{boundary.name}: {kind} {levels} in {counted(len(boundary.cells), 'cell')}"


def _readings(problem: Problem) -> Lines:
    for kind in dict.fromkeys(problem.observations.kind):
        own = problem.observations.take(problem.observations.kind == kind)
        parts = [
            f"{len(own)} of {kind} at {counted(len(set(own.name)), 'place')}: {_span(own.value)}",
            f"sigma {_span(own.sigma) if own.knows_sigma.all() else 'unknown'}",
        ]
        if len(times := own.time[~np.isnan(own.time)]):
            parts.append(f"time {_span(times)}")
        if screened := np.count_nonzero(~np.isnan(own.top)):
            parts.append(f"{screened} over a screen")
        if own.held_out.any():
            parts.append(f"{own.held_out.sum()} held out")
        yield "Readings", "; ".join(parts)


def _unknowns(problem: Problem) -> Lines:
    for key, label, prior in problem.unknowns:
        interval = f"{prior.quantile(0.05):.4g} to {prior.quantile(0.95):.4g}"
        yield "Unknown", f"{label} ({key}): {interval}, 9 times in 10"


def _forecasts(problem: Problem) -> Lines:
    if (forecasting := problem.forecasting) is None:
        return
    for question in forecasting.questions:
        what = f"the capture zone of {question.subject}" if question.is_zone else question.subject
        yield "Forecast", f"{question.name}: {what.rstrip(',')}"
    if scenarios := [case.name for case in forecasting.cases[1:]]:
        yield "Scenarios", ", ".join(scenarios)


def _work(problem: Problem, sweep: Mapping[str, list[Any]]) -> Lines:
    runs = math.prod(len(values) for values in sweep.values())
    flow_runs, seconds, size = estimate(problem)
    swept = f"; a sweep of {runs} runs over {', '.join(sweep)}" if sweep else ""
    yield "Method", problem.job.method.name + swept
    flow = problem.job.flow
    unknown = ", and your function's time" if flow is not None and flow.function else ""
    yield (
        "Estimate",
        (
            f"{flow_runs * runs:,} flow runs; about {duration(seconds * runs)} on one core"
            f"{unknown}; {size / 1e9:.1f} GB for each worker"
        ),
    )
    if until := getattr(problem.job.method, "until", None):
        key = problem.job.method.parts_key
        yield "Then", f"more {key} until it is good enough, within {until.minutes:g} min in all"
    yield from (("Note", note) for note in dict.fromkeys(problem.notes))


def _span(values: np.ndarray) -> str:
    low, high = values.min(), values.max()
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
