import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ensemble_inv import InputError, Job
from ensemble_inv.io.units import factor, spelt
from ensemble_inv.job.checking import check_job
from tests.jobs import IMAGE, TRANSIENT, job_file, small_job
from tests.tables import job_with, notes_of, problem_of, readings_of

METRES_AND_DAYS = {"units": {"length": "m", "time": "d"}}


@pytest.mark.parametrize(
    ("text", "target", "expected"),
    [
        ("Feet", "m", 0.3048),
        ("hrs", "days", 1 / 24),
        ("m³ s-1", "m3/d", 86400),
        ("l/sec", "m^3/day", 86.4),
        ("ML/d", "m3/d", 1000),
        ("ml/d", "m3/d", 1e-6),
        ("gpm", "cubic feet per day", 192.5),
        ("cm/s", "m/d", 864),
        ("gpd/ft2", "ft/d", 231 / 1728),
        ("µg/L", "mg/l", 1e-3),
    ],
)
def test_units_are_known_in_their_usual_spellings(text, target, expected):
    assert factor(spelt(text), spelt(target)) == pytest.approx(expected, 1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "Well,Time (hrs),Drawdown (cm)\nMW-1,12,25",
        "well,time_mins,drawdown_mm\nMW-1,720,250",
        "Well,Time in hours,Drawdown / cm\nMW-1,12,25",
        "Well,Time \uff08h\uff09,Drawdown \uff08cm\uff09\nMW-1,12,25",
        "Time \uff08h\uff09,MW-1 \uff08cm\uff09\n12,25",
        "Units: cm, min\nTime,MW-1\n720,25",
        "Well,Elapsed minutes,Drawdown [dm]\nMW-1,720,2.5",
        "Well,Seconds,Drawdown\nMW-1,43200,0.25",
        "Well,Time (min since start),Drawdown (m below static level)\nMW-1,720,0.25",
        "Well,Time (fortnights),Drawdown\nMW-1,0.03571428571428571,0.25",
        "Well,Elapsed time,Drawdown\nMW-1,12:00:00,0.25",
        "Well,Time,Drawdown\n,(min),(cm)\nMW-1,720,25",
        ",(min),(cm)\nWell,Time,Drawdown\nMW-1,720,25",
        "Well,Time (mn),Drawdown (cmWS)\nMW-1,720,25",
        "Well,Time,value (m below static)\nMW-1,0.5,0.25",
        "Well,Time,Drawdown\nUnits,Hours,Centimetres\nMW-1,12,25",
        "Well,Time,Drawdown\n#,h,cm\nMW-1,12,25",
        "Well,Time,Drawdown,Unit\nMW-1,0.5,25,cm",
        "Time,MW-1\nh,cm\n12,25",
        "Drawdown in cm, time in hours\nWell,Time,Drawdown\nMW-1,12,25",
        "# Time (min) and drawdown (mm)\nTime,MW-1\n720,250",
        "Test 3, 2024\nUnits: cm\nWell,Time,Drawdown\nMW-1,0.5,25",
        "Drawdown in cm\nWell,Time,Drawdown (m)\nMW-1,0.5,0.25",
        "Radius (cm),5\nStatic level (ft): 12\nRead in a well\nWell,Time,Drawdown\nMW-1,0.5,0.25",
        "Time (h),MW-1 drawdown (cm),MW-1 (°C)\n12,25,9",
        "Well,Time,Time_hrs,Drawdown,Drawdown_cm\nMW-1,0.5,12,0.25,25",
        "Well,Time [T],Drawdown [L],T (m2/d)\nMW-1,0.5,0.25,300",
    ],
)
def test_a_unit_is_converted_wherever_it_is_written(tmp_path, text):
    read = readings_of(tmp_path, text, kind="drawdown", changes=METRES_AND_DAYS)
    assert (read.time, read.value) == (pytest.approx([0.5]), pytest.approx([0.25]))


