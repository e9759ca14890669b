"""A figure cut into its panels, which a narrow screen can then set one below the other."""

import base64
import io
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.transforms import Bbox, BboxBase

PAGE_DPI = 100
"""Pixels of the page in an inch of a figure. A figure with a higher dpi is sharper, not larger."""
MARGIN = 4


class Panel(NamedTuple):
    words: str
    """The picture's alternative text."""
    png: str
    """In base 64."""
    width: int
    is_own_row: bool = False


def rendered(figure: Figure) -> np.ndarray:
    """``(row, column, colour)``, the first row at the top."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def as_png(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    imsave(buffer, np.ascontiguousarray(pixels), format="png")
    return buffer.getvalue()


def cut(figure: Figure, pixels: np.ndarray) -> list[Panel]:
    """Cut up a figure that was just `rendered`. Panels in a row or a column stay aligned."""

    def panel(words: str, box: BboxBase, is_own_row: bool = False) -> Panel:
        left, bottom, right, top = np.clip(box.padded(MARGIN).extents, 0, None).astype(int)
        from_bottom = pixels[::-1]  # as boxes are measured
        own = from_bottom[bottom:top, left:right][::-1]
        width = round(own.shape[1] * PAGE_DPI / figure.dpi)
        return Panel(words, base64.b64encode(as_png(own)).decode(), width, is_own_row)

    names = [
        str(figure.get_label() or one.get_title() or one.get_ylabel() or one.get_xlabel())
        for one in figure.axes
    ]
    if len(figure.axes) == 1:
        return [panel(names[0], figure.bbox)]
    # Each is left, bottom, right and top.
    boxes = np.array([(one.get_tightbbox() or one.bbox).extents for one in figure.axes])
    places = [one.get_subplotspec() for one in figure.axes]
    rows, columns = np.array([(at.rowspan.start, at.colspan.start) for at in places if at]).T
    panels = [panel("Legend", legend.get_window_extent(), True) for legend in figure.legends]
    for name, row, column in zip(names, rows, columns, strict=True):
        across, up = boxes[columns == column, ::2], boxes[rows == row, 1::2]
        panels.append(
            panel(name, Bbox.from_extents(across.min(), up.min(), across.max(), up.max()))
        )
    return panels + [
        panel(text.get_text(), text.get_window_extent(), True) for text in figure.texts
    ]
