"""From a flow problem as its user writes it to cells and periods, checked against the grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.priors import typical
from ensemble_inv.flow.beds import resolve_bed
from ensemble_inv.flow.boundaries import (
    DrainCells,
    FixedHeadCells,
    GeneralHeadCells,
    PumpingWell,
    Recharge,
    boundary_levels,
)
from ensemble_inv.flow.footprints import footprint_of
from ensemble_inv.flow.nonlinear.network import thiem_resistance
from ensemble_inv.flow.settings import (
    AquiferTest,
    Bed,
    FixedHead,
    FlowSettings,
    GeneralHead,
    Period,
    Well,
)
from ensemble_inv.flow.setup import NO_TEST, Setup
from ensemble_inv.flow.sides import SIDES, coordinates, note_gaps_in_side
from ensemble_inv.flow.transport.fields import Porosity
from ensemble_inv.grid import Grid

KeyedWells = list[tuple[str, Well]]
"""Wells, each with its key in the job."""


def resolve(grid: Grid, settings: FlowSettings) -> Setup:
    """The set-up of a problem that lists no tests. Raises `InputError` if it does not fit."""
    return _setup(grid, settings, "flow", settings.period, {NO_TEST: _keyed("flow", settings.well)})


def resolve_tests(grid: Grid, settings: FlowSettings, tests: Sequence[AquiferTest]) -> list[Setup]:
    """One set-up for each group of tests that have the same periods."""
    groups: dict[tuple[Period, ...], tuple[str, dict[str, KeyedWells]]] = {}
    for number, test in enumerate(tests):
        key = f"flow.test.{number}"
        periods, periods_key = settings.period, "flow"
        if test.period is not None:
            periods, periods_key = test.period, key
        wells = _keyed("flow", settings.well) if test.well is None else _keyed(key, test.well)
        _, wells_by_test = groups.setdefault(tuple(periods), (periods_key, {}))
        wells_by_test[test.name] = wells
    return [
        _setup(grid, settings, key, list(periods), wells)
        for periods, (key, wells) in groups.items()
    ]


def _keyed(table: str, wells: list[Well]) -> KeyedWells:
    return [(f"{table}.well.{number}", well) for number, well in enumerate(wells)]


def _setup(
    grid: Grid,
    settings: FlowSettings,
    periods_key: str,
    periods: list[Period],
    tests: dict[str, KeyedWells],
) -> Setup:
    periods = periods or [Period(length=1.0, steady=True)]
    count, notes = len(periods), list[str]()
    for number, period in enumerate(periods):
        if (period.steps - 1) * abs(np.log10(period.multiplier)) > 14:
            raise InputError(
                f"{periods_key}.period.{number}: some steps would have no length. Use fewer."
            )
    fixed = [
        _fixed_head(grid, one, f"flow.fixed_head.{n}", count, notes)
        for n, one in enumerate(settings.fixed_head)
    ]
    general = [
        _general_head(grid, one, f"flow.general_head.{n}", count, notes)
        for n, one in enumerate(settings.general_head)
    ]
    for kind, beds in (("river", settings.river), ("drain", settings.drain)):
        general += [_bed(grid, one, f"flow.{kind}.{n}", count, notes) for n, one in enumerate(beds)]
    is_transient = not all(period.steady for period in periods)
    _check_storage(settings, is_transient)
    if not periods[0].steady and settings.initial_head is None:
        raise InputError("flow.initial_head is missing. Add it, or begin with a steady period.")
    if is_transient and periods[0].steady:
        _check_start(settings, tests, notes)
    setup = Setup(
        grid,
        periods,
        _without_overlap(fixed, settings, notes),
        general,
        {
            name: [_well(grid, well, key, count) for key, well in wells]
            for name, wells in tests.items()
        },
        _recharge(grid, settings.recharge, count),
        _on_cells(grid, settings.specific_storage, "specific_storage", 0),
        _on_cells(grid, settings.initial_head, "initial_head"),
        porosity_of(grid, settings.porosity),
        notes,
    )
    if settings.water_table:
        setup = replace(
            setup, specific_yield=_on_cells(grid, settings.specific_yield, "specific_yield", 0)
        )
        _check_water_table(setup, settings)
    if not setup.is_linear and settings.initial_head is None:
        setup = replace(setup, initial_head=np.full(grid.size, _first_guess(setup)))
    _require_anchored(setup)
    for well in setup.wells:
        if not setup.free.ravel()[well.cells].all():
            notes.append(f"Well {well.name} is in a fixed-head cell, where it changes no head.")
    return setup


def _check_storage(settings: FlowSettings, is_transient: bool) -> None:
    if settings.specific_yield is not None and not settings.water_table:
        raise InputError("flow.specific_yield needs a water table. Add water_table = true.")
    if is_transient and settings.water_table and settings.specific_yield is None:
        raise InputError(
            "flow.specific_yield is missing, and a moving water table needs it. Add it."
        )
    if is_transient and not settings.water_table and settings.specific_storage is None:
        raise InputError(
            "flow.specific_storage is missing, and a transient period needs it. Add it."
        )


def _bed(grid: Grid, bed: Bed, key: str, periods: int, notes: list[str]) -> DrainCells:
    given, name = getattr(bed, bed.level_key), bed.level_key
    if given is None:
        given, name = bed.rise or 0.0, "rise"
    return resolve_bed(grid, bed, key, by_period(given, periods, f"{key}.{name}"), notes)


def _first_guess(setup: Setup) -> float:
    """A head so high that every cell is full, and every river and drain is connected."""
    edges = setup.grid.edges("z")
    levels = [boundary_levels(one).max(initial=edges[-1]) for one in setup.with_levels]
    return float(max(levels, default=edges[-1]) + (edges[-1] - edges[0]) / 100)


def _check_water_table(setup: Setup, settings: FlowSettings) -> None:
    """Levels must be elevations on the grid's own z, which a confined job need not heed."""
    base, top = setup.grid.edges("z")[[0, -1]]
    fix = "Set grid.origin and grid.dz so that z runs from the aquifer's base to the ground."
    levels = {one.key: boundary_levels(one) for one in setup.with_levels if len(one.cells)}
    if settings.initial_head is not None:
        levels["flow.initial_head"] = setup.initial_head[setup.grid.active.ravel()]
    for key, own in levels.items():
        if own.max() <= base:
            raise InputError(f"{key}: its level is not above the grid's base, z = {base:g}. {fix}")
    if levels and min(own.min() for own in levels.values()) >= top:
        raise InputError(
            f"flow.water_table: every level of the job is above the grid's top, z = {top:g}, so "
            f"the aquifer is confined. {fix}"
        )
    for bed in (one for one in setup.general if isinstance(one, DrainCells)):
        _, _, bottoms = bed.during(0)
        lowest, highest = bottoms.min(), levels[bed.key].max()
        if lowest < base or highest > top:
            setup.notes.append(
                f"{bed.key} reaches from {lowest:g} to {highest:g}, beyond the grid's z of "
                f"{base:g} to {top:g}. Check that its levels are elevations, and not depths."
            )
    for well in setup.wells:
        if well.footprint.has_screens and well.radius is None:
            raise InputError(
                f"{well.key}.radius is missing. Beneath a water table, the level in the well "
                "shares its rate between the layers of its screen, which needs the radius. Add it."
            )


