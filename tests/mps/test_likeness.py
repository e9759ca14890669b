"""Members, and chains of windows, against crops of the image. benchmarks/ has the long study."""

import numpy as np
import pytest

from ensemble_inv import metrics, read_grid
from ensemble_inv.methods.moves.windows import WindowChoice
from ensemble_inv.mps import DirectSampling, Multigrid, Zones, channel_image, multigrid
from ensemble_inv.mps.crops import measures_of_sites, sample_cells
from tests.conftest import long_test

SHAPE = (1, 100, 100)
IMAGE = channel_image((1, 300, 300), seed=2)


def measured(fields):
    """The spread of the share, and the mean edges, bulk conductivity and dead ends."""
    bulk = [metrics.bulk_conductivity(np.where(field == 1, 10, 0.001)) for field in fields]
    edges, ends = (
        np.mean([measure(field) for field in fields])
        for measure in (metrics.edge_length, metrics.count_dead_ends)
    )
    return np.std([field.mean() for field in fields]), edges, np.mean(bulk), ends


def walk(simulator, field, windows, rng):
    choice = WindowChoice(np.ones(field.shape, bool))
    for _ in range(windows):
        window = choice.window(rng.integers(len(choice.sizes)), rng)
        field = simulator.fill(field, simulator.feather(window), rng)
    return field


@long_test
def test_flow_cannot_tell_members_or_a_chain_from_strebelles_image(shared):
    image = read_grid(shared / "data/ti_strebelle.sgems").values
    simulator, rng = Multigrid(image), np.random.default_rng(0)
    members = [simulator.simulate(SHAPE, rng) for _ in range(150)]
    spread, edges, bulk, ends = measured(members)
    theirs = measured(metrics.crops(image, SHAPE, 150))
    assert spread >= 0.7 * theirs[0]
    assert edges == pytest.approx(theirs[1], rel=0.06)
    assert bulk == pytest.approx(theirs[2], rel=0.1)
    assert ends <= theirs[3] + 0.5

    chain = members[:1]
    for _ in range(80):
        chain.append(walk(simulator, chain[-1], 100, rng))
    after = measured(chain[5:])
    assert after[1] == pytest.approx(edges, rel=0.06)
    assert after[2] == pytest.approx(bulk, rel=0.1)
    assert after[3] <= 0.7
    # A chain that turned every window down would pass all that.
    assert np.corrcoef(chain[0].ravel(), chain[10].ravel())[0, 1] < 0.3


def test_thin_channels_cross_the_grid():
    image = channel_image((1, 300, 300), channel_share=0.15, width=2.6, wavelength=70, seed=5)
    simulator = Multigrid(image)
    ours = measured([simulator.simulate(SHAPE, seed) for seed in range(50)])
    theirs = measured(metrics.crops(image, SHAPE, 50))
    assert ours[1] == pytest.approx(theirs[1], rel=0.08)
    assert ours[2] >= 0.75 * theirs[2]


def test_many_boreholes_leave_the_channels_whole():
    simulator, rng = Multigrid(IMAGE), np.random.default_rng(0)
    truths, members = metrics.crops(channel_image((1, 300, 300), seed=9), SHAPE, 40), []
    for truth in truths:
        unknown = rng.random(SHAPE) > 0.005  # about 50 boreholes
        members.append(simulator.fill(np.where(unknown, -1, truth), unknown, rng))
    ours, theirs = measured(members), measured(truths)
    # About 0.88 and 2.3. With a second ring of nodes on every level, they are 0.59 and 4.6.
    assert ours[2] >= 0.75 * theirs[2]
    assert ours[3] <= 3


