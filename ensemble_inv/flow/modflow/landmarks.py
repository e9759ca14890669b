"""Where a user's model has its wells and boundaries, for maps to show them."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.lists import Entries
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.upscaling import GridBeneath

MOST_WELLS = 200
"""A WEL package with more cells stands for an inflow along a boundary."""


class Landmarks(NamedTuple):
    """On the grid of the geology."""

    fixed: np.ndarray
    """``(z, y, x)``: true where the head is fixed."""
    rivers: np.ndarray
    """Of RIV and SFR."""
    drains: np.ndarray
    other: np.ndarray
    """True at general heads and inflows."""
    wells: dict[int, str]
    """By flat cell, the boundname; empty if it has none."""


def find_landmarks(loaded: Loaded, beneath: GridBeneath | None) -> Landmarks:
    fixed, rivers, drains, other = maps = list(np.zeros((4, *loaded.grid.shape), bool))
    map_of = {"chd": fixed, "riv": rivers, "sfr": rivers, "drn": drains, "ghb": other, "wel": other}
    wells: dict[int, str] = {}
    for package in loaded.flow_model.packages:
        if package.kind in map_of:
            names = dict(_listed(loaded, package))
            if package.kind == "wel" and len(names) <= MOST_WELLS:
                wells |= names
            else:
                map_of[package.kind].flat[list(names)] = True
    if beneath is None:
        return Landmarks(fixed, rivers, drains, other, wells)
    polygons = beneath.from_mesh(np.arange(fixed.size).reshape(fixed.shape))
    placed = {}
    for polygon, name in wells.items():
        if len(cells := np.argwhere(polygons == polygon)):
            middle = cells[np.argmin(((cells - cells.mean(axis=0)) ** 2).sum(axis=1))]
            placed[int(np.ravel_multi_index(middle, beneath.shape))] = name
    fixed, rivers, drains, other = (beneath.from_mesh(one) == 1 for one in maps)
    return Landmarks(fixed, rivers, drains, other, placed)


def _listed(loaded: Loaded, package: Package) -> Iterator[tuple[int, str]]:
    """Cells and names: of wells in any period, and of a boundary in its first."""
    entries = Entries(loaded, package)
    if package.kind == "sfr":
        lines = text.lines_of(entries.blocks, "PACKAGEDATA")
    else:
        periods = [block for block in entries.blocks if block.name == "PERIOD" and block.lines]
        periods = periods if package.kind == "wel" else periods[:1]
        lines = [line for block in periods for line in entries.rows(block)]
    is_named = package.kind == "wel" and entries.has_option("BOUNDNAMES")
    first_word = 1 if package.kind == "sfr" else 0  # a reach's number comes before its cell
    for line in lines:
        with contextlib.suppress(InputError):  # a reach need not lie in a cell
            cell = loaded.cell_at(line, first_word)
            yield cell, entries.boundname(line) if is_named else ""