def _check_start(settings: FlowSettings, tests: dict[str, KeyedWells], notes: list[str]) -> None:
    """A well with one rate already pumps in a steady first period, and then nothing changes."""
    boundaries = [*settings.fixed_head, *settings.general_head]
    others = [settings.recharge, *(boundary.head for boundary in boundaries)]
    for bed in [*settings.river, *settings.drain]:
        others += [bed.rise, getattr(bed, bed.level_key)]
    for name, wells in tests.items():
        stresses = [*others, *(well.rate for _, well in wells)]
        if wells and not any(isinstance(stress, list) for stress in stresses):
            key, well = wells[0]
            fault = (
                f"{key}.rate: this well pumps in the steady first period too, so no head will "
                f"change with time. Give a rate for each period, as in [0, {typical(well.rate):g}]."
            )
            if name != NO_TEST:
                raise InputError(fault)
            notes.append(fault)


def by_period(given: Any, count: int, key: str) -> np.ndarray:
    """A value for each of `count` periods, from one or a list. A prior gives its median."""
    values = np.asarray(typical(given), dtype=float)
    if values.shape not in [(), (count,)]:
        raise InputError(
            f"{key} lists {values.size} values, and there are {count} periods. Give one number, or "
            "one for each [[flow.period]]."
        )
    return np.broadcast_to(values, count).copy()


