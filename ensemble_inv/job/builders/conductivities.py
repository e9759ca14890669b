"""Conductivities in tables, in the model's units and in the form that its fields have."""

import re
from collections.abc import Sequence

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io import Table
from ensemble_inv.io.quantities import described, described_rows, measured
from ensemble_inv.io.units import in_words, measures
from ensemble_inv.job.tables.flow import FlowTable

FAR = 100
"""Measurements this many times off the job's own conductivities are taken for another unit's."""
_LOGARITHM = re.compile(
    r"(?:^|[(\[,]|\bkh?|conductivity)[ _]*(log[ _]?10|lg|ln|log)(?=k|conduct|[^a-z]|$)"
)
"""As in 'log10 K' and 'K (ln m/s)', and not in 'K (geophysical log)'."""
_BASES = {"log10_conductivity": 10.0, "ln_conductivity": np.e}


def read_conductivities(table: Table, expected: tuple[float, float]) -> np.ndarray:
    """A table's conductivities in the model's length/time, and NaN where empty.

    `expected` is the range of the job's own conductivities.
    """
    column = table.column("conductivity", "value")
    return _in_model_units(table, column, table.numbers(column), expected)


def _in_model_units(
    table: Table, column: int, given: np.ndarray, expected: tuple[float, float]
) -> np.ndarray:
    """Convert the conductivities `given`, one for each row, from the unit of `column`."""
    unit, model = described(table, column, "conductivity").unit, table.units
    if model.keeps_values:
        return given
    if model.is_time_stated or unit is None or not measures(unit, "conductivity"):
        return np.asarray(given * measured(table, column, "conductivity").factors)
    # The job does not say what its own conductivities are in, so their size must.
    values = given * measured(table, column, "conductivity" if model.time else None).factors
    middle = np.median(values[values > 0]) if (values > 0).any() else expected[0]
    if not expected[0] / FAR <= middle <= expected[1] * FAR:
        raise InputError(
            f"{table.label}: '{table.cells.header[column]}' is in {in_words(unit)}, and its median "
            f"of {middle:.3g} is far from the job's own conductivities. Say what those are in: add "
            'a [units] table, as in length = "meters" and time = "days".'
        )
    if model.time is None:
        table.notes.append(
            f"{table.title}: the job's conductivities are taken to be in {in_words(unit)} too. If "
            "not, set units.length and units.time."
        )
    return np.asarray(values)


def field_values(table: Table, flow: FlowTable | None, images: Sequence[np.ndarray]) -> np.ndarray:
    """The boreholes' values for a continuous image, in the image's own terms.

    A column 'value' stands as it is. Conductivities or their logarithms are converted.
    """
    base = _BASES.get(flow.field) if flow is not None else None
    roles: tuple[str, ...] = ("value", "conductivity")
    if not table.has(*roles) and table.has("log_conductivity"):
        roles = ("log_conductivity",)
    column = table.column(*roles)
    heading = table.cells.header[column]
    if table.role(column) not in ("conductivity", "log_conductivity"):
        return table.numbers(column)
    low = min((float(np.nanmin(image)) for image in images), default=-np.inf)
    high = max((float(np.nanmax(image)) for image in images), default=np.inf)
    expected = (low, high)
    if base is not None:
        expected = (np.power(base, low), np.power(base, high))
    said = "(".join([heading, *(row[column] for row in table.cells.units)]).lower()
    if written := _LOGARITHM.search(said):
        return _from_logarithms(table, column, written[1], flow, expected)
    if base is None:
        return read_conductivities(table, expected)
    numbers = table.numbers(column)
    if (numbers <= 0).any():
        margin = (high - low) / 2
        if np.nanmin(numbers) < low - margin or np.nanmax(numbers) > high + margin:
            where = table.where(int(np.argmax(numbers <= 0)))
            raise InputError(
                f"{where}: a conductivity must be above 0. If the column holds logarithms, head "
                "it 'value'."
            )
        table.notes.append(
            f"{table.title}: '{heading}' is not all above 0, so it holds logarithms."
        )
        return numbers
    table.notes.append(
        f"{table.title}: the image holds logarithms, so those of '{heading}' are taken. If it "
        "holds logarithms already, head it 'value'."
    )
    values = read_conductivities(table, expected)
    return np.log10(values) if base == 10 else np.log(values)


def _from_logarithms(
    table: Table, column: int, written: str, flow: FlowTable | None, expected: tuple[float, float]
) -> np.ndarray:
    """A column of logarithms in the image's terms. A bare 'log' has the image's base, or 10."""
    numbers = table.numbers(column)
    if flow is None or flow.function is not None:
        return numbers
    base = _BASES.get(flow.field)
    own = {"ln": np.e, "log": base or 10.0}.get(written, 10.0)
    values = given = own**numbers
    if any(said.unit for said, _ in described_rows(table, column, "conductivity")):
        values = _in_model_units(table, column, given, expected)
    if own == base and np.array_equal(values, given, equal_nan=True):
        return numbers
    heading = table.cells.header[column]
    table.notes.append(f"{table.title}: '{heading}' is turned into the image's {flow.field}.")
    return np.asarray(values if base is None else np.log(values) / np.log(base))
