"""Find the heads at the end of a time step, however far they lie from those at its start.

The standard form takes MODFLOW's own Picard iterations for as long as a cell might dry, since a
cell that an iteration empties stays dry. The Newton form has one solution, so any path will do.
"""

import numpy as np

from ensemble_inv.flow.nonlinear.balancing import (
    DRY,
    FREE,
    NEWTON,
    NO_MATRIX,
    PICARD,
    Loads,
    System,
    balance,
)
from ensemble_inv.flow.nonlinear.corrections import Corrector
from ensemble_inv.flow.nonlinear.following import SAFE_LOSS, TOLERANCE, follow, rewet
from ensemble_inv.flow.nonlinear.problem import Problem
from ensemble_inv.flow.nonlinear.relaxing import Damper, Relaxation, limited

MOST_ITERATIONS = 500
MOST_NEWTON_ITERATIONS = 150
DIVERGED = 1e25
"""A change of head this large ends an attempt."""
ROUNDING = 1e-5
"""Changes that have stopped falling are taken for rounding errors if they are smaller than this."""
LIGHT_DAMPING = Relaxation("dbd", theta=0.9, kappa=0.1)
FIRM_DAMPING = Relaxation("dbd", theta=0.5, kappa=0.05)
LASTING_DAMPING = Relaxation("dbd", theta=0.8, kappa=1e-3)


class Settler:
    """Iterates one aquifer's `system` to the end of a step, changing it in place."""

    def __init__(self, problem: Problem, system: System, corrector: Corrector) -> None:
        self._problem, self._system, self._corrector = problem, system, corrector
        self._network = problem.network
        self._is_newton, self._lowest = problem.network.form.is_newton, problem.network.lowest

    def follow(self, loads: Loads, step: int, series: np.ndarray) -> int:
        """Solve steps by plain Newton iterations, from one that has begun, into rows of `series`.

        Returns the first step that is not solved, which is left for `settle`.
        """
        problem, network = self._problem, self._network
        if loads.per_time[step] > 0 or step > 0 or not network.can_dry:
            return self._follow(loads, step, series)
        # A steady solution may lie far from the last heads. If MODFLOW's first iteration towards
        # it empties a cell, that stays dry, so the iteration is taken here too.
        is_damped = problem.relaxation.method != "none"
        if self._is_newton or network.form.is_perched or problem.wetting or is_damped:
            return step
        return self._follow(loads, step, series, opens_with_picard=True)

    def _follow(
        self, loads: Loads, step: int, series: np.ndarray, opens_with_picard: bool = False
    ) -> int:
        system, corrector = self._system, self._corrector
        may_rewet = self._problem.wetting and system.nodes["wetting"][system.status == DRY].any()
        if may_rewet or not corrector.is_direct:
            return step
        is_symmetric = self._network.has_constant_links
        return int(
            follow(system, loads, corrector.factors, is_symmetric, opens_with_picard, step, series)
        )

    def settle(self, loads: Loads, step: int, series: np.ndarray) -> bool:
        """Solve a step that has begun, into the last row of `series`. Whether that succeeded."""
        system = self._system
        self.dry_out()
        heads, status = system.heads.copy(), system.status.copy()
        first = LIGHT_DAMPING if self._is_newton else self._problem.relaxation
        for relaxation in (first, FIRM_DAMPING, LASTING_DAMPING):
            if self._converges(loads, step, series, Damper(relaxation)):
                series[step] = np.where(system.status == DRY, np.nan, system.heads)
                return True
            system.heads[:], system.status[:] = heads, status
        return False

    def dry_out(self) -> int:
        """Take the cells that have fallen dry out of the equations, and count them."""
        if self._is_newton or not self._network.can_dry:
            return 0
        system = self._system
        is_dry = (system.heads <= self._lowest) & (system.status == FREE)
        if count := np.count_nonzero(is_dry):
            system.status[is_dry], system.heads[is_dry] = DRY, self._lowest[is_dry]
        return int(count)

    def _converges(self, loads: Loads, step: int, series: np.ndarray, damper: Damper) -> bool:
        """One attempt at a step, by damped iterations. Whether it succeeded.

        Once no cell is near drying, the quicker `_follow` is tried, at ever longer intervals.
        """
        system, network, corrector = self._system, self._network, self._corrector
        self._rewet(1)
        next_try, least, stalled, stays_wet = 1, np.inf, 0, False
        most = MOST_NEWTON_ITERATIONS if self._is_newton else MOST_ITERATIONS
        for iteration in range(1, most + 1):
            is_newton = self._is_newton or (stays_wet and not corrector.is_direct and not stalled)
            balance(system, loads, step, NEWTON if is_newton else PICARD)
            imbalance = self._imbalance() if corrector.is_exact_multigrid else 0.0
            is_symmetric = network.has_constant_links or not (is_newton or network.form.is_perched)
            change = corrector.change(system, is_symmetric)
            sizes = np.abs(change)
            if not (size := sizes.max()) < DIVERGED:
                return False
            taken = damper(change)
            if self._is_newton:
                taken = limited(taken, system.heads, system.nodes)
            np.add(system.heads, taken, out=system.heads, where=system.status == FREE)
            wetted, dried = self._rewet(iteration + 1), self.dry_out()
            if wetted or dried:
                least, stays_wet = np.inf, False
                continue
            # If the equations were linear, another solve would cost much and add nothing.
            if imbalance:
                balance(system, loads, step, NO_MATRIX)
                if self._imbalance() <= 1e-8 * imbalance:
                    return True
            stalled = stalled + 1 if size >= least else 0
            least = min(least, size)
            if size <= TOLERANCE / 20 or (size <= ROUNDING and stalled > 20):
                return True
            stays_wet = (sizes <= SAFE_LOSS * np.abs(system.heads - self._lowest)).all()
            if stays_wet and iteration >= next_try:
                if self._follow(loads, step, series) > step:
                    return True
                next_try = 2 * iteration
        return False

    def _imbalance(self) -> float:
        """The largest surplus, as a head."""
        system = self._system
        return float((np.abs(system.surplus) / system.weights.clip(1e-300)).max())

    def _rewet(self, iteration: int) -> int:
        wetting = self._problem.wetting
        if wetting is None or iteration % wetting.interval:
            return 0
        return int(rewet(self._system, wetting, *self._network.neighbours))