@pytest.mark.parametrize(
    ("columns", "row", "sigma"),
    [
        ("Drawdown (m),Error (cm)", "0.5,2", 0.02),
        ("Drawdown,std_dev (mm)", "0.5,20", 0.02),
        ("Drawdown (cm),Std. dev.", "50,2", 0.02),
        ("Drawdown (cm),Error (%)", "50,4", 0.02),
        ("Drawdown (ft),Error (in)", "0.5,3", 0.25),
    ],
)
def test_an_error_ends_in_the_unit_of_its_reading(tmp_path, columns, row, sigma):
    read = readings_of(tmp_path, f"Well,Time,{columns}\nMW-1,1,{row}", kind="drawdown")
    assert (read.value, read.sigma) == (pytest.approx([0.5]), pytest.approx([sigma]))


@pytest.mark.parametrize(
    ("text", "place", "value", "note"),
    [
        ("x (ft),y (ft),Time,Head (ft)\n25,35,1,24", 25, 24, "taken to run in feet"),
        ("x (cm),y (cm),Time,Head (mm)\n25,35,1,240", 25, 24, "taken to run in centimeters"),
        ("x (m),y (m),Time,Head (ft)\n25,35,1,100", 25, 30.48, "from feet to meters"),
        ("x (km),y (km),Time,Head\n0.025,0.035,1,24", 25, 24, "from kilometers to meters"),
        ("x,y,Time (min),Head (m NAP)\n25,35,1,24", 25, 24, "taken to run in minutes"),
        ("x (UTM),y,Time,Head (raw)\n25,35,1,24", 25, 24, "'raw' in 'Head (raw)' is not known"),
    ],
)
def test_with_no_stated_units_the_headings_tell_the_models(tmp_path, text, place, value, note):
    problem = problem_of(tmp_path, text)
    read = problem.observations
    assert [*read.x, *read.time, *read.value] == pytest.approx([place, 1, value])
    assert note in notes_of(problem)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Well,Time,Level (kPa)\nMW-1,1,9", {}, "kpa, which is no unit of length. Turn the"),
        ("Well,Time,Head\nMW-1,1,9", {"units": {"z": "ft"}}, "no column for z. Remove it"),
        ("Well,Time,Level (m below static)\nMW-1,1,9", {}, "is a drawdown, not a head"),
        ("Well,Time (ft),Head\nMW-1,1,9", {}, "no unit of time"),
        ("Well,Time,Head (m)\n,d,ft\nMW-1,1,9", {}, "has 'ft' in the row of units"),
        ("Time,MW-1 (m),MW-2 (ft)\n1,9,9", {}, r"add a \[units\] table"),
        ("Well,Time,Head,Error (%)\nMW-1,1,9,1", {}, "depends on the datum"),
        ("Name,Time,Flow (L/s)\nwest,1,9", {"kind": "flow"}, 'as in time = "days"'),
        ("Name,Time,Q (1000 m3/d)\nwest,1,9", {"kind": "flow"}, "has a factor"),
        ("Name,Time (min),Q (m3/d)\nwest,1,9", {"kind": "flow"}, "in days, and .* in minutes"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        problem_of(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("unit", "head"),
    [
        *[(f"m below {sea}", -2) for sea in ("MSL", "NAP", "AHD", "Ordnance Datum")],
        ("m -NAP", -2),
        ("ft below NAVD88", -0.6096),
        ("ft-NAVD88", 0.6096),
        ("famsl", 0.6096),
        *[(depth, 28) for depth in ("m below RL", "mbs", "mTOC")],
        *[(depth, 30 - 0.6096) for depth in ("fbgs", "fbtoc", "ft-bgs")],
        ("day 3", 2),
    ],
)
def test_a_datum_keeps_its_sign_and_its_unit(tmp_path, unit, head):
    text = f"Well,Time,Level ({unit})\nMW-1,1,2"
    assert readings_of(tmp_path, text, changes=METRES_AND_DAYS).value == pytest.approx([head])


@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ("Head (cm)\n2", "taken to run in meters, though 'Head (cm)' in t.csv is in centimeters"),
        ("Head (mm)\n2", "If not, set units.length."),
        ("Head (m-NAP)\n2", "'-NAP' in 'Head (m-NAP)' is not known"),
        ("Head,Depth,Unit\n2,5,ft", "'Unit' is not applied to 'Depth'"),
    ],
)
def test_what_is_only_assumed_of_a_unit_is_noted(tmp_path, columns, note):
    text = "Well,Time,z,{}\nMW-1,1,25,{}".format(*columns.split("\n"))
    assert note in notes_of(problem_of(tmp_path, text, layers=3))


