import pickle

import numpy as np
import pytest
from scipy import ndimage

from ensemble_inv import InputError, metrics, read_grid
from ensemble_inv.mps import (
    Connected,
    DirectSampling,
    Multigrid,
    Secondary,
    channel_image,
    transform_image,
)

IMAGE = channel_image((120, 120), width=5, wavelength=50, amplitude=8, seed=1)
SHAPE = (48, 56)
both = pytest.mark.parametrize("kind", [Multigrid, DirectSampling])


def ensemble(simulator, count, shape=SHAPE):
    return np.array([simulator.simulate(shape, seed) for seed in range(count)])


@pytest.mark.kernel
@both
@pytest.mark.parametrize("shape", [(17, 23), (5, 9, 11), (1, 1), (1, 30)])
def test_known_and_inactive_cells_stay_and_the_rest_get_the_images_codes(kind, shape):
    codes, rng = np.array([-4, 30, 200]), np.random.default_rng(0)
    image = codes[channel_image((12, 40, 40), lens_share=0.05)].astype(float)
    image[:, :3] = np.nan
    field, unknown = rng.choice([*codes, -99], shape), rng.random(shape) < 0.9
    simulator = kind(
        image, secondary=[Secondary(image, field)], soft={30: np.where(unknown, 0.3, np.nan)}
    )
    filled = simulator.fill(field, unknown, np.random.default_rng(1))
    assert (filled == field)[~unknown].all()
    assert np.isin(filled[unknown], codes).all()
    again = pickle.loads(pickle.dumps(simulator)).fill(field, unknown, np.random.default_rng(1))
    np.testing.assert_array_equal(again, filled)


@both
def test_target_proportions_pull_the_fields(kind):
    assert ensemble(kind(IMAGE, proportions={0: 0.6, 1: 0.4}), 8, (90, 90)).mean() == pytest.approx(
        0.4, abs=0.04
    )


@both
def test_a_secondary_map_places_the_channels(kind):
    truth = channel_image(SHAPE, width=5, wavelength=50, amplitude=8, seed=9)
    blurred = [ndimage.gaussian_filter(one.astype(float), 3) for one in (IMAGE, truth)]
    guided = (ensemble(kind(IMAGE, secondary=[Secondary(*blurred)]), 5) == truth).mean()
    assert guided > 0.8 > 0.7 > (ensemble(kind(IMAGE), 5) == truth).mean()


@both
def test_a_soft_point_is_sand_as_often_as_it_says(kind):
    soft = np.full((16, 16), np.nan)
    soft[5, 7] = 0.8
    assert ensemble(kind(IMAGE, soft={1: soft}), 300, soft.shape)[:, 5, 7].mean() == pytest.approx(
        0.8, abs=0.07
    )


@both
def test_a_soft_map_shifts_the_facies_and_zero_rules_one_out(kind):
    soft = np.repeat([0.0, 0.28, 0.5], 16)[:, None] * np.ones(SHAPE)
    sand = ensemble(kind(IMAGE, soft={1: soft}), 6).mean(axis=(0, 2)).reshape(3, 16).mean(axis=1)
    assert 0 == sand[0] < sand[1] < sand[2]


def test_variables_are_simulated_together():
    porosity = IMAGE * 0.2 + np.random.default_rng(0).random(IMAGE.shape) * 0.1
    simulator = DirectSampling(IMAGE, secondary=[Secondary(porosity, np.full(SHAPE, np.nan))])
    facies, values = simulator.simulate_jointly(SHAPE)
    assert ((values > 0.15) == facies).all()
    assert np.isin(values, porosity).all()


@pytest.mark.parametrize("distance", [None, "euclidean"])
def test_a_continuous_field_has_the_images_values_and_smoothness(distance):
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(80, 80)), 3)
    field = DirectSampling(image, distance=distance).simulate(SHAPE)
    assert np.isin(field, image).all()
    assert np.diff(field).std() < 1.6 * np.diff(image).std()


def test_an_image_turns_anticlockwise_and_stretches():
    image = np.arange(6).reshape(2, 3)
    assert transform_image(image, 90).tolist() == [[3, 0], [4, 1], [5, 2]]
    np.testing.assert_array_equal(transform_image(image, scale=[2, 1]), image.repeat(2, axis=1))
    assert np.isnan(transform_image(IMAGE, 30)[0, 0])


