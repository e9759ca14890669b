import csv

import flopy
import meshio
import netCDF4
import numpy as np
import pytest

from ensemble_inv import InputError, read_grid
from ensemble_inv.report import export, formats
from tests.jobs import readings, small_job
from tests.pools import run_here

ACTIVE = np.arange(720).reshape(24, 30) != 1


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    changes = {"grid.active": ACTIVE, "facies.1.vertical_conductivity": 1.0}
    changes["observations.0.file"] = readings().assign(name=["=1+1", "Bø", "C", "D", "E"])
    return run_here(small_job("prior", changes), tmp_path_factory.mktemp("export") / "run")


def test_netcdf(run, tmp_path):
    with netCDF4.Dataset(export(run, "netcdf", tmp_path / "a.nc")) as file:
        np.testing.assert_array_equal(file["facies"][:], run.dataset().facies)
        np.testing.assert_array_equal(file["misfit"][:], run.dataset().misfit)
        assert file["name"][1] == "Bø"


def test_gslib(run, tmp_path):
    path = export(run, "gslib", tmp_path / "a.gslib", members=[2, 5])
    np.testing.assert_array_equal(
        read_grid(path, "facies_5"), np.where(ACTIVE, run.dataset().facies[5], np.nan)
    )
    np.testing.assert_array_equal(
        np.loadtxt(path, skiprows=4)[2:, 0], run.dataset().facies[2].values.ravel()[2:]
    )


def test_gslib_says_that_it_drops_a_rotation(run, tmp_path, caplog):
    plain = export(run, "gslib", tmp_path / "plain.gslib")
    assert not caplog.text
    setup = run.dataset("setup").assign_attrs(rotation=30.0)
    formats.write_gslib(run.dataset(), setup, tmp_path / "turned.gslib")
    assert "30 degrees anticlockwise about x = 0, y = 0" in caplog.text
    assert (tmp_path / "turned.gslib").read_text() == plain.read_text()


def test_vtk(run, tmp_path):
    path = export(run, "vtk", tmp_path / "a.vtk")
    mesh = meshio.read(path)
    x, y, _ = mesh.points[mesh.cells[0].data].mean(axis=1).T
    np.testing.assert_array_equal(
        mesh.cell_data["facies_3"][0].ravel(),
        run.dataset().facies.values[3, 0, y.astype(int), x.astype(int)],
    )
    np.testing.assert_array_equal(read_grid(path, "facies_3"), run.dataset().facies[3])


def test_csv_keeps_a_formula_as_text(run, tmp_path):
    with export(run, "csv", tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows[:2]] == ["'=1+1", "Bø"]
    assert [
        float(row["simulated"]) for row in rows
    ] == run.dataset().simulated.values.ravel().tolist()


def test_modflow_arrays_have_north_first(run, tmp_path):
    folder, sand = (
        export(run, "modflow", tmp_path / "k", members=[4]),
        run.dataset().facies.values[4, 0] == 1,
    )
    for name, value in {"k": 10, "k33": 1}.items():
        with (folder / f"{name}_0004.txt").open() as file:
            array = flopy.utils.Util2d.load_txt((24, 30), file, np.float64, "(FREE)")
        np.testing.assert_array_equal(array[::-1][ACTIVE], np.where(sand, value, 0.1)[ACTIVE])


def test_nothing_is_overwritten_or_left_half_written(run, tmp_path):
    (tmp_path / "mine").write_text("mine")
    attempts = [
        ("csv", "mine", None, "already exists"),
        ("vkt", "a", None, "Did you mean"),
        ("vtk", "a", [99], "no member 99"),
    ]
    for format, name, members, message in attempts:
        with pytest.raises(InputError, match=message):
            export(run, format, tmp_path / name, members=members)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("format", ["gslib", "netcdf", "vtk", "csv", "modflow"])
def test_an_empty_choice_of_members_is_refused(run, tmp_path, format):
    with pytest.raises(InputError, match="members is empty"):
        export(run, format, tmp_path / "a", members=[])
