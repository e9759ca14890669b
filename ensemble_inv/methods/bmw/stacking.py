"""Which of the aquifers that the chains have logged are members of the result."""

import numpy as np

from ensemble_inv.methods.bmw.sampler import BmwSampler
from ensemble_inv.methods.stages import Table


def stacked_rows(sampler: BmwSampler, log: Table | None) -> np.ndarray:
    """Rows of the log, by chain and then by iteration."""
    if not log:
        return np.arange(0)
    chains = log.read("chain")
    rows = np.argsort(chains, kind="stable")
    if not sampler.settles or sampler.settings.stop.stack_size:
        return rows
    misfits, starts = log.read("misfit"), np.flatnonzero(np.diff(chains[rows])) + 1
    return np.concatenate([own[_settled_at(misfits[own]) :] for own in np.split(rows, starts)])


def _settled_at(misfits: np.ndarray) -> int:
    """Where a chain first gets down to its own median.

    It passes the threshold on its way down, and the more readings there are, the further it then
    still has to go. Those first aquifers would widen the stack.
    """
    return int(np.argmax(misfits <= np.median(misfits)))
