"""Which blocks of the image direct sampling scans for each cell: its zone's, and its trend's."""

from collections.abc import Mapping, Sequence

import numpy as np

from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.scanning import LANES, Scopes
from ensemble_inv.mps.zones import borrowing, trend_indices

MOST_SCANNED_BY_DEFAULT = 30_000


def block_corners(present: np.ndarray) -> np.ndarray:
    """The ``(z, y, x)`` at which an image's blocks start, shuffled. None has only missing cells."""
    starts = np.arange(0, present.shape[2], LANES)
    corners = np.argwhere(np.logical_or.reduceat(present, starts, axis=2)) * [1, 1, LANES]
    return np.random.default_rng(0).permutation(corners).astype(np.int32)


def build_scopes(
    image_shapes: np.ndarray,
    block_counts: Sequence[int],
    shares: np.ndarray,
    zone_map: np.ndarray,
    trend: Mapping[int, np.ndarray | None],
    scan_fraction: float | None,
) -> Scopes:
    """`image_shapes`, `block_counts` and the facies' `shares` have a row for each zone."""
    # A scope is a zone, and an index along each axis of its image, or -1 for anywhere. The first
    # scopes are the zones' whole images. A trend adds each other one that some cell asks for.
    zones, indices = np.arange(len(image_shapes)), np.full(image_shapes.shape, -1)
    of_cell = zone_map.ravel() if len(zones) > 1 else np.empty(0)
    if trend:
        asked = np.full((4, *zone_map.shape), -1)  # z, y, x and the zone
        asked[3] = zone_map
        for axis, positions in trend.items():
            lengths = image_shapes[zone_map, axis]
            asked[axis] = trend_indices(zone_map.shape, axis, positions, lengths)
        asked = asked.reshape(4, -1)
        keys = np.ravel_multi_index(tuple(asked + 1), tuple(asked.max(axis=1) + 2))
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        of_cell = len(zones) + which
        zones, indices = np.r_[zones, asked[3, first]], np.r_[indices, asked[:3, first].T]
    shapes = image_shapes[zones]
    reach = (borrowing(shapes.prod(axis=1))[:, None] * shapes).astype(int)
    low = np.where(indices < 0, 0, indices - reach).clip(0)
    high = np.where(indices < 0, shapes, indices + reach).clip(max=shapes - 1)
    sizes = high - low + 1
    # About the share of the zone's blocks that reach into each scope.
    met = np.minimum(np.add(sizes, [0, 0, LANES - 1]) / shapes, 1).prod(axis=1)
    fraction = scan_fraction or np.minimum(0.5, MOST_SCANNED_BY_DEFAULT / sizes.prod(axis=1))
    is_neighbour = np.ones((len(image_shapes), UNKNOWN + 1), bool)
    is_neighbour[:, : shares.shape[1]], is_neighbour[:, UNKNOWN] = shares > 0, False
    most_blocks = np.rint(fraction * met * np.take(block_counts, zones)).clip(1)
    return Scopes(
        of_cell=of_cell.astype(np.int32),
        zones=zones,
        boxes=np.stack([low, high], axis=1),
        most_blocks=most_blocks.astype(np.int64),
        first_blocks=np.cumsum([0, *block_counts]),
        shares=shares,
        is_neighbour=is_neighbour,
    )
