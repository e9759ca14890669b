"""The maps that the report's script steps through, thinned until they fit a fixed size."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize, to_hex

from ensemble_inv.methods.statistics import evenly_spaced
from ensemble_inv.report.answers import answers_of
from ensemble_inv.report.drawing import busiest_layer, drawn_axes, in_view
from ensemble_inv.report.explored_wells import describe_markers, describe_wells
from ensemble_inv.report.quantities import Quantity, of_ensemble, of_members
from ensemble_inv.report.view import RunView

MOST_CELLS = 3_000_000
"""In all maps together. Each takes a byte before it is compressed."""
MOST_MAPS = 42
"""In all groups together."""
BLANK = 255
"""The byte of an inactive or dry cell. Those below it are colours."""
_MOST = {"member": 40, "time": 16, "layer": 40, "across": 300, "up": 300}
_ENOUGH = {"member": 10, "time": 4, "layer": 6, "across": 100, "up": 100}
"""While the maps are too large, the axis that is furthest above this is thinned."""
_OUTLYING = 0.002
"""The share of values at each end that the colour scale leaves out, lest outliers take it up."""


def explore(view: RunView) -> dict[str, Any] | None:
    """What web/explorer.js reads. None if the run has no maps yet."""
    setup, (members, label) = view.setup, view.members
    answers = answers_of(view)
    zones = [one.in_zones(times) for one in answers for times in one.travel_times()]
    offered = {
        "Forecasts": [own for one in answers for own in one.maps()],
        "The ensemble": of_ensemble(view),
        "Member by member": of_members(setup, members) + (zones if label == "members" else []),
    }
    groups = _sharing_room(offered)
    maps = [one for own in groups.values() for one in own]
    if not maps:
        return None
    across, up = drawn_axes(setup["active"].shape)
    (through,) = set("xyz") - {across, up}
    whole = {
        "member": np.arange(members.sizes.get("member", 0)),
        "layer": np.arange(setup.sizes[through])[::-1],
        "up": np.flatnonzero(in_view(setup, up)),
        "across": np.flatnonzero(in_view(setup, across)),
    }
    most = _affordable(maps, {name: len(indices) for name, indices in whole.items()})
    kept = {name: evenly_spaced(indices, most[name]) for name, indices in whole.items()}
    cells = {through: kept["layer"], up: kept["up"], across: kept["across"]}
    numbers = members["member"].values if "member" in members.coords else whole["member"]
    lacks_times = any(len(one.times()) > most["time"] for one in maps)
    omissions = [_thinning(whole, kept, label, lacks_times), _maps_left_out(offered, groups)]
    return {
        "across": {"name": across, "edges": _edges(setup, across, kept["across"])},
        "up": {"name": up, "edges": _edges(setup, up, kept["up"])},
        "rotation": setup.attrs["rotation"],
        "corner": [float(setup[f"{axis}_edges"][0]) for axis in "xy"],
        "unit": view.length_symbol,
        "layers": [_layer_label(setup, layer) for layer in kept["layer"]],
        "firstLayer": int(np.argmin(np.abs(kept["layer"] - busiest_layer(setup)))),
        "members": [f"Member {number}" for number in numbers[kept["member"]]],
        "thinning": " ".join(filter(None, omissions)),
        "maps": [
            {"group": name} | _packed(one, setup, kept["member"], most["time"], cells)
            for name, own in groups.items()
            for one in own
        ],
        "markers": describe_markers(setup),
        "wells": describe_wells(view, kept["member"]),
    }


def _sharing_room(groups: dict[str, list[Quantity]]) -> dict[str, list[Quantity]]:
    """The first maps of each group, `MOST_MAPS` in all. The largest group gives way first."""
    counts = {name: len(own) for name, own in groups.items()}
    while sum(counts.values()) > MOST_MAPS:
        largest = max(counts, key=lambda name: counts[name])
        counts[largest] -= 1
    return {name: own[: counts[name]] for name, own in groups.items()}


def _maps_left_out(offered: dict[str, list[Quantity]], kept: dict[str, list[Quantity]]) -> str:
    parts = []
    for name, own in offered.items():
        if rest := own[len(kept[name]) :]:
            parts.append(
                f"{len(rest)} of the {len(own)} maps under '{name}', from '{rest[0].title}' on"
            )
    if not parts:
        return ""
    return (
        f"The list of maps leaves out {'; and '.join(parts)}. "
        "'ensemble-inv export --format geotiff' writes them, with --members for a member's own."
    )


def _affordable(maps: Sequence[Quantity], sizes: dict[str, int]) -> dict[str, int]:
    """How many of each axis to keep."""
    sizes = sizes | {"time": max(one.stored.sizes.get("time", 1) for one in maps)}
    most = {name: min(size, _MOST[name]) for name, size in sizes.items()}

    def frames(one: Quantity) -> int:
        members = min(one.stored.sizes.get("member", 1), most["member"])
        times = min(one.stored.sizes.get("time", 1), most["time"])
        return max(members, 1) * times * most["layer"]

    while sum(map(frames, maps)) * most["up"] * most["across"] > MOST_CELLS:
        longest = max(most, key=lambda name: (most[name] - 1) / _ENOUGH[name])
        most[longest] = int(0.9 * most[longest])
    return most


def _edges(setup: xr.Dataset, axis: str, kept: np.ndarray) -> list[float]:
    """The edges of the cells that are kept. Each is widened half way to the next."""
    edges = setup[f"{axis}_edges"].values
    between = (edges[kept[:-1] + 1] + edges[kept[1:]]) / 2
    return [edges[kept[0]], *between.tolist(), edges[kept[-1] + 1]]


def _layer_label(setup: xr.Dataset, layer: int) -> str:
    count = setup.sizes["z"]
    return f"Layer {count - layer} of {count} from the top, z ≈ {setup['z'].values[layer]:.5g}"


def _thinning(
    whole: dict[str, np.ndarray], kept: dict[str, np.ndarray], label: str, lacks_times: bool
) -> str:
    words = {"member": label, "layer": "layers", "up": "rows", "across": "columns"}
    parts = [
        f"{len(kept[name])} of {len(whole[name]):,} {words[name]}"
        for name in whole
        if len(kept[name]) < len(whole[name])
    ]
    if lacks_times:
        parts.append("some of the times")
    return f"To keep this file small, it holds {', '.join(parts)}, evenly spaced." if parts else ""


def _packed(
    quantity: Quantity,
    setup: xr.Dataset,
    members: np.ndarray,
    most_times: int,
    cells: dict[str, np.ndarray],
) -> dict[str, Any]:
    """One map as a byte a cell, with its colour scale. `cells` has the kept indices by axis."""
    labels = quantity.times()
    times = evenly_spaced(np.arange(len(labels)), most_times)
    stored = quantity.stored.isel(cells | {"member": members, "time": times}, missing_dims="ignore")
    values = quantity.convert(stored.load().transpose(..., *cells).values).astype(float)
    is_active = setup["active"].isel(cells).transpose(*cells).values > 0
    values = np.where(is_active, values, np.nan)
    levels, scale = (_classes if quantity.classes else _shades)(quantity, values)
    content = np.where(np.isfinite(values), levels, BLANK).astype(np.uint8).tobytes()
    return scale | {
        "title": quantity.title,
        "hasMembers": "member" in quantity.stored.dims,
        "times": [labels[at][0].upper() + labels[at][1:] for at in times],
        "cells": base64.b64encode(zlib.compress(content)).decode(),
    }


def _classes(quantity: Quantity, values: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Each cell's level, and the levels' colours and labels, for values that are codes."""
    assert quantity.classes
    codes, colours = sorted(quantity.classes)[:BLANK], quantity.colours
    return np.searchsorted(codes, values), {
        "colours": [to_hex(colours["cmap"](colours["norm"](code))) for code in codes],
        "labels": [quantity.classes[code] for code in codes],
        "isClassed": True,
    }


