"""Our own solver, for a set-up with a water table, rivers, drains or wells with a radius."""

import numpy as np

from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.nonlinear.setups import SetupNetwork
from ensemble_inv.flow.nonlinear.stepping import Solver
from ensemble_inv.flow.setup import NO_TEST, Setup

SOURCES = ("storage", "fixed_head", "general_head", "wells", "recharge", "river", "drain")


class NonlinearModel(SetupModel):
    """A `HeadModel`. Each test is solved on its own."""

    why_no_adjoint = "a water table, a river, a drain and a well with a radius have no adjoint"

    def __init__(
        self, setup: Setup, observations: Observations, linear_solver: str = "auto"
    ) -> None:
        super().__init__(setup, observations)
        # It may be linear itself, beside other tests that are not.
        self._network = self._nonlinear or SetupNetwork(self._posed(setup))
        ones = np.ones(setup.grid.shape)
        # The solver depends only on the network and the steps, so any test and aquifer will do.
        any_test = next(iter(setup.tests))
        problem, _ = self._network.posed(self._posed(setup), any_test, Properties(ones, ones))
        self._solver = Solver(problem, setup.grid, linear_solver)

    def _step_through(
        self, setup: Setup, properties: Properties, series: np.ndarray, cells: np.ndarray | None
    ) -> None:
        own = self._network.network.layout.cells
        for test, rows in zip(setup.tests, series, strict=True):
            problem, values = self._network.posed(setup, test, properties)
            found = self._solver.heads(problem, values, len(rows) - 1)[1:]
            heads = np.full((len(found), setup.grid.size), np.nan)
            heads[:, own] = found[:, : len(own)]
            self._network.require_wet_wells(setup, test, heads, found[:, len(own) :])
            rows[1:] = heads if cells is None else heads[:, cells]

    def budget(self, properties: Properties) -> dict[str, np.ndarray]:
        """Net inflow in each step of a set-up without tests, by source. The sources sum to zero."""
        setup, count = self._setup_for(properties), len(self._steps.ends)
        series = self._series(setup, properties, count)[0]
        budget = {source: np.zeros(count) for source in SOURCES}
        for step in range(count):
            flows = self._network.flows(setup, NO_TEST, properties, series, step)
            budget["storage"][step] = flows.storage.sum()
            for one in flows.boundaries:
                budget[one.kind][step] += one.rates.sum()
        return budget
