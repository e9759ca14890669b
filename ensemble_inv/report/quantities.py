"""What can be mapped of a run. The pictures, the explorer and the GeoTIFFs all choose from this."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize

from ensemble_inv.methods.stages import SPACE
from ensemble_inv.report.drawing import codes_coloured, field_colours
from ensemble_inv.report.view import RunView, facies_name, field_name, has_one_facies, sample

PROBABILITY = {"cmap": "cividis", "vmin": 0, "vmax": 1}
_SPREAD = {"cmap": "magma", "vmin": 0}


class Quantity(NamedTuple):
    name: str
    """Fit to name a file."""
    title: str
    stored: xr.DataArray
    """``(z, y, x)``, after `member` and `time` if it has them. It may not fit in memory."""
    colours: dict[str, Any]
    """Keywords for matplotlib."""
    classes: dict[int, str] | None = None
    """If the values are codes, what each stands for."""
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray
    """From what is stored to what is shown."""

    def read(self, **position: Any) -> np.ndarray:
        """The values to show, at indices such as ``time=-1``. An axis that it lacks is ignored."""
        return self.convert(self.stored.isel(position, missing_dims="ignore").values)

    def times(self) -> list[str]:
        """A label for each time; empty if it has no such axis."""
        if "time" not in self.stored.dims:
            return []
        if "time_label" in self.stored.coords:
            return list(map(str, self.stored["time_label"].values))
        labels = [f"time {time:g}" for time in self.stored["time"].values]
        if "time_test" not in self.stored.coords:
            return labels
        tests = self.stored["time_test"].values
        return [f"test {test}, {label}" for test, label in zip(tests, labels, strict=True)]


def of_ensemble(view: RunView) -> list[Quantity]:
    """Probabilities, means and spreads; or the CMM's estimate. Then any reference."""
    setup, maps, result = view.setup, view.statistics, view.group("")
    found = []
    if "transmissivity" in result and result.sizes["iteration"]:
        last = result["transmissivity"][-1]
        found.append(Quantity("transmissivity", "Transmissivity", last, {"norm": LogNorm()}))
    elif "mean" in maps and not has_one_facies(setup):
        if view.members[0] is not view.prior and "mean" in view.prior_statistics:
            before = _geology(setup, view.prior_statistics)[0]
            title = f"Before heads were used: {before.title[0].lower()}{before.title[1:]}"
            found.append(before._replace(name=f"prior_{before.name}", title=title))
        found += _geology(setup, maps)
        if view.members[0].sizes.get("member", 0) > 1:
            found.append(_uncertainty(maps))
    found += [*_conductivity(maps), *_heads(view.group("statistics"), result)]
    if found and "reference" in setup:
        found.append(_field("reference", "Reference", setup["reference"], setup))
    return found


def of_members(setup: xr.Dataset, members: xr.Dataset) -> list[Quantity]:
    """Each member's own fields. The first is the one that tells members apart."""
    name = field_name(members)
    if name is None or not members.sizes.get("member"):
        return []
    found = []
    if not has_one_facies(setup):
        found.append(_field(name, name.capitalize(), members[name], setup, name == "facies"))
    if "conductivity" in members:
        logarithms = np.log10(sample(members["conductivity"], 5).values)
        limits = np.quantile(logarithms[:, setup["active"].values > 0], [0.005, 0.995])
        colours = {"cmap": "viridis", "norm": Normalize(*limits)}
        stored, title = members["conductivity"], "log10 conductivity"
        found.append(Quantity("log10_conductivity", title, stored, colours, convert=np.log10))
    if "head" in members:
        found.append(Quantity("head", "Head", members["head"], {"cmap": "Blues"}))
    return found


def _field(
    name: str, title: str, stored: xr.DataArray, setup: xr.Dataset, is_coded: bool | None = None
) -> Quantity:
    first = stored.isel(member=0, missing_dims="ignore").values
    colours = field_colours(setup, first, is_coded)
    classes = {code: facies_name(setup, code) for code in codes_coloured(colours)}
    return Quantity(name, title, stored, colours, classes or None)


def _geology(setup: xr.Dataset, maps: xr.Dataset) -> list[Quantity]:
    """The probability of each facies (of two, the second's), or else the mean."""
    if "probability" not in maps:
        return [Quantity("mean", "Mean", maps["mean"], {"cmap": "viridis"})]
    codes = maps["code"].values.tolist()
    return [
        Quantity(
            f"probability_{code}",
            f"Probability of {facies_name(setup, code)}",
            maps["probability"].sel(code=code),
            PROBABILITY,
        )
        for code in (codes[1:] if len(codes) == 2 else codes)
    ]


def _uncertainty(maps: xr.Dataset) -> Quantity:
    if "probability" not in maps:
        return Quantity("std", "Standard deviation", maps["variance"] ** 0.5, _SPREAD)
    chances = maps["probability"].values
    entropy = -(chances * np.log(chances.clip(1e-12))).sum(axis=0) / np.log(max(2, len(chances)))
    return Quantity("entropy", "Uncertainty (entropy)", xr.DataArray(entropy, dims=SPACE), _SPREAD)


def _conductivity(maps: xr.Dataset) -> Iterator[Quantity]:
    for name, title, colours in (
        ("log10_conductivity_mean", "Mean log10 conductivity", {"cmap": "viridis"}),
        ("log10_conductivity_std", "Standard deviation of log10 K", _SPREAD),
    ):
        if name in maps:
            yield Quantity(name, title, maps[name], colours)


def _heads(stored: xr.Dataset, result: xr.Dataset) -> Iterator[Quantity]:
    if "head_map" in stored:
        yield Quantity("head_map", "Head map", stored["head_map"], {"cmap": "Blues"})
    if "first_estimate" in stored:
        estimate = stored["first_estimate"]
        yield Quantity("cmm_transmissivity", "CMM transmissivity", estimate, {"norm": LogNorm()})
    if "head" in stored:
        residual = stored["head"] - stored["head_map"]
        yield Quantity("head_residual", "Model less map", residual, {"cmap": "RdBu"})
    if "head_mean" in stored:
        yield Quantity("head_mean", "Mean head", stored["head_mean"], {"cmap": "Blues"})
        if result.sizes["member"] > 1:
            yield Quantity("head_std", "Standard deviation of head", stored["head_std"], _SPREAD)
