"""Spreading, relocation and rejection sampling around one datum, at 3 and 5 levels.

After Straubhaar and Malinverni (2013), section 5. ``python study.py [members]`` draws study.png.
"""

import itertools
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from ensemble_inv import metrics, read_grid
from ensemble_inv.mps import Multigrid

MEMBERS = int(sys.argv[1]) if sys.argv[1:] else 300
SHAPE, DATUM, NEAR = (48, 48), (22, 27), np.s_[10:35, 15:40]
image = read_grid(Path(__file__).with_name("image.png"))
rng = np.random.default_rng(1)


def conditioned(code: int, levels: int, way: str) -> np.ndarray:
    simulator = Multigrid(image, levels=levels, conditioning=way.replace("reject", "spread"))
    if way == "reject":
        free = (simulator.simulate(SHAPE, rng) for _ in itertools.count())
        return np.array(list(itertools.islice((f for f in free if f[DATUM] == code), MEMBERS)))
    unknown = np.ones(SHAPE, bool)
    unknown[DATUM] = False
    return np.array([simulator.fill(np.full(SHAPE, code), unknown, rng) for _ in range(MEMBERS)])


def size_at_datum(field: np.ndarray, code: int) -> int:
    bodies = metrics.label_bodies(field, code)
    return int((bodies == bodies[DATUM]).sum())


figure, axes = plt.subplots(4, 4, figsize=(13, 12), layout="constrained")
cases = itertools.product({1: "channel", 2: "lens"}.items(), (3, 5))
for row, ((code, body), levels) in zip(axes, cases, strict=True):
    fields = {way: conditioned(code, levels, way) for way in ("reject", "spread", "relocate")}
    chances = {way: (own == code).mean(axis=0)[NEAR] for way, own in fields.items()}
    for panel, way in zip(row, fields, strict=False):
        sizes = [size_at_datum(field, code) for field in fields[way]]
        gap = np.abs(chances[way] - chances["reject"]).mean()
        shown = panel.imshow(chances[way], origin="lower", cmap="cividis", vmin=0, vmax=1)
        panel.set_title(f"{body}, {levels} levels: {way}")
        row[3].ecdf(sizes, label=way)
        print(f"{body:8}{levels} levels  {way:9} gap {gap:.3f}  median size {np.median(sizes):.0f}")
    row[3].set(xlabel="cells in the datum's body", ylabel="share of members")
axes[0, 3].legend()
figure.colorbar(shown, ax=axes[:, :3], location="bottom", shrink=0.4, label="probability")
figure.savefig("study.png", dpi=100)
