"""The group 'history': each chain's trace, and the moments of its stack."""

import numpy as np
import xarray as xr

from ensemble_inv.methods.bmw.records import OUTCOMES
from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.stages import Table
from ensemble_inv.methods.traces import by_part_and_step

_TRACED = (
    "tested_misfit",
    "misfit",
    "temperature",
    "window",
    "outcome",
    "flow_runs",
    "matching_cells",
)


def trace_history(trace: Table) -> xr.Dataset:
    """``(chain, iteration)`` arrays; NaN or -1 after a chain has stopped."""
    history = by_part_and_step(trace, _TRACED, "chain", "iteration")
    unused = [name for name in _TRACED if name != "tested_misfit" and not history[name].count()]
    history = history.drop_vars(unused)
    history["outcome"].attrs = {
        "flag_values": list(range(len(OUTCOMES))),
        "flag_meanings": " ".join(OUTCOMES),
    }
    return history


def stack_moments(members: Table, geology: Geology) -> xr.Dataset:
    """Equation 4's average and variance of each chain's mean field, as its stack grows."""
    chains, moments = members.read("chain"), []
    fields = (field for block in members.blocks(geology.variable) for field in block)
    total, count = np.zeros(np.count_nonzero(geology.active)), 0
    for member, field in enumerate(fields):
        if member and chains[member] != chains[member - 1]:
            total, count = np.zeros_like(total), 0
        total, count = total + geology.heights(field), count + 1
        moments.append((total.mean() / count, total.var() / count**2))
    mean, variance = np.transpose(moments)
    return xr.Dataset({"stack_mean": ("member", mean), "stack_variance": ("member", variance)})
