"""One chain, as pure steps: draw a window, solve, accept or reject, stack."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.streams import stream
from ensemble_inv.methods.bmw import temperature
from ensemble_inv.methods.bmw.proxies import Proxies
from ensemble_inv.methods.bmw.settings import BmwSettings
from ensemble_inv.methods.bmw.windows import MEMORY, WindowChoice
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import Failure, Row, Step

OUTCOMES = ("accepted", "rejected", "unchanged", "proxy", "failed")
ACCEPTED, REJECTED, UNCHANGED, PROXY, FAILED = range(5)
ADAPT_EVERY = 25
"""Window chances change only this often, so that proposals made ahead mostly stay valid."""
AIMED_SHARE = 0.5
"""Of an adapting chain's windows, until it fits: near a reading, the worse fitted the likelier."""
PROGRESS = 0.95
"""A misfit below this share of the last mark counts as progress."""


class Trial(NamedTuple):
    """A model, and how it fared."""

    model: Row | None
    """None if there is nothing to judge."""
    outcome: int
    failure: Failure | None = None
    size: int = 0
    luck: float = 0.0
    """The uniform number that the Metropolis test uses."""
    changed: int = 0


class Proposal(NamedTuple):
    made_for: tuple[int, int]
    """The iteration, and the state's count of changes that would alter a proposal."""
    trials: list[Trial]
    """One for each temperature."""


