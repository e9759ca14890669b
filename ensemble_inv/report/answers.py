"""A finished run's forecasts, as the report and the exports see them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, NoNorm

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.methods.forecasts.figures import TIME
from ensemble_inv.methods.forecasts.questions import BASE, PRIOR, RESULT, group_of
from ensemble_inv.methods.forecasts.sentences import plain_time
from ensemble_inv.report import drawing
from ensemble_inv.report.quantities import Quantity
from ensemble_inv.report.stored import stored_rows
from ensemble_inv.report.view import RunView

ZONE_CHANCES = (0.05, 0.5, 0.95)
"""The chances at which a zone is outlined."""
WORTH = {"head_worth": "head reading", "borehole_worth": "borehole"}
_SCENARIO_COLOURS = ["#d9764a", "#2e7d4f", "#8a5fb5", "#b08a1e", "#c2568c"]


class Case(NamedTuple):
    ensemble: str = RESULT
    scenario: str = BASE

    @property
    def label(self) -> str:
        own = "base case" if self.scenario == BASE else f"scenario '{self.scenario}'"
        return f"{own}, before the readings" if self.ensemble == PRIOR else own


@dataclass(frozen=True, eq=False)
class Answer:
    view: RunView
    name: str
    stored: xr.Dataset
    """The group 'answer_NAME'."""

    @classmethod
    def named(cls, view: RunView, name: str) -> "Answer":
        known = {one.name: one for one in view.need(answers_of(view), "forecasts")}
        if name not in known:
            raise InputError(f"There is no forecast '{name}'. {suggest(name, known)}")
        return known[name]

    @property
    def is_zone(self) -> bool:
        return bool(self.stored.attrs["kind"] == "capture_zone")

    @property
    def times(self) -> list[float]:
        return list(self.stored[TIME].values.tolist())

    def cases(self, ensemble: str = RESULT) -> list[Case]:
        """The cases that some member has solved, the base case first."""
        if ensemble not in self.stored["ensemble"].values:
            return []
        counts = self.stored["members"].sel(ensemble=ensemble).to_series()
        return [Case(ensemble, str(name)) for name, count in counts.items() if count]

    def of(self, case: Case) -> xr.Dataset:
        return self.stored.sel(ensemble=case.ensemble, scenario=case.scenario)

    def colour(self, case: Case) -> str:
        if case.ensemble == PRIOR:
            return drawing.PRIOR
        at = self.stored["scenario"].values.tolist().index(case.scenario)
        if at == 0:  # the base case
            return drawing.POSTERIOR
        return _SCENARIO_COLOURS[(at - 1) % len(_SCENARIO_COLOURS)]

    def by_member(self, case: Case) -> xr.DataArray:
        return self.view.group(group_of(*case))[self.name]

    def duration(self, time: float) -> str:
        time, unit = plain_time(time, self.stored.attrs["time_unit"])
        if not unit:
            return f"a time of {time:g}"
        return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}"

    def well_columns(self, case: Case) -> np.ndarray:
        """``(y, x)``: true where a zone's well takes its water, which is at no travel time."""
        for _, row in stored_rows(self.by_member(case).to_dataset(), [self.name]):
            if (is_well := row[self.name].values == 0).any():
                return np.asarray(is_well.any(axis=0))
        return np.zeros(self.view.setup["active"].shape[1:], bool)

    def maps(self, in_plan: bool = False) -> list[Quantity]:
        """A zone's probability in each case, and any data worth."""
        found = []
        if self.is_zone:
            cases = self.cases() + self.cases(PRIOR)[:1]
            found += [self._probability(case, in_plan) for case in cases]
        for name, reading in WORTH.items():
            if name in self.stored and not in_plan:
                noise = f"chance alone reaches {self.stored[name].attrs['noise']:.2g}"
                title = f"{self.name}: share of variance that a {reading} would remove ({noise})"
                colours = {"cmap": "YlOrBr", "vmin": 0}
                found.append(Quantity(f"{self.name}.{name}", title, self.stored[name], colours))
        return found

    def _probability(self, case: Case, in_plan: bool) -> Quantity:
        variable = "plan_probability" if in_plan else "probability"
        prefix = "prior_" if case.ensemble == PRIOR else ""
        labels = [f"within {self.duration(time)}" for time in self.times]
        chances = self.of(case)[variable].rename({TIME: "time"})
        chances = chances.assign_coords(time_label=("time", labels))
        return Quantity(
            f"{self.name}.{case.scenario}.{prefix}{variable}",
            f"{self.name}: chance to drain to the well, {case.label}",
            chances.expand_dims("z", 1) if in_plan else chances,
            {"cmap": "Blues", "vmin": 0, "vmax": 1},
        )

    def travel_times(self, ensemble: str = RESULT) -> list[Quantity]:
        """The members' travel times to the well, in each scenario. Empty if this is no zone."""
        if not self.is_zone:
            return []
        return [
            Quantity(
                f"{self.name}.{case.scenario}.travel_time",
                f"{self.name}: travel time to the well, {case.label}",
                self.by_member(case),
                {},
            )
            for case in self.cases(ensemble)
        ]

    def in_zones(self, travel_times: Quantity) -> Quantity:
        """Travel times as classes, one for each of the forecast's times."""
        times = sorted(self.times)
        labels = [f"within {self.duration(time)}" for time in times] + ["later, or never"]
        shades = colormaps["Blues"](np.linspace(0.9, 0.4, len(times)))
        return travel_times._replace(
            colours={"cmap": ListedColormap([*shades, drawing.GROUND]), "norm": NoNorm()},
            classes=dict(enumerate(labels)),
            convert=lambda own: np.where(np.isnan(own), np.nan, np.searchsorted(times, own)),
        )


def answers_of(view: RunView) -> list[Answer]:
    """A run's forecasts, in the job's order. A run that is under way has none yet."""
    names = view.summary.get("forecasts", {})
    return [Answer(view, name, view.group(f"answer_{name}")) for name in names]
