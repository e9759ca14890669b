"""How the flow between cells changes with the conductivity of each.

A face's conductance is that of two half cells in series, ``c = 1 / (r_i + r_j)``, and a half cell's
resistance r is inversely proportional to its conductivity. So ``dc / d ln K_i = c^2 r_i``.
"""

import numpy as np

from ensemble_inv.core.compilation import kernel
from ensemble_inv.core.protocols import Properties, Sensitivities
from ensemble_inv.flow.equations import Equations


class Faces:
    """The faces between one aquifer's cells, along each axis that has any."""

    def __init__(
        self, equations: Equations, properties: Properties, coefficients: np.ndarray
    ) -> None:
        free, vertical = equations.free, properties.vertical_conductivity
        links = coefficients[len(free) : -1].reshape(3, -1)
        self._axes = []
        for axis, stride in enumerate(equations.strides):
            if not links[axis].any():
                continue
            along = vertical if axis == 0 and vertical is not None else properties.conductivity
            resistances = np.zeros(len(free))
            np.divide(
                equations.half_shapes[axis], along.ravel(), out=resistances, where=equations.active
            )
            # Flow between two fixed cells is in no equation and in no reading.
            squares = np.where(free | np.roll(free, -stride), links[axis] ** 2, 0.0)
            self._axes.append((axis, stride, squares, resistances))

    def add_gradients(
        self,
        heads: np.ndarray,
        adjoints: np.ndarray,
        tests: np.ndarray,
        sums: np.ndarray,
        into: Sensitivities,
    ) -> None:
        """Add ``-sum(dc_ij / d ln K * (adjoint_i - adjoint_j) * (h_i - h_j))`` over the faces.

        Each row of `adjoints` meets its row `tests` of `heads`, and adds to its row `sums`.
        """
        for axis, stride, squares, resistances in self._axes:
            gradients = into.horizontal if axis else into.vertical
            flat = gradients.reshape(len(gradients), -1)
            _add_products(stride, squares, resistances, heads, adjoints, tests, sums, flat)


@kernel
def _add_products(
    stride: int,
    squares: np.ndarray,
    resistances: np.ndarray,
    heads: np.ndarray,
    adjoints: np.ndarray,
    tests: np.ndarray,
    sums: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """`Faces.add_gradients` along one axis. Each face of cell i, to a cell j, gives

        gradient_i -= r_i c^2 (adjoint_i - adjoint_j) (h_i - h_j)

    `squares` is c^2. `behind` holds all of that but r_i, for the face before each cell.
    """
    size, step = np.uint64(len(squares)), np.uint64(stride)
    behind = np.zeros(len(squares) + stride)
    for row in range(len(adjoints)):
        head, adjoint, gradient = heads[tests[row]], adjoints[row], gradients[sums[row]]
        for cell in range(size - step):
            drops = (adjoint[cell] - adjoint[cell + step]) * (head[cell] - head[cell + step])
            behind[cell + step] = squares[cell] * drops if squares[cell] > 0 else 0.0  # not NaN
        for cell in range(size):
            gradient[cell] -= resistances[cell] * (behind[cell] + behind[cell + step])
