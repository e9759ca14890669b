"""Keep named points in one body, by a route borrowed from the training image.

After Renard, Straubhaar, Caers and Mariethoz (2011), doi:10.1007/s11004-011-9363-4.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.protocols import Simulator
from ensemble_inv.mps.guidance import Secondary
from ensemble_inv.mps.lattice import as_volume, volume_shape
from ensemble_inv.mps.zones import Zones, checked_map

FREE_DRAWS = 3
ROUTES_COMPARED = 8
PLACINGS = 400
"""Of the image, for one link. In the second half it is mirrored beyond its edges."""
FRESH_STARTS = 3
WHOLE_FIELD = 0.9
"""With this share of the active cells unknown, what they held is taken for a placeholder."""


class _Group(NamedTuple):
    code: int
    points: dict[str, np.ndarray]
    """By name, flat indices. A borehole has several, and any one of them may make the link."""


class Connected:
    """A simulator whose fields join each group of points through one facies.

    A draw that joins them by itself is kept. Otherwise a window is left as it was, and a new field
    gets routes from the image.

    Parameters
    ----------
    simulator
        What draws the fields.
    image
        Where routes are borrowed from. With `Zones`, from the image of each zone that they cross.
    groups
        Pairs of a facies code and its points, as ``{name: flat cell index}``. A point may be a list
        of cells, of which any one will do.
    barred
        By facies code, true in the cells that its routes must avoid.
    """

    def __init__(
        self,
        simulator: Simulator,
        image: ArrayLike | Zones,
        groups: Sequence[tuple[int, Mapping[str, ArrayLike]]],
        barred: Mapping[int, np.ndarray] | None = None,
    ) -> None:
        self._barred = barred or {}
        self._simulator, self._image = simulator, image
        images = image.images if isinstance(image, Zones) else [image]
        self._images = [as_volume(one, "The training image") for one in images]
        self._zones = checked_map(image) if isinstance(image, Zones) else np.zeros((), np.uint8)
        self._codes = np.unique(np.concatenate([np.unique(one) for one in self._images]))
        self._groups = [
            _Group(code, {name: np.atleast_1d(cells) for name, cells in points.items()})
            for code, points in groups
        ]

    def feather(self, window: np.ndarray) -> np.ndarray:
        """As the wrapped simulator's."""
        feather = getattr(self._simulator, "feather", None)
        return window if feather is None else np.asanyarray(feather(window))

    def fill(self, field: np.ndarray, unknown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Like the wrapped simulator's, with every group connected."""
        for _ in range(FREE_DRAWS):
            drawn = self._simulator.fill(field, unknown, rng)
            if self.holds(drawn):
                return drawn
        can_stay = np.isin(field[unknown], self._codes).all() and self.holds(field)
        if can_stay and unknown.sum() < WHOLE_FIELD * np.isin(field, self._codes).sum():
            return field.copy()
        try:
            routed, rest = self.route(field, unknown, rng, drawn)
        except InputError:
            if can_stay:
                return field.copy()
            raise
        return self._simulator.fill(routed, rest, rng)

    def accepts_change(self, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
        """As the wrapped simulator's, if `new` joins every group."""
        accepts = getattr(self._simulator, "accepts_change", None)
        return self.holds(new) and (accepts is None or bool(accepts(old, new, rng)))

    def route(
        self,
        field: np.ndarray,
        unknown: np.ndarray,
        rng: np.random.Generator,
        guide: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The field with routes pasted in, and the cells still unknown; or an `InputError`.

        Routes that follow the bodies of `guide` are preferred.
        """
        shape = volume_shape(field.shape)
        for attempt in range(FRESH_STARTS + 1):
            routed, rest = field.reshape(shape).copy(), unknown.reshape(shape).copy()
            try:
                for group in self._groups:
                    self._join(group, routed, rest, rng, guide)
                break
            except InputError:  # a route may have walled in a later point
                if attempt == FRESH_STARTS:
                    raise
        return routed.reshape(field.shape), rest.reshape(field.shape)

    def require_joinable(self, field: np.ndarray, unknown: np.ndarray) -> None:
        """Raise `InputError` if no way of filling the unknown cells is found to join the groups."""
        self.route(field, unknown, np.random.default_rng(0))

    def guided_by(self, secondary: Sequence[Secondary], share: float = 1.0) -> "Connected":
        """As the wrapped simulator's."""
        guided = self._simulator.guided_by(secondary, share)  # type: ignore[attr-defined]
        return Connected(guided, self._image, self._groups, self._barred)

    def holds(self, field: np.ndarray) -> bool:
        """Whether a field joins every group."""
        return all(_joined(field == group.code, *group.points.values()) for group in self._groups)

    def _join(
        self,
        group: _Group,
        field: np.ndarray,
        unknown: np.ndarray,
        rng: np.random.Generator,
        guide: np.ndarray | None,
    ) -> None:
        """Paste routes into `field`, linking the nearest point that is left each time."""
        code, points = group
        possible = np.where(unknown, ~self._barred.get(code, np.False_), field == code)
        places = {name: np.unravel_index(cells[0], field.shape) for name, cells in points.items()}
        linked = [list(points)[rng.integers(len(points))]]
        while waiting := [name for name in points if name not in linked]:
            gaps = {
                (a, b): np.linalg.norm(np.subtract(places[a], places[b]))
                for a in waiting
                for b in linked
            }
            name, partner = min(gaps, key=gaps.__getitem__)
            pair = f"connected: {name} and {partner}"
            if not _joined(possible, points[name], points[partner]):
                raise InputError(
                    f"{pair} cannot be in one body of facies {code}: inactive cells, other data "
                    "or geology without it lie on them or between them. Take one out of the group."
                )
            known = (field == code) & ~unknown
            labels = _bodies(known)
            body = np.isin(labels, labels.ravel()[points[partner]]) & known
            body.ravel()[points[partner]] |= possible.ravel()[points[partner]]
            route = self._borrow(code, possible, known, points[name], body, rng, guide)
            if route is None:
                raise InputError(
                    f"{pair} cannot be joined: no body of facies {code} in the training image "
                    "reaches from one to the other. Take one out, or use another image."
                )
            field.ravel()[route], unknown.ravel()[route] = code, False
            # From here on, the group is the body that has been made.
            points = points | {name: route[:1], partner: route[-1:]}
            linked.append(name)

    def _borrow(
        self,
        code: int,
        possible: np.ndarray,
        known: np.ndarray,
        starts: np.ndarray,
        body: np.ndarray,
        rng: np.random.Generator,
        guide: np.ndarray | None,
    ) -> np.ndarray | None:
        """Lay the image over the grid at random, until it leads from a start to the body."""
        theirs, routes = [image == code for image in self._images], []
        anchors, starts = [np.argwhere(own) for own in theirs], starts[possible.ravel()[starts]]
        zones = np.broadcast_to(self._zones, known.shape)
        with_code = possible & np.array([len(own) > 0 for own in anchors])[zones]
        if not with_code.any():
            return None
        for placing in range(PLACINGS):
            is_mirrored = placing >= PLACINGS / 2
            start = entry = rng.choice(starts)
            passable, waiting = known.copy(), with_code.copy()
            # Each zone's image is laid so that a body goes on from where the route enters it.
            while entry is not None:
                cell = np.unravel_index(entry, known.shape)
                if waiting[cell]:
                    zone = zones[cell]
                    shift = anchors[zone][rng.integers(len(anchors[zone]))] - cell
                    laid = _laid_over(theirs[zone], shift, known.shape, is_mirrored)
                    passable |= laid & waiting & (zones == zone)
                    waiting &= zones != zone
                entry = _next_entry(passable, start, waiting, rng)
            if _joined(passable, starts, np.flatnonzero(body)):
                routes.append(_middle_way(passable, starts, body))
            if len(routes) == (1 if guide is None else ROUTES_COMPARED):
                break
        if not routes:
            return None
        if guide is None:
            return routes[0]
        return min(routes, key=lambda route: int((guide.ravel()[route] != code).sum()))


def _bodies(mask: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return np.asarray(ndimage.label(mask.squeeze())[0]).reshape(mask.shape)


def _joined(mask: np.ndarray, *points: np.ndarray) -> bool:
    """Whether one body of the mask holds a cell of every point."""
    labels = _bodies(mask).ravel()
    return bool(set.intersection(*(set(labels[cells].tolist()) for cells in points)) - {0})


def _next_entry(
    passable: np.ndarray, start: int, waiting: np.ndarray, rng: np.random.Generator
) -> int | None:
    """Any `waiting` cell that touches the body of the flat cell `start`."""
    from scipy import ndimage

    if not waiting.any():
        return None
    labels = _bodies(passable)
    body = passable & (labels == labels.ravel()[start])
    entries = np.flatnonzero(ndimage.binary_dilation(body) & waiting)
    return int(rng.choice(entries)) if len(entries) else None


def _laid_over(
    image: np.ndarray, shift: np.ndarray, shape: tuple[int, ...], mirrored: bool
) -> np.ndarray:
    """The image from `shift` on, in the grid's shape. Beyond its edges it is mirrored, or false."""
    for axis, (start, count, size) in enumerate(zip(shift, shape, image.shape, strict=True)):
        along = start + np.arange(count)
        folded = np.minimum(along % (2 * size), 2 * size - 1 - along % (2 * size))
        image = image.take(folded, axis)
        if not mirrored:
            np.moveaxis(image, axis, 0)[along != folded] = False
    return image


def _middle_way(passable: np.ndarray, starts: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """The cells of the cheapest way, where a cell costs more the nearer it is to the bank."""
    from scipy import ndimage, sparse

    depth = ndimage.distance_transform_cdt(passable.squeeze(), "taxicab").reshape(passable.shape)
    cells = np.flatnonzero(passable)
    number = np.where(passable, np.cumsum(passable).reshape(passable.shape) - 1, -1)
    lines = [np.moveaxis(number, axis, 0) for axis in range(3)]
    pairs = np.concatenate([[line[:-1].ravel(), line[1:].ravel()] for line in lines], axis=1)
    pairs = pairs[:, (pairs >= 0).all(axis=0)]
    cost = (1.0 / depth.ravel()[cells] ** 2)[pairs].sum(axis=0)
    graph = sparse.csr_matrix((cost, tuple(pairs)), shape=(len(cells), len(cells)))
    goals, ends = number[goal & passable], number.ravel()[starts]
    lengths, previous, _ = sparse.csgraph.dijkstra(
        graph, directed=False, indices=goals, return_predecessors=True, min_only=True
    )
    way = [min(ends[ends >= 0], key=lengths.__getitem__)]
    while previous[way[-1]] >= 0:
        way.append(previous[way[-1]])
    return np.asarray(cells[way])
