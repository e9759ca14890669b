import numpy as np
import pytest
from scipy import ndimage

from ensemble_inv import InputError
from ensemble_inv.mps import object_image

MAP, SECTION = {"x": 10, "y": 10}, {"x": 10, "z": 0.5}
VOLUME = MAP | SECTION


def made(cell_size=MAP, **sizes):
    return object_image(sizes, cell_size).values


def run_lengths(lines):
    """Of the runs of true along the last axis that reach neither end."""
    lengths = []
    for line in lines.reshape(-1, lines.shape[-1]):
        changes = np.flatnonzero(np.diff(line))
        lengths += np.diff(changes[int(line[0]) :])[::2].tolist()
    return np.array(lengths)


@pytest.mark.parametrize("cell_size", [MAP, SECTION, VOLUME, {"y": 10, "z": 0.5}])
def test_the_default_size_meets_the_shares(cell_size):
    direction = 90 if "x" in cell_size else 0
    channels = {"width": 40, "share": 0.25, "thickness": 2, "direction": direction}
    lenses = [{"length": 80, "share": 0.08, "thickness": 2}, {"length": 60, "share": 0.04}]
    values, notes = object_image({"channels": channels, "lenses": lenses}, cell_size)
    shares = np.bincount(values.ravel()) / values.size
    np.testing.assert_allclose(shares, [0.63, 0.25, 0.08, 0.04], atol=0.002)
    assert [count > 1 for count in values.shape] == [axis in cell_size for axis in "zyx"]
    assert [note for note in notes if "is not used" not in note] == []
    assert values.size < 1.1e6


@pytest.mark.parametrize("direction", [0, 30, 90, 135])
@pytest.mark.parametrize("cell_size", [MAP, VOLUME, {"x": 10, "y": 4}])
def test_even_the_thinnest_channels_run_from_edge_to_edge_through_faces(cell_size, direction):
    channels = {"width": 10, "share": 0.06, "thickness": 1, "wavelength": 200}
    size = [900, 900, 3][: len(cell_size)]
    for layer in made(cell_size, channels=channels | {"direction": direction}, size=size):
        labels, count = ndimage.label(layer)
        rim = np.r_[labels[0], labels[:, -1], labels[-1, ::-1], labels[::-1, 0]]
        for label in range(1, count + 1):
            depth = np.sum(labels[3:-3, 3:-3] == label)
            entries = np.sum((rim == label) & (np.roll(rim, 1) != label))
            assert entries >= (2 if depth else 1)


def test_channels_have_their_width_thickness_and_bends():
    straight = {"width": 60, "thickness": 3, "amplitude": 0, "share": 0.04}
    plan = made({"x": 20, "y": 5}, channels=straight, size=[1000, 60000])
    assert 5 * run_lengths(plan[0].T).mean() == pytest.approx(60, rel=0.06)
    cut = made(SECTION, channels=straight | {"direction": 90}, size=[5000, 100])[:, 0]
    boxes = ndimage.find_objects(ndimage.label(cut)[0])
    heights, widths = np.array([cut[box].shape for box in boxes]).T
    assert (0.5 * heights.mean(), 10 * widths.mean()) == pytest.approx((3, 60), rel=0.1)

    winding, swings, lengths = {"width": 30, "wavelength": 600, "amplitude": 80}, [], []
    for seed in range(12):
        one = made(channels=winding | {"share": 0.001}, size=[12000, 6000], seed=seed)[0]
        if one.any(axis=0).all():
            centre = 10 * np.arange(len(one)) @ one / one.sum(axis=0)
            swings.append(np.sqrt(2) * centre.std())
            lengths.append(12000 / np.abs(np.fft.rfft(np.diff(centre))).argmax())
    assert (np.mean(swings), np.mean(lengths)) == pytest.approx((80, 600), rel=0.12)


@pytest.mark.parametrize("kind", ["channels", "lenses"])
def test_a_direction_is_true_where_cells_are_not_square(kind):
    body = {"width": 40, "amplitude": 0} if kind == "channels" else {"length": 200, "width": 50}
    image = made({"x": 10, "y": 4}, **{kind: body | {"direction": 30}}, size=[2000, 2000])[0]
    north, east = np.gradient(ndimage.gaussian_filter(image.astype(float), (2.5, 1)), 4, 10)
    normal = np.degrees(np.angle(np.sum((east + 1j * north) ** 2))) / 2
    assert normal + 90 == pytest.approx(30, abs=3)


def test_lenses_keep_apart_and_vary_about_their_sizes():
    lenses = {"length": 150, "width": 70, "thickness": 3, "share": 0.1}
    image = made(VOLUME, lenses=lenses, size=[1500, 800, 30])
    labels = ndimage.label(image)[0]
    whole = [box for box in ndimage.find_objects(labels) if all(part.start for part in box)]
    whole = [box for box in whole if all(np.less([part.stop for part in box], image.shape))]
    extents = np.array([image[box].shape for box in whole]) * [0.5, 10, 10]
    np.testing.assert_allclose(extents.mean(axis=0), [3, 70, 150], rtol=0.08)
    assert 0.08 < extents[:, 2].std() / 150 < 0.2


