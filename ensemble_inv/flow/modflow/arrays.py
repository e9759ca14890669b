"""An aquifer's conductivities, as the arrays of MODFLOW's NPF package."""

from collections.abc import Mapping, Sequence

import numpy as np

from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.multipliers import Factor, products
from ensemble_inv.flow.modflow.upscaling import GridBeneath

RATIOS = ("k22", "k33")


def npf_ratios(loaded: Loaded) -> dict[str, np.ndarray]:
    """The ratios to K of K22 and K33, as far as a user's model has them."""
    npf, ratios = loaded.package("npf"), {}
    for name in RATIOS:
        if not npf.has(name.upper()):
            continue
        base = 1.0 if npf.option(f"{name.upper()}OVERK") else loaded.array(npf, "K")
        with np.errstate(all="ignore"):
            ratios[name] = np.where(loaded.grid.active, loaded.array(npf, name.upper()) / base, 1.0)
    return ratios


def npf_arrays(
    properties: Properties,
    ratios: Mapping[str, np.ndarray],
    factors: Sequence[Factor],
    beneath: GridBeneath | None = None,
) -> dict[str, np.ndarray]:
    """K, and the arrays that keep a user's model's `ratios` to it, unless the facies set K33.

    With `beneath`, the properties are on that grid, and the arrays on its mesh.
    """
    scales = products(factors, properties.parameters)
    k, vertical = properties.conductivity * scales.get("k", 1.0), properties.vertical_conductivity
    if beneath is not None:
        # Water that moves down passes the cells beneath a polygon side by side.
        if vertical is not None:
            vertical = beneath.arithmetic_mean(vertical)
        elif beneath.shape[0] > 1:
            vertical = beneath.arithmetic_mean(k) * ratios.get("k33", 1.0)
        k = beneath.geometric_mean(k)
    arrays = {"k": k} | {name: k * ratio for name, ratio in ratios.items()}
    if vertical is not None:
        arrays["k33"] = vertical
    for name in RATIOS:
        if name in scales:
            arrays[name] = arrays.get(name, k) * scales[name]
    return arrays
