"""Each kernel of the simulators against its plain twin."""

import numpy as np
import pytest
from scipy import ndimage

from ensemble_inv.core.compilation import kernel
from ensemble_inv.mps import DirectSampling, Secondary, channel_image, lattice, scanning
from ensemble_inv.mps.canvas import Frame, count_facies, open_nodes
from ensemble_inv.mps.catalogue import build_catalogue, count_replicates, scratch_for
from ensemble_inv.mps.lattice import UNKNOWN
from ensemble_inv.mps.levels import RINGS_PER_STEP, Draw, outward
from ensemble_inv.mps.morphology import morphology, rings_for
from ensemble_inv.mps.multigrid import BIN_TOLERANCE
from ensemble_inv.mps.repair import Specks, erase_foreign, pattern_check

pytestmark = pytest.mark.kernel
ONES = np.ones(3, int)


def blobs(shape, facies, seed):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 1.5)
    return np.searchsorted(np.quantile(smooth, np.arange(1, facies) / facies), smooth).astype("u1")


def shifted(image, offset, fill=UNKNOWN):
    return ndimage.shift(image, -np.asarray(offset), order=0, cval=fill)


def plain_probabilities(image, facies, offsets, event, bins, local_bin):
    """Equation 1, dropping the farthest node until there is a replicate."""
    informed = [
        (offset, value) for offset, value in zip(offsets, event, strict=True) if value != UNKNOWN
    ]
    allowed = (image != UNKNOWN) & (
        abs(bins.astype(int) - local_bin) <= BIN_TOLERANCE if bins is not None else True
    )
    for kept in range(len(informed), -1, -1):
        replicates = allowed.copy()
        for offset, value in informed[:kept]:
            replicates &= shifted(image, offset) == value
        if replicates.any():
            break
    counts = np.bincount(image[replicates], minlength=facies)
    return counts / counts.sum(), kept < len(informed)


