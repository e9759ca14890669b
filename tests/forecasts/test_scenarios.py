"""Heads and flows under scenarios, and what a job is refused for."""

import flopy
import numpy as np
import pandas as pd
import pytest

from ensemble_inv import InputError
from ensemble_inv.job.checking import check_job
from tests.flow import decks
from tests.forecasts import modpath
from tests.forecasts.asking import FACIES, SIDES, ZONE, asked, first_member, job_of
from tests.jobs import ROWS, TRUTH

FIELD = TRUTH[None]
PUMP = {"name": "PW", "x": 155.0, "y": 10.0 * ROWS[0] + 5, "rate": -50.0}
NEW = {"name": "new", "x": 235.0, "y": 85.0, "rate": -2.0}
FLOW = {"fixed_head": SIDES, "well": [PUMP], "recharge": 1e-4}
PERIODS = [{"length": 1.0, "steady": True}, {"length": 60.0, "steps": 4}]
TRANSIENT = FLOW | {"period": PERIODS, "specific_storage": 1e-2}
TRANSIENT["well"] = [PUMP | {"rate": [0, -50.0]}]
PLACE = {"x": 85.0, "y": 125.0}
ASKED = [
    ZONE,
    {"name": "head", "kind": "head", **PLACE},
    {"name": "drawdown", "kind": "drawdown", **PLACE},
]
CHANGES = {"well": [{"name": "pw", "rate": -80.0}, NEW], "recharge_factor": 0.5}


def assert_same(ours, theirs, **tolerance):
    for name in ours.keys() & theirs.keys():
        np.testing.assert_allclose(ours[name], theirs[name], err_msg=name, **tolerance)


@pytest.mark.parametrize("flow", [FLOW, TRANSIENT], ids=["steady", "transient"])
def test_heads_and_flows_are_what_readings_would_be(flow):
    times, kinds = [10.0, 61.0], ["head", "drawdown", "flow"]
    forecasts = [*ASKED[1:], {"name": "flow", "kind": "flow", "boundary": "East"}]
    rows = pd.DataFrame({"time": times, "value": 0.0})
    tables = [{"file": rows.assign(**PLACE), "kind": kind} for kind in kinds[:2]]
    tables.append({"file": rows.assign(target="east"), "kind": "flow"})
    job = job_of(FIELD, flow, *(one | {"times": times} for one in forecasts), observations=tables)
    problem, found = check_job(job), asked(job)["base"]
    read = problem.forward_model(first_member(problem))
    np.testing.assert_allclose(np.concatenate([found[kind] for kind in kinds]), read, atol=1e-8)


def test_a_scenario_is_the_job_with_its_changes_and_keeps_the_members_other_numbers():
    unknown = {
        "recharge": {"uniform": [1e-4, 9e-4]},
        "well": [PUMP | {"rate": {"normal": [-9, 1]}}],
    }
    later = {"name": "later", "period": PERIODS, "well": TRANSIENT["well"], "recharge": 1e-4}
    later["flow"] = {"specific_storage": 1e-2}
    wanted = ASKED[:2]  # a job made by hand would count drawdown from another level
    job = job_of(FIELD, FLOW | unknown, *wanted, scenario=[{"name": "dry"} | CHANGES, later])
    recharge = first_member(check_job(job)).parameters["flow.recharge"]
    by_hand = FLOW | {"well": [PUMP | {"rate": -80.0}, NEW], "recharge": recharge / 2}
    found = asked(job)
    assert_same(found["dry"], asked(job_of(FIELD, by_hand, *wanted))["base"], rtol=1e-6)
    assert_same(found["later"], asked(job_of(FIELD, TRANSIENT, *wanted))["base"], rtol=1e-6)


@pytest.mark.parametrize("flow", [FLOW, TRANSIENT], ids=["steady", "transient"])
def test_a_scenario_draws_down_by_as_much_as_it_lowers_the_head(flow):
    """Also if it has other periods, or differs from the base case in a steady first one."""
    drought = {"name": "drought", "period": PERIODS, "recharge": [1e-4, 0.0]}
    drought["flow"] = {"specific_storage": 1e-2}
    scenarios = [drought, {"name": "built", "well": [NEW]}, {"name": "dry", "recharge_factor": 0.5}]
    flow = flow | {"recharge": {"uniform": [2e-4, 9e-4]}}
    found = asked(job_of(FIELD, flow, *ASKED[1:], scenario=scenarios))
    base = found.pop("base")
    for own in found.values():
        assert own["head"] < base["head"]
        assert own["drawdown"] - base["drawdown"] == pytest.approx(base["head"] - own["head"])


