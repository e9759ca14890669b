import itertools

import numpy as np
import pytest
from scipy import ndimage

from ensemble_inv import Grid, InputError, metrics, read_grid
from ensemble_inv.flow import FlowModel
from ensemble_inv.metrics import permeameter
from ensemble_inv.mps import channel_image, transform_image

SIDES = {"x": ("west", "east"), "y": ("south", "north"), "z": ("bottom", "top")}


@pytest.fixture(params=["banded", "multigrid"])
def each_solver(request, monkeypatch):
    if request.param == "multigrid":
        monkeypatch.setattr(permeameter, "WIDEST_BAND", 0)


@pytest.mark.usefixtures("each_solver")
@pytest.mark.parametrize("shape", [(4, 6), (4, 5, 6)])
@pytest.mark.parametrize("tightest", [1e-2, 1e-9])
def test_layers_give_their_arithmetic_and_harmonic_means(shape, tightest):
    layers, thickness = np.array([3.0, tightest, 20.0, 1.0]), np.array([1.0, 0.5, 2.0, 4.0])
    field = np.ones(shape) * layers.reshape(-1, *[1] * (len(shape) - 1))
    sizes = (np.arange(1.0, 7), thickness) if len(shape) == 2 else (1.5, 2.0, thickness)
    *along, across = (metrics.bulk_conductivity(field, a, sizes) for a in "xyz"[: len(shape)])
    assert along == pytest.approx([np.average(layers, weights=thickness)] * len(along), rel=1e-5)
    assert across == pytest.approx(1 / np.average(1 / layers, weights=thickness), rel=1e-5, abs=0)


@pytest.mark.usefixtures("each_solver")
@pytest.mark.parametrize(("nz", "axis"), [(1, "x"), (1, "y"), (5, "x"), (5, "y"), (5, "z")])
def test_bulk_conductivity_equals_the_flow_solvers(nz, axis):
    rng = np.random.default_rng(1)
    shape, along = (nz, 12, 9), "zyx".index(axis)
    field, vertical = 10 ** rng.uniform(-3, 1, (2, *shape))
    active = rng.random(shape) > 0.1
    sizes = [rng.uniform(1, 4, count) for count in shape[::-1]]

    # The solver fixes heads in cells, so each face gets a sheet of cells with no resistance.
    pad = [(int(one == along),) * 2 for one in range(3)]
    dx, dy, dz = (np.pad(s, p, constant_values=1e-9) for s, p in zip(sizes, pad[::-1], strict=True))
    grid = Grid(len(dx), len(dy), len(dz), dx=dx, dy=dy, dz=dz, active=np.pad(active, pad, "edge"))
    ends = [
        {"side": side, "head": head} for side, head in zip(SIDES[axis], (1.0, 0.0), strict=True)
    ]
    model = FlowModel(grid, fixed_head=ends)

    def inflow(*both):
        heads = model.heads(*(np.pad(one, pad, "edge") for one in both))[0].take(1, along)
        volumes = np.einsum("x,y,z->zyx", *sizes)
        conductances = 2 * (both[axis == "z"] * volumes).take(0, along) / sizes[2 - along][0] ** 2
        return np.nansum(conductances * (1 - heads))

    expected = inflow(field, vertical) / inflow(np.ones(shape), np.ones(shape))
    found = metrics.bulk_conductivity(field, axis, sizes, active, vertical)
    assert found == pytest.approx(expected, rel=1e-5)
    with_gaps = np.where(active, field, np.nan)
    assert metrics.bulk_conductivity(with_gaps, axis, sizes, vertical=vertical) == found


def test_tight_cells_count_as_rock_and_inactive_ones_do_not():
    field = np.zeros((8, 10))
    field[2:4], field[6, 4] = 6.0, 6.0
    assert metrics.bulk_conductivity(field) == pytest.approx(1.5)
    assert metrics.bulk_conductivity(field, "y") == 0
    assert metrics.bulk_conductivity(np.pad(field, 2, constant_values=np.nan)) == pytest.approx(1.5)
    assert metrics.bulk_conductivity(field, active=field > 0) == pytest.approx(6)
    assert np.isnan(metrics.bulk_conductivity(field, "y", active=field > 0))
    assert metrics.bulk_conductivity([[2.0]]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: metrics.bulk_conductivity([[1.0, -2.0]]), "logarithms"),
        (lambda: metrics.bulk_conductivity([[1.0, 1e-20]]), "tight cells 0"),
        (lambda: metrics.bulk_conductivity([[1.0]], "z"), "choose from x, y"),
        (lambda: metrics.bulk_conductivity([[np.nan]]), "No cell is active"),
        (lambda: metrics.edge_length([[0, 1]], ([1, 2, 3], 1)), "dx must be"),
        (lambda: metrics.edge_length(np.ones((2, 2, 2)), (1, 1)), "dx, dy, dz"),
        (lambda: metrics.count_dead_ends(np.ones((3, 2, 2, 2))), r"\(z, y, x\)"),
        (lambda: metrics.count_dead_ends(np.ones((3, 2)), 1, np.ones((2, 3))), "active has shape"),
        (lambda: metrics.crops(np.ones((5, 5)), (6, 2)), "smaller crops"),
        (lambda: metrics.proportion_spread([[[1]]]), "two fields"),
    ],
)
def test_bad_input_is_told_the_fix(call, words):
    with pytest.raises(InputError, match=words):
        call()