def test_rates_take_both_of_the_models_units(tmp_path):
    text, changes = "Name,Time,Flow (L/s),sd\nwest,1,2,1", METRES_AND_DAYS
    read = readings_of(tmp_path, text, kind="flow", changes=changes)
    assert [*read.value, *read.sigma] == pytest.approx([172.8, 86.4])


def test_the_job_may_say_what_the_file_does_not(tmp_path):
    units = {"value": "cm bgl", "time": "h"}
    read = readings_of(tmp_path, "Elapsed,MW-1\n12,250", units=units, time_unit="days")
    assert [*read.time, *read.value] == [0.5, 27.5]
    with pytest.raises(InputError, match="'ells' is not a known unit"):
        job_with(tmp_path, "", changes={"observations.0.units": {"value": "ells"}})


def test_a_function_gets_its_readings_in_the_tables_unit(tmp_path):
    text = "Well,Drawdown (cm),Error (mm)\nMW-1,25,5"
    read = readings_of(tmp_path, text, kind="drawdown", changes={"flow": {"function": len}})
    assert [*read.value, *read.sigma] == [25, 0.5]


@pytest.mark.usefixtures("mf6")
def test_a_modflow_model_states_its_units_and_its_start(tmp_path):
    import flopy

    simulation = flopy.mf6.MFSimulation(sim_ws=tmp_path / "model")
    flopy.mf6.ModflowTdis(simulation, time_units="hours", start_date_time="2024-03-01T06:00:00")
    flopy.mf6.ModflowIms(simulation)
    model = flopy.mf6.ModflowGwf(simulation)
    flopy.mf6.ModflowGwfdis(model, nrow=10, ncol=10, delr=10, delc=10, length_units="feet")
    flopy.mf6.ModflowGwfnpf(model)
    flopy.mf6.ModflowGwfic(model)
    flopy.mf6.ModflowGwfchd(model, stress_period_data=[[(0, 0, 0), 1.0]])
    simulation.write_simulation(silent=True)
    changes = {"grid": None, "flow": {"model": tmp_path / "model", "solver": "modflow6"}}
    text = "x (m),y (m),Date,Head (m)\n10.668,3.048,2024-03-02,6.096"
    read = readings_of(tmp_path, text, changes=changes)
    assert [*read.x, *read.y, *read.time, *read.value] == pytest.approx([35, 10, 18, 20])
    assert readings_of(tmp_path, "Well,Time,Head\nMW-1,45352,1", changes=changes).time == 45352
    with pytest.raises(InputError, match=r"units\.length is meters, and the model's is feet"):
        problem_of(tmp_path, text, changes=changes | {"units.length": "metres"})


def test_measured_conductivities_are_converted_or_refused():
    measured = pd.DataFrame({"x": [3.5], "y": 3.5, "K (m/s)": 1e-4})
    changes = {"facies.1.variogram": {"variance": 0.1, "length": 3}}
    changes["facies.1.measurements"] = measured
    with pytest.raises(InputError, match="far from the job's own conductivities"):
        check_job(small_job("forward", changes))
    physics = check_job(small_job("forward", changes | METRES_AND_DAYS)).method.physics
    assert 10 ** physics.properties.materials[1].spread.measured == pytest.approx([8.64])