@pytest.mark.parametrize("solver", ["modflow6", "native"])
def test_a_users_model_answers_as_the_same_set_up_does(solver, tmp_path, mf6):
    """Its well has no name, and a multiplier that a scenario's rates must not get."""
    model = modpath.simulation(tmp_path, mf6, np.ones(FIELD.shape))
    flopy.mf6.ModflowGwfwel(model, stress_period_data=[((0, 23 - ROWS[0], 15), -25.0)])
    flopy.mf6.ModflowGwfrcha(model, recharge=1e-4)
    flopy.mf6.ModflowGwfsto(model, ss=1e-2, steady_state={0: True})
    model.simulation.write_simulation(silent=True)
    later = {"name": "later", "period": PERIODS, "well": [{"name": "PW", "rate": [0, -50.0]}]}
    scenarios = [{"name": "dry"} | CHANGES, later]
    flow = {"model": tmp_path, "solver": solver, "multiplier": [{"package": "wel", "factor": 2.0}]}
    placed = ZONE | {"x": PUMP["x"], "y": PUMP["y"]}
    theirs = asked(job_of(FIELD, flow, placed, *ASKED[1:], scenario=scenarios))
    ours = asked(job_of(FIELD, FLOW | {"specific_storage": 1e-2}, *ASKED, scenario=scenarios))
    for name in ("base", "dry", "later"):
        assert_same(ours[name], theirs[name], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("key", ["well.0.rate", "well[0].rate", "well.rate"])
def test_a_scenarios_number_replaces_the_members_own_however_its_key_is_spelt(key):
    unknown = FLOW | {"well": [PUMP | {"rate": {"normal": [-9, 1]}}]}
    job = job_of(FIELD, unknown, ASKED[1], scenario=[{"name": "more", "flow": {key: -50.0}}])
    assert_same(asked(job)["more"], asked(job_of(FIELD, FLOW, ASKED[1]))["base"], rtol=1e-9)


def test_a_porosity_that_every_facies_overrides_is_noted():
    job = job_of(FIELD, FLOW | {"porosity": 0.1}, ZONE)
    assert any("flow.porosity is not used" in note for note in check_job(job).notes)
    assert not check_job(job.changed({"facies.0.porosity": None})).notes


def test_a_zone_may_be_that_of_a_well_which_only_a_scenario_has():
    job = job_of(FIELD, FLOW, ZONE | {"well": "new"}, scenario=[{"name": "built", "well": [NEW]}])
    found = asked(job)
    assert np.isinf(found["base"]["zone"]).all()
    assert found["built"]["zone"][0, 8, 23] == 0


NO_POROSITY = [{key: one[key] for key in ("code", "conductivity")} for one in FACIES]
PLUME = {"name": "plume", "kind": "breakthrough", "well": "PW", "times": [9], **PLACE}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.well.0.rate": 0}, "forecast.0.well: PW does not pump.*negative rate"),
        ({"flow.well.0.rate": 5}, "forecast.0.well: PW does not pump"),
        ({"flow.well.0.x": 5}, "forecast.0.well: PW does not pump.*not fixed"),
        ({"forecast.0.well": "P1"}, "forecast.0.well: the model has no pumping well 'P1'.*PW"),
        ({"facies": NO_POROSITY}, "flow.porosity is missing.*forecast.0.*porosity = 0.25"),
        ({"facies.1.porosity": None}, "facies.1.porosity is missing"),
        ({"flow.porosity": np.full(FIELD.shape, 25.0)}, "flow.porosity reaches 25"),
        ({"flow": TRANSIENT, "forecast.0.times": [61]}, "0.times: 61, counted from 1, lies past"),
        ({"flow": TRANSIENT, "forecast.1.times": [62]}, "1.times: 62 lies past.*lengthen"),
        ({"forecast.1.name": "Zone"}, "forecast.1.name: 'Zone' is taken"),
        ({"forecast.1.name": "x"}, "forecast.1.name: 'x' is taken"),
        ({"forecast.1.name": "../up"}, "forecast.1.name: '../up' cannot name a folder"),
        ({"forecast.1.x": 900}, "forecast.1: its place.*outside the grid"),
        ({"forecast.0.above": 1}, "kind 'capture_zone' does not use above"),
        ({"forecast.0.data_worth": True}, "forecast.0.data_worth: .*sigma = 0.05"),
        ({"flow": TRANSIENT, "forecast.0": PLUME | {"mass_rate": 1}}, "mass_rate: .*steady flow"),
        ({"scenario": [{"name": "Base", "recharge": 0}]}, "scenario.0.name: 'Base' is taken"),
        ({"scenario": [{"name": "s", "period": PERIODS}]}, "scenario.0.*specific_storage"),
        ({"scenario": [{"name": "s", "flow": {"rechage": 1}}]}, "scenario.0.*mean 'recharge'"),
        (
            {"scenario": [{"name": "s", "flow": {"recharge.uniform": [0, 1e-3]}}]},
            "scenario.0.*flow.recharge: .*cannot change a prior. Give a number",
        ),
        (
            {"flow.well.0.name": "east", "forecast.0.well": "East"},
            "flow.well.0.name: 'east' also names a boundary.*Choose another",
        ),
    ],
)
def test_what_cannot_be_forecast_is_refused_with_its_key_and_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        check_job(job_of(FIELD, FLOW, *ASKED).changed(changes))


