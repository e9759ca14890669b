"""From the [geology] table to simulators, and the cells that they must leave alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Simulator
from ensemble_inv.grid import Grid
from ensemble_inv.job.builders.boreholes import HardData, read_hard_data
from ensemble_inv.job.builders.constraints import (
    connected_groups,
    note_contrary_soft_data,
    soft_maps,
)
from ensemble_inv.job.builders.facies import Facies
from ensemble_inv.job.builders.images import secondary_image
from ensemble_inv.job.builders.layouts import Layout, Part, build_layouts
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.geology import GeologyTable, SecondaryTable
from ensemble_inv.methods.geology import Geology, Site
from ensemble_inv.mps import Connected, DirectSampling, Multigrid, Secondary
from ensemble_inv.mps.base import MAX_FACIES, ImageSimulator, blank_field, facies_codes
from ensemble_inv.mps.direct_sampling import DirectSamplingSettings
from ensemble_inv.mps.multigrid import MultigridSettings

MOST_NAMED = 5


def build_geology(
    table: GeologyTable,
    survey: Survey,
    facies: Facies,
    readings: Observations,
    prefers_sampling: bool,
) -> Geology:
    """A simulator for each training image, with the boreholes that every field keeps.

    `prefers_sampling` makes direct sampling the default simulator for facies too.
    """
    grid = survey.grid
    layouts, image_keys = build_layouts(table, survey)
    # A zone's own image is in every layout, and is listed once.
    parts = list({id(part): part for layout in layouts for part in layout.parts}.values())
    typical = [part.typical for part in parts]
    images = [image.values for image in typical]
    codes = _codes(table, facies, [one.values for layout in layouts for one in layout.images])
    if codes is None:
        for image in typical:
            facies.require_positive(image.values, f"{image.source.key}: {image.source.label}")
    hard = HardData([], np.empty(0, int), np.empty(0))
    if table.hard_data is not None:
        hard = read_hard_data(survey, table.hard_data, codes, facies, images)
    blank, is_hard = blank_field(grid.shape, codes), np.zeros(grid.shape, bool)
    blank.ravel()[hard.cells] = hard.values
    is_hard.ravel()[hard.cells] = True
    soft = soft_maps(survey, table.soft)
    note_contrary_soft_data(survey, soft, hard, images)
    simulators: list[Any] = [table.simulator] * max(1, len(layouts))
    if not isinstance(table.simulator, Simulator):
        if codes is not None:
            for layout in layouts:
                _check_boreholes(survey, layout, hard)
        simulators = [
            _simulator(table, survey, layout, image_keys, soft, prefers_sampling or codes is None)
            for layout in layouts
        ]
    if table.connected:
        groups = connected_groups(survey, table.connected, hard, codes, facies, readings)
        simulators = [
            _connected(one, layout, groups, soft)
            for one, layout in zip(simulators, layouts, strict=True)
        ]
        for simulator in simulators:
            _within_geology(simulator.require_joinable, blank, grid.active & ~is_hard)
    weights = np.array([layout.weight for layout in layouts] or [1.0])
    return Geology(
        simulators,
        weights / weights.sum(),
        images,
        codes,
        blank,
        is_hard,
        grid.active,
        hard.names,
        hard.cells,
        any(layout.changes_across_site for layout in layouts),
        [layout.zones for layout in layouts],
        _site(layouts[0], parts) if table.zone else None,
    )


def uniform_geology(grid: Grid, code: int) -> Geology:
    return Geology.uniform(blank_field(grid.shape, np.array([code])), code, grid.active)


def _site(layout: Layout, parts: Sequence[Part]) -> Site:
    regions = [part.region for part in layout.parts]
    numbers = np.full(layout.zone_map.shape, -1, np.int8)
    for number, region in enumerate(regions):
        numbers[region.cells] = number
    of_image = [int(numbers[part.region.cells][0]) for part in parts]
    return Site([region.label for region in regions], numbers, of_image)


def _check_boreholes(survey: Survey, layout: Layout, hard: HardData) -> None:
    """Refuse a borehole's code that its zone's image lacks, and note one that a trend bars."""

    def named(rows: np.ndarray) -> str:
        names = dict.fromkeys(hard.names[row] for row in rows if hard.names[row])
        return f" ({', '.join(list(names)[:MOST_NAMED])})" if names else ""

    for code in np.unique(hard.values):
        rows = np.flatnonzero(hard.values == code)
        lacking = rows[~layout.offers(code, with_trend=False).ravel()[hard.cells[rows]]]
        for part in layout.parts:
            own = lacking[part.region.cells.ravel()[hard.cells[lacking]]]
            if len(own):
                where = f" in {part.region.label}" if len(layout.parts) > 1 else ""
                suspects = "the log, the zone" if where else "the log"
                raise InputError(
                    f"{part.typical.source.label} lacks code {code:g}, which a borehole{where} "
                    f"has{named(own)}. Correct {suspects} or the image."
                )
        if not layout.trend:
            continue
        own = rows[~layout.offers(code).ravel()[hard.cells[rows]]]
        if len(own):
            survey.notes.append(
                f"geology.hard_data: boreholes{named(own)} have code {code:g} in {len(own)} cells "
                "where the image's trend never has it. They are kept, and may stand alone."
            )


def _simulator(
    table: GeologyTable,
    survey: Survey,
    layout: Layout,
    image_keys: Sequence[str],
    soft: dict[int, np.ndarray],
    prefers_sampling: bool,
) -> ImageSimulator:
    secondary = [
        _secondary(f"geology.secondary.{at}", variable, survey, layout, image_keys)
        for at, variable in enumerate(table.secondary)
    ]
    if len(layout.images) > 1:  # inactive cells are in no zone that could contradict them
        soft = {code: np.where(survey.grid.active, own, np.nan) for code, own in soft.items()}
    settings = table.simulator
    if settings is None:
        settings = DirectSamplingSettings() if prefers_sampling else MultigridSettings()
    simulator = _within_geology(
        Multigrid if isinstance(settings, MultigridSettings) else DirectSampling,
        layout.for_simulator([image.values for image in layout.images]),
        secondary=secondary,
        soft=soft,
        proportions=_shares(table, layout),
        trend=layout.trend,
        **settings.model_dump(),
    )
    _within_geology(simulator.require_fit, survey.grid.shape)
    return simulator


def _secondary(
    key: str, variable: SecondaryTable, survey: Survey, layout: Layout, image_keys: Sequence[str]
) -> Secondary:
    listed = _listed(variable.training_image)
    if len(listed) != len(image_keys):
        raise InputError(f"{key}.training_image: list one for each image: {', '.join(image_keys)}.")
    on_grid = survey.grid.fit(variable.map.read(), f"{key}.map: {variable.map.label}")
    on_images = []
    for part in layout.parts:
        if part.region.facies is not None:  # there is nothing to guide
            on_images.append(np.full(part.typical.values.shape, np.nan))
            continue
        values = listed[image_keys.index(part.typical.source.key)].read()
        on_images += [secondary_image(f"{key}.training_image", values, one) for one in part.images]
    known = np.concatenate([one[~np.isnan(one)] for one in on_images])
    if not known.min(initial=np.inf) <= np.nanmedian(on_grid) <= known.max(initial=-np.inf):
        raise InputError(
            f"{key}.map: most of {variable.map.label} lies outside the range of its training "
            "image. Give both in the same units."
        )
    return Secondary(
        layout.for_simulator(on_images), on_grid, variable.distance, variable.threshold
    )


def _shares(table: GeologyTable, layout: Layout) -> bool | dict[int, float]:
    """The target proportions, among the codes that one of several images has."""
    given = table.proportions
    if isinstance(given, bool):
        return given
    if layout.trend or len({part.typical.source.key for part in layout.parts}) > 1:
        cause = "the trend sets" if layout.trend else "the zones' images set"
        raise InputError(
            f"geology.proportions: {cause} the shares from place to place, so one target for the "
            "whole grid would distort them. Remove this key, and give the images those shares."
        )
    if len(_listed(table.training_image)) <= 1:
        return given
    own = {code: share for code, share in given.items() if code in layout.parts[0].typical.values}
    return {code: share * sum(given.values()) / sum(own.values()) for code, share in own.items()}


def _connected(
    simulator: Simulator,
    layout: Layout,
    groups: Sequence[tuple[int, dict[str, np.ndarray]]],
    soft: dict[int, np.ndarray],
) -> Connected:
    barred = {code: chances == 0 for code, chances in soft.items()}
    if layout.changes_across_site:
        for code, _ in groups:
            barred[code] = barred.get(code, np.False_) | ~layout.offers(code)
    images = layout.for_simulator([image.values for image in layout.images])
    return Connected(simulator, images, groups, barred)


def _codes(table: GeologyTable, facies: Facies, images: list[np.ndarray]) -> np.ndarray | None:
    """The facies codes of all the images; None if the fields are continuous."""
    if getattr(table.simulator, "distance", None) in ("manhattan", "euclidean"):
        return None
    if not images:
        return np.unique([one.code for one in facies.tables]) if facies.tables else None
    each = [facies_codes(image) for image in images]
    if len({codes is None for codes in each}) > 1:
        key = "geology.zone" if table.zone else "geology.training_image"
        raise InputError(f"{key} mixes facies and continuous images. Use one kind.")
    coded = [codes for codes in each if codes is not None]
    codes = np.unique(np.concatenate(coded)) if coded else None
    if table.zone and codes is not None and len(codes) > MAX_FACIES:
        raise InputError(
            f"geology.zone: the images have {len(codes)} codes in all, and the limit is "
            f"{MAX_FACIES}. Let some facies share a code."
        )
    return codes


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return given if isinstance(given, list) else [given]


def _within_geology(function: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call a simulator's function, and put 'geology.' before the key that opens its error."""
    try:
        return function(*arguments, **keywords)
    except InputError as error:
        raise InputError(f"geology.{error}" if str(error)[0].islower() else str(error)) from None
