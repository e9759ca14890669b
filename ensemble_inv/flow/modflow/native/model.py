"""A user's MODFLOW 6 model on our own solver."""

from collections.abc import Sequence

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.multipliers import Multiplier, products
from ensemble_inv.flow.modflow.native.coverage import unknown_parts
from ensemble_inv.flow.modflow.native.translation import translated
from ensemble_inv.flow.modflow.running import FLOWS, HEADS
from ensemble_inv.flow.modflow.scaling import STRESS
from ensemble_inv.flow.modflow.targets import Target
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.flow.modflow.users_model import Series, UsersModel
from ensemble_inv.flow.nonlinear.flows import SolvedFlow, StepFlows
from ensemble_inv.flow.nonlinear.problem import Values
from ensemble_inv.flow.nonlinear.stepping import Solver
from ensemble_inv.flow.transport.fields import Exchange, History

MOST_NAMED = 5


def why_not_native(loaded: Loaded, readings: Observations | None = None) -> list[str]:
    """All that our solver lacks for a model and its readings; empty if it covers them.

    Each is a phrase such as 'the package LAK (model.nam, line 9)'. Input that MODFLOW would refuse
    may raise `InputError`.
    """
    gaps = list(unknown_parts(loaded)) or translated(loaded).gaps
    reasons = list(dict.fromkeys(map(str, gaps)))
    if readings is not None and (is_carried := readings.kind == "concentration").any():
        reasons.append(f"transport, for a concentration ({readings.place[is_carried][0]})")
    return reasons


class TranslatedModel(UsersModel):
    """A `HeadModel` that needs no MODFLOW program. The other arguments are those of `UsersModel`.

    A model that is not covered is an `InputError`. With `is_approximate` it is solved all the same,
    without the packages and options that `why_not_native` lists.
    """

    solver_name = "The native solver"
    why_no_adjoint = "a MODFLOW 6 model has no adjoint, on either solver"

    def __init__(
        self,
        loaded: Loaded,
        observations: Observations,
        multipliers: Sequence[Multiplier] = (),
        beneath: GridBeneath | None = None,
        needs_wet_wells: bool = False,
        is_approximate: bool = False,
    ) -> None:
        if not is_approximate and (reasons := why_not_native(loaded, observations)):
            unnamed = len(reasons) - MOST_NAMED
            more = f"; and {unnamed} more" if unnamed > 0 else ""
            raise InputError(
                f"flow.solver: the native solver lacks {'; '.join(reasons[:MOST_NAMED])}{more}. "
                'Set solver = "modflow6", or leave it out.'
            )
        super().__init__(loaded, observations, multipliers, beneath, needs_wet_wells)
        self._translation = translated(loaded)
        self._solver = Solver(self._translation.problem, loaded.grid)

    @property
    def notes(self) -> list[str]:
        notes, network = super().notes, self._translation.problem.network
        faces = network.layout.faces
        first, second = network.is_convertible[faces.ends[:, faces.axis > 0]]
        if network.form.is_newton and (first != second).any():
            notes.append(
                "With NEWTON, confined cells lie beside convertible ones. The native solver joins "
                "them as MODFLOW 6.4.1 does. A later version may give other heads where such a "
                "confined cell is not full."
            )
        return notes

    def run(self, properties: Properties) -> dict[str, Series]:
        solved, steps = self.flow(properties), self._steps
        outputs = {HEADS: self._series(HEADS, solved.cell_heads(), steps.ends, steps.period)}
        if self.targets:
            flows = [self._gauged(solved.at(step)) for step in range(len(steps.ends))]
            outputs[FLOWS] = self._series(FLOWS, np.array(flows), steps.ends, steps.period)
        return outputs

    def history(self, properties: Properties) -> History:
        solved, steps = self.flow(properties), self._steps

        def flows(step: int) -> tuple[np.ndarray, list[Exchange]]:
            found = solved.at(step)
            exchanges = [
                Exchange(package.name, one.cells, one.rates, package.kind == "rch", one.numbers)
                for package, one in zip(self._translation.packages, found.boundaries, strict=True)
            ]
            is_mesh = self.loaded.flow_model.package("disv") is not None
            return np.empty(0) if is_mesh else found.faces, exchanges

        heads = self._series(HEADS, solved.cell_heads(), steps.ends, steps.period)
        return self._history(heads, flows)

    def flow(self, properties: Properties) -> SolvedFlow:
        """One aquifer's heads, and from them the flows of any step, on the model's own cells."""
        problem, values = self._translation.problem, self._values(properties)
        return SolvedFlow(problem, values, self._solver.heads(problem, values))

    def _values(self, properties: Properties) -> Values:
        arrays, translation = self.arrays(properties), self._translation
        conductivity = (arrays.get("k33", arrays["k"]), arrays.get("k22", arrays["k"]), arrays["k"])
        scales, capacities = np.ones(len(translation.packages)), translation.capacities
        for package, factors in self.multipliers.by_package.items():
            found = products(factors, properties.parameters)
            if package.kind == "sto":
                capacities, cells = capacities.copy(), len(translation.problem.network.layout.cells)
                capacities[:, :cells] *= [[found.get("ss", 1.0)], [found.get("sy", 1.0)]]
            else:
                scales[translation.packages.index(package)] = found[STRESS]
        return Values(conductivity, capacities, translation.start, scales)

    def _gauged(self, flows: StepFlows) -> list[float]:
        """The flow of each target."""
        of_package = dict(zip(self._translation.packages, flows.boundaries, strict=True))

        def total(target: Target) -> float:
            rate = 0.0
            for package, numbers in target.parts:
                if (own := of_package.get(package)) is not None:
                    is_in = True if numbers is None else np.isin(own.numbers, numbers[flows.period])
                    rate += own.rates.sum(where=is_in)
            return rate

        return [total(target) for target in self.targets.values()]