def _array(given: Any) -> np.ndarray:
    """The values of a number, a prior, an array, or a map that a job file names."""
    return np.asarray(given.read() if hasattr(given, "read") else typical(given), dtype=float)


def _on_cells(grid: Grid, given: Any, key: str, least: float = -np.inf) -> np.ndarray:
    """The flat cell values of ``flow.<key>``: 0 if it is not given, and 1 in inactive cells."""
    values = _array(0.0 if given is None else given)
    if values.ndim:
        values = grid.fit(values, f"flow.{key}")
    values = np.where(grid.active, values, 1.0)
    if not (values >= least).all():
        z, y, x = np.argwhere(~(values >= least))[0]
        raise InputError(
            f"flow.{key} is {values[z, y, x]} in cell x {x}, y {y}, z {z}. Correct it."
        )
    return values.ravel()


def porosity_of(grid: Grid, given: Any) -> Porosity:
    """From the value of `flow.porosity`. Without one, active cells have NaN."""
    if given is None:
        return Porosity(np.where(grid.active, np.nan, 1.0).ravel(), {})
    return Porosity(_on_cells(grid, given, "porosity", 1e-9), {})


def _fixed_head(
    grid: Grid, boundary: FixedHead, key: str, periods: int, notes: list[str]
) -> FixedHeadCells:
    if boundary.side is None:
        z = np.nan if boundary.z is None else boundary.z
        cells = np.unique(grid.locate(boundary.x, boundary.y, z, describe=lambda _: key))  # type: ignore[arg-type]
    else:
        on_side = np.zeros(grid.shape, bool)
        on_side[SIDES[boundary.side]] = True
        if not len(cells := np.flatnonzero(on_side & grid.active)):
            fix = f"Give {coordinates(grid.active)}."
            raise InputError(f"{key}: the {boundary.side} side has no active cell. {fix}")
        note_gaps_in_side(grid.active, boundary.side, key, notes)
    name = boundary.name or boundary.side or key.removeprefix("flow.")
    return FixedHeadCells(key, name, cells, by_period(boundary.head, periods, f"{key}.head"))


def _general_head(
    grid: Grid, boundary: GeneralHead, key: str, periods: int, notes: list[str]
) -> GeneralHeadCells:
    place = _fixed_head(grid, boundary, key, periods, notes)
    return GeneralHeadCells(
        key, place.name, place.cells, place.heads, typical(boundary.conductance)
    )


def _without_overlap(
    fixed: list[FixedHeadCells], settings: FlowSettings, notes: list[str]
) -> list[FixedHeadCells]:
    """A shared cell goes to the earlier boundary. Only two sides that meet may differ in head."""
    kept: list[FixedHeadCells] = []
    for number, (later, given) in enumerate(zip(fixed, settings.fixed_head, strict=True)):
        for earlier, other in zip(kept, settings.fixed_head, strict=False):
            shared = np.isin(later.cells, earlier.cells)
            if shared.any() and (np.any(later.heads != earlier.heads) or _is_unknown(given, other)):
                if not (given.side and other.side) or shared.all():
                    raise InputError(
                        f"flow.fixed_head.{number} gives another head to a cell that "
                        f"{earlier.name} has fixed. Give each cell one head."
                    )
                notes.append(
                    f"Where {earlier.name} meets {later.name}, the head is {earlier.name}'s."
                )
            later = replace(later, cells=later.cells[~shared])
        kept.append(later)
    return kept


