"""Measure fields and ensembles. A field is ``(y, x)`` or ``(z, y, x)``."""

from ensemble_inv.metrics.agreement import (
    average_absolute_error,
    average_ensemble_spread,
    jaccard_index,
    right_and_wrong_shares,
)
from ensemble_inv.metrics.connectivity import (
    body_sizes,
    connectivity_function,
    count_bodies,
    intrinsic_connectivity,
    label_bodies,
    total_connectivity,
)
from ensemble_inv.metrics.cropping import crops
from ensemble_inv.metrics.patterns import (
    edge_length,
    foreign_pattern_share,
    pattern_distance,
    proportion_spread,
    proportions,
)
from ensemble_inv.metrics.permeameter import bulk_conductivity
from ensemble_inv.metrics.skeleton import count_dead_ends

__all__ = [
    "average_absolute_error",
    "average_ensemble_spread",
    "body_sizes",
    "bulk_conductivity",
    "connectivity_function",
    "count_bodies",
    "count_dead_ends",
    "crops",
    "edge_length",
    "foreign_pattern_share",
    "intrinsic_connectivity",
    "jaccard_index",
    "label_bodies",
    "pattern_distance",
    "proportion_spread",
    "proportions",
    "right_and_wrong_shares",
    "total_connectivity",
]