@pytest.mark.parametrize(
    ("field", "heading", "given", "expected"),
    [
        ("log10_conductivity", "conductivity", 10, 1),
        ("ln_conductivity", "K", 10, np.log(10)),
        ("log10_conductivity", "K (cm/d)", 1000, 1),
        ("log10_conductivity", "Conductivity (geophysical log)", 10, 1),
        ("log10_conductivity", "K (log10)", 0.5, 0.5),
        ("log10_conductivity", "value", 1.5, 1.5),
        ("log10_conductivity", "K", -0.5, -0.5),
        ("log10_conductivity", "ln K", np.log(100), 2),
        ("conductivity", "log10 K", 0.5, 10**0.5),
        ("conductivity", "conductivity", 2.5, 2.5),
    ],
)
def test_a_boreholes_conductivity_takes_the_images_form(field, heading, given, expected):
    image = IMAGE + np.linspace(0.1, 2, 80)
    holes = pd.DataFrame({"x": [3.5], "y": 3.5, heading: given})
    changes = {"geology": {"training_image": image, "hard_data": holes}, "flow.field": field}
    changes |= {"facies": [], "reference": None} | METRES_AND_DAYS
    geology = check_job(small_job("prior", changes)).geology
    assert geology.blank[geology.hard] == pytest.approx([expected])


def logarithms_in_days(columns):
    """A job whose image holds log10 K from 0.1 to 3, and whose days only a heading names."""
    holes = pd.DataFrame({"x": [3.5], "y": 3.5} | columns)
    readings = pd.DataFrame({"x": [3.5], "y": 3.5, "time (d)": 1.0, "head": 0.5})
    changes = {"geology": {"training_image": IMAGE + np.linspace(0.1, 2, 80), "hard_data": holes}}
    changes |= {"flow": TRANSIENT | {"field": "log10_conductivity"}, "facies": []}
    return small_job("prior", changes | {"reference": None, "observations": [{"file": readings}]})


@pytest.mark.parametrize("columns", [{"log10 K (m/s)": -4}, {"log10 K": -4, "unit": "m/s"}])
def test_logarithms_are_converted_to_the_days_of_a_heading(columns):
    geology = check_job(logarithms_in_days(columns)).geology
    assert geology.blank[geology.hard] == pytest.approx([np.log10(8.64)])


def test_logarithms_far_from_the_image_are_refused_if_no_units_are_stated():
    with pytest.raises(InputError, match="far from the job's own conductivities"):
        check_job(logarithms_in_days({"log10 K (m/s)": 1}))


def test_a_saved_job_reads_the_same_values_and_makes_the_same_notes(tmp_path):
    text = "Well,Date,Level,Remark\nMW-1,2024-03-02 10:00,250,ok\nMW-3,2024-03-02,1,far"
    keys = {"units": {"value": "cm bgl"}, "time_zone": "+10:00", "drop_outside": True}
    wells = "name,x,y,ground\nMW-1,25,35,30\nMW-3,500,5,30"
    job = job_with(tmp_path, text, wells=wells, start="2024-03-01T00:00:00Z", **keys)
    job = job.changed({"units.length": "ft"})
    first, second = check_job(job), check_job(Job.read(job_file(job, tmp_path / "saved")))
    for problem in (first, second):
        read = problem.observations
        assert [*read.time, *read.value] == pytest.approx([1, 30 - 2.5 / 0.3048])
    assert first.notes == second.notes


def test_a_table_in_the_models_units_does_not_load_the_units_library(tmp_path):
    (tmp_path / "t.csv").write_text("x (m),y (m),Time (d),Head (m asl)\n1,2,3,4")
    script = (
        "import sys, pathlib; from ensemble_inv.io import *; from ensemble_inv.io.quantities "
        "import lengths; table = read_table(pathlib.Path(sys.argv[1]), TableFormat()); "
        "print(lengths(table, 3), 'pint' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "t.csv"], text=True)
    assert printed.split() == ["[4.]", "False"]
