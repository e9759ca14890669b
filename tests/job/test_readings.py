import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ensemble_inv import InputError
from ensemble_inv.io import dates
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.resolution import note_cell_errors
from ensemble_inv.mps import channel_image
from tests.jobs import IMAGE, SIDES, WELLS, small_job
from tests.tables import job_with, notes_of, problem_of, readings_of

START, START_IN_UTC = "2024-03-01T00:00:00", "2024-03-01T00:00:00Z"


@pytest.mark.parametrize(
    "text",
    [
        "Well,Time,Water level (m b.g.l.)\nMW-1,1,3",
        "Well,Time,Water level (mbgs)\nMW-1,1,3",
        "Well,Time,Level (m bmp)\nMW-1,1,3",
        "Well,Time,Level (m below top of casing)\nMW-1,1,3",
        "Well,Time,water_level_mBGL\nMW-1,1,3",
        "Well,Time,Depth to water (cm)\nMW-1,1,300",
        "Well,Time,Level (mbTOC)\nMW-1,1,3",
        "Well,Time,DTW\nMW-1,1,3",
        "Well,Time,Water level\n,(d),(m bgl)\nMW-1,1,3",
        "Well,Time,Value,Unit\nMW-1,1,3,m bgl",
        "Well,Time,Level (m above ground)\nMW-1,1,-3",
        "Depth to water (m bgl)\nTime,MW-1\n1,3",
        "Depth to groundwater\nTime,MW-1\nd,m\n1,3",
        "Water levels in metres below ground level\nWell,Time,Level\nMW-1,1,3",
        "# Depth to water level, meters below land surface\nWell,Time,Value\nMW-1,1,3",
        "Time,MW-1 (m bgl)\n1,3",
        "Time,MW-1 DTW\n1,3",
    ],
)
def test_a_depth_to_water_becomes_a_head_or_is_refused(tmp_path, text):
    assert readings_of(tmp_path, text).value.tolist() == [27]
    with pytest.raises(InputError, match="MW-1 has no ground level"):
        problem_of(tmp_path, text, wells="name,x,y,z\nMW-1,25,35,5")


@pytest.mark.parametrize(
    "text",
    [
        "Sensor depth: 10 m bgl\nWell,Time,Level\nMW-1,1,3",
        "Heads, converted from depth to water\nTime,MW-1\n1,3",
        "Static water level (m bgl),4.2\nTime,MW-1\n1,3",
        "Depth to water at the start: 4.2 m\nTime,MW-1\n1,3",
        "Depth to water\nWell,Time,Level (m AOD)\nMW-1,1,3",
        "Levels from top of casing, reduced to AOD\nTime,MW-1\n1,3",
        "Well,Time,Head (at 10 m depth)\nMW-1,1,3",
        "Well,Time,DTW,Head\nMW-1,1,27,3",
        "Well,Time,Head (m a.s.l.)\nMW-1,1,3",
    ],
)
def test_a_head_stays_a_head(tmp_path, text):
    assert readings_of(tmp_path, text).value.tolist() == [3]


@pytest.mark.parametrize("columns", ["ground,TOC\n30,30.5", "ground,stickup (cm)\n30,50"])
def test_a_depth_counts_from_the_level_that_it_names(tmp_path, columns):
    wells = "name,x,y,{}\nMW-1,25,35,{}".format(*columns.split("\n"))
    text = "Well,Time,Level,Unit\nMW-1,1,3,m btoc\nMW-1,2,3,m bgl\nMW-1,3,3,m asl"
    assert readings_of(tmp_path, text, wells=wells).value.tolist() == [27.5, 27, 3]


def test_a_depth_to_water_is_no_drawdown(tmp_path):
    with pytest.raises(InputError, match="not a drawdown"):
        problem_of(tmp_path, "Time,MW-1 (m bgl)\n1,3", kind="drawdown")


@pytest.mark.parametrize(
    "columns",
    [
        "top,bottom\n9,1",
        "Screen from,Screen to\n21,29",
        "screen_top_depth,screen_bottom_depth\n21,29",
        "Screen top (m bgl),Screen bottom (cm bgl)\n21,2900",
        "From (m asl),To (m asl)\n9,1",
        "Screen top (m btoc),Screen base,TOC\n22,30,31",
    ],
)
@pytest.mark.parametrize("is_of_wells", [False, True])
def test_a_screen_is_read_from_depths_or_elevations(tmp_path, columns, is_of_wells):
    headings, row = columns.split("\n")
    text, wells = "Well,Time,Head{}\nMW-1,1,24{}", "name,x,y,ground{}\nMW-1,25,35,30{}"
    filled, empty = (f",{headings}", f",{row}"), ("", "")
    text = text.format(*(empty if is_of_wells else filled))
    wells = wells.format(*(filled if is_of_wells else empty))
    read = readings_of(tmp_path, text, wells=wells, layers=3)
    assert [*read.top, *read.bottom, *read.z] == [9, 1, 5]


