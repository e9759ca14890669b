"""A job's own set-up as a nonlinear problem. A water table takes the Newton form."""

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.boundaries import DrainCells, GeneralHeadCells, PumpingWell
from ensemble_inv.flow.nonlinear import laws, terms
from ensemble_inv.flow.nonlinear.balancing import DRY, NO_MATRIX, balance
from ensemble_inv.flow.nonlinear.flows import StepFlows, restored
from ensemble_inv.flow.nonlinear.network import Form, Network, Screens, layout_of, thiem_resistance
from ensemble_inv.flow.nonlinear.problem import Problem, Values
from ensemble_inv.flow.nonlinear.terms import Listed, make_terms
from ensemble_inv.flow.setup import Setup
from ensemble_inv.flow.timing import Steps
from ensemble_inv.flow.transport.fields import Exchange, FlowField

NEARLY_DRY = 0.01
"""A pump fades within this share of its cell's thickness above the bottom, so that the equations
still have a solution. A run in which one does has failed."""


class SetupNetwork:
    """A set-up's nodes and links, which hold for any member's numbers.

    The set-up must have the periods that are solved, with any period at rest among them.
    """

    def __init__(self, setup: Setup) -> None:
        layout, self._steps = layout_of(setup.grid), Steps.of(setup.periods)
        self._has_table = has_table = setup.specific_yield is not None
        self.bores = list({well.key: well for well in setup.wells if well.radius}.values())
        """The wells that have a level of their own, of all the tests."""
        screens = [Screens()]
        for number, well in enumerate(self.bores):
            assert well.radius is not None
            nodes = layout.node_of[well.cells]
            levels = np.column_stack([layout.top[nodes], layout.bottom[nodes]])
            resistance = thiem_resistance(layout.area[nodes], well.radius, well.footprint.lengths)
            wells, no_skin = np.full(len(nodes), number), np.zeros(len(nodes))
            screens.append(Screens(nodes, wells, levels, no_skin, resistance))
        self.network = Network(
            layout,
            Form(is_newton=has_table),
            np.full(len(layout.cells), has_table),
            storage=laws.CONVERTIBLE if has_table else laws.CONFINED,
            screens=Screens.join(screens),
        )
        self.dry_below = np.full(setup.grid.size, -np.inf)
        """For each cell of the grid, the head under which it is dry."""
        if has_table:
            thickness = layout.top - layout.bottom
            self.dry_below[layout.cells] = layout.bottom + self.network.smoothing * thickness

    def posed(self, setup: Setup, test: str, properties: Properties) -> tuple[Problem, Values]:
        """One test of one aquifer, as `Solver.heads` takes it."""
        layout, periods = self.network.layout, range(len(setup.periods))
        nodes, k = layout.node_of, properties.conductivity
        boundaries = [
            Listed(
                "fixed_head",
                one.name,
                [make_terms(terms.FIXED, nodes[one.cells], level=h) for h in one.heads],
            )
            for one in setup.fixed
        ]
        for one in setup.general:
            boundaries.append(
                Listed(one.source, one.name, [self._leaks(one, at) for at in periods])
            )
        for recharge in setup.recharge:
            rates = recharge.rates * recharge.widths[0] * recharge.widths[1]
            own = [make_terms(terms.RATE, nodes[recharge.cells], rate=row) for row in rates]
            boundaries.append(Listed(recharge.source, recharge.name, own))
        for well in setup.tests[test]:
            own = [self._pumping(well, rate, k) for rate in well.rates]
            boundaries.append(Listed(well.source, well.name, own))
        in_use = [well.key for well in setup.tests[test]]
        if idle := [self._node_of(well) for well in self.bores if well.key not in in_use]:
            boundaries.append(
                Listed("wells", "", [make_terms(terms.SHUT, np.array(idle))] * len(periods))
            )
        values = self._values(setup, properties, len(boundaries))
        return Problem(self.network, self._steps, boundaries), values

    def flows(
        self, setup: Setup, test: str, properties: Properties, series: np.ndarray, step: int
    ) -> StepFlows:
        """A step's flows, from a series of all the cells' heads, whichever program found them."""
        problem, values = self.posed(setup, test, properties)
        heads = np.zeros((step + 2, len(values.start)))
        cells = self.network.layout.cells
        heads[step:, : len(cells)] = series[step : step + 2, cells]
        if self.bores:
            heads[-1] = _with_well_levels(problem, values, heads, step)
        return StepFlows(problem, values, heads, step)

    def field(self, flows: StepFlows) -> FlowField:
        layout = self.network.layout
        volumes = flows.thickness.copy()
        volumes[layout.cells] *= layout.area
        exchanges = [
            Exchange(one.name, one.cells, one.rates, one.kind == "recharge")
            for one in flows.boundaries
        ]
        return FlowField(flows.faces, volumes, exchanges, flows.period)

    def require_wet_wells(
        self, setup: Setup, test: str, heads: np.ndarray, in_bores: np.ndarray
    ) -> None:
        """Raise `ForwardError` if a well's level fell so low that its pump faded.

        `heads` are ``(step, cell)``, and `in_bores` are ``(step, bore)``.
        """
        if not self._has_table:
            return
        periods, keys = self._steps.period[: len(heads)], [one.key for one in self.bores]
        for well in setup.tests[test]:
            levels = in_bores[:, [keys.index(well.key)]] if well.radius else heads[:, well.cells]
            if (levels[well.rates[periods] < 0] < self.fading(well)[1]).any():
                raise ForwardError(f"the pumping well {well.name} fell dry")

    def fading(self, well: PumpingWell) -> tuple[np.ndarray, np.ndarray]:
        """The levels between which its pump fades: for each of its cells, or else in its bore."""
        layout = self.network.layout
        nodes = layout.node_of[well.cells[:1] if well.radius else well.cells]  # the lowest is first
        low = layout.bottom[nodes]
        return low, low + NEARLY_DRY * (layout.top[nodes] - low)

    def _node_of(self, well: PumpingWell) -> int:
        return len(self.network.layout.cells) + [one.key for one in self.bores].index(well.key)

    def _leaks(self, boundary: GeneralHeadCells, period: int) -> np.ndarray:
        nodes = self.network.layout.node_of[boundary.cells]
        if not isinstance(boundary, DrainCells):
            return make_terms(
                terms.LEAK, nodes, rate=boundary.conductance, level=boundary.heads[period]
            )
        levels, conductances, lowest = boundary.during(period)
        return make_terms(terms.LEAK, nodes, lowest, rate=conductances, level=levels)

    def _pumping(self, well: PumpingWell, rate: float, conductivity: np.ndarray) -> np.ndarray:
        curve = terms.FADING if self._has_table and rate < 0 else terms.RATE
        if well.radius:
            return make_terms(curve, np.array([self._node_of(well)]), *self.fading(well), rate=rate)
        nodes = self.network.layout.node_of[well.cells]
        shares = well.footprint.weights(conductivity)
        return make_terms(curve, nodes, *self.fading(well), rate=rate * shares)

    def _values(self, setup: Setup, properties: Properties, boundaries: int) -> Values:
        layout, k = self.network.layout, properties.conductivity
        vertical = (
            k if properties.vertical_conductivity is None else properties.vertical_conductivity
        )
        capacities, count = np.zeros((2, len(self.network.nodes))), len(layout.cells)
        capacities[0, :count] = setup.specific_storage[layout.cells] * (layout.top - layout.bottom)
        if setup.specific_yield is not None:
            capacities[1, :count] = setup.specific_yield[layout.cells]
        capacities[:, :count] *= layout.area
        cells = np.append(layout.cells, np.array([well.cells[0] for well in self.bores], int))
        return Values((vertical, k, k), capacities, setup.initial_head[cells], np.ones(boundaries))


def _with_well_levels(problem: Problem, values: Values, heads: np.ndarray, step: int) -> np.ndarray:
    """The heads after a step, with each well's level found from them by bisection.

    A well stores no water, so its level is that at which its screens supply its rate.
    """
    system, loads, own = restored(problem, values, heads, step)
    is_well, shut = system.nodes["is_well"], problem.loads_in(int(problem.steps.period[step])).shut
    of_cells = system.heads[~is_well]
    reach = 1e3 * (np.ptp(of_cells) + np.ptp(system.nodes["top"]) + 1)
    low, high = (np.full(is_well.sum(), of_cells.mean() + way * reach) for way in (-1, 1))
    system.status[shut] = DRY
    for _ in range(60):
        system.heads[is_well] = middle = (low + high) / 2
        balance(system, loads, own, NO_MATRIX)
        is_too_low = system.surplus[is_well] > 0
        low, high = np.where(is_too_low, middle, low), np.where(is_too_low, high, middle)
    return np.where(system.status == DRY, np.nan, system.heads)
