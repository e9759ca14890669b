"""What a user is told: the cause of a bad fit, pressed bounds, and the held-out figures."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ensemble_inv import Grid
from ensemble_inv.flow import FlowModel
from tests.jobs import COLUMNS, ROWS, TRANSIENT, TRUTH, WELLS, readings, small_job, solve

BLUNDER = readings().assign(value=readings().value + 30 * (readings().name == "C"))


def site(method, changes):
    """Every cell is a borehole but a corner's few, so only the fault keeps it from fitting."""
    rows, columns = np.nonzero(np.indices(TRUTH.shape).sum(axis=0) > 5)
    logs = pd.DataFrame({"x": columns + 0.5, "y": rows + 0.5, "facies": TRUTH[rows, columns]})
    known = {"geology.hard_data": logs, "facies.1.conductivity": 10.0}
    known["observations"] = [{"file": readings(), "sigma": 0.005}]
    if method == "bmw":
        known |= {"method.stack_threshold": None, "method.iterations": 10}
    return solve(small_job(method, known | changes))[2]


@pytest.mark.parametrize("method", ["bmw", "population"])
@pytest.mark.parametrize(
    ("changes", "cause", "words"),
    [
        ({"facies.1.conductivity": 10 / 3}, "facies.1.conductivity", "to be higher"),
        ({"facies.1.conductivity": 30.0}, "facies.1.conductivity", "to be lower"),
        ({"flow.fixed_head.0.head": 1.4}, "flow.fixed_head.0.head", r"about 0\.(39|4|41) lower"),
        ({"flow.well.0.rate": 3.0}, "sign", "negative rate extracts"),
        ({"observations.0.file": BLUNDER}, "reading", "one reading's: C"),
    ],
)
def test_when_nothing_fits_the_cause_is_named_before_any_advice(method, changes, cause, words):
    conclusion = site(method, changes)
    assert conclusion.summary["likely_cause"] == cause
    assert "outside all that 6 members of the prior give" in conclusion.warnings[0]
    assert re.search(words, conclusion.warnings[1])


UNKNOWN_GROUND = {
    "facies.0.conductivity": {"log_uniform": [0.01, 1]},
    "facies.1.conductivity": {"log_uniform": [2, 50]},
}


def test_a_wrong_sign_is_named_though_the_conductivities_have_made_up_for_it():
    conclusion = site("population", UNKNOWN_GROUND | {"flow.well.0.rate": 3.0})
    assert conclusion.summary["likely_cause"] == "sign"


@pytest.mark.parametrize("unknown", [{}, UNKNOWN_GROUND])
def test_heads_on_a_higher_datum_are_not_laid_on_the_wells_sign(unknown):
    raised = readings().assign(value=readings().value + 5)
    conclusion = site("population", unknown | {"observations.0.file": raised})
    assert conclusion.summary["likely_cause"] == "datum"


def test_causes_that_the_readings_cannot_tell_apart_are_all_named():
    hourly_rate = site("population", UNKNOWN_GROUND | {"flow.well.0.rate": -3 / 24}).warnings[1]
    assert "check them too: the rate of well PW" in hourly_rate
    wrong_head = site("population", {"flow.fixed_head.0.head": 1.4}).warnings[1]
    assert "likely cause" in wrong_head
    assert "check them too" not in wrong_head


def test_noise_that_no_number_explains_is_laid_on_sigma():
    noisy = readings().assign(value=readings().value + 0.05 * np.array([1, -1, 1, -1, 1]))
    assert site("population", {"observations.0.file": noisy}).summary["likely_cause"] == "sigma"


@pytest.mark.parametrize(
    ("bounds", "side"), [([2, 8], "upper"), ([12, 50], "lower"), ([2, 50], None)]
)
def test_a_prior_that_shuts_out_the_truth_is_warned_of(bounds, side):
    conclusion = site("population", {"facies.1.conductivity": {"log_uniform": bounds}})
    figures = conclusion.summary["parameters"]["facies.1.conductivity"]
    assert figures["presses"] == side
    assert any(f"presses on the {side}" in line for line in conclusion.warnings) == bool(side)
    assert conclusion.summary["fit"] == (figures["low"] < 10 < figures["high"]) == (side is None)


@pytest.mark.parametrize("method", ["population", "bmw", "posterior", "enpat"])
def test_held_out_readings_change_no_member(method):
    table = readings("transient" if method == "enpat" else "steady")
    fields = []
    for offset in (0, 3):
        given = {"file": table.assign(value=table.value + offset * (table.name == "D"))}
        changes = {"observations": [given | {"sigma": 0.3, "hold_out": {"name": ["D"]}}]}
        changes |= {"method.stack_threshold": None} if method == "bmw" else {}
        _, results, conclusion = solve(small_job(method, changes))
        fields.append(results.get("stack", results.get("posterior")).read("facies"))
        assert conclusion.summary["held_out"]["coverage"] == (offset == 0)
    assert len(fields[0])
    np.testing.assert_array_equal(*fields)


