"""What `image` shows of the image that it made: a picture, and the lines for a job."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ensemble_inv.cli.display import paragraph
from ensemble_inv.metrics import proportions
from ensemble_inv.mps.base import cells
from ensemble_inv.mps.objects.sizes import Sizes
from ensemble_inv.report.drawing import FACIES_COLOURS, styled

WIDTH, SECTION_HEIGHT = 8.0, 2.2  # inches


def facies_names(sizes: Sizes) -> dict[int, str]:
    """What each code stands for, in the order of the codes."""
    parts = [(code, key) for key, code in sizes.body_codes().items()]
    for number, code in enumerate(sizes.host_codes(), 1):
        parts.append((code, f"layer {number}" if sizes.layers else "background"))
    return {
        code: ", ".join(name for own, name in parts if own == code)
        for code in sorted({code for code, _ in parts})
    }


@styled
def draw_preview(
    values: np.ndarray, cell_size: Mapping[str, float], names: Mapping[int, str]
) -> Figure:
    """A map or a section, or one cut through the middle of a volume along each pair of axes."""
    colours = np.zeros((max(names) + 1, 4))
    many = matplotlib.colormaps["tab20"](np.arange(len(names)) % 20)
    colours[list(names)] = to_rgba_array(FACIES_COLOURS[: len(names)]) if len(names) <= 6 else many
    counts = dict(zip("zyx", values.shape, strict=True))
    lengths = {axis: counts[axis] * step for axis, step in cell_size.items()}
    views = [view for view in ("xy", "xz", "yz") if set(view) <= lengths.keys()]
    heights = [
        WIDTH * min(max(lengths["y"] / lengths["x"], 0.2), 0.8) if view == "xy" else SECTION_HEIGHT
        for view in views
    ]
    figure = Figure((WIDTH + 0.8, sum(heights) + 0.7 * len(views) + 0.4), layout="constrained")
    panels = figure.subplots(len(views), squeeze=False, height_ratios=heights)[:, 0]
    for axes, view in zip(panels, views, strict=True):
        (through,) = set("xyz") - set(view)
        middle = counts[through] // 2
        title = "Map" if view == "xy" else "Section"
        if through in cell_size:
            title += f" at {through} = {(middle + 0.5) * cell_size[through]:g} m"
        _draw_cut(axes, colours[values.take(middle, "zyx".index(through))], view, lengths, title)
    shares = proportions(values)
    patches = [
        Patch(color=colours[code], label=f"{code}: {name} ({shares.get(code, 0):.1%})")
        for code, name in names.items()
    ]
    figure.legend(handles=patches, loc="outside lower center", ncols=min(4, len(patches)))
    return figure


def _draw_cut(
    axes: Axes, pixels: np.ndarray, view: str, lengths: Mapping[str, float], title: str
) -> None:
    width, height = (lengths[axis] for axis in view)
    stretch = max(1, round(SECTION_HEIGHT / WIDTH * width / height)) if "z" in view else 1
    if stretch > 1:
        title += f", heights drawn {stretch} times too large"
    extent = (0, width, 0, height)
    axes.imshow(pixels, origin="lower", extent=extent, aspect=stretch, interpolation="nearest")
    axes.set(title=title, xlabel=f"{view[0]} (m)", ylabel=f"{view[1]} (m)")


def print_image(
    file: Path,
    preview: Path,
    values: np.ndarray,
    cell_size: Mapping[str, float],
    names: Mapping[int, str],
    tables: Mapping[str, Any],
    notes: list[str],
) -> None:
    counts, shares = dict(zip("zyx", values.shape, strict=True)), proportions(values)
    steps = " x ".join(f"{step:g}" for step in cell_size.values())
    lengths = " x ".join(f"{counts[axis] * step:g}" for axis, step in cell_size.items())
    print(f"Wrote {file}: {cells(values.shape)} of {steps} m, or {lengths} m in all.")
    for code, name in names.items():
        print(f"  code {code:<3} {shares.get(code, 0):6.1%}  {name}")
    for note in notes:
        paragraph(f"Note: {note}", " " * 6)
    print(f"Look at it in {preview}\n\nIn a job file beside it:\n")
    if tables.get("layers", {}).get("repeat") is False:  # a file does not say so itself
        print('[geology]\ntrend = "z"')
    print("[geology.training_image]")
    print(f'file = {_toml(file.name)}\ncell_size = "file"')
    print("\nOr with no file, made anew on the grid's cells:\n\n[geology.training_image]")
    for key, value in tables.items():
        print(f"{key} = {_toml(value)}")
    print("\nGive each code a [[facies]] table with its conductivity.")


def _toml(value: Any) -> str:
    """On one line, which tomli_w does not offer."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
