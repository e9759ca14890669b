"""Plan a sparse Cholesky factorisation once for a grid, by nested dissection.

The unknown cells are cut in two by a plane of cells, and each part again. Every cut, and every last
small part, is a dense front: its own cells (the pivots), and the cells of later cuts that touch its
part (the boundary). Slanted planes are tried too. Cells are joined only through faces, so a
diagonal holds no more of them than a straight line, and encloses twice the area.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

BLOCK = 4
"""Pivots and boundaries are padded to a multiple of this, the height of a register tile."""
LEAF_CELLS = 16
KEPT_CELLS = 100
"""A part this large keeps its result, so that a change elsewhere does not redo it."""
MOST_KEPT_BYTES = 2**27

FRONT = np.dtype(
    [
        ("pivots", np.int64),
        ("width", np.int64),  # padded pivots and boundary
        ("first", np.int64),  # of its pivots, in the padded order of elimination
        ("panel", np.int64),  # where its rows of the factor are, in the workspace
        ("update", np.int64),  # where its Schur complement is
        ("boundary", np.int64),  # where its boundary is, in `rows` and `into`
        ("boundary_size", np.int64),
        ("entries", np.int64),  # where its matrix entries are, in `sources` and `targets`
        ("entries_end", np.int64),
        ("parent", np.int64),
        ("children", np.int64, 2),
        ("keeper", np.int64),  # itself or its nearest ancestor whose update is kept
    ]
)


class Plan(NamedTuple):
    """Fronts are listed children first."""

    fronts: np.ndarray
    rows: np.ndarray
    """Boundary cells, by their place in the order of elimination."""
    into: np.ndarray
    """The same cells, by their place in the parent's front."""
    sources: np.ndarray
    """Into the flat coefficients: diagonal, three conductances, and a last 1 for padding."""
    targets: np.ndarray
    """Where each of those entries goes in its front's panel."""
    cells: np.ndarray
    """The cell at each place of the order; -1 for padding."""
    workspace: int
    """How many numbers the panels and updates take."""


def make_plan(free: np.ndarray) -> Plan:
    """For the cells where the boolean ``(z, y, x)`` array is true."""
    tree = _dissect(np.argwhere(free).astype(np.int32))
    return _plan(np.flatnonzero(free), *tree, partial(_entries, free))


def plan_network(points: np.ndarray, links: np.ndarray) -> Plan:
    """For unknowns at whole-numbered ``(z, y, x)`` points, of which `links` joins any pairs.

    `links` is ``(2, link)``. The coefficients are the diagonal; each link's entry in the row of its
    first end; each link's entry in the row of its second end; and a last 1.
    """
    tree = _dissect(points.astype(np.int32), links)
    return _plan(np.arange(len(points)), *tree, partial(_link_entries, len(points), links))


