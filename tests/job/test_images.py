"""Training images from sizes, and from files with a cell size."""

import json
import tomllib
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from scipy import ndimage

from ensemble_inv import InputError, Job, read_grid
from ensemble_inv.engine.creating import create_run
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.snapshot import load_job
from ensemble_inv.mps import object_image, transform_image
from tests.commands import call
from tests.jobs import IMAGE, small_job
from tests.pools import carry_on, fingerprints, run_here

KEY = "geology.training_image"
CHANNELS = {"channels": {"width": 4.0}, "size": [90.0, 80.0]}


def job_with(image, grid=None, **geology):
    return Job(
        grid={"nx": 20, "ny": 20} | (grid or {}),
        geology={"training_image": image, "simulator": "direct_sampling"} | geology,
        method={"name": "prior", "members": 2},
    )


def built(*arguments, **geology):
    """The first image on the grid's cells, and the notes."""
    problem = check_job(job_with(*arguments, **geology))
    return problem.geology.images[0], " ".join(problem.notes)


@pytest.mark.parametrize(
    ("flags", "grid"),
    [
        ("--cell-size 2.5,2 --size 300,200", {"dx": 2.5, "dy": 2.0}),
        ("--cell-size 2,2,0.1 --size 90,80,4", {"dx": 2.0, "dy": 2.0, "dz": 0.1, "nz": 4}),
        (
            "--cell-size 2,0.1 --section --layer-thickness 2,1 --ordered",
            {"dx": 2.0, "dz": 0.1, "nz": 30, "ny": 1},
        ),
    ],
)
def test_both_tables_that_the_command_prints_give_its_image(tmp_path, monkeypatch, flags, grid):
    monkeypatch.chdir(tmp_path)
    words = ["image", "a.gslib", "--channel-width", 8, "--lens-length", 12, *flags.split()]
    output = call(*words).output
    tables = [tomllib.loads(part) for part in output.split("\n\n") if part.startswith("[geology")]
    written = read_grid("a.gslib")
    assert len(tables) == 2
    assert tables[0]["geology"].get("trend") == ("z" if "--ordered" in flags else None)
    for table in tables:
        np.testing.assert_array_equal(built(table["geology"]["training_image"], grid)[0], written)
    assert written.x.attrs["cell_size"] == grid["dx"]
    assert f"{np.mean(written.values == 0):.1%}" in output
    assert (tmp_path / "a-preview.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_replaces_nothing_unasked(tmp_path):
    words = ["image", tmp_path / "a.gslib", "--cell-size", 1, "--lens-length", 8]
    for name in ("a.gslib", "a-preview.png"):
        (tmp_path / name).write_text("mine")
        result = call(*words)
        assert (result.exit_code, "--force" in result.output) == (2, True)
        assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
        (tmp_path / name).unlink()
    assert [call(*words).exit_code, call(*words, "--force").exit_code] == [0, 0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cell-size 10", "Say what the image holds"),
        ("--cell-size 10 --channel-share 0.2", "--channel-width: is missing"),
        ("--cell-size 10 --channel-width 5", "--channel-width: 5 is less than one cell"),
        ("--cell-size 0 --channel-width 5", "each above 0"),
        ("--cell-size 1 --lens-length 9 --size 5m", "--size 5m: write numbers"),
        ("--cell-size 1 --lens-length 9 --lens-share 30", "--lens-share: should be less than 1"),
    ],
)
def test_the_command_names_the_faulty_flag(tmp_path, flags, message):
    result = call("image", tmp_path / "a.gslib", *flags.split())
    assert result.exit_code == 2
    assert message in result.output
    assert not list(tmp_path.iterdir())


def test_a_run_from_sizes_is_extended_to_the_bits_of_a_longer_one(tmp_path):
    job = small_job("prior", {KEY: [CHANNELS, {"file": IMAGE, "cell_size": 0.8}]})
    job = job.changed({f"{KEY}.0.channels.width": 5.0})
    whole = run_here(job, tmp_path / "whole")
    run_here(job.changed({"method.members": 5}), tmp_path / "parts")
    carry_on(tmp_path / "parts", changes={"method.members": 12})
    assert fingerprints(tmp_path / "parts") == fingerprints(tmp_path / "whole")
    expected = object_image(CHANNELS | {"channels": {"width": 5}}, {"x": 1, "y": 1}).values
    np.testing.assert_array_equal(whole.dataset("setup")["image_0"], expected)
    with pytest.raises(InputError, match="cannot change"):
        carry_on(tmp_path / "parts", changes={f"{KEY}.0.seed": 2})


