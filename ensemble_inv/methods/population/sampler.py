"""One island, as pure steps: move every member, raise the likelihood's power, and resample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import RunError
from ensemble_inv.core.streams import stream
from ensemble_inv.core.unknowns import coordinates
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.members import stack
from ensemble_inv.methods.moves.screening import LONGEST_PATH, adapted_length
from ensemble_inv.methods.moves.tuning import Tuning
from ensemble_inv.methods.physics import Physics, Solved
from ensemble_inv.methods.population import cooling
from ensemble_inv.methods.population.repertoire import Repertoire, Tally
from ensemble_inv.methods.population.settings import PopulationSettings
from ensemble_inv.methods.population.state import Island
from ensemble_inv.methods.population.sweep import Sweep, SweepPlan
from ensemble_inv.methods.stages import Failure, Row, Step

SMALLEST_ISLAND, LARGEST_ISLAND, USUAL_MEMBERS = 4, 10, 96
"""By default: the bounds on an island's members, and about how many all the islands have."""
FEWEST_MOVES, MOST_MOVES_BY_DEFAULT = 6, 36
MORE_MOVES_IN_3D, FEWEST_3D = 3, 10
"""On a grid with so many cells along each axis, a window holds far less of the field than in 2-D,
and the simulator turns most of its own draws down."""
RENEWAL = 0.5
"""The share of its cells that a member's moves at one temperature should change, all told."""
SWEEPS_AT_ONE = 2
"""The last resampling leaves copies, which these steps draw apart."""
MOST_SWEEPS_AT_ONE = 6
"""For an island that does not fit yet."""
MEMORY = 0.6
"""How much of what the moves have achieved, and of the unknowns' covariance, outlasts a step."""
FIRST_TRIES = 20
"""Draws from the prior, until one can be solved."""


class Piece(NamedTuple):
    """One member's part of a step."""

    member: int
    row: Row | None
    """None in the first step, which draws it from the prior."""
    plan: SweepPlan | None = None


class Outcome(NamedTuple):
    """One member after its part of a step."""

    row: Row
    tally: Tally
    failures: list[Failure]
    flow_runs: int
    merits: Sequence[float] = ()
    """How well the approximation served, in each screened path."""


