"""The programs that we time against, each run as its own manual says."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import cpu_seconds, located
from ensemble_inv import read_grid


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
