"""Stored members one by one, and their properties by the same rules as when they were solved."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ensemble_inv.core.aquifer import NO_NOISE, Aquifer
from ensemble_inv.core.errors import InputError
from ensemble_inv.core.protocols import Properties, PropertyModel
from ensemble_inv.flow.modflow.arrays import RATIOS
from ensemble_inv.flow.properties import ContinuousProperties, FaciesProperties, Material
from ensemble_inv.report.view import field_name

BLOCK_VALUES = 2**22


def row_dimension(dataset: xr.Dataset) -> str | None:
    """'member', or for the CMM 'iteration'. None for a group without fields."""
    name = field_name(dataset)
    return None if name is None else str(dataset[name].dims[0])


def members_dimension(dataset: xr.Dataset) -> str | None:
    """The `row_dimension`; but also 'member' for the forecasts' groups, which have no fields."""
    return row_dimension(dataset) or ("member" if "member" in dataset.dims else None)


def stored_rows(dataset: xr.Dataset, names: list[str]) -> Iterator[tuple[int, xr.Dataset]]:
    """Each member's number, and some of its variables. They are read a block at a time."""
    along = str(dataset[names[0]].dims[0])
    size = max(1, BLOCK_VALUES // max(dataset[name][:1].size for name in names))
    for start in range(0, dataset.sizes[along], size):
        block = dataset[names].isel({along: slice(start, start + size)}).load()
        for at, number in enumerate(block[along].values):
            yield number, block.isel({along: at})


def property_names(dataset: xr.Dataset) -> list[str]:
    """The variables that `member_properties` reads."""
    names = (str(field_name(dataset)), "conductivity", "parameters")
    return [name for name in names if name in dataset]


def anisotropy(setup: xr.Dataset) -> dict[str, np.ndarray]:
    """The ratios of K22 and K33 to K in a user's model, where they are not 1."""
    return {name: setup[f"{name}_ratio"].values for name in RATIOS if f"{name}_ratio" in setup}


def member_properties(member: xr.Dataset, setup: xr.Dataset) -> Properties:
    """What the forward model saw of a member, from its row of a result and the group 'setup'."""
    if "transmissivity" in member:
        conductivity = member["transmissivity"].values / np.diff(setup["z_edges"].values)
        return Properties(conductivity, conductivity)
    model: PropertyModel
    if "value" in member:
        field = member["value"].values
        model = ContinuousProperties(setup.attrs.get("field", "conductivity"))
    else:
        field = member["facies"].values
        model = _facies_model(np.unique(field[setup["active"].values > 0]), setup)
    parameters: dict[str, float] = {}
    if "parameters" in member:
        parameters = member["parameters"].to_series().to_dict()
    if "conductivity" in member:
        conductivity = member["conductivity"].values
    else:
        conductivity = model.conductivity(field, parameters, NO_NOISE)
    return model.properties(Aquifer(field, conductivity, parameters=parameters))


def _facies_model(codes: np.ndarray, setup: xr.Dataset) -> FaciesProperties:
    materials = []
    for code in codes.tolist():
        is_listed = code in setup.get("code", ())
        if not is_listed or np.isnan(setup["facies_conductivity"].sel(code=code)):
            raise InputError(
                f"The job gave code {code} no conductivity, so there is none to export."
            )
        own = setup.sel(code=code)
        vertical = float(own["facies_vertical_conductivity"])
        key = f"facies.{int(own.get('facies_table', 0))}"  # a run without it has no unknowns
        horizontal = float(own["facies_conductivity"])
        materials.append(Material(key, code, horizontal, None if np.isnan(vertical) else vertical))
    return FaciesProperties(materials, bool(setup["facies_vertical_conductivity"].count()))
