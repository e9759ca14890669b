"""Ways to damp the change of head from one iteration to the next.

In the standard form a cell stays dry once an iteration has emptied it. The answer then depends on
the path to it, so a user's model is damped as its own solver settings say.
"""

from typing import NamedTuple

import numpy as np

from ensemble_inv.flow.nonlinear.laws import SMOOTHING

METHODS = ("none", "simple", "cooley", "dbd")


class Relaxation(NamedTuple):
    """The settings of MODFLOW's UNDER_RELAXATION."""

    method: str = "none"
    theta: float = 1.0
    kappa: float = 0.0
    gamma: float = 1.0
    momentum: float = 0.0


class Damper:
    """Under-relaxes the changes of one time step, and remembers the earlier ones."""

    def __init__(self, settings: Relaxation) -> None:
        self._settings, self._calls = settings, 0
        self._weight: np.ndarray | float = 1.0
        self._last: np.ndarray | float = 0.0
        self._mean: np.ndarray | float = 0.0

    def __call__(self, change: np.ndarray) -> np.ndarray:
        """The part of a change that is taken."""
        self._calls += 1
        method = self._settings.method
        if method == "dbd":
            return self._delta_bar_delta(change)
        if method == "cooley":
            return self._cooley(change)
        return change * self._settings.gamma if method == "simple" else change

    def _delta_bar_delta(self, change: np.ndarray) -> np.ndarray:
        """Each node has a weight, which falls when its change turns round and else recovers."""
        _, theta, kappa, gamma, momentum = self._settings
        turned = self._last * change < 0
        self._weight = np.minimum(np.where(turned, theta * self._weight, self._weight + kappa), 1)
        self._mean = (1 - gamma) * change + gamma * self._mean if self._calls > 1 else change.copy()
        self._last = change.copy()
        if self._calls <= 4:
            momentum = 0.0
        return np.asarray(self._weight * change + momentum * self._mean)

    def _cooley(self, change: np.ndarray) -> np.ndarray:
        """One weight for all, from the largest changes of the last iterations."""
        largest, gamma = change[np.abs(change).argmax()], self._settings.gamma
        if self._calls == 1:
            self._mean = largest
        else:
            ratio = float(largest / (self._mean * self._weight))
            self._weight = 0.5 / abs(ratio) if ratio < -1 else (3 + ratio) / (3 + abs(ratio))
        self._mean = (1 - gamma) * largest + gamma * self._mean
        return np.asarray(self._weight * change)


def limited(change: np.ndarray, heads: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The part of a change that the Newton form can take safely near the bottom of a cell.

    Outflow is proportional to saturation, which is far from linear in the head there. So the change
    is applied to the saturation, of which a tenth must be left. A head leaves its cell only from
    just above the bottom, and comes back only as far.
    """
    depth, bend = heads - nodes["bottom"], SMOOTHING * (nodes["top"] - nodes["bottom"])
    # `water` is the saturated thickness, as `laws.saturation_of` smooths it near the bottom.
    water = np.where(depth < bend, depth * depth / (2 * bend), depth - bend / 2)
    water = np.maximum(water + np.minimum(depth / bend, 1) * change, water / 10)
    new_depth = np.where(water < bend / 2, np.sqrt(2 * bend * water), water + bend / 2)
    # At the floor of a column, nothing ties down the head of an empty cell.
    exit_depth = np.where(nodes["bottom"] <= nodes["floor"], 1e-4, 100) * bend
    is_outside = (depth <= 0) | ((depth <= exit_depth) & (change < 0))
    taken = np.where(is_outside, np.minimum(change, 100 * bend - depth), new_depth - depth)
    return np.where(nodes["is_convertible"], taken, change)
