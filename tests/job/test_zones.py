"""Geology that changes across a site, from the keys of a job to the fields."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import ndimage

from ensemble_inv import InputError, Job, metrics, report
from ensemble_inv.job.builders import layouts
from ensemble_inv.job.checking import check_job
from ensemble_inv.mps import channel_image
from ensemble_inv.report.drawing import draw_image
from tests.jobs import IMAGE, small_job
from tests.pools import carry_on, fingerprints, run_here

STRAIGHT = channel_image((110, 110), width=5, wavelength=60, amplitude=2, channel_share=0.35)
Y, X = np.indices((60, 90))
FAN = 100 * (X / 89 - 0.5)
LENSES = {"lenses": {"length": 10.0, "code": 3}, "background": 2, "size": [80.0, 80.0]}
LAYERS = {"layers": {"thickness": [4, 3, 5, 4], "codes": [2, 0, 3, 1], "repeat": False}}
EAST = {"x": [45, 90], "training_image": LENSES}
SECTION = {"ny": 1, "nz": 16}
both = pytest.mark.parametrize("simulator", ["multigrid", "direct_sampling"])


def built(grid=None, **geology):
    tables = {"training_image": STRAIGHT} | geology
    job = Job(grid={"nx": 90, "ny": 60} | (grid or {}), method={"name": "prior"})
    problem = check_job(job.changed({f"geology.{key}": value for key, value in tables.items()}))
    return problem.geology, " ".join(problem.notes)


def members(geology, count, windows=0):
    rng, fields = np.random.default_rng(0), []
    for _ in range(count):
        field, image = geology.draw(rng)
        for centre in rng.integers(field.shape, size=(windows, 3)):
            window = np.zeros(field.shape, bool)
            window[tuple(slice(max(0, at - 9), at + 9) for at in centre)] = True
            field = geology.fill(field, geology.erase(window, image), image, rng)
        fields.append(field)
    return np.array(fields)


def direction(fields, size=(1.0, 1.0)):
    """Of the bodies' edges, in degrees from x, by the structure tensor."""
    smooth = ndimage.gaussian_filter(fields.astype(float), (0, 0, 1.5, 1.5))
    along_y, along_x = np.gradient(smooth, *size[::-1], axis=(2, 3))
    return np.degrees(np.angle(np.sum((along_y - 1j * along_x) ** 2))) / 2


def width(fields):
    """The mean chord along y through code 1."""
    return 2 * np.sum(fields == 1) / np.count_nonzero(np.diff(fields, axis=2))


@both
@pytest.mark.parametrize("windows", [0, 40])
def test_channels_turn_as_the_map_says(simulator, windows):
    geology, notes = built(rotation=FAN % 360, simulator=simulator)
    fields = members(geology, 4, windows)
    for start in (0, 35, 70):
        strip = np.s_[..., start : start + 20]
        assert direction(fields[strip]) == pytest.approx(FAN[strip].mean(), abs=9)
    assert "9 classes, each within 12 degrees" in notes
    assert geology.changes_across_site


def test_a_map_of_angles_is_true_where_cells_are_not_square():
    image, angles = {"file": STRAIGHT, "cell_size": 1.0}, np.where(X < 45, -30, 45)
    fields = members(built({"dy": 0.5}, training_image=image, rotation=angles)[0], 6)
    assert direction(fields[..., :40], (1, 0.5)) == pytest.approx(-30, abs=7)
    assert direction(fields[..., 50:], (1, 0.5)) == pytest.approx(45, abs=7)


@both
@pytest.mark.parametrize("by_axis", [False, True])
def test_channels_widen_as_the_map_says(simulator, by_axis):
    scale = 0.7 * 2.5 ** (X / 89)
    geology = built(scale=[1.0, scale] if by_axis else scale, simulator=simulator)[0]
    fields, usual = members(geology, 6, 10), width(STRAIGHT[None, None])
    for strip in (np.s_[..., :15], np.s_[..., -15:]):
        assert width(fields[strip]) / usual == pytest.approx(scale[strip].mean(), rel=0.25)


def test_a_map_of_one_value_is_that_number():
    as_map, as_number = (built(rotation=one, scale=[2, 1])[0] for one in (0 * X + 37, 37))
    np.testing.assert_array_equal(members(as_map, 1), members(as_number, 1))
    assert not as_map.changes_across_site


