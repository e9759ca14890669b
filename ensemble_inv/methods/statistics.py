"""Maps and figures of an ensemble, gathered a block of members at a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ensemble_inv.methods.geology import Geology
from ensemble_inv.methods.stages import SPACE, Table


def describe_members(
    members: Table, codes: np.ndarray | None, active: np.ndarray, reference: np.ndarray | None
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The group 'statistics', and the figures that every method's summary has.

    The maps are `mean`, `variance` and, for facies, `probability(code, z, y, x)`. A variogram adds
    those of log10 conductivity. They are NaN where inactive. An empty ensemble has none.
    """
    count = len(members)
    summary: dict[str, Any] = {"members": count}
    if count == 0:
        return xr.Dataset(), summary
    tallies, hits = np.zeros((0 if codes is None else len(codes), *active.shape)), 0
    if codes is None:
        mean, variance = moments(members.blocks("value"))
    else:
        for block in members.blocks("facies"):
            tallies += [(block == code).sum(axis=0) for code in codes]
            if reference is not None:
                hits += int(((block == reference) & active).sum())
        mean = np.tensordot(codes, tallies / count, 1)
        variance = (tallies / count * (codes[:, None, None, None] - mean) ** 2).sum(axis=0)
    maps = xr.Dataset({"mean": (SPACE, mean), "variance": (SPACE, variance)})
    if codes is not None:
        maps["probability"] = xr.DataArray(tallies / count, {"code": codes}, ("code", *SPACE))
        shares = tallies[:, active].mean(axis=1) / count
        summary["proportions"] = dict(zip(map(str, codes), shares.tolist(), strict=True))
        if reference is not None:
            summary["agreement"] = hits / (count * int(active.sum()))
    if "conductivity" in members.columns:
        mean, variance = moments(np.log10(block) for block in members.blocks("conductivity"))
        maps["log10_conductivity_mean"] = (SPACE, mean)
        maps["log10_conductivity_std"] = (SPACE, np.sqrt(variance))
    if "misfit" in members.columns:
        summary |= describe_misfits(members.read("misfit"))
    return maps.where(xr.DataArray(active, dims=SPACE)), summary


def moments(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance over the rows that are not NaN, by Welford's update."""
    count: Any = 0
    mean = squares = np.zeros(())
    for row in (row for block in blocks for row in block):
        gap = np.nan_to_num(row - mean)
        count = count + ~np.isnan(row)
        mean = mean + gap / np.maximum(count, 1)
        squares = squares + gap * np.nan_to_num(row - mean)
    return np.where(count, mean, np.nan), np.where(count, squares / np.maximum(count, 1), np.nan)


def root_mean_square(gaps: np.ndarray) -> float:
    known = gaps[~np.isnan(gaps)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def evenly_spaced(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many of some rows, the first and the last among them."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]


def describe_misfits(misfits: np.ndarray) -> dict[str, float]:
    """The best, median and worst of the members that could be solved."""
    solved = misfits[np.isfinite(misfits)]
    if not len(solved):
        return {}
    figures = {"best": solved.min(), "median": np.median(solved), "worst": solved.max()}
    return {f"{name}_misfit": float(value) for name, value in figures.items()}


def describe_prior(prior: Table, geology: Geology, reference: np.ndarray | None) -> dict[str, Any]:
    """The figures of `describe_members`, for the ensemble before any head was used."""
    return describe_members(prior, geology.codes, geology.active, reference)[1]


def counted(count: int, noun: str) -> str:
    """Such as '1 member' or '3 members'."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def effective_number(weights: np.ndarray) -> float:
    """How many members of equal weight would give as good a mean: ``sum(w)^2 / sum(w^2)``."""
    return float(weights.sum() ** 2 / (weights @ weights))