def channel(width, slope=0.0):
    y, x = np.mgrid[-45:45, -45:45]
    return (np.abs(y + 0.25 - slope * x) < width / 2 * np.hypot(1, slope)).astype(float)


def in_layers(plan, thickness):
    return np.pad(np.array([plan] * thickness), [(3, 3), (0, 0), (0, 0)]) if thickness else plan


@pytest.mark.parametrize("thickness", [0, 1, 4])
@pytest.mark.parametrize("width", [2, 5, 10])
@pytest.mark.parametrize("slope", [0.0, 0.4, 1.0])
def test_a_cut_channel_has_two_dead_ends(width, slope, thickness):
    plan = channel(width, slope)
    assert metrics.count_dead_ends(in_layers(plan, thickness)) == 0
    plan[:, 43:46] = 0
    assert metrics.count_dead_ends(in_layers(plan, thickness)) == 2
    assert metrics.count_dead_ends(in_layers(plan, thickness).T) == 2
    plan[:, 43:46] = np.nan
    assert metrics.count_dead_ends(np.where(np.isnan(plan), 0, plan), active=plan >= 0) == 0
    assert metrics.count_dead_ends(plan) == 0


@pytest.mark.parametrize("thickness", [0, 2])
@pytest.mark.parametrize("place", [15, 42])
@pytest.mark.parametrize(("length", "expected"), [(4, 0), (16, 1)])
def test_a_spur_counts_only_if_longer_than_the_width(length, expected, place, thickness):
    plan = channel(8)
    plan[49 : 49 + length, place : place + 6] = 1
    assert metrics.count_dead_ends(in_layers(plan, thickness)) == expected


def test_dead_ends_of_other_shapes():
    y, x = np.mgrid[-45:45, -45:45]
    radius, frayed = np.hypot(x, y), channel(9) * (x < 0)
    frayed[44:46, 42:] = 0
    at_a_corner = ((y >= 0) & (y < 4) & (x < 0)) | ((y < 0) & (y >= -4) & (x >= 0))
    shapes = {
        "disc": (radius < 12, 0),
        "lens": (np.hypot(x / 25, y / 4) < 1, 2),
        "ring": (np.abs(radius - 20) < 3, 0),
        "cross": ((np.minimum(abs(x), abs(y)) < 3) & (radius < 30), 4),
        "frayed end": (frayed, 1),
        "channels that meet at a corner": (at_a_corner, 2),
        "bank along the edge": (y < -30 + 5 * np.sin(x / 8), 0),
        "all": (radius >= 0, 0),
        "none": (radius < 0, 0),
    }
    found = {name: metrics.count_dead_ends(7 * body, 7) for name, (body, _) in shapes.items()}
    assert found == {name: expected for name, (_, expected) in shapes.items()}


def test_crops_of_strebelles_image_have_no_dead_ends(shared):
    image = read_grid(shared / "data/ti_strebelle.sgems").values
    for own in (image, transform_image(image, 35)):
        assert max(map(metrics.count_dead_ends, metrics.crops(own, (100, 100), 30))) == 0


def test_edge_length_equals_a_sum_over_neighbours():
    rng = np.random.default_rng(2)
    field = rng.choice([0, 1, 5, np.nan], (3, 4, 5))
    sizes = [rng.uniform(1, 2, count) for count in field.shape]
    expected = 0.0
    for one, other in itertools.combinations(np.ndindex(field.shape), 2):
        if np.abs(np.subtract(one, other)).sum() == 1 and abs(field[one] - field[other]) > 0:
            expected += np.prod([sizes[a][one[a]] for a in range(3) if one[a] == other[a]])
    assert metrics.edge_length(field, sizes[::-1]) == pytest.approx(expected)
    box = np.pad(np.ones((2, 3)), 1)
    assert metrics.edge_length(box) == 10
    assert metrics.edge_length(box, (10, 1)) == metrics.edge_length(box[None], (10, 1, 7)) == 64


def test_the_spread_of_shares_counts_an_absent_code_as_none():
    fields = [[[0, 1, -1]], [[0, 0, -1]], [[1, 1, -1]]]
    assert metrics.proportion_spread(iter(fields), [[1, 1, 0]]) == {0: 0.5, 1: 0.5}


@pytest.mark.parametrize("shape", [(3, 4), (4, 3)])
def test_crops_come_from_every_whole_place_and_no_other(shape):
    image = np.arange(120.0).reshape(10, 12)
    image[ndimage.binary_dilation(image == 53)] = np.nan
    boxes = np.lib.stride_tricks.sliding_window_view(image, shape).reshape(-1, *shape)
    expected = {box.tobytes() for box in boxes if not np.isnan(box).any()}
    assert {crop.tobytes() for crop in metrics.crops(image, shape, 400)} == expected
    solid = channel_image((6, 20, 20))
    assert np.array_equal(*(metrics.crops(solid, (2, 5, 9), 3, seed=4) for _ in range(2)))