def _plan(
    cells: np.ndarray,
    front_of: np.ndarray,
    parent: np.ndarray,
    depth: np.ndarray,
    entries: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]],
) -> Plan:
    """Lay out the tree that `_dissect` found for the unknown `cells`.

    `entries` lists the matrix's upper triangle for an order of elimination, as `_entries` does.
    """
    order = _children_first(parent)
    number = np.argsort(order)
    front_of, depth = number[front_of], depth[order]
    parent = np.where(parent[order] < 0, -1, number[parent[order]])

    fronts = np.zeros(len(parent), FRONT)
    sizes = np.bincount(front_of, minlength=len(fronts))
    fronts["parent"], fronts["pivots"] = parent, _padded(sizes)
    fronts["first"] = _starts(fronts["pivots"])
    total = int(fronts["pivots"].sum())
    at_place = np.full(total, -1)
    places = np.arange(len(cells)) + np.repeat(fronts["first"] - _starts(sizes), sizes)
    at_place[places] = cells[np.argsort(front_of, kind="stable")]
    owner = np.repeat(np.arange(len(fronts)), fronts["pivots"])
    early, late, sources = entries(at_place)

    keys = _boundaries(owner[early], late, owner, parent)
    counts = np.bincount(keys // total, minlength=len(fronts))
    fronts["boundary"], fronts["boundary_size"] = _starts(counts), counts
    fronts["width"] = fronts["pivots"] + _padded(counts)
    workspace = _allocate(fronts, depth, sizes)

    def local(front: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The column that a place of the order has in a front: a pivot's, or a boundary cell's."""
        beyond = np.searchsorted(keys, front * total + place) - fronts["boundary"][front]
        own = place - fronts["first"][front]
        return np.where(owner[place] == front, own, fronts["pivots"][front] + beyond)

    by_front = np.argsort(early, kind="stable")
    early, late, front = early[by_front], late[by_front], owner[early[by_front]]
    targets = (early - fronts["first"][front]) * fronts["width"][front] + local(front, late)
    fronts["entries_end"] = np.cumsum(np.bincount(front, minlength=len(fronts)))
    fronts["entries"][1:] = fronts["entries_end"][:-1]
    rows = keys % total
    into = local(parent[keys // total], rows)
    return Plan(
        fronts=fronts,
        rows=rows.astype(np.uint32),
        into=into.astype(np.uint32),
        sources=sources[by_front].astype(np.uint32),
        targets=targets.astype(np.uint32),
        cells=at_place,
        workspace=workspace,
    )


def _padded(sizes: np.ndarray) -> np.ndarray:
    """Rounded up to a multiple of `BLOCK`."""
    return sizes + -sizes % BLOCK


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes


def _dissect(
    points: np.ndarray, links: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's front, and each front's parent and depth. A whole depth is cut at once."""
    spans = points.max(axis=0) > points.min(axis=0)
    steps = itertools.product(*([-1, 0, 1] if spanned else [0] for spanned in spans))
    # Of two opposite normals, only the one whose first step is positive is tried.
    normals = np.array([step for step in steps if step > (0, 0, 0)] or [(0, 0, 1)], np.int32)
    front_of, waiting = np.empty(len(points), np.int64), np.arange(len(points))
    sizes, parents, numbered = np.array([len(points)]), [np.array([-1])], 0
    while len(waiting):
        part = np.repeat(np.arange(len(sizes)), sizes)
        # A point's side is -1 or 1, or 0 if it is on its part's cut or that part is a leaf.
        best, side = np.full(len(sizes), np.inf), np.zeros(len(waiting), np.int32)
        for normal in normals:
            heights = points[waiting] @ normal
            cost, level = _best_cuts(heights, part, sizes)
            is_better = (cost < best) & (sizes > LEAF_CELLS)
            best[is_better] = cost[is_better]
            side = np.where(is_better[part], np.sign(heights - level[part]), side)
        if links is not None:  # a link may jump a plane, and then one of its ends joins the cut
            sides = np.zeros(len(points), np.int32)
            sides[waiting] = side
            sides[links[1, sides[links[0]] * sides[links[1]] < 0]] = 0
            side = sides[waiting]
        front_of[waiting[side == 0]] = numbered + part[side == 0]
        halves = (2 * part + (side > 0))[side != 0]
        waiting = waiting[side != 0][np.argsort(halves, kind="stable")]
        present, half_sizes = np.unique(halves, return_counts=True)
        parents.append(numbered + present // 2)
        numbered, sizes = numbered + len(sizes), half_sizes
    depth = np.repeat(np.arange(len(parents)), [len(level) for level in parents])
    return front_of, np.concatenate(parents), depth


def _best_cuts(
    heights: np.ndarray, part: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each part, the cost and height of its cheapest plane.

    cost = (cells on the plane + 0.01) / (cells below it * cells above it)

    The 0.01 ranks empty planes by their balance.
    """
    low = np.minimum.reduceat(heights, _starts(sizes))
    levels = np.maximum.reduceat(heights, _starts(sizes)) - low + 1
    first, owner = _starts(levels), np.repeat(np.arange(len(sizes)), levels)
    on = np.bincount(heights + (first - low)[part])
    below = _starts(on) - _starts(sizes)[owner]
    pairs = below * (sizes[owner] - below - on)
    costs = np.where(pairs > 0, (on + 0.01) / pairs.clip(1), np.inf)
    chosen = np.lexsort([costs, owner])[first]
    return costs[chosen], chosen - first + low


def _children_first(parent: np.ndarray) -> np.ndarray:
    children: list[list[int]] = [[] for _ in parent]
    for child, above in enumerate(parent.tolist()[1:], 1):
        children[above].append(child)
    order, stack = [], [0]
    while stack:
        order.append(stack.pop())
        stack += children[order[-1]]
    return np.array(order[::-1])


def _entries(free: np.ndarray, at_place: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The upper triangle: each entry's earlier and later place, and its coefficient's index."""
    places = np.arange(len(at_place))
    place_of = np.full(free.size, -1)
    place_of[at_place[at_place >= 0]] = places[at_place >= 0]
    ends, sources = [np.array([places, places])], [np.where(at_place < 0, 4 * free.size, at_place)]
    for axis, stride in enumerate([free[0].size, free.shape[2], 1]):
        joined = np.moveaxis(free, axis, 0)
        joined = np.concatenate([joined[:-1] & joined[1:], np.zeros_like(joined[:1])])
        cells = np.flatnonzero(np.moveaxis(joined, 0, axis))
        ends.append(np.sort([place_of[cells], place_of[cells + stride]], axis=0))
        sources.append((1 + axis) * free.size + cells)
    early, late = np.concatenate(ends, axis=1)
    return early, late, np.concatenate(sources)


def _link_entries(
    count: int, links: np.ndarray, at_place: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A network's upper triangle: each entry's two places, and its coefficient's index."""
    places, total = np.arange(len(at_place)), links.shape[1]
    place_of = np.empty(count, int)
    place_of[at_place[at_place >= 0]] = places[at_place >= 0]
    first, second = place_of[links]
    diagonal = np.where(at_place < 0, count + 2 * total, at_place)
    return (
        np.r_[places, np.minimum(first, second)],
        np.r_[places, np.maximum(first, second)],
        np.r_[diagonal, count + np.arange(total) + total * (first > second)],
    )


def _boundaries(
    front: np.ndarray, place: np.ndarray, owner: np.ndarray, parent: np.ndarray
) -> np.ndarray:
    """Sorted ``front * places + place``. An entry passes up the tree until its cell's own front."""
    found = [np.empty(0, np.int64)]
    while (beyond := owner[place] != front).any():
        found.append(_distinct(front[beyond] * len(owner) + place[beyond]))
        front, place = parent[found[-1] // len(owner)], found[-1] % len(owner)
    return _distinct(np.concatenate(found))


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys)  # several times faster here than np.unique's hashing
    return keys[np.diff(keys, prepend=-1) != 0]


def _allocate(fronts: np.ndarray, depth: np.ndarray, sizes: np.ndarray) -> int:
    """Place panels and updates. Updates that are not kept share two slots for each depth."""
    parent, numbers = fronts["parent"], np.arange(len(fronts))
    is_last = parent == numbers + 1
    fronts["children"] = -1
    fronts["children"][parent[:-1], is_last[:-1].astype(int)] = numbers[:-1]
    cells = sizes.copy()
    for level in range(depth.max(), 0, -1):
        np.add.at(cells, parent[depth == level], cells[depth == level])
    updates = (fronts["width"] - fronts["pivots"]) ** 2
    is_kept = (cells >= KEPT_CELLS) & (8 * updates[cells >= KEPT_CELLS].sum() <= MOST_KEPT_BYTES)
    is_kept[-1] = True
    for level in range(depth.max() + 1):
        here = numbers[depth == level]
        fronts["keeper"][here] = np.where(is_kept[here], here, fronts["keeper"][parent[here]])
    slot, slot_sizes = 2 * depth + is_last, np.zeros(2 * depth.max() + 2, np.int64)
    np.maximum.at(slot_sizes, slot[~is_kept], updates[~is_kept])
    own = fronts["pivots"] * fronts["width"] + updates * is_kept
    fronts["panel"] = slot_sizes.sum() + _starts(own)
    after_panel = fronts["panel"] + fronts["pivots"] * fronts["width"]
    fronts["update"] = np.where(is_kept, after_panel, _starts(slot_sizes)[slot])
    return int(slot_sizes.sum() + own.sum())
