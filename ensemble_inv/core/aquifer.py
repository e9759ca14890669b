"""One member of an ensemble: everything that is uncertain about a site, given a value."""

from typing import NamedTuple

import numpy as np

from ensemble_inv.core.unknowns import Parameters

NO_NOISE = np.empty(0)


class Aquifer(NamedTuple):
    """One member. Its arrays are shared with other members, so never change them in place."""

    field: np.ndarray
    """Facies codes, or the values of a continuous image, as ``(z, y, x)``."""
    conductivity: np.ndarray
    """The horizontal conductivity. It follows from the field, the parameters and the noise."""
    image: int = 0
    """The index of the training image that the field follows."""
    parameters: Parameters = {}  # noqa: RUF012
    """Its value of each unknown number."""
    noise: np.ndarray = NO_NOISE
    """``(Gaussian field, z, y, x)``: the independent standard normal numbers behind each."""
