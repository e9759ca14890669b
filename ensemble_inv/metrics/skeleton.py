"""Dead ends: the tips of a facies' skeleton.

Fronts advance through the facies from the edge, face by face. Each connected piece of a front is a
node of the skeleton, linked to the pieces that it touches. Unlike thinning, this joins cells only
through faces, as flow does, and is the same in two and three dimensions.
"""

import heapq
import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.metrics.cells import sides, values_and_active

FRONT_DEPTH = 2
"""In cells. A slanting front of one cell would touch itself only at corners."""


def count_dead_ends(field: ArrayLike, code: int = 1, active: ArrayLike | None = None) -> int:
    """The number of branches of a facies that end inside the field.

    A channel that crosses the field has none, and one that is cut in two has 2. So has a long lens,
    while a round one has none. A branch does not count if it ends at the edge of the field or of
    its active cells, or if it is shorter than about the body's width. Lengths are counted in cells.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``; NaN in inactive cells.
    code
        The facies.
    active
        False in further inactive cells.
    """
    values, is_active = (np.squeeze(one) for one in values_and_active(field, active))
    body = is_active & (values == code)
    if body.ndim < 2 or not body.any():
        return 0
    pairs = _neighbours(body)
    at_edge = _at_edge(is_active)[body]
    front = _steps_from_edge(body, pairs, at_edge) // FRONT_DEPTH
    is_within = front[pairs[0]] == front[pairs[1]]
    count, node = _pieces(pairs[:, is_within], len(front))
    widths, is_open = np.zeros(count), np.zeros(count, bool)
    np.maximum.at(widths, node, _widths(body | ~is_active)[body])
    is_open[node[at_edge]] = True
    links = node[pairs[:, ~is_within]].astype(np.int64)
    links = np.array(np.divmod(np.unique(links[0] * count + links[1]), count))  # each pair once
    return _count_tips(links, widths.tolist(), is_open.tolist())


def _neighbours(body: np.ndarray) -> np.ndarray:
    """``(2, pair)``: the body's cells that share a face, numbered in the array's order."""
    number = np.cumsum(body, dtype=np.int32).reshape(body.shape) - 1
    pairs = []
    for before, after in map(sides, range(body.ndim)):
        both = body[before] & body[after]
        pairs.append([number[before][both], number[after][both]])
    return np.concatenate(pairs, axis=1)


def _at_edge(active: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return ~ndimage.binary_erosion(active)


def _graph(pairs: np.ndarray, count: int) -> Any:
    from scipy import sparse

    return sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))


def _pieces(pairs: np.ndarray, count: int) -> tuple[int, np.ndarray]:
    from scipy.sparse import csgraph

    return csgraph.connected_components(_graph(pairs, count), directed=False)


def _steps_from_edge(body: np.ndarray, pairs: np.ndarray, at_edge: np.ndarray) -> np.ndarray:
    """Each cell's steps through the body from the edge; or if it reaches none, from its first."""
    from scipy import ndimage
    from scipy.sparse import csgraph

    labels = ndimage.label(body)[0][body]
    numbers, firsts = np.unique(labels, return_index=True)
    is_enclosed = np.bincount(labels, at_edge)[numbers] == 0
    starts = np.r_[np.flatnonzero(at_edge), firsts[is_enclosed]]
    graph = _graph(pairs, len(labels))
    return csgraph.dijkstra(graph, directed=False, indices=starts, min_only=True).astype(int)


def _widths(body: np.ndarray) -> np.ndarray:
    """The diameter of the largest disc around each cell that fits the body, in any axes' plane.

    A ball would give a flat channel's thickness, not its width.
    """
    from scipy import ndimage

    far = float(sum(body.shape))
    if body.all():
        return np.full(body.shape, far)
    radii = np.zeros(body.shape)
    for plane in itertools.combinations(range(body.ndim), 2):
        spacing = [1.0 if axis in plane else far for axis in range(body.ndim)]
        radii = np.maximum(radii, ndimage.distance_transform_edt(body, spacing))
    return 2 * radii


def _count_tips(links: np.ndarray, widths: list[float], is_open: list[bool]) -> int:
    """Wear the branches away from their tips, the shortest first, and count the long ones.

    A branch stops at a fork or at the edge. Once the short prongs of a fork are gone, the last
    goes on through it, so a frayed end counts once.
    """
    linked: list[set[int]] = [set() for _ in widths]
    for one, other in links.T.tolist():
        linked[one].add(other)
        linked[other].add(one)
    # Each branch as its length so far, the node that it has reached, and its greatest width.
    branches = [
        (0, node, widths[node])
        for node, others in enumerate(linked)
        if len(others) == 1 and not is_open[node]
    ]
    tips = 0
    met: dict[int, tuple[int, float]] = {}
    while branches:
        length, node, width = heapq.heappop(branches)
        if not linked[node]:  # a body on its own, worn away from both ends
            other_length, other_width = met[node]
            if length + other_length > 2 * max(width, other_width):
                tips += 2
            continue
        onward = linked[node].pop()
        linked[onward].remove(node)
        length, width = length + FRONT_DEPTH, max(width, widths[onward])
        if is_open[onward] or len(linked[onward]) > 1:
            if length > width:
                tips += 1
        elif linked[onward]:
            heapq.heappush(branches, (length, onward, width))
        else:
            met[onward] = length, width
    return tips
