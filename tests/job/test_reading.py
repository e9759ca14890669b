import datetime
import json
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ensemble_inv import InputError, Job
from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.job import reference
from ensemble_inv.job.checking import check_job, sweep_jobs
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.job.text.keys import parse_assignments
from ensemble_inv.mps import channel_image
from tests.jobs import IMAGE, WELLS, job_file, readings, small_job, solve

ROOT = Path(__file__).parents[2]
WALL = np.indices((24, 30))[0] != 12


def points(**columns):
    return pd.DataFrame({"x": [3.2, 3.7], "y": 3.5} | columns)


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        ("bmw", {"method.chians": 2}, "unknown key 'chians'. Did you mean 'chains'"),
        ("bmw", {"method.name": "bwm"}, "Did you mean 'bmw'"),
        ("bmw", {"method.chains": True}, "cannot be true or false"),
        ("bmw", {"geology.training_image": "gone.gslib"}, "gone.gslib does not exist"),
        ("bmw", {"geology.simulator": "snesim"}, "'snesim' is not known"),
        ("bmw", {"geology.hard_data": points(x=[3, 99], facies=1)}, "line 3.*outside the grid"),
        (
            "bmw",
            {"geology.hard_data": points(facies=[0, 1])},
            "line 3.*line 2 has 0 in the same cell",
        ),
        (
            "bmw",
            {"geology.hard_data": points(facies=4)},
            "line 2: code 4 is not in the training image",
        ),
        ("bmw", {"geology.hard_data": points(facies="snad")}, "Did you mean 'sand'"),
        ("bmw", {"reference.facies": np.where(WALL, 1, np.nan)}, "lacks 30 active cells"),
        (
            "prior",
            {"geology.soft": [{"code": 1, "map": np.where(WALL, np.nan, 0)}]}
            | {"geology.hard_data": WELLS[1:3].assign(facies=1), "geology.connected": [["A", "B"]]},
            "(A and B|B and A) cannot be in one body",
        ),
        ("bmw", {"facies.1": None}, "code 1 has no conductivity"),
        ("bmw", {"flow.fixed_head": []}, "needs a fixed head"),
        ("bmw", {"observations": []}, "needs readings"),
        ("bmw", {"observations.0.file": points(value=1, sigma=0)}, "line 2: sigma must be above 0"),
        (
            "bmw",
            {"observations.0.file": pd.DataFrame({"well": ["E"], "head": 1})},
            "E has no x and y",
        ),
        (
            "bmw",
            {"geology.secondary": [{"training_image": IMAGE, "map": IMAGE}]},
            "map.* has 80 x 80 x 1",
        ),
        ("bmw", {"geology.connected": [["PW", "Q"]]}, "no borehole, well or reading is named 'Q'"),
        (
            "bmw",
            {"geology.connected": [["PW", "A", "B", "C", "D"]]},
            "PW, A, B, C, D cannot be in one body",
        ),
        (
            "prior",
            {
                "geology.hard_data": WELLS[1:3].assign(facies=1),
                "geology.connected": [["A", "B"]],
                "grid.active": WALL,
                "observations": [],
            },
            "(A and B|B and A) cannot be in one body",
        ),
        (
            "prior",
            {"geology": {"training_image": IMAGE + 0.5, "simulator": "multigrid"}},
            "is continuous",
        ),
        ("bmw", {"method.mode": "posterior"}, "would bias a posterior"),
        ("enpat", {"observations.0.file": readings()}, "needs heads or drawdowns with times"),
        (
            "enpat",
            {"observations.0.file": readings().assign(time=[1, 9, 1, 1, 1])},
            "line 3: A is at time 9",
        ),
        ("cmm", {"grid.nz": 2}, "works in 2-D"),
        ("hybrid", {"method.head_map": None}, "needs method.head_map"),
        ("bmw", {"flow.function": len}, "would have no effect"),
    ],
)
def test_bad_input_names_its_cause(method, changes, message):
    with pytest.raises(InputError, match=message):
        check_job(small_job(method, changes))


def test_an_error_names_the_line_of_the_job_file(tmp_path):
    path = job_file(small_job("bmw"), tmp_path)
    lines = path.read_text().replace("chains = 3", "chains = 0").splitlines()
    path.write_text("\r\n".join(lines), encoding="utf-16", newline="")
    with pytest.raises(
        InputError, match=f"job.toml, line {lines.index('chains = 0') + 1}: method.chains"
    ):
        Job.read(path)


