"""Head differences: the second well of each row."""

from dataclasses import replace

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.observations import Observations, Reference, group_rows
from ensemble_inv.io import Table
from ensemble_inv.io.annotations import DEPTHS
from ensemble_inv.io.columns import exact
from ensemble_inv.io.quantities import Measured
from ensemble_inv.job.builders.places import Survey, locate_sites
from ensemble_inv.job.tables.observations import ObservationTable


def require_no_datum(table: Table, found: Measured) -> None:
    """A difference of depths has the other sign, and holds that of the two ground levels."""
    faulty = np.flatnonzero([datum in DEPTHS for datum in found.datums])
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{table.where(row)}: this is a depth to water, not a head difference. Give the "
            "elevation of the water in the well, less that in its reference."
        )


def as_differences(
    readings: Observations, given: ObservationTable, key: str, table: Table, survey: Survey
) -> Observations:
    """A table's readings, with the name and the place of each row's reference."""
    names = [own or given.reference or "" for own in table.text(table.find("reference"))]
    for name in dict.fromkeys(names):
        where = table.where(names.index(name))
        if not name:
            raise InputError(
                f"{where}: a head difference needs a second well. Name it in a column "
                f"'reference', or set {key}.reference."
            )
        if exact(name) not in survey.sites:
            known = suggest(name, [site.name for site in survey.sites.values()])
            raise InputError(
                f"{where}: the reference {name} has no place. List it in a table, named atop the "
                f'job by wells = "wells.csv". {known}'.strip()
            )
    second = locate_sites(survey, table, names)
    references = np.full(len(names), None)
    columns = (second.x, second.y, second.z, second.top, second.bottom, second.cells)
    for row, place in enumerate(zip(*columns, strict=True)):
        references[row] = Reference(*place)
    targets = np.array(second.names, object)
    series = group_rows(readings.series, np.array([exact(name) for name in names], object))[0]
    readings = replace(readings, target=targets, reference=references, series=series)
    _require_two_places(readings, key)
    return readings


def _require_two_places(readings: Observations, key: str) -> None:
    both = readings.with_references()
    if readings.interpolate.any():
        places = group_rows(both.x, both.y, both.z, both.top, both.bottom)[0]
        fix = "Correct a name or a place."
    else:
        places = group_rows(both.cell, both.top, both.bottom)[0]
        fix = f"Set {key}.interpolate = true, or use smaller cells."
    of_wells, of_references = np.split(places, 2)
    faulty = np.flatnonzero(of_wells == of_references)
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{readings.place[row]}: {readings.name[row]} and {readings.target[row]} are read at "
            f"the same place in the model, so their heads never differ. {fix}"
        )