@both
@pytest.mark.parametrize("grid", [SECTION, {"nx": 24, "ny": 12, "nz": 16}])
def test_layers_that_come_once_keep_their_order_and_heights(simulator, grid):
    image = LAYERS | ({"size": [80, 80, 16]} if grid["ny"] > 1 else {})
    geology, notes = built(grid, training_image=image, simulator=simulator)
    # A layer's mean height varies by 0.9 cells between members, so the mean of 24 by under 0.2.
    ranks = np.argsort([2, 0, 3, 1])[members(geology, 24, 2)]
    assert np.mean(np.diff(ranks, axis=1) < 0) < 0.002
    for rank, code in enumerate([2, 0, 3, 1]):
        middle = np.nonzero(geology.images[0] == code)[0].mean()
        assert np.nonzero(ranks == rank)[1].mean() == pytest.approx(middle, abs=0.6)
    assert geology.changes_across_site
    assert not notes


def test_a_zones_trend_spans_that_zone_alone():
    upper = {"name": "cover", "z": [110, 140], "training_image": LAYERS}
    lower = {"lenses": {"length": 12, "thickness": 3, "code": 5}, "background": 4}
    grid = {"ny": 1, "nz": 30, "origin": [0, 0, 100]}
    geology, notes = built(grid, training_image=lower, zone=[upper])
    fields = members(geology, 24, 2)[:, :, 0]
    assert set(np.unique(fields[:, :10])) == {4, 5}
    for code in range(4):
        in_image = np.nonzero(geology.images[1] == code)[0].mean()
        assert np.nonzero(fields == code)[1].mean() == pytest.approx(10 + in_image, abs=0.75)
    assert "is 16 high, and zone 'cover' 20" in notes
    assert "900 in the rest of the grid, 1,800 in zone 'cover'" in notes
    assert "not held" in built(SECTION, training_image=LAYERS, trend="none")[1]


@pytest.mark.parametrize("nz", [8, 48])
@pytest.mark.parametrize("is_made", [True, False])
def test_layers_keep_their_shares_on_a_grid_of_another_height(nz, is_made):
    image = LAYERS if is_made else built(SECTION, training_image=LAYERS)[0].images[0]
    geology, notes = built({"ny": 1, "nz": nz}, training_image=image, trend="z")
    fields = members(geology, 40)
    shares = [np.mean(fields == code) for code in (2, 0, 3, 1)]
    assert shares == pytest.approx(np.divide([4, 3, 5, 4], 16), abs=0.04)
    assert f"{nz / 16:g} times as thick" in notes


def test_zones_are_placed_by_numbers_and_ranges_and_the_later_holds():
    def flat(code):
        return np.full((4, 9, 9), code)

    numbers, active = np.where(Y < 20, 7.0, 8.0), np.ones((3, 60, 90))
    numbers[50:], active[:, :, 80:] = np.nan, 0
    zones = [
        {"number": 7, "training_image": flat(1)},
        {"number": 8, "x": [1000, 1020], "training_image": flat(2)},
        {"z": [2, 3], "y": [10, 30], "training_image": flat(3)},
    ]
    grid = {"nz": 3, "dx": 2.0, "origin": [1000, 0], "active": active}
    geology = built(grid, training_image=flat(0), zone_map=numbers, zone=zones)[0]
    expected = np.zeros(active.shape)
    expected[:, :20], expected[:, 20:50, :10], expected[2, 10:30] = 1, 2, 3
    np.testing.assert_array_equal(members(geology, 1)[0], np.where(active, expected, -1))
    assert [image.max() for image in geology.images] == [0, 1, 2, 3]


