"""The moves that a population makes, and how often each is tried."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.moves.base import Move
from ensemble_inv.methods.moves.parameters import parameter_moves
from ensemble_inv.methods.moves.redraw import DrawWindow, Perturb, Redraw
from ensemble_inv.methods.moves.tuning import MoveKind
from ensemble_inv.methods.moves.windows import WindowChoice, strip_sizes
from ensemble_inv.methods.physics import Physics

PARAMETER_SHARE = 0.3
SHARE_FOR_EACH_PARAMETER = 0.1
"""Of the moves that cost a flow run, those on the unknown numbers: at most, and for each."""
EXPLORATION = 0.2
"""Of the effort on the field, the part that all kinds share, whatever has paid so far."""
RUNS_FOR_A_FIELD = 6.0
"""About what simulating a whole field costs, in flow runs. Times are not measured, since a result
must not depend on them."""


class Tally(NamedTuple):
    """What each kind of move has achieved."""

    tried: np.ndarray
    accepted: np.ndarray
    renewed: np.ndarray
    """The shares of the field that accepted moves changed."""
    shifted: np.ndarray
    """How far accepted moves shifted the simulated readings."""

    @classmethod
    def empty(cls, kinds: int) -> "Tally":
        return cls(*np.zeros((len(cls._fields), kinds)))


@dataclass(frozen=True, eq=False)
class Repertoire:
    geology: Geology
    physics: Physics

    @cached_property
    def kinds(self) -> list[MoveKind]:
        """Those on the field come first."""
        return [*self._field_moves, *parameter_moves(self.physics)]

    @cached_property
    def free_kinds(self) -> list[int]:
        """The indices of the moves that cost no flow run."""
        return [number for number, kind in enumerate(self.kinds) if not kind.needs_flow]

    @property
    def has_field(self) -> bool:
        return bool(self._field_moves)

    def chances(self, tally: Tally) -> np.ndarray:
        """The chance of each kind that costs a flow run, given what they have lately achieved.

        A move on the field earns both by the cells that it renews and by how far it shifts the
        readings. By the first alone, windows would crowd where no reading looks.
        """
        count = len(self._field_moves)
        chances = np.array([kind.weight if kind.needs_flow else 0 for kind in self.kinds], float)
        physical = sum(not unknown.is_error for unknown in self.physics.unknowns)
        on_parameters = min(PARAMETER_SHARE, SHARE_FOR_EACH_PARAMETER * physical)
        if chances[count:].any():
            chances[count:] *= on_parameters / chances[count:].sum()
        if count:
            costs = 1 + RUNS_FOR_A_FIELD * self.shares_simulated
            spent = (tally.tried[:count] + 1) * costs
            by_cells = _shares(tally.renewed[:count] / spent)
            by_readings = _shares(tally.shifted[:count] / spent)
            earned = (by_cells + 3 * by_readings) / 4
            chances[:count] = (1 - on_parameters) * (
                EXPLORATION * _shares(1 / costs) + (1 - EXPLORATION) * earned
            )
        return chances

    @cached_property
    def shares_simulated(self) -> np.ndarray:
        """For each move on the field, the share of its cells that the simulator draws."""
        return np.array([share for _, share in self._field_moves_and_shares])

    @cached_property
    def _field_moves(self) -> list[MoveKind]:
        return [kind for kind, _ in self._field_moves_and_shares]

    @cached_property
    def _field_moves_and_shares(self) -> list[tuple[MoveKind, float]]:
        geology, physics, active = self.geology, self.physics, self.geology.active
        boxes, strips = WindowChoice(active), WindowChoice(active, strip_sizes(active.shape))
        sizes = range(len(boxes.sizes))
        # The whole field; boxes anywhere, but for the smallest; near readings, but for the largest.
        windows: list[tuple[DrawWindow, float]] = [(lambda rng: active, 1.0)]
        windows += [(partial(boxes.window, size), boxes.share(size)) for size in sizes[1:] or sizes]
        if len(self._read_cells):
            windows += [
                (partial(self._near_a_reading, boxes, size), boxes.share(size))
                for size in sizes[:-1]
            ]
        long_windows: list[tuple[DrawWindow, float]] = [
            (partial(strips.window, size), strips.share(size)) for size in range(len(strips.sizes))
        ]
        moves = []
        if not geology.is_uniform:
            moves += [
                (MoveKind.fixed(Redraw(geology, physics, window)), share)
                for window, share in [*windows, *long_windows]
            ]
        if physics.properties.noisy_means:
            moves += [(MoveKind(partial(self._perturb, window)), 0.0) for window, _ in windows]
        return moves

    @cached_property
    def _read_cells(self) -> np.ndarray:
        readings = self.physics.observations
        return np.unique(readings.cell[(readings.cell >= 0) & readings.fitted])

    def _near_a_reading(
        self, boxes: WindowChoice, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Any reading, however it is fitted: to prefer the worse would bias the result."""
        return boxes.window(size, rng, int(rng.choice(self._read_cells)))

    def _perturb(self, window: DrawWindow, step: float, covariance: np.ndarray) -> Move:
        return Perturb(self.physics, window, step)


def _shares(merits: np.ndarray) -> np.ndarray:
    return merits / merits.sum() if merits.any() else np.full(len(merits), 1 / len(merits))
