"""What flow feels: members against crops of the image, and chains of windows against members.

Arguments pick images by name. Every window is offered as an inversion would offer it, and none is
refused for its fit.
"""

import sys

import numpy as np

from benchmarks.measure import located
from benchmarks.studies.truths import in_parallel
from ensemble_inv import metrics, read_grid
from ensemble_inv.methods.moves.windows import WindowChoice
from ensemble_inv.mps import Multigrid, channel_image

MAP, BLOCK = (1, 100, 100), (14, 50, 50)
WINDOWS, SAMPLED = 1500, range(750, 1501, 150)
IMAGES = {  # the file, the grid, the codes that conduct, and how many members and chains
    "strebelle": ("data/ti_strebelle.sgems", MAP, [1], 300, 16),
    "laloy": ("cases/laloy/image.png", MAP, [255], 300, 16),
    "meanders": ("data/ti_meandres_500x500.SGEMS", MAP, [1], 400, 24),
    "dunes": ("data/dunes_3facies.SGEMS", (1, 60, 60), [1, 2], 400, 24),
    "lena": ("data/ti_lena3b_598x600_3facies.SGEMS", MAP, [0], 400, 10),
    "thin": (None, MAP, [1], 150, 6),
    "3-d": (None, BLOCK, [1], 80, 5),
}


def image_named(name: str) -> np.ndarray:
    if name == "thin":
        return channel_image((1, 400, 400), channel_share=0.14, width=2.6, wavelength=60, seed=3)
    if name == "3-d":
        return channel_image((30, 120, 120), seed=1)
    image = read_grid(located("ENSEMBLE_INV_SHARED") / IMAGES[name][0]).values
    return image[:, :500, :500] if name == "laloy" else image


def measures(field: np.ndarray, codes: list[int]) -> list[float]:
    sand = np.isin(field, codes)
    bulk = metrics.bulk_conductivity(np.where(sand, 10, 0.001), "x")
    return [sand.mean(), metrics.edge_length(field), bulk, metrics.count_dead_ends(sand * 1)]


def chain(simulator: Multigrid, field: np.ndarray, seed: int) -> tuple[list[np.ndarray], float]:
    """Fields from the chain's second half, and the share of cells that a window changed."""
    choice, rng = WindowChoice(np.ones(field.shape, bool)), np.random.default_rng(seed)
    kept, changed = [], 0.0
    for step in range(1, WINDOWS + 1):
        window = choice.window(rng.integers(len(choice.sizes)), rng)
        old, field = field, simulator.fill(field, simulator.feather(window), rng)
        changed += (field != old).mean()
        if step in SAMPLED:
            kept.append(field)
    return kept, changed / WINDOWS


def compared(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Both are ``(independent draw, sample of it, measure)``. Errors are standard errors."""
    means = [own.mean(axis=(0, 1)) for own in (ours, theirs)]
    error = np.hypot(
        *(own.mean(axis=1).std(axis=0) / np.sqrt(len(own) - 1) for own in (ours, theirs))
    )
    ratios = [
        f"{means[0][at] / means[1][at]:.2f} ± {error[at] / means[1][at]:.2f}" for at in (1, 2)
    ]
    spread = ours[..., 0].std() / theirs[..., 0].std()
    return f"{spread:.2f} | {' | '.join(ratios)} | {means[0][3] - means[1][3]:+.1f}"


def study(name: str) -> str:
    _, shape, codes, members, chains = IMAGES[name]
    image = image_named(name)
    simulator = Multigrid(image)
    fields = [simulator.simulate(shape, seed) for seed in range(members)]
    walks, changed = zip(*(chain(simulator, fields[at], at) for at in range(chains)), strict=True)
    crops = np.array([[measures(crop, codes)] for crop in metrics.crops(image, shape, members)])
    prior = np.array([[measures(field, codes)] for field in fields])
    walked = np.array([[measures(field, codes) for field in walk] for walk in walks])
    cells = [name, compared(prior, crops), compared(walked, prior), f"{np.mean(changed):.1%}"]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| Image" + " | Spread | Edges | Bulk conductivity | Dead ends" * 2 + " | Changed |")
    print(*in_parallel(study, sys.argv[1:] or list(IMAGES)), sep="\n")
