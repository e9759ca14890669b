"""The comparison model method alone: transmissivity from a head map."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv.core.likelihood import Likelihood
from ensemble_inv.methods.comparison import Comparison, MeasuredHeads, inner_cells
from ensemble_inv.methods.fitness import judge_head_map, judge_misfit
from ensemble_inv.methods.stages import (
    SPACE,
    Batch,
    ChainStage,
    Conclusion,
    Cost,
    MemberStage,
    Results,
    Row,
    Stage,
    Step,
)
from ensemble_inv.methods.statistics import counted, root_mean_square
from ensemble_inv.methods.verdict.judging import pronounce_unchecked

TRACES = {
    "head_rmse": "Head RMSE",
    "lambda": "lambda",
    "lambda_abs": "|lambda|",
    "lambda_squared": "lambda squared",
}
"""The titles of the figures in the group 'history'."""
STILL_FALLING = 0.98
"""The head RMSE is still falling if the last iteration left less than this share of it."""


@dataclass(frozen=True, eq=False)
class Cmm:
    """A method, and the sampler of its one chain, whose states are the iterations."""

    comparison: Comparison
    measured: MeasuredHeads
    likelihood: Likelihood
    iterations: int
    tolerance: float | None
    """It stops once an iteration lowers the head RMSE by no more than this share."""
    margin: int
    """The figures that end in '_inner' leave out so many cells along the grid's sides."""
    keep_heads: bool = False
    true_transmissivity: np.ndarray | None = None

    def stages(self, results: Results) -> Iterator[Stage]:
        yield ChainStage("cmm", "Comparing models", 1, self, self.iterations, speculate=False)
        log = results["cmm/iterations"]
        names = [
            name
            for name in log.columns
            if name in ("transmissivity", "head", "simulated", "misfit")
        ]
        yield MemberStage(
            "result",
            "Storing the iterations",
            len(log),
            lambda rows: Batch({name: log.read(name, rows) for name in names}),
            group="",
            row_dimension="iteration",
        )

    @cached_property
    def _head_map(self) -> np.ndarray:
        return self.measured.as_map(self.comparison)

    def pack(self, state: Row) -> Row:
        return state

    def unpack(self, row: Row) -> Row:
        return row

    def start(self, chain: int) -> Step:
        return self._step(self.comparison.start(), 0, np.inf)

    def propose(self, chain: int, state: Row, ahead: int) -> Step:
        updated = self.comparison.update(state["transmissivity"], state["heads"], self._head_map)
        return self._step(updated, int(state["iteration"]) + 1, state["head_rmse"])

    def advance(self, chain: int, state: Row, proposal: Step) -> Step:
        return proposal

    def remaining(self, state: Row) -> int:
        return 0 if self._has_settled(state) else self.iterations - int(state["iteration"])

    def headline(self, states: Sequence[Row]) -> dict[str, float]:
        return {"head RMSE": float(states[0]["head_rmse"])}

    def _has_settled(self, state: Row) -> bool:
        return (
            self.tolerance is not None
            and state["head_rmse"] >= (1 - self.tolerance) * state["earlier_rmse"]
        )

    def _step(self, transmissivity: np.ndarray, iteration: int, earlier_rmse: float) -> Step:
        heads = self.comparison.needed_heads(transmissivity, f"iteration {iteration}")
        active = self.comparison.grid.active
        row: Row = {"transmissivity": transmissivity}
        for suffix, cells in (("", active), ("_inner", inner_cells(active, self.margin))):
            figures = self._errors(transmissivity, heads, cells)
            row |= {name + suffix: np.float64(value) for name, value in figures.items()}
        if len(self.likelihood.readings):
            simulated = heads.ravel()[self.likelihood.readings.cell]
            row |= {
                "simulated": simulated,
                "misfit": self.likelihood.score(simulated, {}).misfit,
            }
        if self.keep_heads:
            row["head"] = heads[None]
        state = {
            "transmissivity": transmissivity,
            "head_rmse": row["head_rmse"],
            "heads": heads,
            "iteration": np.int64(iteration),
            "earlier_rmse": np.float64(earlier_rmse),
        }
        return Step(state, {"iterations": row}, forward_runs=1)

    def _errors(
        self, transmissivity: np.ndarray, heads: np.ndarray, cells: np.ndarray
    ) -> dict[str, float]:
        """The head RMSE in some cells; with a truth, the means of ``lambda = log10(true / T)``."""
        figures = {"head_rmse": root_mean_square((heads - self._head_map)[cells])}
        if self.true_transmissivity is None:
            return figures
        errors = np.log10(self.true_transmissivity[cells] / transmissivity[cells])
        moments = {"lambda": errors, "lambda_abs": np.abs(errors), "lambda_squared": errors**2}
        for name, values in moments.items():
            figures[name] = values.mean() if len(values) else np.nan
        return figures

    def cost(self) -> Cost:
        return Cost(self.iterations + 1)

    def conclude(self, results: Results) -> Conclusion:
        log = results["cmm/iterations"]
        figures = {
            name: log.read(name) for name in log.columns if name.startswith(("head_", "lambda"))
        }
        history = xr.Dataset({name: ("iteration", values) for name, values in figures.items()})
        history["iteration"] = np.arange(len(log))
        maps = xr.Dataset(
            {"head_map": (SPACE, self._head_map), "head": (SPACE, results["cmm"].read("heads")[0])}
        )
        summary: dict[str, Any] = {name: float(values[-1]) for name, values in figures.items()}
        errors, done = figures["head_rmse"], len(log) - 1
        summary |= {"iterations": done, "margin": self.margin}
        still_falling = errors[-1] < STILL_FALLING * errors[-2]
        verdict = [
            f"In {counted(done, 'iteration')} the head error (RMSE) went from {errors[0]:.3g} to "
            f"{errors[-1]:.3g}. It {'is still' if still_falling else 'has stopped'} falling.",
        ]
        if (held_out := self.likelihood.readings.held_out).any():
            misses = log.read("simulated")[-1] - self.likelihood.readings.value
            count, error = int(held_out.sum()), root_mean_square(misses[held_out])
            summary["held_out"] = {"readings": count, "rmse": error}
            verdict.append(
                f"On {counted(count, 'held-out reading')} it misses by {error:.3g} (RMSE)."
            )
        conclusion = Conclusion({"history": history, "statistics": maps}, summary, verdict)
        if (best := int(np.argmin(errors))) < done:
            conclusion.warnings.append(
                f"Iteration {best} fits better than the last. Use it, or lower method.damping."
            )
        fit = judge_head_map(errors[-1], errors[0])
        if self.likelihood.readings.fitted.any():
            fit = judge_misfit(self.likelihood, log.read("misfit")[-1], log.read("misfit")[0])
        remedy = "Raise method.iterations, or check the flow set-up and method.bounds."
        pronounce_unchecked(conclusion, fit, remedy, "it is one estimate, with no uncertainty")
        return conclusion