@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ("z,Depth\n22.5,7.5", "'z' is taken for the ground level, and 'Depth' counts down"),
        ("z (m bgl),Top\n15,1", "columns not used: 'Top'"),
    ],
)
def test_what_a_depth_hangs_from_is_said(tmp_path, columns, note):
    text = "Well,Time,Head,{}\nMW-1,1,24,{}".format(*columns.split("\n"))
    problem = problem_of(tmp_path, text, layers=3)
    assert problem.observations.z.tolist() == [15]
    assert note in notes_of(problem)


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ("Date\n2024-03-15 22:00 UTC+10:00", {}),
        ("Date\n15/03/2024 7:00 AM GMT-5", {}),
        ("Date\n2024-03-15T17:30:00+0530", {}),
        ("Date\n2024-03-15 13:00 CET", {}),
        ("Date\n2024-03-15 06:00 CST", {"time_zone": "-06:00"}),
        ("Date,Time,Time zone\n2024-03-15,08:00,EDT", {}),
        ("Date Time (UTC+1)\n2024-03-15 13:00", {}),
        ("Date\n2024-03-15 13:00", {"time_zone": "Europe/Berlin"}),
        ("Date\n15 3 24 14 +0200", {"date_format": "%d %m %y %H %z"}),
        ("Date\n45366.5", {"start": START}),
        ("Time\n45366.5", {"start": START}),
        ("Date,Time\n45366,0.5", {"start": START}),
        ("Date,Time\n2024-03-15,1200", {"start": START}),
        ("Date\n03/15/24 12:00:00 PM", {"start": START}),
        ("Time (UTC)\n2024-03-15 12:00", {"start": START}),
        ("Time (hours since 2024-03-15)\n12", {"start": START, "time_unit": "days"}),
        ("Date,Elapsed (d)\n2024-03-15,14.5", {"start": None}),
    ],
)
def test_dates_in_any_zone_or_form_give_one_time(tmp_path, columns, keys):
    text = "Well,Head,{}\nMW-1,24,{}".format(*columns.split("\n"))
    assert readings_of(tmp_path, text, **({"start": START_IN_UTC} | keys)).time.tolist() == [14.5]


def test_summer_time_is_followed_through_the_repeated_hour(tmp_path):
    hours = ["01:30", "02:30", "02:30", "03:30"]
    text = "Date,MW-1\n" + "".join(f"2024-10-27 {hour},24\n" for hour in hours)
    keys = {"start": "2024-10-27", "time_zone": "Europe/Berlin", "time_unit": "hours"}
    assert readings_of(tmp_path, text, **keys).time.tolist() == [1.5, 2.5, 3.5, 4.5]


@pytest.mark.parametrize(
    ("date", "keys", "message"),
    [
        ("2024-03-15 06:00 CST", {}, "line 2.*'CST' does not name one time zone"),
        ("2024-03-15 06:00", {}, "give a time zone with all"),
        ("2024-03-31 02:30", {"time_zone": "Europe/Berlin"}, "the clocks change"),
        ("14/03/24", {}, "date_format"),
    ],
)
def test_a_time_that_is_open_to_doubt_is_refused(tmp_path, date, keys, message):
    with pytest.raises(InputError, match=message):
        problem_of(tmp_path, f"Date,MW-1\n{date},24", start=START_IN_UTC, **keys)


LOGGERS = {
    "Campbell": '"TOA5","Site","CR1000","1","Std","prog","1","Hourly"\n'
    '"TIMESTAMP","RECORD","Lvl_Avg","T"\n"TS","RN","cm","Deg C"\n"","","Avg","Smp"\n'
    '"2024-03-15 12:00:00",0,2450,9\n"2024-03-15 13:00:00",1,"NAN",9\n',
    "Solinst": "Serial_number:\n2012345\nLocation:\nMW-1\nLEVEL\nUNIT: cm\nOffset: 0.000 m\n"
    "TEMPERATURE\nUNIT: °C\nDate,Time,ms,LEVEL,TEMPERATURE\n3/15/2024,12:00:00 pm,0,2450,9.1\n",
    "Diver": "Data file for DataLogger.\n==========\n[Logger settings]\n  Location  =MW-1\n"
    "[Data]\n1\nDate/time;WaterLevel[cm];Temperature[°C]\n2024/03/15 12:00:00;2450,0;9,1\n"
    "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n",
    "HOBO": '"Plot Title: 1"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 12)",'
    '"Water Level, meters (LGR S/N: 12)"\n1,03/15/24 12:00:00 PM,9.1,24.5\n',
    "In-Situ": "Report Date:,3/20/2024\nTime Zone:,UTC\n\n"
    "Date and Time,Seconds,Pressure (PSI),Level Depth to Water (m)\n"
    "3/15/2024 12:00:00 PM,0.000,5.1,5.5\n",
}