@dataclass(frozen=True, eq=False)
class BmwSampler:
    """A state holds each model column with a first axis over temperatures, coldest first."""

    settings: BmwSettings
    geology: Geology
    physics: Physics
    seed: int
    proxies: Proxies
    first_field: np.ndarray | None = None
    reference: np.ndarray | None = None

    @cached_property
    def threshold(self) -> float:
        return self.settings.stack_threshold or temperature.expected_misfit(
            self.physics.observations
        )

    @cached_property
    def columns(self) -> list[str]:
        """What a model is made of."""
        kept = ["conductivity"] * self.physics.properties.random
        return [self.geology.variable, "image", *kept, "simulated", "misfit"]

    @cached_property
    def windows(self) -> WindowChoice:
        return WindowChoice(self.settings.window, self.geology.active)

    @cached_property
    def _thermostat(self) -> temperature.Thermostat:
        return temperature.Thermostat.of(self.settings, self.physics.observations, self.threshold)

    @cached_property
    def _sampling(self):  # type: ignore[no-untyped-def]
        return self.settings.sampling

    def start(self, chain: int) -> Step:
        rungs = self._sampling.temperatures if self._sampling else 1
        trials = [self._first_trial(chain, rung) for rung in range(rungs)]
        models = [trial.model for trial in trials if trial.model is not None]
        merits = np.zeros((rungs, len(self.windows.sizes)))
        state: Row = {name: np.array([model[name] for model in models]) for name in self.columns}
        counters = ("iteration", "changes", "stacked", "improved_at", "progress_at", "calm", "runs")
        state |= {name: np.int64(0) for name in (*counters, "swaps")}
        state |= {f"best_{name}": models[0][name] for name in self.columns}
        state |= {
            "mark": np.float64(np.inf),
            "merits": merits,
            "chances": np.array([self.windows.thresholds(row) for row in merits]),
            "gaps": temperature.first_gaps(rungs, len(self.physics.observations)),
            "matching": self._matching(models[0][self.geology.variable]),
            "stack_sum": np.zeros(np.count_nonzero(self.geology.active), np.float32),
        }
        return self._conclude(state, trials, trials[0].outcome, np.nan, True)

    def propose(self, chain: int, state: Row, ahead: int) -> Proposal:
        iteration = int(state["iteration"]) + 1 + ahead
        trials = [self._try(chain, iteration, state, rung) for rung in range(len(state["misfit"]))]
        return Proposal((iteration, int(state["changes"])), trials)

    def advance(self, chain: int, state: Row, proposal: Proposal) -> Step | None:
        iteration = int(state["iteration"]) + 1
        if proposal.made_for != (iteration, int(state["changes"])):
            return None
        before, state = state, state | {"iteration": np.int64(iteration)}
        adapts = self._sampling is None or iteration <= self._sampling.burn_in
        stalled, judged = iteration - int(state["progress_at"]), []
        for rung, own in enumerate(temperature.ladder(state["gaps"])):
            trial, misfit = proposal.trials[rung], float(state["misfit"][rung])
            heat = self._thermostat.temperature(iteration, misfit, stalled, own)
            outcome = trial.outcome
            if outcome == ACCEPTED and trial.model is not None:
                worse = float(trial.model["misfit"]) - misfit
                if worse > 0 and worse >= -heat * math.log1p(-trial.luck):
                    outcome = REJECTED
                else:
                    self._place(state, {rung: trial.model})
            if adapts and self.windows.adapts and outcome != UNCHANGED:
                self._credit(state, rung, trial, misfit if outcome == ACCEPTED else None)
            judged.append((outcome, heat))
        if len(judged) > 1:
            self._swap(chain, state, adapts)
        if adapts and self.windows.adapts and iteration % ADAPT_EVERY == 0:
            state["chances"] = np.array([self.windows.thresholds(row) for row in state["merits"]])
            state["changes"] = state["changes"] + 1
        moved = state["misfit"] is not before["misfit"]
        if moved:
            state["matching"] = self._matching(state[self.geology.variable][0])
        return self._conclude(state, proposal.trials, *judged[0], moved)

    def remaining(self, state: Row) -> int:
        return 0 if self.stopped_by(state) else self.settings.iterations - int(state["iteration"])

    def stopped_by(self, state: Row) -> str | None:
        """The rule that has ended a chain."""
        stop, iteration = self.settings.stop, state["iteration"]
        if stop.misfit is not None and state["best_misfit"] <= stop.misfit:
            return "misfit"
        if stop.stack_size and state["stacked"] >= stop.stack_size:
            return "stack_size"
        if stop.stationarity and state["calm"] >= stop.stationarity.updates:
            return "stationarity"
        if stop.no_improvement and iteration - state["improved_at"] >= stop.no_improvement:
            return "no_improvement"
        return "iterations" if iteration >= self.settings.iterations else None

    def headline(self, states: Sequence[Row]) -> dict[str, float]:
        return {
            "best misfit": min(float(state["best_misfit"]) for state in states),
            "stack": sum(int(state["stacked"]) for state in states),
        }

    def _first_trial(self, chain: int, rung: int) -> Trial:
        index = (chain, rung) if rung else (chain,)  # a cold chain starts from that prior member
        field, image = self.geology.draw(stream(self.seed, "prior", *index))
        field = field if self.first_field is None else self.first_field
        conductivity = self.physics.properties.conductivity(
            field, stream(self.seed, "properties", *index)
        )
        return self._evaluate(field, image, conductivity, f"chain {chain} iteration 0", rung)

    def _try(self, chain: int, iteration: int, state: Row, rung: int) -> Trial:
        rng, geology = stream(self.seed, "window", chain, iteration, rung), self.geology
        pick, luck, aim = rng.random(3).tolist()
        size = int(np.searchsorted(state["chances"][rung][:-1], pick, "right"))
        field, image = state[geology.variable][rung], int(state["image"][rung])
        if math.isinf(state["misfit"][rung]):  # nothing solvable yet, so nothing to keep
            redrawn = geology.active & ~geology.hard
        else:
            window = self.windows.window(size, rng, self._target(state, rung, aim / AIMED_SHARE))
            redrawn = geology.erase(window, image, self.settings.feathered)
        drawn = geology.fill(field, redrawn, image, rng)
        changed = int(np.count_nonzero((drawn != field) & redrawn))
        previous = state["conductivity"][rung] if "conductivity" in state else None
        if not changed and previous is None:
            return Trial(None, UNCHANGED, size=size)
        conductivity = self.physics.properties.conductivity(drawn, rng, previous, redrawn)
        trial = self._evaluate(
            drawn, image, conductivity, f"chain {chain} iteration {iteration}", rung
        )
        return trial._replace(size=size, luck=luck, changed=changed or int(redrawn.sum()))

    def _target(self, state: Row, rung: int, aim: float) -> int:
        """The cell of a badly fitted reading, or -1. Aiming would bias a posterior."""
        if (
            aim >= 1
            or self._sampling
            or not self.windows.adapts
            or self._fits(state["misfit"][rung])
        ):
            return -1
        readings = self.physics.observations
        blame = np.cumsum(readings.precision * (state["simulated"][rung] - readings.value) ** 2)
        return int(readings.cell[np.searchsorted(blame[:-1], aim * blame[-1], "right")])

    def _fits(self, misfit: float) -> bool:
        """Whether a chain has only to roam, and no longer to descend."""
        return bool(self._thermostat.floor and misfit < self.threshold)

    def _evaluate(
        self, field: np.ndarray, image: int, conductivity: np.ndarray, where: str, rung: int
    ) -> Trial:
        model = {
            self.geology.variable: field,
            "image": np.int16(image),
            "conductivity": conductivity,
        }
        unsolved = {
            "simulated": np.full(len(self.physics.observations), np.nan),
            "misfit": np.float64(np.inf),
        }
        model = {name: (model | unsolved)[name] for name in self.columns}
        if not self.proxies.accept(field):
            return Trial(model, PROXY)
        row, failure = self.physics.evaluate(
            field, conductivity, f"{where} copy {rung}" if rung else where
        )
        return Trial(model, FAILED, failure) if failure else Trial(model | row, ACCEPTED)

    def _place(self, state: Row, models: dict[int, Row]) -> None:
        """Give some temperatures new models, without touching the arrays of earlier states."""
        for name in self.columns:
            state[name] = state[name].copy()
            for rung, model in models.items():
                state[name][rung] = model[name]
        state["changes"] = state["changes"] + 1

    def _credit(self, state: Row, rung: int, trial: Trial, misfit_before: float | None) -> None:
        """A size earns the misfit's relative fall; once that is low, the share of cells moved."""
        gain = 0.0
        if misfit_before is not None and trial.model is not None:
            if self._sampling or self._fits(misfit_before):
                gain = trial.changed / self.geology.active.size
            else:
                gain = min(1.0, max(0.0, 1 - float(trial.model["misfit"]) / (misfit_before or 1)))
        merits = state["merits"] = state["merits"].copy()
        merits[rung, trial.size] += (1 - MEMORY) * (gain - merits[rung, trial.size])

    def _swap(self, chain: int, state: Row, adapts: bool) -> None:
        """Offer neighbouring temperatures each other's models: even pairs, then odd ones."""
        iteration, gaps = int(state["iteration"]), state["gaps"].copy()
        rng, rungs = stream(self.seed, "swap", chain, iteration), temperature.ladder(gaps)
        for cold in range(iteration % 2, len(gaps), 2):
            misfits = state["misfit"][cold : cold + 2]
            if not np.isfinite(misfits).all():
                continue
            lead = (misfits[0] - misfits[1]) * (1 / rungs[cold] - 1 / rungs[cold + 1])
            chance = math.exp(min(0.0, lead))
            if rng.random() < chance:
                pair = [{name: state[name][at] for name in self.columns} for at in (cold + 1, cold)]
                self._place(state, dict(enumerate(pair, cold)))
                state["swaps"] = state["swaps"] + 1
            if adapts and 2 * iteration > self._sampling.burn_in:
                gaps[cold] = min(
                    2.5, gaps[cold] * math.exp(0.05 * (chance - temperature.SWAP_RATE))
                )
        state["gaps"] = gaps

    def _matching(self, field: np.ndarray) -> np.float32:
        if self.reference is None or self.geology.codes is None:
            return np.float32(np.nan)
        active = self.geology.active
        return np.float32(
            np.count_nonzero((field == self.reference) & active) / np.count_nonzero(active)
        )

    def _conclude(
        self, state: Row, trials: list[Trial], outcome: int, heat: float, moved: bool
    ) -> Step:
        """Bring the records up to date with the cold model."""
        iteration, misfit, sampling = state["iteration"], state["misfit"][0], self._sampling
        runs = sum(trial.outcome in (ACCEPTED, FAILED) for trial in trials)
        state["runs"] = state["runs"] + runs
        if misfit < state["best_misfit"]:
            state |= {f"best_{name}": state[name][0] for name in self.columns}
            state["improved_at"] = iteration
        if (
            misfit < PROGRESS * state["mark"]
            or self._fits(misfit)
            or iteration - state["progress_at"] > 3 * temperature.PATIENCE
        ):
            state["mark"], state["progress_at"] = misfit, iteration
        tested = trials[0].model
        trace = {
            "iteration": iteration,
            "tested_misfit": np.nan
            if tested is None or outcome >= PROXY
            else float(tested["misfit"]),
            "misfit": misfit,
            "temperature": float(heat),
            "window": np.int32(self.windows.sizes[trials[0].size][2] * (iteration > 0)),
            "outcome": np.int8(outcome),
            "flow_runs": state["runs"],
            "matching_cells": state["matching"],
        }
        logs = {"trace": trace}
        if sampling is None:
            is_member = moved and misfit < self.threshold
        else:
            after = iteration - sampling.burn_in
            is_member = after > 0 and after % sampling.thin == 0 and math.isfinite(misfit)
        if is_member:
            logs["stack"] = {name: state[name][0] for name in self.columns} | {
                "iteration": iteration
            }
            self._count_member(state)
        return Step(state, logs, [trial.failure for trial in trials if trial.failure], runs)

    def _count_member(self, state: Row) -> None:
        earlier, state["stacked"] = int(state["stacked"]), state["stacked"] + 1
        total = state["stack_sum"]  # kept even with no rule, since an extension may add one
        state["stack_sum"] = total + self.geology.heights(state[self.geology.variable][0])
        if (rule := self.settings.stop.stationarity) is None:
            return
        before = total.astype(float) / max(1, earlier)
        now = state["stack_sum"].astype(float) / (earlier + 1)
        moments = [(before.mean(), now.mean()), (before.var(), now.var())]
        is_calm = earlier and any(
            abs(new - old) <= rule.tolerance * abs(new) for old, new in moments
        )
        state["calm"] = np.int64(state["calm"] + 1 if is_calm else 0)