def _is_unknown(*boundaries: FixedHead) -> bool:
    """Whether any of their heads is a prior."""
    return any(typical(boundary.head) != boundary.head for boundary in boundaries)


def _well(grid: Grid, well: Well, key: str, periods: int) -> PumpingWell:
    name = well.name or key.removeprefix("flow.")
    if well.x is None or well.y is None:
        raise InputError(f"{key}: well {name} has no place. Give x and y.")

    def label(_: int) -> str:
        return f"{key}: well {name}"

    z = np.nan if well.z is None else well.z
    if well.screen is None or grid.shape[0] == 1:
        grid.locate(well.x, well.y, z, describe=label)
    elif not grid.screened_lengths(
        grid.locate_columns(well.x, well.y, label), *sorted(well.screen)
    ).any():
        raise InputError(f"{key}.screen meets no active cell. Give elevations, not depths.")
    footprint = footprint_of(grid, well.x, well.y, z, well.screen, well.interpolate)
    layers, rows, columns = np.unravel_index(footprint.cells, grid.shape)
    if well.radius is not None:
        if well.screen is None or grid.shape[0] == 1:
            footprint = footprint._replace(lengths=grid.dz[layers])
        if thiem_resistance(grid.dy[rows[0]] * grid.dx[columns[0]], well.radius, 1.0) <= 0:
            raise InputError(f"{key}.radius must be under a fifth of the cell's width. Correct it.")
    rates = by_period(well.rate, periods, f"{key}.rate")
    return PumpingWell(key, name, footprint, rates, well.radius)


def _recharge(grid: Grid, given: Any, periods: int) -> list[Recharge]:
    if given is None:
        return []
    active_from_top = np.cumsum(grid.active[::-1], axis=0)[::-1]
    is_top = grid.active & (active_from_top == 1)
    _, rows, columns = np.nonzero(is_top)
    rates = _array(given)
    if rates.ndim < 2:
        rates = by_period(rates, periods, "flow.recharge")[:, None]
    else:
        fits = rates.size == is_top[0].size and rates.shape[-1] == grid.shape[2]
        if fits:
            rates = rates.reshape(grid.shape[1:])[rows, columns]
        if not fits or np.isnan(rates).any():
            raise InputError(
                "flow.recharge: give a map of one layer, with a value over each active cell."
            )
        rates = np.broadcast_to(rates, (periods, len(rates)))
    return [Recharge(np.flatnonzero(is_top), rates, (grid.dy[rows], grid.dx[columns]))]


def _require_anchored(setup: Setup) -> None:
    """Without storage, heads are determined only where a boundary ties them down."""
    from scipy import ndimage

    anchors = [boundary.cells for boundary in setup.fixed]
    anchors += [boundary.cells for boundary in setup.general]
    if not any(period.steady for period in setup.periods):
        anchors.append(np.flatnonzero(setup.specific_storage))
        if setup.specific_yield is not None:
            anchors.append(np.flatnonzero(setup.specific_yield))
    if not sum(map(len, anchors)):
        raise InputError(
            "flow: a steady model needs a fixed head, or its heads could lie at any level. Add "
            "[[flow.fixed_head]] or [[flow.general_head]]."
        )
    regions = ndimage.label(setup.grid.active)[0]
    is_cut_off = setup.grid.active & ~np.isin(regions, regions.ravel()[np.concatenate(anchors)])
    if is_cut_off.any():
        z, y, x = np.argwhere(is_cut_off)[0]
        raise InputError(
            f"flow: {is_cut_off.sum()} active cells, from cell x {x}, y {y}, z {z} on, are cut off "
            "from every fixed head. Make them inactive, or give them a boundary."
        )