@both
def test_points_stay_connected_through_every_window(kind):
    cells = {"A": (6, 3), "B": (30, 28), "C": (12, 50)}
    points = {name: np.ravel_multi_index(cell, SHAPE) for name, cell in cells.items()}
    simulator, rng = Connected(kind(IMAGE), IMAGE, [(1, points)]), np.random.default_rng(0)
    fields = [simulator.fill(np.full(SHAPE, -1), np.ones(SHAPE, bool), rng) for _ in range(24)]
    for y, x in rng.integers(40, size=(25, 2)):
        window = np.zeros(SHAPE, bool)
        window[y : y + 14, x : x + 14] = True
        fields.append(simulator.fill(fields[-1], simulator.feather(window), rng))
    for field in fields:
        assert len({metrics.label_bodies(field)[cell] for cell in cells.values()} - {0}) == 1
        assert all(field[cell] == 1 for cell in cells.values())
    # A carved line would be one cell wide; a borrowed route lies in channels like the image's.
    wide = [ndimage.binary_opening(field, np.ones((2, 2))).sum() / field.sum() for field in fields]
    assert np.mean(wide[:24]) > 0.97
    # About 0.022 and 0.013, with a standard error of 0.002. Six fields would be too few.
    assert np.mean([metrics.foreign_pattern_share(field, IMAGE) for field in fields[:24]]) < 0.03


def test_points_that_no_lens_can_join_are_named():
    lenses = channel_image((80, 80), channel_share=0, lens_share=0.1, lens_code=1)
    simulator = Connected(Multigrid(lenses), lenses, [(1, {"A": 0, "B": 40})])
    with pytest.raises(InputError, match=r"(A and B|B and A) cannot be joined"):
        simulator.fill(np.full(SHAPE, -1), np.ones(SHAPE, bool), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Multigrid(IMAGE + 0.5), "continuous"),
        (lambda: Multigrid(IMAGE).simulate((3, 9, 9)), "one cell along z"),
        (
            lambda: Multigrid(IMAGE, secondary=[Secondary(IMAGE, IMAGE)]).simulate(SHAPE),
            "120 x 120",
        ),
        (lambda: Multigrid(IMAGE, soft={1: np.full(SHAPE, 80)}), "from 0 to 1"),
        (
            lambda: Multigrid(IMAGE).fill(np.array([[7, 0]]), np.array([[False, True]]), None),
            "code 7",
        ),
    ],
)
def test_bad_input_is_located(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.fixture(scope="module")
def strebelle(shared):
    return read_grid(shared / "data/ti_strebelle.sgems").values[0]


def test_the_defaults_reproduce_strebelles_image(strebelle):
    fields = ensemble(Multigrid(strebelle), 30, (250, 250))
    assert abs(fields.mean() - strebelle.mean()) <= 0.015
    assert np.mean([metrics.count_bodies(field) for field in fields]) <= 6
    assert np.mean([metrics.foreign_pattern_share(field, strebelle) for field in fields]) <= 0.0012


def test_200_windows_leave_the_geology_as_it_was(strebelle):
    simulator, rng = Multigrid(strebelle), np.random.default_rng(0)
    before, after = ensemble(simulator, 20, (100, 100)), []
    for field in before:
        for y, x in rng.integers(100, size=(200, 2)):
            window = np.zeros(field.shape, bool)
            window[max(0, y - 16) : y + 16, max(0, x - 16) : x + 16] = True
            field = simulator.fill(field, simulator.feather(window), rng)
        after.append(field)
    start, end = (
        np.mean([metrics.foreign_pattern_share(f, strebelle) for f in own])
        for own in (before, after)
    )
    assert abs(np.mean(after) - before.mean()) <= 0.03
    assert end <= 2 * start


def test_one_datum_acts_as_in_rejection_sampling(strebelle):
    simulator, rng = Multigrid(strebelle), np.random.default_rng(0)
    free = ensemble(simulator, 2000, (56, 56))
    for y, x in [(25, 25), (28, 28), (27, 30)]:
        unknown = np.ones((56, 56), bool)
        unknown[y, x] = False
        drawn = np.mean(
            [simulator.fill(np.ones((56, 56), int), unknown, rng) for _ in range(500)], axis=0
        )
        near = np.hypot(*(np.indices((56, 56)).T - [y, x]).T) <= 12
        assert np.abs(drawn - free[free[:, y, x] == 1].mean(axis=0))[near].mean() <= 0.04


@pytest.mark.parametrize("name", ["dunes_3facies.SGEMS", "TI1_3D.SGEMS"])
def test_other_images_keep_their_proportions_and_grain(shared, name):
    image = read_grid(shared / "data" / name).values
    fields = ensemble(Multigrid(image), 4, image.shape)
    assert metrics.proportions(fields) == pytest.approx(metrics.proportions(image), abs=0.04)
    for axis in (-1, -2):
        assert (np.diff(fields, axis=axis) != 0).mean() == pytest.approx(
            (np.diff(image, axis=axis) != 0).mean(), abs=0.02
        )


def test_lenses_that_run_out_of_room_are_said_to(monkeypatch, caplog):
    monkeypatch.setattr("ensemble_inv.mps.images.MOST_OBJECTS", 2000)
    image = channel_image((40, 40), lens_share=0.5)
    assert f"fill only {(image == 2).mean():.2f} of the image" in caplog.text


def test_a_further_secondary_map_must_cover_the_grid():
    guided = DirectSampling(IMAGE).guided_by([Secondary(IMAGE, np.zeros((1, 30)))])
    with pytest.raises(InputError, match=r"secondary\.0\.map has 30 x 1 x 1 cells"):
        guided.simulate((20, 30))
