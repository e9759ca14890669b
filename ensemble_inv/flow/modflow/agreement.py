"""Whether our solver and MODFLOW 6 give the same answer for an aquifer."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import ForwardError
from ensemble_inv.core.protocols import Properties
from ensemble_inv.core.streams import stream
from ensemble_inv.flow.modflow.existing import ExistingModel
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.running import HEADS
from ensemble_inv.flow.modflow.users_model import Series, UsersModel

HEAD_SHARE = 1e-4
"""A head may differ by this share of the range of the heads."""
LEAST_HEAD_GAP = 1e-6
"""What counts as no difference even where the heads are flat, in the model's unit of length."""
SIGMA_SHARE = 0.1
"""A reading may differ by this share of its sigma."""
RANDOM_FIELDS = 2
PATCH_CELLS = 2.0
"""The standard deviation of the filter that gives a trial field its patches."""


class Comparison(NamedTuple):
    head_gap: float
    """The largest, over all cells and steps."""
    reading_gap: float
    """The largest, in sigmas. Both gaps are infinite if only one solver gave an answer."""
    fault: str | None
    """What differs by too much, as a clause. None if they agree."""


class Referee:
    """Compares the native solver with MODFLOW 6 on any aquifer.

    MODFLOW stops iterating as soon as the model's own criteria allow, which may be far from the
    solution. So where they differ, it runs again with tight criteria.
    """

    def __init__(self, native: UsersModel, modflow: ExistingModel) -> None:
        self._native, self._modflows = native, (modflow, modflow.tightened())

    def compare(self, properties: Properties) -> Comparison | None:
        """None if MODFLOW cannot solve this aquifer."""
        found = None
        for modflow in self._modflows:
            try:
                theirs = modflow.run(properties)
            except ForwardError:
                break
            try:
                ours = self._native.run(properties)
            except ForwardError as error:
                return Comparison(np.inf, np.inf, f"only MODFLOW 6 solves it ({error.reason})")
            found = self._compared(ours, theirs, properties)
            if not found.fault:
                break
        return found

    def _compared(
        self, ours: dict[str, Series], theirs: dict[str, Series], properties: Properties
    ) -> Comparison:
        model = self._native
        our_levels, their_levels = (model.water_levels(one[HEADS]) for one in (ours, theirs))
        head_gaps = np.abs(our_levels - their_levels).max(axis=0)
        head_gap, fault = float(head_gaps.max()), None
        spread = np.nan_to_num(np.ptp(their_levels[:, model.loaded.grid.active.ravel()]))
        if not head_gap <= max(HEAD_SHARE * spread, LEAST_HEAD_GAP):
            cell = model.loaded.describe_cell(int(head_gaps.argmax()))
            fault = f"their heads differ by {head_gap:.2g} in {cell}"
        read, reasons = [], []
        for outputs in (ours, theirs):
            try:
                read.append(model.read(outputs, properties))
            except ForwardError as error:
                reasons.append(error.reason)
        if len(read) == 1:
            return Comparison(head_gap, np.inf, f"with only one of them, {reasons[0]}")
        gaps = np.abs(read[0] - read[1]) / model.observations.sigma if read else np.zeros(0)
        reading_gap = float(gaps.max(initial=0))
        if reading_gap > SIGMA_SHARE:
            reading = model.observations.describe(int(gaps.argmax()))
            fault = f"they differ by {reading_gap:.2g} sigmas on {reading}"
        return Comparison(head_gap, reading_gap, fault)


def trial_fields(
    loaded: Loaded, conductivities: Sequence[float]
) -> Iterator[tuple[str, Properties]]:
    """On the model's own cells, each with a label: its own K, and random patches of two values.

    These are the extremes of the facies' `conductivities`, or else a third and three times its K.
    """
    from scipy.ndimage import gaussian_filter

    own = loaded.array(loaded.package("npf"), "K")
    yield "the model's own K", Properties(own, own)
    low, high = own / 3, own * 3
    if len(set(conductivities)) > 1:
        low, high = np.full_like(own, min(conductivities)), np.full_like(own, max(conductivities))
    for number in range(RANDOM_FIELDS):
        noise = stream(0, "trial", number).standard_normal(own.shape)
        smooth = gaussian_filter(noise, (0, PATCH_CELLS, PATCH_CELLS))
        k = np.where(smooth > np.median(smooth), high, low)
        yield "a random field", Properties(k, k)
