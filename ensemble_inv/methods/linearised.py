"""How the readings of one solved aquifer would change with its cells, numbers and noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.protocols import Linearisation, PropertyModel, Sensitivities


@dataclass(frozen=True, eq=False)
class Linearised:
    """It holds whole head fields, so use it where it was made, and keep it out of a saved state.

    An iterative solver that does not converge raises `ForwardError` here too.
    """

    aquifer: Aquifer
    properties: PropertyModel
    run: Linearisation

    def gradient(self, weights: np.ndarray) -> Sensitivities:
        """The gradient of ``weights @ simulated``, by one backward pass.

        `weights` is ``(reading,)``; or ``(sum, reading)``, and then the results have `sum` first.
        """
        from scipy import sparse

        found = self._gradients(sparse.csr_matrix(np.atleast_2d(weights)))
        if weights.ndim == 2:
            return found
        parameters = {key: values[0] for key, values in found.parameters.items()}
        return Sensitivities(found.horizontal[0], found.vertical[0], parameters)

    def jacobian(self, readings: np.ndarray | slice = slice(None)) -> Sensitivities:
        """A row for each of some readings, by index or by mask. Each costs a backward pass."""
        from scipy import sparse

        return self._gradients(sparse.identity(len(self.run.simulated), format="csr")[readings])

    def by_noise(self, found: Sensitivities) -> np.ndarray:
        """The derivatives by the aquifer's noise, as ``(..., Gaussian field, z, y, x)``."""
        return self.properties.noise_gradients(self.aquifer, found.conductivity)

    def _gradients(self, weights: Any) -> Sensitivities:
        count, aquifer = weights.shape[0], self.aquifer
        shape = (count, *aquifer.field.shape)
        parameters = {key: np.zeros(count) for key in aquifer.parameters}
        found = Sensitivities(np.zeros(shape), np.zeros(shape), parameters)
        self.run.add_gradients(weights, found)
        return found._replace(parameters=self.properties.parameter_gradients(aquifer, found))