def test_flow_passes_through_cells_that_a_users_model_leaves_out(tmp_path, mf6):
    """IDOMAIN -1, where a layer pinches out: both solvers must see the same paths."""
    field = np.ones((3, 3, 8), int)
    domain, bottoms = np.ones_like(field), np.ones(field.shape) * [[[6.0]], [[4.0]], [[0.0]]]
    domain[1, :, 2:6], bottoms[1, :, 2:6] = -1, 6.0
    model = modpath.simulation(tmp_path, mf6, np.ones(field.shape), idomain=domain, botm=bottoms)
    flopy.mf6.ModflowGwfwel(model, stress_period_data=[((2, 1, 4), -900.0)], pname="PW")
    model.simulation.write_simulation(silent=True)
    theirs, ours = (
        asked(job_of(field, {"model": tmp_path, "solver": solver}, ZONE))["base"]["zone"]
        for solver in ("modflow6", "native")
    )
    assert np.isfinite(theirs[2, 1, 1:5]).all()
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_a_place_that_has_fallen_dry_has_the_level_of_the_water_beneath(tmp_path, mf6):
    """Its cell's bottom would pass for a level of 13, and so for one above any lower limit."""
    field, layout = np.ones((3, 1, 5), int), {"top": 20.0, "botm": [13.0, 5.0, 0.0]}
    model = modpath.simulation(tmp_path, mf6, np.ones(field.shape), convertible=1, **layout)
    model.chd.stress_period_data.set_data({0: [((1, 0, 0), 12.0), ((1, 0, 4), 10.0)]})
    model.simulation.write_simulation(silent=True)
    heads = [{"name": f"at {z}", "kind": "head", "x": 25, "y": 5, "z": z} for z in (15, 9)]
    found = asked(job_of(field, {"model": tmp_path, "solver": "modflow6"}, *heads))["base"]
    assert found["at 15"] == found["at 9"] == pytest.approx(11, abs=0.1)


def test_a_scenarios_well_that_adds_to_a_users_own_is_noted(tmp_path, mf6):
    model = modpath.simulation(tmp_path, mf6, np.ones(FIELD.shape))
    flopy.mf6.ModflowGwfwel(model, stress_period_data=[((0, 23 - ROWS[0], 15), -25.0)])
    model.simulation.write_simulation(silent=True)
    scenarios = [{"name": "again", "well": [PUMP]}, {"name": "built", "well": [NEW]}]
    job = job_of(FIELD, {"model": tmp_path, "solver": "modflow6"}, ASKED[1], scenario=scenarios)
    (note,) = (one for one in check_job(job).notes if "pumps on" in one)
    assert note.startswith("scenario.0 ('again'): well.0")


def moved_in_a_deck(folder, *forecasts, **keys):
    """A job whose scenario changes the deck's well, which lies in the lower of two layers."""
    well = {"name": "wel-1", "rate": -30.0} | keys
    flow, scenarios = {"model": decks.write(folder)}, [{"name": "moved", "well": [well]}]
    return job_of(np.ones(decks.SHAPE, int), flow, *forecasts, scenario=scenarios)


UPPER_HEAD = {"name": "head", "kind": "head", "x": 15, "y": 15, "z": 17}


def test_a_z_alone_moves_a_users_well_to_that_layer(tmp_path, mf6):
    found = asked(moved_in_a_deck(tmp_path, UPPER_HEAD, z=17))
    placed = asked(moved_in_a_deck(tmp_path, UPPER_HEAD, x=15, y=15, z=17))
    assert found["moved"]["head"] == placed["moved"]["head"] < found["base"]["head"]


@pytest.mark.parametrize("keys", [{"screen": [2, 18]}, {"interpolate": True}])
def test_a_users_well_cannot_be_spread_over_cells(tmp_path, mf6, keys):
    with pytest.raises(InputError, match=r"well\.0: .* lies in one cell"):
        check_job(moved_in_a_deck(tmp_path, UPPER_HEAD, **keys))


def test_the_radius_of_a_well_in_a_users_model_is_noted(tmp_path, mf6):
    notes = check_job(moved_in_a_deck(tmp_path, UPPER_HEAD, radius=0.1)).notes
    assert any("well.0.radius is not used" in note for note in notes)