@pytest.mark.parametrize(
    ("cell_size", "sizes"),
    [
        (MAP, {"channels": {"width": 30}, "size": [400, 400]}),
        (MAP, {"channels": {"width": 30, "direction": 40}, "size": [400, 400]}),
        (SECTION, {"channels": {"width": 30, "direction": 90}, "size": [400, 12]}),
        (MAP, {"lenses": {"length": 80, "share": 0.3}, "size": [300, 200]}),
        (SECTION, {"layers": {"thickness": [2.1, 0.9]}, "size": [400, 9]}),
    ],
)
def test_edges_are_like_the_middle(cell_size, sizes):
    mean = np.mean([made(cell_size, **sizes, seed=seed) for seed in range(150)], axis=0).squeeze()
    np.testing.assert_allclose(mean[[0, -1]].mean(axis=1), 0.3, atol=0.07)
    np.testing.assert_allclose(mean[:, [0, -1]].mean(axis=0), 0.3, atol=0.07)


@pytest.mark.parametrize("repeat", [True, False])
def test_layers_keep_their_order_and_thicknesses(repeat):
    layers = {"thickness": [3, 1.5, 4.5], "codes": [5, 0, 2], "repeat": repeat}
    image = made(VOLUME, layers=layers)
    pairs = np.unique(10 * image[:-1][image[:-1] != image[1:]] + image[1:][image[:-1] != image[1:]])
    assert pairs.tolist() == ([2, 25, 50] if repeat else [2, 50])
    shares = [np.mean(image == code) for code in (5, 0, 2)]
    np.testing.assert_allclose(shares, [1 / 3, 1 / 6, 1 / 2], atol=0.01)
    assert 0.5 * run_lengths(image[:, ::9, ::9].T == 0).mean() == pytest.approx(1.5, rel=0.05)
    assert (image != image[:, :1, :1]).mean() > 0.05
    assert repeat or len(image) == 18
    flat = made(VOLUME, layers=layers | {"undulation": 0})
    assert (flat == flat[:, :1, :1]).all()


def test_the_same_sizes_always_give_the_same_image():
    """A run folder keeps only the sizes, so a change here changes the runs that are resumed."""
    sizes = {
        "channels": {"width": 40, "direction": 60},
        "lenses": {"length": 80},
        "layers": {"thickness": [2, 1]},
        "size": [400, 300, 10],
    }
    image = made(VOLUME, **sizes)
    assert "".join(map(str, image[10, 15])) == "1111122221122221000000222000000000000000"
    assert (image != made(VOLUME, **sizes, seed=1)).mean() > 0.3


@pytest.mark.parametrize(
    ("sizes", "note"),
    [
        ({"channels": {"width": 15}}, "channels.width is only 1.5 cells"),
        ({"channels": {"width": 50, "thickness": 3}}, "channels.thickness is not used"),
        ({"channels": {"width": 50}, "size": [500, 500]}, "too few"),
        ({"lenses": {"length": 200, "share": 0.02}, "size": [400, 400]}, "not 0.02"),
        ({"lenses": {"length": 60, "share": 0.7}}, "merge into larger bodies"),
    ],
)
def test_what_falls_short_gets_a_note(sizes, note):
    assert note in " ".join(object_image(sizes, MAP).notes)


@pytest.mark.parametrize(
    ("cell_size", "sizes", "message"),
    [
        (MAP, {"channels": {"width": 5}}, "channels.width: 5 is less than one cell"),
        (VOLUME | {"z": 9}, {"lenses": [{"length": 90}]}, "lenses.0.thickness: the default of 4.5"),
        (SECTION, {"layers": {"thickness": [2, 0.2]}}, "layers.thickness: 0.2 is less"),
        (MAP, {"layers": {"thickness": [2, 1]}}, "a map cannot show them"),
        (MAP, {"channels": {"width": 5e4}}, "the limit is"),
        (MAP, {"lenses": {"length": 500}, "size": [300, 300]}, "the image only 300"),
        (VOLUME, {"lenses": {"length": 50}, "size": [300, 300]}, "give 3 lengths"),
        (SECTION, {"layers": {"thickness": [2, 1], "repeat": False}, "size": [90, 9]}, "3 high"),
        ({"x": 1}, {"channels": {"width": 5}}, "two or three of x, y and z"),
    ],
)
def test_what_cannot_be_drawn_is_refused(cell_size, sizes, message):
    with pytest.raises(InputError, match=message):
        object_image(sizes, cell_size)