def test_a_checkerboard_in_3d_stays_one():
    """Not a perfect one: a template sees a few cells, so the period can slip along a fault.

    Single fields have 0.01 to 0.13 of foreign blocks, and 0.04 on average. Blobs have 0.45.
    """
    board = (np.indices((40, 40, 40)) // 5).sum(axis=0) % 2
    simulator = Multigrid(board)
    fields = [simulator.simulate((20, 20, 20), seed) for seed in range(10)]
    foreign = [metrics.foreign_pattern_share(field, board, (2, 2, 2)) for field in fields]
    assert np.mean(foreign) < 0.07
    edges = np.mean([metrics.edge_length(field) for field in fields])
    assert edges == pytest.approx(3 * 19 * 400 / 5, rel=0.15)


@pytest.mark.parametrize("kind", [Multigrid, DirectSampling])
def test_only_a_feathered_window_can_depend_on_what_it_held(kind):
    """Or hiding a part of a true field, to test the simulator, would give the truth back."""
    simulator, window = kind(IMAGE), np.zeros((1, 60, 60), bool)
    window[:, 15:45, 15:45] = True
    feathered, kept = simulator.feather(window), 0
    for seed, truth in enumerate(metrics.crops(IMAGE, window.shape, 40)):
        plain, step, blanked = (
            simulator.fill(field, unknown, np.random.default_rng(seed))
            for field, unknown in [
                (truth, np.asarray(feathered)),
                (truth, feathered),
                (np.where(feathered, -1, truth), feathered),
            ]
        )
        np.testing.assert_array_equal(plain, blanked)
        assert (step == truth).all() or (step == plain).all()
        kept += (step != plain).any()
    assert 0 < kept < 40


def test_sites_larger_than_the_image_vary_as_their_size_says():
    noise = (np.random.default_rng(0).random((1, 200, 200)) < 0.3).astype("u1")
    shares = measures_of_sites(noise, (1, 20, 20), np.mean)
    assert shares.std() == pytest.approx(np.sqrt(0.21 / 400), rel=0.15)
    shares = measures_of_sites(noise[:, :, :30], (1, 20, 90), np.mean)
    assert shares.std() == pytest.approx(np.sqrt(0.21 / 1800), rel=0.35)


def test_a_large_image_is_learnt_from_tiles_all_over_it(monkeypatch):
    present = np.ones((1, 900, 700), bool)
    present[:, :100] = False
    cells = sample_cells(present, 60_000)
    assert present.ravel()[cells].all()
    assert len(cells) == pytest.approx(60_000, rel=0.05)
    assert (np.histogram2d(*np.divmod(cells, 700), 2)[0] > 8_000).all()

    monkeypatch.setattr(multigrid, "MOST_CATALOGUED", 50_000)
    simulator = Multigrid(IMAGE)
    ours = measured([simulator.simulate(SHAPE, seed) for seed in range(40)])
    assert all(level.catalogue.repeats.sum() < 55_000 for level in simulator._plan(SHAPE).levels)
    assert ours[1] == pytest.approx(measured(metrics.crops(IMAGE, SHAPE, 100))[1], rel=0.08)


def test_a_facies_outside_the_middle_of_a_large_image_is_no_speck(monkeypatch):
    monkeypatch.setattr("ensemble_inv.mps.crops.CELLS_IN_MIDDLE", 900)
    y, x = np.indices((60, 60))
    dots = (y % 6 < 3) & (x % 6 < 3)
    zone_map = np.indices((60, 90))[1] // 30
    field = Multigrid(Zones([dots, 2 * dots, 3 * dots], zone_map)).simulate(zone_map.shape)
    for zone in range(3):
        assert np.mean(field[zone_map == zone] == zone + 1) > 0.15
    field = Multigrid(dots * np.where(y < 12, 2, 1), trend="y").simulate((60, 60))
    assert np.mean(field[:12] == 2) > 0.15


def test_tiles_of_a_large_image_miss_no_part_of_a_trend(monkeypatch):
    monkeypatch.setattr(multigrid, "MOST_CATALOGUED", 50_000)
    belts = np.broadcast_to(np.arange(2000) // 80, (200, 2000))
    field = Multigrid(belts, trend="x", levels=1, neighbours=4).simulate((6, 2000))
    assert (np.abs(field - belts[:6]) <= 1).all()
    assert len(np.unique(field)) == 25


def test_a_feathered_window_counts_like_any_mask():
    window = np.zeros((30, 30), bool)
    window[10:15, 10:15] = True
    feathered = Multigrid(IMAGE).feather(window)
    assert round(feathered.mean(), 2) == round(np.asarray(feathered).mean(), 2)
    assert type(feathered * 2.0) is np.ndarray
    assert type(feathered & ~window) is type(feathered)


def test_a_chain_on_a_few_active_cells_varies_as_crops_of_their_size_do():
    simulator, rng = Multigrid(IMAGE), np.random.default_rng(0)
    active = np.zeros(SHAPE, bool)
    active[:, :35, :35] = True
    field, shares = simulator.fill(np.full(SHAPE, -1), active, rng), []
    choice = WindowChoice(active)
    for _ in range(600):
        field = simulator.fill(field, simulator.feather(choice.window(3, rng)) & active, rng)
        shares.append(field[active].mean())
    crops = metrics.crops(IMAGE, (1, 35, 35), 300)
    assert np.std(shares) >= 0.65 * np.std([crop.mean() for crop in crops])
