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
from ensemble_inv.job.builders.images import TrainingImage, build_images, secondary_image
from ensemble_inv.job.builders.places import Survey
from ensemble_inv.job.tables.geology import GeologyTable
from ensemble_inv.methods.geology import Geology
from ensemble_inv.mps import Connected, DirectSampling, Multigrid, Secondary
from ensemble_inv.mps.base import ImageSimulator, blank_field, facies_codes
from ensemble_inv.mps.direct_sampling import DirectSamplingSettings
from ensemble_inv.mps.multigrid import MultigridSettings


def build_geology(
    table: GeologyTable,
    survey: Survey,
    facies: Facies,
    readings: Observations,
    prefers_sampling: bool,
) -> Geology:
    """`prefers_sampling` makes direct sampling the default simulator for facies too."""
    grid, sources = survey.grid, build_images(table, survey)
    images = [source.values for source in sources]
    codes = _codes(table, facies, images)
    if codes is None:
        for source, image in zip(sources, images, strict=True):
            facies.require_positive(image, f"geology.training_image: {source.label}")
    hard = HardData([], np.empty(0, int), np.empty(0))
    if table.hard_data is not None:
        hard = read_hard_data(survey, table.hard_data, codes, facies, images)
    blank, is_hard = blank_field(grid.shape, codes), np.zeros(grid.shape, bool)
    blank.ravel()[hard.cells], is_hard.ravel()[hard.cells] = hard.values, True
    soft = soft_maps(survey, table.soft)
    note_contrary_soft_data(survey, soft, hard, images)
    simulators: list[Any] = [table.simulator] * max(1, len(images))
    if not isinstance(table.simulator, Simulator):
        for source, image in zip(sources, images, strict=True):
            for code in np.unique(hard.values) if codes is not None else ():
                if code not in image:
                    raise InputError(f"{source.label} lacks code {code:g}, which a borehole has.")
        simulators = [
            _simulator(table, survey, sources, number, soft, prefers_sampling or codes is None)
            for number in range(len(images))
        ]
    if table.connected:
        groups = connected_groups(survey, table.connected, hard, codes, facies, readings)
        barred = {code: chances == 0 for code, chances in soft.items()}
        simulators = [
            Connected(one, image, groups, barred)
            for one, image in zip(simulators, images, strict=True)
        ]
        for simulator in simulators:
            _within_geology(simulator.require_joinable, blank, grid.active & ~is_hard)
    weights = np.array([source.weight for source in sources] or [1.0])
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
    )


def uniform_geology(grid: Grid, code: int) -> Geology:
    return Geology.uniform(blank_field(grid.shape, np.array([code])), code, grid.active)


def _simulator(
    table: GeologyTable,
    survey: Survey,
    images: Sequence[TrainingImage],
    number: int,
    soft: dict[int, np.ndarray],
    prefers_sampling: bool,
) -> ImageSimulator:
    secondary = []
    for at, variable in enumerate(table.secondary):
        key = f"geology.secondary.{at}"
        if len(sources := _listed(variable.training_image)) != len(images):
            raise InputError(f"{key}.training_image: list one for each image.")
        on_grid = survey.grid.fit(variable.map.read(), f"{key}.map: {variable.map.label}")
        on_image = secondary_image(table, f"{key}.training_image", sources[number], images[number])
        if not np.nanmin(on_image) <= np.nanmedian(on_grid) <= np.nanmax(on_image):
            raise InputError(
                f"{key}.map: most of {variable.map.label} lies outside the range of its training "
                "image. Give both in the same units."
            )
        secondary.append(Secondary(on_image, on_grid, variable.distance, variable.threshold))
    settings = table.simulator
    if settings is None:
        settings = DirectSamplingSettings() if prefers_sampling else MultigridSettings()
    simulator = _within_geology(
        Multigrid if isinstance(settings, MultigridSettings) else DirectSampling,
        images[number].values,
        secondary=secondary,
        soft=soft,
        proportions=_shares(table.proportions, images, number),
        **settings.model_dump(),
    )
    _within_geology(simulator.require_fit, survey.grid.shape)
    return simulator


def _shares(
    given: bool | dict[int, float], images: Sequence[TrainingImage], number: int
) -> bool | dict[int, float]:
    """The target proportions, among the codes that one of several images has."""
    if isinstance(given, bool) or len(images) == 1:
        return given
    own = {code: share for code, share in given.items() if code in images[number].values}
    return {code: share * sum(given.values()) / sum(own.values()) for code, share in own.items()}


def _codes(table: GeologyTable, facies: Facies, images: list[np.ndarray]) -> np.ndarray | None:
    if getattr(table.simulator, "distance", None) in ("manhattan", "euclidean"):
        return None
    if not images:
        return np.unique([one.code for one in facies.tables]) if facies.tables else None
    each = [facies_codes(image) for image in images]
    if len({codes is None for codes in each}) > 1:
        raise InputError("geology.training_image mixes facies and continuous images. Use one kind.")
    coded = [codes for codes in each if codes is not None]
    return np.unique(np.concatenate(coded)) if coded else None


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return given if isinstance(given, list) else [given]


def _within_geology(function: Any, *arguments: Any, **keywords: Any) -> Any:
    """The simulators' errors open with a key of this table."""
    try:
        return function(*arguments, **keywords)
    except InputError as error:
        raise InputError(f"geology.{error}" if str(error)[0].islower() else str(error)) from None
