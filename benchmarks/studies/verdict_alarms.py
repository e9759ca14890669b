"""How often the verdict says that parts disagree, on made-up parts whose difference is known.

``python -m benchmarks.studies.verdict_alarms``
"""

import numpy as np

from ensemble_inv.methods.verdict.comparing import Comparison, compare_each, compare_whole

READINGS, CELLS, NUMBERS = 100, 1000, 3
LAYOUTS = {(2, 100): 40, (4, 32): 40, (12, 8): 40, (200, 4): 6}
"""By the number of parts and their size: the tries when sound. A fault gets half as many."""


def compared(rng: np.random.Generator, parts: int, size: int, fault: str) -> list[Comparison]:
    """The five comparisons of a run. All quantities are independent, which is the worst case."""
    count, sizes = parts * size, np.full(parts, size)
    # With 'copies', each part has three ancestors.
    rows = np.arange(count)
    if fault == "copies":
        rows = rows // size * size + rows % size % 3
    readings = rng.standard_normal((count, READINGS))
    if fault == "shift":
        readings[: size * max(1, parts // 4), 0] += 3
    cells = (rng.random((count, CELLS)) < rng.beta(0.5, 1, CELLS))[rows].astype(float)
    groups = [rng.chisquare(20, (count, 1))[rows], readings[rows]]
    groups += [rng.lognormal(size=(count, NUMBERS))[rows], cells]
    found = [compare_each(values, sizes, [""] * values.shape[1]) for values in groups]
    return [*found, compare_whole(cells, sizes, "")]


def alarm_rate(parts: int, size: int, fault: str, tries: int) -> float:
    rng = np.random.default_rng(0)
    runs = (compared(rng, parts, size, fault) for _ in range(tries))
    return float(np.mean([any(one.differs for one in run) for run in runs]))


if __name__ == "__main__":
    for (parts, size), tries in LAYOUTS.items():
        rates = [alarm_rate(parts, size, "", tries)]
        rates += [alarm_rate(parts, size, fault, tries // 2) for fault in ("shift", "copies")]
        print(f"| {parts} of {size} | {tries} |", *(f"{rate:.0%} |" for rate in rates), flush=True)