def _shades(quantity: Quantity, values: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Each cell's level, and the levels' colours and labels, for continuous values."""
    colours = quantity.colours
    is_logarithmic = isinstance(colours.get("norm"), LogNorm)
    known = values[np.isfinite(values)]
    if is_logarithmic:
        known = known[known > 0]
    if not len(known):
        known = np.ones(1)
    low, high = map(float, np.quantile(known, [_OUTLYING, 1 - _OUTLYING]))
    if low == high:
        low, high = known.min(), known.max()
    low, high = colours.get("vmin", low), colours.get("vmax", high)
    scale = (LogNorm if is_logarithmic else Normalize)(low, high if high > low else low + 1)
    shares = np.linspace(0, 1, BLANK)
    middles = np.asarray(scale.inverse(shares))
    steps = np.gradient(middles)
    decimals = np.floor(-np.log10(steps) + 0.5).astype(int)  # no more digits than a shade has
    # Adding 0.0 turns -0.0 into 0.0.
    labels = [f"{round(value, n) + 0.0:.10g}" for value, n in zip(middles, decimals, strict=True)]
    if known.min() < low - steps[0] / 2:
        labels[0] += " or less"
    if known.max() > high + steps[-1] / 2:
        labels[-1] += " or more"
    palette = matplotlib.colormaps[colours.get("cmap", "viridis")]
    placed = np.ma.filled(scale(values.ravel()), 0.0).reshape(values.shape)
    return np.rint(placed.clip(0, 1) * (BLANK - 1)), {
        "colours": [to_hex(colour) for colour in palette(shares)],
        "labels": labels,
        "isClassed": False,
    }