@pytest.mark.parametrize(
    ("shape", "facies", "step", "guided"),
    [((1, 50, 60), 2, 1, False), ((1, 50, 60), 3, 2, True), ((10, 16, 18), 4, 1, False)],
)
def test_probabilities_equal_a_count_of_equation_1(shape, facies, step, guided):
    rng, image = np.random.default_rng(0), blobs(shape, facies, 1)
    image[:, :4, :5] = UNKNOWN
    offsets = lattice.nearest_offsets(np.array(shape) // 4, 18) * step
    bins = blobs(shape, 16, 2) if guided else None
    cells = np.flatnonzero(image != UNKNOWN)
    guides = [(bins.ravel()[cells], 16, BIN_TOLERANCE)] if guided else []
    around = lattice.values_around(image, cells, offsets)
    catalogue = build_catalogue(image.ravel()[cells], around, facies, guides)
    scratch, other, dropped = scratch_for([catalogue], facies), blobs(shape, facies, 3), 0
    count = kernel(count_replicates.py_func, allocates=False)
    for _ in range(40):
        centre = rng.integers(shape)
        event = other[*((centre + offsets) % shape).T]
        event = np.where(rng.random(18) < 0.08, rng.integers(facies, size=18), event)
        event[rng.random(18) < rng.random()] = UNKNOWN
        answers = np.r_[[rng.integers(16)] * guided, event].astype("u1")
        only = count(catalogue, answers, 0, np.arange(len(answers)), scratch)
        ours = np.eye(facies)[only] if only >= 0 else scratch.counts / scratch.counts.sum()
        expected, was_dropped = plain_probabilities(
            image, facies, offsets, event, bins, int(answers[0])
        )
        np.testing.assert_allclose(ours, expected, atol=1e-12)
        dropped += was_dropped
    assert dropped >= 5


@pytest.mark.parametrize("distance", ["categorical", "manhattan", "euclidean"])
@pytest.mark.parametrize("shape", [(1, 30, 70), (6, 12, 14)])
def test_a_full_scan_finds_the_candidates_that_a_plain_one_does(shape, distance):
    rng = np.random.default_rng(0)
    image = blobs(shape, 3 if distance == "categorical" else 200, 1).astype(float)
    image[0, 0, :3] = np.nan
    secondary = Secondary(blobs(shape, 100, 2), blobs(shape, 100, 4), "manhattan", 0.002)
    options = {"neighbours": 9, "threshold": 0.001, "scan_fraction": 1, "distance": distance}
    search, frame, image_frame = DirectSampling(image, secondary=[secondary], **options)._plan(
        shape
    )[:3]
    known = blobs(shape, 3 if distance == "categorical" else 250, 3)
    known[rng.random(shape) < 0.7] = UNKNOWN
    canvas, event = frame.canvas(known, known == UNKNOWN)[0], scanning.Event.room_for(search, 9)
    centres = np.flatnonzero(search.image[: image_frame.size] != UNKNOWN)
    for cell in rng.choice(np.flatnonzero(canvas.open), 10):
        scanning.gather_event(canvas, cell, search, event)
        ranks = [
            r for r, at in enumerate(search.canvas_offsets) if canvas.values[cell + at] != UNKNOWN
        ]
        assert event.offsets[0].tolist()[:9] == search.image_offsets[ranks[:9]].tolist()
        scores = 0
        for variable, kind in enumerate([distance, "manhattan"]):
            offsets, values, weights = (
                part[variable, : event.sizes[variable]] for part in event[:3]
            )
            theirs = search.image[centres[:, None] + offsets]
            gaps = np.where(theirs == UNKNOWN, 254, abs(theirs.astype(int) - values)) / 254
            terms = {"categorical": gaps > 0, "manhattan": gaps, "euclidean": gaps**2}[kind]
            mean = terms @ weights.astype(float) / weights.sum()
            scores = (
                scores + mean ** (0.5 if kind == "euclidean" else 1) / search.thresholds[variable]
            )
        kept = scanning.scan(search, event, 3)
        blocks = zip(event.best_blocks[:kept], event.best_lanes[:kept].tolist(), strict=True)
        found = [block + lane for block, lanes in blocks for lane in range(64) if lanes >> lane & 1]
        assert found
        assert set(found) <= set(centres[scores <= scores.min() * (1 + 1e-5)])


def test_feathering_erases_finer_levels_deeper():
    window = np.zeros((3, 40, 50), bool)
    window[1:, 3:20, 21:30] = True
    steps = lattice.level_steps(np.array([2, 4, 4]))
    expected = np.zeros_like(window)
    for cell in np.ndindex(window.shape):
        depth = steps[-1] - [step for step in steps if not np.mod(cell, step).any()][-1]
        expected[cell] = (([1, 3, 21] - depth <= cell) & (cell < np.add([3, 20, 30], depth))).all()
    np.testing.assert_array_equal(lattice.feathered(window, steps), expected)
    assert (steps[-1] - steps)[:, 2].tolist() == [7, 6, 4, 0]
    assert lattice.bounding_box(window).tolist() == [[1, 3, 21], [3, 20, 30]]


def test_nodes_and_their_facies_are_found_as_slicing_finds_them():
    known, step = blobs((4, 9, 11), 3, 0), np.array([1, 2, 4])
    known[np.random.default_rng(0).random(known.shape) < 0.8] = UNKNOWN
    canvas = Frame(known.shape, step).canvas(known, known == UNKNOWN)[0]
    on_level, tally = np.zeros(known.shape, bool), np.zeros(3)
    on_level[:, ::2, ::4] = True
    expected = np.flatnonzero(
        on_level & (known == UNKNOWN) & (shifted(known, (0, 0, 1)) != UNKNOWN)
    )
    nodes = open_nodes(canvas, np.array([[0, 0, 0], known.shape]), step, np.array([1]))
    assert nodes.tolist() == canvas.place(expected).tolist()
    count_facies(canvas, step, tally)
    assert tally.tolist() == [(known[on_level] == facies).sum() for facies in range(3)]


def test_only_patterns_absent_from_the_image_are_erased():
    image = channel_image((1, 150, 150)).astype("u1")
    field = image[:, :40, :40].copy()
    y, x = np.argwhere(ndimage.binary_erosion(field[0] == 0, iterations=6))[0]
    frame = Frame(field.shape, np.array([0, 3, 3]))
    check, box = (
        pattern_check(image, frame.shape, np.array([0, 3, 3])),
        np.array([[0, 0, 0], field.shape]),
    )
    assert not len(erase_foreign(frame.canvas(field, field < 9)[0], box, ONES, check))
    field[0, y, x] = 1
    canvas, grid, _ = frame.canvas(field, field < 9)
    assert len(erase_foreign(canvas, box, ONES, check)) == (grid == UNKNOWN).sum()
    assert grid[0, y, x] == UNKNOWN
    assert np.abs(np.argwhere(grid[0] == UNKNOWN) - [y, x]).max() <= 3


@pytest.mark.parametrize("shape", [(1, 60, 70), (8, 20, 25)])
def test_specks_are_absorbed_as_labelling_finds_them(shape):
    rng, image = np.random.default_rng(0), np.indices((10, 40, 40))[2] // 20
    image[5, 5, 30] = 0  # so that no body of facies 0 is a speck
    field, free = (rng.random(shape) < 0.12).astype("u1"), rng.random(shape) < 0.9
    labels, expected = ndimage.label(field)[0], field.copy()
    for body in range(1, labels.max() + 1):
        if (labels == body).sum() <= int(0.004 * field.size) and free[labels == body].all():
            expected[labels == body] = 0
    tidy = Specks([image], np.array([0, 1])).absorb(field, free)
    np.testing.assert_array_equal(tidy, expected)
    assert 0 < tidy.sum() < field.sum()


def test_a_level_is_drawn_outward_from_its_origin():
    shape, step, origin = (5, 14, 30), np.array([1, 2, 4]), np.array([1, 9, 6])
    canvas = Frame(shape, step).canvas(np.full(shape, UNKNOWN), np.ones(shape, bool))[0]
    nodes = open_nodes(canvas, np.array([[0, 0, 0], shape]), step, np.empty(0, int))
    places = dict(zip(canvas.place(np.arange(np.prod(shape))), np.ndindex(shape), strict=True))
    ordered = outward(Draw(canvas, 0, 0, 0, np.ones(1, "u8"), origin), nodes.copy(), step)
    distances = np.linalg.norm(([places[node] for node in ordered] - origin) / step, axis=1)
    assert sorted(ordered) == sorted(nodes)
    assert (np.diff((RINGS_PER_STEP * distances).astype(int)) >= 0).all()


def plain_ends(plane, own, radius):
    """Walk around the ring of every cell."""
    side = np.arange(-radius, radius)
    edge = np.full(2 * radius, radius)
    dy, dx = np.r_[-edge, side, edge, -side], np.r_[side, edge, -side, -edge]
    ends = 0
    for y, x in np.argwhere(plane[radius:-radius, radius:-radius] == own) + radius:
        ring = plane[y + dy, x + dx]
        inside = ring == own
        is_one_arc = (inside != np.roll(inside, 1)).sum() <= 2
        ends += UNKNOWN not in ring and is_one_arc and inside.mean() <= 0.25
    return ends


@pytest.mark.parametrize("shape", [(1, 50, 52), (9, 13, 17), (30, 1, 25), (1, 1, 9)])
def test_cells_edges_and_ends_are_those_that_a_walk_counts(shape):
    field = blobs(shape, 3, 0)
    field[np.random.default_rng(0).random(shape) < 0.01] = UNKNOWN
    rings, expected = rings_for(shape), []
    for own in range(3):
        inside = np.where(field == UNKNOWN, np.nan, field == own)
        edges = [np.nansum(np.abs(np.diff(inside, axis=axis))) for axis in range(3)]
        ends = [
            sum(plain_ends(plane, own, radius) for plane in np.moveaxis(field, 3 - a - b, 0))
            for a, b, radius in rings
        ]
        expected.append([np.nansum(inside), *edges, *ends])
    np.testing.assert_allclose(morphology(field, 3, rings) * (field != UNKNOWN).sum(), expected)