@both
def test_a_zone_of_one_facies_takes_no_class_and_no_secondary(simulator):
    secondary = [{"training_image": STRAIGHT, "map": STRAIGHT[:60, :90]}]
    zone = {"y": [0, 10], "facies": 7}
    geology, notes = built(zone=[zone], rotation=X // 45, secondary=secondary, simulator=simulator)
    field = members(geology, 1, 5)[0, 0]
    np.testing.assert_array_equal(field == 7, Y < 10)
    assert np.mean(field[10:] == STRAIGHT[10:60, :90]) > 0.8
    assert "2 classes" in notes


def test_each_of_several_images_fills_what_the_zones_leave():
    images = [STRAIGHT, {"file": STRAIGHT * 4, "weight": 3}]
    geology = built(training_image=images, zone=[EAST])[0]
    assert geology.weights.tolist() == [0.25, 0.75]
    assert len(geology.images) == 3
    for image, codes in enumerate([{0, 1}, {0, 4}]):
        field = geology.fill(geology.blank, geology.active, image, np.random.default_rng(0))
        assert (set(field[..., :45].flat), set(field[..., 45:].flat)) == (codes, {2, 3})


@both
def test_a_secondary_is_turned_with_each_zones_image(simulator):
    truth = np.where(X < 45, STRAIGHT[:60, :90], 2 + np.rot90(IMAGE)[:60, X[0] % 45])
    zone = {"x": [45, 90], "training_image": IMAGE + 2, "rotation": 90}
    *images, on_grid = (ndimage.gaussian_filter(one % 2.0, 2) for one in (STRAIGHT, IMAGE, truth))
    secondary = [{"training_image": images, "map": on_grid}]
    is_right = members(built(zone=[zone], secondary=secondary, simulator=simulator)[0], 2) == truth
    assert min(is_right[..., :45].mean(), is_right[..., 45:].mean()) > 0.78


def test_boreholes_and_connections_hold_across_a_fan():
    holes = pd.DataFrame({"name": ["A", "B"], "x": [3.5, 86.5], "y": 45.5, "facies": 1})
    geology = built(rotation=FAN, hard_data=holes, connected=[["A", "B"]])[0]
    for field in members(geology, 3, 10)[:, 0]:
        labels = metrics.label_bodies(field)
        assert labels[45, 3] == labels[45, 86] != 0
    unknown, rng = geology.active & ~geology.hard, np.random.default_rng(0)
    route = geology.simulators[0].route(geology.blank, unknown, rng)[0][0] == 1
    assert Y[route & (X == 45)].mean() < 35  # it dips with the fan


def test_target_proportions_act_under_a_map():
    fields = members(built(rotation=FAN, proportions={0: 0.55, 1: 0.45})[0], 4)
    assert fields.mean() == pytest.approx(0.45, abs=0.04)


def test_many_classes_stay_within_the_limits(monkeypatch):
    monkeypatch.setattr(layouts, "MOST_CELLS", 400_000)
    geology, notes = built(rotation=4 * X, scale=2 ** (Y / 30 - 1))
    images = geology.zones[0].images
    assert 40 < len(images) <= 64
    assert sum(image.size for image in images) <= 410_000
    assert "exceed the limit of 64" in notes
    assert "use only its middle" in notes


def test_a_borehole_against_the_trend_gets_a_note():
    holes = pd.DataFrame({"name": ["A", "B"], "x": [5, 9], "y": 0.5, "z": [1, 15], "facies": 1})
    assert "boreholes (A) have code 1" in built(SECTION, training_image=LAYERS, hard_data=holes)[1]


HOLES = pd.DataFrame({"name": ["A", "B", "C"], "x": [5, 80, 20], "y": 5, "facies": 1})
WALL = EAST | {"x": [40, 50]}


@pytest.mark.parametrize(
    ("geology", "message"),
    [
        ({"rotation": np.where(X == 7, np.nan, FAN)}, "no value in 60 active .* cell x 7, y 0"),
        ({"rotation": np.where(X == 7, 9999, FAN)}, "has 9999 in cell x 7"),
        ({"rotation": FAN.T}, r"geology.rotation: .* has 60 x 90 x 1 cells"),
        ({"rotation": "fan.asc"}, r"geology.rotation: \S*fan.asc does not exist"),
        ({"rotation": [1, 2]}, "rotation: should be a valid number"),
        ({"scale": [1, X]}, r"geology.scale.1: .* has 0 in cell x 0"),
        ({"scale": -1}, "scale: should be greater than 0, not -1.$"),
        ({"zone": [EAST | {"x": [100, 200]}]}, "zone.0.x: no cell .* from 0.5 to 89.5"),
        ({"zone": [EAST | {"x": [9, 2]}]}, "lower limit first"),
        ({"zone": [{"rotation": 5}]}, "say where it is"),
        ({"zone": [WALL, {"x": [30, 60]}]}, "zone.0: later zones take all its cells"),
        ({"zone": [{"number": 3}], "zone_map": X // 45}, "no active cell has 3 .* holds 0, 1"),
        ({"zone": [{"number": 0}], "zone_map": X / 2}, "has 0.5 in cell x 1"),
        ({"zone": [{"number": 3}]}, "zone_map is missing"),
        ({"zone_map": X}, "zone_map needs"),
        ({"zone": [EAST], "training_image": None}, "2,700 active cells are in no zone"),
        ({"zone": [{"x": [0, 90]}], "training_image": None}, "here or in every zone"),
        ({"zone": [EAST | {"x": [0, 90]}]}, "geology.training_image: every cell is in a zone"),
        ({"zone": [EAST | {"training_image": [IMAGE]}]}, "a zone has one image"),
        ({"zone": [EAST | {"training_image": IMAGE / 3}]}, "mixes facies and continuous"),
        ({"zone": [EAST], "hard_data": HOLES}, r"lacks code 1, .* in geology.zone.0 has \(B\)"),
        ({"zone": [WALL], "hard_data": HOLES, "connected": [["A", "B"]]}, "cannot be in one body"),
        ({"zone": [EAST], "proportions": {0: 0.5, 1: 0.5}}, "the zones' images set the shares"),
        ({"zone": [EAST], "soft": [{"code": 1, "map": X / 90}]}, "geology.soft: .* zone lacks"),
        (
            {"zone": [EAST], "secondary": [{"training_image": STRAIGHT, "map": X}]},
            "one for each image: geology.training_image, geology.zone.0.training_image",
        ),
        ({"zone": [EAST | {"facies": 5}]}, "a zone of one facies takes no training_image"),
        (
            {"zone": [{"x": [0, 9], "facies": 5}], "hard_data": HOLES},
            r"geology.zone.0.facies lacks code 1, .* \(A\)",
        ),
        (
            {"grid": SECTION, "training_image": LAYERS, "zone": [EAST | {"training_image": IMAGE}]},
            "geology.zone.0.training_image has one cell along z",
        ),
        ({"trend": "z"}, "one cell along z"),
        ({"trend": "up"}, "geology.trend: should be"),
        ({"trend": "x", "rotation": FAN}, "no longer the grid's"),
        ({"grid": SECTION, "training_image": LAYERS, "rotation": FAN[:1]}, "is a section"),
    ],
)
def test_bad_input_is_located(geology, message):
    with pytest.raises(InputError, match=message):
        built(**geology)


def test_a_run_resumes_from_its_own_copies_of_the_maps(tmp_path):
    rows, columns = np.indices((24, 30))
    maps = {"fan": 2.0 * columns, "wide": 1 + rows / 40, "zones": rows // 12, "other": IMAGE.T}
    paths = {name: tmp_path / f"{name}.npy" for name in maps}
    for name, values in maps.items():
        np.save(paths[name], values)
    zone = {"number": 1, "training_image": paths["other"], "scale": [1.0, paths["wide"]]}
    changes = {"rotation": paths["fan"], "zone_map": paths["zones"], "zone": [zone]}
    job = small_job("prior", {f"geology.{key}": value for key, value in changes.items()})
    run_here(job, tmp_path / "whole")
    run_here(job.changed({"method.members": 5}), tmp_path / "parts")
    for path in paths.values():
        path.unlink()
    carry_on(tmp_path / "parts", changes={"method.members": 12})
    assert fingerprints(tmp_path / "parts") == fingerprints(tmp_path / "whole")


def test_the_hybrid_follows_each_zones_image(tmp_path):
    zone = {"y": [12, 24], "training_image": IMAGE * 2}
    job = small_job("hybrid", {"geology.zone": [zone], "geology.hard_data": None})
    job = job.changed({"facies": [*job.facies, {"code": 2, "conductivity": 5.0}]})
    fields = run_here(job, tmp_path / "run").dataset()["facies"].values
    assert (set(fields[..., :12, :].flat), set(fields[..., 12:, :].flat)) == ({0, 1}, {0, 2})


@pytest.mark.parametrize("along", "xy")
def test_a_report_shows_a_section_upright_with_its_zones_and_logs(along, tmp_path):
    log = pd.DataFrame({"name": "A", "x": 0.5, "y": 0.5, "z": [0.5, 15.5], "facies": [2, 9]})
    job = Job(
        grid={"nx": 1, "ny": 1, "nz": 18} | {f"n{along}": 30},
        geology={
            "training_image": LAYERS,
            "zone": [{"name": "cover", "z": [15, 18], "facies": 9}],
            "hard_data": log,
        },
        method={"name": "prior", "members": 2},
    )
    fields = run_here(job, tmp_path / "run").dataset()["facies"].values
    mesh, points = report.plot_members(tmp_path / "run").axes[1].collections
    np.testing.assert_array_equal(mesh.get_array(), fields[0].reshape(18, 30))
    assert points.get_offsets().tolist() == [[0.5, 0.5], [0.5, 15.5]]
    panels = {axes.get_title(): axes for axes in report.plot_setup(tmp_path / "run").axes}
    assert "Image of zone 'cover'" in panels
    assert panels["Zones"].collections[0].get_array()[:, 0].tolist() == [0] * 15 + [1] * 3
    assert len(report.plot_slices(tmp_path / "run").axes) == 2


@pytest.mark.parametrize("shape", [(5, 1, 8), (5, 8, 1), (1, 5, 8), (3, 5, 8)])
def test_a_section_is_drawn_upright(shape):
    axes = Figure().subplots()
    draw_image(axes, np.zeros(shape), "")
    assert axes.images[0].get_array().shape == (5, 8)
