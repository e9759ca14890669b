"""All that a chain knows between two iterations, and how a run folder keeps it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.streams import stream
from ensemble_inv.methods.bmw.walking import Walker
from ensemble_inv.methods.members import stack
from ensemble_inv.methods.physics import Physics, Solved
from ensemble_inv.methods.stages import Row

WALKER = "walker_"
BEST = "best_"
"""What the stored columns of a chain's best aquifer begin with."""


class ChainState(NamedTuple):
    """The names after `walkers` are those of the stored columns, so they cannot change."""

    copies: tuple[Solved, ...]
    """The aquifer at each temperature, coldest first. An annealed chain has one."""
    best: Solved
    """The likeliest aquifer that the coldest copy has had."""
    walkers: tuple[Walker, ...]
    """One for each copy; none without unknown numbers."""
    merits: np.ndarray
    """By copy, what each window size has lately gained in a try."""
    chances: np.ndarray
    """By copy, the cumulative chances of the window sizes."""
    gaps: np.ndarray
    """Logarithms of the ratios between neighbouring temperatures."""
    matching: np.float32
    """The share of cells in which the coldest copy agrees with the reference."""
    stack_sum: np.ndarray
    """The sum of the chain's members, in the active cells."""
    mark: float = np.inf
    """The misfit that progress is measured from."""
    iteration: int = 0
    changes: int = 0
    """A count of the changes that make a proposal from an earlier state stale."""
    stacked: int = 0
    """Members so far."""
    improved_at: int = 0
    """The iteration of `best`."""
    progress_at: int = 0
    """The iteration of `mark`."""
    stationary: int = 0
    """New members in a row that left the stack's mean stationary."""
    runs: int = 0
    """Flow runs so far."""
    swaps: int = 0
    """Accepted swaps between copies so far."""


_STORED_AS_THEY_ARE = ChainState._fields[ChainState._fields.index("walkers") + 1 :]


@dataclass(frozen=True, eq=False)
class StateColumns:
    """Turns a state into a stored row, and back."""

    variable: str
    """The name of the field."""
    physics: Physics
    seed: int

    def member(self, solved: Solved) -> Row:
        """An aquifer as the stack keeps it."""
        aquifer = solved.aquifer
        return {
            self.variable: aquifer.field,
            "image": np.int16(aquifer.image),
            **self.physics.columns(aquifer),
            "simulated": solved.simulated,
            "misfit": np.float64(solved.misfit),
        }

    def pack(self, state: ChainState) -> Row:
        """The copies' columns have a first axis over the temperatures."""
        row: Row = stack([self.member(copy) for copy in state.copies])
        row |= {BEST + name: column for name, column in self.member(state.best).items()}
        if self.physics.properties.noisy_means:
            row["noise"] = np.array([copy.aquifer.noise for copy in state.copies])
        if state.walkers:
            walkers = stack([walker._asdict() for walker in state.walkers])
            row |= {WALKER + name: column for name, column in walkers.items()}
        return row | {_column(name): getattr(state, name) for name in _STORED_AS_THEY_ARE}

    def unpack(self, row: Row) -> ChainState:
        best, count = best_of(row), len(row["misfit"])
        names = [*best, "noise"] if "noise" in row else list(best)
        copies = [self._solved({name: row[name][at] for name in names}) for at in range(count)]
        if self.physics.properties.noisy_means and "noise" not in row:
            copies = [self._with_noise(copy, at) for at, copy in enumerate(copies)]
        walkers = []
        if self.physics.unknowns:
            columns = [row[WALKER + name] for name in Walker._fields]
            walkers = [Walker(*(column[at] for column in columns)) for at in range(count)]
        plain = {name: row[_column(name)] for name in _STORED_AS_THEY_ARE}
        # The fields that have a default are Python's numbers, and not NumPy's.
        plain |= {name: plain[name].item() for name in ChainState._field_defaults}
        return ChainState(tuple(copies), self._solved(best), tuple(walkers), **plain)

    def _solved(self, row: Row) -> Solved:
        return self.physics.scored(self.physics.aquifer(row, self.seed), row["simulated"])

    def _with_noise(self, copy: Solved, number: int) -> Solved:
        """Release 0.1 stored a chain's conductivities, and not the noise behind them."""
        aquifer = copy.aquifer
        fresh = self.physics.draw_noise(aquifer.field.shape, stream(self.seed, "noise", number))
        noise = self.physics.properties.noise_of(aquifer, fresh)
        return copy._replace(aquifer=aquifer._replace(noise=noise))


def best_of(row: Row) -> Row:
    """The columns of the best aquifer in a stored state."""
    return {name.removeprefix(BEST): row[name] for name in row if name.startswith(BEST)}


def _column(field: str) -> str:
    """The name under which run folders store a field of `ChainState`."""
    return "calm" if field == "stationary" else field
