"""A sample of an ensemble's cells, and how many of its members are really distinct."""

import numpy as np

from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.stages import Table
from ensemble_inv.methods.statistics import evenly_spaced

MOST_MEMBERS, MOST_CELLS = 2000, 2500
NEAR_COPY = 0.25
"""Near copies differ by less than this share of what two prior members do."""


def sample_of(table: Table, geology: Geology) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced rows, and ``(row, feature)`` values at some cells; facies as indicators.

    With one facies, the values are log10 conductivities.
    """
    rows = np.unique(evenly_spaced(np.arange(len(table)), MOST_MEMBERS))
    cells = np.random.default_rng(0).permutation(np.flatnonzero(geology.active))[:MOST_CELLS]
    pieces = np.array_split(rows, 1 + len(rows) * geology.active.size // 2**22)
    if geology.is_uniform and "conductivity" not in table.columns:  # only its numbers differ
        values = table.read("parameters", rows)
        return rows, np.log(np.abs(values) + 1e-300).astype(np.float32)
    column = "conductivity" if geology.is_uniform else geology.variable
    read = (table.read(column, piece) for piece in pieces if len(piece))
    values = np.concatenate([block.reshape(len(block), -1)[:, cells] for block in read])
    if geology.is_uniform:
        values = np.log10(values)
        return rows, (values - values.mean(axis=0)).astype(np.float32)
    if geology.codes is not None:
        codes = geology.codes[1:] if len(geology.codes) == 2 else geology.codes
        values = (values[:, : MOST_CELLS // len(codes) * 2, None] == codes).reshape(len(rows), -1)
    return rows, (values - values.mean(axis=0) * (geology.codes is None)).astype(np.float32)


def count_distinct(sample: np.ndarray, prior: np.ndarray) -> int:
    """Members taken in order, each counted unless it is a near copy of one already counted."""
    squares = (sample**2).sum(axis=1)
    apart = squares[:, None] + squares - 2 * sample @ sample.T
    limit = NEAR_COPY * 2 * prior.var(axis=0, ddof=len(prior) > 1).sum()
    counted: list[int] = []
    for member, distances in enumerate(apart):
        if (distances[counted] > limit).all():
            counted.append(member)
    return len(counted)