@pytest.mark.parametrize(
    ("image", "message"),
    [
        ({"chanels": {"width": 4}}, "Did you mean 'channels'"),
        ({"channels": {"widht": 4}}, "channels.widht: unknown key 'widht'. Did you mean 'width'"),
        ({"fiel": "a.png"}, "Did you mean 'file'"),
        ({"seed": 2}, "give a file, or the sizes"),
        (CHANNELS | {"file": IMAGE}, "takes no 'file'"),
        (CHANNELS | {"lenses": {"length": 9, "share": 0.7}}, "add up to 1,"),
        ({"channels": {"width": 4, "code": 0}}, "as is the background's"),
        ([IMAGE, {"channels": {"width": 0.5}}], f"{KEY}.1.channels.width: 0.5 is less"),
        ({"file": IMAGE, "cell_size": "file"}, "states no single cell size along x"),
        ({"file": IMAGE, "cell_size": 1e-4}, "would become 0 x 0 x 1 cells"),
        ({"file": IMAGE, "cell_size": 1e4}, "would become 800000"),
        ({"file": IMAGE[:, None], "cell_size": [1, 2]}, "this is a section"),
    ],
)
def test_bad_images_are_named(image, message):
    with pytest.raises(InputError, match=message):
        check_job(job_with(IMAGE).changed({KEY: image}))


def test_finer_cells_repeat_the_image_and_its_secondary():
    smooth = ndimage.gaussian_filter(IMAGE.astype(float), 2)
    secondary = [{"training_image": smooth, "map": smooth[:20, :20]}]
    job = job_with({"file": IMAGE, "cell_size": [6, 2]}, {"dx": 2.0}, secondary=secondary)
    geology = check_job(job).geology
    np.testing.assert_array_equal(geology.images[0][0], IMAGE.repeat(2, 0).repeat(3, 1))
    on_image = geology.simulators[0]._secondary[0].image
    np.testing.assert_array_equal(on_image[0], smooth.repeat(2, 0).repeat(3, 1))
    with pytest.raises(InputError, match="has 80 x 79 x 1 cells"):
        check_job(job.changed({"geology.secondary.0.training_image": smooth[1:]}))
    with pytest.raises(InputError, match="made from sizes has no other variable"):
        check_job(job.changed({KEY: CHANNELS}))


def test_coarser_cells_undo_finer_ones_in_every_direction():
    blocks = np.random.default_rng(0).integers(3, size=(6, 9, 8))
    fine = {"file": np.kron(blocks, np.ones((2, 3, 4), int)), "cell_size": [0.25, 1, 0.5]}
    np.testing.assert_array_equal(built(fine, {"nz": 3, "dy": 3.0})[0], blocks)
    assert built(fine, {"dy": 3.0, "dz": 50.0})[0].shape == (12, 9, 8)


@pytest.mark.parametrize(("step", "breaks"), [(2.0, False), (2.5, False), (14.0, True)])
def test_coarser_cells_keep_the_shares_and_say_if_bodies_break(step, breaks):
    sizes = {"channels": {"width": 7, "share": 0.12}, "lenses": {"length": 20, "share": 0.03}}
    fine = object_image(sizes, {"x": 1, "y": 1}).values
    image, notes = built({"file": fine, "cell_size": 1}, {"dx": step, "dy": step})
    for code in (1, 2):
        assert np.mean(image == code) == pytest.approx(np.mean(fine == code), abs=0.001)
    assert ("thin bodies of code 1 break up" in notes) == breaks


