"""The stages of a BMW inversion: the prior, the chains, their best fields, and the stack."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble_inv.methods.bmw import findings, judging
from ensemble_inv.methods.bmw.sampler import BmwSampler
from ensemble_inv.methods.bmw.stacking import stacked_rows
from ensemble_inv.methods.bmw.state import BEST, best_of
from ensemble_inv.methods.members import evaluate_members, prior_stage, stack, unstack
from ensemble_inv.methods.probes import Suspect, probe_stage
from ensemble_inv.methods.stages import (
    Batch,
    ChainStage,
    Conclusion,
    Cost,
    MemberStage,
    Results,
    Row,
    Stage,
    Table,
)
from ensemble_inv.methods.statistics import root_mean_square


@dataclass(frozen=True, eq=False)
class Bmw:
    sampler: BmwSampler
    suspects: list[Suspect]

    def stages(self, results: Results) -> Iterator[Stage]:
        sampler, settings = self.sampler, self.sampler.settings
        yield prior_stage(sampler.geology, sampler.physics, sampler.seed, settings.prior_members)
        speculate = settings.sampling is None or settings.sampling.temperatures == 1
        yield ChainStage(
            "chains", "Running chains", settings.chains, sampler, settings.iterations, speculate
        )
        states, log = results["chains"], results.get("chains/stack")
        version = f"{len(states)} chains, {states.read('iteration').sum()} iterations"
        yield MemberStage(
            "best",
            "Keeping each chain's best",
            settings.chains,
            lambda chains: self._best(states, chains),
            group="best",
            version=version,
        )
        rows = stacked_rows(sampler, log)
        yield MemberStage(
            "stack",
            "Gathering the stack",
            len(rows),
            lambda members: self._stack(states, log, rows[members], members),
            group="",
            version=version,
        )
        suspects = self.suspects if judging.needs_diagnosis(sampler, results) else []
        yield probe_stage(sampler.physics, sampler.seed, results["best"], suspects, version)

    def cost(self) -> Cost:
        settings, windows = self.sampler.settings, self.sampler.windows
        copies = settings.sampling.temperatures if settings.sampling else 1
        proposals = settings.chains * settings.iterations * copies
        fields = settings.prior_members + proposals * windows.mean_share()
        return Cost(
            settings.prior_members + proposals, 0 if self.sampler.geology.is_uniform else fields
        )

    def conclude(self, results: Results) -> Conclusion:
        return findings.conclude(self.sampler, results, self.suspects)

    def _best_rows(self, states: Table, chains: np.ndarray) -> list[Row]:
        names = [name for name in states.columns if name.startswith(BEST)]
        rows = unstack(states, chains, [*names, "improved_at"])
        return [
            best_of(row) | {"iteration": row["improved_at"], "chain": np.int32(chain)}
            for chain, row in zip(chains, rows, strict=True)
        ]

    def _best(self, states: Table, chains: np.ndarray) -> Batch:
        rows = self._best_rows(states, chains)
        if self._reference_heads is not None:
            for row in rows:
                gaps = self._heads(row) - self._reference_heads
                row["head_rmse"] = np.float64(root_mean_square(gaps))
        return self._published(rows, chains)

    def _stack(
        self, states: Table, log: Table | None, rows: np.ndarray, members: np.ndarray
    ) -> Batch:
        if log is not None:
            return self._published(unstack(log, rows), members)
        # An empty stack still needs its columns, so they are taken from one chain's best.
        like = self._published(self._best_rows(states, np.arange(1)), np.arange(1)).rows
        return Batch({name: column[:0] for name, column in like.items()})

    def _published(self, rows: list[Row], members: np.ndarray) -> Batch:
        """The rows as users get them: with an image only if there are several, and any heads."""
        sampler = self.sampler
        if len(sampler.geology.simulators) == 1:
            for row in rows:
                del row["image"]
        if sampler.physics.keep_heads:
            return evaluate_members(rows, members, sampler.physics, sampler.seed)
        return Batch(stack(rows))

    @cached_property
    def _reference_heads(self) -> np.ndarray | None:
        sampler = self.sampler
        # With unknown numbers, the reference field alone does not say what the true heads are.
        if sampler.reference is None or not sampler.physics.gives_heads or sampler.physics.unknowns:
            return None
        return self._heads({"value": sampler.reference})

    def _heads(self, row: Row) -> np.ndarray:
        physics = self.sampler.physics
        aquifer = physics.aquifer(row, self.sampler.seed)
        return np.asarray(physics.evaluate(aquifer, "scoring", heads=True).head)
