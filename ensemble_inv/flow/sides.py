"""The sides of a grid, as the places of boundaries."""

from typing import Any

import numpy as np

SIDES: dict[str, Any] = {
    "west": np.s_[..., 0],
    "east": np.s_[..., -1],
    "south": np.s_[..., 0, :],
    "north": np.s_[..., -1, :],
    "bottom": np.s_[0],
    "top": np.s_[-1],
}
"""Indices into a ``(z, y, x)`` array. The first four also serve for a ``(y, x)`` map."""
_LINES = {
    **dict.fromkeys(("west", "east"), (-1, "rows")),
    **dict.fromkeys(("south", "north"), (-2, "columns")),
    **dict.fromkeys(("bottom", "top"), (0, "vertical columns")),
}
"""The axis that runs toward each side, and what the lines of cells along it are called."""


def coordinates(active: np.ndarray) -> str:
    """The keys that place a point among these cells."""
    return "x, y and z" if active.ndim == 3 and len(active) > 1 else "x and y"


def note_gaps_in_side(active: np.ndarray, side: str, key: str, notes: list[str]) -> None:
    """Tell of the lines of cells whose active ones stop short of a side, and so get no boundary."""
    axis, lines = _LINES[side]
    in_use, on_side = active.any(axis=axis).sum(), active[SIDES[side]].sum()
    if on_side < in_use:
        notes.append(
            f"{key}.side: in {in_use - on_side} of the {in_use} {lines} that have active cells, "
            f"the cell on the grid's {side} side is inactive, so the boundary leaves them out. To "
            f"follow the edge of the active cells, list its points with {coordinates(active)}."
        )
