"""The flows between cells and from each package, step by step, from MODFLOW's budget file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.budgets import Term, read_term, terms_in
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.running import flipped
from ensemble_inv.flow.transport.fields import Exchange

BETWEEN_CELLS = "FLOW-JA-FACE"
_UP, _NORTH, _EAST = 1, 2, 4
"""Among a cell's connections: itself, up, north, west, east, south and down."""


def save_all_flows(name_file: Path) -> None:
    blocks = text.read_blocks(name_file)
    text.add_option(blocks, "SAVE_FLOWS")
    text.write_blocks(name_file, blocks)


class Connections:
    """Those between a DIS grid's cells. MODFLOW lists them cell by cell, in its own order."""

    def __init__(self, loaded: Loaded) -> None:
        dis, active = loaded.package("dis"), flipped(loaded.grid.active)
        self._passes = np.zeros(active.shape, bool)
        """Inactive cells that join the cells above and below them."""
        if dis.has("IDOMAIN"):
            self._passes = flipped(loaded.array(dis, "IDOMAIN")) < 0
        joined = np.zeros((7, *active.shape), bool)
        itself, up, north, west, east, south, down = joined
        itself[:] = active
        for layer in range(1, len(active)):
            up[layer] = active[layer - 1] | (self._passes[layer - 1] & up[layer - 1])
        for layer in reversed(range(len(active) - 1)):
            down[layer] = active[layer + 1] | (self._passes[layer + 1] & down[layer + 1])
        north[:, 1:], south[:, :-1] = active[:, :-1], active[:, 1:]
        west[..., 1:], east[..., :-1] = active[..., :-1], active[..., 1:]
        self._joined = np.moveaxis(joined & active, 0, -1)

    def faces(self, inflows: np.ndarray) -> np.ndarray:
        """From each cell to the next along our z, y and x, as ``(axis, cell)``."""
        if len(inflows) != self._joined.sum():
            raise ForwardError("MODFLOW's budget has other connections than its grid")
        outflows = np.zeros(self._joined.shape)
        outflows[self._joined] = -inflows
        faces = np.moveaxis(outflows[..., [_UP, _NORTH, _EAST]], -1, 0)
        for layer in reversed(range(len(self._passes) - 1)):
            np.copyto(faces[0, layer], faces[0, layer + 1], where=self._passes[layer])
        return np.ascontiguousarray(flipped(faces)).reshape(3, -1)


class CellFlows:
    """The flows of one run. Its budget file must stay until the last step has been asked for."""

    def __init__(
        self,
        path: Path,
        shape: tuple[int, int, int],
        packages: Sequence[Package],
        connections: Connections | None,
    ) -> None:
        self._path, self._connections = path, connections
        self._kinds = {one.name: one.kind for one in packages}
        self._ours = flipped(np.arange(np.prod(shape)).reshape(shape)).ravel()
        steps: dict[tuple[int, int], list[Term]] = {}
        with path.open("rb") as file:
            for term in terms_in(file):
                steps.setdefault((term.period, term.step), []).append(term)
        self._steps = list(steps.values())

    def __len__(self) -> int:
        return len(self._steps)

    def __call__(self, step: int) -> tuple[np.ndarray, list[Exchange]]:
        """The faces' flows, of which a mesh has none, and the packages'."""
        faces, exchanges = np.empty(0), []
        with self._path.open("rb") as file:
            for term in self._steps[step]:
                if term.name == BETWEEN_CELLS and self._connections is not None:
                    faces = self._connections.faces(read_term(file, term))
                elif term.package in self._kinds:
                    entries = read_term(file, term)
                    entries = entries[entries["cell"] > 0]  # a reach may touch no cell
                    cells, rates = self._ours[entries["cell"] - 1], entries["values"][:, 0]
                    is_recharge = self._kinds[term.package] in ("rch", "uzf")
                    exchanges.append(
                        Exchange(term.package, cells, rates, is_recharge, entries["number"])
                    )
        return faces, exchanges
