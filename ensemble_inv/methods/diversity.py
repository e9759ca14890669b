"""A sample of an ensemble's cells, and how many of its members are really distinct."""

import numpy as np

from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.stages import Table
from ensemble_inv.methods.statistics import evenly_spaced

MOST_MEMBERS, MOST_CELLS = 2000, 2500
VALUES_READ_AT_ONCE = 2**22
NEAR_COPY = 0.25
"""Near copies differ by less than this share of what two prior members do."""


def sample_of(table: Table, geology: Geology) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced rows, and ``(row, feature)`` values at some cells; facies as indicators.

    With one facies, the values are log10 conductivities.
    """
    rows = np.unique(evenly_spaced(np.arange(len(table)), MOST_MEMBERS))
    cells = np.random.default_rng(0).permutation(np.flatnonzero(geology.active))[:MOST_CELLS]
    if geology.is_uniform and "conductivity" not in table.columns:  # only its numbers differ
        values = table.read("parameters", rows)
        return rows, np.log(np.abs(values) + 1e-300).astype(np.float32)
    column = "conductivity" if geology.is_uniform else geology.variable
    pieces = np.array_split(rows, 1 + len(rows) * geology.active.size // VALUES_READ_AT_ONCE)
    blocks = (table.read(column, piece) for piece in pieces if len(piece))
    values = np.concatenate([block.reshape(len(block), -1)[:, cells] for block in blocks])
    if geology.is_uniform:
        values = np.log10(values)
    elif geology.codes is not None:
        # Of two facies, one's indicator says all. With more, fewer cells keep the sample small.
        codes = geology.codes[1:] if len(geology.codes) == 2 else geology.codes
        indicators = values[:, : MOST_CELLS // len(codes) * 2, None] == codes
        return rows, indicators.reshape(len(rows), -1).astype(np.float32)
    return rows, (values - values.mean(axis=0)).astype(np.float32)


def count_distinct(sample: np.ndarray, prior: np.ndarray) -> int:
    """Members taken in order, each counted unless it is a near copy of one already counted."""
    squares = (sample**2).sum(axis=1)
    squared_distances = squares[:, None] + squares - 2 * sample @ sample.T
    # Two independent members differ, in the mean square, by twice the variance.
    limit = NEAR_COPY * 2 * prior.var(axis=0, ddof=1 if len(prior) > 1 else 0).sum()
    counted: list[int] = []
    for member, distances in enumerate(squared_distances):
        if (distances[counted] > limit).all():
            counted.append(member)
    return len(counted)
