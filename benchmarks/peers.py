"""The programs that we time against, each run as its own manual says."""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from scipy.sparse.linalg import spsolve

from benchmarks.measure import cpu_seconds, located
from ensemble_inv import Properties, read_grid
from ensemble_inv.flow.equations import Equations
from ensemble_inv.flow.iterative import as_matrix
from ensemble_inv.job.problem import Problem


def snesim_tree(image: np.ndarray, shape: tuple[int, ...]) -> tuple[float, np.ndarray]:
    """Seconds and field of one MPSlib member, with 4 levels and a 7 x 7 template."""
    head = ["1", "1", "3", "0", "48", "7 7", "7 7", "1 1"]
    return _mpslib("mps_snesim_tree", head, image, shape)


def genesim(
    image: np.ndarray, shape: tuple[int, ...], threshold: float, scan_fraction: float = 0.3
) -> tuple[float, np.ndarray]:
    """Seconds and field of one MPSlib member by direct sampling: 24 neighbours within 124 cells."""
    scan = str(int(scan_fraction * image.size))
    head = ["1", "1", "1", "24 0", scan, f"1 {threshold} 0", "0", "124 124"]
    return _mpslib("mps_genesim", head, image, shape)


def _mpslib(
    program: str, head: list[str], image: np.ndarray, shape: tuple[int, ...]
) -> tuple[float, np.ndarray]:
    grid = [*map(str, shape[::-1]), "0", "0", "0", "1", "1", "1"]
    tail = ["image.dat", ".", "1 0", "1", "none.dat", "1", "0;1", "none.dat", "1", "-1", "none.dat"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        title = f"{' '.join(map(str, image.shape[::-1]))}\n1\nfacies"
        np.savetxt(folder / "image.dat", image.ravel(), "%d", header=title, comments="")
        settings = [*head, *grid, *tail, "0", "0"]
        (folder / "settings.txt").write_text("".join(f"setting # {one}\n" for one in settings))
        start = cpu_seconds()
        command = [located("ENSEMBLE_INV_MPSLIB") / program, "settings.txt"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = cpu_seconds() - start
        return seconds, read_grid(folder / "image.dat_sg_0.gslib").to_numpy()


def spsolve_for(problem: Problem) -> Callable[[], np.ndarray]:
    """A call of a bare spsolve on the steady equations of a job's reference, already assembled."""
    equations = Equations(problem.forward_model.setup)
    conductivity = np.where(problem.reference == 1, 10.0, 1e-3)
    coefficients = equations.coefficients(Properties(conductivity, conductivity))
    matrix = as_matrix(coefficients, problem.grid.shape)[equations.free][:, equations.free].tocsc()
    inflows = equations.inflows(coefficients, conductivity, 0)[equations.free]
    return lambda: spsolve(matrix, inflows)


@numba.njit
def scalar_update(canvas, path, pilots, library, rules):
    """EnPAT's update as a plain compiled loop: every candidate, one neighbour at a time."""
    values, ranks, sizes = library.values, np.zeros((2, 256), np.int64), np.zeros(2, np.int64)
    for step, (cell, place) in enumerate(path):
        sizes[:] = 0
        for variable in range(1 + (step < pilots)):
            for rank in range(rules.reach[variable]):
                if sizes[variable] == rules.neighbours[variable]:
                    break
                if canvas[variable, cell + rules.canvas_offsets[rank]] != 255:
                    ranks[variable, sizes[variable]] = rank
                    sizes[variable] += 1
        least, source, chosen = np.inf, 0, 0
        for centre in place + library.shifts:
            for member in range(values.shape[2]):
                if values[0, centre, member] == 255 or not library.active[centre]:
                    continue
                wrong, squares, weights = 0, 0.0, 1e-30
                for at in range(sizes[0]):
                    theirs = values[0, centre + rules.library_offsets[ranks[0, at]], member]
                    wrong += theirs != canvas[0, cell + rules.canvas_offsets[ranks[0, at]]]
                for at in range(sizes[1]):
                    theirs = values[1, centre + rules.library_offsets[ranks[1, at]], member]
                    gap = float(theirs) - canvas[1, cell + rules.canvas_offsets[ranks[1, at]]]
                    squares += rules.nearness[ranks[1, at]] * gap**2
                    weights += rules.nearness[ranks[1, at]]
                distance = wrong / max(1, sizes[0])
                if sizes[1]:
                    distance += rules.head_weight * np.sqrt(squares / weights) / 254
                if distance < least:
                    least, source, chosen = distance, centre, member
        for variable in range(1 + (step < pilots)):
            canvas[variable, cell] = values[variable, source, chosen]
