"""Maps and figures of an ensemble, gathered a block of members at a time."""

from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv.methods.stages import SPACE, Table


def describe_members(
    members: Table, codes: np.ndarray | None, active: np.ndarray, reference: np.ndarray | None
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The group 'statistics', and the figures that every method's summary has.

    The maps are `mean`, `variance` and, for facies, `probability(code, z, y, x)`; NaN where
    inactive. An empty ensemble has none.
    """
    count = len(members)
    summary: dict[str, Any] = {"members": count}
    if count == 0:
        return xr.Dataset(), summary
    mean, squares, seen, hits = np.zeros(active.shape), np.zeros(active.shape), 0, 0
    tallies = np.zeros((0 if codes is None else len(codes), *active.shape))
    for block in members.blocks("value" if codes is None else "facies"):
        # Chan's pairwise update: a plain sum of squares loses a small spread about a large mean.
        block_mean = block.mean(axis=0)
        shift, share = block_mean - mean, len(block) / (seen + len(block))
        squares += sum((field - block_mean) ** 2 for field in block) + shift**2 * seen * share
        mean += shift * share
        seen += len(block)
        if codes is not None:
            tallies += [(block == code).sum(axis=0) for code in codes]
            hits += 0 if reference is None else int(((block == reference) & active).sum())
    maps = xr.Dataset({"mean": (SPACE, mean), "variance": (SPACE, squares / count)})
    if codes is not None:
        maps["probability"] = xr.DataArray(tallies / count, {"code": codes}, ("code", *SPACE))
        shares = tallies[:, active].mean(axis=1) / count
        summary["proportions"] = dict(zip(map(str, codes), shares.tolist(), strict=True))
        if reference is not None:
            summary["agreement"] = hits / (count * int(active.sum()))
    if "misfit" in members.columns:
        summary |= describe_misfits(members.read("misfit"))
    return maps.where(xr.DataArray(active, dims=SPACE)), summary


def describe_misfits(misfits: np.ndarray) -> dict[str, float]:
    """The best, median and worst of the members that could be solved."""
    solved = misfits[np.isfinite(misfits)]
    if not len(solved):
        return {}
    figures = {"best": solved.min(), "median": np.median(solved), "worst": solved.max()}
    return {f"{name}_misfit": float(value) for name, value in figures.items()}