def test_turning_is_true_where_cells_are_not_square_only_with_the_key():
    stripes, grid = (np.arange(120)[:, None] // 10 % 2).repeat(120, 1), {"dx": 2.0, "dy": 0.5}
    image = built({"file": stripes, "cell_size": 1}, grid, rotation=30, scale=[1, 2])[0][0]
    rows, columns = np.indices(image.shape) - (np.array(image.shape)[:, None, None] - 1) / 2
    across = 0.5 * rows * np.cos(np.pi / 6) - 2 * columns * np.sin(np.pi / 6)
    known = ~np.isnan(image)
    assert np.mean((image == across // 20 % 2)[known]) > 0.98
    assert known.sum() == pytest.approx(120 * 240, rel=0.01)
    as_released = built(stripes, grid, rotation=30)[0][0]
    np.testing.assert_array_equal(as_released, transform_image(stripes, 30))


def test_uneven_cells_take_the_commonest_size():
    padding = (2 * 1.3 ** np.arange(1, 8)).tolist()
    grid = {"dx": [*padding[::-1], *[2.0] * 6, *padding]}
    image, notes = built({"file": IMAGE, "cell_size": 1}, grid)
    assert image.shape == (1, 80, 40)
    assert "true size in cells of 2," in notes


def write_with_cells_of_2(folder, kind):
    path, rows = folder / f"image.{kind}", "\n".join(map(str, IMAGE.ravel()))
    headers = {
        "gslib": "80 80 1 2 2 1\n1\nfacies",
        "txt": "# NX 80\n# NY 80\n# SX 2.0\n# SY 2.0\nfacies",
        "asc": "ncols 80\nnrows 80\ncellsize 2",
        "vtk": "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n"
        "DIMENSIONS 80 80 1\nSPACING 2 2 1\nPOINT_DATA 6400\nSCALARS facies int",
    }
    if kind == "png":
        Image.fromarray(IMAGE.astype(np.uint8)).save(path)
        path.with_suffix(".pgw").write_text("2\n0\n0\n-2\n1\n159\n")
    elif kind == "nc":
        places = {"y": 2.0 * np.arange(80), "x": 2 * np.arange(80)}
        xr.DataArray(IMAGE, places, name="facies").to_netcdf(path, engine="scipy")
    else:
        path.write_text(f"{headers[kind]}\n{rows}\n")
    return path


@pytest.mark.parametrize("kind", ["gslib", "txt", "asc", "vtk", "png", "nc"])
def test_a_files_own_cell_size_is_used_only_when_asked(tmp_path, kind):
    path = write_with_cells_of_2(tmp_path, kind)
    image, notes = built(path)
    assert image.shape == (1, 80, 80)
    assert "states cells of 2 x 2" in notes
    assert 'cell_size = "file"' in notes
    assert not built(path, {"dx": 2.0, "dy": 2.0})[1]
    assert not built({"file": path, "cell_size": "grid"})[1]
    folder = create_run(job_with({"file": path, "cell_size": "file"}), tmp_path / "run")
    from_copy = check_job(load_job(folder, {})).geology.images[0]
    np.testing.assert_array_equal(from_copy, image.repeat(2, 1).repeat(2, 2))


def test_a_file_that_states_no_cell_size_gets_no_note(tmp_path):
    path = tmp_path / "image.gslib"
    path.write_text("80 80 1\n1\nfacies\n" + "\n".join(map(str, IMAGE.ravel())))
    assert not built(path, {"dx": 5.0})[1]


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA"])
def test_a_picture_is_read_in_little_more_room_than_its_codes(tmp_path, mode):
    codes = np.tile(IMAGE, (10, 10))
    pixels = np.array([[0, 0, 90], [255, 255, 200]], np.uint8)[codes]
    Image.fromarray(pixels).convert(mode, dither=Image.Dither.NONE).save(tmp_path / "image.png")
    read_grid(tmp_path / "image.png")  # imports what it needs
    tracemalloc.start()
    values = read_grid(tmp_path / "image.png").values[0, ::-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(values, values.min() + codes * np.ptp(values))
    assert np.ptp(values) == 1 or mode == "L"
    assert peak < (20 if "RGB" in mode else 8) * codes.size


@pytest.mark.parametrize(("conductivities", "measured"), [([], 1), ([1.0, 2.0, 3.0], 2)])
def test_channels_are_measured_unless_lenses_conduct_more(conductivities, measured, tmp_path):
    facies = [{"code": code, "conductivity": own} for code, own in enumerate(conductivities)]
    job = job_with(CHANNELS | {"lenses": {"length": 8.0}}, simulator="multigrid")
    run_here(job.changed({"facies": facies}), tmp_path / "run")
    measures = json.loads((tmp_path / "run/summary.json").read_text())["likeness"]["measures"]
    assert measures["dead_ends"]["label"].endswith(f"facies {measured}")
