"""Groundwater flow on plain arrays."""

from ensemble_inv.flow.native import FlowModel

__all__ = ["FlowModel"]