def test_every_kind_of_key_survives_being_saved(tmp_path):
    dated = readings().assign(date="2024-03-02")
    changes = {
        "geology.proportions": {0: 0.6, 1: 0.4},
        "geology.soft": [{"code": 1, "points": points(probability=0.9)}],
        "geology.secondary": [{"training_image": IMAGE, "map": IMAGE[:24, :30]}],
        "geology.connected": [{"points": ["PW", "E"], "facies": 1}],
        "geology.rotation": 20,
        "geology.scale": [1.2, 1],
        "wells": pd.DataFrame({"name": ["E"], "x": 27, "y": 12}),
        "flow.recharge": np.full((24, 30), 1e-4),
        "observations.0": {"file": dated, "start": datetime.date(2024, 3, 1)},
    }
    job = small_job("prior", changes | {"method.members": 2})
    given, saved = (solve(one)[1]["prior"].rows for one in (job, Job.read(job_file(job, tmp_path))))
    np.testing.assert_equal(saved, given)
    assert (given["facies"][:, 0, 12, 27] == 1).all()


def test_set_takes_toml_values_and_bare_words():
    assert parse_assignments(["a.b=8", "c=[1, 2]", "d=word", "e="]) == {
        "a.b": 8,
        "c": [1, 2],
        "d": "word",
        "e": None,
    }


def test_a_logger_export_finds_its_wells_in_another_table(tmp_path):
    (tmp_path / "logger.csv").write_text(
        "Logger 7\nDate;Time;pw;A\n02.03.2024;00:00;0,25;\n03.03.2024;12:00;0,5;0,75\n"
    )
    table = {
        "file": tmp_path / "logger.csv",
        "start": datetime.date(2024, 3, 1),
        "weight": 2,
        "sigma": 0.5,
    }
    problem = check_job(small_job("enpat", {"wells": WELLS, "observations": [table]}))
    read = problem.observations
    assert list(zip(read.name, read.time, read.value, read.x, strict=True)) == [
        ("pw", 1, 0.25, 15.5),
        ("pw", 2.5, 0.5, 15.5),
        ("A", 2.5, 0.75, 6.5),
    ]
    assert problem.method.physics.likelihood.score(read.value + 1, {}).misfit == 3 * 2 * 4
    assert "logger.csv: dropped 1 of 4 values as empty, the first in line 3." in problem.notes


@pytest.mark.parametrize(("x", "is_noted"), [(15.5, False), (15.9, False), (25.5, True)])
def test_a_well_that_is_given_in_two_cells_is_noted(x, is_noted):
    notes = check_job(small_job("bmw", {"wells": WELLS, "flow.well.0.x": x})).notes
    other_place = f"and at ({x}, {WELLS.y[0]}) in the job's pumping wells"
    assert any(other_place in note for note in notes) == is_noted


def test_a_mistyped_place_is_laid_on_the_table_that_gave_it(tmp_path):
    WELLS.assign(x=WELLS.x + 100 * (WELLS.name == "A")).to_csv(tmp_path / "w.csv", index=False)
    changes = {"wells": tmp_path / "w.csv", "observations.0.file": readings()[["name", "value"]]}
    with pytest.raises(InputError, match=r"A, placed by w\.csv, line 3, .*outside"):
        check_job(small_job("bmw", changes))


@pytest.mark.parametrize(
    "interval",
    [
        {"ground": 14, "from": [0, 1.4, 1.6], "to": [1.4, 1.6, 3]},
        {"from": [0, 1.4, 1.6], "to": [1.4, 1.6, 3]},
        {"top": [14, 12.6, 12.4], "bottom": [12.6, 12.4, 11]},
        {"elevation": 14, "top": [0, 1.4, 1.6], "bottom": [1.4, 1.6, 3]},
    ],
)
def test_each_cell_takes_the_facies_that_fills_most_of_it(interval):
    log = pd.DataFrame(
        {"borehole": "B", "x": 1.5, "y": 0.5, "lithology": ["Sand", "clay", "clay"]} | interval
    )
    log.loc[1, "lithology"] = "sand"
    geology = {"training_image": channel_image((8, 30, 30)), "hard_data": log}
    changes = {
        "grid": {"nx": 3, "ny": 2, "nz": 4, "origin": [0, 0, 10]},
        "geology": geology,
        "observations": [],
        "reference": None,
    }
    assert check_job(small_job("prior", changes)).geology.blank[:, 0, 1].tolist() == [-1, 0, 1, 1]


def test_a_function_is_loaded_from_its_file(tmp_path):
    (tmp_path / "model.py").write_text(
        "def heads(properties):\n    return [properties.conductivity.max()] * 5\n"
    )
    physics = check_job(
        small_job("forward", {"flow": {"function": f"{tmp_path}/model.py:heads"}})
    ).method.physics
    assert physics.evaluate(Aquifer(IMAGE, IMAGE * 2.0), "").solved.simulated.tolist() == [2] * 5
    with pytest.raises(InputError, match="Did you mean 'heads'"):
        check_job(small_job("forward", {"flow": {"function": f"{tmp_path}/model.py:head"}}))


