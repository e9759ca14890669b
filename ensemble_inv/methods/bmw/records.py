"""What a chain notes after each iteration: its best aquifer, its trace and its stack."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_inv.methods.bmw.settings import BmwSettings
from ensemble_inv.methods.bmw.state import ChainState, StateColumns
from ensemble_inv.methods.bmw.temperature import PATIENCE, Thermostat
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.stages import Row

OUTCOMES = ("accepted", "rejected", "unchanged", "proxy", "failed")
ACCEPTED, REJECTED, UNCHANGED, PROXY, FAILED = range(5)
PROGRESS = 0.95
"""A misfit below this share of `ChainState.mark` counts as progress."""


class Event(NamedTuple):
    """What happened to the coldest copy in one iteration."""

    outcome: int
    tested_misfit: float
    temperature: float
    window: int
    """Its side along x; 0 if there was none."""
    moved: bool
    """Whether any copy has a new aquifer."""


@dataclass(frozen=True, eq=False)
class Recorder:
    settings: BmwSettings
    geology: Geology
    thermostat: Thermostat
    columns: StateColumns
    reference: np.ndarray | None

    def record(self, state: ChainState, event: Event) -> tuple[ChainState, dict[str, Row]]:
        """The state with its records brought up to date, and the new rows of its logs."""
        cold, iteration = state.copies[0], state.iteration
        if event.moved:
            state = state._replace(matching=self._matching(cold.aquifer.field))
        if cold.deviance < state.best.deviance:
            state = state._replace(best=cold, improved_at=iteration)
        if (
            cold.misfit < PROGRESS * state.mark
            or self.thermostat.fits(cold.misfit)
            or iteration - state.progress_at > 3 * PATIENCE
        ):
            state = state._replace(mark=cold.misfit, progress_at=iteration)
        trace = {
            "iteration": iteration,
            "tested_misfit": event.tested_misfit,
            "misfit": cold.misfit,
            "temperature": event.temperature,
            "window": np.int32(event.window),
            "outcome": np.int8(event.outcome),
            "flow_runs": state.runs,
            "matching_cells": state.matching,
        }
        if not self._is_member(state, event):
            return state, {"trace": trace}
        member = self.columns.member(cold) | {"iteration": iteration}
        return self._with_member(state), {"trace": trace, "stack": member}

    def _is_member(self, state: ChainState, event: Event) -> bool:
        misfit, sampling = state.copies[0].misfit, self.settings.sampling
        if sampling is None:
            return event.moved and misfit < self.thermostat.threshold
        after_burn_in = state.iteration - sampling.burn_in
        return after_burn_in > 0 and after_burn_in % sampling.thin == 0 and math.isfinite(misfit)

    def _with_member(self, state: ChainState) -> ChainState:
        """The state once the coldest copy is stacked, with the test of stationarity applied."""
        # The sum is kept even with no stopping rule, since an extension may add one.
        total = state.stack_sum + self.geology.heights(state.copies[0].aquifer.field)
        grown = state._replace(stacked=state.stacked + 1, stack_sum=total)
        if (rule := self.settings.stop.stationarity) is None:
            return grown
        before = state.stack_sum.astype(float) / max(1, state.stacked)
        now = total.astype(float) / grown.stacked
        moments = [(before.mean(), now.mean()), (before.var(), now.var())]
        is_stationary = any(abs(new - old) <= rule.tolerance * abs(new) for old, new in moments)
        in_a_row = state.stationary + 1 if state.stacked and is_stationary else 0
        return grown._replace(stationary=in_a_row)

    def _matching(self, field: np.ndarray) -> np.float32:
        if self.reference is None or self.geology.codes is None:
            return np.float32(np.nan)
        active = self.geology.active
        matching = np.count_nonzero((field == self.reference) & active)
        return np.float32(matching / np.count_nonzero(active))
