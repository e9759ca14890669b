"""A whole model as a problem for our solver, with a list of all that the solver lacks for it."""

import weakref
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.deck import NAME_FILE
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.native import aquifer
from ensemble_inv.flow.modflow.native.cells import read_layout
from ensemble_inv.flow.modflow.native.coverage import Gap, unknown_parts
from ensemble_inv.flow.modflow.native.reaches import read_stream
from ensemble_inv.flow.modflow.native.reading import Reading
from ensemble_inv.flow.modflow.native.stresses import COLUMNS, Stress
from ensemble_inv.flow.modflow.native.wells import Wells
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.nonlinear.network import Screens
from ensemble_inv.flow.nonlinear.problem import Problem
from ensemble_inv.flow.nonlinear.relaxing import METHODS, Relaxation
from ensemble_inv.flow.nonlinear.terms import RATE, Boundary, Listed, make_terms
from ensemble_inv.flow.timing import Steps

_BY_COMPLEXITY = {
    "MODERATE": Relaxation("dbd", theta=0.9, kappa=1e-4, gamma=0.0),
    "COMPLEX": Relaxation("dbd", theta=0.8, kappa=1e-4, gamma=0.0),
}


class Translation(NamedTuple):
    """If there are gaps, the problem is an approximation that leaves those parts out."""

    problem: Problem
    packages: list[Package]
    """The one behind each of the problem's boundaries."""
    capacities: np.ndarray
    start: np.ndarray
    gaps: list[Gap]


_MADE: weakref.WeakKeyDictionary[Loaded, Translation] = weakref.WeakKeyDictionary()


def translated(loaded: Loaded) -> Translation:
    """A model's translation, made once. Input that MODFLOW would refuse raises `InputError`."""
    if loaded not in _MADE:
        _MADE[loaded] = _translate(loaded)
    return _MADE[loaded]


def _translate(loaded: Loaded) -> Translation:
    steps = Steps.of(loaded.periods)
    gaps = list(unknown_parts(loaded))
    reading = Reading(loaded, read_layout(loaded, gaps), steps, gaps)
    start = reading.on_nodes(loaded.package("ic"), "STRT")
    network, capacities = aquifer.read_network(reading, start), aquifer.read_capacities(reading)
    listed = loaded.flow_model.packages
    packages, boundaries = list[Package](), list[Boundary]()
    streams, screens = [], [Screens()]
    for package in listed:
        if package.kind in COLUMNS:
            boundaries.append(Stress(reading, package, network))
        elif package.kind == "maw":
            fullness = np.asarray(network.fullness)
            wells = Wells(reading, package, len(start) - len(fullness), fullness)
            boundaries.append(wells.boundary)
            screens.append(wells.screens)
            start = np.append(start, wells.start)
            capacities = np.append(capacities, [wells.areas, np.zeros_like(wells.areas)], axis=1)
        elif package.kind == "sfr":
            streams.append(read_stream(reading, package, len(boundaries)))
            nothing = [make_terms(RATE, np.empty(0, int))] * len(loaded.periods)
            boundaries.append(Listed(package.kind, package.name, nothing))
        else:
            continue
        packages.append(package)
    problem = Problem(
        replace(network, screens=Screens.join(screens), ghosts=aquifer.read_ghosts(reading)),
        steps,
        boundaries,
        streams,
        aquifer.read_barriers(reading),
        aquifer.read_wetting(loaded),
        _relaxation(loaded),
        counts_between_fixed=True,
    )
    for period in range(len(loaded.periods)):
        held = problem.loads_in(period).held  # a fault in a time series shows now, not in a run
        if len(twice := np.flatnonzero(np.bincount(held) > 1)):
            cell = loaded.describe_cell(reading.layout.cells[twice[0]])
            raise InputError(
                f"{loaded.deck.folder}: in period {period + 1}, CHD fixes {cell} twice. Remove one."
            )
    return Translation(problem, packages, capacities, start, reading.gaps)


def _relaxation(loaded: Loaded) -> Relaxation:
    """The under-relaxation that the flow model's IMS package asks for."""
    simulation = loaded.deck.blocks(NAME_FILE)
    models = [one for one in text.lines_of(simulation, "MODELS") if one.keyword == "GWF6"]
    solvers = [one for one in text.lines_of(simulation, "SOLUTIONGROUP") if one.keyword == "IMS6"]
    if not (own := [one for one in solvers if one.has(models[0].word(2).upper())]):
        return Relaxation()
    blocks = loaded.deck.blocks(own[0].word(1))
    complexity = text.setting(blocks, "OPTIONS", "COMPLEXITY")
    settings = _BY_COMPLEXITY.get(complexity.word(1).upper() if complexity else "", Relaxation())
    for line in text.lines_of(blocks, "NONLINEAR"):
        name = line.keyword.lower().removeprefix("under_relaxation_")
        if line.keyword == "UNDER_RELAXATION" and line.word(1).lower() in METHODS:
            settings = settings._replace(method=line.word(1).lower())
        elif name in Relaxation._fields:
            given: dict[str, Any] = {name: text.number_at(line, 1)}
            settings = settings._replace(**given)
    return settings
