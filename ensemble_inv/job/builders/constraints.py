"""Soft data and known connections, on the grid."""

from collections.abc import Sequence

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.observations import Observations
from ensemble_inv.grid import mean_by_cell
from ensemble_inv.io.columns import exact
from ensemble_inv.io.quantities import measured
from ensemble_inv.job.builders.boreholes import HardData
from ensemble_inv.job.builders.facies import Facies
from ensemble_inv.job.builders.places import Survey, locate_rows, usable_points
from ensemble_inv.job.tables.geology import ConnectedTable, SoftTable


def soft_maps(survey: Survey, tables: Sequence[SoftTable]) -> dict[int, np.ndarray]:
    """By code, each cell's probability, or NaN. Where tables overlap, the later one holds."""
    maps: dict[int, np.ndarray] = {}
    for number, soft in enumerate(tables):
        own = maps.setdefault(soft.code, np.full(survey.grid.shape, np.nan))
        if soft.map is not None:
            given = survey.grid.fit(soft.map.read(), f"geology.soft.{number}.map: {soft.map.label}")
            np.copyto(own, given, where=~np.isnan(given))
        elif soft.points is not None:
            table = survey.tables.read(soft.points)
            found = measured(table, table.column("probability", "value"), None)
            # Shares under a heading in per cent are common, and no survey is all below 1 %.
            is_percent = found.unit == "percent" and (found.values > 1).any()
            given = found.values / 100 if is_percent else found.values
            if found.unit == "percent":
                how = "are divided by 100" if is_percent else "are all within 1, and read as shares"
                survey.notes.append(f"{table.title}: the probabilities in % {how}.")
            table, chances = usable_points(survey, soft.points, table, given)
            if (wrong := (chances < 0) | (chances > 1)).any():
                where = table.where(int(np.argmax(wrong)))
                raise InputError(
                    f"{where}: a probability is from 0 to 1. Head percentages with (%)."
                )
            cells, means = mean_by_cell(locate_rows(survey, table).cells, chances)
            own.ravel()[cells] = means
    return maps


def note_contrary_soft_data(
    survey: Survey, maps: dict[int, np.ndarray], hard: HardData, images: Sequence[np.ndarray]
) -> None:
    """Soft data that most boreholes contradict are likely upside down, or for another facies."""
    plan_size = survey.grid.size // survey.grid.shape[0]
    for code, chances in maps.items():
        at_holes = chances.ravel()[hard.cells]
        is_covered = ~np.isnan(at_holes)
        if not is_covered.any():
            continue
        # For a rare facies, a chance under a half may still speak for it.
        share = float(np.mean([np.mean(one[~np.isnan(one)] == code) for one in images]))
        is_against = np.where(
            hard.values == code, at_holes < min(share, 0.5), at_holes > max(share, 0.5)
        )
        columns = hard.cells[is_covered] % plan_size
        holes, against = mean_by_cell(columns, is_against[is_covered])
        count = int((against > 0.5).sum())
        if 2 * count > len(holes):
            survey.notes.append(
                f"geology.soft: the probabilities of code {code} go against {count} of the "
                f"{len(holes)} boreholes that they cover. Check the code, and that a map's first "
                "row is where its format has it."
            )


def connected_groups(
    survey: Survey,
    groups: Sequence[list[str] | ConnectedTable],
    hard: HardData,
    codes: np.ndarray | None,
    facies: Facies,
    readings: Observations,
) -> list[tuple[int, dict[str, np.ndarray]]]:
    """Each group's facies, and the cells of its points."""
    if codes is None:
        raise InputError("geology.connected needs facies, and the image is continuous. Remove it.")
    known = dict(zip(hard.cells.tolist(), hard.values.tolist(), strict=True))
    conductivity = facies.conductivities
    found = []
    for number, given in enumerate(groups):
        group = given if isinstance(given, ConnectedTable) else ConnectedTable(points=given)
        key = f"geology.connected.{number}"
        points = {name: _cells_of(survey, hard, readings, name, key) for name in group.points}
        allowed = set(codes.tolist()) & ({group.facies} if group.facies is not None else set(codes))
        seen = {
            name: {int(known[cell]) for cell in cells}
            for name, cells in points.items()
            if all(cell in known for cell in cells)
        }
        allowed = allowed.intersection(*seen.values())
        if not allowed:
            listed = "; ".join(f"{name} has {sorted(own)}" for name, own in seen.items())
            raise InputError(
                f"{key}: {', '.join(points)} cannot be in one body, since they share no facies of "
                f"the image ({listed or f'facies = {group.facies}'}). Take one out of the group."
            )
        if len(allowed) > 1 and not all(conductivity.get(code) for code in allowed):
            raise InputError(
                f"{key}: say which facies joins them: {{ points = [...], facies = 1 }}."
            )
        found.append((int(max(allowed, key=lambda code: conductivity.get(code, 0))), points))
    return found


def _cells_of(
    survey: Survey, hard: HardData, readings: Observations, name: str, key: str
) -> np.ndarray:
    """The cells of the borehole with this name; or else of the well, or of the readings."""
    cells = hard.cells[[exact(own) == exact(name) for own in hard.names]]
    if len(cells):
        return np.asarray(cells)
    if site := survey.sites.get(exact(name)):
        return survey.grid.locate(site.x, site.y, site.z, describe=lambda _: f"{key}: {name}")
    is_named = np.array([exact(own) == exact(name) for own in readings.name], bool)
    cells = readings.cell[is_named & (readings.cell >= 0)]
    if len(cells):
        return np.unique(cells)
    names = dict.fromkeys([*(site.name for site in survey.sites.values()), *readings.name])
    raise InputError(
        f"{key}: no borehole, well or reading is named '{name}'. {suggest(name, names)}"
    )
