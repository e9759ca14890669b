"""The solver on plain arrays, for use without a job."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.priors import Prior
from ensemble_inv.core.protocols import Properties
from ensemble_inv.core.settings import walk
from ensemble_inv.flow.native import NativeModel
from ensemble_inv.flow.nonlinear_model import NonlinearModel
from ensemble_inv.flow.resolving import resolve
from ensemble_inv.flow.settings import FlowSettings
from ensemble_inv.grid import Grid


class FlowModel:
    """Groundwater flow on a grid, in any one system of units.

    Make one, and call it for many conductivity fields: its plan is made once, and only what a
    change touches is factored again.

    Parameters
    ----------
    grid
        The cells.
    **settings
        The keys of a job's [flow] table, with numbers for values. A negative rate extracts.

    Examples
    --------
    >>> sides = [{"side": "west", "head": 1.0}, {"side": "east", "head": 0.0}]
    >>> FlowModel(Grid(3, 1), fixed_head=sides).heads(10.0).ravel().round(3).tolist()
    [1.0, 0.5, 0.0]
    """

    def __init__(self, grid: Grid, **settings: Any) -> None:
        given = FlowSettings(**settings)
        for key, value in walk(given):
            if isinstance(value, Prior):
                raise InputError(f"{key}: a FlowModel takes numbers. Priors are for a Job.")
        self._grid = grid
        setup = resolve(grid, given)
        solver = NativeModel if setup.is_linear else NonlinearModel
        self._model = solver(setup, Observations.join([]), given.linear_solver)

    @property
    def times(self) -> np.ndarray:
        """The end of each time step; one entry for steady flow."""
        return self._model.times

    def heads(self, conductivity: ArrayLike, vertical: ArrayLike | None = None) -> np.ndarray:
        """Solve for the heads.

        Parameters
        ----------
        conductivity
            Horizontal, in length per time: one number, or ``(y, x)`` or ``(z, y, x)`` values.
        vertical
            The vertical conductivity, in the same form. By default the horizontal one.

        Returns
        -------
        numpy.ndarray
            ``(time, z, y, x)``, at each of `times`. NaN in inactive cells.
        """
        return self._model.solve(self._properties(conductivity, vertical)).head

    def budget(
        self, conductivity: ArrayLike, vertical: ArrayLike | None = None
    ) -> dict[str, np.ndarray]:
        """Solve for the water budget. The parameters are those of `heads`.

        Returns
        -------
        dict
            The net inflow at each of `times`, in volume per time, from 'storage', 'fixed_head',
            'general_head', 'wells' and 'recharge'. With a water table, a river, a drain or a well
            with a radius, also from 'river' and 'drain'. They sum to zero.
        """
        return self._model.budget(self._properties(conductivity, vertical))

    def _properties(self, conductivity: ArrayLike, vertical: ArrayLike | None) -> Properties:
        def on_grid(given: ArrayLike) -> np.ndarray:
            values = np.asarray(given, float)
            if values.ndim == 0:
                return np.full(self._grid.shape, values)
            return self._grid.fit(values, "The conductivity")

        horizontal = on_grid(conductivity)
        return Properties(horizontal, horizontal, None if vertical is None else on_grid(vertical))