@dataclass(frozen=True, eq=False)
class PopulationSampler:
    """An `IslandSampler`. The islands take the training images in turn."""

    settings: PopulationSettings
    geology: Geology
    physics: Physics
    seed: int

    @cached_property
    def repertoire(self) -> Repertoire:
        return Repertoire(self.geology, self.physics)

    @cached_property
    def _expected_misfit(self) -> float:
        return self.physics.likelihood.expected_misfit()

    @cached_property
    def members_per_island(self) -> int:
        """An island of facies settles in one layout however large it is, so many small ones show
        more of the uncertainty. But a large one fits more readings, and tunes more numbers."""
        if self.settings.members_per_island is not None:
            return self.settings.members_per_island
        if self.geology.is_uniform:
            return LARGEST_ISLAND
        wanted = max(math.ceil(self._readings / 5), 2 * len(self.physics.unknowns))
        return min(max(wanted, SMALLEST_ISLAND), LARGEST_ISLAND)

    @cached_property
    def islands(self) -> int:
        """For each training image."""
        if self.settings.islands is not None:
            return self.settings.islands
        return math.ceil(USUAL_MEMBERS / min(self.members_per_island, LARGEST_ISLAND))

    @cached_property
    def _readings(self) -> int:
        return int(self.physics.observations.fitted.sum())

    @cached_property
    def most_moves(self) -> int:
        if self.settings.moves is not None:
            return self.settings.moves
        moves = min(
            MOST_MOVES_BY_DEFAULT, 10 + self._readings // 2 + 2 * len(self.physics.unknowns)
        )
        is_3d = not self.geology.is_uniform and min(self.geology.active.shape) >= FEWEST_3D
        return MORE_MOVES_IN_3D * moves if is_3d else moves

    @property
    def screens(self) -> bool:
        """Whether an island begins by trying its moves on an approximation."""
        return self.settings.screen and self.physics.approximation is not None

    def image_of(self, island: int) -> int:
        return island % len(self.geology.simulators)

    def pack(self, state: Island) -> Row:
        return state.pack()

    def unpack(self, row: Row) -> Island:
        return Island.unpack(row)

    def split(self, island: int, state: Island | None) -> list[Piece]:
        members = range(self.members_per_island)
        if state is None:
            return [Piece(member, None) for member in members]
        chances = self.repertoire.chances(state.tally)
        plan = SweepPlan(
            state.step + 1, state.power, state.moves, state.tuning, chances, state.path_moves
        )
        return [
            Piece(member, {name: column[member] for name, column in state.members.items()}, plan)
            for member in members
        ]

    def work(self, island: int, piece: Piece) -> Outcome:
        if piece.row is None or piece.plan is None:
            return self._first_member(island, piece.member)
        row, step = piece.row, piece.plan.step
        aquifer = self.physics.aquifer(row | {"image": self.image_of(island)}, self.seed)
        sweep = Sweep(
            self.repertoire, piece.plan, f"island {island} step {step} member {piece.member}"
        )
        solved = sweep.run(aquifer, row, stream(self.seed, "sweep", island, step, piece.member))
        return Outcome(
            self._row(solved, row["ancestor"]),
            sweep.tally,
            sweep.failures,
            sweep.flow_runs,
            sweep.merits,
        )

    def gather(self, island: int, state: Island | None, results: Sequence[Outcome]) -> Step:
        kinds, members = self.repertoire.kinds, stack([one.row for one in results])
        tally = Tally(*np.sum([one.tally for one in results], axis=0))
        flow_runs = sum(one.flow_runs for one in results)
        failures = [failure for one in results for failure in one.failures]
        if state is None:
            state = self._first_state(island, members, tally, failures, flow_runs)
        else:
            state = state._replace(
                members=members,
                tuning=state.tuning.with_steps_adapted(kinds, tally.tried, tally.accepted),
                tally=Tally(*(MEMORY * np.array(state.tally) + tally)),
                path_moves=adapted_length(
                    state.path_moves, [merit for one in results for merit in one.merits]
                ),
                step=state.step + 1,
                sweeps_at_one=state.sweeps_at_one + (state.power == 1),
            )
        state = state._replace(flow_runs=state.flow_runs + flow_runs)
        trace = self._trace(state, tally)
        if state.power < 1:
            state = self._cooled(island, state)
        state = state._replace(moves=self._moves(state, tally))
        return Step(state, {"trace": trace}, failures, flow_runs)

    def progress(self, state: Island) -> float:
        sweeps_left = max(0, SWEEPS_AT_ONE - state.sweeps_at_one)
        may_go_on = not sweeps_left and state.sweeps_at_one < MOST_SWEEPS_AT_ONE
        if may_go_on and np.median(state.members["misfit"]) > self._expected_misfit:
            sweeps_left = 1
        left = sweeps_left + (state.steps_left if state.power < 1 else 0)
        return state.step / (state.step + left)

    def headline(self, states: Sequence[Island]) -> dict[str, float]:
        misfits = np.concatenate([state.members["misfit"] for state in states])
        return {
            "median misfit": float(np.median(misfits)),
            "flow runs": sum(state.flow_runs for state in states),
        }

    def _row(self, solved: Solved, ancestor: int) -> Row:
        """The conductivity and the readings follow from the rest, and are too large to carry."""
        aquifer = solved.aquifer
        row: Row = {self.geology.variable: aquifer.field}
        if len(aquifer.noise):
            row["noise"] = aquifer.noise
        if self.physics.unknowns:
            row["parameters"] = self.physics.columns(aquifer)["parameters"]
        figures = {"misfit": solved.misfit, "deviance": solved.deviance}
        return row | figures | {"ancestor": np.int32(ancestor)}

    def _first_member(self, island: int, member: int) -> Outcome:
        geology, image, failures = self.geology, self.image_of(island), []
        for attempt in range(FIRST_TRIES):
            index = (island, member, attempt)
            unknown, rng = geology.active & ~geology.hard, stream(self.seed, "prior", *index)
            row = {
                geology.variable: geology.fill(geology.blank, unknown, image, rng),
                "image": image,
            }
            where = f"island {island} step 0 member {member} draw {attempt}"
            solved, failure, _ = self.physics.evaluate(
                self.physics.aquifer(row, self.seed, *index), where
            )
            if failure is None:
                break
            failures.append(failure)
        tally = Tally.empty(len(self.repertoire.kinds))
        return Outcome(
            self._row(solved, member), tally, failures, self.physics.runs_for(attempt + 1)
        )

    def _first_state(
        self, island: int, members: Row, tally: Tally, failures: list[Failure], draws: int
    ) -> Island:
        solved = np.isfinite(members["deviance"])
        if not solved.any():
            raise RunError(
                f"All {draws} of the first forward runs failed, in island {island}. The last: "
                f"{failures[-1].reason.rstrip('.')}.\n{failures[-1].listing[-2000:]}".rstrip()
            )
        # An aquifer that cannot be solved has no likelihood, and counts against the evidence.
        log_evidence = math.log(solved.size / (solved.sum() + len(failures)))
        tuning = Tuning.first(len(self.repertoire.kinds), len(self.physics.unknowns))
        path_moves = LONGEST_PATH if self.screens else 0
        return Island(members, tuning, tally, log_evidence=log_evidence, path_moves=path_moves)

    def _cooled(self, island: int, state: Island) -> Island:
        """The island at the next power, with its members resampled."""
        members, tuning = state.members, state.tuning
        fastest = math.inf
        if not self.geology.is_uniform and state.moves == self.most_moves:  # layouts are set
            tempered = state.power * float(np.median(members["misfit"]))
            fastest = cooling.fastest_growth(self._readings, tempered)
        power, weights, log_evidence = cooling.reweigh(members["deviance"], state.power, fastest)
        if unknowns := self.physics.unknowns:
            points = np.array(
                [coordinates(unknowns, self.physics.named(row)) for row in members["parameters"]]
            )
            offsets = points - weights @ points
            tuning = tuning.with_covariance(offsets.T * weights @ offsets, 1 - MEMORY)
        parents = cooling.resample(weights, stream(self.seed, "resample", island, state.step))
        # The power grows by about the same factor in each step.
        growth = math.log(power / state.power) if state.power else 0.0
        steps_left = -math.log(power) / min(max(growth, 0.2), 1.0)
        return state._replace(
            members={name: column[parents] for name, column in members.items()},
            tuning=tuning,
            power=power,
            log_evidence=state.log_evidence + log_evidence,
            steps_left=steps_left,
        )

    def _moves(self, state: Island, tally: Tally) -> int:
        """Each member's moves in the next step. While nearly any field will do, a few renew it."""
        most = self.most_moves
        if state.power == 1 or not self.repertoire.has_field:
            return most
        if not state.step:
            return min(FEWEST_MOVES, most)
        renewed = tally.renewed.sum() / self.members_per_island / state.moves
        return min(max(math.ceil(RENEWAL / max(renewed, 1e-9)), FEWEST_MOVES), most)

    def _trace(self, state: Island, tally: Tally) -> Row:
        costly = [kind.needs_flow for kind in self.repertoire.kinds]
        tried = tally.tried[costly].sum()
        return {
            "step": state.step,
            "power": state.power,
            "median_misfit": np.median(state.members["misfit"]),
            "accepted": tally.accepted[costly].sum() / tried if tried else np.nan,
            "moves": state.moves,
            "ancestors": len(np.unique(state.members["ancestor"])),
            "flow_runs": state.flow_runs,
        }
