"""What there is to show of a run, whether or not it has finished."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ensemble_inv.core.errors import InputError
from ensemble_inv.grid import Grid
from ensemble_inv.methods.bmw.findings import trace_history
from ensemble_inv.methods.population import findings as population
from ensemble_inv.methods.population.state import MEMBER
from ensemble_inv.methods.stages import DIMENSIONS
from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.store import RunFolder
from ensemble_inv.store.files import Location

MOST_MEMBERS, MOST_VALUES = 300, 20_000_000
_SYMBOLS = {"meter": "m", "foot": "ft", "survey_foot": "ft", "centimeter": "cm"}
_Found = TypeVar("_Found")


class NothingToShow(InputError):
    """This run has no data for a plot. The report leaves such a plot out."""


class RunView:
    """Reads a run folder for the plots and exports, and keeps what several of them need."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self._groups = folder, folder.groups()
        self.finished = folder.finished

    @classmethod
    def of(cls, run: "Run") -> "RunView":
        return run if isinstance(run, RunView) else cls(RunFolder.open(run))

    def group(self, name: str) -> xr.Dataset:
        """Empty if the run has no such group."""
        return self.folder.dataset(name) if name in self._groups else xr.Dataset()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Empty while the run is under way, even if it was finished before it was extended."""
        return self.folder.summary() if self.finished else {}

    @cached_property
    def setup(self) -> xr.Dataset:
        self.need("setup" in self._groups, "set-up yet")
        return self.group("setup").load()

    @cached_property
    def prior(self) -> xr.Dataset:
        return self.group("prior")

    @cached_property
    def members(self) -> tuple[xr.Dataset, str]:
        """The nearest thing to a result, and what to call it."""
        for name, label in (("", "members"), ("best", "chains' best fields")):
            if self.group(name).sizes.get("member"):
                return self.group(name), label
        if "chains" in self.folder.tables():
            return self._chain_members(), "chains' current fields"
        if "islands" in self.folder.tables():
            return self._island_members(), "islands' current members"
        if steps := [name for name in self._groups if name.startswith("step_")]:
            return self.group(steps[-1]), f"members after {steps[-1].replace('_', ' ')}"
        return self.prior, "prior members"

    def _chain_members(self) -> xr.Dataset:
        """Each chain's current field; with tempering, that of its first copy."""
        states, now = self.folder.table("chains"), {}
        for name in ("facies", "value", "simulated"):
            if name in states.columns:
                values = states.read(name, slice(MOST_MEMBERS))[:, 0]
                now[name] = (("member", *DIMENSIONS[name]), values)
        return self.prior.drop_dims("member").assign(now)

    def _island_members(self) -> xr.Dataset:
        """The first four islands' members. Their readings and conductivities are not stored yet."""
        states, now = self.folder.table("islands"), {}
        for name in ("facies", "value", "parameters"):
            if MEMBER + name in states.columns:
                values = np.concatenate(list(states.read(MEMBER + name, slice(4))))
                now[name] = (("member", *DIMENSIONS[name]), values)
        return self.prior.drop_dims("member").assign(now)

    @cached_property
    def statistics(self) -> xr.Dataset:
        stored = self.group("statistics")
        if self.finished and "mean" in stored:
            return stored.load()
        return self.maps_of(self.members[0])

    @cached_property
    def prior_statistics(self) -> xr.Dataset:
        return self.maps_of(self.prior)

    @cached_property
    def history(self) -> xr.Dataset:
        if not self.finished and "chains/trace" in self.folder.tables():
            return trace_history(self.folder.table("chains/trace"))
        if not self.finished and "islands/trace" in self.folder.tables():
            return population.trace_history(self.folder.table("islands/trace"))
        return self.group("history")

    def maps_of(self, members: xr.Dataset) -> xr.Dataset:
        """Mean, variance and probabilities, from a sample of the members."""
        name = field_name(members)
        if name is None or not members.sizes.get("member"):
            return xr.Dataset()
        fields, active = sample(members[name]), self.setup["active"].variable > 0
        maps = xr.Dataset(
            {
                "mean": fields.mean("member", skipna=False),
                "variance": fields.var("member", skipna=False),
            }
        )
        if name == "facies":
            codes = xr.DataArray(np.unique(fields.values[:, active.values]), dims="code")
            maps["probability"] = (codes == fields).mean("member").assign_coords(code=codes)
        if "conductivity" in members:
            logarithms = log10(sample(members["conductivity"]))
            maps["log10_conductivity_mean"] = logarithms.mean("member")
            maps["log10_conductivity_std"] = logarithms.std("member")
        return maps.where(active)

    @property
    def length_symbol(self) -> str:
        """Empty if the job does not say what its lengths are in."""
        unit = self.setup.attrs.get("length_unit", "")
        return _SYMBOLS.get(unit, unit)

    @cached_property
    def judgement(self) -> str:
        """The verdict's first sentence, to travel with whatever leaves the run folder."""
        verdict = self.summary.get("verdict")
        return str(verdict[0]) if verdict else "The run was not finished."

    def require_finished(self) -> None:
        if not self.finished:
            raise InputError(f"{self.folder.url} is not finished. Let it finish, or resume it.")

    def need(self, found: _Found | None, what: str) -> _Found:
        """Return `found`; or if it is empty or false, raise that the run has no `what` to draw."""
        if not found:
            raise NothingToShow(f"{self.folder.url} has no {what} to draw.")
        return found


Run = Location | RunFolder | RunView


def field_name(members: xr.Dataset) -> str | None:
    return next((name for name in ("facies", "value", "transmissivity") if name in members), None)


def plan_of(setup: xr.Dataset) -> Grid:
    """One layer of the grid, to go between its own axes and map coordinates."""
    x, y = (setup[f"{axis}_edges"].values for axis in "xy")
    layout: dict[str, Any] = {"dx": np.diff(x), "dy": np.diff(y), "origin": [x[0], y[0]]}
    return Grid(len(x) - 1, len(y) - 1, **layout, rotation=setup.attrs["rotation"])


def facies_name(setup: xr.Dataset, code: int) -> str:
    names = setup["facies_name"].to_series().to_dict() if "facies_name" in setup else {}
    return str(names.get(code) or f"facies {code}")


def log10(variable: xr.DataArray) -> xr.DataArray:
    return variable.copy(data=np.log10(variable.values))


def has_one_facies(setup: xr.Dataset) -> bool:
    """Whether all cells have the same facies, so that members differ in conductivity alone."""
    return setup.sizes.get("code") == 1 and "image_0" not in setup


def sample(variable: xr.DataArray, most: int = MOST_MEMBERS) -> xr.DataArray:
    """Evenly spaced members, few enough to hold in memory."""
    count = variable.sizes["member"]
    most = min(most, max(2, MOST_VALUES * count // max(1, variable.size)))
    return variable.isel(member=evenly_spaced(np.arange(count), most)).load()