def test_the_reference_and_schema_are_those_of_the_models():
    assert (ROOT / "docs/job-reference.md").read_text("utf-8") == reference.reference_text()
    assert (
        json.loads((ROOT / "docs/job.schema.json").read_text("utf-8"))["$defs"].keys()
        == json.loads(reference.schema_text())["$defs"].keys()
    )


@pytest.mark.usefixtures("mf6")
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("workflows/*/job.toml")), ids=lambda path: path.parent.name
)
def test_every_example_is_valid(path):
    schema = json.loads((ROOT / "docs/job.schema.json").read_text("utf-8"))
    jsonschema.validate(tomllib.loads(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(path.read_text()) | {"grid": {"nx": 1, "my": 1}}, schema)
    assert all(check_job(job).method for _, job in sweep_jobs(Job.read(path))[:2])


def heads_from(tmp_path, text, **keys):
    (tmp_path / "t.csv").write_text(text)
    table = {"file": tmp_path / "t.csv"} | keys
    return check_job(small_job("enpat", {"wells": WELLS, "observations": [table]}))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Site,North field\nTime,A,B\n0.5,7,\n", {}),
        ("name,time,head\nA,0.5,7\n#B,1,99\n", {}),
        ("name,Time (min),head\nA,720,7\n", {"time_unit": "days"}),
        ("Date,Level,T (°C)\n2024-03-01 12:00,7,10.5\n", {"name": "A", "start": "2024-03-01"}),
    ],
)
def test_titles_comments_units_and_temperatures_are_not_readings(tmp_path, text, keys):
    read = heads_from(tmp_path, text, **keys).observations
    assert list(zip(read.name, read.time, read.value, strict=True)) == [("A", 0.5, 7)]


def test_a_depth_to_water_is_refused_and_thousands_are_noted(tmp_path):
    with pytest.raises(InputError, match="depth to water"):
        heads_from(tmp_path, "name,time,Water level (m bgl)\nA,1,3.2\n")
    notes = heads_from(tmp_path, "name;time;head\nA;0,5;12.345\n").notes
    assert "t.csv: '12.345' was read as having thousands." in notes


def test_a_log_hangs_from_the_ground_and_not_from_its_pumps_screen():
    log = pd.DataFrame({"well": "PW", "from": [0, 1], "to": [1, 4], "facies": [0, 1]})
    changes = {"observations": [], "reference": None, "geology.hard_data": log}
    flat = check_job(small_job("prior", changes)).geology
    assert flat.blank[flat.hard].tolist() == [1]
    changes |= {"grid.nz": 6, "geology.training_image": channel_image((8, 30, 30))}
    for ground, expected in [({}, [-1, -1, 1, 1, 1, 0]), ({"ground": 5}, [-1, 1, 1, 1, 0, -1])]:
        changes |= {"flow.well.0.screen": [1, 3], "geology.hard_data": log.assign(**ground)}
        geology = check_job(small_job("prior", changes)).geology
        assert geology.blank[:, int(WELLS.y[0]), 15].tolist() == expected


def test_rasters_in_code_keep_their_north_and_their_gaps():
    raster = xr.DataArray([[[1, 1], [0, 0]]], {"band": [1], "y": [9, 8], "x": [0, 1]})
    assert GridSource(file=raster).read().tolist() == [[[0, 0], [1, 1]]]
    assert np.isnan(GridSource(file=np.ma.masked_equal([[1, 255]], 255)).read()[0, 0, 1])


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("fixed_head", {"head": 1.0}),
        ("general_head", {"head": 1.0, "conductance": 1.0}),
        ("drain", {"elevation": 0.5, "conductance": 1.0}),
    ],
)
def test_a_side_that_the_active_cells_reach_only_in_part_is_noted(kind, keys):
    active = np.ones((1, 24, 30), bool)
    active[:, 0] = False
    flow = {"fixed_head": [{"side": "east", "head": 0.0}]}
    flow[kind] = [{"side": "west"} | keys, *flow.get(kind, [])]
    job = small_job("forward", {"flow": flow, "grid.active": active})
    assert not check_job(job).notes
    active[:, :21, 0] = False
    (note,) = check_job(job.changed({"grid.active": active})).notes
    assert note.startswith(f"flow.{kind}.0.side: in 20 of the 23 rows ")
    assert note.endswith("list its points with x and y.")
