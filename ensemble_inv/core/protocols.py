"""How a method meets geology and physics. Users can pass their own simulator or forward model.

Arrays are ``(z, y, x)``. An object may be called from several threads at once, and its answer
depends on its arguments alone, to the bit.
"""

from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.unknowns import Parameters


@runtime_checkable
class Simulator(Protocol):
    """Geology: fill the unknown cells of a field.

    A simulator may also have ``feather(window) -> mask``, which widens a boolean window to the
    cells that it must redraw so as to leave no seam. Filling such a mask is a step of a chain, so
    the simulator may turn its own draw down and return the field as it was.
    """

    def fill(self, field: np.ndarray, unknown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the unknown cells, given the others.

        Parameters
        ----------
        field
            Facies codes, or the values of a continuous image, as ``(z, y, x)``.
        unknown
            Of the same shape: true in the cells to draw, whose values in `field` mean nothing.
        rng
            The only source of random numbers to use, so that a run can be repeated.

        Returns
        -------
        numpy.ndarray
            A new field of the same shape, equal to `field` where `unknown` is false.
        """
        ...


class _Arrays(NamedTuple):
    field: np.ndarray
    """Facies codes, or the values of a continuous image."""
    conductivity: np.ndarray
    vertical_conductivity: np.ndarray | None = None
    """None when no facies sets one: the horizontal value, or the model's own anisotropy."""


class Properties(_Arrays):
    """One aquifer, as a forward model sees it. Inactive cells hold arbitrary values.

    It is the tuple ``(field, conductivity, vertical_conductivity)``, with `parameters` beside it.
    Arrays are ``(z, y, x)``: the bottom layer first, and in it the south row first.

    Attributes
    ----------
    field : numpy.ndarray
        Facies codes, or the values of a continuous image.
    conductivity : numpy.ndarray
        The horizontal hydraulic conductivity, in the job's units of length per time.
    vertical_conductivity : numpy.ndarray | None
        In the same unit. None when no facies sets one: use the horizontal value then, or the
        model's own anisotropy.
    parameters : Mapping[str, float]
        This aquifer's value of each unknown number, in the job's units, by its dotted key. A
        function also finds those of ``[flow.parameters]`` here, by their bare names.
    """

    parameters: Parameters = MappingProxyType({})

    def with_parameters(self, parameters: Parameters) -> "Properties":
        """A copy that has these `parameters`."""
        copy = Properties(*self)
        copy.parameters = dict(parameters)
        return copy

    def _replace(self, **arrays: Any) -> "Properties":
        return super()._replace(**arrays).with_parameters(self.parameters)


class ForwardModel(Protocol):
    """Physics: given properties, return one simulated value for each observation."""

    def __call__(self, properties: Properties, /) -> np.ndarray:
        """Simulate the readings in one aquifer.

        Parameters
        ----------
        properties
            The aquifer's field, conductivities and unknown numbers.

        Returns
        -------
        numpy.ndarray
            One value for each reading, held-out ones too, in the order of the job's
            ``[[observations]]`` tables and their rows, and in the job's units.

        Raises
        ------
        ForwardError
            When this one aquifer cannot be solved.
        """
        ...


class Solution(NamedTuple):
    """Simulated observations, and heads as ``(time, z, y, x)`` with NaN in inactive cells."""

    simulated: np.ndarray
    head: np.ndarray


@runtime_checkable
class HeadModel(ForwardModel, Protocol):
    """A forward model that also gives whole head fields."""

    @property
    def times(self) -> np.ndarray:
        """The end of each time step; one entry for steady flow."""
        ...

    def solve(self, properties: Properties) -> Solution:
        """The observations, and the heads at each of `times`."""
        ...

    def heads_at(self, properties: Properties, time: float) -> np.ndarray:
        """The heads at one time, as ``(z, y, x)``, solving no further."""
        ...


class Sensitivities(NamedTuple):
    """Derivatives of a reading, or of a weighted sum of readings. Several make a first axis."""

    horizontal: np.ndarray
    """By ln K of each cell, with its vertical conductivity held. 0 in inactive cells."""
    vertical: np.ndarray
    """By ln of each cell's vertical conductivity, even where that is the horizontal one."""
    parameters: dict[str, np.ndarray]
    """By each unknown number in the user's units, with the field and the noise held. A variogram's
    length is left out: it moves in steps, and so has no derivative."""

    @property
    def conductivity(self) -> np.ndarray:
        """By ln K of each cell, with its anisotropy held."""
        return np.asarray(self.horizontal + self.vertical)


class Linearisation(Protocol):
    """One run of a forward model, kept so that its readings can be differentiated."""

    @property
    def simulated(self) -> np.ndarray:
        """The readings, as a call of the model gives them, to the bit."""
        ...

    def add_gradients(self, weights: Any, into: Sensitivities) -> None:
        """Add the gradients of ``weights @ simulated``, for a sparse matrix ``(sum, reading)``.

        `into` is contiguous, and has an entry for each unknown number. Those that act through the
        conductivities are left to the `PropertyModel`.
        """
        ...


@runtime_checkable
class AdjointModel(ForwardModel, Protocol):
    """A forward model that can differentiate its readings, unless it says why not."""

    @property
    def why_no_adjoint(self) -> str | None:
        """Why it cannot differentiate its readings, in words for a user; None if it can."""
        ...

    def linearise(self, properties: Properties) -> Linearisation:
        """Run the model, if `why_no_adjoint` is None. It raises `ForwardError` as a call does."""
        ...


def why_no_adjoint(model: ForwardModel | None) -> str | None:
    """Why a model cannot differentiate its readings; None if it can."""
    if isinstance(model, AdjointModel):
        return model.why_no_adjoint
    return getattr(model, "why_no_adjoint", None) or "only the native solver has an adjoint"


def approximation_of(model: ForwardModel | None) -> ForwardModel | None:
    """A much cheaper stand-in on which moves are tried first, if the model has an `approximation`.

    It may be biased, but should show how the readings change with the aquifer.
    """
    return getattr(model, "approximation", None)


class PropertyModel(Protocol):
    """From facies to hydraulic properties."""

    @property
    def random(self) -> bool:
        """Whether conductivity varies inside a facies, and so is stored with each member."""
        ...

    @property
    def noisy_means(self) -> list[str]:
        """For each Gaussian field that an aquifer has noise for, the key of its mean."""
        ...

    def conductivity(
        self, field: np.ndarray, parameters: Parameters, noise: np.ndarray
    ) -> np.ndarray:
        """The horizontal conductivity of each cell, as ``(z, y, x)``."""
        ...

    def noise_of(self, aquifer: Aquifer, elsewhere: np.ndarray) -> np.ndarray:
        """Noise that gives an aquifer's conductivity. Where that leaves it open, `elsewhere`."""
        ...

    def unit_rise(self, number: int, parameters: Parameters) -> np.ndarray:
        """The change of noise that raises one Gaussian field by 1 everywhere."""
        ...

    def noise_gradients(self, aquifer: Aquifer, by_cells: np.ndarray) -> np.ndarray:
        """From derivatives by ln K to those by the noise, as ``(..., Gaussian field, z, y, x)``."""
        ...

    def parameter_gradients(self, aquifer: Aquifer, found: Sensitivities) -> dict[str, np.ndarray]:
        """`found.parameters`, with those that act through the conductivities filled in."""
        ...

    def deviance(self, parameters: Parameters) -> float:
        """Minus twice the log likelihood of the parameters, given the measured conductivities."""
        ...

    def properties(self, aquifer: Aquifer) -> Properties:
        """All that a forward model needs to know of an aquifer."""
        ...
