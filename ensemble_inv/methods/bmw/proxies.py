"""Quick tests that spare a flow run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble_inv import metrics
from ensemble_inv.methods.bmw.settings import Proxy


@dataclass(frozen=True, eq=False)
class Proxies:
    bounds: Sequence[Proxy]
    active_cells: int
    function: Callable[[np.ndarray], bool] | None = None

    def accept(self, field: np.ndarray) -> bool:
        """Whether a field is within all the bounds, and passes the user's function."""
        if not all(self._meets(proxy, field) for proxy in self.bounds):
            return False
        return self.function is None or bool(self.function(field.copy()))

    def _meets(self, proxy: Proxy, field: np.ndarray) -> bool:
        if proxy.proportion:
            least, most = proxy.proportion
            if not least <= np.count_nonzero(field == proxy.code) / self.active_cells <= most:
                return False
        if proxy.connectivity is None:
            return True
        if proxy.direction is None:
            chance = metrics.intrinsic_connectivity(field, proxy.code)
        else:
            lag = proxy.lag or field.shape["zyx".index(proxy.direction)] // 2
            chance = metrics.connectivity_function(field, proxy.code, proxy.direction, [lag])[0]
        return bool(proxy.connectivity[0] <= np.nan_to_num(chance) <= proxy.connectivity[1])