@pytest.mark.parametrize("maker", LOGGERS)
def test_loggers_exports_are_read_as_they_come(tmp_path, maker):
    read = readings_of(tmp_path, LOGGERS[maker], name="MW-1", start=START)
    assert [*read.time, *read.value] == [14.5, 24.5]


def test_each_wells_column_has_its_own_unit(tmp_path):
    wells = "name,x,y,ground\nWell A,25,35,30\nH,55,65,40\nP,5,5,9"
    text = "Time,Well A (cm),H,P_m_bgl,Baro (m)\n1,2400,23,2,10"
    problem = problem_of(tmp_path, text, wells=wells)
    read = problem.observations
    assert dict(zip(read.name, read.value, strict=True)) == {"Well A": 24, "H": 23, "P": 7}
    assert "t.csv: columns not used: 'Baro (m)'." in problem.notes


def test_a_workbook_has_titles_units_and_serial_dates_too(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Depth to water"], ["Date", "MW-1"], [None, "cm"], [45366.5, 250]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    read = readings_of(tmp_path, "", file=tmp_path / "t.xlsx", start=START)
    assert [*read.time, *read.value] == [14.5, 27.5]


def test_a_loggers_day_is_parsed_once_and_not_for_each_row(tmp_path, monkeypatch):
    parsed, parse = [], dates._date
    monkeypatch.setattr(dates, "_date", lambda *given: parsed.append(given) or parse(*given))
    start = datetime.datetime(2024, 3, 14)
    stamps = pd.date_range(start, periods=2000, freq="min").strftime("%m/%d/%Y %I:%M %p")
    read = readings_of(tmp_path, "Date,MW-1\n" + ",24\n".join(stamps) + ",24", start=start)
    np.testing.assert_allclose(read.time, np.arange(2000) / 1440)
    assert len(parsed) == 2


def test_a_first_row_of_small_words_is_no_row_of_units(tmp_path):
    (tmp_path / "b.csv").write_text("name,facies\na,sand\nb,clay")
    changes = {"wells": WELLS, "geology.hard_data": tmp_path / "b.csv"}
    assert check_job(small_job("prior", changes)).geology.borehole_names == ["a", "b"]


@pytest.mark.parametrize("sigma", [1.0, {"log_uniform": [0.25, 4]}])
def test_a_rows_weight_multiplies_its_part_of_the_misfit(tmp_path, sigma):
    text = "Well,Time,Head,Weight\nMW-1,1,99,0\nMW-1,2,25,3\nMW-1,3,26,"
    likelihood = problem_of(tmp_path, text, weight=2, sigma=sigma).likelihood
    assert likelihood.score(np.full(3, 24.0), {}).misfit == pytest.approx(2 * (3 * 1 + 4))


def test_errors_that_are_tied_together_take_one_weight(tmp_path):
    text, keys = "Well,Time,Head,Weight\nMW-1,1,99,0\nMW-1,2,25,3", {"sigma": 1, "shared_sigma": 1}
    likelihood = problem_of(tmp_path, text, **keys).likelihood
    assert likelihood.score(np.full(2, 24.0), {}).misfit == pytest.approx(3 / 2)
    with pytest.raises(InputError, match="line 4: MW-1 has several weights"):
        problem_of(tmp_path, text + "\nMW-1,3,25,1", **keys)


def test_every_column_that_is_not_used_is_listed_unless_it_is_ignored(tmp_path):
    text = "Well,Time,Head,Quality,Weight,\nMW-1,1,24,good,low,x"
    notes = problem_of(tmp_path, text, ignore=["weight"]).notes
    assert notes == ["t.csv: columns not used: 'Quality', column 6."]


def test_a_row_that_is_commented_out_is_counted(tmp_path):
    notes = problem_of(tmp_path, "Time,MW-1\n1,24\n# a remark\n#DIV/0!,25").notes
    assert "t.csv: skipped 1 of 2 rows as they open with '#', the first on line 4." in notes


def test_intervals_that_overlap_and_differ_are_noted():
    log = pd.DataFrame({"x": 1, "y": 1, "from": [0, 1, 2], "to": [1, 3, 4], "facies": [0, 1, 0]})
    geology = {"training_image": channel_image((8, 30, 30)), "hard_data": log}
    changes = {"grid.nz": 4, "geology": geology, "observations": [], "reference": None}
    assert "differ, on lines 3 and 4." in notes_of(check_job(small_job("prior", changes)))


def test_rows_outside_the_grid_are_dropped_by_a_key(tmp_path):
    text = "name,x,y,z,time,head,sd\nA,5,5,5,1,1,1\nB,500,5,5,1,2,2\nC,5,5,99,1,3,3\nD,9,9,9,1,4,4"
    with pytest.raises(InputError, match=r"line 3: B .* outside the grid.*drop_outside = true"):
        problem_of(tmp_path, text, layers=2)
    problem = problem_of(tmp_path, text, layers=2, drop_outside=True)
    read = problem.observations
    assert [*read.name, *read.value, *read.sigma] == ["A", "D", 1, 4, 1, 4]
    assert "dropped 2 of 4 rows as outside the active cells (B, C)" in notes_of(problem)


@pytest.mark.parametrize("interval", [{}, {"from": 0, "to": 1}])
def test_boreholes_outside_the_grid_are_dropped_by_a_key(interval):
    holes = pd.DataFrame({"name": ["A", "B"], "x": [99, 3], "y": 3, "facies": [0, 1]} | interval)
    changes = {"geology.hard_data": {"file": holes, "drop_outside": True}}
    geology = check_job(small_job("prior", changes)).geology
    assert (geology.borehole_names, geology.blank[geology.hard].tolist()) == (["B"], [1])


def test_all_conflicts_between_boreholes_are_reported_at_once():
    holes = {"name": list("ABCDE"), "x": [3.2, 3.7, 9.2, 9.7, 5], "y": 3, "facies": [0, 1, 1, 0, 1]}
    with pytest.raises(InputError, match=r"2 conflicts.*\nline 3: B has 1.*\nline 5: D has 0"):
        check_job(small_job("prior", {"geology.hard_data": pd.DataFrame(holes)}))


@pytest.mark.parametrize("is_flipped", [False, True])
def test_soft_data_that_go_against_most_boreholes_are_noted(is_flipped):
    chances = np.where(np.indices((24, 30))[0] < 12, 0.9, 0.1)
    holes = pd.DataFrame({"x": [3, 9, 15], "y": [3, 4, 20], "facies": [1, 1, 0]})
    soft = [{"code": 1, "map": chances[::-1] if is_flipped else chances}]
    problem = check_job(small_job("prior", {"geology.hard_data": holes, "geology.soft": soft}))
    assert ("go against 3 of the 3 boreholes" in notes_of(problem)) == is_flipped


@pytest.mark.parametrize(
    ("x", "keys", "is_noted"),
    [
        (21, {"sigma": 0.1}, True),
        (21, {"sigma": 0.5}, False),
        (25, {"sigma": 0.1}, False),
        (21, {"sigma": 0.1, "interpolate": True}, False),
    ],
)
def test_a_cell_that_is_over_a_sigma_from_its_point_is_noted(tmp_path, x, keys, is_noted):
    flow = {"fixed_head": [{"side": "west", "head": 9.0}, {"side": "east", "head": 0.0}]}
    problem = check_job(job_with(tmp_path, f"x,y,head\n{x},35,7", changes={"flow": flow}, **keys))
    note_cell_errors(problem)
    assert ("interpolate = true" in notes_of(problem)) == is_noted
    assert ("up to 0.4, or 4.0 sigmas" in notes_of(problem)) == is_noted


@pytest.mark.parametrize(
    ("method", "changes", "fix"),
    [
        ("bmw", {}, "Set interpolate = true"),
        ("cmm", {}, "Use smaller cells"),
        (
            "prior",
            {"geology": {"training_image": IMAGE + np.linspace(0.1, 1, 80)}, "facies": []},
            "Set interpolate = true",
        ),
    ],
)
def test_with_no_given_field_the_cost_of_a_cell_is_found_in_an_even_aquifer(method, changes, fix):
    table = {"file": pd.DataFrame({"x": [3.1], "y": 3.5, "head": 0.9}), "sigma": 0.001}
    problem = check_job(small_job(method, changes | {"flow": SIDES, "observations": [table]}))
    note_cell_errors(problem)
    assert f"or {0.4 / 29 / 0.001:.1f} sigmas, for row 1. {fix}" in notes_of(problem)


@pytest.mark.parametrize(
    ("heading", "cell", "head"),
    [
        ("TOC (m agl)", 0.5, 28.5),
        ("Measuring point (m above ground)", 0.5, 28.5),
        ("Casing", 50, 28),
        ("Top of casing (mm)", 50, 28),
        ("Wellhead (m bgl)", 12, 28),
    ],
)
def test_only_an_elevation_is_taken_for_the_casings_top(tmp_path, heading, cell, head):
    text = f"name,time,depth to water,{heading}\nMW-1,1,2,{cell}\n"
    assert readings_of(tmp_path, text).value.tolist() == [head]


def test_a_casing_far_from_the_ground_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* top at 0\.5, .* 'stickup'"):
        readings_of(tmp_path, "name,time,depth to water,TOC\nMW-1,1,2,0.5\n")


@pytest.mark.parametrize(
    ("heading", "cell"), [("WT (m)", 4), ("Weight (kg)", 4), ("weight", "low")]
)
def test_other_weights_are_listed_and_not_used(tmp_path, heading, cell):
    problem = problem_of(tmp_path, f"name,time,head,{heading}\nMW-1,1,2,{cell}\n")
    assert problem.observations.weight.tolist() == [1]
    assert f"not used: '{heading}'" in notes_of(problem)


def test_each_end_of_a_screen_has_its_own_datum(tmp_path):
    text = "name,time,head,Screen top (m bgl),Screen bottom (m AOD)\nMW-1,1,2,2,8\n"
    readings = readings_of(tmp_path, text, layers=3)
    assert (readings.top[0], readings.bottom[0]) == (28, 8)


@pytest.mark.parametrize("heading", ["z (m agl)", "depth (m agl)"])
def test_a_height_above_the_ground_counts_from_the_ground(tmp_path, heading):
    text = f"name,time,head,{heading}\nMW-1,1,2,-5\n"
    assert readings_of(tmp_path, text, layers=3).z.tolist() == [25]


@pytest.mark.parametrize("headings", ["top (m agl),bottom", "from (m agl),to (m agl)"])
def test_a_screen_above_the_ground_counts_from_the_ground(tmp_path, headings):
    readings = readings_of(tmp_path, f"name,time,head,{headings}\nMW-2,1,2,-12,-18\n", layers=3)
    assert (readings.top[0], readings.bottom[0]) == (28, 22)


def test_a_height_above_an_unknown_ground_stands_with_a_note(tmp_path):
    text, changes = "x,y,time,head,z (m agl)\n25,35,1,2,-5\n", {"grid.origin": [0, 0, -30]}
    problem = problem_of(tmp_path, text, layers=3, changes=changes)
    assert problem.observations.z.tolist() == [-5]
    assert "'z (m agl)' counts from 0" in notes_of(problem)


def test_a_screen_above_an_unknown_ground_stands_too(tmp_path):
    text = "x,y,time,head,top (m agl),bottom (m agl)\n25,35,1,2,-15,-20\n"
    problem = problem_of(tmp_path, text, layers=3, changes={"grid.origin": [0, 0, -40]})
    assert (problem.observations.top[0], problem.observations.bottom[0]) == (-15, -20)
    assert "'top (m agl)' counts from 0" in notes_of(problem)


def test_a_borehole_with_a_level_is_a_point_whatever_its_screen(tmp_path):
    text = "name,x,y,z,facies,top of screen,bottom of screen\nB,25,35,25,1,8,2\n"
    (tmp_path / "b.csv").write_text(text)
    image = np.indices((6, 12, 12)).sum(axis=0) // 4 % 2
    changes = {"geology": {"training_image": image, "hard_data": tmp_path / "b.csv"}}
    changes |= {"method": {"name": "prior"}, "observations": [], "flow": None}
    hard = problem_of(tmp_path, "", layers=3, changes=changes).geology.hard
    assert np.argwhere(hard).tolist() == [[2, 3, 2]]


def test_campbells_mark_for_no_value_is_no_level(tmp_path):
    text = 'TOA5,site\n"TIMESTAMP","RECORD","Level"\n"TS","RN","m"\n"","","Smp"\n'
    text += '"2024-03-02 00:00:00",1,-7999\n"2024-03-03 00:00:00",2,3\n'
    with pytest.raises(InputError, match="missing = -7999"):
        readings_of(tmp_path, text, name="MW-1", start="2024-03-01")