def test_one_well_with_many_held_out_rows_does_not_hide_the_wells_that_are_missed():
    table = readings()
    logger = pd.concat([table[table.name == "B"]] * 10)
    missed = table[table.name.isin(["C", "D"])].assign(value=lambda rows: rows.value + 3)
    held = [{"file": rows, "sigma": 0.3, "hold_out": True} for rows in (logger, missed)]
    conclusion = site("population", {"observations": [{"file": table, "sigma": 0.3}, *held]})
    assert conclusion.summary["held_out"]["coverage"] == pytest.approx(10 / 12)
    assert "held_out" in [doubt.name for doubt in conclusion.doubts]


def test_the_held_out_figures_are_those_of_the_members_with_their_errors():
    changes = {"observations.0.shared_sigma": {"uniform": [0.01, 0.1]}}
    changes["observations.0.hold_out"] = {"name": ["B", "C", "D"]}
    _, results, conclusion = solve(small_job("population", changes))
    simulated, observed = results["posterior"].read("simulated")[:, 2:], readings().value[2:].values
    errors = np.hypot(0.05, results["posterior"].read("parameters")[:, 1:])
    drawn = stats.norm(simulated, errors).rvs((4000, *simulated.shape), 0).reshape(-1, 3)
    np.testing.assert_allclose(
        conclusion.groups["statistics"].chance_below[2:], (drawn < observed).mean(axis=0), atol=0.01
    )
    low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
    figures = conclusion.summary["held_out"]
    assert figures["coverage"] == np.mean((low < observed) & (observed < high))
    assert figures["rmse"] == pytest.approx(np.sqrt(np.mean((simulated.mean(0) - observed) ** 2)))


@pytest.mark.parametrize("bias", [0, 0.2])
def test_shared_errors_that_lean_one_way_are_warned_of(bias):
    offsets = bias + np.array([0.03, -0.04, 0.01, -0.02, 0.02])
    changes = {"observations.0.file": readings().assign(value=readings().value + offsets)}
    warnings = site("population", changes | {"observations.0.shared_sigma": 0.3}).warnings
    assert any("0.2 below the fitted readings" in line for line in warnings) == bool(bias)
    assert any("bias" in line for line in warnings) == bool(bias)


def pumping_test(changes):
    """One facies of conductivity 10, whose storage is not known."""
    flow = TRANSIENT | {"fixed_head": [{"side": "west", "head": 0.0}], "initial_head": 0.0}
    flow |= {"specific_storage": 0.1, "period": [{"length": 3.0, "steps": 3}]}
    heads = FlowModel(Grid(30, 24), **flow).heads(10.0)[:, 0, ROWS, COLUMNS]
    table = pd.concat(WELLS.assign(time=at + 1.0, value=-own) for at, own in enumerate(heads))
    tables = {
        "geology": None,
        "reference": None,
        "facies": [{"code": 0, "conductivity": 10.0}],
        "flow": flow | {"specific_storage": {"log_uniform": [0.001, 10]}},
        "observations": [{"kind": "drawdown", "file": table, "sigma": 0.001}],
        "method.members_per_island": 12,
    }
    return solve(small_job("population", tables).changed(changes))[2]


def test_a_wrong_conductivity_is_named_though_the_storage_has_made_up_for_it():
    assert pumping_test({}).summary["fit"]
    near, far = (pumping_test({"facies.0.conductivity": wrong}) for wrong in (7.0, 3.0))
    assert near.summary["likely_cause"] == "facies.0.conductivity"
    # There the storage is a hundred times off, and no small nudge shows the way back.
    assert "try a prior for facies.0.conductivity" in far.warnings[1]


@pytest.mark.parametrize("rate", [-3.0, 3.0])
def test_an_error_that_grows_to_cover_a_wrong_sign_is_no_fit(rate):
    unknown = {"observations.0.sigma": {"log_uniform": [0.001, 10]}, "flow.well.0.rate": rate}
    conclusion = pumping_test(unknown)
    assert conclusion.summary["fit"] == (rate < 0)
    assert conclusion.summary.get("likely_cause") == (None if rate < 0 else "sign")
    assert ("only grown" in conclusion.verdict[0]) == (rate > 0)


def test_a_held_out_travel_time_does_not_change_what_a_miss_reads():
    def misfit(held_out):
        table = WELLS[1:3].assign(value=[2.0, held_out], target="nowhere")
        given = {"kind": "travel_time", "file": table, "hold_out": {"name": ["B"]}}
        idle = {"name": "nowhere", "x": 28.5, "y": 0.5, "rate": 0.0}
        changes = {"flow.porosity": 0.3, "flow.well": [idle], "observations": [given]}
        return solve(small_job("forward", changes))[1]["forward"].read("misfit")[0]

    assert misfit(1.0) == misfit(1000.0) == (20 - 2) ** 2


def test_an_error_a_little_too_small_for_many_readings_is_called_that():
    noise = np.random.default_rng(0).normal(0, 1.03, 8000)
    many = readings().iloc[np.arange(8000) % 5]
    table = many.assign(value=many.value + 0.1 * noise)
    conclusion = site("population", {"observations.0.file": table, "observations.0.sigma": 0.1})
    assert not conclusion.summary["fit"]
    assert conclusion.warnings[0].startswith(f"Errors {np.sqrt(np.mean(noise**2)) - 1:.1%} larger")
