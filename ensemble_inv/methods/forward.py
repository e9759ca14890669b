"""Run given fields through a flow set-up: one field, or a forecast with a whole ensemble."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ensemble_inv.methods.learnt import describe_parameters
from ensemble_inv.methods.members import evaluating
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import (
    DIMENSIONS,
    Conclusion,
    Cost,
    MemberStage,
    Results,
    Row,
    Stage,
)
from ensemble_inv.methods.statistics import counted, describe_members, moments
from ensemble_inv.methods.validation import validate


@dataclass(frozen=True, eq=False)
class Forward:
    """A method that inverts nothing: it solves `count` given members."""

    member: Callable[[int], Row]
    """Gives the member of an index."""
    count: int
    codes: np.ndarray | None
    active: np.ndarray
    physics: Physics
    seed: int
    reference: np.ndarray | None = None
    warnings: Sequence[str] = ()
    doubt: str | None = None
    """The verdict of the run that the members come from, if they failed its checks."""

    def stages(self, results: Results) -> Iterator[Stage]:
        compute = evaluating(self.member, self.physics, self.seed)
        yield MemberStage("forward", "Solving flow", self.count, compute, group="")

    def cost(self) -> Cost:
        return Cost(self.count)

    def conclude(self, results: Results) -> Conclusion:
        members = results["forward"]
        maps, summary = describe_members(members, self.codes, self.active, self.reference)
        verdict = [f"Solved the flow for {counted(self.count, 'field')}."]
        if self.doubt:  # the first sentence is the one that maps and exports carry
            verdict[0] += f" They come from a run with this verdict: {self.doubt}"
            summary["inherited_doubt"] = self.doubt
        if "head" in members.columns:
            mean, variance = moments(members.blocks("head"))
            heads = {"head_mean": mean, "head_std": np.sqrt(variance)}
            maps = maps.merge(
                xr.Dataset({name: (DIMENSIONS["head"], one) for name, one in heads.items()})
            )
            if np.isfinite(mean).any():
                verdict.append(
                    f"The mean head runs from {np.nanmin(mean):.4g} to {np.nanmax(mean):.4g}."
                )
            if np.isfinite(mean).any() and self.count > 1:
                spread = np.nanmedian(heads["head_std"][-1])
                verdict.append(f"At the end, a typical cell's standard deviation is {spread:.3g}.")
        if "median_misfit" in summary:
            verdict.append(f"The median misfit to the readings is {summary['median_misfit']:.3g}.")
        conclusion = Conclusion({"statistics": maps}, summary, verdict, list(self.warnings))
        describe_parameters(conclusion, self.physics, members, was_inverted=False)
        validate(conclusion, self.physics, members, None)
        return conclusion
